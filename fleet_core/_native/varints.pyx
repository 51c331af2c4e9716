"""64-bit words as LEB128: seven bits a byte, low bits first, and a top bit for "more"."""

import numpy as np

from libc.stdint cimport uint8_t, uint64_t
from libcpp.vector cimport vector


def encode(const uint64_t[::1] words):
    cdef vector[uint8_t] out
    cdef Py_ssize_t at, size = 0
    cdef uint64_t word
    with nogil:
        out.resize(10 * words.shape[0] + 1)
        for at in range(words.shape[0]):
            word = words[at]
            while word >= 128:
                out[size] = word | 128
                size += 1
                word >>= 7
            out[size] = word
            size += 1
    return (<char*>out.data())[:size]


def decode(const uint8_t[::1] data):
    words = np.empty(data.shape[0], np.uint64)
    cdef uint64_t[::1] out = words
    cdef Py_ssize_t at, count = 0
    cdef uint64_t word = 0
    cdef int shift = 0
    with nogil:
        for at in range(data.shape[0]):
            word |= <uint64_t>(data[at] & 127) << shift
            shift += 7
            if data[at] < 128:
                out[count] = word
                count += 1
                word = shift = 0
            elif shift > 63:
                break
    if shift:
        raise ValueError("a number is cut short or too long")
    return words[:count]
