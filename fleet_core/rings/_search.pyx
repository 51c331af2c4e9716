"""The compiled search for rings: build the graph, rank its seeds, and grow them."""

from libc.stdint cimport int64_t, uint32_t

from fleet_core._native.pages cimport vector
from fleet_core._native.threads cimport allowed_threads, run_tasks
from ._graph cimport Side, build
from ._growth cimport Effort, Found, Growth
from ._seeds cimport Pair, find_pairs

cdef enum:
    EDGES_FOR_THREADS = 1 << 13  # Fewer do not repay starting one.


cdef struct Bed:  # One density, and the `Growth` that sows at it.
    void* growth
    double density
    int turns


cdef cppclass Graph:
    Side sides[2]
    vector[Pair] rankings[4]
    vector[Bed] beds
    double edges, fullest
    uint32_t least, reach


def grow_blocks(
    const int64_t[::1] left,
    const int64_t[::1] right,
    uint32_t least,
    uint32_t reach,
    dict turns,
    Effort effort,
):
    """The blocks among distinct edges in which each member has at least `least` edges.

    At each density in `turns`, it grows at least that many pairs of each of four rankings.
    Returns (score, edges, left ids, right ids) for each block with a positive score, and whether
    a limit of `effort` cut the search. Blocks may overlap.
    """
    cdef Graph graph
    cdef Growth growth
    cdef size_t at, edges = left.shape[0]
    cdef int threads = allowed_threads() if edges >= EDGES_FOR_THREADS else 1
    if edges >= 1ULL << 31:
        raise MemoryError("rings are sought among under 2^31 edges; use a sampling algorithm")
    if not edges:
        return [], False
    graph.edges, graph.least, graph.reach, graph.fullest = edges, least, reach, max(turns)
    growths = [Growth() for _ in turns]
    for growth, density in zip(growths, turns):
        growth.prepare(graph.sides, edges, least, effort)
        graph.beds.push_back(Bed(<void*>growth, density, turns[density]))
    with nogil:
        build(graph.sides, &left[0], &right[0], edges, least)
        if not graph.sides[0].ids.empty():
            run_tasks(_rank_seeds, &graph, 2, threads)
            run_tasks(_sow, &graph, graph.beds.size(), threads)
    blocks, cut = [], False
    for growth in growths:
        cut |= growth.cut
        for at in range(growth.found.size()):
            blocks.append(_as_tuple(&growth.found[at]))
    return blocks, cut


cdef int _rank_seeds(void* context, size_t which, int member) except -1 nogil:
    cdef Graph* graph = <Graph*>context
    return find_pairs(
        &graph.sides[which], &graph.sides[1 - which], graph.edges,
        graph.reach, graph.least, &graph.rankings[2 * which],
    )


cdef int _sow(void* context, size_t number, int member) except -1 nogil:
    cdef Graph* graph = <Graph*>context
    cdef Bed bed = graph.beds[number]
    return (<Growth>bed.growth).sow(graph.rankings, bed.density, graph.fullest, bed.turns)


cdef tuple _as_tuple(Found* block):
    cdef size_t at
    left = [block.sides[0][at].id for at in range(block.sides[0].size())]
    right = [block.sides[1][at].id for at in range(block.sides[1].size())]
    return block.score, block.edges, left, right
