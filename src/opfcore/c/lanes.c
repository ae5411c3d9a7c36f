/* The vector arithmetic of lanes.h. Built once for each instruction set, which KERNELS names. */
#include "lanes.h"

#include "vector.h"

#define HALVES(h) _Pragma("GCC unroll 2") for (int h = 0; h < 2; h++)

typedef float Single __attribute__((vector_size(32), aligned(4), may_alias));
typedef float HalfSingle __attribute__((vector_size(16), aligned(4), may_alias));

/* The two numbers of a bus. In double precision each takes two vectors. */
typedef struct { Vector first[2], second[2]; } __attribute__((may_alias)) Pair;
typedef struct { Single first, second; } __attribute__((may_alias)) SinglePair;
typedef struct { HalfSingle first[2], second[2]; } __attribute__((may_alias)) SplitPair;
typedef struct { Single a, b, c, d; } __attribute__((may_alias)) Block; /* by rows */

/* The columns of `load`. */
enum { CONSTANT = 0, PER_VOLT = 2, PER_SQUARE = 4, SHUNT = 6, LOAD_COLUMNS = 8 };

INLINE Vector widen(HalfSingle values) { return vector_of(values[0], values[1], values[2], values[3]); }
INLINE HalfSingle narrow(Vector values) { return __builtin_convertvector(values, HalfSingle); }
INLINE Vector larger(Vector a, Vector b) { return if_above(a, b, a, b); }

/* 0 in the lanes of this half whose bit is set, else 1. */
INLINE Vector in_service(int out, int half) {
    out >>= 4 * half;
    return vector_of(!(out & 1), !(out & 2), !(out & 4), !(out & 8));
}

INLINE Single in_service_single(int out) {
    return (Single){!(out & 1), !(out & 2), !(out & 4), !(out & 8), !(out & 16), !(out & 32), !(out & 64), !(out & 128)};
}

static void restart(Lanes *s, int chosen) {
    int lanes[LANES], count = 0;
    for (int lane = 0; lane < LANES; lane++)
        if (chosen >> lane & 1) lanes[count++] = lane;
    for (int bus = 0; bus < s->buses; bus++)
        for (int part = 0; part < 2; part++) {
            int at = (2 * bus + part) * LANES;
            float *is_free = s->is_free + (2 * s->position[bus] + part) * LANES;
            double polar = s->start[4 * bus + part], voltage = s->start[4 * bus + 2 + part];
            double supply = s->start_supply[2 * bus + part];
            float moves = !s->start_held[2 * bus + part];
            for (int k = 0; k < count; k++) {
                s->polar[at + lanes[k]] = polar;
                s->voltage[at + lanes[k]] = voltage;
                s->supply[at + lanes[k]] = supply;
                is_free[lanes[k]] = moves;
            }
        }
}

typedef struct { Vector pf, qf, pt, qt; } Flows;

INLINE Flows flows_of(const double *y, const Pair *from, const Pair *to, int out, int h) {
    Vector ef = from->first[h], ff = from->second[h], et = to->first[h], ft = to->second[h];
    Vector from_square = ef * ef + ff * ff, to_square = et * et + ft * ft;
    Vector real = ef * et + ff * ft, imaginary = ff * et - ef * ft;
    Flows flows = {
        y[0] * from_square + y[2] * real - y[3] * imaginary, y[1] * from_square + y[3] * real + y[2] * imaginary,
        y[6] * to_square + y[4] * real + y[5] * imaginary, y[7] * to_square + y[5] * real - y[4] * imaginary,
    };
    if (__builtin_expect(out, 0)) {
        Vector on = in_service(out, h);
        flows.pf *= on, flows.qf *= on, flows.pt *= on, flows.qt *= on;
    }
    return flows;
}

