# Seeds for rings: pairs of vertices of one side that share more neighbours than chance would give.
#
# Comparing all pairs takes the sum of the squared degrees, which a hub makes huge. So in each of
# its neighbours' lists, a vertex is compared only with the next `reach` vertices. Lists are in one
# order, so two members of a ring that are close in that order are close in all the ring's lists.
# A ring needs only one such pair, and the work is `reach` steps for each edge.

from libc.stdint cimport uint32_t
from libcpp.algorithm cimport make_heap, pop_heap

from fleet_core._native.pages cimport vector
from ._graph cimport Side, either, log


cdef enum:
    SMALL = 64  # The logarithms of smaller counts are kept.


cdef struct Pair:
    double merit
    uint32_t first
    uint32_t second


cdef inline int find_pairs(
    Side* side, Side* other, double edges, uint32_t reach, uint32_t least, vector[Pair]* rankings
) except -1 nogil:
    """Rank each vertex's best pair with `least` shared neighbours, in two heaps.

    rankings[0] is by the Poisson surprise of the shared count, which finds rings of busy vertices.
    rankings[1] is by shared² / union, which finds those of vertices that do little else.
    """
    cdef vector[uint32_t] position = other.start  # In each list, just after the current vertex.
    cdef vector[uint32_t] shared, repeated  # Counts by partner; the partners that reach `least`.
    cdef uint32_t vertex, at, neighbour, later, partner, count, found, zero
    cdef uint32_t* lists = other.others.data()
    cdef Pair surprising, alike
    cdef double degree, expected, merit
    cdef double overlap = 0  # Two vertices share this many neighbours, times both their degrees.
    for vertex in range(other.ids.size()):
        overlap += other.degree[vertex] * (other.degree[vertex] - 1.0) / (edges * edges)
    cdef double log_overlap = log(overlap)
    cdef double[SMALL] logs
    for count in range(1, min(<uint32_t>SMALL, side.degree.back() + 1)):
        logs[count] = log(count)
    shared.resize(side.ids.size())
    repeated.resize(side.ids.size() + 1)
    for vertex in range(side.ids.size()):
        # Counts start from a zero that is above every earlier count, so none is ever cleared.
        found, zero = 0, side.start[vertex]
        for at in range(zero, side.start[vertex + 1]):
            neighbour = side.others[at]
            position[neighbour] += 1
            for later in range(
                position[neighbour], min(position[neighbour] + reach, other.start[neighbour + 1])
            ):
                partner = lists[later]
                count = either(shared[partner] > zero, shared[partner], zero) + 1
                shared[partner] = count
                repeated[found] = partner
                found += count == zero + least
        surprising.merit = alike.merit = 0
        surprising.first = alike.first = vertex
        degree = side.degree[vertex]
        for at in range(found):
            partner = repeated[at]
            count = shared[partner] - zero
            merit = <double>count * count / (degree + side.degree[partner] - count)
            if merit > alike.merit:
                alike.merit, alike.second = merit, partner
            expected = degree * side.degree[partner] * overlap
            if count > expected:
                merit = logs[count] if count < SMALL else log(count)
                merit = merit - side.log_degree[vertex] - side.log_degree[partner]
                merit = count * (merit - log_overlap - 1) + expected
                if merit > surprising.merit:
                    surprising.merit, surprising.second = merit, partner
        if surprising.merit:
            rankings[0].push_back(surprising)
        if alike.merit:
            rankings[1].push_back(alike)
    for at in range(2):
        make_heap(rankings[at].begin(), rankings[at].end(), _is_worse)
    return 0


cdef inline Pair take_best(vector[Pair]* ranking) noexcept nogil:
    """Remove the best pair from a ranking that is not empty."""
    pop_heap(ranking.begin(), ranking.end(), _is_worse)
    cdef Pair best = ranking.back()
    ranking.erase(ranking.end() - 1, ranking.end())
    return best


cdef inline bint _is_worse(const Pair& a, const Pair& b) noexcept nogil:
    return a.merit < b.merit if a.merit != b.merit else a.first > b.first
