"""Queries answered by listing their paths. _listing.pxd explains the method."""

cimport cython
from libc.stdint cimport uint64_t

from fleet_core._native.cpu cimport prefetch
from fleet_core._native.pages cimport at_least
from fleet_core._native.queries cimport Answer
from fleet_core._native.nonzero cimport select_nonzero

cdef enum:
    BATCH = 2048  # Tails and wedges that wait before their paths are added.
    GROUP = 256  # Matches that go through each loop together.
    TAIL_COST = 2  # In wedges.
    PATHS_FOR_AN_EDGE = 4  # The kernel's set-up costs as much as listing this many paths an edge.
    AHEAD = 4  # How many steps before its use memory is fetched.


@cython.final
cdef class PathLister:
    cdef int run(self, Graph graph, Kernel kernel) except -1 nogil:
        kernel.answers.assign(kernel.queries.size(), Answer(0, 0))
        cdef size_t kept = self._prune(graph, kernel.queries)
        self._link(graph, kept)
        cdef size_t count = self._group(kernel.queries, graph.left.index.ids.size())
        cdef size_t start, matches, at = 0, answered = 0
        cdef int64_t paths, affordable = PATHS_FOR_AN_EDGE * graph.size
        self._base = 0xFFFFFFFFU
        while answered < count:
            if self._base >> 31:
                self._marks.assign(self._nodes.size(), 0)
                self._base = 0
            self._tails_used, self._wedges_used = 1, 0
            while at < count and self._tails_used + self._wedges_used < BATCH:
                start, at = at, self._chain_tails(at, kept + BATCH)
                self._list_wedges(&self._lookups[start], &self._lookups[at - 1])
            matches = self._match(graph.edges.data(), &paths)
            affordable += self._tails_used + self._wedges_used - paths
            if affordable < 0:
                return self._leave_to_kernel(graph, kernel, answered, count)
            self._add_paths(matches, graph.edges.data(), kernel)
            self._base += self._tails_used
            answered = at
        return 0

    cdef Py_ssize_t _prune(self, Graph graph, vector[Query]& queries) except -1 nogil:
        """Keep the edges that share each end with another edge or a query. Returns how many."""
        cdef size_t at, lefts = graph.left.index.ids.size(), rights = graph.right.index.ids.size()
        cdef size_t count = graph.edges.size()
        self._touches.assign(lefts + rights, 0)
        cdef uint8_t* left = self._touches.data()
        cdef uint8_t* right = left + lefts
        cdef uint32_t* kept = at_least(self._kept, count)
        cdef Query* asked = queries.data()
        for at in range(queries.size()):
            left[asked[at].left] = right[asked[at].right] = 1
        for at in range(count):
            kept[at] = at
        if lefts > rights:  # The side with more vertices prunes more, so it goes first.
            count = self._keep_shared(count, graph.left.ends.data(), left)
            return self._keep_shared(count, graph.right.ends.data(), right)
        count = self._keep_shared(count, graph.right.ends.data(), right)
        return self._keep_shared(count, graph.left.ends.data(), left)

    cdef Py_ssize_t _keep_shared(
        self, size_t count, uint32_t* ends, uint8_t* touches
    ) except -1 nogil:
        """Keep the edges whose end is touched twice. A touch shifts a one in, so none overflows."""
        cdef uint32_t* kept = self._kept.data()
        cdef uint32_t* vertices = at_least(self._scratch, 2 * count)
        cdef uint32_t* places = vertices + count
        cdef size_t at
        for at in range(count):
            vertices[at] = ends[kept[at]]
        for at in range(count):
            touches[vertices[at]] = 2 * touches[vertices[at]] + 1
        for at in range(count):
            vertices[at] = touches[vertices[at]] & 2
        count = select_nonzero(vertices, count, places)
        for at in range(count):
            kept[at] = kept[places[at]]
        return count

    cdef int _link(self, Graph graph, size_t count) except -1 nogil:
        cdef size_t at, lefts = graph.left.index.ids.size(), rights = graph.right.index.ids.size()
        self._numbers.assign(lefts + rights, 0)
        cdef uint32_t* numbers = self._numbers.data()
        cdef uint32_t* kept = self._kept.data()
        cdef uint32_t* left_ends = graph.left.ends.data()
        cdef uint32_t* right_ends = graph.right.ends.data()
        cdef uint32_t* ends = at_least(self._arc_ends, 2 * count + AHEAD)
        cdef uint32_t* edges = at_least(self._arc_edges, 2 * count)
        cdef Pair* pairs = at_least(self._pairs, count)
        cdef uint32_t left, right, degree, stop = 0
        for at in range(count):
            left, right = left_ends[kept[at]], lefts + right_ends[kept[at]]
            pairs[at].left, pairs[at].right = left, right
        for at in range(count):
            numbers[pairs[at].left] += 1
            numbers[pairs[at].right] += 1
        cdef uint32_t* vertices = at_least(self._scratch, lefts + rights)
        self._nodes.resize(select_nonzero(numbers, lefts + rights, vertices) + 1)
        cdef Node* nodes = self._nodes.data()
        for at in range(1, self._nodes.size()):  # From degrees to numbers.
            degree, numbers[vertices[at - 1]] = numbers[vertices[at - 1]], at
            stop += degree
            nodes[at].start, nodes[at].degree = stop, degree
            nodes[at].wedges = nodes[at].queries = 0
        for at in range(count):
            pairs[at].left, pairs[at].right = numbers[pairs[at].left], numbers[pairs[at].right]
        for at in reversed(range(count)):
            left, right = pairs[at].left, pairs[at].right
            add_arc(&nodes[left], right, nodes[right].degree, kept[at], ends, edges)
            add_arc(&nodes[right], left, nodes[left].degree, kept[at], ends, edges)
        for at in range(AHEAD):
            ends[2 * count + at] = 0
        return 0

    cdef Py_ssize_t _group(self, vector[Query]& queries, size_t lefts) except -1 nogil:
        """Sort the queries that may have a path by pivot, stably. Returns how many they are."""
        cdef uint32_t* numbers = self._numbers.data()
        cdef uint32_t* listed = at_least(self._kept, queries.size())
        cdef Pair* pairs = at_least(self._pairs, queries.size())
        cdef Node* nodes = self._nodes.data()
        cdef size_t at, count = 0
        cdef uint32_t left, right, swap, size, start = 0
        cdef uint32_t* lower = at_least(self._scratch, queries.size())
        for at in range(queries.size()):
            left, right = numbers[queries[at].left], numbers[lefts + queries[at].right]
            pairs[at].left, pairs[at].right, lower[at] = left, right, min(left, right)
        count = select_nonzero(lower, queries.size(), listed)
        for at in range(count):
            pairs[at] = pairs[listed[at]]
        for at in range(count):
            nodes[pairs[at].left].queries += 1
            nodes[pairs[at].right].queries += 1
        for at in range(count):  # From here on, `left` is the pivot.
            left, right = pairs[at].left, pairs[at].right
            swap = (left ^ right) & -<uint32_t>is_cheaper(&nodes[right], &nodes[left])
            pairs[at] = Pair(left ^ swap, right ^ swap)
        self._marks.assign(self._nodes.size(), 0)
        cdef uint32_t* cursors = self._marks.data()
        for at in range(count):
            cursors[pairs[at].left] += 1
        for at in range(self._nodes.size()):
            size, cursors[at] = cursors[at], start
            start += size
        cdef Lookup* lookup
        cdef Lookup* lookups = at_least(self._lookups, count + 2 * AHEAD)
        for at in range(count):
            left, right = pairs[at].left, pairs[at].right
            lookup = lookups + cursors[left]
            cursors[left] += 1
            lookup.pivot, lookup.centre, lookup.query = left, right, listed[at]
            lookup.moment = queries[listed[at]].moment
        for at in range(2 * AHEAD):
            lookups[count + at] = Lookup(0, 0, 0, 0, 0)
        return count

    cdef inline Py_ssize_t _chain_tails(self, size_t start, size_t most) except -1 nogil:
        """Step 1, for the lookups that share the first one's pivot. Returns where it stopped."""
        cdef Lookup* lookups = self._lookups.data()
        cdef Node* nodes = self._nodes.data()
        cdef uint32_t* ends = self._arc_ends.data()
        cdef uint32_t* edges = self._arc_edges.data()
        cdef uint32_t* marks = self._marks.data()
        cdef uint32_t pivot = lookups[start].pivot, base = self._base, earlier
        cdef size_t arc, last, used = self._tails_used
        cdef uint32_t first_mark = base + used
        cdef Lookup lookup
        cdef Tail* tails
        while lookups[start].pivot == pivot and used < most:
            prefetch(nodes + lookups[start + 2 * AHEAD].centre)
            prefetch(ends + nodes[lookups[start + AHEAD].centre].start)
            prefetch(edges + nodes[lookups[start + AHEAD].centre].start)
            lookup = lookups[start]
            lookups[start].first_mark = base + used
            arc = nodes[lookup.centre].start
            last = arc + nodes[lookup.centre].degree
            tails = at_least(self._tails, used + last - arc)
            while arc < last and edges[arc] < lookup.moment:
                earlier = marks[ends[arc]]
                earlier = (earlier - base) & -<uint32_t>(earlier >= first_mark)
                tails[used].edge, tails[used].query = edges[arc], lookup.query
                tails[used].earlier, tails[used].length = earlier, tails[earlier].length + 1
                marks[ends[arc]] = base + used
                used += 1
                arc += 1
            start += 1
        marks[pivot] = 0  # A path does not come back to its start.
        self._tails_used = used
        return start

    cdef inline int _list_wedges(self, Lookup* lookup, Lookup* last) except -1 nogil:
        """Step 2, for a pivot with these lookups."""
        cdef Node* nodes = self._nodes.data()
        cdef uint32_t* ends = self._arc_ends.data()
        cdef uint32_t* marks = self._marks.data()
        cdef Node centre, pivot = nodes[last.pivot]
        cdef size_t near, far, used = self._wedges_used
        cdef Wedge* wedges = at_least(self._wedges, used + pivot.wedges)
        cdef uint32_t* chains = at_least(self._chains, used + pivot.wedges)
        cdef uint32_t mark, first, least_mark
        for near in range(pivot.start, pivot.start + pivot.degree):
            first = self._arc_edges[near]
            if first >= last.moment:
                break
            while lookup.moment <= first:
                lookup += 1
            least_mark = lookup.first_mark
            prefetch(ends + nodes[ends[near + AHEAD]].start)
            centre = nodes[ends[near]]
            for far in range(centre.start, centre.start + centre.degree):
                mark = marks[ends[far]]
                wedges[used].first, wedges[used].second = first, far
                chains[used] = mark if mark >= least_mark else 0
                used += 1
        self._wedges_used = used
        return 0

    cdef Py_ssize_t _match(self, Edge* edges, int64_t* paths) except -1 nogil:
        """Keep the wedges that have a chain. Returns how many, and gives a bound on their paths."""
        cdef uint32_t* places = at_least(self._scratch, self._wedges_used)
        cdef size_t at, total = 0
        cdef size_t count = select_nonzero(self._chains.data(), self._wedges_used, places)
        cdef Match* matches = at_least(self._matches, count)
        cdef uint32_t first, second, tail
        for at in range(count):
            first = self._wedges[places[at]].first
            second = self._arc_edges[self._wedges[places[at]].second]
            tail = self._chains[places[at]] - self._base
            matches[at].first, matches[at].first_weight = first, edges[first].weight
            matches[at].second, matches[at].second_weight = second, edges[second].weight
            matches[at].tail = tail
            total += self._tails[tail].length
        paths[0] = total
        return count

    cdef void _add_paths(self, size_t count, Edge* edges, Kernel kernel) noexcept nogil:
        """Step 3. Matches whose chains go on are moved to the front, for the next round."""
        cdef Match* matches = self._matches.data()
        cdef uint32_t[GROUP] earlier, places
        cdef size_t at, start, size, going
        while count:
            start = going = 0
            while start < count:
                size = min(<size_t>GROUP, count - start)
                add_group(matches + start, size, self._tails.data(), edges, kernel, earlier)
                for at in range(select_nonzero(earlier, size, places)):
                    matches[going] = matches[start + places[at]]
                    matches[going].tail = earlier[places[at]]
                    going += 1
                start += size
            count = going

    cdef int _leave_to_kernel(
        self, Graph graph, Kernel kernel, size_t start, size_t stop
    ) except -1 nogil:
        """Have the kernel answer these lookups."""
        cdef vector[Query] queries
        cdef vector[Answer] answers
        cdef size_t at, done = 0
        self._touches.assign(kernel.queries.size(), False)
        for at in range(start, stop):
            self._touches[self._lookups[at].query] = True
        queries.swap(kernel.queries)
        answers.swap(kernel.answers)
        for at in range(queries.size()):
            if self._touches[at]:
                kernel.queries.push_back(queries[at])
        kernel.run(graph)
        for at in range(queries.size()):
            if self._touches[at]:
                answers[at] = kernel.answers[done]
                done += 1
        queries.swap(kernel.queries)
        answers.swap(kernel.answers)
        return 0


