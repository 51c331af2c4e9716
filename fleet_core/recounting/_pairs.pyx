"""Keeps a window's number of butterflies up to date, at a cost that follows what has changed.

One side is taken as the *pivots* and the other as the *centres*. Two pivots that share w centres
are in w (w - 1) / 2 butterflies. So when the edge from a pivot x to a centre comes or goes, the
count changes by the sum of w(x, y) over the centre's other pivots y.

For the busiest pivots, w is kept in a table, which is held to a few cells for each edge. Those make
most of the pairs, at one step each. For the other pairs it is found in one pass over the wedges of
x, or else over those of the pivots y, whichever are fewer.

Where most of the window changes between two questions, or both sides have large hubs, counting
afresh is faster. So the graph is *linked* only once that would have paid for itself, and is given
up when catching up takes more steps than a count would.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t
from libcpp.algorithm cimport sort

from fleet_core._native.cpu cimport prefetch
from fleet_core._native.exact cimport count_graph
from fleet_core._native.footprint cimport footprint, index_footprint
from fleet_core._native.graph cimport Graph, Side
from fleet_core._native.index cimport Index, number_of, prefetch_slot, rehash
from fleet_core._native.pages cimport vector
from ._count cimport Change, Count
from ._log cimport BRIEF

cdef enum:
    CELLS_AN_EDGE = 16
    FULL = 0xFFFF  # A cell that reaches this stays there, and its pair is as if not in the table.
    AHEAD = 16  # How many changes before its use memory is fetched.
    # Costs, in steps of a pass over wedges.
    COUNT_STEPS = 32  # For each edge that is counted afresh, besides its wedges.
    LINK_STEPS = 32  # For each edge that is linked.
    CHANGE_STEPS = 96  # For each change, besides its pairs.
    PAIR_STEPS = 3
    HOP_STEPS = 8  # To another vertex's neighbours.


cdef struct Span:  # Where a vertex's neighbours lie.
    uint32_t start
    uint32_t size
    uint32_t capacity


cdef struct Listed:  # A change, among those of its pivot.
    uint32_t centre
    uint32_t next  # Plus one.
    bint is_held


cdef cppclass Lists:  # One side's vertices, and their neighbours in no order.
    Index index
    vector[Span] spans
    vector[uint32_t] neighbours
    vector[int32_t] marks  # By vertex. All are zero between one pivot's changes and the next's.


cdef cppclass Linked:
    Lists pivots
    Lists centres
    bint pivots_are_left
    size_t tabled  # The pivots that are numbered below this are in the table.
    vector[uint16_t] table  # A triangle: see `cell`.
    vector[uint32_t] first  # By pivot: its first change, plus one. Zero between catch-ups.
    vector[uint32_t] partners  # The pivots that have a mark.
    size_t edges
    size_t edges_at_first
    size_t added
    double steps  # Of this catch-up.


cdef struct Plan:
    bint pivots_are_left
    double count_steps
    double link_steps
    double change_steps


@cython.final
cdef class PairCount(Count):
    cdef vector[Linked] _linked  # One or none.
    cdef Plan _plan
    cdef double _saved  # The steps that catching up would have saved since it was last tried.
    cdef double _caution  # How many times over linking must have paid before it is tried.

    def __init__(self, log, since, rate):
        self._caution = 0.5
        self._recount(-1)

    def __sizeof__(self):
        cdef size_t size = object.__sizeof__(self) + footprint(self._linked)
        cdef Linked* graph = self._linked.data()
        if self._linked.size():
            size += lists_footprint(&graph.pivots) + lists_footprint(&graph.centres)
            size += footprint(graph.table) + footprint(graph.first) + footprint(graph.partners)
        return size

    @property
    def is_linked(self):
        return not self._linked.empty()

    def catch_up(self, int64_t since):
        """Move on to a window that starts no earlier."""
        cdef vector[Change] changed
        cdef bint is_done = False
        self.move_on(since, changed)
        if changed.empty():
            return
        if self._linked.empty() or (
            changed.size() * self._plan.change_steps > 2 * self._plan.count_steps
        ):
            return self._recount(changed.size())
        if changed.size() < BRIEF:
            is_done = self._apply(self._linked.data(), changed)
        else:
            with nogil:
                is_done = self._apply(self._linked.data(), changed)
        if not is_done:
            self._caution, self._saved = 4 * self._caution, 0
            self._recount(-1)
        elif is_worn(self._linked.data()):
            self._caution = max(self._caution / 2, 0.5)
            self._link(self._graph())

    cdef Graph _graph(self):
        """The window as it is, and a plan for it."""
        cdef Graph graph = Graph()
        self._linked.clear()
        with nogil:
            self.list_edges(graph)
            self._plan = plan_for(graph)
        return graph

    cdef _recount(self, double changes):
        """Count afresh, and link if it is time to. `changes` is negative if they tell nothing."""
        cdef Graph graph = self._graph()
        with nogil:
            self.butterflies = count_graph(graph, False)
        if changes >= 0:
            self._saved += self._plan.count_steps - changes * self._plan.change_steps
            self._saved = max(self._saved, 0.0)
            if self._saved > self._caution * self._plan.link_steps:
                self._link(graph)

    cdef _link(self, Graph graph):
        self._saved = 0
        with nogil:
            self._linked.resize(1)
            link(self._linked.data(), graph, self._plan.pivots_are_left)

    cdef bint _apply(self, Linked* graph, vector[Change]& changed) except -1 nogil:
        """False if it gave up half way."""
        cdef vector[Listed] changes
        cdef vector[uint32_t] pivots
        cdef bint left = graph.pivots_are_left
        cdef uint32_t pivot
        cdef Change* change
        cdef size_t at
        changes.resize(changed.size())
        for at in reversed(range(changed.size())):
            change = &changed[at - min(at, <size_t>AHEAD)]
            prefetch_slot(&graph.centres.index, change.right if left else change.left)
            change = &changed[at]
            changes[at].is_held = change.is_held
            changes[at].centre = vertex(&graph.centres, change.right if left else change.left)
            pivot = vertex(&graph.pivots, change.left if left else change.right)
            if pivot == graph.first.size():
                graph.first.push_back(0)
            if not graph.first[pivot]:
                pivots.push_back(pivot)
            changes[at].next, graph.first[pivot] = graph.first[pivot], at + 1
        # Pivots with neighbouring numbers share cache lines in each row of the table.
        sort(pivots.data(), pivots.data() + pivots.size())
        graph.steps = 0
        graph.partners.reserve(graph.first.size())
        for pivot in pivots:
            self.butterflies += change_pivot(graph, pivot, changes.data())
            if graph.steps > 2 * self._plan.count_steps + CHANGE_STEPS * changed.size():
                return False
        return True


cdef inline bint is_worn(Linked* graph) noexcept nogil:
    """Whether it is time to choose the table's pivots again, and forget vertices that have gone."""
    return graph.added > 2 * graph.edges_at_first or 4 * graph.edges < graph.edges_at_first


