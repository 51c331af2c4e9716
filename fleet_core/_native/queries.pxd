# A question to the kernel: which paths of three held edges join these two vertices?

from libc.stdint cimport int32_t, int64_t, uint32_t


cdef struct Query:
    uint32_t left
    uint32_t right
    uint32_t moment  # Sees the edges numbered below this. Never falls from one query to the next.
    int32_t gain


cdef struct Answer:
    int64_t weight  # The sum, over the paths, of the product of their weights.
    int64_t paths
