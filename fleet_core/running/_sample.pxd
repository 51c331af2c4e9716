# What Fleet2, Fleet3 and FleetPlus share: a sample, and the four steps that take rows through it.
#
#   scan    hashes a slice of rows, and picks out those that can matter
#   take    admits edges and thins the sample, and notes all that in a block (_blocks.pxd)
#   answer  finds the paths that a block's arrivals close (kernel.pxd)
#   count   adds them to the estimate (_totals.pxd)
#
# No step depends on a later one, and no block's answers on another's. So on a large batch the steps
# overlap on several threads (pipeline.h), with the same results. The last block waits until an
# estimate is needed.

from libc.stdint cimport int8_t, int32_t, int64_t, uint32_t, uint64_t

from ._blocks cimport Block, NewEdge, Phase, SideChanges
from fleet_core._native.pages cimport vector
from ._pipeline cimport Pipeline
from ._totals cimport RunningTotals
from ._vertices cimport NOT_HELD, VertexTable, insert_vertex
from ._workspace cimport Pool, Workspace


cdef enum:
    SLICE = 2048
    REMOVED = 0x7FFFFFFF  # In `next`, for an edge that was removed, and for its opposite.


cdef struct Rows:
    const int64_t* left
    const int64_t* right
    const int8_t* change  # May be NULL.
    size_t size


cdef struct Slice:
    Rows rows
    double rate  # No lower than the sample's will be when the slice is taken.
    # What the scan picked. Each algorithm fills the columns that it needs.
    size_t picked
    uint32_t[SLICE + 1] places
    uint64_t[SLICE] hashes
    int64_t[SLICE] lefts
    int64_t[SLICE] rights
    double[SLICE] weights
    double[SLICE] draws


cdef struct HeldEdge:
    uint64_t hash
    uint32_t left
    uint32_t right
    int32_t weight
    uint32_t next  # In its bucket's chain, plus one.


cdef class RunningSample:
    cdef uint64_t salt
    cdef size_t max_edges
    cdef double gamma
    cdef public int64_t rows
    cdef readonly size_t size  # Edges that are not removed.
    cdef Phase phase
    cdef VertexTable lefts
    cdef VertexTable rights
    cdef vector[HeldEdge] edges  # In order of arrival.
    cdef vector[uint32_t] buckets  # For `find_edge`. Empty until that is first called in a phase.
    cdef Block block

    cdef RunningTotals _totals
    cdef size_t _edges_told  # How many of the edges earlier blocks have listed.
    cdef vector[uint32_t] _scratch
    cdef Pool _pool
    cdef Workspace _workspace  # Only within `apply` and `totals`.
    # These are set only while threads are at work.
    cdef Pipeline* _pipeline
    cdef Slice* _slices
    cdef size_t _blocks_behind  # How far counting may fall behind `take`.
    cdef Rows _batch

    # For each algorithm to fill in. `scan` may run on another thread, ahead of `take`.
    cdef void scan(self, Slice* rows) noexcept nogil
    cdef int take(self, Slice* rows) except -1 nogil

    cdef int feed(self, Rows batch) except -1 nogil  # By default, `scan` and `take` all rows.

    cdef int apply(self, Rows batch) except -1
    cdef uint32_t* find_edge(self, uint64_t hash, uint32_t left, uint32_t right) except NULL nogil
    cdef int compact(self, Phase next_phase) except -1 nogil

    cdef int _borrow_workspace(self) except -1
    cdef int _return_workspace(self) except -1
    cdef int _feed_on_threads(self, int threads) except -1 nogil
    cdef int _wait(self, int step, size_t jobs) except -1 nogil
    cdef Block* _waiting_block(self, size_t number) noexcept nogil
    cdef int _end_block(self) except -1 nogil
    cdef int _list_edges(self, size_t first, vector[NewEdge]& listed) except -1 nogil
    cdef int _count_if_over(self, size_t queries) except -1 nogil
    cdef int _count_block(self) except -1 nogil


cdef inline uint32_t hold_vertex(
    VertexTable* table, SideChanges* changes, int64_t id, uint32_t found
) except 0 nogil:
    """The number of a vertex, given what `find_vertex` said. It is added if it is not held."""
    if found == NOT_HELD:
        found = insert_vertex(table, id)
        changes.added.emplace_back()
        changes.added.back().id, changes.added.back().number = id, found
    return found


cdef inline int append_edge(
    RunningSample sample, uint64_t hash, uint32_t left, uint32_t right, int32_t weight
) except -1 nogil:
    """For `find_edge` to see it, the caller then sets the link that that returned."""
    sample.edges.emplace_back()
    cdef HeldEdge* edge = &sample.edges.back()
    edge.hash, edge.left, edge.right, edge.weight = hash, left, right, weight
    sample.lefts.vertices[left].degree += 1
    sample.rights.vertices[right].degree += 1
    sample.size += 1
    return 0
