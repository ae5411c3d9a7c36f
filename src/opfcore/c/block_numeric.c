/* Left-looking supernodal LDL' on 4x4 blocks, pivoting only inside the diagonal blocks.
 *
 * With S the Schur complement, column j keeps M_j and E_j (see factor_pivot) and W_ij = S_ij M_j, so that
 *     S_ik = A_ik - sum over j < k of W_ij E_j W_kj'.
 * Each column is summed by one thread in a fixed order, so the thread count changes no bit. */
#include "block_numeric.h"

#include <stddef.h>

#include "block4.h"
#include "parallel.h"

#define UNFINISHED (-1)
#define LOOK_AHEAD 12 /* the matrix is read out of order, so ask for its blocks early */

typedef struct {
    const BlockFactor *factor;
    const void *input;
    void *output;
} Job;

INLINE void prefetch_block(const Block *block) {
    __builtin_prefetch(block);
    __builtin_prefetch(&block->column[2]);
}

INLINE void load_column(const BlockFactor *f, const Block *matrix, int k, int *position) {
    Block *below = (Block *)f->below;
    int last = f->column_start[f->n] - 1;
    if (k + 4 < f->n) prefetch_block(matrix + f->order[k + 4]);
    for (int p = f->column_start[k]; p < f->column_start[k + 1]; p++) {
        int source = f->source[p];
        prefetch_block(matrix + (f->source[p + LOOK_AHEAD < last ? p + LOOK_AHEAD : last] >> 1));
        position[f->row[p]] = p;
        const Block *block = source ? matrix + (source >> 1) : &ZERO;
        if (source & 1)
            transpose(below[p].column, block->column);
        else
            copy(below + p, block);
    }
}

/* Subtract columns first .. first + width - 1, which share their last `tail` rows, from the column at hand. */
INLINE void apply_panel(const BlockFactor *f, int first, int width, int tail, const int *position, Block *diagonal) {
    Block *below = (Block *)f->below, scaled[PANEL_WIDTH], sum, other;
    const Block *pivots = (const Block *)f->pivots, *panel[PANEL_WIDTH];
    const int *row = f->row + f->column_start[first + 1] - tail;
    copy(&sum, diagonal);
    for (int j = 0; j < width; j++) {
        panel[j] = below + f->column_start[first + j + 1] - tail;
        multiply(&scaled[j], &pivots[2 * (size_t)(first + j) + 1], panel[j], 1);
        /* From memory a broadcast is a load; from a register it would compete with the arithmetic. */
        __asm__("" : "+m"(scaled[j]));
        subtract_product(&sum, panel[j], &scaled[j]);
    }
    copy(diagonal, &sum);
    int i = 1;
    for (; i + 1 < tail; i += 2) { /* two rows at a time share the broadcasts */
        Block *upper = below + position[row[i]], *lower = below + position[row[i + 1]];
        copy(&sum, upper);
        copy(&other, lower);
        for (int j = 0; j < width; j++) EACH(k) {
            Vector a = panel[j][i].column[k], b = panel[j][i + 1].column[k];
            EACH(c) {
                double weight = ENTRY(&scaled[j], k, c);
                sum.column[c] -= a * weight;
                other.column[c] -= b * weight;
            }
        }
        copy(upper, &sum);
        copy(lower, &other);
    }
    if (i < tail) {
        Block *target = below + position[row[i]];
        copy(&sum, target);
        for (int j = 0; j < width; j++) subtract_product(&sum, &panel[j][i], &scaled[j]);
        copy(target, &sum);
    }
}

/* Returns whether the machine is crowded. */
static int factor_column(const BlockFactor *f, const Block *matrix, int k, int *position) {
    Block *below = (Block *)f->below, *pivot = (Block *)f->pivots + 2 * (size_t)k, diagonal;
    int crowded = 0;
    load_column(f, matrix, k, position);
    copy(&diagonal, matrix + f->order[k]);
    for (int u = f->update_start[k]; u < f->update_start[k + 1]; u++) {
        const int *update = f->updates + 3 * (size_t)u;
        while (__atomic_load_n(&f->signs[update[0] + update[1] - 1], __ATOMIC_ACQUIRE) == UNFINISHED)
            crowded |= give_way();
        if (update[1] == 1)
            apply_panel(f, update[0], 1, update[2], position, &diagonal);
        else
            apply_panel(f, update[0], update[1], update[2], position, &diagonal);
    }
    int signs = factor_pivot(&diagonal, pivot, pivot + 1);
    for (int p = f->column_start[k]; p < f->column_start[k + 1]; p++) multiply(below + p, below + p, pivot, 0);
    __atomic_store_n(&f->signs[k], signs, __ATOMIC_RELEASE);
    return crowded;
}