cdef inline size_t cell(size_t x, size_t y) noexcept nogil:
    cdef size_t high = x ^ ((x ^ y) & -<size_t>(x < y))  # Cython's max would branch.
    return high * (high - 1) // 2 + (x + y - high)


cdef int64_t change_pivot(Linked* graph, uint32_t pivot, Listed* changes) except? -1 nogil:
    """Apply one pivot's changes. Returns by how much the butterflies grow."""
    cdef Lists* centres = &graph.centres
    cdef uint32_t following = graph.first[pivot]
    cdef int64_t total = 0
    cdef bint has_removals = False
    cdef Listed change
    cdef Span* span
    cdef uint32_t* others
    cdef size_t at
    graph.first[pivot] = 0
    while following:
        change = changes[following - 1]
        following = change.next
        if following:
            span = &centres.spans[changes[following - 1].centre]
            prefetch(centres.neighbours.data() + span.start)
        span = &centres.spans[change.centre]
        others = centres.neighbours.data() + span.start
        at = place_of(pivot, others, span.size)
        if change.is_held and at == span.size:
            total += change_pairs(graph, pivot, others, span.size, 1)
            append(centres, change.centre, pivot)
            if not centres.marks[change.centre]:  # Otherwise it has yet to be taken off.
                append(&graph.pivots, pivot, change.centre)
            centres.marks[change.centre] = False
            graph.edges += 1
            graph.added += 1
        elif not change.is_held and at < span.size:
            span.size -= 1
            others[at] = others[span.size]
            total += change_pairs(graph, pivot, others, span.size, -1)
            centres.marks[change.centre] = has_removals = True
            graph.edges -= 1
    if has_removals:
        drop_marked(&graph.pivots, pivot, centres.marks.data())
    return total + settle_partners(graph, pivot) if graph.partners.size() else total


cdef inline size_t place_of(uint32_t wanted, uint32_t* distinct, uint32_t size) noexcept nogil:
    """Or `size` if it is absent. Without a branch, the compiler compares several at a time."""
    cdef uint32_t at, back = 0
    for at in range(size):
        back |= (size - at) & -<uint32_t>(distinct[at] == wanted)
    return size - back


