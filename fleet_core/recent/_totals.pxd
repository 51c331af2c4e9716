# For one length of window, a running count for each start that a report can still ask about.
#
# Starts lie `every` apart, and the time from one to the next is a *step*. An *epoch* is as many
# steps as make at most 14 epochs to a window. Both are numbered from the oldest live epoch.
#
# An arrival closes a butterfly for a start if the other three edges were seen since then, and it
# was not. So for each start, the total grows by
#
#     novelty * sum, over the paths whose oldest edge is no older, of the product of their weights
#
# where the *novelty* has mean 1 if the arrival is new since that start, and mean 0 if not. There
# are two such numbers, and any mix of them that is settled beforehand is a third:
#
#     by the filter:  1/chance if it recognises the edge as new, else 0.  Noisy for new edges.
#     by the sample:  1, less the weight of an earlier copy if one is held.  Noisy for repeats.
#
# The filter speaks only for the starts of epochs, and so do `sums`. Any other start takes the sum
# of the next epoch, and adds the `steps` from its own up to there: the paths whose oldest edge lies
# in each, less those of an arrival whose held copy lies there. So an arrival costs the same however
# many ticks a window has.
#
# The variance of a total is the sum, over pairs of finds, of their values times 1 - 1/w for each
# edge that they share. For shared held edges that is the sum of y^2 (1 - 1/w), where y is an edge's
# weighted butterflies. Keeping y for each edge and start would outweigh the sample, so each edge
# adds y sqrt(1 - 1/w), with a random sign, to one of a few `groups`, whose squares have that sum
# as their mean (Alon, Matias and Szegedy's estimate of a second moment).

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t

from ._filter cimport RecencyFilter
from ._graph cimport WindowGraph
from ._leaders cimport Leaders


cdef enum:  # The rows of `sums`.
    TOTAL
    OWN_VARIANCE  # From each find with itself, and from finds that share their arrival.
    SQUARES  # What each find with itself adds to the squares of `groups`.
    STEP_VARIANCE  # From the earlier copies that were taken off the epoch's `steps`.
    REMOVED  # What removals have taken off the total.
    ROWS


cdef struct Arrival:
    uint64_t hash
    uint32_t ends[2]
    bint is_removal
    double degrees  # The product of its ends' estimated degrees: a measure of what it may close.
    double copy_weight  # Of its earlier copy, or zero if none was held.
    int64_t copy_time


@cython.final
cdef class Window:
    cdef readonly int64_t length
    cdef readonly int64_t every
    cdef readonly int64_t phase  # Starts are this much later than the multiples of `every`.
    cdef readonly bint is_ticked  # Whether no other start will be asked about.

    cpdef int64_t horizon(self, int64_t now) noexcept nogil
    cpdef int64_t next_start(self, int64_t time) noexcept nogil


@cython.final
cdef class OpenTotals:
    cdef readonly Window window
    cdef int64_t _steps_an_epoch

    cdef int64_t origin  # When the oldest live epoch began.
    cdef int epoch  # That of the latest arrival, or -1.
    cdef readonly double[:, ::1] sums  # By row and epoch.
    cdef readonly float[:, ::1] groups  # By group and epoch.
    cdef readonly double[::1] steps
    cdef readonly RecencyFilter filter
    cdef readonly Leaders left_leaders  # Both are None unless top vertices will be asked for.
    cdef readonly Leaders right_leaders
    cdef public double worth  # That of each `Search`. It is steered to keep their cost steady.

    # Decaying sums over arrivals, in proportion to the noise that either novelty would bring.
    cdef public double new_edges
    cdef public double repeat_noise

    cdef void advance(self, int64_t now) noexcept nogil
    cdef void _shift(self, uint64_t epochs) noexcept nogil
    cdef int count(self, WindowGraph graph, Arrival* arrival) except -1 nogil
    cdef void note(self, Arrival* arrival) noexcept nogil
    cdef void _novelties(self, Arrival* arrival, float* novelties) noexcept nogil
    cdef int64_t _step_of(self, int64_t time) noexcept nogil
    cdef double _variance(self, int epoch) noexcept nogil
