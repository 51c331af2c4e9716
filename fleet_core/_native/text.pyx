"""Text ids: the integer that stands for each, and a table that leads back to the text."""

import numpy as np

from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy
from libcpp.algorithm cimport sort

from .coins cimport mix
from .footprint cimport footprint, index_footprint
from .index cimport ABSENT, Index, find, insert, rehash
from .pages cimport vector


cdef struct Text:
    const uint8_t* start
    size_t size


def text_ids(const int64_t[::1] offsets, const uint8_t[::1] data, int64_t[::1] ids):
    """Fill `ids` from Arrow's layout of text. Returns the first blank row, or -1."""
    cdef Py_ssize_t blank
    with nogil:
        blank = fill_ids(offsets, data, ids)
    return blank


def ascii_ids(const int64_t[::1] offsets, const uint8_t[::1] data):
    """The same ids, if no text is blank and none needs more tidying than `trim`. Otherwise None."""
    cdef Py_ssize_t at, rows = offsets.shape[0] - 1
    cdef uint8_t bits = 0
    for at in range(offsets[0], offsets[rows]):
        bits |= data[at]
    if bits >= 0x80:
        return None
    ids = np.empty(rows, np.int64)
    return ids if fill_ids(offsets, data, ids) < 0 else None


cdef class NameTable:
    """The text of hashed ids, in the one spelling that all forms of an id share."""

    cdef Index _index
    cdef vector[size_t] _starts
    cdef vector[uint8_t] _text

    def __cinit__(self):
        rehash(&self._index)
        self._starts.push_back(0)

    def __sizeof__(self):
        cdef size_t size = footprint(self._starts) + footprint(self._text)
        return object.__sizeof__(self) + size + index_footprint(&self._index)

    def __len__(self):
        return self._index.ids.size()

    def add(self, const int64_t[::1] offsets, const uint8_t[::1] data, const int64_t[::1] ids):
        """Learn the names that `text_ids` turned into these ids."""
        cdef Py_ssize_t row
        cdef int64_t integer
        cdef Text text
        for row in range(ids.shape[0]):
            if find(&self._index, ids[row]) == ABSENT:
                text = trim(data, offsets[row], offsets[row + 1])
                if not read_integer(&text, &integer):
                    self._add(ids[row], text)

    def name(self, int64_t id):
        """An id's text. One that was never hashed is its own name."""
        cdef int64_t number = find(&self._index, id)
        if number == ABSENT:
            return str(id)
        cdef Text text = self._text_of(number)
        return (<const char*>text.start)[:text.size].decode("utf-8", "backslashreplace")

    def only(self, const int64_t[::1] ids):
        """A table of the names among `ids`, in order of id."""
        cdef NameTable kept = NameTable()
        cdef vector[char] is_wanted
        cdef vector[int64_t] wanted
        cdef int64_t id, number
        cdef Py_ssize_t row
        with nogil:
            is_wanted.resize(self._index.ids.size())
            for row in range(ids.shape[0]):
                number = find(&self._index, ids[row])
                if number != ABSENT and not is_wanted[number]:
                    is_wanted[number] = True
                    wanted.push_back(ids[row])
            sort(wanted.begin(), wanted.end())
            for id in wanted:
                kept._add(id, self._text_of(find(&self._index, id)))
        return kept

    def columns(self):
        """The size of each name, and all of them end to end."""
        cdef size_t number
        sizes = np.empty(self._index.ids.size(), np.int64)
        cdef int64_t[::1] out = sizes
        for number in range(self._index.ids.size()):
            out[number] = self._text_of(number).size
        return sizes, (<char*>self._text.data())[:self._text.size()]

    cdef Text _text_of(self, size_t number) noexcept nogil:
        cdef Text text
        text.start = self._text.data() + self._starts[number]
        text.size = self._starts[number + 1] - self._starts[number]
        return text

    cdef int _add(self, int64_t id, Text text) except -1 nogil:
        self._text.resize(self._text.size() + text.size)
        memcpy(self._text.data() + self._starts.back(), text.start, text.size)
        self._starts.push_back(self._text.size())
        insert(&self._index, id)
        return 0


cdef Py_ssize_t fill_ids(
    const int64_t[::1] offsets, const uint8_t[::1] data, int64_t[::1] ids
) noexcept nogil:
    cdef Py_ssize_t row, blank = -1
    cdef Text text
    for row in range(ids.shape[0]):
        text = trim(data, offsets[row], offsets[row + 1])
        if text.size == 0 and blank < 0:
            blank = row
        if not read_integer(&text, &ids[row]):
            ids[row] = hash_text(text.start, text.size)
    return blank


cdef inline Text trim(const uint8_t[::1] data, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Text text
    while start < stop and is_space(data[start]):
        start += 1
    while start < stop and is_space(data[stop - 1]):
        stop -= 1
    text.start = &data[start] if start < stop else NULL
    text.size = stop - start
    return text


cdef inline bint is_space(uint8_t byte) noexcept nogil:
    return byte == c" " or c"\t" <= byte <= c"\r"


cdef inline bint read_integer(Text* text, int64_t* integer) noexcept nogil:
    """Read a whole number in its usual spelling, with or without ".0", if it fits 64 bits.

    One that is too large stays text, but loses its ".0".
    """
    cdef const uint8_t* bytes = text.start
    cdef size_t negative = text.size > 0 and bytes[0] == c"-"
    cdef size_t zeros, at = negative
    cdef uint64_t value = 0
    while at < text.size and c"0" <= bytes[at] <= c"9":
        value = 10 * value + (bytes[at] - c"0")
        at += 1
    if at == negative or (bytes[negative] == c"0" and at > 1):
        return False
    if at < text.size:
        zeros = at + 1
        while zeros < text.size and bytes[zeros] == c"0":
            zeros += 1
        if bytes[at] != c"." or zeros == at + 1 or zeros < text.size:
            return False
    text.size = at
    integer[0] = -value if negative else value
    return at - negative <= 19 and value <= <uint64_t>INT64_MAX + negative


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
