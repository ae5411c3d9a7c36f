"""Optima from an independent model of the same problems, solved by Ipopt 3.14 to 1e-8 from two starts."""

from typing import NamedTuple

import pytest


class Optimum(NamedTuple):
    case: str
    objective: float
    options: dict

    def __str__(self):
        label = self.case.removeprefix("pglib_opf_")
        return f"{label}-{self.options.get('objective', 'cost')}-{self.objective:g}"

    @property
    def expected(self):
        return pytest.approx(self.objective, rel=1e-4, abs=1e-5)


def _row(case, value, **options):
    return Optimum(case, value, options)


def _branches(*rows):
    return [("branch", row) for row in rows]


CONTROLS = {"voltage": (0.95, 1.05), "taps": (0.9, 1.1), "shunts": True}
ALL_FREE = {"taps": (0.9, 1.1), "shifters": (-30, 30), "shunts": True}
_LOADABILITY = {"objective": "loadability", "redispatch": False, **CONTROLS}
_SHEDDING = {"objective": "shedding", "uniform": True, "redispatch": False, "load_scale": 1.9, **CONTROLS}

CLASSIC = [
    _row("case14", 13.702302, objective="losses", **CONTROLS),
    _row("case14", 0.26765452, **_LOADABILITY),
    _row("case14", 163.77748, **_SHEDDING),
    _row("case_ieee30", 17.841424, objective="losses", **CONTROLS),
    _row("case_ieee30", 0.16631482, **_LOADABILITY),
    _row("case_ieee30", 207.92638, **_SHEDDING),
    _row("case57", 25.000188, objective="losses", **CONTROLS),
    _row("case57", 0.072672659, **_LOADABILITY),
    _row("case57", 1034.821, **_SHEDDING),
    _row("case118", 117.22615, objective="losses", **CONTROLS),
    _row("case118", 0.06690786, **_LOADABILITY),
    _row("case118", 3533.9769, **_SHEDDING),
    _row("case300", 379.8831, objective="losses", **CONTROLS),
    _row("case300", 0.018310357, **_LOADABILITY),
    _row("case300", 20740.624, **_SHEDDING),
]