cdef inline int64_t change_pairs(
    Linked* graph, uint32_t pivot, uint32_t* others, size_t count, int32_t sign
) except? -1 nogil:
    """Change w(pivot, y) for these y: in the table, or else in y's mark, to be settled later."""
    cdef uint16_t* table = graph.table.data()
    cdef int32_t* marks = graph.pivots.marks.data()
    cdef size_t at, other, tabled = graph.tabled if pivot < graph.tabled else 0
    cdef uint16_t* shared
    cdef int64_t total = 0
    graph.steps += PAIR_STEPS * count
    for at in range(count if tabled else 0):
        prefetch(table + cell(pivot, others[at]))
    for at in range(count):
        other = others[at]
        shared = table + cell(pivot, other)
        if other < tabled and shared[0] != FULL:
            total += shared[0] - (sign < 0)
            shared[0] += sign
        else:
            if not marks[other]:
                graph.partners.push_back(other)
            marks[other] += sign
    return sign * total


cdef int64_t settle_partners(Linked* graph, uint32_t pivot) noexcept nogil:
    """A pair whose w has grown by d is in d w - d (d + 1) / 2 more butterflies. Clears the marks.

    A partner whose mark has been back at zero is listed twice.
    """
    cdef Lists* pivots = &graph.pivots
    cdef Lists* centres = &graph.centres
    cdef Span own = pivots.spans[pivot]
    cdef uint32_t* near = pivots.neighbours.data() + own.start
    cdef size_t at, by_partners = 2 * own.size, by_wedges = HOP_STEPS * own.size
    cdef int64_t growth, total = 0
    cdef uint32_t partner
    cdef bint from_pivot
    if by_wedges > 2 * graph.partners.size():  # Otherwise the partners' hops alone cost more.
        for partner in graph.partners:
            by_partners += HOP_STEPS + pivots.spans[partner].size
    else:
        by_partners += HOP_STEPS * graph.partners.size()
    at = 0
    while at < own.size and by_wedges <= by_partners:
        by_wedges += centres.spans[near[at]].size
        at += 1
    from_pivot = by_wedges <= by_partners
    for at in range(own.size):
        if from_pivot:
            total += sum_marks(centres, near[at], pivots.marks.data())
        else:
            centres.marks[near[at]] = 1
    graph.steps += by_wedges if from_pivot else 2 * own.size
    for partner in graph.partners:
        growth, pivots.marks[partner] = pivots.marks[partner], 0
        total -= growth * (growth + 1) // 2
        if growth and not from_pivot:
            total += growth * sum_marks(pivots, partner, centres.marks.data())
            graph.steps += HOP_STEPS + pivots.spans[partner].size
    for at in range(0 if from_pivot else own.size):
        centres.marks[near[at]] = 0
    graph.partners.clear()
    return total


cdef inline int64_t sum_marks(Lists* side, uint32_t vertex, int32_t* marks) noexcept nogil:
    cdef uint32_t* others = side.neighbours.data() + side.spans[vertex].start
    cdef int64_t total = 0
    cdef size_t at
    for at in range(side.spans[vertex].size):
        total += marks[others[at]]
    return total


cdef inline void drop_marked(Lists* side, uint32_t vertex, int32_t* marks) noexcept nogil:
    """Take the neighbours that have a mark off a vertex's list, and clear their marks."""
    cdef uint32_t* others = side.neighbours.data() + side.spans[vertex].start
    cdef size_t at, kept = 0
    cdef uint32_t other
    for at in range(side.spans[vertex].size):
        other = others[kept] = others[at]
        kept += not marks[other]
        marks[other] = 0
    side.spans[vertex].size = kept


cdef inline int64_t vertex(Lists* side, int64_t id) except -1 nogil:
    """The number of a vertex, which is added if it is new."""
    cdef size_t number = number_of(&side.index, id)
    if number == side.spans.size():
        side.spans.emplace_back()
        side.marks.push_back(0)
    return number


cdef inline int append(Lists* side, uint32_t vertex, uint32_t other) except -1 nogil:
    cdef Span* span = &side.spans[vertex]
    cdef size_t at, start = side.neighbours.size()
    if span.size == span.capacity:
        span.capacity = 2 * span.size + 2
        if start + span.capacity > 0xFFFFFFFFULL:
            raise MemoryError("the graph has too many edges to hold; use a sampling algorithm")
        side.neighbours.resize(start + span.capacity)
        for at in range(span.size):
            side.neighbours[start + at] = side.neighbours[span.start + at]
        span.start = start
    side.neighbours[span.start + span.size] = other
    span.size += 1
    return 0


cdef inline size_t most_tabled(size_t edges) noexcept nogil:
    return <size_t>sqrt(2.0 * CELLS_AN_EDGE * edges)


