"""Run a power flow after each outage, and rank the violations."""

from __future__ import annotations

import argparse
from typing import Any

from opfpy.cli import flags, output
from opfpy.cli.progress import ProgressBar
from opfpy.formats.cases import read_case
from opfpy.formats.names import find_case
from opfpy.network.model import RESULT_FIELD
from opfpy.powerflow.flow import power_flow
from opfpy.powerflow.screened import ScreenedOutage
from opfpy.powerflow.screening import screen
from opfpy.results.report.record import limit_records
from opfpy.studies.saved import load_result

_OF_THE_FLOW = (
    "model",
    "q_limits",
    "participation",
    "ignore",
)  # the options that the intact grid's power flow takes too


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_case(parser)
    output.add_json(parser)
    parser.add_argument("--all", action="store_true", help="list every contingency, not only the worst")
    flags.add_quiet(parser)
    flags.add_flags(
        parser,
        (
            *_OF_THE_FLOW,
            "contingencies",
            "contingency_rating",
            "contingency_voltage",
            "flow_limit",
            "tol",
            "threads",
        ),
        tol="a limit may be exceeded by this much, p.u. (default: 1e-6)",
        threads="outages solved at a time",
    )
    parser.epilog = "By default all single outages. Exit status 0 says that the intact grid has a power flow."


def run(args: argparse.Namespace) -> int:
    options = flags.options_from(args)
    options["rating"] = options.pop("contingency_rating", "A")
    path = find_case(args.case)
    source = load_result(path) if RESULT_FIELD in read_case(path) else flags.case_from(args)
    progress = ProgressBar("outages") if args.verbose else None
    outcomes = screen(source, progress=progress, **options)
    intact = power_flow(source, **{name: options[name] for name in _OF_THE_FLOW if name in options})
    if args.json:
        names = ("status", "success", "message", "objective", "iterations")
        fields = {"case": intact.network.name} | {name: getattr(intact, name) for name in names}
        fields |= {"counts": outcomes.counts, "base": _record(outcomes.base)}
        output.print_json("screening", fields | {"contingencies": [_record(each) for each in outcomes]})
    else:
        print(f"{intact.network.name}: {outcomes.summary(everything=args.all)}")
    return output.SOLVED if intact.success else output.NOT_SOLVED


def _record(outcome: ScreenedOutage) -> dict[str, Any]:
    names = "position", "outages", "status", "severity", "lost_load", "lost_generation"
    fields = {name: getattr(outcome, name) for name in names}
    return fields | {"violations": limit_records(outcome.violations)}
