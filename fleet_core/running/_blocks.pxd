# A block: what happened to a running sample over a stretch of the stream, for its totals to follow.
#
# Vertices and edges go by their numbers in the sample. The parts take effect in the order listed.

from libc.stdint cimport int32_t, int64_t, uint32_t

from fleet_core._native.graph cimport Edge, Graph, Removal
from fleet_core._native.pages cimport vector
from fleet_core._native.queries cimport Answer, Query


cdef enum:
    GAIN = 64  # The gain of an arrival at the start of a phase.
    SMALL_BLOCK = 64  # With more edges than this for each query, a block touches few of them.


cdef struct Phase:  # What holds from one thinning to the next.
    int64_t thinnings  # Before it.
    double unit  # An edge's weight, the inverse of its chance, is this times a whole number.
    double gain_unit  # An arrival's weight is about this times the gain of its query.
    double rate  # The mean chance of a held edge.


cdef struct NewVertex:
    int64_t id
    uint32_t number


cdef struct NewEdge:
    uint32_t left
    uint32_t right
    int32_t weight


cdef cppclass SideChanges:
    vector[NewVertex] added
    vector[uint32_t] dropped  # At the end of the block, for want of an edge.
    size_t numbers  # Beside `sample`: every vertex has a number below this.


cdef cppclass Block:
    SideChanges left
    SideChanges right
    vector[NewEdge] edges
    vector[Removal] removals  # Each names one of `edges` as the opposite of an earlier edge.
    vector[Query] queries
    vector[double] arrival_weights  # By query. If empty, each is gain_unit * GAIN.
    # If the block ends by compacting the sample: each edge's new weight, or zero if it leaves.
    vector[int32_t] weights
    Phase next_phase

    # A block that lists the whole sample can be answered apart from all others, on any thread.
    vector[NewEdge] sample
    vector[Answer] answers
    vector[Edge] supports  # What its queries add to each edge's.


cdef inline void clear_block(Block* block) noexcept nogil:
    block.left.added.clear()
    block.left.dropped.clear()
    block.right.added.clear()
    block.right.dropped.clear()
    block.edges.clear()
    block.removals.clear()
    block.queries.clear()
    block.arrival_weights.clear()
    block.weights.clear()
    block.sample.clear()


cdef inline int append_edges(Graph graph, vector[NewEdge]& added) except -1 nogil:
    cdef size_t at, first = graph.edges.size()
    graph.size += added.size()
    graph.edges.resize(first + added.size())
    graph.left.ends.resize(first + added.size())
    graph.right.ends.resize(first + added.size())
    for at in range(added.size()):
        graph.edges[first + at].weight = added[at].weight
        graph.left.ends[first + at] = added[at].left
        graph.right.ends[first + at] = added[at].right
    return 0
