import csv
import re
import sys
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest

import opfpy
from opfpy.results.report import facts

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error")

MARKUP = '<script>alert("x")</script> & <img src=x>'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def page_of(tmp_path):
    def page(result):
        result.report(tmp_path / "out.html")
        return Page((tmp_path / "out.html").read_text("utf-8"))

    return page


@pytest.fixture
def pyplot():
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def named(names):
    net = opfpy.load("ieee14")
    net.bus = net.bus.with_columns(name=np.array(names, dtype=object))
    return net


def test_every_result_has_every_view(any_result, page_of, tmp_path):
    result, page = any_result, page_of(any_result)
    assert result.status in repr(result) and len(repr(result)) < 90
    assert result.status in result.summary() and result.summary().isascii()
    assert not re.search(r"\bnan\b", result.summary() + page.text)
    assert result.status in Page(result._repr_html_()).text
    assert result.status.replace("_", " ") in page.text
    assert all(address.startswith("data:") for address in page.addresses)
    result.to_csv(tmp_path)
    for name, frame in result.to_pandas().items():
        assert len((tmp_path / f"{name}.csv").read_text().splitlines()) == 1 + len(frame)


def test_page_has_the_figures_or_the_diagnosis(result_of, page_of):
    page = page_of(result_of("optimal"))
    assert "97,213.6 $/h" in page.text and "Binding limits" in page.text and page.tags.count("img") == 5
    result = result_of("infeasible")
    text, worst = page_of(result).text, result.diagnosis.violations[0]
    assert result.diagnosis.summary in text and f"{worst.element} {worst.index}" in text
    assert "Prices" not in text and "Binding" not in text


def test_names_are_escaped(page_of):
    net = named([f"{MARKUP}\x1b[2J\n"] * 14)
    net.name = MARKUP
    result = opfpy.solve(net)
    for page in page_of(result), Page(result._repr_html_()):
        assert page.text.count(MARKUP) > 2 and "script" not in page.tags and "x" not in page.addresses
    assert "\x1b" not in result.summary()


def test_page_without_matplotlib(result_of, page_of, monkeypatch):
    for module in "matplotlib.figure", "matplotlib.pyplot":
        monkeypatch.setitem(sys.modules, module, None)
    page = page_of(result_of("optimal"))
    assert "table" in page.tags and "img" not in page.tags and "opfpy[plots]" in page.text
    with pytest.raises(ImportError, match=r"opfpy\[plots\]"):
        result_of("optimal").plot()


def test_plots_show_the_solution(result_of, pyplot):
    result = result_of("optimal")
    assert len(result.plot().axes) == 5
    _, axes = pyplot.subplots()
    assert result.plot("voltages", ax=axes) is axes.figure
    assert np.array_equal(np.nansum([line.get_ydata() for line in axes.lines], axis=0), result.bus.vm)
    assert np.array_equal(result.plot("prices").axes[0].lines[-1].get_ydata(), result.bus.lam_p)
    with pytest.raises(ValueError, match="no prices"):
        result_of("power flow").plot("prices")
    with pytest.raises(opfpy.CaseError, match="Did you mean 'voltages'"):
        result.plot("voltage")


@pytest.mark.parametrize("kind", ["S", "I", "P"])
def test_loading_is_of_the_flow_that_was_limited(kind):
    frames = opfpy.solve("ieee30", flow_limit=kind).to_pandas()
    assert frames["branch"].loading.max() == pytest.approx(100, abs=1e-3)


def test_frames_go_by_bus_number_and_share_nothing(result_of):
    result = result_of("optimal")
    frames = result.to_pandas()
    assert frames["bus"].lam_p[69] == frames["bus"].lam_energy[1] == result.bus.lam_p[68]
    assert len(frames["binding"]) == len(result.binding)
    assert not np.shares_memory(frames["gen"].pg.to_numpy(), result.gen.pg)


def test_names_stay_text_in_csv(tmp_path):
    converted = ["=1+1", "@A1", "-x", "007", "1e5", "3/4", "MAR1", "Sept 2", "true", "'quoted"]
    kept = ["Süd", 'a,"b"\nc', "Marl 2", ""]
    result = opfpy.solve(named(converted + kept))

    def column(name, **options):
        result.to_csv(tmp_path, **options)
        with open(tmp_path / "bus.csv", newline="", encoding="utf-8-sig") as file:
            return [row[name] for row in csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC)]

    assert column("name") == [f"'{name}" for name in converted] + kept
    assert (tmp_path / "bus.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert column("name", spreadsheet=False) == converted + kept
    assert column("va") == result.bus.va.tolist()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (97213.607, "97,213.6"),
        (2485898.76, "2,485,898.8"),
        (0.54321, "0.54321"),
        (-1e-9, "0.00000"),
        (1e20, "1e+20"),
    ],
)
def test_numbers(value, text):
    assert facts.number(value) == text