VARIANTS = [
    _row("case14", 13.49754, objective="losses"),
    _row("case14", 55.187155, objective="reactive_losses", **CONTROLS),
    _row("case14", 0.95248265, objective="loadability"),
    _row("case14", 93.33619, objective="shedding", load_scale=2.5),
    _row("case_ieee30", 17.673356, objective="losses"),
    _row("case_ieee30", 68.524874, objective="reactive_losses", **CONTROLS),
    _row("case57", 109.37596, objective="reactive_losses", **CONTROLS),
    _row("case57", 0.081903006, objective="loadability"),
    _row("case57", 1177.2428, objective="shedding", load_scale=2.5),
    _row("case118", 116.73236, objective="losses"),
    _row("case118", 694.47155, objective="reactive_losses", **CONTROLS),
    _row("case118", 1.0370483, objective="loadability"),
    _row("case39", -0.0049239267, **_LOADABILITY),
    _row("case39", 0.091146773, objective="loadability"),
    _row("case_ACTIVSg200", 170.53355, objective="reactive_losses", **CONTROLS),
    _row("case_ACTIVSg200", 1148.2612, **_SHEDDING),
    _row("case_ACTIVSg200", 727.54004, objective="shedding", load_scale=2.5),
    _row("pglib_opf_case30_ieee", 8177.6809, **ALL_FREE),
    _row("pglib_opf_case30_ieee", 7896.872, flow_limit="I"),
    _row("pglib_opf_case30_ieee", 14.837453, objective="losses", redispatch=True),
    _row("pglib_opf_case30_ieee", 0.046788862, objective="loadability"),
    _row("pglib_opf_case57_ieee", 37589.338, flow_limit=None),
    _row("pglib_opf_case57_ieee", 14.813503, objective="losses", redispatch=True),
    _row("pglib_opf_case57_ieee", 91.669083, objective="shedding", load_scale=1.6),
    _row("pglib_opf_case89_pegase", 106485.39, **ALL_FREE),
    _row("pglib_opf_case89_pegase", 106697.06, flow_limit="I"),
    _row("pglib_opf_case89_pegase", 106697.06, flow_limit=None),
    _row("pglib_opf_case89_pegase", 86.241358, objective="losses", redispatch=True),
    _row("pglib_opf_case118_ieee", 97135.74, **ALL_FREE),
    _row("pglib_opf_case118_ieee", 97043.149, flow_limit="I"),
    _row("pglib_opf_case118_ieee", 97187.752, flow_limit="P"),
    _row("pglib_opf_case118_ieee", 96881.51, flow_limit=None),
    _row("pglib_opf_case118_ieee", 0.28655805, objective="loadability"),
    _row("pglib_opf_case118_ieee", 781.37272, objective="shedding", load_scale=1.6),
    _row("pglib_opf_case162_ieee_dtc", 107074.51, flow_limit="I"),
    _row("pglib_opf_case162_ieee_dtc", 84785.0, flow_limit=None),
    _row("pglib_opf_case162_ieee_dtc", 160.89486, objective="losses", redispatch=True),
    _row("pglib_opf_case300_ieee", 545249.54, **ALL_FREE),
    _row("pglib_opf_case300_ieee", 546890.13, flow_limit=None),
    _row("pglib_opf_case300_ieee", 263.31942, objective="losses", redispatch=True),
    _row("pglib_opf_case300_ieee", 0.042392291, objective="loadability"),
    _row("pglib_opf_case500_goc", 454511.86, flow_limit="I"),
    _row("pglib_opf_case500_goc", 454812.11, flow_limit="P"),
    _row("pglib_opf_case500_goc", 454511.86, flow_limit=None),
    _row("pglib_opf_case500_goc", 256.8734, objective="losses", redispatch=True),
    _row("pglib_opf_case500_goc", 0.18750167, objective="loadability"),
    _row("pglib_opf_case793_goc", 66.638802, objective="losses", redispatch=True),
    _row("pglib_opf_case793_goc", 0.35622725, objective="loadability"),
    _row("pglib_opf_case1354_pegase", 1257605.6, flow_limit="P"),
    _row("case57", 0.18986026, objective="loadability", buses=[31, 33]),
]

SECURE = [
    _row("case39", 41956.73, contingencies=_branches(9, 16, 23, 24, 29)),
    _row("case118", 129665.66, contingencies=_branches(20, 57, 97, 142, 156)),
    _row("pglib_opf_case14_ieee", 2243.8704, contingencies=_branches(1, 7, 10, 16, 18), corrective=0.05),
    _row("pglib_opf_case73_ieee_rts", 189777.75, contingencies=_branches(48, 86, 94, 101, 117)),
    _row("pglib_opf_case200_activ", 27560.98, contingencies=_branches(52, 59, 133, 173, 217)),
    _row("case39", 43730.754, contingencies=_branches(17, 27, 37, 39)),
    _row("case39", 42591.753, contingencies=_branches(17, 27, 37, 39), corrective=0.02),
    _row("case39", 43290.145, contingencies=[("gen", 0)], corrective=0.1),
    _row("pglib_opf_case118_ieee", 103908.28, contingencies=_branches(32, 95, 96, 107), corrective=0.02),
    _row("pglib_opf_case73_ieee_rts__api", 547740.43, contingencies=_branches(25, 106, 107, 108)),
    _row("pglib_opf_case118_ieee", 99584.565, contingencies=[("gen", 44)], corrective=0.1),
    _row("pglib_opf_case73_ieee_rts__api", 540990.39, contingencies=[("gen", 87)], corrective=0.1),
    _row("pglib_opf_case5_pjm", 22899.398, contingencies=_branches(0, 1, 2, 5)),
    _row("pglib_opf_case5_pjm", 22260.045, contingencies=_branches(0, 1, 2, 5), corrective=0.02),
    _row("pglib_opf_case39_epri", 139027.44, contingencies=_branches(1, 15, 16, 29)),
    _row("pglib_opf_case39_epri", 138534.0, contingencies=_branches(1, 15, 16, 29), corrective=0.02),
    _row("pglib_opf_case30_ieee", 8395.4053, contingencies=_branches(7, 14, 36), corrective=0.02),
]
