"""A sample in which every edge has the same chance: exact, Bernoulli, Fleet1 and SSW."""

from libc.stdint cimport int8_t, int64_t, uint64_t

from fleet_core._native.coins cimport coin_of, threshold_of
from fleet_core._native.log cimport EdgeLog, Entry


cdef class UniformSample(EdgeLog):
    """Holds the edges whose coin is under `rate`.

    While it holds more than `max_edges` the rate falls by `gamma`, but not below `least_rate`.
    With `window_edges`, an edge's time is its row number, and older rows leave.
    """

    cdef public double rate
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

    def update(
        self,
        const int64_t[::1] left,
        const int64_t[::1] right,
        const int64_t[::1] time,
        const int8_t[::1] change,
    ):
        cdef bint timed = time is not None, changes = change is not None
        cdef uint64_t coin, threshold = threshold_of(self.rate)
        cdef Py_ssize_t row
        cdef int64_t now = 0
        cdef Entry* entry
        with nogil:
            for row in range(left.shape[0]):
                coin = coin_of(self.salt, left[row], right[row])
                if coin >= threshold:
                    continue
                if self._window_edges:
                    now = self.rows + row + 1
                    self.drop_before(now - self._window_edges + 1)
                elif timed:
                    now = time[row]
                    if now < self.horizon:
                        continue
                if changes and change[row] < 0:
                    entry = self.find(left[row], right[row], coin)
                    if entry:
                        self.drop(entry)
                    continue
                self.put(left[row], right[row], now, coin)
                while self.size > self._max_edges and self.rate > self._least_rate:
                    threshold = self._thin()
            self.rows += left.shape[0]
            if self._window_edges:
                self.drop_before(self.rows - self._window_edges + 1)

    def thin_to(self, double rate):
        """Thin until the rate is no higher than that of another sample with these options."""
        with nogil:
            while self.rate > rate:
                self._thin()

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
