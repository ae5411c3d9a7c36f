"""Reading PSS/E files, against pypowsybl."""

import numpy as np
import pytest

import opfpy
from bench.docs import table
from bench.regions import median_time, ratio, region

_LARGEST_FOR_PEER = 3000  # buses


@region("psse.md", "reading")
def reading(figures):
    header = ["Case", "MB", "pypowsybl, s", "opfpy, s", "Speed-up"]
    rows = [
        [label, row["size"], row.get("peer"), row.get("opfpy"), ratio(row.get("peer"), row.get("opfpy"))]
        for label, row in figures.items()
    ]
    return table(header, rows)


def records(form, *columns):
    return [form.format(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def raw_text(net):
    """Version 35, with every field that PSS/E writes."""
    bus, gen, branch = net.bus, net.gen, net.branch
    name, owner, ratings = f"'{' ' * 40}'", "   1,1.0000", "{:9.2f}," + "     0.00," * 11
    loaded, shunted = (bus.pd != 0) | (bus.qd != 0), (bus.gs != 0) | (bus.bs != 0)
    is_line = (branch.tap == 0) & (branch.shift == 0)
    ends = branch.from_bus, branch.to_bus, np.arange(len(branch)) % 100
    status, tap = branch.status.astype(int), np.where(branch.tap == 0, 1, branch.tap)
    windings = *ends, status, branch.r, branch.x, tap, branch.shift, branch.rate_a
    sections = [
        [],
        records(
            "{0:6d},'BUS {0:8d}',{1:9.4f},{2},   1,   1,   "
            "1,{3:7.5f},{4:9.4f},1.10000,0.90000,1.10000,0.90000",
            bus.id, bus.base_kv, bus.type, bus.vm, bus.va,
        ),
        records(
            "{:6d},'1 ',   1,   1,   1,{:10.3f},{:10.3f}," + "     0.000," * 4
            + "   1,    1,  0,     0.000,     0.000,   0,'     '",
            bus.id[loaded], bus.pd[loaded], bus.qd[loaded],
        ),
        records("{:6d},'1 ',   1,{:10.3f},{:10.3f}", bus.id[shunted], bus.gs[shunted], bus.bs[shunted]),
        records(
            "{:6d},'{:<2d}',{:10.3f},{:10.3f},{:10.3f},{:10.3f},1.00000,     0,   0,   100.000,"
            + " 0.00000E+0," * 4 + "1.00000,{:.0f},  100.0,{:10.3f},{:10.3f}, 0," + owner,
            gen.bus, np.arange(len(gen)) % 100, gen.pg, gen.qg, gen.qmax, gen.qmin, gen.status, gen.pmax,
            gen.pmin,
        ),
        records(
            "{:6d},{:6d},'{:<2d}',{:12.5E},{:12.5E},{:9.5f}," + f"{name},{ratings}" + "  0.00000," * 4
            + "{},1,   0.00," + owner,
            *(column[is_line] for column in (*ends, branch.r, branch.x, branch.b, branch.rate_a, status)),
        ),
        [],
        records(
            "{:6d},{:6d},     0,'{:<2d}', 1, 1, 1, 0.00000E+00, 0.00000E+00,2," + name + ",{}," + owner
            + "\n{:12.5E},{:12.5E},   100.00\n{:7.5f},   0.000,{:8.3f}," + ratings
            + " 1,      0,   0, 1.10000, 0.90000, 1.10000, 0.90000,  33, 0, 0.00000, 0.00000,  0.000"
            + "\n1.00000,   0.000",
            *(column[~is_line] for column in windings),
        ),
    ]  # fmt: skip
    lines = [line for section in sections for line in (*section, "0 / END")]
    return "\n".join([f"0, {net.base_mva}, 35, 0, 0, 60.00", "", "", *lines, "Q", ""])


@pytest.mark.cases("2869_pegase", "13659_pegase", "78484_epigrids")
@pytest.mark.parametrize("reader", ["peer", "opfpy"])
def test_read(benchmark, case, net, reader, tmp_path):
    if reader == "peer" and len(net.bus) > _LARGEST_FOR_PEER:
        pytest.skip("pypowsybl takes minutes")
    path = tmp_path / "grid.raw"
    path.write_text(raw_text(net))
    if reader == "peer":
        load = pytest.importorskip("pypowsybl").network.load
        assert load(path).get_loads().p0.sum() == pytest.approx(net.bus.pd.sum(), rel=1e-5)
    else:
        load = opfpy.load
        assert load(path).bus.pd == pytest.approx(net.bus.pd, abs=1e-3)
    reading.figures[case.label]["size"] = path.stat().st_size / 1e6
    reading.figures[case.label][reader] = median_time(benchmark, lambda: load(path), rounds=3, warm_up=False)
