"""The picture of the grid: what it shows is read back from the axes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import opfpy
from opfpy.results.report.grid import layout
from opfpy.results.report.grid.layout import Frame

pytestmark = pytest.mark.filterwarnings("error")
FRAME = Frame(0, 0, 9, 7)


class Picture:
    def __init__(self, found):
        self.axes = Figure((12.8, 7.4)).add_subplot()
        found.plot("grid", ax=self.axes)
        self.texts = [text.get_text().replace("\n", " ") for text in self.axes.texts]
        self.places = np.vstack([dots.get_offsets() for dots in self.axes.collections])
        self.values = np.concatenate([dots.get_array() for dots in self.axes.collections])

    def points(self, label):
        (line,) = (line for line in self.axes.lines if line.get_label() == label)
        return line.get_xydata()[~np.isnan(line.get_xdata())]

    def place(self, value):
        """Of the bus that has this colour."""
        return self.places[np.abs(self.values - value).argmin()]

    def key(self):
        return [text for text in self.texts if text.startswith(("bus ", "branch ", "gen "))]


def test_buses_have_their_lmps_and_the_congested_branch_is_marked():
    result = opfpy.solve("ieee30")
    picture, lmp = Picture(result), result.bus.lam_p
    assert sorted(picture.values) == sorted(lmp) and "LMP, $/MWh" in picture.texts
    assert np.allclose(picture.points("at its rating"), [picture.place(lmp[0]), picture.place(lmp[1])])
    assert picture.key()[0] == "branch 1-2" and f"shadow price {result.branch.mu_sf[0]:.2f}" in str(
        picture.texts
    )
    loading = result.to_pandas()["branch"].loading
    assert len(picture.points("below 50%")) == 2 * (loading < 50).sum()
    assert np.array_equal(Picture(result).places, picture.places)


def test_an_infeasible_case_shows_its_violations_and_bottlenecks():
    result = opfpy.solve("ieee30", load_scale=1.2)
    picture = Picture(result)
    assert sorted(picture.values) == sorted(result.bus.vm)
    assert picture.key()[0] == result.diagnosis.violations[0].label
    assert "bottleneck" in picture.texts[picture.texts.index("branch 1-2") + 1]
    assert np.allclose(picture.points("violated limit")[0], picture.place(result.bus.vm[1]))


def test_a_screening_shows_the_overload_and_its_outage():
    result = opfpy.solve("ieee30")
    picture, vm = Picture(opfpy.screen(result, [("branch", 1, 3)])), result.bus.vm
    assert np.allclose(picture.points("overloaded")[:2], [picture.place(vm[0]), picture.place(vm[1])])
    assert np.allclose(picture.points("outage"), (picture.place(vm[0]) + picture.place(vm[2])) / 2)


def test_the_case_s_coordinates_are_kept_to_scale():
    net, points = opfpy.load("ieee14"), 1000 + 50.0 * np.column_stack(np.divmod(np.arange(14), 4))
    net.extra["bus_xy"] = points.copy()
    net.extra["bus_xy"][7] = np.nan  # hangs on bus 7 alone
    result = opfpy.solve(net)
    picture = Picture(result)
    drawn = np.array([picture.place(lmp) for lmp in result.bus.lam_p])
    others = [0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13]
    scale = (drawn[4, 0] - drawn[0, 0]) / 50
    assert scale > 0 and drawn[others] - drawn[0] == pytest.approx(scale * (points[others] - 1000), abs=0.01)
    assert 0.2 < pdist(picture.places).min() < 0.3


def test_a_large_grid_shows_the_neighbourhood_of_what_binds(monkeypatch):
    monkeypatch.setattr(layout, "WHOLE", 100)
    result = opfpy.solve("ieee300")
    picture = Picture(result)
    assert len(picture.places) <= 120 and f"{len(picture.places)} of 300 buses" in picture.texts[0]
    worst = next(limit.index for limit in result.binding if limit.element == "branch")
    ends = result.branch.from_bus[worst], result.branch.to_bus[worst]
    assert picture.key()[0].startswith("branch {}-{}".format(*ends))
    assert set(result.bus.lam_p[np.isin(result.bus.id, ends)]) <= set(picture.values)
    assert "around the busiest branches" in Picture(opfpy.solve("case300", model="dc")).texts[0]


def test_a_ring_is_laid_out_as_a_ring_and_islands_apart():
    ring = np.column_stack([np.arange(12), np.roll(np.arange(12), 1)])
    places, _ = layout.arrange(layout.adjacency(12, ring), None, Frame(0, 0, 7, 7), True)
    assert np.hypot(*(places - 3.5).T) == pytest.approx(3.25, rel=0.03)
    assert np.hypot(*(places - np.roll(places, 1, axis=0)).T) == pytest.approx(1.68, rel=0.03)
    places, frames = layout.arrange(layout.adjacency(15, np.vstack([ring, [12, 13]])), None, FRAME, True)
    for rows, (left, bottom, width, height) in zip((range(12), [12, 13], [14]), frames, strict=True):
        assert ((places[rows] > [left, bottom]) & (places[rows] < [left + width, bottom + height])).all()
    assert sum(frame.width * frame.height for frame in frames) == pytest.approx(63)


@pytest.mark.slow
def test_names_are_not_read_as_formulas(tmp_path):
    net = opfpy.load("ieee14")
    net.bus = net.bus.with_columns(name=np.array([r"$\oops{$ 北京"] * 14, dtype=object))
    result = opfpy.solve(net)
    assert any(r"$\oops{$" in text for text in Picture(result).key())
    result.report(tmp_path / "page.html")
