from opfcore.arrays import Floats

def values(fischer: bool, s: Floats, z: Floats, balance: Floats, mu: float, psi: Floats) -> None: ...
def slopes(
    fischer: bool, s: Floats, z: Floats, balance: Floats, mu: float, floor: float, by_s: Floats, by_z: Floats
) -> None: ...
def merit(
    fischer: bool,
    s: Floats,
    z: Floats,
    balance: Floats,
    mu: float,
    r: Floats,
    residual: Floats,
    weight: Floats,
) -> float: ...
