"""FleetRecent's running counts for its top vertices. _leaders.pxd explains them."""

import numpy as np

from libcpp.algorithm cimport nth_element

from fleet_core._native.footprint cimport footprint, index_footprint
from fleet_core._native.index cimport number_of, rehash
from ._filter cimport EPOCHS


cdef class Leaders:
    def __cinit__(self, size_t capacity):
        self.capacity = capacity
        rehash(&self._index)

    def __sizeof__(self):
        return object.__sizeof__(self) + index_footprint(&self._index) + footprint(self._counts)

    def columns(self):
        """The ids, and the counts by vertex and epoch."""
        cdef size_t at, size = self._index.ids.size()
        ids, counts = np.empty(size, np.int64), np.empty(size * EPOCHS, np.float32)
        cdef int64_t[::1] ids_out = ids
        cdef float[::1] counts_out = counts
        for at in range(size):
            ids_out[at] = self._index.ids[at]
        for at in range(size * EPOCHS):
            counts_out[at] = self._counts[at]
        return ids, counts.reshape(size, EPOCHS)

    def load(self, const int64_t[::1] ids, const float[::1] counts):
        """Take back what `columns` gave, with the counts in one row."""
        cdef Py_ssize_t at
        if counts.shape[0] != ids.shape[0] * EPOCHS:
            raise ValueError("the top vertices do not match their counts")
        for at in range(ids.shape[0]):
            self.add(ids[at], <float*>&counts[at * EPOCHS], 1)

    cdef int add(self, int64_t id, float* by_epoch, float factor) except -1 nogil:
        cdef size_t epoch, start = number_of(&self._index, id) * EPOCHS
        if start == self._counts.size():
            self._counts.resize(start + EPOCHS)
        cdef float* counts = &self._counts[start]
        for epoch in range(<size_t>EPOCHS):
            counts[epoch] += factor * by_epoch[epoch]
        return 0

    cdef int prune(self, double* totals) except -1 nogil:
        cdef size_t at, epoch, kept = 0, size = self._index.ids.size()
        cdef vector[double] scores, ranked
        cdef double score
        if size < 2 * self.capacity:
            return 0
        for at in range(size):
            score = 0
            for epoch in range(<size_t>EPOCHS):
                if totals[epoch] > 0:
                    score += self._counts[at * EPOCHS + epoch] / totals[epoch]
            scores.push_back(score if score > 0 else 0)
        ranked = scores
        nth_element(ranked.data(), ranked.data() + size - self.capacity, ranked.data() + size)
        score = ranked[size - self.capacity]
        cdef size_t ties = self.capacity  # The places left for those with just this score.
        for at in range(size):
            ties -= scores[at] > score
        for at in range(size):
            if scores[at] > score or (scores[at] == score and ties):
                ties -= scores[at] == score
                self._index.ids[kept] = self._index.ids[at]
                for epoch in range(<size_t>EPOCHS):
                    self._counts[kept * EPOCHS + epoch] = self._counts[at * EPOCHS + epoch]
                kept += 1
        self._index.ids.resize(kept)
        self._counts.resize(kept * EPOCHS)
        return rehash(&self._index)

    cdef void shift(self, size_t epochs) noexcept nogil:
        """Forget the oldest epochs."""
        cdef size_t at
        for at in range(self._counts.size()):
            # As one expression, Cython would keep a reference to the 0 past its life.
            if at % EPOCHS + epochs < EPOCHS:
                self._counts[at] = self._counts[at + epochs]
            else:
                self._counts[at] = 0
