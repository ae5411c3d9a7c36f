/* Makes `cdef inline` binding. The kernels are small functions on small arrays, and are only fast once the
 * compiler has dissolved both into registers. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))