static void balance(Lanes *s, double *squares, double *largest) {
    const Pair *polar = (Pair *)s->polar, *voltage = (Pair *)s->voltage, *supply = (Pair *)s->supply;
    Pair *needed = (Pair *)s->needed;
    for (int bus = 0; bus < s->buses; bus++) {
        const double *load = s->load + LOAD_COLUMNS * bus;
        int out = s->shunt_out[bus];
        HALVES(h) {
            Vector vm = polar[bus].second[h], on = out ? in_service(out, h) : splat(1);
            needed[bus].first[h] = load[CONSTANT] + vm * (load[PER_VOLT] + vm * (load[PER_SQUARE] + on * load[SHUNT]));
            needed[bus].second[h] =
                load[CONSTANT + 1] + vm * (load[PER_VOLT + 1] + vm * (load[PER_SQUARE + 1] + on * load[SHUNT + 1]));
        }
    }
    for (int branch = 0; branch < s->branches; branch++) {
        int from = s->from_bus[branch], to = s->to_bus[branch], out = s->branch_out[branch];
        HALVES(h) {
            Flows flows = flows_of(s->admittance + 8 * branch, voltage + from, voltage + to, out, h);
            needed[from].first[h] += flows.pf, needed[from].second[h] += flows.qf;
            needed[to].first[h] += flows.pt, needed[to].second[h] += flows.qt;
        }
    }
    Vector sum[2] = {splat(0), splat(0)}, most[2] = {splat(0), splat(0)};
    for (int bus = 0; bus < s->buses; bus++) {
        const SplitPair *is_free = (SplitPair *)s->is_free + s->position[bus];
        SplitPair *work = (SplitPair *)s->work + s->position[bus];
        HALVES(h) {
            Vector p = (supply[bus].first[h] - needed[bus].first[h]) * widen(is_free->first[h]);
            Vector q = (supply[bus].second[h] - needed[bus].second[h]) * widen(is_free->second[h]);
            work->first[h] = narrow(p), work->second[h] = narrow(q);
            sum[h] += p * p + q * q;
            most[h] = larger(larger(p * p, q * q), most[h]);
        }
    }
    HALVES(h) {
        store(squares + 4 * h, sum[h]);
        store(largest + 4 * h, square_root(most[h]));
    }
}

INLINE void subtract_product(Block *from, const Block *left, const Block *right) {
    Single a = from->a - left->a * right->a - left->b * right->c, b = from->b - left->a * right->b - left->b * right->d;
    Single c = from->c - left->c * right->a - left->d * right->c, d = from->d - left->c * right->b - left->d * right->d;
    from->a = a, from->b = b, from->c = c, from->d = d;
}

/* One end's flow is y_own |V|^2 + y_across (real + j imaginary). */
INLINE void add_branch_end(Block *own, Block *across, const SinglePair *other_is_free, const double *y_own,
                           const double *y_across, Single square, Single real, Single imaginary) {
    Single p = (float)y_across[0] * real - (float)y_across[1] * imaginary;
    Single q = (float)y_across[1] * real + (float)y_across[0] * imaginary;
    own->a -= q, own->b += p + (float)(2 * y_own[0]) * square;
    own->c += p, own->d += q + (float)(2 * y_own[1]) * square;
    across->a += q * other_is_free->first, across->b += p * other_is_free->second;
    across->c -= p * other_is_free->first, across->d += q * other_is_free->second;
}

/* Leaves the voltages in `work`, and the loads' derivatives in the pivots. */
static void begin_jacobian(Lanes *s) {
    for (int bus = 0; bus < s->buses; bus++) {
        const double *load = s->load + LOAD_COLUMNS * bus;
        const Pair *voltage = (Pair *)s->voltage + bus;
        SplitPair *copy = (SplitPair *)s->work + s->position[bus], *rows = (SplitPair *)s->pivots + 2 * s->position[bus];
        int out = s->shunt_out[bus];
        HALVES(h) {
            Vector vm = ((Pair *)s->polar)[bus].second[h], on = out ? in_service(out, h) : splat(1);
            copy->first[h] = narrow(voltage->first[h]), copy->second[h] = narrow(voltage->second[h]);
            for (int k = 0; k < 2; k++) {
                rows[k].first[h] = (HalfSingle){0};
                rows[k].second[h] = narrow(vm * (load[PER_VOLT + k] + 2 * vm * (load[PER_SQUARE + k] + on * load[SHUNT + k])));
            }
        }
    }
}

/* The branches whose earlier end is this column. */
INLINE void add_branches(Lanes *s, int column) {
    Block *pivots = (Block *)s->pivots;
    const SinglePair *voltage = (SinglePair *)s->work, *is_free = (SinglePair *)s->is_free;
    for (int k = s->branch_start[column]; k < s->branch_start[column + 1]; k++) {
        int branch = s->branch_order[k], entry = s->branch_entry[branch];
        int from = s->position[s->from_bus[branch]], to = s->position[s->to_bus[branch]];
        const double *y = s->admittance + 8 * branch;
        Single ef = voltage[from].first, ff = voltage[from].second, et = voltage[to].first, ft = voltage[to].second;
        if (s->branch_out[branch]) {
            Single on = in_service_single(s->branch_out[branch]);
            ef *= on, ff *= on, et *= on, ft *= on;
        }
        Single real = ef * et + ff * ft, imaginary = ff * et - ef * ft;
        Block *below = (Block *)s->lower + entry, *above = (Block *)s->upper + entry;
        add_branch_end(pivots + from, from < to ? above : below, is_free + to, y, y + 2, ef * ef + ff * ff, real, imaginary);
        add_branch_end(pivots + to, from < to ? below : above, is_free + from, y + 6, y + 4, et * et + ft * ft, real, -imaginary);
    }
}

