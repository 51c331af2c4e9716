"""Hash lookups over columns of edges, for which NumPy would sort."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t

from fleet_core._native.coins cimport hash_edge
from fleet_core._native.index cimport ABSENT, Index, find, insert, may_hold, rehash
from fleet_core._native.pages cimport vector


def look_up(const int64_t[::1] ids, const int64_t[::1] keys, const int64_t[::1] values):
    """For each id, the value beside the first key that equals it, or 0."""
    cdef Index index
    cdef vector[int64_t] value_of
    cdef Py_ssize_t at
    cdef int64_t number
    found = np.zeros(ids.shape[0], np.int64)
    cdef int64_t[::1] out = found
    with nogil:
        rehash(&index)
        for at in range(keys.shape[0]):
            if find(&index, keys[at]) == ABSENT:
                insert(&index, keys[at])
                value_of.push_back(values[at])
        for at in range(ids.shape[0]):
            if may_hold(&index, ids[at]):
                number = find(&index, ids[at])
                if number != ABSENT:
                    out[at] = value_of[number]
    return found


def is_last(const int64_t[::1] left, const int64_t[::1] right):
    """For each row, whether no later one has the same edge."""
    cdef vector[uint32_t] slots  # An open-addressing table of rows plus one.
    cdef size_t slot, size = 8
    cdef Py_ssize_t row
    cdef uint32_t held
    if left.shape[0] >= 1LL << 31:
        raise MemoryError("rings are sought among under 2^31 edges; lower max_edges")
    last = np.empty(left.shape[0], np.uint8)
    cdef uint8_t[::1] out = last
    with nogil:
        while size < 3 * <size_t>left.shape[0]:
            size *= 2
        slots.assign(size, 0)
        for row in range(left.shape[0] - 1, -1, -1):
            slot = hash_edge(0, left[row], right[row]) & (size - 1)
            held = slots[slot]
            while held and (left[held - 1] != left[row] or right[held - 1] != right[row]):
                slot = (slot + 1) & (size - 1)
                held = slots[slot]
            out[row] = not held
            slots[slot] = row + 1
    return last.view(np.bool_)
