"""Searches and cuts texts in Arrow's layout, by way of memchr."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memchr, memcmp, memcpy
from libcpp.vector cimport vector


def contains(const uint8_t[::1] data, const uint8_t[::1] wanted):
    """Whether `wanted`, which is not empty, occurs in `data`."""
    cdef Py_ssize_t at = 0, starts = data.shape[0] - wanted.shape[0] + 1
    cdef const uint8_t* found
    while at < starts:
        found = <const uint8_t*>memchr(&data[at], wanted[0], starts - at)
        if found == NULL or memcmp(found, &wanted[0], wanted.shape[0]) == 0:
            return found != NULL
        at = found - &data[0] + 1
    return False


def split(const int32_t[::1] offsets, const uint8_t[::1] data, uint8_t mark, uint8_t[::1] out):
    """Copy the parts between the marks to `out`, which is at least as long as `data`.

    Returns the offsets of each text's parts among the parts, and those of the parts in `out`.
    """
    firsts = np.empty(offsets.shape[0], np.int32)
    cdef int32_t[::1] first_part = firsts
    cdef vector[int32_t] ends
    cdef Py_ssize_t row
    cdef int32_t at, size, written = 0
    cdef const uint8_t* found
    with nogil:
        ends.push_back(0)
        for row in range(offsets.shape[0] - 1):
            first_part[row] = ends.size() - 1
            at = offsets[row]
            while at <= offsets[row + 1]:
                size = offsets[row + 1] - at
                if size:
                    found = <const uint8_t*>memchr(&data[at], mark, size)
                    size = found - &data[at] if found else size
                    memcpy(&out[written], &data[at], size)
                written += size
                ends.push_back(written)
                at += size + 1
        first_part[offsets.shape[0] - 1] = ends.size() - 1
    parts = np.empty(ends.size(), np.int32)
    cdef int32_t[::1] part_ends = parts
    memcpy(&part_ends[0], ends.data(), ends.size() * sizeof(int32_t))
    return firsts, parts
