import pytest

import opfpy

PLAIN = "name,scale,pd_3,qd_14\nnight,0.8,60.5,-2\nSüd,1,1250.25,5\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "loads.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return opfpy.read_profiles("ieee14", path, **options)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        GERMAN.encode("cp1252"),
        "sep=;\nLoads, winter 2024;;;\n\n" + GERMAN.replace("\n", ";;\n") + ";;;;;\n",
        GERMAN.replace("1250", "1.250").replace("0,8", "80 %").replace("-2", "−2"),
        GERMAN.replace("1250", "1\xa0250"),
        PLAIN.replace("1250.25", '"1,250.25"').replace("60.5", "6.05E+01"),
        'name,scale,pd_3,qd_14\nnight,"0,8","60,5",-2\nSüd,1,"1250,25",5',
        " Name , Scale , Pd 3 (MW), QD14 [MVAr], Remarks\nnight, .8, 60.5, -2, cold\nSüd, 1, 1250.25, +5,",
        PLAIN.removeprefix("name"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_forms_that_spreadsheets_save(tmp_path, content):
    night, south = map(opfpy.load, read(tmp_path, content))
    base = opfpy.load("ieee14").bus
    assert (night.name, south.name) == ("night", "Süd")
    assert (night.bus.pd[2], night.bus.qd[13], night.bus.pd[3]) == pytest.approx(
        (48.4, -1.6, 0.8 * base.pd[3])
    )
    assert (south.bus.pd[2], south.bus.qd[2], south.bus.pd[13]) == (1250.25, base.qd[2], base.pd[13])


@pytest.mark.parametrize("text", ["scale\n0,9\n1,05\n", "scale\n0.9\n1.05\n"])
def test_one_column(tmp_path, text):
    assert [scenario.scale for scenario in read(tmp_path, text)] == [0.9, 1.05]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("snapshot,scale\n2024-01-01 00:00,0.7", "2024-01-01 00:00"),
        ("Time (h),Load scale [p.u.]\n5,0.7\n\n\n", "5"),
        ("Zeitpunkt;scale\nMo 08:00;0,7", "Mo 08:00"),
        ("name,scale (%)\na,70", "a"),
        ("name,scale_pct\ntotal eclipse,70%", "total eclipse"),
    ],
)
def test_other_titles(tmp_path, text, name):
    (scenario,) = read(tmp_path, text)
    assert (scenario.name, scenario.scale) == (name, 0.7)


def test_a_last_row_of_sums_by_another_name_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="line 4, is the sum of the others"):
        assert len(read(tmp_path, PLAIN + "Yhteensä,1.8,1310.75,3\n")) == 3


def test_the_encoding_can_be_stated(tmp_path):
    content = "name,scale\nночь,0.7\n".encode("cp1251")
    with pytest.warns(UserWarning, match="state the encoding"):
        read(tmp_path, content)
    assert read(tmp_path, content, encoding="cp1251")[0].name == "ночь"


def test_an_ambiguous_mark_can_be_stated(tmp_path):
    text = "name;pd_3\na;1.250\n"
    with pytest.raises(opfpy.CaseError, match=r"line 2, column pd_3: '1.250' may be 1250 or 1.25"):
        read(tmp_path, text)
    assert [read(tmp_path, text, decimal=mark)[0].pd[0] for mark in ".,"] == [1.25, 1250]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no line names the columns"),
        ("3,14\n1,2\n", "no line names the columns"),
        ("scale\n", "no row below"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("a,1.5\nname,scale\nb,1\n", "line 1: there are numbers above the header"),
        (PLAIN.replace("qd_14", "pg_1"), "line 1, column 4: unknown column 'pg_1'"),
        (PLAIN.replace("qd_14", "qd_14 (kvar)"), "unknown column"),
        (PLAIN.replace("qd_14", "pd_15"), "no bus 15"),
        (PLAIN.replace("qd_14", "pd3"), "repeats column 3"),
        (PLAIN.replace("60.5", "60,5"), "line 2 has 5 cells.*decimal comma"),
        (PLAIN.replace("60.5", ""), "line 2, column pd_3: the cell is empty"),
        (PLAIN.replace("60.5", "nan"), "'nan' is not a number"),
        (PLAIN.replace("60.5", "1e999"), "not a number"),
        (PLAIN.replace("0.8", "-1"), "line 2: scale must be at least 0"),
        (GERMAN.replace("60,5", "60.5"), "'60.5' is not a number with the decimal mark ','"),
        (PLAIN + "Total,1.8,1310.75,3\n", "line 4: 'Total' looks like a row of sums"),
        (PLAIN + "Grand Total,1,2,3\nlate,1,2,3\n", "line 4: 'Grand Total' looks like a row of sums"),
        (PLAIN + "Jan total,1.8,1310.75,3\nlate,1,2,3\n", "line 4: 'Jan total' looks like"),
        (PLAIN + ",1.8,1310.75,3\n", "line 4: '' looks like a row of sums"),
        ("name,pd_3\nTotal,3\na,1\nb,2\n", "line 2: 'Total' looks like"),
        (PLAIN.replace("60.5", "80%"), "line 2, column pd_3: '80%' is a percentage"),
        (GERMAN.replace("-2", "2,5 %"), "column qd_14: '2,5 %' is a percentage"),
        ("pd_2\n10\n\n30\n", "line 3 is empty"),
        ("pd_2\n\n20\n30\n", "line 2 is empty"),
        ("pd_2;pd_3\n1;2\n;\n3;4\n", "line 3 is empty"),
        (PLAIN[:-3], "line 3 has 3 cells"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(opfpy.CaseError, match=rf"loads\.csv: .*{cause}"):
        read(tmp_path, content)
