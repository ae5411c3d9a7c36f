"""Newton's method for many outages, eight at a time. The vector arithmetic is in c/lanes.c.

Work goes in phases: one factorisation, then steps with it. A lane that has converged, or wants a new factor,
waits for the end of the phase, when those that are finished take on the next outages.
"""

import numpy as np

from opfcore.arrays import aligned_zeros, as_indices
from opfcore.linear.block_ldl import instruction_sets
from opfcore.linear.symbolic import group
from opfcore.screening.layout import FLOW_KINDS, Findings, States

from libc.math cimport INFINITY, M_PI, NAN, atan2, fabs, remainder
from libc.string cimport memset

cdef extern from "lanes.h" nogil:
    enum: LANES

    ctypedef struct Lanes:
        int buses, branches, islands, flow_kind
        const int *from_bus
        const int *to_bus
        const int *island
        const double *admittance
        const double *load
        const double *start
        const double *start_supply
        const unsigned char *start_held
        const int *position
        const int *column_start
        const int *row
        const int *update_start
        const int *updates
        const int *branch_start
        const int *branch_order
        const int *branch_entry
        unsigned char *branch_out
        unsigned char *shunt_out
        double *polar
        double *voltage
        double *needed
        double *supply
        float *is_free
        float *work
        float *loss_factors
        float *pivots
        float *lower
        float *upper
        int *entry_of
        double *values

    ctypedef struct LaneKernels:
        void restart(Lanes *lanes, int chosen) noexcept nogil
        void balance(Lanes *lanes, double *squares, double *largest) noexcept nogil
        void factor(Lanes *lanes) noexcept nogil
        void solve(const Lanes *lanes, float *vector) noexcept nogil
        void solve_transposed(const Lanes *lanes, float *vector) noexcept nogil
        void advance(Lanes *lanes, const double *length) noexcept nogil
        void weigh(const Lanes *lanes, float *sums) noexcept nogil
        void measure(Lanes *lanes) noexcept nogil
        void compare(const Lanes *lanes, int count, const double *band, unsigned char *outside) noexcept nogil

    const LaneKernels *lane_kernels(int avx2)

cdef enum:  # as in layout.py
    BRANCH, SOURCE, SHUNT, DEAD_BUS, NEW_SLACK

cdef enum:  # what a lane is doing
    IDLE, STEPPING, WAITING, SETTLED, UNSETTLED

cdef enum:
    NONE = -1
    STEPS_A_PHASE = 6  # a slower lane would keep the others waiting for longer than a new factor takes
    PHASES_A_PASS = 12
    HALVINGS = 6

cdef double GOOD_CONTRACTION = 0.1  # of a step, for its factor to be used again
cdef double LEAST_PROGRESS = 0.1  # of the fall in the mismatch that the linear model promises
cdef double UNLIMITED = 1e4  # sharing by a wider range would lose the output in rounding
cdef double SMALL_TURN = 0.03  # up to here, the angles that `advance` adds up are exact to rounding

cdef struct Source:
    double p, q, pmin, pmax, qmin, qmax, lower_level, lower_slope, upper_level, upper_slope, participation

cdef struct Lane:
    int state, outage, passes, most_passes, phases
    double size, largest  # of the mismatches: the sum of their squares, and the largest
    const int *changes
    int change_count


cdef inline Py_ssize_t at(int bus, int part, int lane) noexcept nogil:
    return (2 * <Py_ssize_t>bus + part) * LANES + lane


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    return lower if value < lower else upper if value > upper else value


cdef inline double response(const Source *source, double level) noexcept nogil:
    """A generator stops at its limits; one that is beyond a limit goes no farther."""
    return clip(
        source.participation * level, min(source.pmin - source.p, 0.0), max(source.pmax - source.p, 0.0)
    )


cdef void share(double total, int count, double *lower, double *upper) noexcept nogil:
    """Leave in `lower` the outputs at one share of each range, as `powerflow.schedule.share` does."""
    cdef double reach = fabs(total), least = 0, span = 0
    cdef int k
    for k in range(count):
        reach += fabs(lower[k]) if fabs(lower[k]) < UNLIMITED else 0
        reach += fabs(upper[k]) if fabs(upper[k]) < UNLIMITED else 0
    for k in range(count):
        lower[k] = max(lower[k], -reach)
        upper[k] = max(min(upper[k], reach) - lower[k], 0.0)
        least += lower[k]
        span += upper[k]
    for k in range(count):
        lower[k] += (total - least) * (upper[k] / span if span else 1.0 / count)


