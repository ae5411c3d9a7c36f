/* The vector arithmetic of lanes.h. Built once for each instruction set, which KERNELS names. */
#include "lanes.h"

#include <math.h>

#include "vector.h"

#define HALVES(h) _Pragma("GCC unroll 2") for (int h = 0; h < 2; h++)

typedef float Single __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t SingleBits __attribute__((vector_size(32)));
typedef float HalfSingle __attribute__((vector_size(16), aligned(4), may_alias));

/* The two numbers of a bus. In double precision each takes two vectors. */
typedef struct { Vector first[2], second[2]; } __attribute__((may_alias)) Pair;
typedef struct { Single first, second; } __attribute__((may_alias)) SinglePair;
typedef struct { HalfSingle first[2], second[2]; } __attribute__((may_alias)) SplitPair;
typedef struct { Single a, b, c, d; } __attribute__((may_alias)) Block; /* by rows */

/* The columns of `load`. */
enum { CONSTANT = 0, PER_VOLT = 2, PER_SQUARE = 4, SHUNT = 6, LOAD_COLUMNS = 8 };

#define SMALL_TANGENT 0.03 /* up to here, four terms of the arctangent's series are exact to rounding */

INLINE Vector widen(HalfSingle values) { return vector_of(values[0], values[1], values[2], values[3]); }
INLINE HalfSingle narrow(Vector values) { return __builtin_convertvector(values, HalfSingle); }
INLINE Vector larger(Vector a, Vector b) { return if_above(a, b, a, b); }

/* By the four bits of a half: 0 in the lanes whose bit is set, else 1. */
#define UNLESS(b) {!((b) & 1), !((b) & 2), !((b) & 4), !((b) & 8)}
#define FOUR(b) UNLESS(b), UNLESS(b + 1), UNLESS(b + 2), UNLESS(b + 3)
static const double unless_bits[16][4] = {FOUR(0), FOUR(4), FOUR(8), FOUR(12)};

INLINE Vector unless(int bits, int half) { return load(unless_bits[bits >> 4 * half & 15]); }

INLINE Single unless_single(int bits) {
    const SingleBits lanes = {1, 2, 4, 8, 16, 32, 64, 128};
    const Single one = {1, 1, 1, 1, 1, 1, 1, 1};
    return (Single)((SingleBits)((lanes & bits) == 0) & (SingleBits)one);
}

INLINE SinglePair free_variables(const Lanes *s, int bus) {
    return (SinglePair){unless_single(s->held[2 * bus]), unless_single(s->held[2 * bus + 1])};
}

static void restart(Lanes *s, int chosen) {
    Pair *voltage = (Pair *)s->voltage;
    for (int bus = 0; bus < s->buses; bus++)
        HALVES(h) {
            Vector keeps = unless(chosen, h);
            voltage[bus].first[h] = if_above(keeps, splat(0), voltage[bus].first[h], splat(s->start[2 * bus]));
            voltage[bus].second[h] = if_above(keeps, splat(0), voltage[bus].second[h], splat(s->start[2 * bus + 1]));
        }
}

/* Lane by lane, what a touched bus draws at 1 p.u. by its own admittance, and its neighbours' part. */
static void add_up_touched(const Lanes *s, int bus, Pair *own, Pair *across) {
    const double *shunt = s->load + LOAD_COLUMNS * bus + SHUNT;
    HALVES(h) {
        Vector out = 1 - unless(s->shunt_out[bus], h);
        own->first[h] -= out * shunt[0], own->second[h] -= out * shunt[1];
        for (int k = s->neighbour_start[bus]; k < s->neighbour_start[bus + 1]; k++) {
            int branch = s->neighbour_end[k] / 2;
            const double *y = s->neighbour_admittance + 2 * k, *y_own = s->admittance + 8 * branch + 6 * (s->neighbour_end[k] % 2);
            const Pair *other = (Pair *)s->voltage + s->neighbour[k];
            out = 1 - unless(s->branch_out[branch], h);
            own->first[h] -= out * y_own[0], own->second[h] -= out * y_own[1];
            across->first[h] -= out * (y[0] * other->first[h] + y[1] * other->second[h]);
            across->second[h] -= out * (y[1] * other->first[h] - y[0] * other->second[h]);
        }
    }
}