cdef Plan plan_for(Graph graph) except * nogil:
    """Take as centres the side with fewer wedges, and foretell what each way will cost."""
    cdef vector[uint32_t] lefts, rights
    cdef uint64_t left, right, around_lefts = 0, around_rights = 0, ranked = 0
    cdef size_t at, edges = graph.edges.size()
    cdef double wedges
    cdef Plan plan
    count_degrees(&graph.left, lefts)
    count_degrees(&graph.right, rights)
    for at in range(edges):
        left, right = lefts[graph.left.ends[at]], rights[graph.right.ends[at]]
        around_lefts += left
        around_rights += right
        ranked += min(left, right)
    wedges = min(around_lefts, around_rights)
    plan.pivots_are_left = around_rights < around_lefts
    plan.count_steps = COUNT_STEPS * edges + ranked
    plan.link_steps = LINK_STEPS * edges + wedges
    plan.change_steps = CHANGE_STEPS + PAIR_STEPS * wedges / max(edges, <size_t>1)
    return plan


cdef int count_degrees(Side* side, vector[uint32_t]& degrees) except -1 nogil:
    cdef uint32_t end
    degrees.assign(side.index.ids.size(), 0)
    for end in side.ends:
        degrees[end] += 1
    return 0


cdef int link(Linked* graph, Graph edges, bint pivots_are_left) except -1 nogil:
    cdef Side* pivots = &edges.left if pivots_are_left else &edges.right
    cdef Side* centres = &edges.right if pivots_are_left else &edges.left
    cdef size_t at, count = pivots.index.ids.size()
    graph.pivots_are_left = pivots_are_left
    graph.edges = graph.edges_at_first = edges.edges.size()
    graph.added = 0
    graph.first.resize(count)
    renumber_by_degree(pivots)
    lay_out(&graph.pivots, pivots)
    lay_out(&graph.centres, centres)
    for at in range(graph.edges):
        append(&graph.pivots, pivots.ends[at], centres.ends[at])
    graph.tabled = min(most_tabled(graph.edges), 2 * count + 8)  # With room for newcomers.
    graph.table.resize(graph.tabled * graph.tabled // 2)
    for at in range(count):
        join_centres(graph, at)
    return 0


cdef inline int join_centres(Linked* graph, uint32_t pivot) except -1 nogil:
    """Enter a pivot in its centres' lists, which hold the lower ones, and fill its table's row."""
    cdef Span span, own = graph.pivots.spans[pivot]
    cdef uint16_t* row = graph.table.data() + cell(pivot, 0) if pivot < graph.tabled else NULL
    cdef uint32_t* others = graph.centres.neighbours.data()
    cdef size_t at, other
    cdef uint32_t centre
    for at in range(own.start, own.start + own.size):
        centre = graph.pivots.neighbours[at]
        span = graph.centres.spans[centre]
        for other in range(span.start, span.start + span.size if row else 0):
            row[others[other]] += row[others[other]] != FULL
        append(&graph.centres, centre, pivot)
    return 0


cdef int renumber_by_degree(Side* side) except -1 nogil:
    """The busiest come first. This leaves the side's index out of date."""
    cdef vector[uint32_t] numbers
    cdef vector[uint64_t] order
    cdef vector[int64_t] ids = side.index.ids
    cdef size_t at
    count_degrees(side, numbers)
    for at in range(ids.size()):
        order.push_back(<uint64_t>~numbers[at] << 32 | at)
    sort(order.data(), order.data() + order.size())
    for at in range(ids.size()):
        numbers[<uint32_t>order[at]], side.index.ids[at] = at, ids[<uint32_t>order[at]]
    for at in range(side.ends.size()):
        side.ends[at] = numbers[side.ends[at]]
    return 0


cdef int lay_out(Lists* lists, Side* side) except -1 nogil:
    """Take a side's vertices, each with an empty list that has room to spare."""
    cdef vector[uint32_t] degrees
    cdef size_t at, start = 0
    count_degrees(side, degrees)
    lists.spans.resize(degrees.size())
    lists.marks.resize(degrees.size())
    for at in range(degrees.size()):
        lists.spans[at] = Span(start, 0, degrees[at] + (degrees[at] + 1) // 2)
        start += lists.spans[at].capacity
    lists.neighbours.resize(start)
    lists.index.ids.swap(side.index.ids)
    return rehash(&lists.index)


cdef size_t lists_footprint(Lists* side) noexcept nogil:
    cdef size_t size = footprint(side.spans) + footprint(side.neighbours) + footprint(side.marks)
    return size + index_footprint(&side.index)