cdef class OutageSolver:
    """The memory for one operating point's outages. Use it from one thread at a time."""

    cdef Lanes s
    cdef const LaneKernels *kernels
    cdef Lane lanes[LANES]
    cdef list memory  # owns what the pointers point into
    cdef dict arrays
    cdef double tol
    cdef bint is_shared  # whether generators share the imbalance
    cdef int source_count, gens, station_count, interfaces, quantities, solved
    cdef const Source *sources
    cdef const int *source_bus
    cdef const int *stations  # the buses that have sources
    cdef const int *bus_start  # with bus_sources: the sources of each bus
    cdef const int *bus_sources
    cdef const int *island_start  # with sharers: the generators of each island that take part
    cdef const int *sharers
    cdef const int *first_slack  # of each island
    cdef const int *island
    cdef const unsigned char *switchable
    cdef const int *interface_start
    cdef const int *interface_branch
    cdef const double *interface_sign
    cdef unsigned char *source_out  # a bit for each lane
    cdef unsigned char *outside
    cdef signed char *pinned  # buses × LANES: 1 at the upper reactive limit, -1 at the lower
    # Islands × LANES.
    cdef int *slack
    cdef double *level
    cdef unsigned char *is_spent  # all that take part are at their limit
    cdef float *weighed
    cdef double *lower  # with upper: room for the sources of a bus
    cdef double *upper

    def __init__(self, point, instruction_set=None):
        self.kernels = lane_kernels((instruction_set or instruction_sets()[0]) == "avx2")
        self.memory, self.arrays, self.tol = [], {}, point.tol
        self._describe_grid(point)
        self._describe_sources(point)
        self._allocate(len(point.pattern.row))

    cdef void *_keep(self, values, dtype) except NULL:
        array = np.ascontiguousarray(values, dtype=dtype)
        self.memory.append(array if array.size else np.zeros(1, dtype))
        return <void *><size_t>self.memory[len(self.memory) - 1].ctypes.data

    cdef const int *_indices(self, values) except NULL:
        return <int *>self._keep(values, np.int32)

    cdef void *_new(self, name, Py_ssize_t size, dtype) except NULL:
        self.arrays[name] = aligned_zeros(size * np.dtype(dtype).itemsize // 8 + 1).view(dtype)[:size]
        return self._keep(self.arrays[name], dtype)

    cdef _describe_grid(self, point):
        cdef Lanes *s = &self.s
        pattern, (angle, magnitude) = point.pattern, point.voltage.T
        s.buses, s.branches, s.islands = len(point.island), len(point.from_bus), point.island.max() + 1
        s.flow_kind = FLOW_KINDS.index(point.flow_kind)
        s.from_bus, s.to_bus = self._indices(point.from_bus), self._indices(point.to_bus)
        self.island = self._indices(point.island)
        s.island = self._indices(point.island[np.argsort(pattern.position)])
        s.admittance = <double *>self._keep(point.admittance, complex)
        s.load = <double *>self._keep(point.load, float)
        start = np.column_stack([angle, magnitude, magnitude * np.cos(angle), magnitude * np.sin(angle)])
        s.start = <double *>self._keep(start, float)
        s.start_held = <unsigned char *>self._keep(point.held, np.uint8)
        s.position, s.row = self._indices(pattern.position), self._indices(pattern.row)
        s.column_start = self._indices(pattern.column_start)
        s.update_start, s.updates = self._indices(pattern.update_start), self._indices(pattern.updates)
        s.branch_start = self._indices(pattern.branch_start)
        s.branch_order = self._indices(pattern.branch_order)
        s.branch_entry = self._indices(pattern.branch_entry)
        self.arrays["position"] = pattern.position
        self.interfaces, self.quantities = len(point.interface_start) - 1, point.quantities
        self.interface_start = self._indices(point.interface_start)
        self.interface_branch = self._indices(point.interface_branch)
        self.interface_sign = <double *>self._keep(point.interface_sign, float)

    cdef _describe_sources(self, point):
        bus = as_indices(point.source_bus)
        self.source_count, self.gens, self.is_shared = len(bus), point.gens, point.participation is not None
        participation = point.participation if self.is_shared else np.zeros(len(bus))
        table = np.column_stack([point.output, point.limits, point.curves, participation])
        self.sources, self.source_bus = <Source *>self._keep(table, float), self._indices(bus)
        supply = np.column_stack([np.bincount(bus, part, self.s.buses) for part in point.output.T])
        self.s.start_supply = <double *>self._keep(supply, float)
        stations = np.unique(bus)
        self.stations, self.station_count = self._indices(stations), len(stations)
        start, members = group(bus, self.s.buses)
        self.bus_start, self.bus_sources = self._indices(start), self._indices(members)
        sharers = np.flatnonzero(participation)
        start, members = group(as_indices(point.island[bus[sharers]]), self.s.islands)
        self.island_start, self.sharers = self._indices(start), self._indices(sharers[members])
        slacks, first_slack = np.flatnonzero(point.held[:, 0]), np.zeros(self.s.islands)
        first_slack[point.island[slacks]] = slacks
        self.first_slack = self._indices(first_slack)
        self.switchable = <unsigned char *>self._keep(point.switchable, np.uint8)

    cdef _allocate(self, Py_ssize_t entries):
        cdef Lanes *s = &self.s
        cdef Py_ssize_t pairs = 2 * LANES * <Py_ssize_t>s.buses, islands = LANES * s.islands
        s.branch_out = <unsigned char *>self._new("branch_out", s.branches, np.uint8)
        s.shunt_out = <unsigned char *>self._new("shunt_out", s.buses, np.uint8)
        s.polar = <double *>self._new("polar", pairs, float)
        s.voltage = <double *>self._new("voltage", pairs, float)
        s.needed = <double *>self._new("needed", pairs, float)
        s.supply = <double *>self._new("supply", pairs, float)
        s.is_free = <float *>self._new("is_free", pairs, np.float32)
        s.work = <float *>self._new("work", pairs, np.float32)
        s.loss_factors = <float *>self._new("loss_factors", pairs, np.float32)
        s.pivots = <float *>self._new("pivots", 2 * pairs, np.float32)
        s.lower = <float *>self._new("lower", 4 * LANES * entries, np.float32)
        s.upper = <float *>self._new("upper", 4 * LANES * entries, np.float32)
        s.entry_of = <int *>self._new("entry_of", s.buses, np.int32)
        s.values = <double *>self._new("values", LANES * <Py_ssize_t>self.quantities, float)
        self.source_out = <unsigned char *>self._new("source_out", self.source_count, np.uint8)
        self.outside = <unsigned char *>self._new("outside", self.quantities, np.uint8)
        self.pinned = <signed char *>self._new("pinned", LANES * s.buses, np.int8)
        self.slack = <int *>self._new("slack", islands, np.int32)
        self.level = <double *>self._new("level", islands, float)
        self.is_spent = <unsigned char *>self._new("is_spent", islands, np.uint8)
        self.weighed = <float *>self._new("weighed", islands, np.float32)
        self.lower = <double *>self._new("least", self.source_count, float)
        self.upper = <double *>self._new("most", self.source_count, float)

    def screen(self, changes, const double[:, ::1] band, most_passes=None):
        """Solve every outage, and report the quantities outside `band`, which has two ends for each.

        An outage that has had its `most_passes` releases no more voltages.
        """
        if band.shape[0] != self.quantities or band.shape[1] != 2:
            raise ValueError("the band does not fit the quantities")
        cdef const int[::1] start, pairs, most
        start, pairs, most = self._checked(changes, most_passes)
        cdef int count = most.shape[0], taken = 0, lane, finished, k
        settled, passes = np.zeros(count, dtype=np.uint8), np.zeros(count, dtype=np.int32)
        cdef unsigned char[::1] is_settled = settled
        cdef int[::1] passes_made = passes
        cdef Py_ssize_t found = 0, most_found = LANES * <Py_ssize_t>self.quantities
        cdef int[:, ::1] where = np.empty((2 * most_found, 2), dtype=np.int32)
        cdef double[::1] value = np.empty(2 * most_found)
        cdef bint is_busy = True
        self._clear()
        while is_busy:
            if found + most_found > value.shape[0]:
                where, value = np.concatenate([where, where]), np.concatenate([value, value])
            with nogil:
                while found + most_found <= value.shape[0]:
                    taken = self._fill_lanes(taken, count, &start[0], &pairs[0], &most[0] if count else NULL)
                    is_busy = self._lanes_in(WAITING) != 0
                    if not is_busy:
                        break
                    self._run_phase()
                    finished = self._measure()
                    if finished:
                        self.kernels.compare(&self.s, self.quantities, &band[0, 0], self.outside)
                        for k in range(self.quantities):
                            if self.outside[k] & finished:
                                for lane in range(LANES):
                                    if (self.outside[k] & finished) >> lane & 1:
                                        where[found, 0], where[found, 1] = self.lanes[lane].outage, k
                                        value[found] = self.s.values[LANES * <Py_ssize_t>k + lane]
                                        found += 1
                    for lane in range(LANES):
                        if self.lanes[lane].state >= SETTLED:
                            is_settled[self.lanes[lane].outage] = self.lanes[lane].state == SETTLED
                            passes_made[self.lanes[lane].outage] = self.lanes[lane].passes
                            self._vacate(lane)
        outage, quantity = np.asarray(where[:found]).T.copy()
        return Findings(settled.view(bool), passes, outage, quantity, np.array(value[:found]))

    def solve(self, changes, most_passes=None):
        """The whole states after up to LANES outages. Their Jacobians are left factorised for `adjoints`."""
        cdef const int[::1] start, pairs, most
        start, pairs, most = self._checked(changes, most_passes)
        cdef int count = most.shape[0], settled
        if not 0 < count <= LANES:
            raise ValueError(f"one to {LANES} outages are solved at a time")
        self._clear()
        with nogil:
            self._fill_lanes(0, count, &start[0], &pairs[0], &most[0])
            while self._lanes_in(WAITING):
                self._run_phase()
            settled = self._measure()
            self._factor()
        self.solved, position = count, self.arrays["position"]
        real, imaginary = self._by_lane("voltage", (-1, 2)).transpose(2, 0, 1)
        return States(
            settled=(settled >> np.arange(count) & 1).astype(bool),
            voltage=np.ascontiguousarray(real + 1j * imaginary),
            values=self._by_lane("values", (-1,)).copy(),
            is_free=self._by_lane("is_free", (-1, 2)).take(position, axis=1) > 0,
            level=self._by_lane("level", (-1,)).copy(),
            loss_factors=self._by_lane("loss_factors", (-1, 2)).take(position, axis=1),
        )

    cdef _by_lane(self, name, shape):
        return np.moveaxis(self.arrays[name].reshape(*shape, LANES), -1, 0)[: self.solved]

    def adjoints(self, const int[::1] start, float[:, :, ::1] vectors):
        """Solve in place with the transposed Jacobians of the last `solve`.

        `vectors` is any × buses × 2, and those from start[k] to start[k + 1] belong to outage k. A
        Jacobian's columns are by angle and by log magnitude; that of a held variable is a unit vector.
        """
        counts = np.diff(start)
        fits = len(counts) == self.solved and vectors.shape[1] == self.s.buses and vectors.shape[2] == 2
        if not fits or start[0] or (counts < 0).any() or counts.sum() != vectors.shape[0]:
            raise ValueError("the vectors do not fit the outages that were solved")
        cdef int turns = counts.max(initial=0), turn, count, lane, bus, k
        cdef int lanes[LANES]
        cdef float *own[LANES]
        cdef float *work
        with nogil:
            for turn in range(turns):
                count = 0
                for lane in range(self.solved):
                    if start[lane] + turn < start[lane + 1]:
                        lanes[count], own[count] = lane, &vectors[start[lane] + turn, 0, 0]
                        count += 1
                memset(self.s.work, 0, at(self.s.buses, 0, 0) * sizeof(float))
                for bus in range(self.s.buses):
                    work = self.s.work + at(self.s.position[bus], 0, 0)
                    for k in range(count):
                        work[lanes[k]], work[LANES + lanes[k]] = own[k][2 * bus], own[k][2 * bus + 1]
                self.kernels.solve_transposed(&self.s, self.s.work)
                for bus in range(self.s.buses):
                    work = self.s.work + at(self.s.position[bus], 0, 0)
                    for k in range(count):
                        own[k][2 * bus], own[k][2 * bus + 1] = work[lanes[k]], work[LANES + lanes[k]]

    cdef _checked(self, changes, most_passes):
        start, pairs = as_indices(changes.start), as_indices(changes.pairs).reshape(-1, 2)
        (what, element), count = pairs.T, len(start) - 1
        sizes = np.array([self.s.branches, self.source_count, self.s.buses, self.s.buses, self.s.buses])
        most = np.full(count, self.s.buses + 1, np.int32) if most_passes is None else as_indices(most_passes)
        fits = start[0] == 0 and start[count] == len(pairs) and (np.diff(start) >= 0).all()
        fits = fits and len(most) == count and (pairs >= 0).all() and (what < len(sizes)).all()
        if not fits or (element >= sizes[what]).any():
            raise ValueError("the outages do not fit the operating point")
        return start, np.append(pairs, np.int32(0)), most

    cdef _clear(self):
        for name in "branch_out", "shunt_out", "source_out":
            self.arrays[name].fill(0)
        memset(self.lanes, 0, sizeof(self.lanes))
        self.solved = 0
        self._restart((1 << LANES) - 1)

    cdef int _lanes_in(self, int state) noexcept nogil:
        cdef int lane, bits = 0
        for lane in range(LANES):
            bits |= (self.lanes[lane].state == state) << lane
        return bits

    cdef void _restart(self, int chosen) noexcept nogil:
        cdef int lane, k
        self.kernels.restart(&self.s, chosen)
        for lane in range(LANES):
            if chosen >> lane & 1:
                for k in range(self.station_count):
                    self.pinned[LANES * self.stations[k] + lane] = 0
                for k in range(self.s.islands):
                    self.slack[LANES * k + lane] = self.first_slack[k]
                    self.level[LANES * k + lane] = 0
                    self.is_spent[LANES * k + lane] = False

    cdef int _fill_lanes(
        self, int taken, int count, const int *start, const int *pairs, const int *most_passes
    ) noexcept nogil:
        """Give each idle lane the next outage. Returns how many are taken then."""
        cdef int idle = self._lanes_in(IDLE), lane
        if idle and 0 < taken < count:
            self._restart(idle)
        for lane in range(LANES):
            if idle >> lane & 1 and taken < count:
                self.lanes[lane] = Lane(
                    WAITING, taken, 0, most_passes[taken], 0, 0, 0,
                    pairs + 2 * start[taken], start[taken + 1] - start[taken],
                )
                self._apply(lane)
                taken += 1
        return taken

    cdef inline float *_is_free(self, int bus, int part, int lane) noexcept nogil:
        return self.s.is_free + at(self.s.position[bus], part, lane)

    cdef inline bint _runs(self, int source, int lane) noexcept nogil:
        return not self.source_out[source] >> lane & 1

    cdef void _apply(self, int lane) noexcept nogil:
        cdef const int *changes = self.lanes[lane].changes
        cdef int k, what, element, old
        for k in range(self.lanes[lane].change_count):
            what, element = changes[2 * k], changes[2 * k + 1]
            if what == BRANCH:
                self.s.branch_out[element] |= 1 << lane
            elif what == SHUNT:
                self.s.shunt_out[element] |= 1 << lane
            elif what == SOURCE and self._runs(element, lane):
                self._trip(element, lane)
            elif what == NEW_SLACK:
                old = self.slack[LANES * self.island[element] + lane]
                self.slack[LANES * self.island[element] + lane] = element
                self._is_free(old, 0, lane)[0] = 1
                self._is_free(element, 0, lane)[0] = self._is_free(element, 1, lane)[0] = 0
        for k in range(self.lanes[lane].change_count):
            if changes[2 * k] == DEAD_BUS:
                element = changes[2 * k + 1]
                self._is_free(element, 0, lane)[0] = self._is_free(element, 1, lane)[0] = 0

    cdef void _trip(self, int source, int lane) noexcept nogil:
        cdef int bus = self.source_bus[source], k
        self.source_out[source] |= 1 << lane
        self.s.supply[at(bus, 0, lane)] -= self.sources[source].p
        self.s.supply[at(bus, 1, lane)] -= self.sources[source].q
        for k in range(self.bus_start[bus], self.bus_start[bus + 1]):
            if self._runs(self.bus_sources[k], lane):
                return
        self._is_free(bus, 1, lane)[0] = 1

    cdef void _vacate(self, int lane) noexcept nogil:
        cdef const int *changes = self.lanes[lane].changes
        cdef int k, what
        for k in range(self.lanes[lane].change_count):
            what = changes[2 * k]
            if what == BRANCH:
                self.s.branch_out[changes[2 * k + 1]] &= ~(1 << lane)
            elif what == SHUNT:
                self.s.shunt_out[changes[2 * k + 1]] &= ~(1 << lane)
            elif what == SOURCE:
                self.source_out[changes[2 * k + 1]] &= ~(1 << lane)
        self.lanes[lane].state = IDLE

    cdef void _factor(self) noexcept nogil:
        cdef int k
        self.kernels.factor(&self.s)
        if self.is_shared:
            memset(self.s.loss_factors, 0, at(self.s.buses, 0, 0) * sizeof(float))
            for k in range(LANES * self.s.islands):
                self.s.loss_factors[at(self.s.position[self.slack[k]], 0, k % LANES)] = 1
            self.kernels.solve_transposed(&self.s, self.s.loss_factors)

    cdef void _run_phase(self) noexcept nogil:
        cdef double before[LANES]
        cdef double length[LANES]
        cdef int lane, step
        cdef Lane *own
        self._factor()
        self._balance()
        for lane in range(LANES):
            own = &self.lanes[lane]
            if own.state == WAITING:
                own.phases += 1
                own.state = STEPPING if own.phases <= PHASES_A_PASS else UNSETTLED
                self._check(lane, INFINITY)
        for step in range(STEPS_A_PHASE):
            if not self._lanes_in(STEPPING):
                return
            if self.is_shared:
                self.kernels.weigh(&self.s, self.weighed)
            for lane in range(LANES):
                before[lane], length[lane] = self.lanes[lane].size, self.lanes[lane].state == STEPPING
                if self.is_shared and length[lane]:
                    self._share_imbalances(lane)
            self.kernels.solve(&self.s, self.s.work)
            if step == 0:
                self._search(before, length)
            else:
                self.kernels.advance(&self.s, length)
                self._balance()
            for lane in range(LANES):
                self._check(lane, before[lane] if step + 1 < STEPS_A_PHASE else 0)

    cdef void _search(self, const double *before, const double *length) noexcept nogil:
        """Take Newton's step. A lane in which it does not help goes back by halves."""
        cdef double moves[LANES]
        cdef double taken = 1, wanted
        cdef int lane, failed = self._lanes_in(STEPPING), halvings = 0
        cdef Py_ssize_t k, size = at(self.s.buses, 0, 0)
        # `balance` overwrites the step, and the values are not in use during a phase.
        cdef float *step = <float *>self.s.values
        for k in range(size):
            step[k] = self.s.work[k]
        self.kernels.advance(&self.s, length)
        while True:
            self._balance()
            wanted = (1 - LEAST_PROGRESS * taken) * (1 - LEAST_PROGRESS * taken)
            for lane in range(LANES):
                if self.lanes[lane].size <= wanted * before[lane] or self.lanes[lane].largest <= self.tol:
                    failed &= ~(1 << lane)
                elif halvings == HALVINGS and failed >> lane & 1:
                    self.lanes[lane].state = UNSETTLED
            if not failed or halvings == HALVINGS:
                return
            for k in range(size):
                self.s.work[k] = step[k]
            for lane in range(LANES):
                moves[lane] = -taken * (failed >> lane & 1)
            self.kernels.advance(&self.s, moves)
            taken, halvings = taken / 2, halvings + 1
            for lane in range(LANES):
                moves[lane] = taken * (failed >> lane & 1)
            self.kernels.advance(&self.s, moves)

    cdef inline double _surplus(self, int bus, int lane) noexcept nogil:
        return self.s.supply[at(bus, 0, lane)] - self.s.needed[at(bus, 0, lane)]

    cdef void _balance(self) noexcept nogil:
        cdef double size[LANES]
        cdef double largest[LANES]
        cdef double surplus
        cdef int lane, k
        self.kernels.balance(&self.s, size, largest)
        for k in range(LANES * self.s.islands if self.is_shared else 0):
            if not self.is_spent[k]:
                lane = k % LANES
                surplus = self._surplus(self.slack[k], lane)
                size[lane] += surplus * surplus
                largest[lane] = max(largest[lane], fabs(surplus))
        for lane in range(LANES):
            self.lanes[lane].size = size[lane]
            self.lanes[lane].largest = largest[lane] if size[lane] < INFINITY else INFINITY

    cdef void _check(self, int lane, double before) noexcept nogil:
        """Decide what a lane does after a step from a mismatch of this size."""
        cdef Lane *own = &self.lanes[lane]
        if own.state != STEPPING:
            return
        if own.largest <= self.tol:
            own.passes, own.phases = own.passes + 1, 0
            own.state = WAITING if own.passes < own.most_passes and self._release_voltages(lane) else SETTLED
        elif own.largest == INFINITY:
            own.state = UNSETTLED
        elif not own.size <= GOOD_CONTRACTION * GOOD_CONTRACTION * before:
            own.state = WAITING

    cdef inline double _loss_factor(self, int source, int lane) noexcept nogil:
        return self.s.loss_factors[at(self.s.position[self.source_bus[source]], 0, lane)]

    cdef void _share_imbalances(self, int lane) noexcept nogil:
        """Move the generators so that the coming step leaves each slack with nothing of its own to give."""
        cdef int island, slot, k, source, bus
        cdef double old, wanted, change
        for island in range(self.s.islands):
            slot = LANES * island + lane
            old, wanted = self.level[slot], -self._surplus(self.slack[slot], lane) - self.weighed[slot]
            self.level[slot] = self._find_level(island, lane, wanted)
            for k in range(self.island_start[island], self.island_start[island + 1]):
                source = self.sharers[k]
                change = response(self.sources + source, self.level[slot]) - response(self.sources + source, old)
                if change and self._runs(source, lane):
                    bus = self.source_bus[source]
                    self.s.supply[at(bus, 0, lane)] += change
                    self.s.work[at(self.s.position[bus], 0, lane)] += change

    cdef double _find_level(self, int island, int lane, double more) noexcept nogil:
        """The level at which the generators deliver this much more to the slack.

        On each side of zero the delivery flattens as they reach limits, so Newton's method ends exactly.
        """
        cdef int slot = LANES * island + lane, k, moving, moved = NONE
        cdef double level = self.level[slot], wanted = NAN, given, slope, sign = 1 if level >= 0 else -1
        cdef double factor, change, room, after
        cdef const Source *source
        cdef int turn, most_turns = 4 + self.island_start[island + 1] - self.island_start[island]
        for turn in range(most_turns):
            given, slope, moving = 0, 0, 0
            for k in range(self.island_start[island], self.island_start[island + 1]):
                if self._runs(self.sharers[k], lane):
                    source, factor = self.sources + self.sharers[k], self._loss_factor(self.sharers[k], lane)
                    change = sign * source.participation * level
                    room = max(source.pmax - source.p if sign > 0 else source.p - source.pmin, 0.0)
                    given += sign * factor * min(change, room)
                    if change < room:
                        slope += factor * source.participation
                        moving += 1
            if turn == 0:
                wanted = given + more
            if moving == moved:
                return level
            after = level + (wanted - given) / slope if slope > 0 else NAN
            self.is_spent[slot] = not slope > 0 and not sign * (wanted - given) < 0
            if self.is_spent[slot]:
                return level
            if turn == 0 and not sign * after >= 0:  # from the other side of zero, or from beyond all limits
                level, sign = 0, 1 if wanted >= 0 else -1
            elif slope > 0:
                level, moved = after, moving if sign * (after - level) >= 0 else NONE
            else:
                return level
        return level

    cdef bint _release_voltages(self, int lane) noexcept nogil:
        """Fix each bus that needs more reactive power than it has at its limit. Returns whether any did."""
        cdef int k, member, bus, source, side
        cdef double least, most, needed
        cdef bint released = False
        for k in range(self.station_count):
            bus = self.stations[k]
            if not self.switchable[bus] or self._is_free(bus, 1, lane)[0]:
                continue
            least, most, side, needed = 0, 0, 0, self.s.needed[at(bus, 1, lane)]
            for member in range(self.bus_start[bus], self.bus_start[bus + 1]):
                source = self.bus_sources[member]
                if self._runs(source, lane):
                    least, most = least + self.sources[source].qmin, most + self.sources[source].qmax
                    side = 1 if needed > most + self.tol else -1 if needed < least - self.tol else 0
            if side:
                self.pinned[LANES * bus + lane], released = side, True
                self.s.supply[at(bus, 1, lane)] = most if side > 0 else least
                self._is_free(bus, 1, lane)[0] = 1
        return released

    cdef int _measure(self) noexcept nogil:
        """Fill the values of the lanes that are settled, and return those."""
        cdef int lane, k
        if self._lanes_in(SETTLED):
            self.kernels.measure(&self.s)
        for lane in range(LANES):
            if self.lanes[lane].state == SETTLED:
                if not self._measure_angles(lane):
                    self.lanes[lane].state = UNSETTLED
                self._measure_interfaces(lane)
                for k in range(self.station_count):
                    self._measure_sources(self.stations[k], lane)
                self._blank_the_lost(lane)
        return self._lanes_in(SETTLED)

    cdef inline double *_value(self, int kinds_of_branch, Py_ssize_t element, int lane) noexcept nogil:
        """Of a quantity that follows the magnitudes and this many kinds of branch quantity."""
        return self.s.values + LANES * (self.s.buses + kinds_of_branch * self.s.branches + element) + lane

    cdef inline double *_source_value(self, int kind, int source, int lane) noexcept nogil:
        return self._value(3, self.interfaces + kind * self.source_count + source, lane)

    cdef bint _measure_angles(self, int lane) noexcept nogil:
        """Make the angle differences exact. Returns whether all magnitudes are positive."""
        cdef int bus, k
        cdef bint is_rough = False
        cdef double *polar
        for bus in range(self.s.buses):
            polar = self.s.polar + at(bus, 0, lane)
            if not polar[LANES] > 0:
                return False
            if fabs(polar[0] - self.s.start[4 * bus]) > SMALL_TURN:
                polar[0] += remainder(
                    atan2(self.s.voltage[at(bus, 1, lane)], self.s.voltage[at(bus, 0, lane)]) - polar[0], 2 * M_PI
                )
                is_rough = True
        for k in range(self.s.branches if is_rough else 0):
            self._value(2, k, lane)[0] = (
                self.s.polar[at(self.s.from_bus[k], 0, lane)] - self.s.polar[at(self.s.to_bus[k], 0, lane)]
            )
        return True

    cdef void _measure_interfaces(self, int lane) noexcept nogil:
        cdef int interface, k, branch
        cdef double total, ef, ff, et, ft
        cdef const double *y
        for interface in range(self.interfaces):
            total = 0
            for k in range(self.interface_start[interface], self.interface_start[interface + 1]):
                branch = self.interface_branch[k]
                if not self.s.branch_out[branch] >> lane & 1:
                    y = self.s.admittance + 8 * branch
                    ef = self.s.voltage[at(self.s.from_bus[branch], 0, lane)]
                    ff = self.s.voltage[at(self.s.from_bus[branch], 1, lane)]
                    et = self.s.voltage[at(self.s.to_bus[branch], 0, lane)]
                    ft = self.s.voltage[at(self.s.to_bus[branch], 1, lane)]
                    total += self.interface_sign[k] * (
                        y[0] * (ef * ef + ff * ff) + y[2] * (ef * et + ff * ft) - y[3] * (ff * et - ef * ft)
                    )
            self._value(3, interface, lane)[0] = total

    cdef void _measure_sources(self, int bus, int lane) noexcept nogil:
        """Share the bus's output between its sources so that they keep their limits if they can."""
        cdef const int *members = self.bus_sources + self.bus_start[bus]
        cdef int size = self.bus_start[bus + 1] - self.bus_start[bus], count = 0, k
        cdef int side = self.pinned[LANES * bus + lane]
        cdef bint regulates = not self._is_free(bus, 1, lane)[0]
        cdef double p, q
        cdef const Source *source
        for k in range(size):
            source = self.sources + members[k]
            p = source.p + response(source, self.level[LANES * self.island[bus] + lane])
            self._source_value(0, members[k], lane)[0] = p
        if not self._is_free(bus, 0, lane)[0]:
            self._measure_slack(bus, lane)
        for k in range(size if regulates else 0):
            if self._runs(members[k], lane):
                source, p = self.sources + members[k], self._source_value(0, members[k], lane)[0]
                self.lower[count] = max(source.qmin, source.lower_level + source.lower_slope * p)
                self.upper[count] = min(source.qmax, source.upper_level + source.upper_slope * p)
                count += 1
        if count > 1:
            share(self.s.needed[at(bus, 1, lane)], count, self.lower, self.upper)
        else:
            self.lower[0] = self.s.needed[at(bus, 1, lane)]
        count = 0
        for k in range(size):
            if self._runs(members[k], lane):
                source, p = self.sources + members[k], self._source_value(0, members[k], lane)[0]
                q = source.qmax if side > 0 else source.qmin if side else source.q
                if regulates:
                    q, count = self.lower[count], count + 1
                self._source_value(0, members[k], lane)[0] = p if members[k] < self.gens else -p
                self._source_value(1, members[k], lane)[0] = q
                self._source_value(2, members[k], lane)[0] = q - source.lower_slope * p
                self._source_value(3, members[k], lane)[0] = q - source.upper_slope * p

    cdef void _measure_slack(self, int bus, int lane) noexcept nogil:
        cdef const int *members = self.bus_sources + self.bus_start[bus]
        cdef int size = self.bus_start[bus + 1] - self.bus_start[bus], count = 0, first = NONE, k
        cdef double total = -self._surplus(bus, lane)
        cdef bint is_alive = False
        for k in range(size):
            is_alive |= self._runs(members[k], lane)
            if members[k] < self.gens and self._runs(members[k], lane):
                first = members[k] if first == NONE else first
                self.lower[count] = self.sources[members[k]].pmin
                self.upper[count] = self.sources[members[k]].pmax
                total += self.sources[members[k]].p
                count += 1
        if first == NONE:  # a DC terminal may be a slack, but cannot change its flow
            if is_alive and fabs(total) > self.tol:
                self.lanes[lane].state = UNSETTLED
        elif count == 1 or self.is_shared:
            self._source_value(0, first, lane)[0] -= self._surplus(bus, lane)
        else:
            share(total, count, self.lower, self.upper)
            count = 0
            for k in range(size):
                if members[k] < self.gens and self._runs(members[k], lane):
                    self._source_value(0, members[k], lane)[0] = self.lower[count]
                    count += 1

    cdef void _blank_the_lost(self, int lane) noexcept nogil:
        cdef const int *changes = self.lanes[lane].changes
        cdef int k, what, element, kind
        for k in range(self.lanes[lane].change_count):
            what, element = changes[2 * k], changes[2 * k + 1]
            if what == DEAD_BUS:
                self.s.values[LANES * element + lane] = NAN
            elif what == BRANCH:
                for kind in range(3):
                    self._value(kind, element, lane)[0] = NAN
            elif what == SOURCE:
                for kind in range(4):
                    self._source_value(kind, element, lane)[0] = NAN
