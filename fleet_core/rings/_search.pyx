"""Grows seeds into blocks that are far denser than their members' degrees explain.

By chance, the cell (u, v) holds an edge with p = 1 − exp(−x), where x = d(u)·d(v)/m. In a ring it
does with q, the `density`. The cell's evidence is log(q/p) if it holds one and log((1−q)/(1−p))
if not, and none where p > q. A member costs the logarithm of the number of vertices on its side.
A block's score is the evidence of its cells, less the cost of its members.

A step holds one side of the block fixed, and takes every vertex of the other side whose evidence
covers most of its cost. The sides take turns until neither changes.
"""

from libc.math cimport ceil
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libcpp.algorithm cimport sort

from fleet_core._native.pages cimport vector
from ._graph cimport Side, build, log
from ._seeds cimport Pair, find_pairs, take_best

cdef enum:
    SMALLEST = 3  # The fewest members on each side.
    FREE_STEPS = 4  # In these, members cost nothing: part of a ring has only part of its evidence.
    OPEN_STEPS = 10  # After these, members can only leave, so a block cannot go round in circles.
    MOST_STEPS = 30
    FEWEST_EDGES = 3000  # The least m. In a quieter graph, any edge would explain any other.

cdef enum:
    UNUSED, IN_A_SEED, IN_A_BLOCK

cdef double BAR = 0.6  # A member's evidence covers this share of its cost.
cdef double SPARSE = 0.15  # In a thinner ring, a pair shares too few neighbours to grow from.
cdef double LEAST_FILL = 0.6  # A member fills this share of the cells that q would have it fill.


cdef cppclass Members:
    # One side of the block that is growing.
    vector[uint32_t] vertices  # Sorted.
    vector[uint32_t] inside  # Beside `vertices`: each one's edges within the block.
    double score  # The block's, when this side was last chosen.
    # By vertex:
    vector[uint32_t] hits  # Edges to the block's other side. Zero between steps.
    vector[double] evidence  # Of a candidate's cells with that side.
    vector[uint8_t] used  # Whether it has been in a seed or a block, at this density.


