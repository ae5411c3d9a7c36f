/* Four doubles as one value: a register under AVX2, two under SSE2 or NEON. */
#ifndef OPFCORE_VECTOR_H
#define OPFCORE_VECTOR_H

#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define EACH(i) _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++)

typedef double Vector __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t VectorBits __attribute__((vector_size(32)));

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (VectorBits){__VA_ARGS__})
#endif

INLINE Vector vector_of(double a, double b, double c, double d) { return (Vector){a, b, c, d}; }
INLINE Vector splat(double value) { return vector_of(value, value, value, value); }
INLINE double lane_of(Vector values, int lane) { return values[lane]; }
INLINE Vector load(const double *from) { return *(const Vector *)from; }
INLINE void store(double *to, Vector values) { *(Vector *)to = values; }

/* In each lane, a > b ? yes : no. */
INLINE Vector if_above(Vector a, Vector b, Vector yes, Vector no) {
    VectorBits above = (VectorBits)(a > b);
    return (Vector)((above & (VectorBits)yes) | (~above & (VectorBits)no));
}

INLINE int any_negative(Vector values) {
    VectorBits below = (VectorBits)(values < splat(0));
    below |= (VectorBits)SHUFFLE((Vector)below, (Vector)below, 2, 3, 0, 1);
    return (below[0] | below[1]) != 0;
}

/* To a few units in the last place, for angles of a grid: Taylor's series of a quarter, doubled twice. */
INLINE void sine_and_cosine(Vector angle, Vector *sine, Vector *cosine) {
    const double whole = 0x1.8p52; /* adding it rounds to a whole number */
    Vector turns = (angle * 0x1.45f306dc9c883p-3 + whole) - whole;
    Vector x = ((angle - turns * 0x1.921fb54p2) - turns * 0x1.10b4611a62633p-28) / 4, square = x * x;
    Vector odd = splat(1), even = splat(1);
    _Pragma("GCC unroll 8") for (int n = 16; n > 2; n -= 2) {
        odd = 1 - odd * square * (1.0 / (n * (n + 1)));
        even = 1 - even * square * (1.0 / (n * (n - 1)));
    }
    Vector s = x - x * odd * square * (1.0 / 6), versine = even * square / 2;
    for (int i = 0; i < 2; i++) {
        Vector doubled = 2 * s * (1 - versine);
        versine = 2 * s * s, s = doubled;
    }
    *sine = s, *cosine = 1 - versine;
}

INLINE Vector square_root(Vector values) {
    EACH(i) values[i] = __builtin_sqrt(values[i]);
    return values;
}

/* Four vectors; `to` may be `from`. */
INLINE void transpose(Vector *to, const Vector *from) {
    Vector even0 = SHUFFLE(from[0], from[1], 0, 4, 2, 6), odd0 = SHUFFLE(from[0], from[1], 1, 5, 3, 7);
    Vector even1 = SHUFFLE(from[2], from[3], 0, 4, 2, 6), odd1 = SHUFFLE(from[2], from[3], 1, 5, 3, 7);
    to[0] = SHUFFLE(even0, even1, 0, 1, 4, 5);
    to[1] = SHUFFLE(odd0, odd1, 0, 1, 4, 5);
    to[2] = SHUFFLE(even0, even1, 2, 3, 6, 7);
    to[3] = SHUFFLE(odd0, odd1, 2, 3, 6, 7);
}

#endif
