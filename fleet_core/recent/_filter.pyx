"""The filter that tells FleetRecent's first sightings. _filter.pxd explains it."""

import numpy as np

from libc.math cimport sqrt

from fleet_core._native.cpu cimport prefetch

cdef double LEAST_RATE = 1e-9


cdef class RecencyFilter:
    def __init__(self, size_t cells, double epochs_a_window):
        self.cells = np.zeros(cells, np.uint8)
        self.rates = np.ones(EPOCHS)
        self.rate = 1
        self._quota = 0.8 / epochs_a_window  # One edge a cell lets the most new edges through.
        self._counts[0] = cells

    def recount(self):
        """Call this after writing to `cells`."""
        self._counts = np.bincount(self.cells, minlength=EPOCHS).tolist()

    cdef void shift(self, uint64_t epochs) noexcept nogil:
        """Forget the oldest epochs."""
        cdef uint8_t step = min(epochs, <uint64_t>EPOCHS)
        cdef uint8_t* cells = &self.cells[0]
        cdef Py_ssize_t at, size = self.cells.shape[0]
        for at in range(size if self._counts[0] < size else 0):
            cells[at] = max(cells[at], step) - step
        for at in range(1, min(step + 1, EPOCHS)):
            self._counts[0] += self._counts[at]
        for at in range(1, EPOCHS):
            self._counts[at] = self._counts[at + step] if at + step < EPOCHS else 0
        for at in range(EPOCHS):
            self.rates[at] = self.rates[at + step] if at + step < EPOCHS else 1

    cdef void begin(self, int epoch) noexcept nogil:
        """Start an epoch, at a rate halfway to the one that would have suited the last."""
        cdef double change = sqrt(self._quota / max(self.load, self._quota / 16))
        self.rate = min(max(self.rate * change, LEAST_RATE), 1.0)
        self.load = 0
        self.limit(epoch, self.rate)

    cdef void limit(self, int epoch, double rate) noexcept nogil:
        """Vouch for no more than this share of edges, for any start up to this epoch's."""
        cdef int at
        for at in range(epoch + 1):
            self.rates[at] = min(self.rates[at], rate)

    cdef void chances(self, double* chances, int epoch) noexcept nogil:
        """For each epoch up to this, the chance that an edge new since its start is recognised."""
        cdef double share = 1.0 / self.cells.shape[0]
        cdef int64_t clear = 0
        cdef int at
        for at in range(epoch + 1):
            clear += self._counts[at]
            chances[at] = self.rates[at] * clear * share

    cdef double first_chance(self) noexcept nogil:
        return self.rates[0] * self._counts[0] / self.cells.shape[0]

    cdef void warm(self, uint64_t edge_hash) noexcept nogil:
        prefetch(&self.cells[cell_of(edge_hash, self.cells.shape[0])])

    cdef int new_since(self, uint64_t edge_hash) noexcept nogil:
        """The first epoch since whose start this edge is certainly new, or EPOCHS."""
        cdef double coin = coin_of(edge_hash)
        cdef int epoch = self.cells[cell_of(edge_hash, self.cells.shape[0])]
        while epoch < EPOCHS and coin >= self.rates[epoch]:
            epoch += 1
        return epoch

    cdef void mark(self, uint64_t edge_hash, int epoch) noexcept nogil:
        cdef uint8_t* cell = &self.cells[cell_of(edge_hash, self.cells.shape[0])]
        if coin_of(edge_hash) >= self.rate:
            return
        if cell[0] == 0:
            self.load += 1.0 / self._counts[0]
        self._counts[cell[0]] -= 1
        cell[0] = epoch + 1
        self._counts[epoch + 1] += 1
        if self.load > 2 * self._quota:  # Traffic has jumped.
            self.load = self._quota
            self.rate = max(self.rate / 2, LEAST_RATE)
            self.limit(epoch, self.rate)


cdef inline double coin_of(uint64_t edge_hash) noexcept nogil:
    return <int64_t>(edge_hash >> 32) / 4294967296.0


cdef inline size_t cell_of(uint64_t edge_hash, size_t cells) noexcept nogil:
    return (((edge_hash * 0xD6E8FEB86659FD93ULL) >> 32) * cells) >> 32
