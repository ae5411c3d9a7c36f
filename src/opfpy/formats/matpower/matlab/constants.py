"""MATPOWER's named columns and codes, in the order of its `idx_*` functions, and names of MATLAB's."""


def _run(names: str, first: int = 1) -> dict[str, int]:
    return {name: first + offset for offset, name in enumerate(names.split())}


# The order of the outputs is not the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _run("PQ PV REF NONE")
    | _run("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _run("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _run("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _run("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _run("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _run("PF QF PT QT MU_SF MU_ST", 14)
    | _run("ANGMIN ANGMAX", 12)
    | _run("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _run("PW_LINEAR POLYNOMIAL") | _run("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _run("CT_LABEL CT_PROB CT_TABLE")
    | _run("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _run("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _run("CT_REP CT_REL CT_ADD")
    | _run("CT_NEWVAL", 7)
    | _run("CT_TLOAD CT_TAREALOAD", 7)
    | _run("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _run("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
# idx_dcline alone returns a struct.
DCLINE_COLUMNS = _run(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)

# Functions that show, save or time something, and leave every variable as it is.
NO_EFFECT = frozenset(
    [
        "disp",
        "display",
        "fprintf",
        "printf",
        "warning",
        "tic",
        "toc",
        "clc",
        "close",
        "format",
        "addpath",
        "rng",
        "save",
        "savecase",
    ]
)
