"""The sample behind time windows: one log, which holds recent edges at higher rates than old ones.

An edge's *level* comes from its coin: level 0 is all edges, and each level's rate is about 4% below
the last. For each level the sample knows the time of the newest edge that it let go. A window is
answered at the lowest level that has lost nothing of it, where it is a uniform sample.

An edge's *cost* is how many edges must be held for it to be of use: the edges of the smallest
window that it can serve, times the rate of its level. Thinning drops the costliest. So every window
gets the same number of edges, and windows that overlap share them.
"""

from libc.math cimport INFINITY
from libc.stdint cimport INT64_MIN, int64_t, uint64_t
from libcpp.algorithm cimport nth_element
from libcpp.vector cimport vector

from fleet_core._native.coins cimport coin_of, threshold_of
from fleet_core._native.cpu cimport leading_zeros
from fleet_core.recounting._log cimport Batch, EdgeLog

cdef enum:
    STEPS = 16  # Levels for each halving of the rate.
    LEVELS = 48 * STEPS
    HEADROOM = 4  # Arrivals are held at this many levels below what the windows can afford now.
    CHECKS = 128  # How often in the shortest window it looks whether traffic has fallen.
    DOUBT = 2  # A window that is yet to come is taken to be this much fuller than it looks.

MAX_LEVELS = LEVELS


cdef inline int level_of(uint64_t coin) noexcept nogil:
    """The highest level whose threshold the coin is under: its exponent and four bits more."""
    cdef int zeros = leading_zeros(coin | 1)
    return min((zeros - 1) * STEPS + <int>((~coin << zeros >> 59) & (STEPS - 1)), LEVELS - 1)