/* Left-looking, into (lower + pivot)(1 + upper). `pivots` ends up with the inverses. */
static void factor(Lanes *s) {
    Block *pivots = (Block *)s->pivots, *lower = (Block *)s->lower, *upper = (Block *)s->upper;
    const int *row = s->row;
    int *entry_of = s->entry_of;
    const Single zero = {0};
    begin_jacobian(s);
    for (int column = 0; column < s->buses; column++) {
        int first = s->column_start[column], end = s->column_start[column + 1];
        for (int entry = first; entry < end; entry++) {
            entry_of[row[entry]] = entry;
            lower[entry].a = lower[entry].b = lower[entry].c = lower[entry].d = zero;
            upper[entry].a = upper[entry].b = upper[entry].c = upper[entry].d = zero;
        }
        add_branches(s, column);
        Block *pivot = pivots + column;
        for (int k = s->update_start[column]; k < s->update_start[column + 1]; k++) {
            int at = s->updates[2 * k], stop = s->updates[2 * k + 1];
            const Block left = {lower[at].a, lower[at].b, lower[at].c, lower[at].d};
            const Block right = {upper[at].a, upper[at].b, upper[at].c, upper[at].d};
            subtract_product(pivot, &left, &right);
            for (int entry = at + 1; entry < stop; entry++) {
                int target = entry_of[row[entry]];
                subtract_product(lower + target, lower + entry, &right);
                subtract_product(upper + target, &left, upper + entry);
            }
        }
        const SinglePair *is_free = (SinglePair *)s->is_free + column;
        Single a = pivot->a * is_free->first + (1 - is_free->first), b = pivot->b * is_free->second;
        Single c = pivot->c * is_free->first, d = pivot->d * is_free->second + (1 - is_free->second);
        Single scale = 1 / (a * d - b * c);
        const Block inverse = {d * scale, -b * scale, -c * scale, a * scale};
        pivot->a = inverse.a, pivot->b = inverse.b, pivot->c = inverse.c, pivot->d = inverse.d;
        for (Block *block = upper + first; block < upper + end; block++) {
            a = block->a, b = block->b, c = block->c, d = block->d;
            block->a = inverse.a * a + inverse.b * c, block->b = inverse.a * b + inverse.b * d;
            block->c = inverse.c * a + inverse.d * c, block->d = inverse.c * b + inverse.d * d;
        }
    }
}

INLINE SinglePair times(const Block *block, Single first, Single second, int transposed) {
    return (SinglePair){block->a * first + (transposed ? block->c : block->b) * second,
                        (transposed ? block->b : block->c) * first + block->d * second};
}

INLINE void substitute(const Lanes *s, SinglePair *x, int transposed) {
    const Block *pivots = (Block *)s->pivots;
    const Block *down = (Block *)(transposed ? s->upper : s->lower), *up = (Block *)(transposed ? s->lower : s->upper);
    const int *start = s->column_start, *row = s->row;
    for (int column = 0; column < s->buses; column++) {
        SinglePair own = {x[column].first, x[column].second};
        if (!transposed) own = times(pivots + column, own.first, own.second, 0);
        x[column].first = own.first, x[column].second = own.second;
        for (int entry = start[column], end = start[column + 1]; entry < end; entry++) {
            SinglePair change = times(down + entry, own.first, own.second, transposed), *other = x + row[entry];
            other->first -= change.first, other->second -= change.second;
        }
    }
    for (int column = s->buses - 1; column >= 0; column--) {
        SinglePair own = {x[column].first, x[column].second};
        for (int entry = start[column + 1] - 1, first = start[column]; entry >= first; entry--) {
            SinglePair change = times(up + entry, x[row[entry]].first, x[row[entry]].second, transposed);
            own.first -= change.first, own.second -= change.second;
        }
        if (transposed) own = times(pivots + column, own.first, own.second, 1);
        x[column].first = own.first, x[column].second = own.second;
    }
}

