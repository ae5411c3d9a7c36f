"""Solves an OPF, or says why it has no solution."""

from __future__ import annotations

from collections.abc import Sequence

from opfpy.engine import Engine, make_result
from opfpy.network import Network
from opfpy.problems.options import ProblemOptions
from opfpy.problems.topology import Contingency, find_topology
from opfpy.result import Result


def solve_or_diagnose(
    engine: Engine,
    net: Network,
    options: ProblemOptions,
    start: str | Result,
    contingencies: Sequence[Contingency] = (),
) -> Result:
    topology = find_topology(net, contingencies, dclines="dcline" not in options.ignore)
    program = engine.program(net, topology, options)
    outcome = engine.optimise(program, engine.attempts(program, start))
    return make_result(program, outcome, engine.monitor, options.objective)
