"""FleetRecent's sample. _sample.pxd explains it."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport INT64_MIN
from libc.string cimport memcpy

from fleet_core._native.coins cimport hash_edge, mix, toss
from fleet_core._native.index cimport ABSENT, find
from ._graph cimport BLOCK, LEFT, RIGHT, HeldEdge, degrees_of

# The error changes little when any of these is halved or doubled.
cdef double WAITING_SHARE = 0.06  # Of the sample, in steady traffic.
cdef double EVEN_SHARE = 0.15  # Of an edge's chance: the part that ignores its importance.
cdef double HEAD_START = 1.5  # An edge settles at this many times the chance that it will keep.
cdef double LEAST_LIFE = 0.3  # The share of its chance that an edge keeps to the end of its window.

cdef double FIND_COST = 8  # In tries of a pair of links.
cdef double HEAVIEST = 1 << 30  # The largest weight. No real stream comes near it.

cdef enum:
    SURVEYED = 2048  # About this many edges stand for the sample when its chances are planned.
    CACHED_EDGES = 50_000  # In a larger sample, a try has to wait for memory.


@cython.final
cdef class RecentSample:
    def __init__(self, salt, max_edges, gamma, totals):
        self._salt, self._max_edges, self._kept = salt, max_edges, (1 + gamma) / 2
        self._effort = 48 if max_edges <= CACHED_EDGES else 24
        self.graph = WindowGraph()
        self.totals = tuple(totals)
        for each in self.totals:
            self._totals.push_back(<PyObject*><OpenTotals?>each)
        self.horizon = self.tossed = self._now = INT64_MIN
        self.mean_importance = self.newest_share = 1

    def __sizeof__(self):
        return object.__sizeof__(self) + sum([p.__sizeof__() for p in (self.graph, *self.totals)])

    cdef Py_ssize_t take(self, Batch batch) except -1 nogil:
        cdef size_t row, ahead
        for row in range(batch.size):
            if row % BLOCK == 0:
                ahead = min(batch.size - row, <size_t>BLOCK)
                self._warm(batch.left + row, batch.right + row, ahead)
            if batch.time[row] != self._now:
                self._advance(batch.time[row])
            if self.fits():
                return row
            if batch.time[row] >= self.horizon:
                if batch.change and batch.change[row] < 0:
                    self._remove(self.graph, batch.left[row], batch.right[row])
                else:
                    self._add(self.graph, batch.left[row], batch.right[row])
        return batch.size

    cdef void evict(self, int64_t before) noexcept nogil:
        self.horizon = max(self.horizon, before)
        self.graph.expire(before)

    cdef void _warm(self, const int64_t* left, const int64_t* right, size_t rows) noexcept nogil:
        cdef PyObject* totals
        cdef size_t at
        for totals in self._totals:
            for at in range(rows):
                (<OpenTotals>totals).filter.warm(hash_edge(self._salt, left[at], right[at]))
        self.graph.warm(left, right, rows)

    cdef bint fits(self) noexcept nogil:
        return INT64_MIN < self.tossed < self.horizon and 2 * self.graph.size <= self._max_edges

    cdef void _advance(self, int64_t now) noexcept nogil:
        cdef PyObject* totals
        self._now = now
        for totals in self._totals:
            (<OpenTotals>totals).advance(now)
        self.horizon = max(self.horizon, (<OpenTotals>self._totals.back()).window.horizon(now))
        self.graph.expire(self.horizon)

    cdef int _add(self, WindowGraph graph, int64_t left_id, int64_t right_id) except -1 nogil:
        cdef Arrival arrival
        cdef HeldEdge edge
        cdef double kept = self._kept
        graph.make_room()
        edge.ends[LEFT] = graph.vertex(LEFT, left_id)
        edge.ends[RIGHT] = graph.vertex(RIGHT, right_id)
        edge.label = arrival.hash = hash_edge(self._salt, left_id, right_id)
        edge.time, arrival.is_removal = self._now, False
        self._count(graph, &arrival, edge.ends[LEFT], edge.ends[RIGHT])
        graph.add(edge)
        while graph.size > self._max_edges:
            if self._has_waited(graph):
                self._toss_oldest(graph)
            else:
                self._thin(graph, kept)
                kept *= 0.9  # Weights are rounded, so a slight thinning may put no edge at risk.
        return 0

    cdef int _remove(self, WindowGraph graph, int64_t left_id, int64_t right_id) except -1 nogil:
        cdef Arrival arrival
        arrival.hash, arrival.is_removal = hash_edge(self._salt, left_id, right_id), True
        return self._count(
            graph,
            &arrival,
            find(&graph.sides[LEFT].index, left_id),
            find(&graph.sides[RIGHT].index, right_id),
        )

    cdef int _count(
        self, WindowGraph graph, Arrival* arrival, int64_t left, int64_t right
    ) except -1 nogil:
        """Drop the earlier copy of an edge, and count what its arrival or its removal changes."""
        cdef int64_t copy = ABSENT if (left | right) == ABSENT else graph.find_edge(left, right)
        cdef Search search
        cdef PyObject* totals
        self.arrivals += 1
        arrival.copy_weight, arrival.copy_time, arrival.degrees = 0, INT64_MIN, 0
        if copy != ABSENT:
            arrival.copy_weight = graph.edges[copy].weight
            arrival.copy_time = graph.edges[copy].time
            graph.remove(copy)
        if copy != ABSENT or not arrival.is_removal:
            arrival.ends[LEFT], arrival.ends[RIGHT] = left, right
            arrival.degrees = degrees_of(graph, arrival.ends)
            search.ends = arrival.ends
        search.coins = arrival.hash + self.arrivals
        for totals in self._totals:
            if (<OpenTotals>totals).epoch >= 0:
                self._count_for(<OpenTotals>totals, graph, arrival, &search)
        return 0

    cdef int _count_for(
        self, OpenTotals totals, WindowGraph graph, Arrival* arrival, Search* search
    ) except -1 nogil:
        cdef double cost = 0
        if arrival.degrees:
            search.since, search.worth = totals.window.horizon(self._now), totals.worth
            if search.since <= self.horizon:
                search.since = INT64_MIN
            cost = graph.find_paths(search)
            cost += FIND_COST * graph.paths.size()
            if not graph.paths.empty():
                totals.count(graph, arrival)
        totals.note(arrival)
        totals.worth *= 1 + (cost / self._effort - 1) / (self._max_edges // 4 + 64)
        totals.worth = max(totals.worth, 0.5)
        return 0

    cdef double _running_mean(self, double mean, double value) noexcept nogil:
        return mean + (value - mean) / min(self.arrivals, <int64_t>self._max_edges // 4 + 64)

    cdef bint _has_waited(self, WindowGraph graph) noexcept nogil:
        """Whether it is the turn of the oldest waiting edge.

        It is not while edges come so slowly that a window of them will fit. So a window is exact
        as soon as a burst has left it.
        """
        cdef double share, age = self._now - graph.edges[graph.oldest_waiting()].time
        cdef double length, allowed = WAITING_SHARE
        cdef PyObject* totals
        if graph.size - graph.waiting <= self._max_edges // 64:
            return True
        for totals in self._totals:
            length = (<OpenTotals>totals).window.length
            share = 1 if totals == self._totals.back() else 1.0 / self._totals.size()
            if age <= length:
                allowed = max(allowed, between(WAITING_SHARE, share, age / (length + 1)))
        return graph.waiting > allowed * self._max_edges + 1

    cdef void _toss_oldest(self, WindowGraph graph) noexcept nogil:
        cdef size_t oldest = graph.oldest_waiting()
        cdef HeldEdge* edge = &graph.edges[oldest]
        cdef double importance = importance_of(graph, edge), age = self._now - edge.time
        cdef double length, share = max(self.newest_share, 1 / graph.weight)
        cdef PyObject* totals
        cdef float weight
        for totals in self._totals:
            length = (<OpenTotals>totals).window.length
            if age <= length:
                share = max(share, age / (length + 1) / graph.waiting)
                break
        self.mean_importance = self._running_mean(self.mean_importance, importance)
        share *= between(EVEN_SHARE, 1, importance / self.mean_importance)
        weight = weight_for(HEAD_START * self._max_edges * share)
        if weight > 1:
            self.tossed = edge.time
        if toss(mix(self._salt + edge.label), self.arrivals) * weight < 1:
            graph.settle(weight)
        else:
            graph.remove(oldest)

    cdef int _thin(self, WindowGraph graph, double kept) except -1 nogil:
        """Lower each settled edge's chance to its target, if that is lower, and toss for it."""
        cdef vector[uint32_t] settled
        cdef vector[float] targets
        cdef size_t at
        cdef double coin, scale
        cdef HeldEdge* edge
        cdef PyObject* totals
        cdef float weight
        self.thinnings += 1
        settled.reserve(graph.size - graph.waiting)
        for at in range(graph.head, graph.boundary):
            if graph.edges[at].weight:
                settled.push_back(at)
        targets.resize(settled.size())
        for totals in self._totals:
            self._find_shares(graph, (<OpenTotals>totals).window, settled, targets)
        self.newest_share = targets.back()
        favour_important(graph, settled, targets)
        kept = min(kept, 1 - self._max_edges / 128.0 / settled.size())
        scale = solve_scale(graph, settled, targets, kept)
        for at in range(settled.size()):
            edge = &graph.edges[settled[at]]
            weight = weight_for(scale * targets[at])
            if weight > edge.weight or weight == HEAVIEST:
                self.tossed = max(self.tossed, edge.time)
                coin = toss(mix(edge.label - self._salt), self.thinnings)
                edge.weight = weight if coin * weight < edge.weight < weight else 0
        return graph.rebuild()

    cdef void _find_shares(
        self, WindowGraph graph, Window window, vector[uint32_t]& settled, vector[float]& shares
    ) noexcept nogil:
        """Raise each edge's share to one over the size of the smallest window that it will be in.

        A window that is yet to end is taken to fill at the pace that it has had so far. The share
        falls as an edge ages, since fewer arrivals are left that could close a butterfly with it.
        """
        cdef int64_t start = window.horizon(self._now), following = start
        cdef double newer = graph.weight, share = 0, life = 1, elapsed
        cdef HeldEdge* edge
        cdef size_t at
        for at in range(settled.size()):
            edge = &graph.edges[settled[at]]
            if edge.time >= following:
                following = window.next_start(edge.time + 1)
                elapsed = (self._now - start + 1.0) / (window.length + 1.0)
                share = max(share, elapsed / newer)
                start = max(start, following - window.every)
                elapsed = (self._now - start + 1.0) / (window.length + 1.0)
                share = max(share, elapsed / newer)
                life = between(LEAST_LIFE, 1, sqrt(max(1 - elapsed, 0.0)))
            shares[at] = max(shares[at], <float>(share * life))
            newer -= edge.weight


