/* Factorises and solves the system that check.py wrote, as block_ldl.pyx would, with no Python.
 *
 * For each instruction set it writes the solution of one thread to a file of that name, and prints a line:
 * the name, the negative and the zero pivots, and of the runs on two threads how many the second took part
 * in and how many differed from that solution. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "block_numeric.h"

/* On a busy machine most runs are over before the second thread has a core. */
#define HELPED_RUNS 20
#define MOST_SECONDS 10

static void *allocate(size_t bytes) {
    char *memory = calloc(bytes + 32, 1);
    if (!memory) exit(2);
    return memory + (32 - (uintptr_t)memory % 32) % 32;
}

/* The next array of the file, which its length precedes. */
static void *next(FILE *file, size_t size, int *length) {
    if (fread(length, sizeof *length, 1, file) != 1) exit(2);
    void *values = allocate(size * *length);
    if (fread(values, size, *length, file) != (size_t)*length) exit(2);
    return values;
}

static void run(const char *name, const BlockKernels *kernels, BlockFactor *f, const double *matrix, const double *rhs) {
    size_t bytes = 4 * sizeof(double) * f->n;
    double *alone = allocate(bytes), *together = allocate(bytes);
    int negative, zero, helped = 0, differed = 0, *helpers_rows = f->position + f->n;
    f->threads = 1;
    kernels->factor(f, matrix, &negative, &zero);
    kernels->solve(f, rhs, alone);
    f->threads = 2;
    for (double end = clock_seconds() + MOST_SECONDS; helped < HELPED_RUNS && clock_seconds() < end;) {
        int negative_again, zero_again, touched = 0;
        memset(helpers_rows, 0, sizeof(int) * f->n);
        memset(together, 0, bytes);
        kernels->factor(f, matrix, &negative_again, &zero_again);
        kernels->solve(f, rhs, together);
        for (int k = 0; k < f->n; k++) touched |= helpers_rows[k];
        helped += touched != 0;
        differed += memcmp(alone, together, bytes) || negative_again != negative || zero_again != zero;
    }
    FILE *file = fopen(name, "wb");
    if (!file || fwrite(alone, bytes, 1, file) != 1 || fclose(file)) exit(2);
    printf("%s %d %d %d %d\n", name, negative, zero, helped, differed);
}

int main(void) {
    FILE *file = fopen("system", "rb");
    if (!file) return 2;
    BlockFactor f;
    int fill, spills, length;
    f.order = next(file, sizeof(int), &f.n);
    f.column_start = next(file, sizeof(int), &length);
    f.row = next(file, sizeof(int), &fill);
    f.source = next(file, sizeof(int), &length);
    f.update_start = next(file, sizeof(int), &length);
    f.updates = next(file, sizeof(int), &length);
    f.task_start = next(file, sizeof(int), &length);
    f.tasks = length - 1;
    f.solve_row = next(file, sizeof(int), &length);
    f.spill_start = next(file, sizeof(int), &length);
    f.spill_row = next(file, sizeof(int), &spills);
    const double *matrix = next(file, sizeof(double), &length), *rhs = next(file, sizeof(double), &length);
    f.below = allocate(16 * sizeof(double) * fill);
    f.pivots = allocate(32 * sizeof(double) * f.n);
    f.work = allocate(4 * sizeof(double) * (f.n + spills));
    f.position = allocate(2 * sizeof(int) * f.n);
    f.signs = allocate(sizeof(int) * f.n);
    run("portable", &block_kernels_portable, &f, matrix, rhs);
    if (avx2_kernels()) run("avx2", avx2_kernels(), &f, matrix, rhs);
    return 0;
}
