# How sources answer an imbalance, and share the output of their bus.

cdef double UNLIMITED = 1e4  # sharing by a wider range would lose the output in rounding

cdef struct Source:
    double p, q, pmin, pmax, qmin, qmax, lower_level, lower_slope, upper_level, upper_slope, participation


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    return lower if value < lower else upper if value > upper else value


cdef inline double response(const Source *source, double level) noexcept nogil:
    """A generator stops at its limits; one that is beyond a limit goes no farther."""
    return clip(
        source.participation * level, min(source.pmin - source.p, 0.0), max(source.pmax - source.p, 0.0)
    )


cdef void share(double total, int count, double *lower, double *upper) noexcept nogil:
    """Leave in `lower` the outputs at one share of each range, as `powerflow.schedule.share` does."""
    cdef double reach = fabs(total), least = 0, span = 0
    cdef int k
    for k in range(count):
        reach += fabs(lower[k]) if fabs(lower[k]) < UNLIMITED else 0
        reach += fabs(upper[k]) if fabs(upper[k]) < UNLIMITED else 0
    for k in range(count):
        lower[k] = max(lower[k], -reach)
        upper[k] = max(min(upper[k], reach) - lower[k], 0.0)
        least += lower[k]
        span += upper[k]
    for k in range(count):
        lower[k] += (total - least) * (upper[k] / span if span else 1.0 / count)
