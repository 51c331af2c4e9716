"""FleetRecent's running counts. _totals.pxd explains them."""

import numpy as np

from libc.math cimport sqrtf
from libc.string cimport memmove, memset

from ._filter cimport EPOCHS
from ._graph cimport LEFT, RIGHT, HeldEdge, Path

cdef enum:
    EPOCHS_A_WINDOW = EPOCHS - 2  # A window seldom starts with an epoch, so it touches one more.
    ARRAY_BYTES = 400  # What an empty array and its view take.

cdef double MEMORY = 0.85  # How much of the sums that choose the novelty outlives an epoch.

cdef float[EPOCHS][EPOCHS] UP_TO  # UP_TO[last][epoch] is 1 if epoch <= last.
UP_TO = np.tri(EPOCHS).tolist()


cdef class Window:
    """A length of window, and the starts that totals are kept for."""

    def __init__(self, length, every, phase, is_ticked):
        self.length, self.every, self.phase, self.is_ticked = length, every, phase, is_ticked

    cpdef int64_t horizon(self, int64_t now) noexcept nogil:
        """The earliest time that a report after `now` can cover."""
        return self.next_start(now - self.length + 1) if self.is_ticked else now - self.length

    cpdef int64_t next_start(self, int64_t time) noexcept nogil:
        """The first start from this time on."""
        return time + modulo(self.phase - time, self.every)


