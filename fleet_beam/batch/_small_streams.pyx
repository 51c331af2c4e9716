"""Slides a window over many small streams, and counts each window exactly, without the GIL.

Rows come grouped by stream, in order of time. A stream has the `rows` before its `end`.
"""

import numpy as np

from cython.operator cimport dereference
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint64_t
from libcpp.vector cimport vector


cdef enum:  # What is listed of each report.
    TICK
    EDGES  # The rows applied since the stream's window was last empty.
    AGE  # The ticks that it has reported since its history of alerts began.
    HELD  # The edges in its longest window.
    FIELDS

cdef enum:
    CORE = 3  # A ring has this many edges for each member, and as many butterflies.


cdef struct Schedule:
    int64_t every
    int64_t reach  # The longest window.
    int64_t memory  # For how long after that a history of alerts is kept.
    int64_t stop  # The last tick.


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
    vector[int32_t] core, core_degree  # Scratch space of `has_core`.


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
    graph.core_degree.assign(vertices, 0)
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


cdef int64_t list_ticks(
    const int64_t* time, int64_t rows, Schedule schedule, int64_t* reports
) noexcept nogil:
    """How many ticks a stream reports at. Unless `reports` is null, it also lists them.

    As with `Stream`, it reports until its window is empty, and then starts again from nothing.
    """
    cdef int64_t row = 0, born = 0, count = 0, history = 0, tick, expiry, last
    cdef int64_t every = schedule.every
    while row < rows:
        tick = tick_after(time[row], every)
        while row < rows and time[row] < tick:
            row += 1
        expiry = tick_after(time[row - 1] + schedule.reach, every)
        last = tick_after(time[row], every) - every if row < rows else INT64_MAX
        if reports == NULL:
            count += max(min(expiry, last, schedule.stop) - tick + every, 0) // every
            continue
        while tick <= min(expiry, last, schedule.stop):
            reports[TICK], reports[EDGES], reports[AGE] = tick, row - born, count + 1 - history
            tick, count, reports = tick + every, count + 1, reports + FIELDS
        if expiry <= last:
            born = row
            if tick_after(time[row - 1] + schedule.reach + schedule.memory, every) <= last:
                history = count
    return count


def count_ticks(
    const int64_t[::1] ends, const int64_t[::1] rows, const int64_t[::1] time, Schedule schedule
):
    """For each stream, the number of ticks at which it reports."""
    counts = np.zeros(len(ends), np.int64)
    cdef int64_t[::1] out = counts
    cdef Py_ssize_t at
    with nogil:
        for at in range(out.shape[0]):
            if rows[at]:
                out[at] = list_ticks(&time[ends[at] - rows[at]], rows[at], schedule, NULL)
    return counts


def slide(
    const int64_t[::1] ends,
    const int64_t[::1] rows,
    const int64_t[::1] left,
    const int64_t[::1] right,
    const int64_t[::1] time,
    const int64_t[::1] windows,
    Schedule schedule,
    bint spares_rings,
):
    """The streams' reports, one after another. With `spares_rings`, it may leave streams out.

    Returns a column for each of `FIELDS`; the butterflies, with a column for each window; and for
    each stream, whether it was played.
    """
    cdef int64_t most = count_ticks(ends, rows, time, schedule).sum() + 1
    fields, counts = np.empty((most, FIELDS), np.int64), np.empty((most, windows.shape[0]))
    played = np.ones(len(ends), np.uint8)
    cdef int64_t[:, ::1] reports = fields
    cdef double[:, ::1] butterflies = counts
    cdef unsigned char[::1] is_played = played
    cdef Graph graph
    cdef Py_ssize_t stream, window
    cdef int64_t start, size, done = 0, end, report, oldest, coming, count, held, tick, before
    with nogil:
        for stream in range(ends.shape[0]):
            start, size = ends[stream] - rows[stream], rows[stream]
            end = done + list_ticks(&time[start], size, schedule, &reports[done, 0])
            for window in range(windows.shape[0]):
                prepare(&graph, &left[start], &right[start], size)
                oldest = coming = count = held = 0
                for report in range(done, end):
                    tick = reports[report, TICK]
                    while oldest < size and time[start + oldest] < tick - windows[window]:
                        if oldest < coming:
                            held -= leave(&graph, oldest, &count)
                        oldest += 1
                    coming = before = max(coming, oldest)
                    while coming < size and time[start + coming] < tick:
                        held += enter(&graph, coming, &count)
                        coming += 1
                    butterflies[report, window], reports[report, HELD] = <double>count, held
                    if spares_rings and coming > before and count >= CORE:
                        if has_core(&graph, oldest, coming):
                            is_played[stream], end = False, done
                            break
            done = end
    return fields[:done].T, counts[:done], played.view(np.bool_)


cdef bint has_core(Graph* graph, int64_t oldest, int64_t coming) except -1 nogil:
    """Whether these rows have edges among which every vertex has `CORE` or more."""
    cdef int32_t* degree = graph.core_degree.data()
    cdef int32_t* sightings = graph.sightings.data()
    cdef size_t at, kept = 0, before = 0
    cdef int32_t row
    graph.core.clear()
    for row in range(oldest, coming):  # A negative count marks an edge as listed.
        if min(graph.degree[graph.left[row]], graph.degree[graph.right[row]]) >= CORE:
            if sightings[graph.edge[row]] > 0:
                sightings[graph.edge[row]] *= -1
                graph.core.push_back(row)
    for row in graph.core:
        sightings[graph.edge[row]] *= -1
        degree[graph.left[row]] += 1
        degree[graph.right[row]] += 1
    kept = graph.core.size()
    while kept != before:
        before, kept = kept, 0
        for at in range(before):
            row = graph.core[kept] = graph.core[at]
            if min(degree[graph.left[row]], degree[graph.right[row]]) >= CORE:
                kept += 1
            else:
                degree[graph.left[row]] -= 1
                degree[graph.right[row]] -= 1
    return kept > 0  # If not, `degree` is all zero again.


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
