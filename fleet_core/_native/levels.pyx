"""The sample behind time windows: one log, which holds recent edges at higher rates than old ones.

An edge's *level* comes from its coin: level 0 is all edges, and each level's rate is about 4% below
the last. For each level the sample knows the time of the newest edge that it let go. A window is
answered at the lowest level that has lost nothing of it, where it is a uniform sample.
"""

from libc.stdint cimport INT64_MIN, int64_t, uint64_t
from libcpp.algorithm cimport nth_element
from libcpp.vector cimport vector

from .coins cimport coin_of, threshold_of
from .cpu cimport leading_zeros
from .log cimport GONE, EdgeLog, Entry

cdef enum:
    STEPS = 16  # Levels for each halving of the rate.
    LEVELS = 48 * STEPS
    HEADROOM = 2 * STEPS  # Arrivals are held at four times the rate that the windows need now.
    PATIENCE = 32  # That lapses after this fraction of the shortest window, should traffic fall.

MAX_LEVELS = LEVELS


cdef inline int level_of(uint64_t coin) noexcept nogil:
    """The highest level whose threshold the coin is under: read as a float, with a short mantissa."""
    cdef int zeros = leading_zeros(coin | 1)
    return min((zeros - 1) * STEPS + <int>((~coin << zeros >> 59) & (STEPS - 1)), LEVELS - 1)