cdef class OpenTotals:
    def __init__(self, window, cells, groups, leaders):
        length, every = window.length, window.every
        self.window = window
        self._steps_an_epoch = max(length - 1, 0) // (every * int(EPOCHS_A_WINDOW)) + 1
        self.origin = -(1 << 62) - (1 << 61)
        self.epoch = -1
        self.worth = 1
        self.sums = np.zeros((ROWS, EPOCHS))
        self.groups = np.zeros((groups, EPOCHS), np.float32)
        self.steps = np.zeros(EPOCHS * self._steps_an_epoch if self._steps_an_epoch > 1 else 0)
        self.filter = RecencyFilter(cells, max(1, length / (every * self._steps_an_epoch)))
        if leaders:
            self.left_leaders, self.right_leaders = Leaders(leaders), Leaders(leaders)

    def __sizeof__(self):
        arrays = [self.sums, self.groups, self.steps, self.filter.cells, self.filter.rates]
        size = sum([array.nbytes + ARRAY_BYTES for array in arrays]) + self.filter.__sizeof__()
        size += self.left_leaders.__sizeof__() + self.right_leaders.__sizeof__()
        return object.__sizeof__(self) + size

    def resume(self, int64_t now):
        """Number the epochs as they were after a row of this time. Call it before filling them."""
        self.advance(now)

    def next_epoch(self, int64_t start):
        """The first epoch that begins no earlier than a start: its number, and when it begins."""
        cdef int64_t span = self.window.every * self._steps_an_epoch
        cdef int64_t epoch = (max(start - self.origin, 0) + span - 1) // span
        return epoch, self.origin + epoch * span

    def removed_share(self, int64_t start):
        """Of the butterflies that were ever counted for a start, the share that removals broke."""
        cdef int64_t epoch = max(self._step_of(start), 0) // self._steps_an_epoch
        if epoch >= EPOCHS or self.sums[REMOVED, epoch] <= 0:
            return 0.0
        return 1 / (1 + max(self.sums[TOTAL, epoch], 0.0) / self.sums[REMOVED, epoch])

    def largest_novelty(self, int64_t start):
        """The novelty for a start, if the filter were to recognise an arrival as new now."""
        cdef double[EPOCHS] chances
        cdef int epoch = min(self.next_epoch(start)[0], EPOCHS - 1)
        self.filter.chances(chances, epoch)
        cdef double chance = chances[epoch], filter_noise = self.new_edges * (1 - chance)
        if chance <= 0 or self.repeat_noise <= 0:
            return 1.0
        return (filter_noise + self.repeat_noise) / (filter_noise + self.repeat_noise * chance)

    def total(self, int64_t start):
        """The estimate for a start, its variance, and the typical value of a find."""
        cdef int64_t at, step = self._step_of(start)
        cdef int64_t epoch = (step + self._steps_an_epoch - 1) // self._steps_an_epoch
        cdef double part = 0, whole, share = 1, total, variance
        if step < 0 or epoch >= EPOCHS:
            return 0.0, 0.0, 0.0
        total, variance = self.sums[TOTAL, epoch], self._variance(epoch)
        if step % self._steps_an_epoch:
            for at in range(step, epoch * self._steps_an_epoch):
                part += self.steps[at]
            epoch -= 1
            whole = self.sums[TOTAL, epoch] - total
            if 0 <= part < whole:
                share = part / whole
            total += part
            variance += share * max(self._variance(epoch) - variance, 0.0)
            variance += share * self.sums[STEP_VARIANCE, epoch]
        whole = self.sums[TOTAL, epoch]
        return total, variance, self.sums[OWN_VARIANCE, epoch] / whole if whole > 0 else 0.0

    cdef void advance(self, int64_t now) noexcept nogil:
        cdef int64_t span = self.window.every * self._steps_an_epoch
        cdef int64_t horizon = self.window.horizon(now)
        cdef int64_t origin = horizon - modulo(horizon - self.window.phase, span)
        cdef int epoch
        if origin > self.origin:
            self._shift((<uint64_t>origin - <uint64_t>self.origin) // span)
        self.origin = origin
        epoch = (now - origin) // span if now >= origin else -1
        if epoch > self.epoch:
            self.filter.begin(epoch)
            self.new_edges *= MEMORY
            self.repeat_noise *= MEMORY
        self.epoch = epoch

    cdef void _shift(self, uint64_t epochs) noexcept nogil:
        cdef size_t row, gone = min(epochs, <uint64_t>EPOCHS)
        for row in range(<size_t>ROWS):
            shift(&self.sums[row, 0], gone * sizeof(double), EPOCHS * sizeof(double))
        for row in range(<size_t>self.groups.shape[0]):
            shift(&self.groups[row, 0], gone * sizeof(float), EPOCHS * sizeof(float))
        if self._steps_an_epoch > 1:
            row = self._steps_an_epoch * sizeof(double)
            shift(&self.steps[0], gone * row, EPOCHS * row)
        self.filter.shift(gone)
        if self.left_leaders is not None:
            self.left_leaders.shift(gone)
            self.right_leaders.shift(gone)
        self.epoch = max(self.epoch - <int>gone, -1)

    cdef int count(self, WindowGraph graph, Arrival* arrival) except -1 nogil:
        """Add the butterflies that an arrival makes with `graph.paths`, or a removal breaks."""
        cdef float[EPOCHS] novelties, shares
        cdef double[EPOCHS] found, squares, shared  # By the epoch of a path's oldest edge.
        cdef int64_t step, copy_step = self._step_of(arrival.copy_time)
        cdef uint32_t per_epoch = self._steps_an_epoch
        cdef int at, epoch, copy_epoch = copy_step // per_epoch if copy_step >= 0 else -1
        cdef HeldEdge* edges = graph.edges.data()
        cdef double value, doubt
        cdef float spread
        cdef float* group
        cdef HeldEdge* edge
        cdef Path path
        self._novelties(arrival, novelties)
        for epoch in range(EPOCHS):
            found[epoch] = squares[epoch] = shared[epoch] = 0
        for path in graph.paths:
            step = self._step_of(edges[min(path.edges[0], path.edges[1], path.edges[2])].time)
            if step < 0:
                continue
            epoch = <uint32_t>step // per_epoch
            value, doubt = path.value, 0
            for at in range(EPOCHS):
                shares[at] = novelties[at] * UP_TO[epoch][at]
            for at in range(3):
                edge = &edges[path.edges[at]]
                spread = 1 - 1 / edge.weight
                doubt += spread
                spread = sqrtf(spread) * <float>value * (<int>(edge.label & 2) - 1)
                group = &self.groups[(edge.label >> 2) & (self.groups.shape[0] - 1), 0]
                add_scaled(group, shares, spread)
            if self.left_leaders is not None:
                credit(self, graph, edges[path.edges[1]].ends, shares, value)
            found[epoch] += value
            squares[epoch] += value * value
            shared[epoch] += value * value * doubt
            if per_epoch > 1:
                self.steps[step] += novelties[epoch + 1] * value
                if 0 <= copy_epoch <= epoch:
                    self.steps[min(step, copy_step)] -= arrival.copy_weight * value
        add_sums(self, novelties, found, squares, shared)
        for epoch in range(self.epoch + 1 if arrival.is_removal else 0):
            self.sums[REMOVED, epoch] -= novelties[epoch] * found[epoch]
        if per_epoch > 1 and copy_epoch >= 0:
            value = found[copy_epoch] * found[copy_epoch] * arrival.copy_weight
            self.sums[STEP_VARIANCE, copy_epoch] += value * (arrival.copy_weight - 1)
        if self.left_leaders is not None:
            for at in range(EPOCHS):
                shares[at] = novelties[at] * found[at]
            credit(self, graph, arrival.ends, shares, 1)
            self.left_leaders.prune(&self.sums[TOTAL, 0])
            self.right_leaders.prune(&self.sums[TOTAL, 0])
        return 0

    cdef void note(self, Arrival* arrival) noexcept nogil:
        """Remember an arrival, once it is counted."""
        cdef double weight = arrival.copy_weight
        if arrival.is_removal:  # The edge may come back, and the filter would call that a repeat.
            self.filter.limit(self.epoch, 0)
            return
        if arrival.copy_time >= self.origin:
            self.repeat_noise += arrival.degrees * weight * (weight - 1)
        elif self.filter.new_since(arrival.hash) == 0:
            self.new_edges += arrival.degrees / max(self.filter.first_chance(), 1e-9)
        self.filter.mark(arrival.hash, self.epoch)

    cdef void _novelties(self, Arrival* arrival, float* novelties) noexcept nogil:
        """For the start of each epoch, by how much the arrival changes the number of edges."""
        cdef double[EPOCHS] chances
        cdef int64_t copy_step = self._step_of(arrival.copy_time)
        cdef int epoch, new_since = self.filter.new_since(arrival.hash)
        cdef double chance, filter_noise, by_sample
        self.filter.chances(chances, self.epoch)
        for epoch in range(EPOCHS):
            novelties[epoch] = not arrival.is_removal
        for epoch in range(self.epoch + 1):
            chance, by_sample = chances[epoch], 1
            if chance > 0 and self.repeat_noise > 0 and not arrival.is_removal:
                filter_noise = self.new_edges * (1 - chance)
                by_sample = filter_noise / (filter_noise + self.repeat_noise * chance)
            if copy_step >= epoch * self._steps_an_epoch:
                novelties[epoch] = by_sample * (novelties[epoch] - arrival.copy_weight)
            elif by_sample < 1 and not arrival.copy_weight:  # An older copy proves that it is new.
                novelties[epoch] = by_sample + (1 - by_sample) * (epoch >= new_since) / chance

    cdef inline int64_t _step_of(self, int64_t time) noexcept nogil:
        return (time - self.origin) // self.window.every if time >= self.origin else -1

    cdef double _variance(self, int epoch) noexcept nogil:
        cdef double squares = 0, groups = self.groups.shape[0]
        cdef Py_ssize_t group
        for group in range(self.groups.shape[0]):
            squares += <double>self.groups[group, epoch] * self.groups[group, epoch]
        # The factor is about that by which Student's quantile exceeds the normal one, squared.
        squares = max(squares - self.sums[SQUARES, epoch], 0.0) * (1 + 2.7 / groups)
        return squares + max(self.sums[OWN_VARIANCE, epoch], 0.0)


cdef inline void add_sums(
    OpenTotals totals, float* novelties, double* found, double* squares, double* shared
) noexcept nogil:
    """Add an arrival's finds to each epoch's sums. Leaves `found` summed from the newest epoch."""
    cdef double novelty, alone = 0, doubt = 0
    cdef int epoch
    for epoch in range(totals.epoch, -1, -1):
        novelty = novelties[epoch]
        found[epoch] += found[epoch + 1]
        alone += squares[epoch]
        doubt += shared[epoch]
        totals.sums[TOTAL, epoch] += novelty * found[epoch]
        totals.sums[SQUARES, epoch] += novelty * novelty * doubt
        totals.sums[OWN_VARIANCE, epoch] += novelty * (
            novelty * alone - found[epoch] + (novelty - 1) * (found[epoch] * found[epoch] - alone)
        )


cdef inline int credit(
    OpenTotals totals, WindowGraph graph, uint32_t* ends, float* by_epoch, float factor
) except -1 nogil:
    """Add to the counts of both ends of an edge."""
    totals.left_leaders.add(graph.sides[LEFT].index.ids[ends[LEFT]], by_epoch, factor)
    return totals.right_leaders.add(graph.sides[RIGHT].index.ids[ends[RIGHT]], by_epoch, factor)


cdef inline void add_scaled(float* sums, float* values, float factor) noexcept nogil:
    cdef int at
    for at in range(EPOCHS):
        sums[at] += factor * values[at]


cdef inline void shift(void* array, size_t gone, size_t size) noexcept nogil:
    """Drop an array's first bytes, and fill it up with zeros."""
    memmove(array, <char*>array + gone, size - gone)
    memset(<char*>array + size - gone, 0, gone)


cdef inline int64_t modulo(int64_t value, int64_t divisor) noexcept nogil:
    cdef int64_t rest = value % divisor
    return rest + divisor if rest < 0 else rest
