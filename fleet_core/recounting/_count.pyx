"""What the counts of a window share. _count.pxd explains them."""

from fleet_core._native.coins cimport threshold_of
from fleet_core._native.exact cimport count_graph
from ._log cimport DROPPED, Entry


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

    cdef int move_on(self, int64_t since, vector[Change]& changed) except -1 nogil:
        cdef Entry* entry
        cdef size_t at
        changed.reserve(self.log.forgotten + self.log.journal.size() - self.read)
        for at in range(self.read - self.log.forgotten, self.log.journal.size()):
            entry = &self.log.journal[at]
            if entry.coin & ~DROPPED < self.threshold and entry.time >= self.since:
                changed.push_back(Change(entry.left, entry.right, entry.coin < DROPPED))
        for at in range(self.log.first_since(self.since), self.log.first_since(since)):
            entry = &self.log.entries[at]
            if entry.coin < self.threshold:
                changed.push_back(Change(entry.left, entry.right, False))
        self.since, self.read = since, self.log.forgotten + self.log.journal.size()
        return 0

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