cdef inline void add_group(
    Match* matches, size_t count, Tail* tails, Edge* edges, Kernel kernel, uint32_t* earlier
) noexcept nogil:
    """Add the path of each match and its tail, and give the next tail, or zero.

    Moments fall along a chain, so a match ends at the first query that is too early for it.
    """
    cdef Query* queries = kernel.queries.data()
    cdef Answer* answers = kernel.answers.data()
    cdef Ending[GROUP] endings
    cdef uint64_t a, b, c, gain
    cdef uint32_t latest, is_seen
    cdef size_t at
    cdef Tail* tail
    for at in range(count):
        tail = &tails[matches[at].tail]
        latest = max(matches[at].first, matches[at].second)
        is_seen = -<uint32_t>(latest < queries[tail.query].moment)
        endings[at].edge, endings[at].query = tail.edge, tail.query
        endings[at].weight = edges[tail.edge].weight & is_seen
        endings[at].gain = queries[tail.query].gain & is_seen
        earlier[at] = tail.earlier & is_seen
    for at in range(count):
        a, b = matches[at].first_weight, matches[at].second_weight
        c, gain = endings[at].weight, endings[at].gain
        answers[endings[at].query].weight += a * b * c
        answers[endings[at].query].paths += c != 0
        edges[matches[at].first].support += gain * c * b
        edges[matches[at].second].support += gain * c * a
        edges[endings[at].edge].support += gain * (a * b)


cdef inline void add_arc(
    Node* node, uint32_t end, uint32_t wedges, uint32_t edge, uint32_t* ends, uint32_t* edges
) noexcept nogil:
    """Arcs are filled from the back."""
    cdef uint32_t arc = node.start - 1
    node.start = arc
    node.wedges += wedges
    ends[arc], edges[arc] = end, edge


cdef inline bint is_cheaper(Node* pivot, Node* other) noexcept nogil:
    """Whether a query costs less from `pivot`, whose queries share the cost of its wedges."""
    cdef float own = <float>pivot.wedges / pivot.queries + TAIL_COST * <float>other.degree
    return own < <float>other.wedges / other.queries + TAIL_COST * <float>pivot.degree
