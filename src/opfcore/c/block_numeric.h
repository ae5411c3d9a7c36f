/* Numeric LDL' of a symmetric matrix of 4x4 blocks. symbolic.pyx makes and describes the index arrays. */
#ifndef OPFCORE_BLOCK_NUMERIC_H
#define OPFCORE_BLOCK_NUMERIC_H

#include "platform.h"

#define PANEL_WIDTH 16 /* most columns in a supernode */

typedef struct {
    int n, tasks, threads;
    const int *order, *column_start, *row, *source, *update_start, *updates;
    const int *task_start, *solve_row, *spill_start, *spill_row;
    double *below;  /* a block for each entry of row: W = (Schur complement) M */
    double *pivots; /* two blocks a column: M and E, where E is the inverse of M' (pivot block) M */
    double *work;   /* four numbers for each column and each spill row */
    int *position;  /* n for each thread: where a row sits in the column at hand */
    int *signs;     /* n: each pivot block's count of negative pivots, plus 8 times that of zero ones */
} BlockFactor;

typedef struct {
    /* The matrix: n full diagonal blocks, then a block an edge; each by columns and 32-byte aligned. */
    void (*factor)(BlockFactor *factor, const double *matrix, int *negative, int *zero);
    void (*solve)(BlockFactor *factor, const double *rhs, double *solution);
} BlockKernels;

extern const BlockKernels block_kernels_portable, block_kernels_avx2;

/* The AVX2 build, or null where this processor or this compiler lacks it. */
static inline const BlockKernels *avx2_kernels(void) {
#ifdef HAVE_AVX2
    if (runs_avx2()) return &block_kernels_avx2;
#endif
    return 0;
}

#endif
