"""The sampled graph. Its layout and invariants are in graph.pxd."""

from libcpp.algorithm cimport sort, unique

from .footprint cimport footprint, index_footprint
from .index cimport ABSENT, insert, number_of, rehash


cdef class Graph:
    def __cinit__(self):
        rehash(&self.left.index)
        rehash(&self.right.index)
        self.left.squared_degrees = self.right.squared_degrees = 0
        self.is_linked = True

    def __sizeof__(self):
        cdef size_t size = side_footprint(&self.left) + side_footprint(&self.right)
        return object.__sizeof__(self) + size + footprint(self.edges) + footprint(self.removals)

    cdef Side* side(self, int which) noexcept nogil:
        return &self.left if which == LEFT else &self.right

    cdef int append(self, int64_t left_id, int64_t right_id) except -1 nogil:
        self.left.ends.push_back(number_of(&self.left.index, left_id))
        self.right.ends.push_back(number_of(&self.right.index, right_id))
        self.edges.push_back(new_edge(1))
        self.size += 1
        self.is_linked = False
        return 0

    cdef int link(self) except -1 nogil:
        link_side(&self.left, &self.right)
        link_side(&self.right, &self.left)
        self.is_linked = True
        return 0

    cdef int64_t add_vertex(self, int which, int64_t id) except -1 nogil:
        cdef Side* side = self.side(which)
        cdef Span span
        if self.is_linked:
            span.start = span.size = 0
            side.spans.push_back(span)
            side.capacities.push_back(0)
        return insert(&side.index, id)

    cdef int64_t find_edge(self, uint32_t left, uint32_t right) noexcept nogil:
        cdef Span span = self.left.spans[left]
        cdef Link* links = self.left.links.data()
        cdef uint32_t other = right
        cdef int64_t at
        if self.right.spans[right].size < span.size:
            span = self.right.spans[right]
            links = self.right.links.data()
            other = left
        for at in range(<int64_t>span.start + span.size - 1, <int64_t>span.start - 1, -1):
            if links[at].other == other:
                return links[at].edge if self.edges[links[at].edge].weight > 0 else <int64_t>ABSENT
        return ABSENT

    cdef int64_t add_edge(self, uint32_t left, uint32_t right, int32_t weight) except -1 nogil:
        cdef uint32_t edge = self.edges.size()
        self.edges.push_back(new_edge(weight))
        self.left.ends.push_back(left)
        self.right.ends.push_back(right)
        if self.is_linked:
            attach(&self.left, left, right, edge)
            attach(&self.right, right, left, edge)
        self.size += 1 if weight > 0 else -1
        return edge

    cdef int remove_edge(self, uint32_t edge) except -1 nogil:
        cdef Removal removal
        removal.edge = edge
        removal.opposite = self.add_edge(
            self.left.ends[edge], self.right.ends[edge], -self.edges[edge].weight
        )
        self.removals.push_back(removal)
        return 0

    cdef int sweep(self) except -1 nogil:
        cdef Removal removal
        if self.removals.empty():
            return 0
        for removal in self.removals:
            self.edges[removal.edge].weight = self.edges[removal.opposite].weight = 0
        unlink(&self.left, self.removals, self.edges.data())
        unlink(&self.right, self.removals, self.edges.data())
        self.removals.clear()
        return 0

    cdef int drop_weightless(self) except -1 nogil:
        cdef size_t edge, kept = 0
        for edge in range(self.edges.size()):
            self.edges[kept] = self.edges[edge]
            self.left.ends[kept] = self.left.ends[edge]
            self.right.ends[kept] = self.right.ends[edge]
            kept += self.edges[edge].weight != 0
        self.edges.resize(kept)
        self.left.ends.resize(kept)
        self.right.ends.resize(kept)
        self.size = kept
        self.is_linked = False
        return 0

    cdef int keep_vertices(self, int which, vector[uint32_t]& kept) except -1 nogil:
        """Renumber the vertices in `kept`, an ascending list, from zero. Forget the others."""
        cdef Side* side = self.side(which)
        cdef vector[uint32_t] renumbered
        cdef size_t at
        renumbered.resize(side.index.ids.size())
        for at in range(kept.size()):
            renumbered[kept[at]] = at
            side.index.ids[at] = side.index.ids[kept[at]]
        side.index.ids.resize(kept.size())
        for at in range(side.ends.size()):
            side.ends[at] = renumbered[side.ends[at]]
        return rehash(&side.index)


cdef size_t side_footprint(Side* side) noexcept nogil:
    cdef size_t size = footprint(side.ends) + footprint(side.spans) + footprint(side.capacities)
    return size + footprint(side.links) + index_footprint(&side.index)


cdef inline Edge new_edge(int32_t weight) noexcept nogil:
    cdef Edge edge
    edge.support = 0
    edge.weight = weight
    return edge


cdef int link_side(Side* side, Side* far) except -1 nogil:
    cdef size_t vertex, edge, start = 0, vertices = side.index.ids.size()
    cdef uint64_t degree
    cdef Span* span
    side.capacities.assign(vertices, 0)
    side.spans.resize(vertices)
    side.squared_degrees = 0
    for edge in range(side.ends.size()):
        side.capacities[side.ends[edge]] += 1
    for vertex in range(vertices):
        degree = side.capacities[vertex]
        side.squared_degrees += degree * degree
        side.spans[vertex].start = start
        side.spans[vertex].size = 0
        side.capacities[vertex] = degree + (degree + 1) // 2
        start += side.capacities[vertex]
    side.links.resize(start)
    for edge in range(side.ends.size()):
        span = &side.spans[side.ends[edge]]
        side.links[span.start + span.size].other = far.ends[edge]
        side.links[span.start + span.size].edge = edge
        span.size += 1
    return 0


cdef inline int attach(Side* side, uint32_t vertex, uint32_t other, uint32_t edge) except -1 nogil:
    cdef Span* span = &side.spans[vertex]
    cdef size_t at, start = side.links.size()
    if span.size == side.capacities[vertex]:
        side.capacities[vertex] = 2 * span.size if span.size else 2
        if start + side.capacities[vertex] > 0xFFFFFFFFULL:
            raise MemoryError("the graph has too many edges to hold; use a sampling algorithm")
        side.links.resize(start + side.capacities[vertex])
        for at in range(span.size):
            side.links[start + at] = side.links[span.start + at]
        span.start = start
    side.links[span.start + span.size].other = other
    side.links[span.start + span.size].edge = edge
    side.squared_degrees += 2 * span.size + 1
    span.size += 1
    return 0


cdef int unlink(Side* side, vector[Removal]& removals, Edge* edges) except -1 nogil:
    """Close the gaps in the lists that removals touched, once a list."""
    cdef vector[uint32_t] touched
    cdef uint32_t vertex
    cdef uint64_t at, kept, degree
    cdef Link* links
    for at in range(removals.size()):
        touched.push_back(side.ends[removals[at].edge])
    sort(touched.begin(), touched.end())
    touched.erase(unique(touched.begin(), touched.end()), touched.end())
    for vertex in touched:
        links = &side.links[side.spans[vertex].start]
        degree = side.spans[vertex].size
        kept = 0
        for at in range(degree):
            links[kept] = links[at]
            kept += edges[links[at].edge].weight != 0
        side.spans[vertex].size = kept
        side.squared_degrees -= degree * degree - kept * kept
    return 0
