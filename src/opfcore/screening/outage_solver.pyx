"""Newton's method for many outages, eight at a time. The vector arithmetic is in c/lanes.c.

Work goes in phases: one factorisation, then steps with it. A lane that has converged, or wants a new factor,
waits for the end of the phase, when those that are finished take on the next outages.
"""

import numpy as np

from opfcore.arrays import aligned_zeros
from opfcore.linear.block_ldl import instruction_sets
from opfcore.screening.layout import FLOW_KINDS, Findings, States
from opfcore.screening.tables import Tables

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memset

include "lanes.pxi"
include "sources.pxi"

cdef enum:  # as in layout.py
    BRANCH, SOURCE, SHUNT, DEAD_BUS, NEW_SLACK

cdef enum:  # what a lane is doing
    IDLE, STEPPING, WAITING, SETTLED, UNSETTLED

cdef enum:
    NONE = -1
    STEPS_A_PHASE = 6  # a slower lane would keep the others waiting for longer than a new factor takes
    PHASES_A_PASS = 30  # between two releases of voltages
    HALVINGS = 6

cdef double COLLAPSED = 0.01  # p.u.; a bus with no load balances at 0 too, which steps in log V creep towards
cdef double GOOD_CONTRACTION = 0.1  # of a step, for its factor to be used again
cdef double LEAST_PROGRESS = 0.1  # of the fall in the mismatch that the linear model promises

cdef struct Lane:
    int state, outage, phases, passes
    double size, largest  # of the mismatches: the sum of their squares, and the largest
    const int *changes
    int change_count


cdef inline Py_ssize_t at(int element, int part, int lane) noexcept nogil:
    return (2 * <Py_ssize_t>element + part) * LANES + lane


