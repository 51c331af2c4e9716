"""Grows seeds into blocks that are far denser than their members' degrees explain.

By chance, the cell (u, v) holds an edge with p = 1 − exp(−x), where x = d(u)·d(v)/m. In a ring it
does with q, the `density`. The cell's evidence is log(q/p) if it holds one and log((1−q)/(1−p))
if not, and none where p > q. A member costs the logarithm of the number of vertices on its side.
A block's score is the evidence of its cells, less the cost of its members.

A step holds one side of the block fixed, and takes every vertex of the other side whose evidence
covers most of its cost. The sides take turns until neither changes.
"""

from libc.math cimport ceil
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy
from libcpp.algorithm cimport sort

from fleet_core._native.pages cimport at_least, vector
from ._graph cimport Side, either, log
from ._seeds cimport Pair, take_best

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


cdef class Growth:
    cdef int prepare(self, Side* sides, double edges, uint32_t least, Effort effort) except -1:
        self._sides, self._edges, self._least, self._effort = sides, edges, least, effort
        self._block.resize(2)
        return 0

    cdef int sow(
        self, vector[Pair]* rankings, double density, double fullest, int turns
    ) except -1 nogil:
        cdef vector[Pair] unused[4]
        cdef int[4] left
        cdef size_t ranking, which, size, turn = 0, notable = 0
        cdef int64_t allowed = self._effort.work
        cdef double score
        cdef Pair pair
        for ranking in range(4):
            unused[ranking], left[ranking] = rankings[ranking], turns
        for which in range(2):
            size = self._sides[which].ids.size()
            self._block[which].hits.assign(size, 0)
            self._block[which].evidence.resize(size)
            self._block[which].used.assign(size, UNUSED)
            at_least(self._touched, size)
        while (left[0] or left[1] or left[2] or left[3]) and (turn < 4 or self._work <= allowed):
            ranking, which, turn = turn % 4, turn % 4 // 2, turn + 1
            if not left[ranking] or not _next_pair(&unused[ranking], &self._block[which], &pair):
                left[ranking] = 0
                continue
            left[ranking] -= 1
            score = self._grow_pair(which, &pair, density, fullest)
            if score > 0:
                self._record(score)
            if score >= self._effort.notable:
                if notable == self._effort.most_blocks or self._work > self._effort.most_work:
                    self.cut = True
                    break
                notable += 1
                left[ranking] = max(left[ranking], self._effort.patience)
                allowed = self._work + self._effort.work
        return 0

    cdef double _grow_pair(
        self, size_t which, Pair* pair, double density, double fullest
    ) except? -1 nogil:
        """Grow a block from a pair of one side's vertices. Returns its score, or 0."""
        self._start(which, pair, 1 if density < SPARSE else 2)
        cdef double score = self._grow(which, density, 0)
        # A block that is much fuller than was assumed would take in too many.
        if score > 0 and density < fullest and self._fill() > 1.25 * density:
            score = self._grow(which, min(self._fill(), fullest), FREE_STEPS)
        return score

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
            unchanged = 0 if self._choose(which, step) or step < FREE_STEPS else unchanged + 1
            if self._block[which].vertices.size() < SMALLEST or step == MOST_STEPS:
                return 0
            if step >= self._effort.hope and max(self._block[0].score, self._block[1].score) < 0:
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
        cdef uint32_t vertex, member
        cdef size_t edge
        cdef double outside = max(self._edges - self._inside(1 - which), <double>FEWEST_EDGES)
        cdef double full = -log(1 - density), log_density = log(density)  # p is q at x = full.
        cdef size_t count, plain, edges
        cdef double* degrees
        cdef double* sums
        cdef double x, log_ratio, pull, pulls = 0, strongest = 0
        self._list_candidates(which, max(self._least, <uint32_t>ceil(LEAST_FILL * density * size)))
        self._pull.resize(size)
        for at in range(size):
            self._pull[at] = (other.degree[fixed.vertices[at]] - fixed.inside[at] + 1) / outside
            pulls += self._pull[at]
            strongest = max(strongest, self._pull[at])

        # Start each candidate as if all its cells were empty, then correct those that are not.
        # Candidates are in order of degree, so those with a cell in which p > q come last.
        count = self._candidates.size()
        plain = 0
        while plain < count and side.degree[self._candidates[plain]] * strongest <= full:
            vertex = self._candidates[plain]
            own.evidence[vertex] = side.degree[vertex] * pulls - size * full
            plain += 1
        degrees, sums = at_least(self._degrees, count), at_least(self._sums, count)
        for edge in range(plain, count):
            degrees[edge], sums[edge] = side.degree[self._candidates[edge]], 0
        for at in range(size if plain < count else 0):
            pull = self._pull[at]
            for edge in range(plain, count):
                x = degrees[edge] * pull
                sums[edge] += x if x < full else full
        for edge in range(plain, count):
            own.evidence[self._candidates[edge]] = sums[edge] - size * full
        self._work += (count - plain) * size // 4

        cdef uint32_t* hits = own.hits.data()
        cdef uint32_t* held = self._touched.data()
        cdef uint32_t* lists = other.others.data()
        for at in range(size if count else 0):
            member, pull, edges = fixed.vertices[at], self._pull[at], 0
            for edge in range(other.start[member], other.start[member + 1]):
                held[edges] = lists[edge]
                edges += hits[lists[edge]] != 0
            log_ratio = log_density - log(pull)
            for edge in range(edges):
                vertex = held[edge]
                x = side.degree[vertex] * pull
                if x >= full:
                    break
                own.evidence[vertex] += (
                    log_ratio - side.log_degree[vertex] + _log_x_over_p(x) - (x - full)
                )
        return 0

    cdef int _list_candidates(self, size_t which, uint32_t needed) except -1 nogil:
        """List the vertices with `needed` edges to the fixed side. Only they keep their `hits`."""
        cdef Side* other = &self._sides[1 - which]
        cdef uint32_t* hits = self._block[which].hits.data()
        cdef uint32_t* touched = self._touched.data()
        cdef uint32_t* lists = other.others.data()
        cdef uint32_t member, edge, vertex
        cdef size_t at, count = 0, reached = 0, size = self._block[which].hits.size()
        cdef int64_t work = 0
        for member in self._block[1 - which].vertices:
            work += other.start[member + 1] - other.start[member]
        self._work += work
        if 3 * <size_t>work > size:  # Then it is quicker to look at every vertex than to sort some.
            for member in self._block[1 - which].vertices:
                for edge in range(other.start[member], other.start[member + 1]):
                    hits[lists[edge]] += 1
            for vertex in range(size):
                touched[count] = vertex
                count += hits[vertex] >= needed
                hits[vertex] = either(hits[vertex] >= needed, hits[vertex], 0)
        else:
            for member in self._block[1 - which].vertices:
                for edge in range(other.start[member], other.start[member + 1]):
                    touched[reached] = vertex = lists[edge]
                    reached += hits[vertex] == 0
                    hits[vertex] += 1
            for at in range(reached):
                touched[count] = vertex = touched[at]
                count += hits[vertex] >= needed
                hits[vertex] = either(hits[vertex] >= needed, hits[vertex], 0)
            sort(touched, touched + count)
        self._candidates.resize(count)
        memcpy(self._candidates.data(), touched, count * sizeof(uint32_t))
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

    cdef int _record(self, double score) except -1 nogil:
        """Add the block to `found`, and mark its members as known."""
        cdef Members* members
        cdef vector[Member]* listed
        cdef size_t which, at
        self.found.emplace_back()
        self.found.back().score, self.found.back().edges = score, self._inside(0)
        for which in range(2):
            members, listed = &self._block[which], &self.found.back().sides[which]
            listed.resize(members.vertices.size())
            for at in range(listed.size()):
                members.used[members.vertices[at]] = IN_A_BLOCK
                listed[0][at].edges = members.inside[at]
                listed[0][at].id = self._sides[which].ids[members.vertices[at]]
            sort(listed.begin(), listed.end(), _is_busier)
        return 0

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


cdef bint _is_busier(const Member& a, const Member& b) noexcept nogil:
    return a.edges > b.edges if a.edges != b.edges else a.id < b.id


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
