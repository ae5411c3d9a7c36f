"""Solve an optimal power flow."""

from __future__ import annotations

import argparse
from typing import Any

from opfcore.linear.block_ldl import instruction_sets
from opfpy.api import solve
from opfpy.cli import cluster, flags, output
from opfpy.solvers.settings import DEFAULTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_case(parser)
    output.add_outputs(parser)
    cluster.add_scheduler(parser, "power flows of the contingencies")
    flags.add_quiet(parser)
    flags.add_flags(parser)


def run(args: argparse.Namespace) -> int:
    options = flags.options_from(args)
    options["verbose"] = args.verbose and options.get("verbose", True)
    output.check_outputs(args)
    with cluster.executor_from(args) as executor:
        if executor is not None:
            options["executor"] = executor
        result = solve(flags.case_from(args), **options)
    return output.deliver(result, args, solver=_solver(options))


def _solver(options: dict[str, Any]) -> str:
    kernels = options.get("kernels", DEFAULTS["kernels"])
    if options.get("linear_solver", DEFAULTS["linear_solver"]) == "ldl":
        return f"{kernels} kernels, SuiteSparse LDL"
    if kernels == "numpy":
        return "numpy kernels, SciPy's SuperLU"
    return f"compiled kernels, block LDL ({instruction_sets()[0]})"
