"""Slides a window over many small streams, and counts each window exactly, without the GIL.

Rows come grouped by stream, in order of time. `starts` has each stream's first row, and the end.
"""

import numpy as np

from cython.operator cimport dereference
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint64_t
from libcpp.vector cimport vector


cdef cppclass Numbering:
    # Numbers values 0, 1, 2... in order of arrival, by open addressing.
    vector[int64_t] values
    vector[int32_t] slots


cdef cppclass Graph:
    # One stream's window. Both sides' vertices are numbered together, those of the left first.
    Numbering numbering
    vector[int32_t] left, right, edge  # For each row.
    vector[int32_t] sightings  # For each edge, its rows in the window.
    vector[int32_t] first, degree  # A vertex's neighbours are `degree` places from `first`.
    vector[int32_t] neighbours
    vector[char] marked


cdef inline int64_t tick_after(int64_t time, int64_t every) noexcept nogil:
    cdef int64_t past = time % every
    return time - past + (0 if past < 0 else every)


cdef int32_t number_all(
    Numbering* numbering, vector[int32_t]* numbers, int32_t offset
) except -1 nogil:
    """Give each of `numbering.values` a number from `offset`. Returns the next free number."""
    cdef size_t size = 4, row, slot
    cdef int32_t count = offset, seen
    cdef int shift = 62
    while size < 2 * numbering.values.size():
        size, shift = 2 * size, shift - 1
    numbering.slots.assign(size, -1)
    numbers.resize(numbering.values.size())
    for row in range(numbering.values.size()):
        slot = (<uint64_t>numbering.values[row] * 0x9E3779B97F4A7C15ULL) >> shift
        seen = numbering.slots[slot]
        while seen >= 0 and numbering.values[seen] != numbering.values[row]:
            slot = (slot + 1) & (size - 1)
            seen = numbering.slots[slot]
        if seen < 0:
            numbering.slots[slot] = <int32_t>row
            dereference(numbers)[row] = count
            count += 1
        else:
            dereference(numbers)[row] = dereference(numbers)[seen]
    return count


cdef int prepare(
    Graph* graph, const int64_t* left, const int64_t* right, size_t rows
) except -1 nogil:
    """Number a stream's vertices and edges, and make room for every vertex's neighbours."""
    cdef size_t row
    cdef int32_t vertex, vertices, edges
    graph.numbering.values.assign(left, left + rows)
    vertices = number_all(&graph.numbering, &graph.left, 0)
    graph.numbering.values.assign(right, right + rows)
    vertices = number_all(&graph.numbering, &graph.right, vertices)
    graph.first.assign(vertices + 1, 0)
    for row in range(rows):
        graph.numbering.values[row] = <int64_t>graph.left[row] << 32 | graph.right[row]
        graph.first[graph.left[row] + 1] += 1
        graph.first[graph.right[row] + 1] += 1
    edges = number_all(&graph.numbering, &graph.edge, 0)
    for vertex in range(vertices):
        graph.first[vertex + 1] += graph.first[vertex]
    graph.sightings.assign(edges, 0)
    graph.degree.assign(vertices, 0)
    graph.marked.assign(vertices, 0)
    graph.neighbours.resize(2 * rows)
    return 0


cdef inline int64_t closed_by(Graph* graph, int32_t one, int32_t other) noexcept nogil:
    """The butterflies that the edge between two vertices would make. It must be absent."""
    cdef int32_t* neighbours = graph.neighbours.data()
    cdef int32_t* first = graph.first.data()
    cdef int32_t* degree = graph.degree.data()
    cdef char* marked = graph.marked.data()
    cdef int32_t at, far, middle
    cdef int64_t found = 0
    if degree[one] < degree[other]:
        one, other = other, one
    if not degree[other]:
        return 0
    for at in range(first[one], first[one] + degree[one]):
        marked[neighbours[at]] = 1
    for at in range(first[other], first[other] + degree[other]):
        middle = neighbours[at]
        for far in range(first[middle], first[middle] + degree[middle]):
            found += marked[neighbours[far]]
    for at in range(first[one], first[one] + degree[one]):
        marked[neighbours[at]] = 0
    return found


cdef inline void link(Graph* graph, int32_t vertex, int32_t neighbour) noexcept nogil:
    graph.neighbours[graph.first[vertex] + graph.degree[vertex]] = neighbour
    graph.degree[vertex] += 1


