"""PSS/E's contingency lists, and a three-winding transformer as one outage."""

import pytest
from pytest import approx
from support.raw_files import BUSES, GENERATOR, LINES, loaded, written

import opfpy
from opfpy.powerflow.contingencies import parse_contingencies

# With a magnetising admittance, an off-nominal ratio and a shift, none of which may outlast it.
THREE_WINDING = "1,2,{},'T',1,1,1,0.01,-0.05,2,'',{}\n0,0.1,100,0,0.16,100,0,0.14,100\n1.02,0,2\n0.99\n1"


def grid(folder, third=3, status=1, **sections):
    """A ring, and a bus 4 with only a reactor, for a tertiary winding."""
    given = {
        "bus": BUSES + "\n4,'TERTIARY',13.8,1,1,1,1,1,0,1.5,0.5",
        "generator": GENERATOR + "\n" + GENERATOR.replace("'1'", "'G 2'"),
        "branch": LINES + "\n3,1,'BL',0.01,0.1",
        "transformer": THREE_WINDING.format(third, status),
        "shunt": "2,'A',1,0,5\n3,'1',1,0,5\n4,'1',1,0,-30",
        "switched": "3,1,0,1,1,1,0,100,'',10,1,10",
    }
    return loaded(folder, **given | sections)


def listed(folder, text):
    return parse_contingencies(grid(folder), written(folder, text, "list.con"))


def test_the_go_competitions_style(tmp_path):
    text = (
        "CONTINGENCY  LINE-1-3-BL\nOPEN BRANCH FROM BUS  1 TO BUS  3 CIRCUIT  BL\nEND\n"
        "CONTINGENCY  GEN-1-1\nREMOVE UNIT  1 FROM BUS  1\nEND\nEND"
    )
    assert listed(tmp_path, text) == [(("branch", 2),), (("gen", 0),)]
    named = sorted(
        str(each).partition(":")[0] for each in opfpy.screen(grid(tmp_path), tmp_path / "list.con")
    )
    assert named == [
        "without line 3-1 circuit BL [THREE to ONE] (LINE-1-3-BL)",
        "without unit 1 at bus 1 [ONE] (GEN-1-1)",
    ]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ("trip line from bus 2 to bus 1 / circuit 1\n remove machine 'g 2' from bus 1", "branch 0, gen 1"),
        ("DISCONNECT BRANCH FROM BUS 3 TO BUS 1 TO BUS 2 CKT 'T '", "branch 3, branch 4, branch 5"),
        ("OPEN THREEWINDING AT BUS 2 TO BUS 3 TO BUS 1 CKT T", "branch 4"),
        ("DISCONNECT BUS 3", "branch 1, branch 2, branch 5"),
        ("REMOVE SHUNT A FROM BUS 2", "shunt 2"),
        ("REMOVE SHUNT FROM BUS 3\nREMOVE SWSHUNT FROM BUS 3", "shunt 3"),
    ],
)
def test_psses_own_style(tmp_path, events, expected):
    (outages,) = listed(
        tmp_path, f"COM it's a comment\n/* and this */\nCONTINGENCY 'A B'\n{events}\nEND\nEND\n"
    )
    assert ", ".join(f"{kind} {index}" for kind, index in outages) == expected


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("OPEN LINE FROM BUS 1 TO BUS 3\nEND", "line 2: grid has no branch 1 between the buses 1-3; .* BL"),
        ("REMOVE UNIT 1 FROM BUS 9\nEND", "line 2: grid has no bus 9"),
        ("REMOVE SWSHUNT FROM BUS 3\nEND", "line 2: .* leaves shunt 1 at bus 3"),
        ("SET BUS 2 LOAD TO 5 MW\nEND", "line 2: cannot study 'SET BUS 2 LOAD TO 5 MW'"),
        ("DISCONNECT BUS 3\nEND\nSINGLE BRANCH IN SUBSYSTEM 'A'", r"line 4: .* \.sub file"),
        ("DISCONNECT BUS 3", "line 2: the file is cut off in contingency A"),
    ],
)
def test_what_cannot_be_studied_is_refused_with_its_line(tmp_path, rest, message):
    with pytest.raises(opfpy.CaseError, match=rf"list\.con: {message}"):
        listed(tmp_path, f"CONTINGENCY A\n{rest}")


@pytest.mark.parametrize("third", [3, 4], ids=["meshed", "tertiary"])
def test_a_three_winding_transformer_is_one_outage(tmp_path, third):
    net, expected = grid(tmp_path, third), opfpy.power_flow(grid(tmp_path, third, status=0)).bus.vm[1]
    singles = parse_contingencies(net, "n-1")
    whole = (("branch", 3), ("branch", 4), ("branch", 5))
    assert [each for each in singles if each[0][0] == "branch"] == [(("branch", k),) for k in range(3)] + [
        whole
    ]
    assert parse_contingencies(net, [("branch", 2, 1, "T")]) == [whole]

    net.bus.vmin[1] = 1.09  # so that the voltage there is reported
    (found,) = (each for each in opfpy.screen(net) if each.outages == whole)
    assert str(found).startswith(f"without transformer 1-2-{third} circuit T: ")
    assert [limit.value for limit in found.violations if limit.index == 2] == approx([expected], abs=1e-6)

    secure = opfpy.solve(net, objective="losses", contingencies=[whole], soft={"voltage": 1})
    after = secure.security.states[0]
    reference = grid(tmp_path, third, status=0)
    reference.gen.vg = after.gen.vg
    assert after.bus.vm[:3] == approx(opfpy.power_flow(reference).bus.vm[:3], abs=1e-5)


def test_a_batch_takes_a_list_and_keeps_its_results(tmp_path):
    path = written(tmp_path, "CONTINGENCY A\nOPEN LINE FROM BUS 1 TO BUS 2\nEND\nEND", "list.con")
    for _ in range(2):
        (result,) = opfpy.solve_many(["ieee14"], contingencies=path, checkpoint=tmp_path / "kept")
        assert result.security.contingencies == [(("branch", 0),)]
