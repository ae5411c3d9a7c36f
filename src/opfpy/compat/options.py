"""PYPOWER's option dicts, which pandapower's OPF takes too, as opfpy's options."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from opfpy.errors import CaseError
from opfpy.options import checks

_DEFAULTS = {
    "PF_TOL": 1e-8, "PF_MAX_IT": 10, "PF_ALG": 1, "ENFORCE_Q_LIMS": 0, "PF_DC": False,
    "OPF_VIOLATION": 5e-6, "OPF_FLOW_LIM": 0, "OPF_IGNORE_ANG_LIM": False, "RETURN_RAW_DER": False,
    "PDIPM_FEASTOL": 0, "PDIPM_GRADTOL": 1e-6, "PDIPM_COMPTOL": 1e-6, "PDIPM_COSTTOL": 1e-6,
    "PDIPM_MAX_IT": 150, "VERBOSE": 1, "OUT_ALL": -1,
}  # fmt: skip
# These choose and tune algorithms, or lay out the printed tables. No answer depends on them.
_WITHOUT_EFFECT = (
    "PF_MAX_IT_", "PF_LIN_SOLVER", "OPF_ALG", "SCPDIPM_", "CPF_", "GRB_", "OUT_",
)  # fmt: skip
_FLOW_LIMITS = ("S", "P", "I")


def complete(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options over PYPOWER's defaults."""
    if not isinstance(given, Mapping | None):
        raise checks.bad("ppopt", given, "a dict, as ppoption() returns")
    for name in given or ():
        if name not in _DEFAULTS and not str(name).startswith(_WITHOUT_EFFECT):
            warnings.warn(f"the option {name!r} is unknown and has no effect", stacklevel=3)
    return _DEFAULTS | dict(given or {})


def opf_options(ppopt: Mapping[str, Any]) -> dict[str, Any]:
    if ppopt["RETURN_RAW_DER"]:
        raise CaseError("RETURN_RAW_DER asks for the derivatives of PYPOWER's own model, which opfpy lacks")
    feasibility = "PDIPM_FEASTOL" if ppopt["PDIPM_FEASTOL"] else "OPF_VIOLATION"
    tolerances = feasibility, "PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"
    flow_limit = _FLOW_LIMITS[checks.choice("OPF_FLOW_LIM", ppopt["OPF_FLOW_LIM"], (0, 1, 2))]
    return {
        **({"model": "dc", "flow_limit": "P"} if ppopt["PF_DC"] else {"flow_limit": flow_limit}),
        "tol": min(checks.positive(name, ppopt[name]) for name in tolerances),
        "verbose": ppopt["VERBOSE"] > 1,
        **_iteration_limit(ppopt, "PDIPM_MAX_IT"),
    }


def flow_options(ppopt: Mapping[str, Any]) -> dict[str, Any]:
    if ppopt["PF_DC"]:  # as in PYPOWER, the options of the AC power flow then have no effect
        return {"model": "dc"}
    is_newton = checks.choice("PF_ALG", ppopt["PF_ALG"], (1, 2, 3, 4)) == 1
    return {
        "tol": checks.positive("PF_TOL", ppopt["PF_TOL"]),
        "q_limits": bool(ppopt["ENFORCE_Q_LIMS"]),
        **(_iteration_limit(ppopt, "PF_MAX_IT") if is_newton else {}),
    }


def _iteration_limit(ppopt: Mapping[str, Any], name: str) -> dict[str, int]:
    """PYPOWER's default is for one attempt. opfpy counts all together, so it then keeps its own."""
    limit = checks.whole(name, ppopt[name], least=0)
    return {} if limit == _DEFAULTS[name] else {"max_iter": limit}
