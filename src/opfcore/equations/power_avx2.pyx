"""power.pyx again, for processors with AVX2 and FMA."""

include "power.pyx"