cdef class Search:
    """The search for rings among distinct edges, in which a member has at least `least` edges."""

    # One of each for a side. They are vectors because Cython never destroys a member array.
    cdef vector[Side] _sides
    cdef vector[Members] _block
    cdef double _edges
    cdef uint32_t _least
    cdef int64_t _work  # The edges that steps have read.
    cdef vector[uint32_t] _touched, _candidates, _before
    cdef vector[double] _pull  # For each fixed member, x over the degree of the cell's other end.

    def __init__(self, const int64_t[::1] left, const int64_t[::1] right, uint32_t least):
        cdef size_t which, size
        if left.shape[0] >= 1LL << 31:
            raise MemoryError("rings are sought among under 2^31 edges; use a sampling algorithm")
        self._edges, self._least = left.shape[0], least
        self._sides.resize(2)
        self._block.resize(2)
        if not left.shape[0]:
            return
        with nogil:
            build(self._sides.data(), &left[0], &right[0], left.shape[0], least)
            for which in range(2):
                size = self._sides[which].ids.size()
                self._block[which].hits.assign(size, 0)
                self._block[which].evidence.resize(size)
                self._touched.resize(max(size + 1, self._touched.size()))

    def blocks(self, dict seeds, uint32_t reach, int64_t most_work):
        """At each density in `seeds`, grow that many pairs of each of four rankings.

        Once `most_work` edges have been read at a density, only the best pair of each is grown.
        Returns (score, edges, left ids, right ids) for each block with a positive score. They may
        overlap. Members with the most edges come first.
        """
        cdef vector[Pair] rankings[4]
        cdef size_t which, ranking, turn
        cdef double density, score, fullest = max(seeds)
        cdef vector[Pair] unused[4]
        cdef Pair pair
        found = []
        if self._sides[0].others.empty():
            return found
        with nogil:
            for which in range(2):
                find_pairs(
                    &self._sides[which], &self._sides[1 - which], self._edges,
                    reach, self._least, &rankings[2 * which],
                )
        for density in seeds:
            self._work = 0
            for ranking in range(4):
                unused[ranking] = rankings[ranking]
            for which in range(2):
                self._block[which].used.assign(self._sides[which].ids.size(), UNUSED)
            for turn in range(4 * <size_t>seeds[density]):
                ranking = turn % 4
                which = ranking // 2
                if turn >= 4 and self._work > most_work:
                    break
                if not _next_pair(&unused[ranking], &self._block[which], &pair):
                    continue
                with nogil:
                    self._start(which, &pair, 1 if density < SPARSE else 2)
                    score = self._grow(which, density, 0)
                    # A block that is much fuller than was assumed would take in too many.
                    if score > 0 and density < fullest and self._fill() > 1.25 * density:
                        score = self._grow(which, min(self._fill(), fullest), FREE_STEPS)
                if score > 0:
                    self._mark_known()
                    found.append((score, self._inside(0), self._ids(0), self._ids(1)))
        return found

    cdef int _start(self, size_t which, Pair* pair, uint32_t least) except -1 nogil:
        """Make the block of a pair and the neighbours that have `least` edges to it."""
        cdef Members* own = &self._block[which]
        cdef Members* neighbours = &self._block[1 - which]
        cdef uint32_t vertex
        own.vertices.assign(1, pair.first)
        own.vertices.push_back(pair.second)
        own.used[pair.first] = own.used[pair.second] = IN_A_SEED
        self._list_candidates(1 - which, least)
        neighbours.vertices = self._candidates
        neighbours.inside.clear()
        for vertex in self._candidates:
            neighbours.inside.push_back(neighbours.hits[vertex])
            neighbours.hits[vertex] = 0
        return 0

    cdef double _grow(self, size_t which, double density, int step) except? -1 nogil:
        """Take steps until the block settles. Returns the mean of its sides' scores, or 0."""
        cdef int unchanged = 0
        while unchanged < 2:
            self._weigh(which, density)
            if self._choose(which, step) or step < FREE_STEPS:
                unchanged = 0
            else:
                unchanged += 1
            if self._block[which].vertices.size() < SMALLEST or step == MOST_STEPS:
                return 0
            if step and self._is_known(0) and self._is_known(1):
                return 0
            step, which = step + 1, 1 - which
        return (self._block[0].score + self._block[1].score) / 2

    cdef int _weigh(self, size_t which, double density) except -1 nogil:
        """List this side's candidates, and sum each one's evidence with the fixed side.

        The fixed side's degrees, and m, leave out the block's own edges. Otherwise a ring in a
        quiet window would explain itself.
        """
        cdef Side* side = &self._sides[which]
        cdef Side* other = &self._sides[1 - which]
        cdef Members* own = &self._block[which]
        cdef Members* fixed = &self._block[1 - which]
        cdef size_t at, size = fixed.vertices.size()
        cdef uint32_t vertex, member, edge
        cdef double outside = max(self._edges - self._inside(1 - which), <double>FEWEST_EDGES)
        cdef double full = -log(1 - density), log_density = log(density)  # p is q at x = full.
        cdef double x, log_ratio, pulls = 0, strongest = 0
        self._list_candidates(which, max(self._least, <uint32_t>ceil(LEAST_FILL * density * size)))
        self._pull.resize(size)
        for at in range(size):
            self._pull[at] = (other.degree[fixed.vertices[at]] - fixed.inside[at] + 1) / outside
            pulls += self._pull[at]
            strongest = max(strongest, self._pull[at])

        # Start each candidate as if all its cells were empty, then correct those that are not.
        for vertex in self._candidates:
            x = side.degree[vertex] * pulls
            if side.degree[vertex] * strongest > full:
                x = 0
                for at in range(size):
                    x += min(side.degree[vertex] * self._pull[at], full)
                self._work += size
            own.evidence[vertex] = x - size * full
        for at in range(size):
            member, log_ratio = fixed.vertices[at], log_density - log(self._pull[at])
            for edge in range(other.start[member], other.start[member + 1]):
                vertex = other.others[edge]
                if own.hits[vertex]:
                    x = side.degree[vertex] * self._pull[at]
                    if x < full:
                        own.evidence[vertex] += (
                            log_ratio - side.log_degree[vertex] + _log_x_over_p(x) - (x - full)
                        )
        return 0

    cdef int _list_candidates(self, size_t which, uint32_t needed) except -1 nogil:
        """List the vertices with `needed` edges to the fixed side. Only they keep their `hits`."""
        cdef Side* other = &self._sides[1 - which]
        cdef uint32_t* hits = self._block[which].hits.data()
        cdef uint32_t* touched = self._touched.data()
        cdef uint32_t member, edge, vertex
        cdef size_t at, count = 0
        for member in self._block[1 - which].vertices:
            self._work += other.start[member + 1] - other.start[member]
            for edge in range(other.start[member], other.start[member + 1]):
                vertex = other.others[edge]
                touched[count] = vertex
                count += hits[vertex] == 0
                hits[vertex] += 1
        self._candidates.clear()
        for at in range(count):
            if hits[touched[at]] >= needed:
                self._candidates.push_back(touched[at])
            else:
                hits[touched[at]] = 0
        sort(self._candidates.begin(), self._candidates.end())
        return 0

    cdef int _choose(self, size_t which, int step) except -1 nogil:
        """Make members of the candidates with enough evidence. Returns if that is a change."""
        cdef Members* own = &self._block[which]
        cdef double cost = log(self._sides[which].total)
        cdef double bar = 0 if step < FREE_STEPS else BAR * cost
        cdef uint32_t vertex
        cdef size_t at = 0
        cdef bint was_member, has_joined = False
        self._before.swap(own.vertices)
        own.vertices.clear()
        own.inside.clear()
        own.score = -log(self._sides[1 - which].total) * self._block[1 - which].vertices.size()
        for vertex in self._candidates:
            while at < self._before.size() and self._before[at] < vertex:
                at += 1
            was_member = at < self._before.size() and self._before[at] == vertex
            if own.evidence[vertex] > bar and (was_member or step < OPEN_STEPS):
                own.vertices.push_back(vertex)
                own.inside.push_back(own.hits[vertex])
                own.score += own.evidence[vertex] - cost
                has_joined |= not was_member
            own.hits[vertex] = 0
        return has_joined or own.vertices.size() != self._before.size()

    cdef void _mark_known(self) noexcept nogil:
        cdef uint32_t vertex
        cdef size_t which
        for which in range(2):
            for vertex in self._block[which].vertices:
                self._block[which].used[vertex] = IN_A_BLOCK

    cdef bint _is_known(self, size_t which) noexcept nogil:
        """Whether most of this side is in blocks that were found, so that it leads nowhere new."""
        cdef uint32_t vertex
        cdef size_t known = 0
        for vertex in self._block[which].vertices:
            known += self._block[which].used[vertex] == IN_A_BLOCK
        return 3 * known > 2 * self._block[which].vertices.size()

    cdef int64_t _inside(self, size_t which) noexcept nogil:
        """The block's edges, when this side was last chosen."""
        cdef int64_t total = 0
        cdef uint32_t edges
        for edges in self._block[which].inside:
            total += edges
        return total

    cdef double _fill(self) noexcept nogil:
        cdef double cells = self._block[0].vertices.size() * self._block[1].vertices.size()
        return self._inside(0) / cells

    cdef list _ids(self, size_t which):
        cdef Members* members = &self._block[which]
        cdef size_t at
        ranked = [
            (-<int64_t>members.inside[at], self._sides[which].ids[members.vertices[at]])
            for at in range(members.vertices.size())
        ]
        return [id for _, id in sorted(ranked)]


cdef inline bint _next_pair(vector[Pair]* ranking, Members* side, Pair* pair) noexcept nogil:
    """Take the best pair with no vertex that was used. Returns whether there is one."""
    while not ranking.empty():
        pair[0] = take_best(ranking)
        if side.used[pair.first] == UNUSED and side.used[pair.second] == UNUSED:
            return True
    return False


cdef inline double _log_x_over_p(double x) noexcept nogil:
    """log(x / (1 − exp(−x))), by its series, which is good to four places for x under 1.4."""
    return x * (0.5 - x * (1 / 24.0 - x * x * (1 / 2880.0)))