/* The subtrees first; then each column of the trunk is a task, waiting for those that it needs. */
static int factor_task(void *context, int task, int thread) {
    const Job *job = context;
    const BlockFactor *f = job->factor;
    int subtree = task < f->tasks;
    int first = subtree ? f->task_start[task] : f->task_start[f->tasks] + task - f->tasks;
    int end = subtree ? f->task_start[task + 1] : first + 1;
    int crowded = 0;
    for (int k = first; k < end; k++) crowded |= factor_column(f, job->input, k, f->position + (size_t)thread * f->n);
    return crowded;
}

static void factor(BlockFactor *f, const double *matrix, int *negative, int *zero) {
    Job job = {f, matrix, 0};
    for (int k = 0; k < f->n; k++) f->signs[k] = UNFINISHED;
    run_tasks(factor_task, &job, f->tasks + f->n - f->task_start[f->tasks], f->threads);
    int negatives = 0, zeros = 0;
    for (int k = 0; k < f->n; k++) {
        negatives += f->signs[k] & 7;
        zeros += f->signs[k] >> 3;
    }
    *negative = negatives;
    *zero = zeros;
}

static void load_rhs(const Job *job, int first, int end) {
    for (int k = first; k < end; k++)
        ((Vector *)job->factor->work)[k] = ((const Vector *)job->input)[job->factor->order[k]];
}

static void forward(const BlockFactor *f, int first, int end) {
    const Block *below = (const Block *)f->below, *pivots = (const Block *)f->pivots;
    const int *start = f->column_start, *row = f->solve_row;
    Vector *x = (Vector *)f->work;
    for (int k = first; k < end; k++) {
        Block terms;
        EACH(j) terms.column[j] = pivots[2 * (size_t)k].column[j] * x[k];
        Vector t = x[k] = times(&pivots[2 * (size_t)k + 1], column_sums(&terms));
        for (int p = start[k], stop = start[k + 1]; p < stop; p++) x[row[p]] -= times(below + p, t);
    }
}

static void backward(const Job *job, int first, int end) {
    const BlockFactor *f = job->factor;
    const Block *below = (const Block *)f->below, *pivots = (const Block *)f->pivots;
    const int *start = f->column_start, *row = f->solve_row, *order = f->order;
    Vector *x = (Vector *)f->work, *solution = job->output;
    for (int k = end - 1; k >= first; k--) {
        Block terms;
        copy(&terms, &ZERO);
        for (int p = start[k + 1] - 1, stop = start[k]; p >= stop; p--)
            EACH(j) terms.column[j] += below[p].column[j] * x[row[p]];
        Vector t = x[k] - times(&pivots[2 * (size_t)k + 1], column_sums(&terms));
        solution[order[k]] = x[k] = times(&pivots[2 * (size_t)k], t);
    }
}

static int forward_task(void *context, int task, int thread) {
    const Job *job = context;
    const BlockFactor *f = job->factor;
    (void)thread;
    for (int s = f->spill_start[task]; s < f->spill_start[task + 1]; s++) ((Vector *)f->work)[f->n + s] = ZERO.column[0];
    load_rhs(job, f->task_start[task], f->task_start[task + 1]);
    forward(f, f->task_start[task], f->task_start[task + 1]);
    return 0;
}

static int backward_task(void *context, int task, int thread) {
    const Job *job = context;
    (void)thread;
    backward(job, job->factor->task_start[task], job->factor->task_start[task + 1]);
    return 0;
}

static void solve(BlockFactor *f, const double *rhs, double *solution) {
    Job job = {f, rhs, solution};
    Vector *x = (Vector *)f->work;
    int trunk = f->task_start[f->tasks], spills = f->spill_start[f->tasks];
    run_tasks(forward_task, &job, f->tasks, f->threads);
    load_rhs(&job, trunk, f->n);
    for (int s = 0; s < spills; s++) x[f->spill_row[s]] += x[f->n + s];
    forward(f, trunk, f->n);
    backward(&job, trunk, f->n);
    for (int s = 0; s < spills; s++) x[f->n + s] = x[f->spill_row[s]];
    run_tasks(backward_task, &job, f->tasks, f->threads);
}

const BlockKernels KERNELS = {factor, solve};