static void balance(Lanes *s, double *squares, double *largest) {
    const Pair *voltage = (Pair *)s->voltage;
    Vector sum[2] = {splat(0), splat(0)}, most[2] = {splat(0), splat(0)};
    for (int k = 0; k < s->islands * LANES; k++) s->weighed[k] = 0;
    for (int bus = 0; bus < s->buses; bus++) {
        const double *row = s->own + 6 * bus; /* constant power, constant current, own admittance */
        Vector real[2] = {splat(0), splat(0)}, imaginary[2] = {splat(0), splat(0)};
        Vector g[2] = {splat(row[4]), splat(row[4])}, b[2] = {splat(row[5]), splat(row[5])};
        for (int k = s->neighbour_start[bus], end = s->neighbour_start[bus + 1]; k < end; k++) {
            const double *y = s->neighbour_admittance + 2 * k;
            const Pair *other = voltage + s->neighbour[k];
            HALVES(h) {
                real[h] += y[0] * other->first[h] + y[1] * other->second[h];
                imaginary[h] += y[1] * other->first[h] - y[0] * other->second[h];
            }
        }
        if (__builtin_expect(s->touched[bus], 0)) {
            Pair own = {{g[0], g[1]}, {b[0], b[1]}}, across = {{real[0], real[1]}, {imaginary[0], imaginary[1]}};
            add_up_touched(s, bus, &own, &across);
            HALVES(h) g[h] = own.first[h], b[h] = own.second[h], real[h] = across.first[h], imaginary[h] = across.second[h];
        }
        SplitPair *work = (SplitPair *)s->work + bus;
        int station = s->station[bus];
        HALVES(h) {
            Vector e = voltage[bus].first[h], f = voltage[bus].second[h], square = e * e + f * f;
            Vector p = row[0] + g[h] * square + e * real[h] - f * imaginary[h];
            Vector q = row[1] + b[h] * square + f * real[h] + e * imaginary[h];
            if (row[2] != 0 || row[3] != 0) p += row[2] * square_root(square), q += row[3] * square_root(square);
            if (station >= 0) {
                Pair *needed = (Pair *)s->needed + station, *supply = (Pair *)s->supply + station;
                needed->first[h] = p, needed->second[h] = q;
                p -= supply->first[h], q -= supply->second[h];
            }
            p *= -unless(s->held[2 * bus], h), q *= -unless(s->held[2 * bus + 1], h);
            work->first[h] = narrow(p), work->second[h] = narrow(q);
            sum[h] += p * p + q * q;
            most[h] = larger(larger(p * p, q * q), most[h]);
            if (s->loss_factors)
                ((HalfSingle *)s->weighed)[2 * s->island[bus] + h] +=
                    narrow(s->loss_factors[2 * bus] * p + s->loss_factors[2 * bus + 1] * q);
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
        SplitPair *copy = (SplitPair *)s->work + bus, *rows = (SplitPair *)s->pivots + 2 * bus;
        HALVES(h) {
            Vector e = voltage->first[h], f = voltage->second[h], square = e * e + f * f;
            copy->first[h] = narrow(e), copy->second[h] = narrow(f);
            for (int k = 0; k < 2; k++) {
                Vector slope = 2 * square * (load[PER_SQUARE + k] + unless(s->shunt_out[bus], h) * load[SHUNT + k]);
                if (load[PER_VOLT + k] != 0) slope += load[PER_VOLT + k] * square_root(square);
                rows[k].first[h] = (HalfSingle){0}, rows[k].second[h] = narrow(slope);
            }
        }
    }
}

/* The branches whose earlier end is this column. */
INLINE void add_branches(Lanes *s, int column) {
    Block *pivots = (Block *)s->pivots;
    const SinglePair *voltage = (SinglePair *)s->work;
    for (int branch = s->branch_start[column]; branch < s->branch_start[column + 1]; branch++) {
        int entry = s->branch_entry[branch], from = s->from_bus[branch], to = s->to_bus[branch];
        const double *y = s->admittance + 8 * branch;
        Single ef = voltage[from].first, ff = voltage[from].second, et = voltage[to].first, ft = voltage[to].second;
        if (__builtin_expect(s->branch_out[branch], 0)) {
            Single on = unless_single(s->branch_out[branch]);
            ef *= on, ff *= on, et *= on, ft *= on;
        }
        Single real = ef * et + ff * ft, imaginary = ff * et - ef * ft;
        Block *below = (Block *)s->lower + entry, *above = (Block *)s->upper + entry;
        SinglePair from_is_free = free_variables(s, from), to_is_free = free_variables(s, to);
        add_branch_end(pivots + from, from < to ? above : below, &to_is_free, y, y + 2, ef * ef + ff * ff, real, imaginary);
        add_branch_end(pivots + to, from < to ? below : above, &from_is_free, y + 6, y + 4, et * et + ft * ft, real, -imaginary);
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
        const SinglePair is_free = free_variables(s, column);
        Single a = pivot->a * is_free.first + (1 - is_free.first), b = pivot->b * is_free.second;
        Single c = pivot->c * is_free.first, d = pivot->d * is_free.second + (1 - is_free.second);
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

/* (1 + x/2) / (1 - x/2) stands in for exp(x): for an imaginary x it is still a pure rotation. */
static void advance(Lanes *s, const float *step, const double *length) {
    Pair *voltage = (Pair *)s->voltage;
    const Vector halves[2] = {0.5 * load(length), 0.5 * load(length + 4)};
    for (int bus = 0; bus < s->buses; bus++) {
        const SplitPair *own = (const SplitPair *)step + bus;
        HALVES(h) {
            Vector turn = halves[h] * unless(s->held[2 * bus], h) * widen(own->first[h]);
            Vector rise = halves[h] * unless(s->held[2 * bus + 1], h) * widen(own->second[h]);
            Vector tangent = turn * (1 + turn * turn * (1.0 / 3));
            Vector norm = 1 + tangent * tangent, scale = (1 + rise) / ((1 - rise) * norm);
            Vector cosine = (2 - norm) * scale, sine = 2 * tangent * scale;
            Vector real = voltage[bus].first[h], imaginary = voltage[bus].second[h];
            voltage[bus].first[h] = real * cosine - imaginary * sine;
            voltage[bus].second[h] = real * sine + imaginary * cosine;
        }
    }
}

INLINE Vector flow_size(Vector p, Vector q, Vector square, int kind) {
    Vector size = p * p;
    if (kind != ACTIVE_POWER) size += q * q;
    if (kind == CURRENT) size /= square;
    return square_root(size);
}

INLINE Vector argument(Vector real, Vector imaginary) {
    Vector t = imaginary / real, square = t * t;
    Vector angle = t * (1 - square * (1.0 / 3 - square * (1.0 / 5 - square * (1.0 / 7))));
    Vector is_large = if_above(imaginary * imaginary, SMALL_TANGENT * SMALL_TANGENT * real * larger(real, -real), splat(1), splat(0));
    if (is_large[0] + is_large[1] + is_large[2] + is_large[3] != 0)
        for (int k = 0; k < 4; k++)
            if (is_large[k] != 0) angle[k] = atan2(imaginary[k], real[k]);
    return angle;
}

static void measure(Lanes *s) {
    const Pair *voltage = (Pair *)s->voltage;
    Vector *magnitudes = (Vector *)s->values, *at_from = magnitudes + 2 * s->buses;
    Vector *at_to = at_from + 2 * s->branches, *across = at_to + 2 * s->branches;
    for (int bus = 0; bus < s->buses; bus++)
        HALVES(h) {
            Vector e = voltage[bus].first[h], f = voltage[bus].second[h];
            magnitudes[2 * bus + h] = square_root(e * e + f * f);
        }
    for (int branch = 0; branch < s->branches; branch++) {
        const Pair *from = voltage + s->from_bus[branch], *to = voltage + s->to_bus[branch];
        const double *y = s->admittance + 8 * branch, *start = s->start_across + 3 * branch; /* angle, cos, sin */
        HALVES(h) {
            Vector ef = from->first[h], ff = from->second[h], et = to->first[h], ft = to->second[h];
            Vector from_square = ef * ef + ff * ff, to_square = et * et + ft * ft;
            Vector real = ef * et + ff * ft, imaginary = ff * et - ef * ft;
            Vector pf = y[0] * from_square + y[2] * real - y[3] * imaginary;
            Vector qf = y[1] * from_square + y[3] * real + y[2] * imaginary;
            Vector pt = y[6] * to_square + y[4] * real + y[5] * imaginary;
            Vector qt = y[7] * to_square + y[5] * real - y[4] * imaginary;
            at_from[2 * branch + h] = flow_size(pf, qf, from_square, s->flow_kind);
            at_to[2 * branch + h] = flow_size(pt, qt, to_square, s->flow_kind);
            across[2 * branch + h] =
                start[0] + argument(real * start[1] + imaginary * start[2], imaginary * start[1] - real * start[2]);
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

const LaneKernels KERNELS = {restart, balance, factor, solve, solve_transposed, advance, measure, compare};
