"""NCP functions: ψ(s, z) = 0 exactly where s >= 0, z >= 0 and s z = μ. Both have the form ψ = s + z - R:

    Chen–Harker–Kanzow     R² = (s - z)² + 4μ     (s + z)² - R² = 4 (s z - μ)     2 min(s, z) at μ = 0
    Fischer–Burmeister     R² = s² + z² + 2μ      (s + z)² - R² = 2 (s z - μ)

Near a solution one of s and z dwarfs the other, and ψ and one of its slopes are differences of nearly
equal numbers. Each is therefore computed as the difference of the squares over the sum.

Pair k is taken at (s balance[k], z / balance[k]), which brings the two to one size and keeps their product.
"""

from libc.math cimport sqrt


cdef inline double _psi(bint fischer, double s, double z, double mu) noexcept nogil:
    cdef double root = sqrt(s * s + z * z + 2 * mu if fischer else (s - z) * (s - z) + 4 * mu)
    if s + z > 0:
        return (2 if fischer else 4) * (s * z - mu) / (s + z + root)
    return s + z - root


cdef inline double _slope(double t, double rest) noexcept nogil:
    """1 - t / √(t² + rest)"""
    cdef double root = sqrt(t * t + rest)
    return rest / (root * (root + t)) if t > 0 else 1 - t / root


def values(
    bint fischer, const double[::1] s, const double[::1] z, const double[::1] balance, double mu,
    double[::1] psi,
):
    cdef Py_ssize_t k
    with nogil:
        for k in range(s.shape[0]):
            psi[k] = _psi(fischer, s[k] * balance[k], z[k] / balance[k], mu)


def slopes(
    bint fischer, const double[::1] s, const double[::1] z, const double[::1] balance, double mu,
    double floor, double[::1] by_s, double[::1] by_z,
):
    """∂ψ/∂s and ∂ψ/∂z, each at least `floor` before balancing. At a kink, their limit along s = z."""
    cdef Py_ssize_t k
    cdef double u, v, a, b
    with nogil:
        for k in range(s.shape[0]):
            u, v = s[k] * balance[k], z[k] / balance[k]
            if fischer:
                if u * u + v * v + mu == 0:
                    u = v = 1
                a, b = _slope(u, v * v + 2 * mu), _slope(v, u * u + 2 * mu)
            elif (u - v) * (u - v) + mu == 0:
                a = b = 1
            else:
                a, b = _slope(u - v, 4 * mu), _slope(v - u, 4 * mu)
            by_s[k], by_z[k] = max(a, floor) * balance[k], max(b, floor) / balance[k]


def merit(
    bint fischer, const double[::1] s, const double[::1] z, const double[::1] balance, double mu,
    const double[::1] r, const double[::1] residual, const double[::1] weight,
):
    """Half the sum of the squares of every ψ, balanced slack residual r, and weighted other residual."""
    cdef Py_ssize_t k
    cdef double total = 0, psi, scaled
    with nogil:
        for k in range(s.shape[0]):
            psi, scaled = _psi(fischer, s[k] * balance[k], z[k] / balance[k], mu), r[k] * balance[k]
            total += psi * psi + scaled * scaled
        for k in range(residual.shape[0]):
            scaled = residual[k] * weight[k]
            total += scaled * scaled
    return total / 2
