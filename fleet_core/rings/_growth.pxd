# Grows the seeds of one graph into blocks, at one density. _growth.pyx explains how.

from libc.stdint cimport int64_t, uint8_t, uint32_t

from fleet_core._native.pages cimport vector
from ._graph cimport Side
from ._seeds cimport Pair


cdef struct Effort:
    # A ranking of seeds that yields a notable block earns more turns and more work. So the search
    # goes on for as long as it finds some, and costs little where there are none.
    double notable  # The score of such a block.
    int patience  # The turns that it earns.
    int64_t work  # The edges that may be read at first, and after each such block.
    int hope  # From this step on, a block that scores under 0 on both sides is given up.
    size_t most_blocks  # Past these two limits, the search is cut.
    int64_t most_work


cdef struct Member:
    int64_t id
    uint32_t edges


cdef cppclass Found:
    double score
    int64_t edges
    vector[Member] sides[2]  # The members with the most edges come first.


cdef cppclass Members:
    # One side of the block that is growing.
    vector[uint32_t] vertices  # Sorted.
    vector[uint32_t] inside  # Beside `vertices`: each one's edges within the block.
    double score  # The block's, when this side was last chosen.
    # By vertex:
    vector[uint32_t] hits  # Edges to the block's other side. Zero between steps.
    vector[double] evidence  # Of a candidate's cells with that side.
    vector[uint8_t] used  # Whether it has been in a seed or a block, at this density.


cdef class Growth:
    cdef vector[Found] found  # The blocks with a positive score. They may overlap.
    cdef bint cut

    cdef Side* _sides  # The caller's. They are only read, so other growths may share them.
    cdef vector[Members] _block  # By side. Cython would never destroy a member array.
    cdef double _edges
    cdef uint32_t _least  # The fewest edges that a member has in a block.
    cdef Effort _effort
    cdef int64_t _work  # The edges that steps have read.
    cdef vector[uint32_t] _touched, _candidates, _before
    cdef vector[double] _degrees, _sums
    cdef vector[double] _pull  # For each fixed member, x over the degree of the cell's other end.

    cdef int prepare(self, Side* sides, double edges, uint32_t least, Effort effort) except -1

    # Grow the best pairs of four rankings in turn, at least `turns` of each. Call it once.
    cdef int sow(
        self, vector[Pair]* rankings, double density, double fullest, int turns
    ) except -1 nogil

    cdef double _grow_pair(
        self, size_t which, Pair* pair, double density, double fullest
    ) except? -1 nogil
    cdef int _start(self, size_t which, Pair* pair, uint32_t least) except -1 nogil
    cdef double _grow(self, size_t which, double density, int step) except? -1 nogil
    cdef int _weigh(self, size_t which, double density) except -1 nogil
    cdef int _list_candidates(self, size_t which, uint32_t needed) except -1 nogil
    cdef int _choose(self, size_t which, int step) except -1 nogil
    cdef int _record(self, double score) except -1 nogil
    cdef bint _is_known(self, size_t which) noexcept nogil
    cdef int64_t _inside(self, size_t which) noexcept nogil
    cdef double _fill(self) noexcept nogil
