"""Rows in order of time: checking that, and breaking ties."""

from libc.stdint cimport int8_t, int64_t, uint32_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from .coins cimport hash_edge

ctypedef pair[uint64_t, int64_t] Ranked  # A hash and a row.

cdef enum:
    FEW = 12  # This many are sorted by insertion alone.


def first_fall(const int64_t[::1] time, int64_t latest):
    """The first row whose time is before the one that precedes it, or -1."""
    cdef Py_ssize_t row
    for row in range(time.shape[0]):
        if time[row] < latest:
            return row
        latest = time[row]
    return -1


def break_ties(
    int64_t[::1] order,
    const int64_t[::1] left,
    const int64_t[::1] right,
    const int64_t[::1] time,
    const int8_t[::1] change,
):
    """Within each run of one time in `order`, sort by a hash of the edge, additions first."""
    cdef vector[Ranked] run, dealt
    cdef vector[uint32_t] stops
    cdef bint changes = change is not None
    cdef Py_ssize_t at, row, start = 0, stop, rows = order.shape[0]
    with nogil:
        while start < rows:
            stop = start + 1
            while stop < rows and time[order[stop]] == time[order[start]]:
                stop += 1
            if stop - start > 1:
                run.resize(stop - start)
                for at in range(stop - start):
                    row = order[start + at]
                    run[at].first = hash_edge(0, left[row], right[row]) & ~1ULL
                    run[at].first |= changes and change[row] < 0
                    run[at].second = row
                if run.size() > FEW:
                    deal(run, dealt, stops)
                    run.swap(dealt)
                insertion_sort(run.data(), run.size())
                for at in range(stop - start):
                    order[start + at] = run[at].second
            start = stop


cdef int deal(vector[Ranked]& run, vector[Ranked]& dealt, vector[uint32_t]& stops) except -1 nogil:
    """Sort by the top bits. Hashes are uniform, so that leaves few out of place."""
    cdef size_t at, start = 0
    cdef int shift = 63
    while (1ULL << (64 - shift)) < 2 * run.size():
        shift -= 1
    stops.assign((1ULL << (64 - shift)) + 1, 0)
    dealt.resize(run.size())
    for at in range(run.size()):
        stops[(run[at].first >> shift) + 1] += 1
    for at in range(1, stops.size()):
        stops[at] += stops[at - 1]
    for at in range(run.size()):
        dealt[stops[run[at].first >> shift]] = run[at]
        stops[run[at].first >> shift] += 1
    for at in range(stops.size()):
        if stops[at] > start + FEW:  # Two edges that repeat often can share their top bits.
            sort(dealt.begin() + start, dealt.begin() + stops[at])
        start = stops[at]
    return 0


cdef inline void insertion_sort(Ranked* run, size_t size) noexcept nogil:
    cdef size_t at, hole
    cdef Ranked moved
    for at in range(1, size):
        if run[at].first < run[at - 1].first:
            moved = run[at]
            hole = at
            while hole and moved.first < run[hole - 1].first:
                run[hole] = run[hole - 1]
                hole -= 1
            run[hole] = moved
