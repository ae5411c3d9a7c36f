"""Small PSS/E files, written out by hand from the `@!` headers of each version."""

import opfpy

BUSES = "1,'ONE',230,3,1,1,1,1.02,0\n2,'TWO',115,1,1,1,1,1,0\n3,'THREE',13.8,1,1,1,1,1,0"
GENERATOR = "1,'1',0,0,500,-500,1.02,0,100,0,1,0,0,1,1,100,600,0"
LINES = "1,2,'1',0.01,0.1,0.02\n2,3,'1',0.01,0.1,0.02"
_SECTIONS = [
    "bus",
    "load",
    "shunt",
    "generator",
    "branch",
    "transformer",
    "area",
    "two_terminal",
    "vsc",
    "table",
    "multi_terminal",
    "multi_section",
    "zone",
    "transfer",
    "owner",
    "facts",
    "switched",
    "gne",
    "induction",
]


def raw_text(**sections):
    """Version 33. Three buses in a row with a load at the second, but for the sections that are given."""
    base = {"bus": BUSES, "load": "2,'1',1,1,1,50,20", "generator": GENERATOR, "branch": LINES}
    assert set(sections) <= set(_SECTIONS)
    given = base | sections
    body = "".join(f"{given.get(name, '')}\n".lstrip("\n") + f"0 / end of {name}\n" for name in _SECTIONS)
    return f"0,100,33,0,1,60 / by hand\nfirst title\nsecond title\n{body}Q\n"


def transformer(codes="1,1,1", magnetising="0,0", z="0,0.1,100", first="1", second="1", ends="1,2", status=1):
    return f"{ends},0,'T',{codes},{magnetising},2,'',{status}\n{z}\n{first}\n{second}"


def three_winding(status=1, circuit="T", windings="1\n1\n1"):
    """Its star reactances are 0.04, 0.06 and 0.1."""
    return f"1,2,3,'{circuit}',1,1,1,0,0,2,'',{status}\n0,0.1,100,0,0.16,100,0,0.14,100,1.01,-2\n{windings}"


def written(folder, text, name="grid.raw"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


def loaded(folder, text=None, **sections):
    return opfpy.load(written(folder, raw_text(**sections) if text is None else text))


def assert_same(one, other, but=()):
    for key in "bus", "gen", "branch", "dcline":
        first, second = getattr(one, key), getattr(other, key)
        assert set(first) - set(but) == set(second) - set(but)
        for name in set(first) - set(but):
            assert repr(first[name].tolist()) == repr(second[name].tolist()), f"{key}.{name}"


_NINE = "0,0,0,0,0,0,0,0,0"  # ratings 4 to 12


def in_version(version):
    """One grid with a record of most kinds, and values at the far ends of the records."""
    old, new, v35 = version <= 30, version >= 34, version >= 35
    shunts = ["0,0,", "1,5,", "0,0,"] if old else [""] * 3
    states = ("1.02,0", "1.01,-3", "0.99,-4")
    buses = [
        f"{k + 1},'BUS {k + 1}',{kv},{kind},{shunts[k]}2,7," + (f"{states[k]},1" if old else f"1,{states[k]}")
        for k, (kv, kind) in enumerate([(230, 3), (230, 1), (115, 1)])
    ]
    ratings = f"110,120,130,{_NINE}" if new else "110,120,130"
    winding = f"1.05,0,0,{ratings},1,3,{'0,' if v35 else ''}1.1,0.9,1.05,0.95,17,0"
    switched = {
        29: "3,1,1.05,0.95,0,'',10,2,10",
        30: "3,1,1.05,0.95,0,100,'',10,2,10",
        31: "3,1,1.05,0.95,0,100,'',10,2,10",
        35: "3,'1',1,0,1,1.05,0.95,0,0,100,'',10,1,2,10",
    }.get(min(version, 35), "3,1,0,1,1.05,0.95,0,100,'',10,2,10")
    sections = [
        *(["GENERAL, THRSHZ=0.0001, PQBRAK=0.7\nRATING, 1, \"RATE1\", \"NORMAL\""] if new else []),
        "\n".join(buses),
        "3,'1',1,2,7,50,20,0,0,0,0,1",
        *([] if old else ["2,'1',1,1,5"]),
        f"1,'G',50,10,80,-60,1.02,0,{'0,' if v35 else ''}120,0,1,0,0,1,1,100,200,15",
        "1,2,'A',0.01,0.1,0.02," + ("''," if new else "") + f"{ratings},0,0.03,0,0.04,1",
        *([""] if new else []),
        f"2,3,0,'B',1,1,1,0,0,2,'',1\n0,0.08,100\n{winding}\n1,0",
        "2,1,0,10,'NORTH'", "", "",
        *([switched] if old else []),
        "", "", "", "7,'HILLS'", "", "", "",
        *([] if old else [switched]),
    ]  # fmt: skip
    head = f"0,100 / PSS/E-{version}.0" if old else f"0,100,{version},0,1,50"
    return f"{head}\n\n\n" + "".join(f"{section}\n0\n".lstrip("\n") for section in sections) + "Q\n"
