"""What FleetRecent keeps while its longest window fits: every edge, and no totals."""

from libc.stdint cimport int8_t, int64_t, uint64_t

from fleet_core._native.coins cimport coin_of
from fleet_core._native.log cimport EdgeLog, Entry
from ._totals cimport Window


cdef class FittingLog(EdgeLog):
    cdef size_t _max_edges
    cdef Window _window

    def __init__(self, salt, max_edges, window):
        self._max_edges = max_edges
        self._window = window

    def update(
        self,
        const int64_t[::1] left,
        const int64_t[::1] right,
        const int64_t[::1] time,
        const int8_t[::1] change,
    ):
        """Apply rows until it holds one edge too many. Returns how many it took."""
        cdef bint changes = change is not None
        cdef Py_ssize_t row, taken = 0
        cdef uint64_t coin
        cdef Entry* entry
        with nogil:
            while taken < left.shape[0] and self.size <= self._max_edges:
                row = taken
                taken += 1
                self.horizon = max(self.horizon, self._window.horizon(time[row]))
                self.drop_before(self.horizon)
                if time[row] < self.horizon:
                    continue
                coin = coin_of(self.salt, left[row], right[row])
                if changes and change[row] < 0:
                    entry = self.find(left[row], right[row], coin)
                    if entry:
                        self.drop(entry)
                else:
                    self.put(left[row], right[row], time[row], coin)
        return taken
