"""The counting kernel. kernel.pxd explains the method."""

cimport cython
from libc.string cimport memset

from .cpu cimport prefetch
from .footprint cimport footprint
from .graph cimport LEFT, RIGHT, Link

cdef enum:
    LARGE_BLOCK = 4  # With a query for this many edges, a block touches most of the graph.
    COSTLY = 12  # With more wedges than this for each edge, it is worth looking for hubs.
    WEDGE_STEPS = 6  # A pass costs as much as this many per-edge steps for each of its wedges,
    EDGE_STEPS = 16  # or, once it reaches the whole graph, at least this many for each edge.
    END = 0x7FFFFFFF  # Closes the list of centres.
    AHEAD = 8  # How many steps before its use memory is fetched.


@cython.final
cdef class Kernel:
    def __cinit__(self):
        self._per_edge = PerEdgeCounter()

    def __sizeof__(self):
        cdef size_t size = footprint(self.queries) + footprint(self.answers)
        size += footprint(self._cursors) + footprint(self._arc_spans) + footprint(self._cells)
        size += footprint(self._pivots) + footprint(self._centres) + footprint(self._visits)
        return object.__sizeof__(self) + size + footprint(self._arcs) + footprint(self._fans)

    cdef int run(self, Graph graph) except -1 nogil:
        """Answer the queued queries, and add to the supports. The caller clears the queue."""
        self.answers.clear()
        self.answers.resize(self.queries.size())
        if self.queries.empty():
            return 0
        if not graph.is_linked:
            graph.link()
        cdef double left_cost = self.cost(graph, LEFT), right_cost = self.cost(graph, RIGHT)
        cdef int side = LEFT if left_cost < right_cost else RIGHT
        cdef double wedges = min(left_cost, right_cost)
        if self._is_cheaper_per_edge(graph, wedges):
            return self._per_edge.run(graph, self.queries, self.answers.data())
        if wedges > COSTLY * graph.edges.size() and self._find_hubs(graph, side):
            self._pass(graph, side, AROUND_HUBS)
            self._pass(graph, 1 - side, FROM_HUBS)
            return self._pass(graph, 1 - side, ACROSS_HUBS)
        return self._pass(graph, side, ALL)

    cdef double cost(self, Graph graph, int pivot_side) except -1 nogil:
        """Roughly how many wedges these pivots have: all there are, unless the block is small."""
        cdef double wedges = graph.side(1 - pivot_side).squared_degrees
        cdef uint32_t pivot
        if self._is_large(graph):
            return wedges
        self._count_by_pivot(graph.side(pivot_side).spans.size(), pivot_side, ALL)
        for pivot in self._pivots:
            self._cursors[pivot] = 0
        return wedges * self._links_of_pivots(graph.side(pivot_side)) / graph.edges.size()

    cdef size_t _links_of_pivots(self, Side* pivots) noexcept nogil:
        cdef size_t links = 0
        cdef uint32_t pivot
        for pivot in self._pivots:
            links += pivots.spans[pivot].size
        return links

    cdef bint _is_large(self, Graph graph) noexcept nogil:
        return LARGE_BLOCK * self.queries.size() >= graph.edges.size()

    cdef bint _is_cheaper_per_edge(self, Graph graph, double wedges) noexcept nogil:
        if self._is_large(graph):
            return False
        cdef double steps = self._per_edge.cost(graph, self.queries)
        return steps < WEDGE_STEPS * wedges and steps < EDGE_STEPS * graph.edges.size()

    cdef int _find_hubs(self, Graph graph, int pivot_side) except -1 nogil:
        """Mark the centres that are much busier than their neighbours. True if that will pay."""
        cdef Side* centres = graph.side(1 - pivot_side)
        cdef Span* pivot_spans = graph.side(pivot_side).spans.data()
        cdef uint64_t centre, at, degree, wedges_out, saved = 0
        cdef Link* links
        self._is_hub.assign(centres.spans.size(), False)
        for centre in range(centres.spans.size()):
            degree = centres.spans[centre].size
            links = centres.links.data() + centres.spans[centre].start
            wedges_out = 0
            for at in range(degree if degree > COSTLY else 0):
                wedges_out += pivot_spans[links[at].other].size
            if 0 < wedges_out < degree * degree:
                self._is_hub[centre] = True
                saved += degree * degree - wedges_out
        return saved > centres.squared_degrees // 3

    cdef int _pass(self, Graph graph, int pivot_side, Paths paths) except -1 nogil:
        cdef Side* pivots = graph.side(pivot_side)
        cdef Side* centres = graph.side(1 - pivot_side)
        cdef Edge* edges = graph.edges.data()
        cdef size_t start = 0, stop, fans
        cdef bint every
        cdef uint32_t pivot
        self._cells.resize(max(self._cells.size(), pivots.spans.size()))
        self._arc_spans.resize(max(self._arc_spans.size(), centres.spans.size()))
        self._group(pivots.spans.size(), pivot_side, paths)
        every = paths != ALL or self._is_large(graph)
        if not every:  # A few hubs can reach so many centres that it is faster to take them all.
            every = LARGE_BLOCK * self._links_of_pivots(pivots) >= graph.edges.size()
        self._list_centres(pivots, centres, every)
        self._copy_arcs(pivots, centres, edges, paths)
        for pivot in self._pivots:
            stop = self._cursors[pivot]
            self._cursors[pivot] = 0
            fans = self._schedule(pivots, pivot, &self._visits[start], stop - start, paths)
            if fans:
                self._answer_pivot(edges, &self._visits[start], stop - start)
                self._add_supports(edges, fans)
            start = stop
        self._return_arcs(edges)
        return 0

    cdef bint _takes(self, Query* query, int pivot_side, Paths paths) noexcept nogil:
        if paths == ALL:
            return True
        cdef bint hubs_are_left = (pivot_side == LEFT) != (paths == AROUND_HUBS)
        return self._is_hub[query.left if hubs_are_left else query.right] == (paths == FROM_HUBS)

    cdef int _count_by_pivot(self, size_t vertices, int pivot_side, Paths paths) except -1 nogil:
        cdef size_t at, found = 0
        cdef uint32_t pivot
        cdef bint taken
        if self._cursors.size() < vertices:
            self._cursors.resize(vertices)
        self._pivots.resize(min(self.queries.size(), self._cursors.size()) + 1)
        for at in range(self.queries.size()):
            pivot = self.queries[at].left if pivot_side == LEFT else self.queries[at].right
            taken = self._takes(&self.queries[at], pivot_side, paths)
            self._pivots[found] = pivot
            found += taken & (self._cursors[pivot] == 0)
            self._cursors[pivot] += taken
        self._pivots.resize(found)
        return 0

    cdef int _group(self, size_t vertices, int pivot_side, Paths paths) except -1 nogil:
        """A stable counting sort, which leaves each pivot's cursor at the end of its visits."""
        cdef uint32_t pivot, count, start = 0
        cdef size_t at
        cdef Query query
        cdef Visit* visit
        self._count_by_pivot(vertices, pivot_side, paths)
        for pivot in self._pivots:
            count = self._cursors[pivot]
            self._cursors[pivot] = start
            start += count
        self._visits.resize(max(self._visits.size(), <size_t>(start + 2 * AHEAD)))
        memset(&self._visits[start], 0, 2 * AHEAD * sizeof(Visit))  # For looking ahead.
        for at in range(self.queries.size()):
            query = self.queries[at]
            if self._takes(&query, pivot_side, paths):
                pivot = query.left if pivot_side == LEFT else query.right
                visit = &self._visits[self._cursors[pivot]]
                self._cursors[pivot] += 1
                visit.centre = query.right if pivot_side == LEFT else query.left
                visit.moment = query.moment
                visit.gain = query.gain
                visit.query = at
        return 0

    cdef int _list_centres(self, Side* pivots, Side* centres, bint every) except -1 nogil:
        """The centres that the block can reach, so that a small block costs what it touches."""
        cdef size_t at, found = 0
        cdef uint32_t pivot, centre
        cdef Link* links
        if self._centres.size() <= centres.spans.size():
            self._centres.resize(centres.spans.size() + 1)
        if every:
            for found in range(centres.spans.size()):
                self._centres[found] = found
            found = centres.spans.size()
        else:
            for at in range(self.queries.size()):
                centre = self._centres[found] = self._visits[at].centre
                found += self._arc_spans[centre].size == 0
                self._arc_spans[centre].size = 1
            for pivot in self._pivots:
                links = pivots.links.data() + pivots.spans[pivot].start
                for at in range(pivots.spans[pivot].size):
                    centre = self._centres[found] = links[at].other
                    if centres.spans[centre].size > 1:
                        found += self._arc_spans[centre].size == 0
                        self._arc_spans[centre].size = 1
        self._centres[found] = END
        return 0

    cdef int _copy_arcs(
        self, Side* pivots, Side* centres, Edge* edges, Paths paths
    ) except -1 nogil:
        cdef uint32_t* centre = self._centres.data()
        cdef size_t at, copied = 0
        cdef Link* links
        cdef Span span
        cdef Arc* arc
        while centre[0] != END:
            span = centres.spans[centre[0]]
            if paths == AROUND_HUBS and self._is_hub[centre[0]]:
                span.size = 0
            if self._arcs.size() < copied + span.size:
                self._arcs.resize(max(copied + span.size, 5 * self._arcs.size() // 4))
            links = centres.links.data() + span.start
            self._arc_spans[centre[0]].start = copied
            for at in range(span.size):
                arc = &self._arcs[copied]
                arc.support = 0
                arc.end = links[at].other
                arc.edge = links[at].edge
                if paths == ACROSS_HUBS:
                    copied += self._is_hub[arc.end]
                else:
                    copied += pivots.spans[arc.end].size > 1
            self._arc_spans[centre[0]].size = copied - self._arc_spans[centre[0]].start
            centre += 1
        for at in range(copied):
            arc = &self._arcs[at]
            arc.weight = edges[arc.edge].weight
            arc.sign = (arc.weight >> 31) | 1
        self._arcs_used = copied
        return 0

    cdef Py_ssize_t _schedule(
        self, Side* pivots, uint32_t pivot, Visit* visits, size_t count, Paths paths
    ) except -1 nogil:
        """Cut a pivot's wedges into fans, each listed under the first visit that sees it.

        Wedges that lead back to the pivot are harmless: no query has an edge there to gather by.
        """
        cdef Link* near = pivots.links.data() + pivots.spans[pivot].start
        cdef size_t at, visit, degree = pivots.spans[pivot].size, fans = 0
        cdef uint32_t seen_by, stop, first = visits[0].moment, last = visits[count - 1].moment
        cdef Span* spans = self._arc_spans.data()
        cdef Arc* arcs = self._arcs.data()
        cdef uint32_t own_arcs = degree > 1 and paths != ACROSS_HUBS
        cdef Span span
        self._joining.assign(count, 0)
        for at in range(degree):
            prefetch(arcs + spans[near[at].other].start)
        for at in range(degree):
            span = spans[near[at].other]
            if span.size <= own_arcs:
                continue
            if near[at].edge >= last:
                break
            if self._fans.size() < fans + span.size:
                self._fans.resize(2 * (fans + span.size))
            seen_by = max(first, near[at].edge + 1)
            stop = span.start + span.size
            while stop > span.start and arcs[stop - 1].edge >= seen_by:
                stop -= 1
                if arcs[stop].edge < last:
                    visit = first_to_see(arcs[stop].edge, visits, count)
                    fans = self._add_fan(fans, near[at].edge, stop, stop + 1, visit)
            if stop > span.start:
                visit = first_to_see(near[at].edge, visits, count)
                fans = self._add_fan(fans, near[at].edge, span.start, stop, visit)
        return fans

    cdef size_t _add_fan(
        self, size_t fans, uint32_t edge, uint32_t start, uint32_t stop, size_t visit
    ) noexcept nogil:
        cdef Fan* fan = &self._fans[fans]
        fan.edge = edge
        fan.start = start
        fan.stop = stop
        fan.next = self._joining[visit]
        self._joining[visit] = fans + 1
        return fans + 1

    cdef void _answer_pivot(self, Edge* edges, Visit* visits, size_t count) noexcept nogil:
        """Answer a pivot's visits in order."""
        cdef Cell* cells = self._cells.data()
        cdef Span* spans = self._arc_spans.data()
        cdef Arc* arcs = self._arcs.data()
        cdef Span span
        cdef Answer* answer
        cdef Fan* fan
        cdef size_t at
        cdef uint32_t joining
        for at in range(count):
            prefetch(spans + visits[at + 2 * AHEAD].centre)
            span = spans[visits[at + AHEAD].centre]
            prefetch(arcs + span.start)
            prefetch(arcs + span.start + span.size)
            prefetch(self.answers.data() + visits[at + AHEAD].query)
            joining = self._joining[at]
            while joining:
                fan = &self._fans[joining - 1]
                if at == 0:
                    join_first(cells, &edges[fan.edge], arcs + fan.start, arcs + fan.stop)
                else:
                    join_later(cells, &edges[fan.edge], arcs + fan.start, arcs + fan.stop)
                joining = fan.next
            span = spans[visits[at].centre]
            answer = &self.answers[visits[at].query]
            gather(cells, &visits[at], arcs + span.start, arcs + span.start + span.size, answer)

    cdef void _add_supports(self, Edge* edges, size_t fans) noexcept nogil:
        """support(vc) += Σ gains(x) w(cx), and support(cx) += gains(x) w(vc). Empties the cells."""
        cdef Cell* cells = self._cells.data()
        cdef Arc* arcs = self._arcs.data()
        cdef Fan fan
        cdef uint64_t gains, weight, total
        cdef size_t at, arc
        for at in range(fans):
            fan = self._fans[at]
            weight = edges[fan.edge].weight
            total = 0
            for arc in range(fan.start, fan.stop):
                gains = cells[arcs[arc].end].gains
                cells[arcs[arc].end].weight = cells[arcs[arc].end].wedges = 0
                total += gains * <uint64_t>arcs[arc].weight
                arcs[arc].support += gains * weight
            edges[fan.edge].support += total

    cdef void _return_arcs(self, Edge* edges) noexcept nogil:
        cdef uint32_t* centre = self._centres.data()
        cdef size_t at
        for at in range(self._arcs_used):
            edges[self._arcs[at].edge].support += self._arcs[at].support
        while centre[0] != END:
            self._arc_spans[centre[0]].start = self._arc_spans[centre[0]].size = 0
            centre += 1


cdef inline void join_first(Cell* cells, Edge* near, Arc* arc, Arc* stop) noexcept nogil:
    """weight(x) += w(vc) w(cx), for the edge vc and these arcs cx."""
    cdef uint64_t weight = near.weight
    cdef int64_t sign = (near.weight >> 31) | 1
    while arc < stop:
        cells[arc.end].weight += weight * <uint64_t>arc.weight
        cells[arc.end].wedges += sign * arc.sign
        cells[arc.end].gains = 0
        arc += 1


cdef inline void join_later(Cell* cells, Edge* near, Arc* arc, Arc* stop) noexcept nogil:
    """As `join_first`, less what `_add_supports` will add for the queries before these wedges."""
    cdef uint64_t gains, earlier = 0, weight = near.weight
    cdef int64_t sign = (near.weight >> 31) | 1
    while arc < stop:
        cells[arc.end].weight += weight * <uint64_t>arc.weight
        cells[arc.end].wedges += sign * arc.sign
        gains = cells[arc.end].gains
        earlier += gains * <uint64_t>arc.weight
        arc.support -= gains * weight
        arc += 1
    near.support -= earlier


cdef inline void gather(
    Cell* cells, Visit* visit, Arc* arc, Arc* stop, Answer* answer
) noexcept nogil:
    """One query: answer = Σ weight(x) w(xu), gains(x) += g w(xu), support(xu) += g weight(x)."""
    cdef uint64_t weight, total = 0, gain = visit.gain
    cdef uint32_t moment = visit.moment
    cdef int64_t paths = 0
    cdef Cell* cell
    while arc < stop and arc.edge < moment:
        cell = &cells[arc.end]
        weight = arc.weight
        total += cell.weight * weight
        paths += cell.wedges * arc.sign
        cell.gains += gain * weight
        arc.support += gain * cell.weight
        arc += 1
    answer.weight += total
    answer.paths += paths


cdef inline size_t first_to_see(uint32_t edge, Visit* visits, size_t count) noexcept nogil:
    """A binary search without branches. The last visit sees the edge."""
    cdef size_t half, at = 0
    if edge < visits[0].moment:
        return 0
    while count > 1:
        half = count // 2
        at += half * (visits[at + half - 1].moment <= edge)
        count -= half
    return at