cdef inline void unlink(Graph* graph, int32_t vertex, int32_t neighbour) noexcept nogil:
    cdef int32_t* own = &graph.neighbours[graph.first[vertex]]
    cdef int32_t at = 0
    while own[at] != neighbour:
        at += 1
    graph.degree[vertex] -= 1
    own[at] = own[graph.degree[vertex]]


cdef int64_t schedule(
    const int64_t* time, int64_t rows, int64_t every, int64_t reach, int64_t stop,
    int64_t* ticks, int64_t* edges,
) noexcept nogil:
    """How many ticks a stream reports at. Unless `ticks` is null, it also lists them.

    As with `Stream`, it reports until its window is empty, and then starts again from nothing.
    """
    cdef int64_t row = 0, born = 0, count = 0, tick, expiry, last
    while row < rows:
        tick = tick_after(time[row], every)
        while row < rows and time[row] < tick:
            row += 1
        expiry = tick_after(time[row - 1] + reach, every)
        last = tick_after(time[row], every) - every if row < rows else INT64_MAX
        if ticks == NULL:
            count += max(min(expiry, last, stop) - tick + every, 0) // every
        else:
            while tick <= min(expiry, last, stop):
                ticks[count], edges[count] = tick, row - born
                tick, count = tick + every, count + 1
        if expiry <= last:
            born = row
    return count


def count_ticks(
    const int64_t[::1] starts, const int64_t[::1] time, int64_t every, int64_t reach, int64_t stop
):
    """For each stream, the number of ticks up to `stop` at which it reports."""
    counts = np.empty(len(starts) - 1, np.int64)
    cdef int64_t[::1] out = counts
    cdef Py_ssize_t stream
    with nogil:
        for stream in range(out.shape[0]):
            out[stream] = schedule(
                &time[starts[stream]], starts[stream + 1] - starts[stream], every, reach, stop,
                NULL, NULL,
            )
    return counts


def slide(
    const int64_t[::1] starts,
    const int64_t[::1] left,
    const int64_t[::1] right,
    const int64_t[::1] time,
    int64_t every,
    const int64_t[::1] windows,
    int64_t stop,
):
    """The streams' reports, one after another.

    Returns each report's tick, the rows applied by then and the edges in the longest window, which
    is the last; and the butterflies, with a column for each window.
    """
    cdef int64_t reach = windows[windows.shape[0] - 1]
    cdef int64_t reports = count_ticks(starts, time, every, reach, stop).sum()
    columns = np.empty((3, reports + 1), np.int64)
    counts = np.empty((reports + 1, windows.shape[0]), np.float64)
    cdef int64_t[:, ::1] out = columns
    cdef double[:, ::1] butterflies = counts
    cdef Graph graph
    cdef Py_ssize_t stream, window
    cdef int64_t start, rows, done = 0, end, report, oldest, coming, count, held, tick
    with nogil:
        for stream in range(starts.shape[0] - 1):
            start, rows = starts[stream], starts[stream + 1] - starts[stream]
            end = done + schedule(
                &time[start], rows, every, reach, stop, &out[0, done], &out[1, done]
            )
            for window in range(windows.shape[0]):
                prepare(&graph, &left[start], &right[start], rows)
                oldest = coming = count = held = 0
                for report in range(done, end):
                    tick = out[0, report]
                    while oldest < rows and time[start + oldest] < tick - windows[window]:
                        if oldest < coming:
                            held -= leave(&graph, oldest, &count)
                        oldest += 1
                    coming = max(coming, oldest)
                    while coming < rows and time[start + coming] < tick:
                        held += enter(&graph, coming, &count)
                        coming += 1
                    butterflies[report, window], out[2, report] = <double>count, held
            done = end
    return *columns[:, :reports], counts[:reports]


cdef inline bint enter(Graph* graph, int64_t row, int64_t* count) noexcept nogil:
    """Add a row to the window, and its butterflies to `count`. Returns whether its edge is new."""
    cdef int32_t left = graph.left[row], right = graph.right[row]
    graph.sightings[graph.edge[row]] += 1
    if graph.sightings[graph.edge[row]] > 1:
        return False
    count[0] += closed_by(graph, left, right)
    link(graph, left, right)
    link(graph, right, left)
    return True


cdef inline bint leave(Graph* graph, int64_t row, int64_t* count) noexcept nogil:
    """The reverse of `enter`. Returns whether the edge has left with the row."""
    cdef int32_t left = graph.left[row], right = graph.right[row]
    graph.sightings[graph.edge[row]] -= 1
    if graph.sightings[graph.edge[row]]:
        return False
    unlink(graph, left, right)
    unlink(graph, right, left)
    count[0] -= closed_by(graph, left, right)
    return True
