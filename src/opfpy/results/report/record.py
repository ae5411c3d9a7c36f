"""A result's summary as plain data, for programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from opfpy.network.quantities import Limit
from opfpy.results.data import Diagnosis, ResultData, Security
from opfpy.results.options import as_in_a_file
from opfpy.results.report import contingencies, facts


def record(result: ResultData) -> dict[str, Any]:
    """The same keys for every status; None or an empty list where there is nothing to say."""
    bus, live, solved = result.bus, facts.live_buses(result.network), result.success
    diagnosis, security = result.diagnosis, result.security
    return {
        "case": result.network.name,
        "status": result.status,
        "success": solved,
        "message": result.message,
        "objective": result.objective,
        "objective_name": result.objective_name,
        "objective_unit": facts.unit(result),
        "iterations": result.iterations,
        "method": result.method,
        "seconds": result.seconds,
        "losses": result.losses if solved else None,
        "voltage_range": _range(bus.vm[live]) if solved else None,
        "price_range": _range(bus.lam_p[live]) if facts.has_prices(result) else None,
        "penalty": float(result.penalty),
        "rounding_cost": result.rounding_cost,
        "options": as_in_a_file(result.options),
        "before": _before(result.before) if solved and result.before else None,
        "moves": [vars(move) | {"change": move.change} for move in result.moves],
        "binding": limit_records(result.binding) if solved else [],
        "violations": limit_records(result.violations) if solved else [],
        "diagnosis": None if diagnosis is None else _diagnosis(diagnosis),
        "security": None
        if security is None
        else _security(security) | {"worst": contingencies.worst_position(result)},
    }


def _before(flow: ResultData) -> dict[str, Any]:
    return {"objective": flow.objective, "losses": flow.losses, "violations": limit_records(flow.violations)}


def _diagnosis(diagnosis: Diagnosis) -> dict[str, Any]:
    return {
        "summary": diagnosis.summary,
        "proven": diagnosis.proven,
        "confirmed": diagnosis.confirmed,
        "violations": limit_records(diagnosis.violations),
        "bottlenecks": limit_records(diagnosis.bottlenecks),
    }


def _security(security: Security) -> dict[str, Any]:
    return {name: value for name, value in vars(security).items() if name != "states"}


def _range(values: np.ndarray) -> list[float]:
    return [float(values.min()), float(values.max())]


def limit_records(limits: list[Limit]) -> list[dict[str, Any]]:
    return [vars(limit) | {"amount": limit.amount} for limit in limits]
