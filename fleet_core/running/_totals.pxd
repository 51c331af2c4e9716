# A running estimate, which grows by the butterflies that each arrival closes in the sample, with
# its variance and each vertex's share of it. It keeps a graph of its own, in step with the sample's
# blocks.
#
# The variance. Let y be the support of an edge of weight w: the weighted butterflies that it has
# been part of. If its weight never changed, y^2 (1 - 1/w) would estimate its part of the variance
# without bias. So at a thinning that amount is *settled*: added to a sum of its own. A survivor
# starts again from the y that has the same y (1 - 1/w) under its new weight, and the amount for
# that y is taken back. A butterfly is in the support of each of its edges, so its own variance is
# counted several times; `overlap` sums that excess.
#
# Before the first thinning, an edge's support is simply all the butterflies that it is in.
#
# Floating-point sums are only ever taken in the order of the stream, or of the edges' arrival.

cimport cython
from libc.stdint cimport int32_t, uint32_t

from ._blocks cimport Block, Phase
from fleet_core._native.graph cimport Graph
from fleet_core._native.kernel cimport Kernel
from fleet_core._native.pages cimport vector
from ._shares cimport Shares


@cython.final
cdef class RunningTotals:
    cdef readonly Phase phase
    cdef public double butterflies
    cdef public double seen  # Butterflies found, unweighted.
    cdef public double settled_variance
    cdef public double arrival_variance
    cdef public double overlap
    cdef Shares left
    cdef Shares right

    cdef bint _counts_all  # If not, only edges that enter the sample are queries.
    cdef Graph _graph
    cdef vector[uint32_t] _listed
    cdef vector[double] _found
    cdef vector[double] _carried

    cdef int count(self, Block* block, Kernel kernel) except -1 nogil

    cdef int _add(self, Graph graph, Block* block) except -1 nogil
    cdef int _count_exactly(self, Graph graph, Kernel kernel) except -1 nogil
    cdef int _answer(self, Graph graph, Kernel kernel, Block* block) except -1 nogil
    cdef int _add_answers(self, Graph graph, Kernel kernel, Block* block) except -1 nogil
    cdef void _add_answer(self, Kernel kernel, size_t query, double weight) noexcept nogil
    cdef int _start_phase(self, Graph graph, int32_t* weights, Phase phase) except -1 nogil
    cdef double _support_of(self, size_t edge) noexcept nogil
    cdef int _settle(self, uint32_t* edges, size_t count, double sign) except -1 nogil
    cdef int _keep_edges(self, Graph graph, int32_t* weights) except -1 nogil
