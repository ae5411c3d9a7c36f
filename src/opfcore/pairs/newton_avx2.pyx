"""newton.pyx again, for processors with AVX2 and FMA."""

include "newton.pyx"
