/* The power flows of eight outages side by side, each in one lane of every vector.
 *
 * Voltages and balances are in double precision. The Jacobian and its factor are in single: they only steer
 * the steps, and are what fills the caches. No lane ever reads another, so an outage's answer does not depend
 * on its company. screening/tables.py makes and describes the arrays that all lanes share. */
#ifndef OPFCORE_LANES_H
#define OPFCORE_LANES_H

#define LANES 8

typedef struct {
    int buses, branches, islands, flow_kind;
    const int *from_bus, *to_bus, *island, *station;
    const double *admittance, *load, *own, *start, *start_across, *loss_factors;
    const int *neighbour_start, *neighbour, *neighbour_end;
    const double *neighbour_admittance;
    const int *column_start, *row, *update_start, *updates, *branch_start, *branch_entry;

    /* A bit for each lane. A bus is touched where it has lost a branch or its shunt. */
    unsigned char *branch_out, *shunt_out, *touched;
    unsigned char *held; /* buses x 2: the angle and the magnitude that Newton's method leaves alone */
    double *voltage;     /* buses x 2 x LANES: real and imaginary part */
    /* Stations, the buses that have sources, x 2 x LANES: the P and Q that those would have to give, and what
     * they are scheduled to give. */
    double *needed, *supply;
    float *work;    /* buses x 2 x LANES: the mismatches, or any other right side */
    float *weighed; /* islands x LANES: the sum of the mismatches times the loss factors */
    /* 2 x 2 x LANES for each bus, and for each entry of `row`. */
    float *pivots, *lower, *upper;
    int *entry_of;  /* of each bus: where its row sits in the column at hand */
    double *values; /* quantities x LANES */
} Lanes;

enum { APPARENT_POWER, CURRENT, ACTIVE_POWER };

typedef struct {
    /* Put the voltages of the lanes whose bit is set at the operating point. */
    void (*restart)(Lanes *lanes, int chosen);
    /* Fill `needed`, `work` and `weighed`. Returns each lane's sum of squared mismatches, and its largest. */
    void (*balance)(Lanes *lanes, double *squares, double *largest);
    /* The Jacobian by angle and log magnitude, with a unit column for each held variable. Spoils `work`. */
    void (*factor)(Lanes *lanes);
    void (*solve)(const Lanes *lanes, float *vector);
    void (*solve_transposed)(const Lanes *lanes, float *vector);
    /* Move each lane by its length times the step. The opposite length undoes it. */
    void (*advance)(Lanes *lanes, const float *step, const double *length);
    /* The first four kinds of `values`: magnitudes, flows at both ends, and angle differences. */
    void (*measure)(Lanes *lanes);
    /* For each quantity, a bit for each lane whose value is outside its band. */
    void (*compare)(const Lanes *lanes, int count, const double *band, unsigned char *outside);
} LaneKernels;

extern const LaneKernels lane_kernels_portable, lane_kernels_avx2;

/* The AVX2 build, or the portable one where there is none. The caller checks the processor. */
static inline const LaneKernels *lane_kernels(int avx2) {
#ifdef HAVE_AVX2
    if (avx2) return &lane_kernels_avx2;
#endif
    return &lane_kernels_portable;
}

#endif
