/* Dense 4x4 blocks, a column to a vector register, and their pivoted factorisation. */
#ifndef OPFCORE_BLOCK4_H
#define OPFCORE_BLOCK4_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "vector.h"

typedef struct {
    Vector column[4];
} Block;

#define ENTRY(block, i, j) (((const double *)(block))[4 * (j) + (i)])

static const Block ZERO, IDENTITY = {{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}}};

/* A plain assignment is compiled to half-width moves, which stall the full-width loads that follow. */
INLINE void copy(Block *to, const Block *from) { EACH(j) to->column[j] = from->column[j]; }

INLINE Vector times(const Block *a, Vector x) {
    return (a->column[0] * x[0] + a->column[1] * x[1]) + (a->column[2] * x[2] + a->column[3] * x[3]);
}

/* Lane j of the result is the sum of column j. */
INLINE Vector column_sums(const Block *a) {
    const Vector *c = a->column;
    Vector left = SHUFFLE(c[0], c[1], 0, 4, 2, 6) + SHUFFLE(c[0], c[1], 1, 5, 3, 7);
    Vector right = SHUFFLE(c[2], c[3], 0, 4, 2, 6) + SHUFFLE(c[2], c[3], 1, 5, 3, 7);
    return SHUFFLE(left, right, 0, 1, 6, 7) + SHUFFLE(left, right, 2, 3, 4, 5);
}

/* c -= a b */
INLINE void subtract_product(Block *c, const Block *a, const Block *b) {
    EACH(k) EACH(j) c->column[j] -= a->column[k] * ENTRY(b, k, j);
}

/* c = a b, or a b'; c may be a. */
INLINE void multiply(Block *c, const Block *a, const Block *b, int transposed) {
    Block sum;
    EACH(j) sum.column[j] = a->column[0] * (transposed ? ENTRY(b, j, 0) : ENTRY(b, 0, j));
    EACH(k) if (k) EACH(j) sum.column[j] += a->column[k] * (transposed ? ENTRY(b, j, k) : ENTRY(b, k, j));
    copy(c, &sum);
}

/* |a_ij| as an ordered integer whose last four bits are (i, j), so that a search needs no branch. */
INLINE uint64_t ranked(const Block *a, int i, int j) {
    uint64_t bits;
    memcpy(&bits, &ENTRY(a, i, j), sizeof bits);
    return (bits & 0x7ffffffffffffff0) | (uint64_t)(4 * i + j);
}

INLINE uint64_t larger(uint64_t a, uint64_t b) { return a > b ? a : b; }

#define BUNCH_PARLETT 0.6403882032022076 /* (1 + sqrt 17) / 8 bounds the growth of entries */
#define ZERO_PIVOT 1e-60
#define ZERO_PIVOT_INVERSE 1e10

/* Bunch-Parlett: find m such that m' a m holds only 1x1 and 2x2 pivots, and set e to its inverse.
 * Inverting a itself would lose the small pivots, and with them the inertia. Rows are never swapped:
 * a finished one is zeroed. Destroys a. Returns negative pivots + 8 * zero pivots. */
INLINE int factor_pivot(Block *a, Block *m, Block *e) {
    Vector open = {1, 1, 1, 1};
    int signs = 0;
    copy(m, &IDENTITY);
    copy(e, &ZERO);
    for (int left = 4; left > 0;) {
        uint64_t on = larger(larger(ranked(a, 0, 0), ranked(a, 1, 1)), larger(ranked(a, 2, 2), ranked(a, 3, 3)));
        uint64_t off = larger(larger(larger(ranked(a, 1, 0), ranked(a, 2, 0)), larger(ranked(a, 3, 0), ranked(a, 2, 1))),
                              larger(ranked(a, 3, 1), ranked(a, 3, 2)));
        int p = on & 3, r = off & 3, s = (off >> 2) & 3;
        double d = ENTRY(a, p, p), b = ENTRY(a, s, r);
        if (fabs(d) < BUNCH_PARLETT * fabs(b) && fabs(b) > ZERO_PIVOT) {
            double inverse = 1 / (ENTRY(a, r, r) * ENTRY(a, s, s) - b * b);
            double err = ENTRY(a, s, s) * inverse, ess = ENTRY(a, r, r) * inverse, ers = -b * inverse;
            open -= IDENTITY.column[r] + IDENTITY.column[s];
            Vector ar = a->column[r] * open, as = a->column[s] * open, mr = m->column[r], ms = m->column[s];
            Vector lr = ar * err + as * ers, ls = ar * ers + as * ess;
            e->column[r] = IDENTITY.column[r] * err + IDENTITY.column[s] * ers;
            e->column[s] = IDENTITY.column[r] * ers + IDENTITY.column[s] * ess;
            EACH(j) m->column[j] -= mr * lr[j] + ms * ls[j];
            signs += 1;
            if (!(left -= 2)) break;
            EACH(j) a->column[j] = a->column[j] * open - ar * lr[j] - as * ls[j];
            a->column[r] = a->column[s] = ZERO.column[0];
        } else {
            double inverse = 1 / d;
            if (__builtin_expect(!(fabs(d) > ZERO_PIVOT), 0)) {
                for (p = 0; p < 3 && open[p] == 0;) p++;
                inverse = ZERO_PIVOT_INVERSE;
                signs += 8;
            }
            e->column[p] = IDENTITY.column[p] * inverse;
            signs += inverse < 0;
            if (!--left) break;
            open -= IDENTITY.column[p];
            Vector ap = a->column[p] * open, mp = m->column[p] * inverse, l = ap * inverse;
            EACH(j) m->column[j] -= mp * ap[j];
            EACH(j) a->column[j] = a->column[j] * open - l * ap[j];
            a->column[p] = ZERO.column[0];
        }
    }
    return signs;
}

#endif