cdef inline double rate_of(int level) noexcept nogil:
    return (2 * STEPS - level % STEPS) / (2.0 * STEPS * (1LL << (level // STEPS)))


cdef class LevelledSample(EdgeLog):
    cdef public vector[int64_t] lost  # By level: the time of the newest edge let go.
    cdef public int floor  # Arrivals below this level are let go at once...
    cdef public int64_t floor_until  # ...until this time.
    cdef vector[int64_t] _windows  # Ascending.
    cdef size_t _max_edges
    cdef size_t _after_thinning
    cdef size_t _for_windows
    cdef double _max_window_edges

    def __init__(self, salt, max_edges, gamma, windows, max_window_edges):
        self.floor_until = INT64_MIN
        self._windows = windows
        self._max_edges = max_edges
        self._after_thinning = max_edges * (1 - (1 - gamma) / 4)
        self._for_windows = max_edges * (1 - (1 - gamma) / 3)
        self._max_window_edges = max_window_edges

    def update(self, const int64_t[::1] left, const int64_t[::1] right, const int64_t[::1] time):
        cdef Py_ssize_t row
        cdef uint64_t coin
        with nogil:
            for row in range(left.shape[0]):
                if time[row] < self.horizon:
                    continue
                coin = coin_of(self.salt, left[row], right[row])
                if time[row] < self.floor_until and level_of(coin) < self.floor:
                    self._lose(level_of(coin), time[row])
                    continue
                self._expire(time[row])
                self.put(left[row], right[row], time[row], coin)
                if self.size > self._max_edges:
                    self._thin(time[row])
            if left.shape[0]:
                self._expire(time[left.shape[0] - 1])
            self.rows += left.shape[0]

    def rate(self, int64_t since):
        """The highest rate at which the sample is complete from this time on."""
        return rate_of(self._complete_level(since))

    cdef int _complete_level(self, int64_t since) noexcept nogil:
        cdef int level = self.lost.size()
        while level and self.lost[level - 1] < max(since, INT64_MIN + 1):
            level -= 1
        return level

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

    cdef int _thin(self, int64_t now) except -1 nogil:
        """Make room. The known windows are served first; what is left favours the recent."""
        cdef vector[int] needed  # By window: the level from which its edges stay.
        self._drop_unusable()
        if not self._windows.empty():
            self._share_out(now, needed)
            self.floor = max(0, needed[0] - HEADROOM)
            self.floor_until = now + self._windows[0] // PATIENCE + 1
        self._drop_spare(now, needed)
        return self._drop_unusable()

    cdef int _drop_unusable(self) except -1 nogil:
        """An edge is of no use once its level, or a higher one, has lost an edge as recent."""
        cdef int complete = self.lost.size()
        cdef uint64_t threshold = threshold_of(rate_of(complete))
        cdef Entry* entry
        cdef size_t at
        for at in range(self.first_since(INT64_MIN), self.entries.size()):
            entry = &self.entries[at]
            while complete and self.lost[complete - 1] < entry.time:
                complete -= 1
                threshold = threshold_of(rate_of(complete))
            if threshold <= entry.coin < GONE:
                self.drop(entry)
        return 0

    cdef int _share_out(self, int64_t now, vector[int]& needed) except -1 nogil:
        """Give every window the same number of edges, as many as fit when they share edges."""
        cdef size_t window, at, stop = self.entries.size(), start
        cdef size_t quota, low = 0, high = self._for_windows
        cdef vector[vector[size_t]] held  # By window and level: the edges at that level or above.
        cdef vector[size_t] by_level
        cdef int level
        by_level.resize(LEVELS + 1)
        for window in range(self._windows.size()):
            start = self.first_since(now - self._windows[window])
            for at in range(start, stop):
                if self.entries[at].coin != GONE:
                    by_level[level_of(self.entries[at].coin)] += 1
            stop = start
            held.push_back(by_level)
            for level in range(LEVELS - 1, -1, -1):
                held[window][level] += held[window][level + 1]
        while low < high:
            quota = (low + high + 1) // 2
            if self._plan(now, held, quota, needed) <= <Py_ssize_t>self._for_windows:
                low = quota
            else:
                high = quota - 1
        self._plan(now, held, low, needed)
        return 0

    cdef Py_ssize_t _plan(
        self, int64_t now, vector[vector[size_t]]& held, size_t quota, vector[int]& needed
    ) except -1 nogil:
        """Choose each window's level for a quota of edges, and say how many edges would stay."""
        cdef Py_ssize_t window, total = 0
        cdef int level, lowest = LEVELS
        cdef double edges
        needed.resize(held.size())
        for window in range(<Py_ssize_t>held.size() - 1, -1, -1):
            level = self._complete_level(now - self._windows[window])
            edges = held[window][level] / rate_of(level)
            while held[window][level] > quota:
                level += 1
            # After traffic has fallen, hold on to what will make the rate higher a window later.
            if level == self._complete_level(now - self._windows[window]):
                while level and edges * rate_of(level - 1) <= quota:
                    level -= 1
            needed[window] = lowest = min(level, lowest)
            total += held[window][lowest] - (held[window - 1][lowest] if window else 0)
        return total

    cdef int _drop_spare(self, int64_t now, vector[int]& needed) except -1 nogil:
        """Of the edges that no known window needs, keep about as many at each level: the newest."""
        cdef vector[size_t] spare
        cdef vector[double] depths, ranked  # How many newer edges its level has, in expectation.
        cdef size_t at, surplus
        self._find_spare(now, needed, spare, depths)
        if self.size <= self._after_thinning:
            return 0
        surplus = min(self.size - self._after_thinning, spare.size())
        ranked = depths
        nth_element(ranked.begin(), ranked.end() - surplus, ranked.end())
        for at in range(spare.size() if surplus else 0):
            if depths[at] >= ranked[ranked.size() - surplus]:
                self._lose(level_of(self.entries[spare[at]].coin), self.entries[spare[at]].time)
                self.drop(&self.entries[spare[at]])
        return 0

    cdef int _find_spare(
        self, int64_t now, vector[int]& needed, vector[size_t]& spare, vector[double]& depths
    ) except -1 nogil:
        cdef size_t at, start, stop = self.entries.size(), window = 0
        cdef size_t first = self.first_since(INT64_MIN)
        cdef vector[int64_t] newest_lost = self.lost  # At each level or above.
        cdef int level, complete = 0
        cdef double newer = 0, weight = 1
        cdef int64_t time
        for level in range(<int>newest_lost.size() - 2, -1, -1):
            newest_lost[level] = max(newest_lost[level], newest_lost[level + 1])
        while stop > first:  # Back through the log, one time at a step.
            time = self.entries[stop - 1].time
            if self._max_window_edges and newer > 2 * self._max_window_edges:
                self.horizon = time + 1
                return self.drop_before(self.horizon)
            while complete < <int>newest_lost.size() and newest_lost[complete] >= time:
                complete += 1
                weight = 1 / rate_of(complete)
            while window + 1 < needed.size() and time < now - self._windows[window]:
                window += 1
            start = stop
            while start > first and self.entries[start - 1].time == time:
                start -= 1
                newer += weight * (self.entries[start].coin != GONE)
            for at in range(start, stop):
                if self.entries[at].coin != GONE:
                    level = level_of(self.entries[at].coin)
                    if needed.empty() or level < needed[window]:
                        spare.push_back(at)
                        depths.push_back(newer * rate_of(level))
            stop = start
        return 0
