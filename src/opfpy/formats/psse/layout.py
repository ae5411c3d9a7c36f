"""The sections of a RAW file and their fields, by version.

A section has one text for each line of a record. `NAME@34-` stands there from version 34 on, `NAME@-30` up to
version 30, and `NAME@34` in that version alone. The names are those of the `@!` headers that PSS/E writes.
"""

from __future__ import annotations

OLDEST, NEWEST = 29, 35

_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"


def _ratings(prefix: str, always: int) -> str:
    return " ".join(f"{prefix}{k}{'' if k <= always else '@34-'}" for k in range(1, 13))


def _winding(w: int) -> str:
    return (
        f"WINDV{w} NOMV{w} ANG{w} {_ratings(f'RATE{w}-', 3)} COD{w} CONT{w} NOD{w}@35- RMA{w} RMI{w} "
        f"VMA{w} VMI{w} NTP{w} TAB{w} CR{w} CX{w} CNXA{w} NOD{w}@34"
    )


def _bridge(e: str) -> str:
    return (
        f"IP{e} NB{e} ANMX{e} ANMN{e} RC{e} XC{e} EBAS{e} TR{e} TAP{e} TMX{e} TMN{e} STP{e} IC{e} "
        f"ND{e}@35- IF{e} IT{e} ID{e} XCAP{e} ND{e}@34"
    )


def _converter(e: int) -> str:
    return (
        f"IBUS{e} TYPE{e} MODE{e} DCSET{e} ACSET{e} ALOSS{e} BLOSS{e} MINLOSS{e} SMAX{e} IMAX{e} PWF{e} "
        f"MAXQ{e} MINQ{e} VSREG{e} NREG{e}@35- RMPCT{e} NREG{e}@34"
    )


_FIELDS: dict[str, tuple[str, ...]] = {
    "case": ("IC SBASE REV XFRRAT NXFRAT BASFRQ",),
    "system-wide": ("THRSHZ",),
    "bus": ("I NAME BASKV IDE GL@-30 BL@-30 AREA ZONE OWNER@31- VM VA OWNER@-30 NVHI@31- NVLO@31- EVHI@31- "
            "EVLO@31-",),
    "load": ("I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP@34- DGENQ@34- DGENF@34- "
             "LOADTYPE@35-",),
    "fixed shunt": ("I ID STATUS GL BL",),
    "generator": ("I ID PG QG QT QB VS IREG NREG@35- MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB BASLOD@35- "
                  f"{_OWNERS} WMOD@31- WPF@31- NREG@34",),
    "branch": (f"I J CKT R X B NAME@34- {_ratings('RATE', 3)} GI BI GJ BJ STAT MET@31- LEN {_OWNERS}",),
    "switching device": (f"I J CKT X {_ratings('RATE', 12)} STAT NSTAT MET STYPE NAME",),
    "transformer": (
        f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD@34-",
        "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
        *map(_winding, (1, 2, 3)),
    ),
    "area": ("I ISW PDES PTOL ARNAME",),
    "two-terminal DC": (
        "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI METER DCVMIN CCCITMX CCCACC", _bridge("R"), _bridge("I"),
    ),
    "VSC DC": (f"NAME MDC RDC {_OWNERS}", _converter(1), _converter(2)),
    "impedance correction": ("I T RE IM",),  # a record for each point, as in RAWX
    "multi-terminal DC": ("NAME NCONV NDCBS NDCLN MDC",),
    "multi-section line": ("I J ID",),
    "zone": ("I ZONAME",),
    "inter-area transfer": ("ARFROM ARTO",),
    "owner": ("I OWNAME",),
    "FACTS": ("NAME I J MODE",),
    "switched shunt": (
        "I ID@35- MODSW ADJM@32- ST@32- VSWHI VSWLO SWREG NREG@35- RMPCT@30- RMIDNT BINIT "
        + " ".join(f"S{k}@35- N{k} B{k}" for k in range(1, 9)) + " NREG@34",
    ),
    "GNE": ("NAME MODEL NTERM", "ST"),
    "induction machine": ("I ID ST",),
    "substation": ("NI NJ CKTID NAME TYPE STATUS",),  # a record for each of its switches
}  # fmt: skip

_ORDER = (
    "bus, load, fixed shunt@31-, generator, branch, switching device@34-, transformer, area, two-terminal "
    "DC, VSC DC, switched shunt@-30, impedance correction, multi-terminal DC, multi-section line, zone, "
    "inter-area transfer, owner, FACTS, switched shunt@31-, GNE@31-, induction machine@33-, substation@34-"
)
SECTIONS = tuple(_FIELDS)


def _in_version(entries: list[str], version: int) -> list[str]:
    names = []
    for entry in entries:
        name, _, versions = entry.partition("@")
        first, dash, last = versions.partition("-")
        if int(first or 0) <= version <= int((last if dash else first) or version):
            names.append(name)
    return names


def sections(version: int) -> list[str]:
    """Those that follow the titles and the system-wide data, in order."""
    return _in_version(_ORDER.split(", "), version)


def fields(section: str, version: int) -> list[list[str]]:
    """The names on each line of a record."""
    return [_in_version(line.split(), version) for line in _FIELDS[section]]
