"""A sample in which every edge has the same chance: exact, Bernoulli, Fleet1 and SSW."""

from libc.stdint cimport int64_t, uint64_t

from fleet_core._native.coins cimport coin_of, threshold_of
from fleet_core.recounting._log cimport Batch, EdgeLog, Entry


cdef class UniformSample(EdgeLog):
    """Holds the edges whose coin is under `rate`.

    While it holds more than `max_edges` the rate falls by `gamma`, but not below `least_rate`.
    With `window_edges`, an edge's time is its row number, and older rows leave.
    """

    cdef public double rate
    cdef public bint has_removals
    cdef double _least_rate
    cdef double _gamma
    cdef size_t _max_edges
    cdef int64_t _window_edges

    def __init__(self, salt, rate, least_rate, gamma, max_edges, window_edges):
        self.rate = rate
        self._least_rate = least_rate
        self._gamma = gamma
        self._max_edges = max_edges
        self._window_edges = window_edges

    def merge(self, UniformSample other not None):
        """Take in the edges of a sample with the same options, and without times."""
        cdef const int64_t[:, ::1] edges = other.columns()
        with nogil:
            # Both samples are whole at the lower rate, and the union never has a higher one.
            while self.rate > other.rate:
                self._thin()
            if edges.shape[1]:
                self.take(Batch(&edges[0, 0], &edges[1, 0], NULL, NULL, edges.shape[1]))
        self.rows += other.rows

    cdef int take(self, Batch batch) except -1 nogil:
        cdef uint64_t coin, threshold = threshold_of(self.rate)
        cdef int64_t row, now = 0
        cdef Entry* entry
        cdef bint is_removal
        for row in range(<int64_t>batch.size):
            is_removal = batch.change != NULL and batch.change[row] < 0
            self.has_removals |= is_removal
            coin = coin_of(self.salt, batch.left[row], batch.right[row])
            if coin >= threshold:
                continue
            if self._window_edges:
                now = self.rows + row + 1
                self.drop_before(now - self._window_edges + 1)
            elif batch.time:
                now = batch.time[row]
                if now < self.horizon:
                    continue
            if is_removal:
                entry = self.find(batch.left[row], batch.right[row], coin)
                if entry:
                    self.drop(entry)
                continue
            self.put(batch.left[row], batch.right[row], now, coin)
            while self.size > self._max_edges and self.rate > self._least_rate:
                threshold = self._thin()
        if self._window_edges:
            self.drop_before(self.rows + <int64_t>batch.size - self._window_edges + 1)
        return 0

    cdef uint64_t _thin(self) except? 0 nogil:
        cdef size_t at
        cdef uint64_t threshold
        self.rate = max(self.rate * self._gamma, self._least_rate)
        threshold = threshold_of(self.rate)
        for at in range(self.entries.size()):
            if self.entries[at].coin >= threshold:
                self.drop(&self.entries[at])
        self.compact()
        return threshold
