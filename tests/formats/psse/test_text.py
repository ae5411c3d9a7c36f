"""The forms of a RAW file: its syntax, its versions, RAWX, and damage."""

import gzip
import json
import random
import re

import pytest
from pytest import approx
from support.raw_files import (
    BUSES,
    GENERATOR,
    assert_same,
    in_version,
    loaded,
    raw_text,
    three_winding,
    transformer,
    written,
)  # fmt: skip

import opfpy

ROUNDS = 60  # of fuzzing


@pytest.mark.parametrize(
    ("field", "name"),
    [
        ("'A, B/C'", "A, B/C"),
        ("\"A, 'B'\"", "A, 'B'"),
        ("'O'Donnell ~1'", "O'Donnell ~1"),
        ("'KINGS' X  '", "KINGS' X"),
        ("PLAIN", "PLAIN"),
    ],
)
def test_quotes_protect_separators_and_slashes(tmp_path, field, name):
    bus = loaded(tmp_path, bus=BUSES.replace("'TWO',115,1,1,1,1,1,0", f"{field},115 / it's, a 'note")).bus
    assert (bus.name[1], bus.base_kv[1], bus.type[1]) == (name, 115, 1)


@pytest.mark.parametrize("separators", [[" "], ["\t"], [" , "], [",", "  ", ", "]])
def test_commas_and_blanks_both_part_fields(tmp_path, separators):
    text, rng = raw_text(transformer=three_winding()), random.Random(1)
    assert_same(loaded(tmp_path, re.sub(",", lambda _: rng.choice(separators), text)), loaded(tmp_path, text))


def test_the_last_sections_may_be_missing(tmp_path):
    head = raw_text().partition("0 / end of area")[0]
    closed, bare = loaded(tmp_path, head + "Q"), loaded(tmp_path, head)
    assert_same(closed, loaded(tmp_path))
    assert_same(bare, closed)
    assert closed.unmodelled == [] and "may be cut off" in bare.unmodelled[0]


def test_empty_fields_take_their_defaults(tmp_path):
    net = loaded(
        tmp_path, bus="1,,230,3\n2,,115\n3", load="2,,,,,5", generator="1", transformer="1,2,,,2\n,0.1\n,\n,"
    )
    assert (net.bus.vm[2], net.bus.vmax[2], net.bus.vmin[2], net.bus.area[2], net.bus.pd[1]) == (
        1,
        1.1,
        0.9,
        1,
        5,
    )
    assert (net.gen.unit[0], net.gen.mbase[0], net.gen.pmax[0], net.gen.vg[0]) == ("1", 100, 9999, 1)
    assert (net.branch.circuit[2], net.branch.tap[2], net.branch.status[2]) == ("1", 1, 1)


@pytest.mark.parametrize("titles", ["\n", "0\nQ", "9,'NINE',230,1\n/ it's"])
def test_two_titles_follow_the_first_line_whatever_they_hold(tmp_path, titles):
    assert_same(loaded(tmp_path, raw_text().replace("first title\nsecond title", titles)), loaded(tmp_path))


def test_header_lines_are_comments_anywhere(tmp_path):
    text = raw_text(transformer=transformer())
    assert_same(loaded(tmp_path, "@!IC\n" + text.replace("\n", "\n@! I,'J\n")), loaded(tmp_path, text))


@pytest.mark.parametrize("version", range(29, 36))
def test_every_version_gives_the_same_grid(tmp_path, version):
    net = loaded(tmp_path, in_version(version))
    bus, gen, branch = net.bus, net.gen, net.branch
    assert (bus.vm[1], bus.va[1], bus.gs[1], bus.bs[1], bus.area[1], bus.zone[1]) == (1.01, -3, 1, 5, 2, 7)
    assert (bus.pd[2], bus.bs[2], bus.bs_max[2], bus.bs_steps[2]) == (50, 10, 20, 2)
    assert (gen.unit[0], gen.mbase[0], gen.status[0], gen.pmax[0], gen.pmin[0]) == ("G", 120, 1, 200, 15)
    assert [branch[f"rate_{k}"].tolist() for k in "abc"] == [[110] * 2, [120] * 2, [130] * 2]
    assert (branch.b_from[0], branch.b_to[0], branch.circuit.tolist()) == (0.03, 0.04, ["A", "B"])
    assert (branch.tap[1], branch.tap_min[1], branch.tap_max[1], branch.tap_steps[1]) == (1.05, 0.9, 1.1, 16)
    assert (net.extra["opfpy_areas"]["name"], net.extra["opfpy_zones"]["name"]) == (["NORTH"], ["HILLS"])
    assert net.unmodelled == []


@pytest.mark.parametrize("version", [29, 30, 33])
def test_a_version_that_is_not_stated_is_told_from_the_records(tmp_path, version):
    text = in_version(version)
    assert_same(loaded(tmp_path, "0,100" + text[text.index("\n") :]), loaded(tmp_path, text))


