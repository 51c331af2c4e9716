"""Loops over whole columns: hashing text, ordering rows and finding ids."""

import numpy as np

from libc.stdint cimport INT64_MAX, int8_t, int32_t, int64_t, uint8_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from .coins cimport hash_edge, mix
from .index cimport ABSENT, Index, find, may_hold, number_of, rehash

ctypedef fused offset_t:
    int32_t
    int64_t

ctypedef pair[uint64_t, int64_t] Ranked


def text_ids(const offset_t[::1] offsets, const uint8_t[::1] data, int64_t[::1] ids):
    """Fill `ids` from Arrow's text layout. Returns the first blank row, or -1."""
    cdef const uint8_t* text = &data[0] if data.shape[0] else NULL
    cdef Py_ssize_t row, start, stop, blank = -1
    with nogil:
        for row in range(ids.shape[0]):
            start = offsets[row]
            stop = offsets[row + 1]
            while start < stop and is_space(text[start]):
                start += 1
            while start < stop and is_space(text[stop - 1]):
                stop -= 1
            if start == stop and blank < 0:
                blank = row
            ids[row] = text_id(text + start, stop - start)
    return blank


cdef inline bint is_space(uint8_t byte) noexcept nogil:
    return byte == c" " or c"\t" <= byte <= c"\r"


cdef inline int64_t text_id(const uint8_t* text, size_t size) noexcept nogil:
    """A whole number in its usual spelling, with or without ".0", is itself. The rest is hashed."""
    cdef size_t negative = size > 0 and text[0] == c"-"
    cdef size_t zeros, at = negative
    cdef uint64_t value = 0
    while at < size and c"0" <= text[at] <= c"9":
        value = 10 * value + (text[at] - c"0")
        at += 1
    if at == negative or (text[negative] == c"0" and at > 1):
        return hash_text(text, size)
    if at < size:
        zeros = at + 1
        while zeros < size and text[zeros] == c"0":
            zeros += 1
        if text[at] != c"." or zeros == at + 1 or zeros < size:
            return hash_text(text, size)
    if at - negative > 19 or value > <uint64_t>INT64_MAX + negative:
        return hash_text(text, at)
    return -value if negative else value


cdef inline int64_t hash_text(const uint8_t* text, size_t size) noexcept nogil:
    cdef uint64_t word, state = mix(size + 0x9E3779B97F4A7C15ULL)
    cdef size_t at, start = 0
    while start + 8 <= size:
        word = 0
        for at in range(8):
            word |= <uint64_t>text[start + at] << (8 * at)
        state = mix(state ^ word)
        start += 8
    word = 0
    for at in range(size - start):
        word |= <uint64_t>text[start + at] << (8 * at)
    return mix(state ^ word)


def break_ties(
    int64_t[::1] order,
    const int64_t[::1] left,
    const int64_t[::1] right,
    const int64_t[::1] time,
    const int8_t[::1] change,
):
    """Within each run of one time in `order`, sort by a hash of the edge, additions first."""
    cdef vector[Ranked] run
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
                sort_hashes(run, &order[start])
            start = stop


cdef int sort_hashes(vector[Ranked]& run, int64_t* rows) except -1 nogil:
    """Hashes are uniform, so one pass by their top bits leaves only a few to compare."""
    cdef vector[Ranked] dealt
    cdef vector[size_t] stops
    cdef size_t at, start = 0
    cdef int shift = 63
    if run.size() < 32:
        sort(run.begin(), run.end())
    else:
        while (1ULL << (64 - shift)) < run.size():
            shift -= 1
        stops.resize((1ULL << (64 - shift)) + 1)
        dealt.resize(run.size())
        for at in range(run.size()):
            stops[(run[at].first >> shift) + 1] += 1
        for at in range(1, stops.size()):
            stops[at] += stops[at - 1]
        for at in range(run.size()):
            dealt[stops[run[at].first >> shift]] = run[at]
            stops[run[at].first >> shift] += 1
        for at in range(stops.size()):
            if stops[at] > start + 1:
                sort(dealt.begin() + start, dealt.begin() + stops[at])
            start = stops[at]
        run.swap(dealt)
    for at in range(run.size()):
        rows[at] = run[at].second
    return 0


def first_rows(const int64_t[::1] wanted, const int64_t[::1] ids):
    """The row where each id of `wanted` first comes in `ids`, or -1. They must be distinct."""
    cdef Index index
    cdef Py_ssize_t row
    cdef int64_t number
    rows = np.full(wanted.shape[0], -1, np.int64)
    cdef int64_t[::1] first = rows
    with nogil:
        rehash(&index)
        for row in range(wanted.shape[0]):
            number_of(&index, wanted[row])
        for row in range(ids.shape[0] - 1, -1, -1):
            if may_hold(&index, ids[row]):
                number = find(&index, ids[row])
                if number != ABSENT:
                    first[number] = row
    return rows
