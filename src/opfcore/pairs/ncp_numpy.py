"""NCP functions in NumPy. opfcore/ncp.pyx has the derivation."""

import numpy as np

from opfcore.arrays import Floats


def values(fischer: bool, s: Floats, z: Floats, balance: Floats, mu: float, psi: Floats) -> None:
    s, z = s * balance, z / balance
    root = np.sqrt(s * s + z * z + 2 * mu if fischer else (s - z) ** 2 + 4 * mu)
    np.subtract(s + z, root, out=psi)
    np.divide((2 if fischer else 4) * (s * z - mu), s + z + root, out=psi, where=s + z > 0)


def slopes(
    fischer: bool, s: Floats, z: Floats, balance: Floats, mu: float, floor: float, by_s: Floats, by_z: Floats
) -> None:
    s, z = s * balance, z / balance
    if fischer:
        kink = s * s + z * z + mu == 0
        s, z = s + kink, z + kink
        a, b = _slope(s, z * z + 2 * mu), _slope(z, s * s + 2 * mu)
    else:
        rest = 4 * mu + ((s - z) ** 2 + mu == 0)
        a, b = _slope(s - z, rest), _slope(z - s, rest)
    by_s[:], by_z[:] = np.maximum(a, floor) * balance, np.maximum(b, floor) / balance


def _slope(t: Floats, rest: Floats) -> Floats:
    """1 - t / √(t² + rest)"""
    root = np.sqrt(t * t + rest)
    return np.divide(rest, root * (root + t), out=1 - t / root, where=t > 0)


def merit(
    fischer: bool,
    s: Floats,
    z: Floats,
    balance: Floats,
    mu: float,
    r: Floats,
    residual: Floats,
    weight: Floats,
) -> float:
    psi = np.empty(len(s))
    values(fischer, s, z, balance, mu, psi)
    return sum(float(part @ part) for part in (psi, r * balance, residual * weight)) / 2