cdef class OutageSolver:
    """The memory for one operating point's outages. Use it from one thread at a time."""

    cdef Lanes s
    cdef const LaneKernels *kernels
    cdef Lane lanes[LANES]
    cdef list memory  # owns what the pointers point into
    cdef dict arrays
    cdef object tables
    cdef double tol, release_tol
    cdef bint is_shared  # whether generators share the imbalance
    cdef bint may_release  # voltages, at a reactive limit
    cdef int source_count, gens, stations, interfaces, quantities, factorised
    # As in Tables.
    cdef const Source *sources
    cdef const int *bus_order
    cdef const int *source_bus
    cdef const unsigned char *can_regulate
    cdef const int *station_bus
    cdef const int *station_start
    cdef const int *station_sources
    cdef const int *island_start
    cdef const int *sharers
    cdef const int *first_slack
    cdef const double *start_supply
    cdef const unsigned char *start_held
    cdef const unsigned char *switchable
    cdef const int *interface_start
    cdef const int *interface_branch
    cdef const double *interface_sign

    cdef float *step  # takes turns with `work`
    cdef unsigned char *source_out  # a bit for each lane
    cdef unsigned char *outside
    cdef short *pinned  # stations × LANES: the pass that put it at a reactive limit, negative for the lower
    # Islands × LANES.
    cdef int *slack
    cdef double *level
    cdef unsigned char *is_spent  # all that take part are at their limit
    cdef double *lower  # with upper: room for the sources of a bus
    cdef double *upper

    def __init__(self, point, instruction_set=None):
        self.kernels = lane_kernels((instruction_set or instruction_sets()[0]) == "avx2")
        self.memory, self.arrays, self.tables = [], {}, Tables(point)
        self.tol, self.release_tol = point.tol, max(point.tol, point.release_tol)
        self._describe_grid(point)
        self._describe_sources(point)
        self._allocate(len(point.pattern.row))
        if self.is_shared:
            self._find_loss_factors()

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
        pattern, tables = point.pattern, self.tables
        s.buses, s.branches, s.islands = len(point.island), len(point.from_bus), tables.islands
        s.flow_kind = FLOW_KINDS.index(point.flow_kind)
        s.from_bus, s.to_bus = self._indices(pattern.from_bus), self._indices(pattern.to_bus)
        s.island, s.station = self._indices(tables.island), self._indices(tables.station)
        s.admittance = <double *>self._keep(tables.admittance, complex)
        s.load, s.own = <double *>self._keep(tables.load, float), <double *>self._keep(tables.own, float)
        s.start = <double *>self._keep(tables.start, complex)
        s.start_across = <double *>self._keep(tables.start_across, float)
        s.neighbour_start = self._indices(pattern.neighbour_start)
        s.neighbour, s.neighbour_end = self._indices(pattern.neighbour), self._indices(pattern.neighbour_end)
        s.neighbour_admittance = <double *>self._keep(tables.neighbour_admittance, complex)
        s.column_start, s.row = self._indices(pattern.column_start), self._indices(pattern.row)
        s.update_start, s.updates = self._indices(pattern.update_start), self._indices(pattern.updates)
        s.branch_start = self._indices(pattern.branch_start)
        s.branch_entry = self._indices(pattern.branch_entry)
        self.bus_order = self._indices(pattern.bus_order)
        self.start_held = <unsigned char *>self._keep(tables.held, np.uint8)
        self.interfaces, self.quantities = len(point.interface_start) - 1, point.quantities
        self.interface_start = self._indices(point.interface_start)
        self.interface_branch = self._indices(tables.interface_branch)
        self.interface_sign = <double *>self._keep(point.interface_sign, float)

    cdef _describe_sources(self, point):
        tables = self.tables
        self.source_count, self.stations = len(tables.source_bus), len(tables.station_bus)
        self.gens, self.is_shared = point.gens, point.participation is not None
        self.sources = <Source *>self._keep(tables.sources, float)
        self.can_regulate = <unsigned char *>self._keep(point.can_regulate, np.uint8)
        self.source_bus, self.station_bus = self._indices(tables.source_bus), self._indices(tables.station_bus)
        self.station_start = self._indices(tables.station_start)
        self.station_sources = self._indices(tables.station_sources)
        self.island_start, self.sharers = self._indices(tables.island_start), self._indices(tables.sharers)
        self.first_slack = self._indices(tables.first_slack)
        self.start_supply = <double *>self._keep(tables.start_supply, float)
        self.switchable = <unsigned char *>self._keep(tables.switchable, np.uint8)

    cdef _allocate(self, Py_ssize_t entries):
        cdef Lanes *s = &self.s
        cdef Py_ssize_t pairs = at(s.buses, 0, 0), islands = LANES * s.islands
        s.branch_out = <unsigned char *>self._new("branch_out", s.branches, np.uint8)
        s.shunt_out = <unsigned char *>self._new("shunt_out", s.buses, np.uint8)
        s.touched = <unsigned char *>self._new("touched", s.buses, np.uint8)
        s.held = <unsigned char *>self._new("held", 2 * s.buses, np.uint8)
        s.voltage = <double *>self._new("voltage", pairs, float)
        s.needed = <double *>self._new("needed", at(self.stations, 0, 0), float)
        s.supply = <double *>self._new("supply", at(self.stations, 0, 0), float)
        s.work = <float *>self._new("work", pairs, np.float32)
        s.weighed = <float *>self._new("weighed", islands, np.float32)
        s.pivots = <float *>self._new("pivots", 2 * pairs, np.float32)
        s.lower = <float *>self._new("lower", 4 * LANES * entries, np.float32)
        s.upper = <float *>self._new("upper", 4 * LANES * entries, np.float32)
        s.entry_of = <int *>self._new("entry_of", s.buses, np.int32)
        s.values = <double *>self._new("values", LANES * <Py_ssize_t>self.quantities, float)
        self.step = <float *>self._new("step", pairs, np.float32)
        self.source_out = <unsigned char *>self._new("source_out", self.source_count, np.uint8)
        self.outside = <unsigned char *>self._new("outside", self.quantities, np.uint8)
        self.pinned = <short *>self._new("pinned", LANES * self.stations, np.int16)
        self.slack = <int *>self._new("slack", islands, np.int32)
        self.level = <double *>self._new("level", islands, float)
        self.is_spent = <unsigned char *>self._new("is_spent", islands, np.uint8)
        self.lower = <double *>self._new("least", self.source_count, float)
        self.upper = <double *>self._new("most", self.source_count, float)

    cdef _find_loss_factors(self):
        """What the slack is spared by an injection. Those of the intact grid steer all outages well enough."""
        cdef int island
        self._clear()
        self.kernels.factor(&self.s)
        self.arrays["work"].fill(0)
        for island in range(self.s.islands):
            self.s.work[at(self.first_slack[island], 0, 0)] = 1
        self.kernels.solve_transposed(&self.s, self.s.work)
        self.s.loss_factors = <double *>self._keep(self.arrays["work"][::LANES], float)

    def screen(self, changes, band):
        """Solve every outage, and report the quantities outside `band`, which has two ends for each."""
        if band.shape != (self.quantities, 2):
            raise ValueError("the band does not fit the quantities")
        cdef const double[:, ::1] ends = band.take(self.tables.quantity_order, axis=0)
        cdef const int[::1] start, pairs
        start, pairs = self.tables.renumbered(changes)
        cdef int count = start.shape[0] - 1, taken = 0, lane
        cdef unsigned char[::1] settled = np.zeros(count + 1, dtype=np.uint8)
        cdef Py_ssize_t found = 0, most_found = LANES * <Py_ssize_t>self.quantities
        cdef int[:, ::1] where = np.empty((2 * most_found, 2), dtype=np.int32)
        cdef double[::1] value = np.empty(2 * most_found)
        cdef bint is_busy = True
        self._clear()
        while is_busy:
            if found + most_found > value.shape[0]:
                where, value = np.concatenate([where, where]), np.concatenate([value, value])
            with nogil:
                taken = self._fill_lanes(taken, count, &start[0], &pairs[0])
                is_busy = self._lanes_in(WAITING) != 0
                while self._lanes_in(WAITING) and not self._lanes_in(SETTLED) | self._lanes_in(UNSETTLED):
                    self._run_phase()
                found += self._report(&ends[0, 0], &where[found, 0], &value[found])
                for lane in range(LANES):
                    if self.lanes[lane].state >= SETTLED:
                        settled[self.lanes[lane].outage] = self.lanes[lane].state == SETTLED
                        self._vacate(lane)
        outage, quantity = np.asarray(where)[:found].T
        return Findings(
            np.asarray(settled)[:count].view(bool), outage.copy(), self.tables.quantity_order[quantity],
            np.asarray(value)[:found].copy(),
        )

    cdef Py_ssize_t _report(self, const double *band, int *where, double *value) noexcept nogil:
        """Write out what the settled lanes have outside the band, and return how much that is."""
        cdef int finished = self._measure(), k, lane
        cdef Py_ssize_t found = 0
        if finished:
            self.kernels.compare(&self.s, self.quantities, band, self.outside)
            for k in range(self.quantities):
                if self.outside[k] & finished:
                    for lane in range(LANES):
                        if (self.outside[k] & finished) >> lane & 1:
                            where[2 * found], where[2 * found + 1] = self.lanes[lane].outage, k
                            value[found] = self.s.values[LANES * <Py_ssize_t>k + lane]
                            found += 1
        return found

    def solve(self, changes, regimes=None):
        """The whole states after up to LANES outages.

        With the `regimes` of earlier states, just those buses are at a reactive limit, whatever they need.
        """
        cdef int count = self._load(changes), settled
        if regimes is not None:
            self._impose(regimes, count)
        with nogil:
            while self._lanes_in(WAITING):
                self._run_phase()
            settled = self._measure()
        lanes, number = np.arange(count), self.tables.bus_number
        real, imaginary = self.arrays["voltage"].reshape(-1, 2, LANES)[number, :, :count].transpose(1, 2, 0)
        values = np.empty((self.quantities, count))
        values[self.tables.quantity_order] = self.arrays["values"].reshape(-1, LANES)[:, :count]
        held = self.arrays["held"].reshape(-1, 2)[number]
        is_settled = (settled >> lanes & 1).astype(bool)
        pinned = self.arrays["pinned"].reshape(-1, LANES).T[:count]
        has_converged = is_settled[:, None] | (np.abs(pinned) < np.abs(pinned).max(axis=1, keepdims=True))
        return States(
            settled=is_settled,
            voltage=real + 1j * imaginary,
            values=values.T,
            is_free=held & (1 << lanes).astype(np.uint8)[:, None, None] == 0,
            level=self.arrays["level"].reshape(-1, LANES).T[:count].copy(),
            regime=(np.sign(pinned) * has_converged).astype(np.int8),
        )

    cdef _impose(self, const signed char[:, :] regimes, int count):
        cdef int lane, station
        if regimes.shape[0] != count or regimes.shape[1] != self.stations:
            raise ValueError("the regimes do not fit the outages")
        self.may_release = False
        for lane in range(count):
            for station in range(self.stations):
                if regimes[lane, station]:
                    self._pin(station, lane, regimes[lane, station])

    def factor(self, changes, voltage, is_free):
        """Factorise the Jacobians of up to LANES outages, at the states that `solve` found."""
        cdef int count = self._load(changes)
        own, number = self.arrays["voltage"].reshape(-1, 2, LANES), self.tables.bus_number
        own[number, 0, :count], own[number, 1, :count] = voltage.real.T, voltage.imag.T
        held = ~np.packbits(is_free, axis=0, bitorder="little")[0]  # idle lanes hold everything
        self.arrays["held"].reshape(-1, 2)[number] = held
        with nogil:
            self.kernels.factor(&self.s)
        self.factorised = count

    def adjoints(self, const int[::1] start, float[:, :, ::1] vectors):
        """Solve in place with the transposed Jacobians of the last `factor`.

        `vectors` is any × buses × 2, and those from start[k] to start[k + 1] belong to outage k. A
        Jacobian's columns are by angle and by log magnitude; that of a held variable is a unit vector.
        """
        counts = np.diff(start)
        fits = len(counts) == self.factorised and vectors.shape[1] == self.s.buses and vectors.shape[2] == 2
        if not fits or start[0] or (counts < 0).any() or counts.sum() != vectors.shape[0]:
            raise ValueError("the vectors do not fit the outages that were factorised")
        cdef int turns = counts.max(initial=0), turn, count, lane, bus, k, place
        cdef int lanes[LANES]
        cdef float *own[LANES]
        cdef float *work
        with nogil:
            for turn in range(turns):
                count = 0
                for lane in range(self.factorised):
                    if start[lane] + turn < start[lane + 1]:
                        lanes[count], own[count] = lane, &vectors[start[lane] + turn, 0, 0]
                        count += 1
                memset(self.s.work, 0, at(self.s.buses, 0, 0) * sizeof(float))
                for bus in range(self.s.buses):
                    work, place = self.s.work + at(bus, 0, 0), 2 * self.bus_order[bus]
                    for k in range(count):
                        work[lanes[k]], work[LANES + lanes[k]] = own[k][place], own[k][place + 1]
                self.kernels.solve_transposed(&self.s, self.s.work)
                for bus in range(self.s.buses):
                    work, place = self.s.work + at(bus, 0, 0), 2 * self.bus_order[bus]
                    for k in range(count):
                        own[k][place], own[k][place + 1] = work[lanes[k]], work[LANES + lanes[k]]

    cdef int _load(self, changes) except -1:
        """Give each outage a lane, and return their number."""
        cdef const int[::1] start, pairs
        start, pairs = self.arrays["changes"] = self.tables.renumbered(changes)
        if not 0 < start.shape[0] - 1 <= LANES:
            raise ValueError(f"one to {LANES} outages are solved at a time")
        self._clear()
        return self._fill_lanes(0, start.shape[0] - 1, &start[0], &pairs[0])

    cdef _clear(self):
        for name in "branch_out", "shunt_out", "touched", "source_out":
            self.arrays[name].fill(0)
        memset(self.lanes, 0, sizeof(self.lanes))
        self.factorised, self.may_release = 0, True
        self._restart((1 << LANES) - 1)

    cdef int _lanes_in(self, int state) noexcept nogil:
        cdef int lane, bits = 0
        for lane in range(LANES):
            bits |= (self.lanes[lane].state == state) << lane
        return bits

    cdef void _restart(self, int chosen) noexcept nogil:
        cdef int lane, k
        self.kernels.restart(&self.s, chosen)
        for k in range(2 * self.s.buses):
            self.s.held[k] = self.s.held[k] & ~chosen | self.start_held[k] * chosen
        for lane in range(LANES):
            if chosen >> lane & 1:
                for k in range(self.stations):
                    self.pinned[LANES * k + lane] = 0
                    self.s.supply[at(k, 0, lane)] = self.start_supply[2 * k]
                    self.s.supply[at(k, 1, lane)] = self.start_supply[2 * k + 1]
                for k in range(self.s.islands):
                    self.slack[LANES * k + lane] = self.first_slack[k]
                    self.level[LANES * k + lane] = 0
                    self.is_spent[LANES * k + lane] = False

    cdef int _fill_lanes(self, int taken, int count, const int *start, const int *pairs) noexcept nogil:
        """Give each idle lane the next outage. Returns how many are taken then."""
        cdef int idle = self._lanes_in(IDLE), lane
        if idle and 0 < taken < count:
            self._restart(idle)
        for lane in range(LANES):
            if idle >> lane & 1 and taken < count:
                self.lanes[lane] = Lane(
                    WAITING, taken, 0, 0, 0, 0, pairs + 2 * start[taken], start[taken + 1] - start[taken]
                )
                self._apply(lane)
                taken += 1
        return taken

    cdef inline bint _holds(self, int bus, int part, int lane) noexcept nogil:
        return self.s.held[2 * bus + part] >> lane & 1

    cdef inline void _hold(self, int bus, int part, int lane, bint holds) noexcept nogil:
        self.s.held[2 * bus + part] = self.s.held[2 * bus + part] & ~(1 << lane) | holds << lane

    cdef inline bint _runs(self, int source, int lane) noexcept nogil:
        return not self.source_out[source] >> lane & 1

    cdef void _mark(self, int lane, bint is_out) noexcept nogil:
        """Set or clear the lane's bit of each branch and shunt that its outage takes."""
        cdef const int *changes = self.lanes[lane].changes
        cdef int k, element, keep = ~(1 << lane), bit = is_out << lane
        cdef unsigned char *touched = self.s.touched
        for k in range(self.lanes[lane].change_count):
            element = changes[2 * k + 1]
            if changes[2 * k] == BRANCH:
                self.s.branch_out[element] = self.s.branch_out[element] & keep | bit
                touched[self.s.from_bus[element]] = touched[self.s.from_bus[element]] & keep | bit
                touched[self.s.to_bus[element]] = touched[self.s.to_bus[element]] & keep | bit
            elif changes[2 * k] == SHUNT:
                self.s.shunt_out[element] = self.s.shunt_out[element] & keep | bit
                touched[element] = touched[element] & keep | bit

    cdef void _apply(self, int lane) noexcept nogil:
        cdef const int *changes = self.lanes[lane].changes
        cdef int k, what, element, slot
        self._mark(lane, True)
        for k in range(self.lanes[lane].change_count):
            what, element = changes[2 * k], changes[2 * k + 1]
            if what == SOURCE and self._runs(element, lane):
                self._trip(element, lane)
            elif what == NEW_SLACK and self.s.station[element] != NONE:
                slot = LANES * self.s.island[element] + lane
                self._hold(self.slack[slot], 0, lane, False)
                self.slack[slot] = element
                self._hold(element, 0, lane, True)
                self._hold(element, 1, lane, True)
        for k in range(self.lanes[lane].change_count):
            if changes[2 * k] == DEAD_BUS:
                self._hold(changes[2 * k + 1], 0, lane, True)
                self._hold(changes[2 * k + 1], 1, lane, True)

    cdef void _trip(self, int source, int lane) noexcept nogil:
        cdef int bus = self.source_bus[source], station = self.s.station[bus], k
        self.source_out[source] |= 1 << lane
        self.s.supply[at(station, 0, lane)] -= self.sources[source].p
        self.s.supply[at(station, 1, lane)] -= self.sources[source].q
        for k in range(self.station_start[station], self.station_start[station + 1]):
            if self._runs(self.station_sources[k], lane) and self.can_regulate[self.station_sources[k]]:
                return
        self._hold(bus, 1, lane, False)

    cdef void _vacate(self, int lane) noexcept nogil:
        cdef const int *changes = self.lanes[lane].changes
        cdef int k
        self._mark(lane, False)
        for k in range(self.lanes[lane].change_count):
            if changes[2 * k] == SOURCE:
                self.source_out[changes[2 * k + 1]] &= ~(1 << lane)
        self.lanes[lane].state = IDLE

    cdef void _run_phase(self) noexcept nogil:
        cdef double before[LANES]
        cdef double length[LANES]
        cdef int lane, step
        cdef Lane *own
        self.kernels.factor(&self.s)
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
            for lane in range(LANES):
                before[lane], length[lane] = self.lanes[lane].size, self.lanes[lane].state == STEPPING
                if self.is_shared and length[lane]:
                    self._share_imbalances(lane)
            self.kernels.solve(&self.s, self.s.work)
            self.step, self.s.work = self.s.work, self.step
            self.kernels.advance(&self.s, self.step, length)
            self._balance()
            if step == 0:
                self._backtrack(before)
            for lane in range(LANES):
                self._check(lane, before[lane] if step + 1 < STEPS_A_PHASE else 0)

    cdef void _backtrack(self, const double *before) noexcept nogil:
        """A lane that Newton's step did not help goes back by halves."""
        cdef double moves[LANES]
        cdef double taken = 1, wanted
        cdef int lane, failed = self._lanes_in(STEPPING), halvings
        for halvings in range(HALVINGS + 1):
            wanted = (1 - LEAST_PROGRESS * taken) * (1 - LEAST_PROGRESS * taken)
            for lane in range(LANES):
                if self.lanes[lane].size <= wanted * before[lane] or self.lanes[lane].largest <= self.tol:
                    failed &= ~(1 << lane)
                elif halvings == HALVINGS and failed >> lane & 1:
                    self.lanes[lane].state = UNSETTLED
            if not failed or halvings == HALVINGS:
                return
            for lane in range(LANES):
                moves[lane] = -taken * (failed >> lane & 1)
            self.kernels.advance(&self.s, self.step, moves)
            taken /= 2
            for lane in range(LANES):
                moves[lane] = taken * (failed >> lane & 1)
            self.kernels.advance(&self.s, self.step, moves)
            self._balance()

    cdef inline double _surplus(self, int bus, int lane) noexcept nogil:
        cdef Py_ssize_t place = at(self.s.station[bus], 0, lane)
        return self.s.supply[place] - self.s.needed[place]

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
        if self.may_release and own.largest <= self.release_tol and self._release_voltages(lane):
            own.state, own.phases, own.passes = WAITING, 0, own.passes + 1
        elif own.largest <= self.tol:
            own.state = SETTLED
        elif own.largest == INFINITY:
            own.state = UNSETTLED
        elif not own.size <= GOOD_CONTRACTION * GOOD_CONTRACTION * before:
            own.state = WAITING

    cdef void _share_imbalances(self, int lane) noexcept nogil:
        """Move the generators so that the coming step leaves each slack with nothing of its own to give."""
        cdef int island, slot, k, bus
        cdef double old, wanted, change
        cdef const Source *source
        for island in range(self.s.islands):
            slot = LANES * island + lane
            bus, old = self.slack[slot], self.level[slot]
            wanted = -self.s.loss_factors[2 * bus] * self._surplus(bus, lane) - self.s.weighed[slot]
            self.level[slot] = self._find_level(island, lane, wanted)
            for k in range(self.island_start[island], self.island_start[island + 1]):
                source, bus = self.sources + self.sharers[k], self.source_bus[self.sharers[k]]
                change = response(source, self.level[slot]) - response(source, old)
                if change and self._runs(self.sharers[k], lane):
                    self.s.supply[at(self.s.station[bus], 0, lane)] += change
                    self.s.work[at(bus, 0, lane)] += change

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
                    source = self.sources + self.sharers[k]
                    factor = self.s.loss_factors[2 * self.source_bus[self.sharers[k]]]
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
        cdef int station, member, bus, source, side
        cdef double least, most, needed
        cdef bint released = False
        for station in range(self.stations):
            bus = self.station_bus[station]
            if not self.switchable[bus] or not self._holds(bus, 1, lane):
                continue
            least, most, side, needed = 0, 0, 0, self.s.needed[at(station, 1, lane)]
            for member in range(self.station_start[station], self.station_start[station + 1]):
                source = self.station_sources[member]
                if self._runs(source, lane):
                    least, most = least + self.sources[source].qmin, most + self.sources[source].qmax
                    side = 1 if needed > most + self.tol else -1 if needed < least - self.tol else 0
            if side:
                self._pin(station, lane, side)
                released = True
        return released

    cdef void _pin(self, int station, int lane, int side) noexcept nogil:
        cdef int member, source
        cdef double limit = 0
        for member in range(self.station_start[station], self.station_start[station + 1]):
            source = self.station_sources[member]
            if self._runs(source, lane):
                limit += self.sources[source].qmax if side > 0 else self.sources[source].qmin
        self.pinned[LANES * station + lane] = side * (self.lanes[lane].passes + 1)
        self.s.supply[at(station, 1, lane)] = limit
        self._hold(self.station_bus[station], 1, lane, False)

    cdef int _measure(self) noexcept nogil:
        """Fill the values of the lanes that are settled, and return those."""
        cdef int lane, k
        if self._lanes_in(SETTLED):
            self.kernels.measure(&self.s)
        for lane in range(LANES):
            if self.lanes[lane].state == SETTLED:
                for k in range(self.s.buses if self.lanes[lane].phases > 2 else 0):
                    if self.s.values[LANES * k + lane] < COLLAPSED:
                        self.lanes[lane].state = UNSETTLED
                self._measure_interfaces(lane)
                for k in range(self.stations):
                    self._measure_sources(k, lane)
                self._blank_the_lost(lane)
        return self._lanes_in(SETTLED)

    cdef inline double *_value(self, int kinds_of_branch, Py_ssize_t element, int lane) noexcept nogil:
        """Of a quantity that follows the magnitudes and this many kinds of branch quantity."""
        return self.s.values + LANES * (self.s.buses + kinds_of_branch * self.s.branches + element) + lane

    cdef inline double *_source_value(self, int kind, int source, int lane) noexcept nogil:
        return self._value(3, self.interfaces + kind * self.source_count + source, lane)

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

    cdef void _measure_sources(self, int station, int lane) noexcept nogil:
        """Share the bus's output between its sources so that they keep their limits if they can."""
        cdef const int *members = self.station_sources + self.station_start[station]
        cdef int size = self.station_start[station + 1] - self.station_start[station], count = 0, k
        cdef int bus = self.station_bus[station], side = self.pinned[LANES * station + lane]
        cdef bint regulates = self._holds(bus, 1, lane)
        cdef double p, q
        cdef const Source *source
        for k in range(size):
            source = self.sources + members[k]
            p = source.p + response(source, self.level[LANES * self.s.island[bus] + lane])
            self._source_value(0, members[k], lane)[0] = p
        if self._holds(bus, 0, lane):
            self._measure_slack(bus, members, size, lane)
        for k in range(size if regulates else 0):
            if self._runs(members[k], lane):
                source, p = self.sources + members[k], self._source_value(0, members[k], lane)[0]
                self.lower[count] = max(source.qmin, source.lower_level + source.lower_slope * p)
                self.upper[count] = min(source.qmax, source.upper_level + source.upper_slope * p)
                count += 1
        if count > 1:
            share(self.s.needed[at(station, 1, lane)], count, self.lower, self.upper)
        else:
            self.lower[0] = self.s.needed[at(station, 1, lane)]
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

    cdef void _measure_slack(self, int bus, const int *members, int size, int lane) noexcept nogil:
        cdef int count = 0, first = NONE, k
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
