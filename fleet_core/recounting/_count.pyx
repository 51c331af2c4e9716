"""What the counts of a window share. _count.pxd explains them."""

from fleet_core._native.coins cimport threshold_of
from fleet_core._native.exact cimport count_graph


def count_whole(EdgeLog log, int64_t since):
    """The butterflies among all of a log's edges from this time on, keeping nothing."""
    cdef size_t first = log.first_since(since)
    if min(log.size, log.entries.size() - first) < 4:
        return 0
    cdef Graph graph = Graph()
    append_entries(log, first, threshold_of(1), graph)
    return count_graph(graph, False)


cdef class Count:
    def __cinit__(self, EdgeLog log not None, int64_t since, double rate):
        self.log, self.since, self.rate = log, since, rate
        self.threshold = threshold_of(rate)
        self.read = log.forgotten + log.journal.size()
        log.watched = max(log.watched, self.threshold)

    @property
    def is_stale(self):
        """Whether the journal that it needs is gone."""
        return self.read < self.log.forgotten

    cdef int move_on(self, int64_t since, vector[Entry]& changed) except -1 nogil:
        cdef Entry* journal = self.log.journal.data()
        cdef size_t at
        for at in range(self.read - self.log.forgotten, self.log.journal.size()):
            if journal[at].coin < self.threshold and journal[at].time >= self.since:
                changed.push_back(journal[at])
        for at in range(self.log.first_since(self.since), self.log.first_since(since)):
            if self.log.entries[at].coin < self.threshold:
                changed.push_back(self.log.entries[at])
        self.since, self.read = since, self.log.forgotten + self.log.journal.size()
        return 0

    cdef bint covers(self, Entry* entry) noexcept nogil:
        """Whether the edge of this entry is in the window now."""
        cdef Entry* held = self.log.find(entry.left, entry.right, entry.coin)
        return held != NULL and held.time >= self.since

    cdef int list_edges(self, Graph graph) except -1 nogil:
        return append_entries(self.log, self.log.first_since(self.since), self.threshold, graph)


cdef int append_entries(EdgeLog log, size_t first, uint64_t threshold, Graph graph) except -1 nogil:
    cdef size_t at, most = min(log.size, log.entries.size() - first)
    graph.edges.reserve(most)
    graph.left.ends.reserve(most)
    graph.right.ends.reserve(most)
    for at in range(first, log.entries.size()):
        if log.entries[at].coin < threshold:
            graph.append(log.entries[at].left, log.entries[at].right)
    return 0
