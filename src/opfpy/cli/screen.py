"""Contingency analysis (N-1): a power flow after each outage, the worst first."""

from __future__ import annotations

import argparse
from typing import Any

from opfpy.cli import cluster, flags, output
from opfpy.cli.progress import ProgressBar
from opfpy.formats.cases import read_case
from opfpy.formats.names import find_case
from opfpy.network.model import RESULT_FIELD, Network
from opfpy.network.names import printable
from opfpy.powerflow.screened import ScreenedOutage
from opfpy.powerflow.screening import screen
from opfpy.results.report.record import limit_records
from opfpy.results.result import Result
from opfpy.sources.pandapower.saved import is_saved_net
from opfpy.studies.saved import load_result

_OPTIONS = (
    "model", "load_scale", "flow_limit", "ignore", "contingencies", "contingency_rating",
    "contingency_voltage", "q_limits", "participation", "tol", "threads",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_case(parser)
    output.add_exports(parser)
    parser.add_argument("--all", action="store_true", help="list every outage and limit, not only the worst")
    cluster.add_scheduler(parser, "outages")
    flags.add_quiet(parser)
    flags.add_flags(
        parser,
        _OPTIONS,
        contingencies=f"{flags.FLAGS['contingencies'].keywords['help']} (default: n-1)",
        tol="tolerance on the violation in p.u. (default: 1e-6)",
        threads="threads, which share the outages",
    )


def run(args: argparse.Namespace) -> int:
    options = flags.options_from(args)
    options["rating"] = options.pop("contingency_rating", "A")
    output.check_outputs(args)
    source, progress = _operating_point(args), ProgressBar("outages") if args.verbose else None
    with cluster.executor_from(args) as executor:
        outcomes = screen(source, executor=executor, progress=progress, **options)
    intact = outcomes._report.intact
    status = output.write_files(outcomes, args, intact.success)
    if args.json:
        names = ("status", "success", "message", "objective", "iterations")
        fields = {"case": intact.network.name} | {name: getattr(intact, name) for name in names}
        fields |= {"counts": outcomes.counts, "base": _record(outcomes.base)}
        output.print_json("screening", fields | {"contingencies": [_record(each) for each in outcomes]})
    else:
        print(f"{printable(intact.network.name)}: {outcomes.summary(everything=args.all)}")
    return status


def _operating_point(args: argparse.Namespace) -> Network | Result:
    """A saved result is more than its network: it knows the limits that its OPF used."""
    path = find_case(args.case)
    is_result = not is_saved_net(path) and RESULT_FIELD in read_case(path)
    return load_result(path) if is_result else flags.case_from(args)


def _record(outcome: ScreenedOutage) -> dict[str, Any]:
    names = "position", "outages", "label", "status", "severity", "lost_load", "lost_generation"
    fields = {name: getattr(outcome, name) for name in names}
    return fields | {"violations": limit_records(outcome.violations)}
