"""Solve a power flow (load flow), and list the limits that it violates."""

from __future__ import annotations

import argparse

from opfpy.cli import flags, output
from opfpy.powerflow.flow import FLOW_STARTS, power_flow


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_case(parser)
    output.add_outputs(parser)
    flags.add_quiet(parser)
    flags.add_flags(
        parser,
        (
            "model",
            "load_scale",
            "flow_limit",
            "ignore",
            "tol",
            "start",
            "max_iter",
            "q_limits",
            "participation",
        ),
        tol="tolerance on the mismatch in p.u. (default: 1e-8)",
        start=f"where to start: {', '.join(FLOW_STARTS)}, or a saved result",
    )


def run(args: argparse.Namespace) -> int:
    options = flags.options_from(args)
    output.check_outputs(args)
    return output.deliver(power_flow(flags.case_from(args), **options), args)