cdef inline double between(double low, double high, double fraction) noexcept nogil:
    return low + (high - low) * fraction


cdef inline double importance_of(WindowGraph graph, HeldEdge* edge) noexcept nogil:
    """The geometric mean of the ends' estimated degrees, in which the edge counts as 1."""
    cdef double left = graph.sides[LEFT].vertices[edge.ends[LEFT]].degree - edge.weight
    cdef double right = graph.sides[RIGHT].vertices[edge.ends[RIGHT]].degree - edge.weight
    return sqrt((left + 1) * (right + 1))


cdef int favour_important(
    WindowGraph graph, vector[uint32_t]& settled, vector[float]& targets
) except -1 nogil:
    cdef vector[float] importances
    cdef double total = 0, weight = 0, slope
    cdef size_t at
    importances.resize(settled.size())
    for at in range(settled.size()):
        importances[at] = importance_of(graph, &graph.edges[settled[at]])
        total += importances[at] * graph.edges[settled[at]].weight
        weight += graph.edges[settled[at]].weight
    slope = (1 - EVEN_SHARE) * weight / total
    for at in range(settled.size()):
        targets[at] *= EVEN_SHARE + slope * importances[at]
    return 0


cdef double solve_scale(
    WindowGraph graph, vector[uint32_t]& settled, vector[float]& targets, double kept
) noexcept nogil:
    """The factor on the targets at which about this share of the edges will stay.

    That share is concave in the factor, so Newton's method closes in from below.
    """
    cdef size_t at, stride = (settled.size() // SURVEYED) | 1, count = settled.size() // stride
    cdef double free, capped, reach, scale = 0
    cdef int _step
    for _step in range(12):
        free = capped = 0
        for at in range(count):
            reach = targets[at * stride] * graph.edges[settled[at * stride]].weight
            capped += scale * reach >= 1
            free += reach * (scale * reach < 1)
        if capped + scale * free > 0.998 * kept * count or free == 0:
            break
        scale = (kept * count - capped) / free
    return scale


cdef inline float weight_for(double chance) noexcept nogil:
    """About 1/chance, to three binary places, so that a weight can be stored in a byte."""
    cdef float weight = 1 / min(chance, 1.0) if chance * HEAVIEST > 1 else HEAVIEST
    cdef uint32_t bits
    memcpy(&bits, &weight, 4)
    bits = (bits + (1 << 19)) >> 20 << 20
    memcpy(&weight, &bits, 4)
    return weight