def test_other_programs_leave_the_new_sections_out(tmp_path):
    text = in_version(35)
    short = re.sub(r"GENERAL.*\nRATING.*\n0\n", "", text).replace("0\n0\n2,3,0", "0\n2,3,0")
    assert short.count("\n") == text.count("\n") - 4
    assert_same(loaded(tmp_path, short), loaded(tmp_path, text))


def test_version_35_has_switches_generation_in_loads_and_a_status_for_each_block(tmp_path):
    text = in_version(35).replace("THRSHZ=0.0001", "THRSHZ=0.00001")
    text = text.replace("0\n0\n2,3,0", "0\n1,2,'@1',0.00005,77,0,0,0,0,0,0,0,0,0,0,0,0,1\n0\n2,3,0")
    text = text.replace("50,20,0,0,0,0,1", "50,20,0,0,0,0,1,1,0,8,3,1\n3,'2',1,2,7,1,0,0,0,0,0,1,1,0,9,9,0")
    text = text.replace("10,1,2,10", "10,0,2,7,1,3,10")
    substation = "1,'S',48.1,11.6\n1,'A',1,1\n2,'B',1,1\n0\n1,2,'1','',2,0\n0\n1,1,'M','G'\n0\n"
    net = loaded(tmp_path, text.replace("Q\n", f"0\n0\n{substation}0\nQ\n"))
    branch = net.branch
    assert (branch.element[1], branch.x[1], branch.rate_a[1], branch.status[1]) == (
        "switch 1-2 circuit @1",
        5e-5,
        77,
        0,
    )
    assert (net.bus.pd[2], net.bus.qd[2], net.bus.bs_max[2]) == (43, 17, 30)
    assert "substations are left out (1 open)" in net.unmodelled[0]
    assert net.extra["bus_coordinates"].tolist() == [[1, 11.6, 48.1]]


def test_from_version_34_correction_factors_are_complex_and_run_on(tmp_path):
    first = ", ".join(f"{0.5 + k / 10:.1f},1,0" for k in range(6))
    text = (
        in_version(34)
        .replace("17,0\n", "17,4\n")
        .replace("'NORTH'\n0\n0\n0\n", f"'NORTH'\n0\n0\n0\n4,{first}\n1.1,2,-1,0,0,0\n")
    )
    branch = loaded(tmp_path, text).branch
    assert complex(branch.r[1], branch.x[1]) == approx(0.08j * (1.5 - 0.5j))


def test_a_later_version_is_read_if_its_headers_show_the_known_layout(tmp_path):
    header = "@! I,'NAME  ', BASKV, IDE,AREA,ZONE,OWNER, VM, VA, NVHI, NVLO, EVHI, EVLO, NEW\n"
    text = f"0,100,36\n\n\n0\n{header}1,'A',230,3,1,1,1,1.03,0,1.1,0.9,1.1,0.9,5\n0\nQ\n"
    assert loaded(tmp_path, text).bus.vm.tolist() == [1.03]
    with pytest.raises(opfpy.CaseError, match=r"line 6: this is version 36.*bus data has no VM in its place"):
        loaded(tmp_path, text.replace(" VM,", " NEW, VM,"))
    with pytest.raises(opfpy.CaseError, match=r"version 36.*bus data is missing"):
        loaded(tmp_path, in_version(36))
    with pytest.raises(opfpy.CaseError, match="this is version 26; opfpy reads versions 29 to 35"):
        loaded(tmp_path, in_version(26))


def rawx_text():
    """The grid of `in_version`, with fields in an order of their own."""
    tables = {
        "caseid": ("sbase rev", [100, 35]),
        "bus": (
            "name ibus baskv ide area zone vm va",
            [
                ["BUS 1", 1, 230, 3, 2, 7, 1.02, 0],
                ["BUS 2", 2, 230, 1, 2, 7, 1.01, -3],
                ["BUS 3", 3, 115, None, 2, 7, 0.99, -4],
            ],
        ),
        "load": ("ibus loadid stat pl ql", [[3, "1", 1, 50, 20]]),
        "fixshunt": ("ibus stat gl bl", [[2, 1, 1, 5], [2, 0, 9, 9]]),
        "generator": (
            "ibus machid pg qg qt qb vs mbase pt pb",
            [[1, "G", 50, 10, 80, -60, 1.02, 120, 200, 15]],
        ),
        "acline": (
            "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 bi bj",
            [[1, 2, "A", 0.01, 0.1, 0.02, 110, 120, 130, 0.03, 0.04]],
        ),
        "transformer": (
            "ibus jbus kbus ckt x1_2 windv1 wdg1rate1 wdg1rate2 wdg1rate3 cod1 rma1 rmi1 ntp1",
            [[2, 3, 0, "B", 0.08, 1.05, 110, 120, 130, 1, 1.1, 0.9, 17]],
        ),
        "swshunt": ("ibus stat binit s1 n1 b1", [[3, 1, 10, 1, 2, 10]]),
    }
    return json.dumps(
        {"network": {name: {"fields": f.split(), "data": data} for name, (f, data) in tables.items()}}
    )


