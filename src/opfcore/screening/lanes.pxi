cdef extern from "lanes.h" nogil:
    enum: LANES

    ctypedef struct Lanes:
        int buses, branches, islands, flow_kind
        const int *from_bus
        const int *to_bus
        const int *island
        const int *station
        const int *neighbour_start
        const int *neighbour
        const int *neighbour_end
        const int *column_start
        const int *row
        const int *update_start
        const int *updates
        const int *branch_start
        const int *branch_entry
        const double *admittance
        const double *load
        const double *own
        const double *start
        const double *start_across
        const double *loss_factors
        const double *neighbour_admittance
        unsigned char *branch_out
        unsigned char *shunt_out
        unsigned char *touched
        unsigned char *held
        double *voltage
        double *needed
        double *supply
        double *values
        float *work
        float *weighed
        float *pivots
        float *lower
        float *upper
        int *entry_of

    ctypedef struct LaneKernels:
        void restart(Lanes *lanes, int chosen) noexcept nogil
        void balance(Lanes *lanes, double *squares, double *largest) noexcept nogil
        void factor(Lanes *lanes) noexcept nogil
        void solve(const Lanes *lanes, float *vector) noexcept nogil
        void solve_transposed(const Lanes *lanes, float *vector) noexcept nogil
        void advance(Lanes *lanes, const float *step, const double *length) noexcept nogil
        void measure(Lanes *lanes) noexcept nogil
        void compare(const Lanes *lanes, int count, const double *band, unsigned char *outside) noexcept nogil

    const LaneKernels *lane_kernels(int avx2)
