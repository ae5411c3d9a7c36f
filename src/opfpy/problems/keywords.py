"""The options that say which problem to solve. options.py checks them."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Annotated, Any, Literal, TypedDict

from opfpy.options.declaration import Option
from opfpy.problems.terms import Constraint, CostTerm

Range = Sequence[float]  # (lower, upper)
Own = Literal["case"]


class ProblemKeywords(TypedDict, total=False):
    model: Annotated[
        str,
        Option("ac", 'Of the network: "ac", or "dc" with no losses, no reactive power and voltages of 1.'),
    ]
    objective: Annotated[
        str,
        Option(
            "cost",
            'What to optimise: "cost" ($/h), "losses" (MW), "reactive_losses" (MVAr), "loadability" (the '
            'share by which the load can grow) or "shedding" (MW dropped).',
        ),
    ]
    area: Annotated[int | None, Option(None, "Count only the losses of branches inside this area.")]
    buses: Annotated[
        Iterable[int] | None, Option(None, "The buses whose load grows or may be shed. None is all.")
    ]
    uniform: Annotated[bool, Option(False, "All buses shed the same share of their load.")]
    weights: Annotated[
        Mapping[int, float] | Iterable[float] | None,
        Option(None, "What a MW shed at each bus counts: a dict by bus number (others count 1), or a list."),
    ]
    redispatch: Annotated[
        bool | None,
        Option(
            None,
            "False holds each generator at the case's PG, but for those on a reference bus. None is False "
            "for the two loss objectives, else True.",
        ),
    ]
    shed_price: Annotated[
        float | None, Option(None, "The value of lost load, $/MWh: load may be shed at this price.")
    ]
    max_shed: Annotated[
        float | Mapping[int, float] | None,
        Option(
            None, "The largest share of a bus's load that may be dropped: one, or a dict by bus (others 1)."
        ),
    ]
    load_scale: Annotated[float, Option(1.0, "Multiplies all P and Q load first.")]
    voltage: Annotated[Range | None, Option(None, "(lower, upper) in p.u.: replaces every bus's limits.")]
    flow_limit: Annotated[
        str | None,
        Option(
            "case",
            'What a rating limits: apparent power ("S", MVA), current ("I", MVA at 1 p.u.), active power '
            '("P", MW) or nothing (None). "case" is "S" unless the network says otherwise.',
        ),
    ]
    taps: Annotated[
        Range | Mapping[int, Range] | Own | None,
        Option(
            None,
            "Frees tap changers: (lower, upper) in p.u. for each branch whose tap is not 0, a dict of such "
            'ranges by branch row, or "case" for the adjustable ones within their own tap_min and tap_max.',
        ),
    ]
    shifters: Annotated[
        Range | Mapping[int, Range] | Own | None,
        Option(None, "Frees phase shifters, as `taps` does tap changers, in degrees."),
    ]
    shunts: Annotated[
        bool | Range | Mapping[int, Range] | Own | None,
        Option(
            False,
            "Frees switched shunts: True for each bs between 0 and its value, or ranges as for `taps`, in "
            "MVAr and by bus number.",
        ),
    ]
    tap_step: Annotated[
        float | Own | None,
        Option(
            None,
            'Free taps end at 1 plus a whole number of steps of this size, p.u. With "case", free taps and '
            "shifters end on their own positions.",
        ),
    ]
    shunt_steps: Annotated[
        int | Own | None,
        Option(
            None, 'Free shunts end on one of this many equal steps of their range, or with "case" their own.'
        ),
    ]
    max_actions: Annotated[
        int | None,
        Option(None, "At most so many of the free taps, shifters and shunts leave their value in the case."),
    ]
    hold_voltage: Annotated[bool, Option(False, "Generator buses keep the case's voltage set-points.")]
    max_move: Annotated[
        Mapping[str, float | Mapping[int, float]] | None,
        Option(
            None,
            'How far controls may leave the case\'s values: "pg" (MW), "qg", "bs" (MVAr), "vg", "tap" '
            '(p.u.) and "shift" (degrees), each one distance or a dict by row (by bus for "bs").',
        ),
    ]
    ignore: Annotated[
        Iterable[str], Option((), 'Leaves out any of the tables "dcline", "reserves" and "interfaces".')
    ]
    constraints: Annotated[Iterable[Constraint], Option((), "Linear limits of your own.")]
    costs: Annotated[Iterable[CostTerm], Option((), "Terms of your own, in the objective's unit.")]
    soft: Annotated[
        Mapping[str, float] | None,
        Option(
            None,
            'Limits that may be exceeded at a price in the objective\'s unit: "voltage" (per p.u.), "flow" '
            '(per MVA) and "reactive" (per MVAr).',
        ),
    ]
    contingencies: Annotated[
        str | PathLike[str] | Iterable[Any] | None,
        Option(
            None,
            'For a SCOPF, the outages after which every limit must hold: "n-1", a change table, a CSV or '
            '.con file, or a list such as [("branch", 0), [("gen", 2), ("shunt", 9)]].',
        ),
    ]
    corrective: Annotated[
        float | Mapping[int, float],
        Option(0.0, "The redispatch allowed after an outage, as a share of |PMAX|: one, or a dict by row."),
    ]
    ramp_minutes: Annotated[
        float | None, Option(None, "Or: as far as its ramp_agc takes it in this many minutes.")
    ]
    contingency_rating: Annotated[str, Option("A", 'The branch rating after an outage: "A", "B" or "C".')]
    contingency_voltage: Annotated[
        Range | None, Option(None, "(lower, upper) in p.u.: the voltage limits after an outage.")
    ]
    contingency_penalty: Annotated[
        str,
        Option(
            "each",
            'A soft limit pays for its excess after "each" contingency, or once, after the "worst".',
        ),
    ]
    contingency_move: Annotated[
        Mapping[str, float | Mapping[int, float]] | None,
        Option(None, 'How far the freed "tap", "shift" and "bs" may move after an outage, as for max_move.'),
    ]
    participation: Annotated[
        str | Mapping[int, float] | None,
        Option(
            None,
            'After an outage, generators share the imbalance in proportion to "pmax", "apf" or a dict by '
            "row, each stopping at its limits. Outages that split the grid are then secured too.",
        ),
    ]
    q_limits: Annotated[
        bool,
        Option(
            False,
            "After an outage, a generator that reaches a reactive limit stays there (PV to PQ).",
        ),
    ]
    screening: Annotated[
        bool | None,
        Option(None, "Whether to leave harmless contingencies out of the model. None: for more than ten."),
    ]