cdef double RATES[LEVELS + 1]
cdef int _level
for _level in range(LEVELS + 1):
    RATES[_level] = (2 * STEPS - _level % STEPS) / (2.0 * STEPS * (1LL << (_level // STEPS)))


cdef class LevelledSample(EdgeLog):
    cdef public vector[int64_t] lost  # By level: the time of the newest edge let go.
    cdef public int floor  # Arrivals below this level are let go at once.
    cdef public int64_t next_check
    cdef public int64_t admitted  # Since the last check.
    cdef vector[int64_t] _windows  # Ascending.
    cdef size_t _max_edges
    cdef size_t _after_thinning
    cdef double _max_window_edges

    def __init__(self, salt, max_edges, gamma, windows, max_window_edges):
        self._windows = windows
        self._max_edges = max_edges
        self._after_thinning = int(max_edges * (1 - (1 - gamma) / 4))
        self._max_window_edges = max_window_edges

    def rate(self, int64_t since):
        """The highest rate at which the sample is complete from this time on."""
        cdef size_t level = self.lost.size()
        while level and self.lost[level - 1] < max(since, INT64_MIN + 1):
            level -= 1
        return RATES[level]

    cdef int take(self, Batch batch) except -1 nogil:
        cdef const int64_t* time = batch.time
        cdef size_t row
        cdef uint64_t coin
        for row in range(batch.size):
            if time[row] < self.horizon:
                continue
            if self.floor and time[row] >= self.next_check:
                self._check_traffic(time[row])
            coin = coin_of(self.salt, batch.left[row], batch.right[row])
            if level_of(coin) < self.floor:
                self._lose(level_of(coin), time[row])
                continue
            self._expire(time[row])
            self.put(batch.left[row], batch.right[row], time[row], coin)
            self.admitted += self.floor > 0
            if self.size > self._max_edges:
                self._thin(time[row])
        return self._expire(time[batch.size - 1])

    cdef inline int _lose(self, size_t level, int64_t time) except -1 nogil:
        if level >= self.lost.size():
            self.lost.resize(level + 1, INT64_MIN)
        self.lost[level] = max(self.lost[level], time)
        return 0

    cdef inline int _expire(self, int64_t now) except -1 nogil:
        if not self._windows.empty() and now - self._windows.back() > self.horizon:
            self.horizon = now - self._windows.back()
            self.drop_before(self.horizon)
        return 0

    cdef inline int64_t _check_interval(self) noexcept nogil:
        return self._windows[0] // CHECKS + 1

    cdef int _check_traffic(self, int64_t now) except -1 nogil:
        """Drop the floor if arrivals no longer keep the sample full, so that the rate can rise."""
        cdef double expected = <double>self._max_edges / self._windows.size() / CHECKS
        cdef bint was_quiet = now - self.next_check >= self._check_interval()
        self._expire(now)
        if was_quiet or self.admitted < 0.6 * expected or self.size < 0.85 * self._after_thinning:
            self.floor = 0
        self.admitted = 0
        self.next_check = now + self._check_interval()
        return 0

    cdef int _thin(self, int64_t now) except -1 nogil:
        cdef vector[size_t] held  # Positions in the log.
        cdef vector[double] costs, ranked
        cdef double newest, too_costly
        cdef size_t at
        self._weigh(held, costs)
        self._count_newer(held, costs)
        if self.size <= self._after_thinning:
            return 0
        newest = costs.back() if self._windows.empty() else self._find_windows(now, held, costs)
        for at in range(held.size()):
            costs[at] *= RATES[level_of(self.entries[held[at]].coin)]
        ranked = costs
        nth_element(ranked.begin(), ranked.begin() + self._after_thinning, ranked.end())
        too_costly = ranked[self._after_thinning]
        for at in range(held.size()):
            if costs[at] >= too_costly:
                self._lose(level_of(self.entries[held[at]].coin), self.entries[held[at]].time)
                self.drop(&self.entries[held[at]])
        if not self._windows.empty():
            self.floor = self.admitted = 0
            self.next_check = now + self._check_interval()
            while self.floor < LEVELS and newest * RATES[self.floor] > too_costly:
                self.floor += 1
            self.floor = max(0, self.floor - HEADROOM)
        return 0

    cdef int _weigh(self, vector[size_t]& held, vector[double]& weights) except -1 nogil:
        """List the edges, each with how many it stands for.

        An edge is of no use once its level, or a higher one, has lost an edge as recent.
        """
        cdef size_t at, complete = self.lost.size()
        held.reserve(self.size)
        weights.reserve(self.size)
        for at in range(self.first_since(INT64_MIN), self.entries.size()):
            while complete and self.lost[complete - 1] < self.entries[at].time:
                complete -= 1
            if self.entries[at].coin < threshold_of(RATES[complete]):
                held.push_back(at)
                weights.push_back(1 / RATES[complete])
            else:
                self.drop(&self.entries[at])
        return 0

    cdef int _count_newer(self, vector[size_t]& held, vector[double]& edges) except -1 nogil:
        """Turn weights into how many edges of the stream are as recent. Evict what is too deep."""
        cdef size_t at, start, stop = held.size()
        cdef double newer = 0
        cdef int64_t time
        while stop:
            time = self.entries[held[stop - 1]].time
            if 0 < 2 * self._max_window_edges < newer:
                self.horizon = time + 1
                held.erase(held.begin(), held.begin() + stop)
                edges.erase(edges.begin(), edges.begin() + stop)
                return self.drop_before(self.horizon)
            start = stop
            while start and self.entries[held[start - 1]].time == time:
                start -= 1
                newer += edges[start]
            for at in range(start, stop):
                edges[at] = newer
            stop = start
        return 0

    cdef double _find_windows(
        self, int64_t now, vector[size_t]& held, vector[double]& edges
    ) noexcept nogil:
        """Turn those counts into the size of the smallest known window that each edge can serve.

        That is a window as it is now, or a later one, if traffic goes on as it has since the edge
        came. The second keeps the edges that follow a burst. Returns the size for the newest edge.
        """
        cdef size_t at, window = self._windows.size()
        cdef double age, smallest = INFINITY
        for at in range(held.size()):
            age = now - self.entries[held[at]].time
            while window and age <= self._windows[window - 1]:
                window -= 1
                smallest = min(smallest, edges[at])
            if window < self._windows.size() and at + 16 < held.size():  # Fewer tell too little.
                smallest = min(smallest, DOUBT * edges[at] * self._windows[window] / (age + 1))
            edges[at] = smallest
        return smallest