def test_rawx_gives_the_same_grid_and_takes_a_solution(tmp_path):
    net = opfpy.load(written(tmp_path, rawx_text(), "grid.rawx"))
    assert_same(net, loaded(tmp_path, in_version(35)))
    result = opfpy.solve(net, objective="losses", taps=(0.9, 1.1), shunts={3: (0, 20)})
    result.save(tmp_path / "solved.rawx")
    assert opfpy.power_flow(tmp_path / "solved.rawx").bus.vm == approx(result.bus.vm, abs=1e-6)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.lower().replace("münchen", "München").encode(),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_encoding_line_ends_and_case_do_not_matter(tmp_path, saved):
    text = in_version(35).replace("BUS 1", "München").replace("0.08", "8E-2")
    net = loaded(tmp_path, saved(text))
    assert_same(net, loaded(tmp_path, text), but=["name"])
    assert net.bus.name[0] == "München"


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"load": "2,'1',1,1,1,5O,20"}, "line 8: load data, field PL: '5O' is not a number"),
        ({"load": "2,'1',1,1,1,nan"}, "line 8: load data, field PL: 'nan' is not a number"),
        ({"load": "9,'1',1,1,1,50"}, "line 8: load data, field I: bus 9 is not in the bus data"),
        ({"load": "2,'1,1,1,1,50"}, "line 8: load data, field ID: the quote before .* is not closed"),
        ({"shunt": "2,'1',1,0,5\n3,'1',1,0,5,5"}, "line 11: fixed shunt data: 6 fields.*decimal comma"),
        ({"bus": BUSES + "\n2,'AGAIN'"}, r"line 7: bus 2 \[AGAIN\]: the bus number is repeated"),
        ({"branch": "1,2,'1',0.01"}, "line 13: branch data, field X: it is missing"),
        ({"generator": GENERATOR.replace("600,0", "6,7")}, "line 11: unit 1 at bus 1 .* pmin = 7 is above"),
        ({"transformer": transformer("7,1,1")}, "line 16: transformer data, field CW: it is 7"),
        ({"transformer": transformer("1,3,1", z="9e6,0.01")}, "line 17: transformer data, field X1-2"),
        (
            {"transformer": transformer(first="1,,,,,,,,,,,,,3")},
            "line 18: .* no impedance correction table 3",
        ),
    ],
)
def test_damage_is_refused_with_its_line_and_field(tmp_path, sections, message):
    with pytest.raises(opfpy.CaseError, match=rf"grid\.raw: {message}"):
        loaded(tmp_path, **sections)


def full_text():
    return raw_text(
        transformer=transformer("2,3,2", "3e5,0.01", "1e5,0.1,50", "230,0,0,0,0,0,1,2,250,210,,,9,1", "115")
        + "\n"
        + three_winding(),
        two_terminal="'DC',1,10,20,500\n1,1,20,5,0.1,5,230\n3,1,25,18,0,4,13.8",
        vsc="'VSC',1,8\n3,2,1,9,1.01,1000,2,0,50,0,1,60,-70\n1,1,2,400,0.9",
        table="1,0.9,0.8,1.1,1.2",
        multi_terminal="'MT',1,1,0,0\n2,1,20,5\n1,2",
        switched="2,1,1,1,1,1,0,100,'',10,2,10,1,-5",
    )


def test_a_file_that_is_cut_off_never_passes_as_whole(tmp_path):
    text = full_text()
    for length in range(0, text.index("0 / end of switched"), 11):
        try:
            net = loaded(tmp_path, text[:length])
        except opfpy.CaseError as error:
            assert re.search(r"line \d+: |empty", str(error))
        else:
            assert "may be cut off" in net.unmodelled[-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.raw", full_text()), ("b.raw", in_version(35)), ("c.rawx", rawx_text())],
    ids=["33", "35", "rawx"],
)
def test_fuzzed_files_are_refused_or_come_back_unchanged(tmp_path, name, text):
    rng, read = random.Random(17), 0
    junk = [
        *"',\"/\n\t\0 ",
        "",
        "0",
        "-1",
        "2",
        "1e29",
        "1e-300",
        "999999999",
        "Q",
        "@!",
        "null",
        "[]",
        '"a"',
        "é",
    ]
    for _ in range(ROUNDS):
        pieces = re.split(r"(\b[\d.]+\b)", text)
        for _ in range(rng.randint(1, 3)):
            pieces[rng.randrange(1, len(pieces), 2)] = rng.choice(junk)
        path = written(tmp_path, "".join(pieces), name)
        try:
            net = opfpy.load(path)
        except opfpy.CaseError:
            continue
        net.save(tmp_path / f"again_{name}")
        assert (tmp_path / f"again_{name}").read_bytes() == path.read_bytes()
        read += 1
    assert read > 0