static void solve(const Lanes *s, float *vector) { substitute(s, (SinglePair *)vector, 0); }
static void solve_transposed(const Lanes *s, float *vector) { substitute(s, (SinglePair *)vector, 1); }

/* (1 + x/2) / (1 - x/2) stands in for exp(x): for an imaginary x it is still a pure rotation. The angle in
 * `polar` is off by the seventh power of each turn, over 1,200. */
static void advance(Lanes *s, const double *length) {
    Pair *polar = (Pair *)s->polar, *voltage = (Pair *)s->voltage;
    const Vector lengths[2] = {load(length), load(length + 4)};
    for (int bus = 0; bus < s->buses; bus++) {
        const SplitPair *is_free = (SplitPair *)s->is_free + s->position[bus], *step = (SplitPair *)s->work + s->position[bus];
        HALVES(h) {
            Vector turn = lengths[h] * widen(step->first[h] * is_free->first[h]), square = turn * turn;
            Vector rise = 0.5 * lengths[h] * widen(step->second[h] * is_free->second[h]);
            Vector tangent = turn * (0.5 + square * (1.0 / 24 + square * (1.0 / 240))); /* of half the turn */
            Vector norm = 1 + tangent * tangent, scale = (1 + rise) / ((1 - rise) * norm);
            Vector cosine = (2 - norm) * scale, sine = 2 * tangent * scale;
            Vector real = voltage[bus].first[h], imaginary = voltage[bus].second[h];
            voltage[bus].first[h] = real * cosine - imaginary * sine;
            voltage[bus].second[h] = real * sine + imaginary * cosine;
            polar[bus].first[h] += turn;
            polar[bus].second[h] *= if_above(rise * rise, splat(0), scale * norm, splat(1));
        }
    }
}

static void weigh(const Lanes *s, float *sums) {
    const SinglePair *work = (SinglePair *)s->work, *factors = (SinglePair *)s->loss_factors;
    for (int k = 0; k < s->islands * LANES; k++) sums[k] = 0;
    for (int at = 0; at < s->buses; at++)
        ((Single *)sums)[s->island[at]] += factors[at].first * work[at].first + factors[at].second * work[at].second;
}

INLINE Vector flow_size(Vector p, Vector q, Vector vm, int kind) {
    Vector size = square_root(kind == ACTIVE_POWER ? p * p : p * p + q * q);
    if (kind == CURRENT) size /= vm;
    return size;
}

static void measure(Lanes *s) {
    const Pair *polar = (Pair *)s->polar, *voltage = (Pair *)s->voltage;
    Vector *magnitudes = (Vector *)s->values, *at_from = magnitudes + 2 * s->buses;
    Vector *at_to = at_from + 2 * s->branches, *across = at_to + 2 * s->branches;
    for (int bus = 0; bus < s->buses; bus++) HALVES(h) magnitudes[2 * bus + h] = polar[bus].second[h];
    for (int branch = 0; branch < s->branches; branch++) {
        int from = s->from_bus[branch], to = s->to_bus[branch];
        HALVES(h) {
            Flows flows = flows_of(s->admittance + 8 * branch, voltage + from, voltage + to, 0, h);
            at_from[2 * branch + h] = flow_size(flows.pf, flows.qf, polar[from].second[h], s->flow_kind);
            at_to[2 * branch + h] = flow_size(flows.pt, flows.qt, polar[to].second[h], s->flow_kind);
            across[2 * branch + h] = polar[from].first[h] - polar[to].first[h];
        }
    }
}

static void compare(const Lanes *s, int count, const double *band, unsigned char *outside) {
    const Vector *values = (Vector *)s->values;
    for (int k = 0; k < count; k++) {
        VectorBits bits = {0};
        Vector low = splat(band[2 * k]), high = splat(band[2 * k + 1]);
        HALVES(h) {
            VectorBits beyond = (VectorBits)(values[2 * k + h] < low) | (VectorBits)(values[2 * k + h] > high);
            bits |= beyond & (VectorBits){1 << 4 * h, 2 << 4 * h, 4 << 4 * h, 8 << 4 * h};
        }
        outside[k] = (unsigned char)(bits[0] | bits[1] | bits[2] | bits[3]);
    }
}

const LaneKernels KERNELS = {restart, balance, factor, solve, solve_transposed, advance, weigh, measure, compare};
