# FleetRecent's sample, once its longest window has overflowed.
#
# An arrival replaces its earlier copy, is counted, and then waits at weight 1. When the sample is
# over its size, the oldest waiting edge is tossed for; or, if too few are waiting, the settled
# edges are thinned.
#
# Whatever chances are chosen here, the totals stay unbiased, so long as each is settled before its
# coin is tossed and a survivor's weight grows to match. The choice decides only the variance.

cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint32_t, uint64_t

from fleet_core._native.pages cimport vector
from fleet_core.recounting._log cimport Batch
from ._graph cimport Search, WindowGraph
from ._totals cimport Arrival, OpenTotals, Window


@cython.final
cdef class RecentSample:
    cdef readonly WindowGraph graph
    cdef readonly tuple totals  # One for each window, shortest first.
    cdef public int64_t horizon  # Nothing is known of the time before this.
    cdef public int64_t tossed  # The time of the newest edge that was ever at risk.
    cdef public int64_t arrivals
    cdef public int64_t thinnings
    cdef public double mean_importance
    cdef public double newest_share  # What `_find_shares` last gave the newest settled edge.

    cdef uint64_t _salt
    cdef size_t _max_edges
    cdef double _kept  # The share of the settled edges that a thinning keeps.
    cdef double _effort  # What the search for an arrival's paths should cost on average, in tries.
    cdef int64_t _now
    cdef vector[PyObject*] _totals  # Those of `totals`, for use without the GIL.

    # Whether it holds every edge, with so much to spare that the totals can be given up.
    cdef bint fits(self) noexcept nogil
    # Apply rows until it `fits`. Returns how many it took.
    cdef Py_ssize_t take(self, Batch batch) except -1 nogil
    cdef void evict(self, int64_t before) noexcept nogil

    cdef void _warm(self, const int64_t* left, const int64_t* right, size_t rows) noexcept nogil
    cdef void _advance(self, int64_t now) noexcept nogil
    cdef int _add(self, WindowGraph graph, int64_t left_id, int64_t right_id) except -1 nogil
    cdef int _remove(self, WindowGraph graph, int64_t left_id, int64_t right_id) except -1 nogil
    cdef int _count(
        self, WindowGraph graph, Arrival* arrival, int64_t left, int64_t right
    ) except -1 nogil
    cdef int _count_for(
        self, OpenTotals totals, WindowGraph graph, Arrival* arrival, Search* search
    ) except -1 nogil
    cdef double _running_mean(self, double mean, double value) noexcept nogil
    cdef bint _has_waited(self, WindowGraph graph) noexcept nogil
    cdef void _toss_oldest(self, WindowGraph graph) noexcept nogil
    cdef int _thin(self, WindowGraph graph, double kept) except -1 nogil
    cdef void _find_shares(
        self, WindowGraph graph, Window window, vector[uint32_t]& settled, vector[float]& shares
    ) noexcept nogil
