"""A solution written into its RAW file, and a RAW file's network in other formats."""

import re

import numpy as np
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
)

import opfpy
from opfpy.cli import main
from opfpy.formats.psse.raw import with_fields

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out of the model|is not UTF-8)")


def controlled_text():
    """Taps in kV and p.u., a shifter, two switched shunts on a bus, and a unit that regulates another."""
    remote = "3 'A' 10 0 5 -5 1.0 2 100 0 1 0 0 1 1 100 20 0 / in blanks"
    return raw_text(
        bus=BUSES.replace("13.8,1", "13.8,2").replace("TWO", "Zwölf"),
        load="2,'1',1,1,1,50,20,5,2,5,-2\n2,'2',1,1,1,10,30\n2,'3',0,1,1,99,99",
        generator=f"{GENERATOR}\n{remote}\n3,'B',7,7,,,,,,,,,,,0",
        transformer="\n".join(
            [
                transformer("2,1,1", z="0.01,0.1", first="230,0,0,0,0,0,1,2,253,207,,,17", second="120"),
                three_winding(windings="1,0,0,0,0,0,3,0,10,-10\n1,0,0,0,0,0,1,2\n1"),
            ]
        ),
        switched="2,1,0,1,1,1,0,100,'',0,2,10\n2,1,0,1,1,1,0,100,'',0,1,25",
    )


FREE = {"taps": {2: (0.9, 1.05), 4: (0.9, 1.1)}, "shifters": {3: (-10, 10)}, "shunts": {2: (35, 35)}}


@pytest.mark.parametrize(("encoding", "end"), [("cp1252", "\r\n"), ("utf-16", "\n")])
def test_only_solved_fields_change_and_they_are_the_solution(tmp_path, encoding, end):
    text = controlled_text().replace("\n", end)
    result = opfpy.solve(
        written(tmp_path, text.encode(encoding)), objective="losses", redispatch=True, **FREE
    )
    result.save(tmp_path / "solved.raw")
    solved = (tmp_path / "solved.raw").read_bytes().decode(encoding)
    changed = {}
    for number, lines in enumerate(zip(text.split(end), solved.split(end), strict=True), start=1):
        old, new = (re.split("[, ]+", line) for line in lines)
        if lines[0] != lines[1]:
            changed[number] = [k for k, field in enumerate(new) if [field] != old[k : k + 1]]
    assert changed == {
        4: [7], 5: [7, 8], 6: [7, 8],  # VM and VA
        13: [2, 3, 6], 14: [2, 3, 6],  # PG, QG and VS
        22: [0], 25: [9, 10], 26: [2], 27: [0],  # WINDV1; the star's voltage, ANG1 and WINDV2
        40: [9], 41: [9],  # BINIT
    }  # fmt: skip
    assert re.findall(r"'',([\d.]+),[12],(?:10|25)", solved) == ["10.00000", "25.00000"]
    assert float(solved.split(end)[13].split()[6]) == approx(result.bus.vm[1], abs=1e-7)
    flow = opfpy.power_flow(tmp_path / "solved.raw")
    assert (flow.bus.vm, flow.bus.va) == (approx(result.bus.vm, abs=1e-6), approx(result.bus.va, abs=1e-4))


@pytest.mark.parametrize("version", [30, 35])
def test_loads_fixed_shunts_and_statuses_are_written_too(tmp_path, version):
    net = loaded(tmp_path, in_version(version))
    net.bus.pd[2], net.bus.gs[1], net.bus.bs[1] = 40, 2, -3
    net.branch.status, net.gen.status = 0, 0
    net.save(tmp_path / "changed.raw")
    assert_same(opfpy.load(tmp_path / "changed.raw"), net)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1,   2.00, 3 / c", "1,    9.5, 3 / c"),
        ("1 2 'a b'", "1 9.5 'a b'"),
        ("'x,y',,3", "'x,y',9.5,3"),
        ("1 / c", "1,9.5 / c"),
        ("1,", "1,9.5"),
        ("", ",9.5"),
    ],
)
def test_a_field_is_replaced_in_its_place(line, expected):
    assert with_fields(line, {1: "9.5"}) == expected


def test_what_the_file_cannot_take_is_refused_or_named(tmp_path):
    target, net = written(tmp_path, "old", "kept.raw"), loaded(tmp_path)
    with pytest.raises(opfpy.CaseError, match=r"only a network that was read from a \.raw file"):
        opfpy.load("ieee14").save(target)
    net.bus.bs[2] = 5
    with pytest.raises(opfpy.CaseError, match="bs has changed at bus 3, but the file has no shunt"):
        net.save(target)
    net.bus.bs[2], net.bus.vm[0] = 0, np.nan
    with pytest.raises(opfpy.CaseError, match="line 4: bus data, field VM: the new value is not a finite"):
        net.save(target)
    assert target.read_text() == "old"
    net.bus.vm[0], net.branch.rate_a[0] = 1, 9
    with pytest.warns(UserWarning, match=r"changes to branch\.rate_a are not saved"):
        net.save(target)
    with pytest.warns(UserWarning, match="this is not a solution"):
        opfpy.power_flow(loaded(tmp_path), max_iter=1).save(target)


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json"])
def test_other_formats_keep_the_model_and_name_the_rest(tmp_path, suffix):
    net = loaded(tmp_path, controlled_text().replace("0 / end of facts", "'F',2,0,1\n0"))
    with pytest.warns(UserWarning) as caught:
        net.save(tmp_path / f"grid{suffix}")
    said = " ".join(str(warning.message) for warning in caught)
    assert "FACTS" in said and ("voltage-dependent loads" in said) == (suffix != ".json")
    again = opfpy.load(tmp_path / f"grid{suffix}")
    assert_same(again, net)
    assert again.unmodelled == net.unmodelled


def test_the_command_line_solves_a_file_with_its_own_controls(tmp_path, capsys):
    case, solved = str(written(tmp_path, controlled_text())), str(tmp_path / "solved.raw")
    assert main(["solve", case]) == 2
    assert '--objective losses, or else "reactive_losses", "loadability"' in capsys.readouterr().err
    assert main(["solve", "ieee14", "-o", solved]) == 2
    assert (
        main(["solve", case, "--objective", "losses", "--taps", "case", "--shunts", "case", "-o", solved])
        == 0
    )
    net = opfpy.load(solved)
    assert net.bus.bs[1] > 10 and net.branch.tap[2] != approx(115 / 120, abs=1e-3)
    assert opfpy.power_flow(net).bus.vm == approx(net.bus.vm, abs=1e-6)
