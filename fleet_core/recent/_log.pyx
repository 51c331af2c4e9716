"""All that FleetRecent holds: every edge while its longest window fits, and else a sample."""

cimport cython
from libc.stdint cimport INT64_MIN, int64_t, uint64_t

from fleet_core._native.coins cimport coin_of
from fleet_core.recounting._log cimport Batch, EdgeLog, Entry
from ._sample cimport RecentSample
from ._totals cimport OpenTotals, Window

cdef enum:
    CELLS_AN_EDGE = 6  # Of the filters, which the windows share out.


@cython.final
cdef class RecentLog(EdgeLog):
    """While there is a `sample`, the log is a copy of its newest edges, for windows that fit."""

    cdef readonly RecentSample sample
    cdef size_t _max_edges
    cdef double _gamma
    cdef size_t _top
    cdef list _windows
    cdef Window _longest
    cdef int64_t _copied_to

    def __init__(self, salt, max_edges, gamma, top, windows):
        self._max_edges, self._gamma, self._top = max_edges, gamma, top
        self._windows, self._longest = windows, windows[len(windows) - 1]
        self._copied_to = INT64_MIN

    def __sizeof__(self):
        size = EdgeLog.__sizeof__(self)
        return size if self.sample is None else size + self.sample.__sizeof__()

    def evict(self, int64_t before):
        EdgeLog.evict(self, before)
        if self.sample is not None:
            with nogil:
                self.sample.evict(before)
            if self.sample.fits():
                self._stop_sampling()

    def copy_newest(self):
        """Bring the copy up to date: it has the edges that came after the last one at risk."""
        cdef int64_t since = max(self.sample.tossed + 1, self.sample.horizon)
        self.drop_before(since)
        self.load(*self.sample.graph.columns(max(since, self._copied_to))[:3])
        self._copied_to = self.latest

    def open_sample(self):
        """Begin an empty sample."""
        cdef size_t cells = 2 * (CELLS_AN_EDGE * self._max_edges // len(self._windows) // 2 + 1)
        cdef size_t groups = 16 if self._max_edges < 4_096 else 64
        cdef size_t leaders = min(200 + 8 * self._top, self._max_edges) if self._top else 0
        totals = [OpenTotals(window, cells, groups, leaders) for window in self._windows]
        self.sample = RecentSample(self.salt, self._max_edges, self._gamma, totals)
        self.sample.horizon = self.horizon
        return self.sample

    cdef int take(self, Batch batch) except -1 nogil:
        while batch.size:
            if self.sample is None:
                skip(&batch, self._take_whole(batch))
                if self.size > self._max_edges:
                    self._start_sampling()
            else:
                if has_removals(batch):
                    self._drop_copy()
                skip(&batch, self.sample.take(batch))
                self.horizon = self.sample.horizon
                if batch.size:
                    self._stop_sampling()
        return 0

    cdef Py_ssize_t _take_whole(self, Batch batch) except -1 nogil:
        """Apply rows until it holds one edge too many. Returns how many it took."""
        cdef size_t row
        cdef uint64_t coin
        cdef Entry* entry
        for row in range(batch.size):
            if row == 0 or batch.time[row] != batch.time[row - 1]:
                self.horizon = max(self.horizon, self._longest.horizon(batch.time[row]))
                self.drop_before(self.horizon)
            if batch.time[row] < self.horizon:
                continue
            self.warm(batch, row)
            coin = coin_of(self.salt, batch.left[row], batch.right[row])
            if batch.change and batch.change[row] < 0:
                entry = self.find(batch.left[row], batch.right[row], coin)
                if entry:
                    self.drop(entry)
            else:
                self.put(batch.left[row], batch.right[row], batch.time[row], coin)
                if self.size > self._max_edges:
                    return row + 1
        return batch.size

    cdef int _start_sampling(self) except -1 with gil:
        """The log's edges, in order, are a stream with the same windows as the real one."""
        cdef const int64_t[:, ::1] edges = self.columns()
        self._drop_copy()
        self.open_sample()
        with nogil:
            self.sample.take(Batch(&edges[0, 0], &edges[1, 0], &edges[2, 0], NULL, edges.shape[1]))
        return 0

    cdef int _stop_sampling(self) except -1 with gil:
        self._drop_copy()
        self.load(*self.sample.graph.columns(INT64_MIN)[:3])
        self.sample = None
        return 0

    cdef int _drop_copy(self) except -1 nogil:
        self._copied_to = INT64_MIN
        return self.clear()


cdef inline void skip(Batch* batch, size_t rows) noexcept nogil:
    batch.left += rows
    batch.right += rows
    batch.time += rows
    batch.change += rows if batch.change else 0
    batch.size -= rows


cdef inline bint has_removals(Batch batch) noexcept nogil:
    cdef size_t row
    for row in range(batch.size if batch.change else 0):
        if batch.change[row] < 0:
            return True
    return False
