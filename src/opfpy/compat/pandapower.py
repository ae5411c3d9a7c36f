"""pandapower's `runopp`."""

from __future__ import annotations

import warnings
from typing import Any

from opfpy.api import solve
from opfpy.compat.options import complete, opf_options
from opfpy.errors import CaseError
from opfpy.options import checks
from opfpy.sources.pandapower.nets import converted, is_pandapower_net

_STARTS = {"flat": "auto", "pf": "power-flow", "results": "case"}
_LINEAR_ALGEBRA = ("use_umfpack", "permc_spec", "lightsim2grid")  # no answer depends on them


def runopp(
    net: Any,
    verbose: bool = False,
    calculate_voltage_angles: bool = True,
    check_connectivity: bool = True,
    suppress_warnings: bool = True,
    switch_rx_ratio: float = 2,
    delta: float = 1e-10,
    init: str = "flat",
    numba: bool = True,
    trafo3w_losses: str = "hv",
    consider_line_temperature: bool = False,
    **kwargs: Any,
) -> None:
    """Solve a pandapower net's OPF and fill its `res_` tables, as `pandapower.runopp` does.

    `kwargs` are PYPOWER's options. Raises pandapower's `OPFNotConverged`, with the reason, if no optimum is
    found, and `CaseError` for what opfpy cannot honour.
    """
    if not is_pandapower_net(net):
        raise CaseError(f"runopp takes a pandapower net, not a {type(net).__name__}")
    from pandapower import OPFNotConverged

    if kwargs.pop("voltage_depend_loads", False) and net.load.filter(regex="^const_").to_numpy(float).any():
        raise CaseError("voltage_depend_loads is not supported: an OPF takes each load as constant power")
    given = {name: value for name, value in kwargs.items() if name not in _LINEAR_ALGEBRA}
    options = opf_options(complete({"OPF_FLOW_LIM": 2, "VERBOSE": verbose} | given))
    start = _STARTS[checks.choice("init", init, _STARTS)]
    with (
        warnings.catch_warnings(action="ignore" if suppress_warnings else None),
        converted(
            net,
            calculate_voltage_angles=calculate_voltage_angles,
            check_connectivity=check_connectivity,
            switch_rx_ratio=switch_rx_ratio,
            delta=checks.number("delta", delta, least=0),
            init=init,
            numba=numba,
            trafo3w_losses=trafo3w_losses,
            consider_line_temperature=consider_line_temperature,
        ) as conversion,
    ):
        result = solve(conversion.network, start=start, **options)
        if verbose:
            print(result.summary())
        if not result.success:
            raise OPFNotConverged(
                f"Optimal Power Flow did not converge! {result.diagnosis or result.message}"
            )
        conversion.write_results(result.network, result.objective, result.seconds)
