"""The counting kernel. kernel.pxd explains the method."""

cimport cython
from libc.string cimport memset

from .cpu cimport prefetch
from .graph cimport LEFT, RIGHT, Edge, Link, Span


@cython.final
cdef class Kernel:
    cdef int run(self, Graph graph) except -1 nogil:
        """Answer the queued queries, and add to the tallies. The caller clears the queue."""
        cdef size_t vertices = max(graph.left.spans.size(), graph.right.spans.size())
        cdef size_t start = 0, stop, wedges
        cdef uint32_t pivot
        cdef int pivot_side
        self.answers.resize(self.queries.size())
        if self.queries.empty():
            return 0
        memset(self.answers.data(), 0, self.answers.size() * sizeof(Answer))
        if self._cursors.size() < vertices:
            self._cursors.resize(vertices)
        pivot_side = LEFT if self._cost(graph, LEFT) < self._cost(graph, RIGHT) else RIGHT
        if self._cells.size() < graph.side(pivot_side).spans.size():
            self._cells.resize(graph.side(pivot_side).spans.size())
        self._group(pivot_side)
        for pivot in self._pivots:
            stop = self._cursors[pivot]
            self._cursors[pivot] = 0
            wedges = self._fill(graph, pivot_side, pivot, &self._visits[start], stop - start)
            if wedges:
                self._play(graph, graph.side(1 - pivot_side), &self._visits[start], stop - start)
                self._hand_out(graph, wedges)
            start = stop
        return 0

    cdef double _cost(self, Graph graph, int pivot_side) except -1 nogil:
        """Roughly how many wedges these pivots would list: all of them, unless the block is small."""
        cdef double wedges = graph.side(1 - pivot_side).squared_degrees
        cdef size_t links = 0
        cdef uint32_t pivot
        if 4 * self.queries.size() >= graph.edges.size():
            return wedges
        self._count_by_pivot(pivot_side)
        for pivot in self._pivots:
            links += graph.side(pivot_side).spans[pivot].size
            self._cursors[pivot] = 0
        return wedges * links / graph.edges.size()

    cdef int _count_by_pivot(self, int pivot_side) except -1 nogil:
        cdef size_t at, found = 0
        cdef uint32_t pivot
        self._pivots.resize(min(self.queries.size(), self._cursors.size()) + 1)
        for at in range(self.queries.size()):
            pivot = self.queries[at].left if pivot_side == LEFT else self.queries[at].right
            self._pivots[found] = pivot
            found += self._cursors[pivot] == 0
            self._cursors[pivot] += 1
        self._pivots.resize(found)
        return 0

    cdef int _group(self, int pivot_side) except -1 nogil:
        """A stable counting sort, which leaves each pivot's cursor at the end of its visits."""
        cdef uint32_t pivot, count, start = 0
        cdef size_t at
        cdef Query query
        cdef Visit* visit
        self._count_by_pivot(pivot_side)
        for pivot in self._pivots:
            count = self._cursors[pivot]
            self._cursors[pivot] = start
            start += count
        if self._visits.size() < start:
            self._visits.resize(start)
        for at in range(self.queries.size()):
            query = self.queries[at]
            pivot = query.left if pivot_side == LEFT else query.right
            visit = &self._visits[self._cursors[pivot]]
            self._cursors[pivot] += 1
            visit.centre = query.right if pivot_side == LEFT else query.left
            visit.moment = query.moment
            visit.gain = query.gain
            visit.query = at
        return 0

    cdef Py_ssize_t _fill(
        self, Graph graph, int pivot_side, uint32_t pivot, Visit* visits, size_t count
    ) except -1 nogil:
        """List a pivot's wedges. Sum those that every visit sees, and schedule the rest."""
        cdef Side* centres = graph.side(1 - pivot_side)
        cdef Span span = graph.side(pivot_side).spans[pivot]
        cdef Link* near = graph.side(pivot_side).links.data() + span.start
        cdef Link* near_stop = near + span.size
        cdef Link* far
        cdef Link* far_stop
        cdef Edge* edges = graph.edges.data()
        cdef Cell* cells = self._cells.data()
        cdef Wedge* wedge
        cdef uint32_t born, first = visits[0].moment, last = visits[count - 1].moment
        cdef size_t visit, listed = 0
        self._joining.assign(count, 0)
        while near < near_stop and near.edge < last:
            span = centres.spans[near.other]
            if self._wedges.size() < listed + span.size:
                self._wedges.resize(2 * (listed + span.size))
            far = centres.links.data() + span.start
            far_stop = far + span.size
            while far < far_stop and far.edge < last:
                if far.other != pivot:
                    wedge = &self._wedges[listed]
                    listed += 1
                    wedge.end = far.other
                    wedge.near_edge = near.edge
                    wedge.far_edge = far.edge
                    born = max(near.edge, far.edge)
                    if born < first:
                        join(&cells[far.other], &edges[near.edge], &edges[far.edge])
                        cells[far.other].asked = 0
                    else:
                        visit = first_to_see(born, visits, count)
                        wedge.next = self._joining[visit]
                        self._joining[visit] = listed
                far += 1
            near += 1
        return listed

    cdef void _play(self, Graph graph, Side* centres, Visit* visits, size_t count) noexcept nogil:
        """Answer a pivot's visits in order."""
        cdef Edge* edges = graph.edges.data()
        cdef Cell* cells = self._cells.data()
        cdef Span* spans = centres.spans.data()
        cdef Link* links = centres.links.data()
        cdef Link* link
        cdef Link* stop
        cdef Cell* cell
        cdef Wedge* wedge
        cdef size_t at
        cdef uint32_t joining, moment
        cdef uint64_t total, weight, gain
        cdef int64_t paths
        for at in range(count):
            if at + 4 < count:
                prefetch(links + spans[visits[at + 4].centre].start)
            joining = self._joining[at]
            while joining:
                wedge = &self._wedges[joining - 1]
                cell = &cells[wedge.end]
                join(cell, &edges[wedge.near_edge], &edges[wedge.far_edge])
                # It will be handed all that the cell is asked for, so it owes what came before.
                credit(-cell.asked, &edges[wedge.near_edge], &edges[wedge.far_edge])
                joining = wedge.next
            link = links + spans[visits[at].centre].start
            stop = link + spans[visits[at].centre].size
            moment = visits[at].moment
            gain = <int64_t>visits[at].gain
            total = paths = 0
            while link < stop and link.edge < moment:
                cell = &cells[link.other]
                weight = <int64_t>edges[link.edge].weight
                total += cell.weight * weight
                paths += cell.wedges * sign(weight)
                cell.asked += gain * weight
                edges[link.edge].tally += gain * cell.weight
                link += 1
            self.answers[visits[at].query].weight = total
            self.answers[visits[at].query].paths = paths

    cdef void _hand_out(self, Graph graph, size_t wedges) noexcept nogil:
        cdef Edge* edges = graph.edges.data()
        cdef Wedge* wedge
        cdef Cell* cell
        cdef size_t at
        for at in range(wedges):
            wedge = &self._wedges[at]
            cell = &self._cells[wedge.end]
            credit(cell.asked, &edges[wedge.near_edge], &edges[wedge.far_edge])
            cell.weight = cell.wedges = 0


cdef inline int64_t sign(uint64_t nonzero) noexcept nogil:
    return (<int64_t>nonzero >> 63) | 1


cdef inline void join(Cell* cell, Edge* near, Edge* far) noexcept nogil:
    cdef uint64_t weight = <int64_t>near.weight * far.weight
    cell.weight += weight
    cell.wedges += sign(weight)


cdef inline void credit(uint64_t asked, Edge* near, Edge* far) noexcept nogil:
    near.tally += asked * <uint64_t><int64_t>far.weight
    far.tally += asked * <uint64_t><int64_t>near.weight


cdef inline size_t first_to_see(uint32_t edge, Visit* visits, size_t count) noexcept nogil:
    """A binary search without branches. The last visit sees the edge."""
    cdef size_t half, at = 0
    while count > 1:
        half = count // 2
        at += half * (visits[at + half - 1].moment <= edge)
        count -= half
    return at
