/* The power flows of eight outages side by side, each in one lane of every vector.
 *
 * Voltages and balances are in double precision. The Jacobian and its factor are in single: they only steer
 * the steps, and are what fills the caches. No lane ever reads another, so an outage's answer does not depend
 * on its company. screening/layout.py makes and describes the arrays that all lanes share. */
#ifndef OPFCORE_LANES_H
#define OPFCORE_LANES_H

#define LANES 8

typedef struct {
    int buses, branches, islands, flow_kind;
    const int *from_bus, *to_bus, *island;
    const double *admittance, *load, *start, *start_supply;
    const unsigned char *start_held;
    const int *position, *column_start, *row, *update_start, *updates, *branch_start, *branch_order, *branch_entry;

    unsigned char *branch_out, *shunt_out; /* of each branch and each bus: a bit for each lane */
    /* Buses x 2 x LANES. */
    double *polar;   /* angle and magnitude */
    double *voltage; /* real and imaginary part */
    double *needed;  /* P and Q that the bus's sources would have to give */
    double *supply;  /* and what they are scheduled to give */
    /* The same, by position. */
    float *is_free;      /* 1 for a variable that Newton's method moves, 0 for one that is held */
    float *work;         /* a right side, then its solution */
    float *loss_factors; /* what the slack is spared by an injection */
    /* 2 x 2 x LANES for each position, and for each entry of `row`. */
    float *pivots, *lower, *upper;
    int *entry_of; /* by position: where a row sits in the column at hand */
    double *values; /* quantities x LANES */
} Lanes;

enum { APPARENT_POWER, CURRENT, ACTIVE_POWER };

typedef struct {
    /* Put the lanes whose bit is set at the operating point. */
    void (*restart)(Lanes *lanes, int chosen);
    /* Fill `needed`, and `work` with the mismatches; return each lane's sum of their squares and largest. */
    void (*balance)(Lanes *lanes, double *squares, double *largest);
    /* The Jacobian by angle and log magnitude, with a unit column for each held variable. Spoils `work`. */
    void (*factor)(Lanes *lanes);
    void (*solve)(const Lanes *lanes, float *vector);
    void (*solve_transposed)(const Lanes *lanes, float *vector);
    /* Move each lane by its length times the step in `work`. The opposite length undoes it. */
    void (*advance)(Lanes *lanes, const double *length);
    /* Islands x LANES: `work` weighed by the loss factors. */
    void (*weigh)(const Lanes *lanes, float *sums);
    /* The first four kinds of `values`: magnitudes, flows at both ends, and rough angle differences. */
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
