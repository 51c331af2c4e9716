"""The sample of a running estimate, and its threads. _sample.pxd explains them."""

from libc.stdlib cimport free, malloc

from ._blocks cimport GAIN, SMALL_BLOCK, clear_block
from fleet_core._native.coins cimport hash_edge
from fleet_core._native.footprint cimport footprint
from fleet_core._native.nonzero cimport select_nonzero, select_weighted
from fleet_core._native.pages cimport at_least
from ._pipeline cimport ANSWER, COUNT, FAILED_ELSEWHERE, MOST_UNFINISHED, SCAN
from ._shares cimport Shares
from fleet_core._native.threads cimport allowed_threads, run_tasks
from ._vertices cimport (
    Vertex, erase_vertices, find_vertex, open_table, prefetch_vertices, resize_table
)
from ._workspace cimport MOST_THREADS, PathCounter, shared_pool

cdef extern from "<utility>" namespace "std" nogil:
    void swap(Block&, Block&)

cdef enum:
    LEAST_SHARED = 1 << 15  # Fewer rows than this do not repay starting a thread.
    GROUP = 256  # Vertices that are fetched together.
    LEAST_BLOCK = 1 << 14  # Queries. A block may have 4 more for each edge of the sample.


cdef class RunningSample:
    def __cinit__(self, uint64_t salt, size_t max_edges, double gamma, bint counts_all):
        self.salt = salt
        self.max_edges = max_edges
        self.gamma = gamma
        self.phase = Phase(thinnings=0, unit=1, gain_unit=1.0 / GAIN, rate=1)
        self._totals = RunningTotals(max_edges, counts_all)
        self._totals.phase = self.phase
        self._pool = shared_pool()
        open_table(&self.lefts)
        open_table(&self.rights)

    def __sizeof__(self):
        cdef size_t size = footprint(self.edges) + footprint(self.buckets)
        size += side_footprint(&self.lefts, &self.block.left)
        size += side_footprint(&self.rights, &self.block.right)
        size += footprint(self.block.edges) + footprint(self.block.queries)
        size += footprint(self.block.arrival_weights) + footprint(self.block.weights)
        size += footprint(self.block.sample) + footprint(self._scratch)
        return object.__sizeof__(self) + size + self._totals.__sizeof__()

    @property
    def thinnings(self):
        return self.phase.thinnings

    def totals(self):
        """The totals, brought up to date."""
        if not self.block.queries.empty() or self._edges_told < self.edges.size():
            self._borrow_workspace()
            with nogil:
                self._end_block()
                self._count_block()
            self._return_workspace()
        return self._totals

    def load(self, Phase phase, left, right, const int64_t[::1] weights, supports):
        """Take back what the totals gave: a phase, `side_columns` twice, and `edge_columns`."""
        cdef const int64_t[::1] left_ids = left[0], lefts = left[2]
        cdef const int64_t[::1] right_ids = right[0], rights = right[2]
        cdef Py_ssize_t at
        self.phase = self._totals.phase = phase
        load_vertices(&self.lefts, &self.block.left, left_ids, lefts)
        load_vertices(&self.rights, &self.block.right, right_ids, rights)
        self.edges.reserve(weights.shape[0] + weights.shape[0] // 4)
        for at in range(weights.shape[0]):
            if not (0 < weights[at] < 1 << 30 and weights[at] * phase.unit >= 1):
                raise ValueError("an edge has an impossible weight")
            append_edge(
                self,
                hash_edge(self.salt, left_ids[lefts[at]], right_ids[rights[at]]),
                lefts[at] + 1,
                rights[at] + 1,
                weights[at],
            )
        self._totals.left.add(self.block.left.added)
        self._totals.right.add(self.block.right.added)
        self.block.left.added.clear()
        self.block.right.added.clear()
        self.totals().load(left[1], right[1], supports)
        set_aside_edgeless(&self.lefts, self._totals.left)
        set_aside_edgeless(&self.rights, self._totals.right)

    cdef void scan(self, Slice* rows) noexcept nogil:
        pass

    cdef int take(self, Slice* rows) except -1 nogil:
        return 0

    cdef int apply(self, Rows batch) except -1:
        self._borrow_workspace()
        with nogil:
            self.feed(batch)
            self._count_if_over(0)  # A small sketch stays small between batches.
        self.rows += batch.size
        return self._return_workspace()

    cdef int feed(self, Rows batch) except -1 nogil:
        cdef Slice rows
        cdef size_t number
        if batch.size >= LEAST_SHARED and allowed_threads() > 1:
            self._batch = batch
            self._feed_on_threads(min(allowed_threads(), <int>MOST_THREADS))
        else:
            for number in range(slices_in(batch)):
                cut_slice(batch, number, self.phase.rate, &rows)
                self.scan(&rows)
                self.take(&rows)
                self._count_if_over(LEAST_BLOCK)
        return 0

    cdef uint32_t* find_edge(self, uint64_t hash, uint32_t left, uint32_t right) except NULL nogil:
        """The link that holds an edge's number plus one, or else the zero at the end of its chain.

        It stays valid through one `append_edge`.
        """
        cdef HeldEdge* edge
        cdef uint32_t* link
        if self.edges.size() == self.edges.capacity():
            self.edges.reserve(2 * self.edges.size() + 1)
        if self.buckets.size() <= 2 * self.edges.size():
            chain_edges(self.edges, self.buckets)
        link = &self.buckets[hash & (self.buckets.size() - 1)]
        while link[0]:
            edge = &self.edges[link[0] - 1]
            if edge.left == left and edge.right == right:
                break
            link = &edge.next
        return link

    cdef int compact(self, Phase next_phase) except -1 nogil:
        """End the block: give the edges `block.weights`, and drop those of weight zero."""
        cdef HeldEdge* edges = self.edges.data()
        cdef int32_t* weights = self.block.weights.data()
        cdef size_t at, kept, gone, count = self.edges.size()
        cdef uint32_t* listed = at_least(self._scratch, 3 * count)
        cdef uint32_t* ends = listed + count
        self._end_block()
        for at in range(count):
            ends[at] = weights[at] == 0
        gone = select_nonzero(ends, count, listed)
        for at in range(gone):
            ends[at], ends[gone + at] = edges[listed[at]].left, edges[listed[at]].right
        release(&self.lefts, ends, gone, listed, &self.block.left)
        release(&self.rights, ends + gone, gone, listed, &self.block.right)
        kept = select_weighted(weights, count, listed)
        for at in range(kept):
            edges[at] = edges[listed[at]]
            edges[at].weight = weights[listed[at]]
        self.edges.resize(kept)
        self.buckets.clear()
        self.size = self._edges_told = kept
        self.phase = self.block.next_phase = next_phase
        return self._count_block()

    cdef int _borrow_workspace(self) except -1:
        try:
            self._workspace = self._pool.idle.pop()
        except IndexError:
            self._workspace = Workspace()
        return 0

    cdef int _return_workspace(self) except -1:
        """One that an error has left in disorder is never returned."""
        self._pool.idle.append(self._workspace)
        self._workspace = None
        return 0

    cdef int _end_block(self) except -1 nogil:
        """List the block's edges, and the whole sample too if another thread may answer it."""
        self._list_edges(self._edges_told, self.block.edges)
        self._edges_told = self.edges.size()
        if (
            self._pipeline != NULL
            and self.phase.thinnings
            and self.size == self.edges.size()  # None has been removed.
            and SMALL_BLOCK * self.block.queries.size() > self.size
        ):
            self._list_edges(0, self.block.sample)
            self.block.left.numbers = self.lefts.vertices.size()
            self.block.right.numbers = self.rights.vertices.size()
        return 0

    cdef int _list_edges(self, size_t first, vector[NewEdge]& listed) except -1 nogil:
        cdef HeldEdge* edges = self.edges.data() + first
        cdef size_t at
        listed.resize(self.edges.size() - first)
        for at in range(listed.size()):
            listed[at] = NewEdge(edges[at].left, edges[at].right, edges[at].weight)
        return 0

    cdef int _count_if_over(self, size_t queries) except -1 nogil:
        """End a block that would gain no more speed from being longer, only take more memory."""
        if self.block.queries.size() > 4 * self.size + queries:
            self._end_block()
            self._count_block()
        return 0

    cdef int _count_block(self) except -1 nogil:
        cdef Block* waiting
        cdef size_t number
        if self._pipeline:
            number = self._pipeline.submitted(ANSWER)
            self._wait(COUNT, max(number + 1, self._blocks_behind) - self._blocks_behind)
            waiting = self._waiting_block(number)
            swap(self.block, waiting[0])
            waiting.answers.swap(self.block.answers)  # The workspace keeps this memory.
            waiting.supports.swap(self.block.supports)
            self._pipeline.submit(ANSWER)
        else:
            self._totals.count(&self.block, (<PathCounter>self._workspace.counters[0]).kernel)
        clear_block(&self.block)
        return 0

    cdef int _feed_on_threads(self, int threads) except -1 nogil:
        cdef Pipeline pipeline
        self._blocks_behind = threads + 1
        self._workspace.blocks.resize(self._blocks_behind)
        self._slices = <Slice*>malloc(MOST_UNFINISHED * sizeof(Slice))  # Most is never touched.
        if not self._slices:
            raise MemoryError
        pipeline.open(run_job, <void*>self)
        self._pipeline = &pipeline
        try:
            run_tasks(lead_or_serve, <void*>self, threads, threads)
        finally:
            self._pipeline = NULL
            free(self._slices)
        return 0

    cdef int _wait(self, int step, size_t jobs) except -1 nogil:
        if self._pipeline.wait(step, jobs) == FAILED_ELSEWHERE:
            raise MemoryError  # No job has another way to fail.
        return 0

    cdef Block* _waiting_block(self, size_t number) noexcept nogil:
        return &self._workspace.blocks[number % self._blocks_behind]


cdef size_t side_footprint(VertexTable* table, SideChanges* changes) noexcept nogil:
    cdef size_t size = footprint(table.vertices) + footprint(table.buckets)
    return size + footprint(table.unused) + footprint(changes.added) + footprint(changes.dropped)


cdef int lead_or_serve(void* sample, size_t task, int member) except -1 nogil:
    if task:
        return (<RunningSample>sample)._pipeline.serve(member)
    try:
        lead(<RunningSample>sample, (<RunningSample>sample)._pipeline)
    finally:
        (<RunningSample>sample)._pipeline.close()
    return 0


cdef int lead(RunningSample sample, Pipeline* pipeline) except -1 nogil:
    """Take the slices in order, and leave the other steps to whichever thread is free."""
    cdef size_t number, ahead, slices = slices_in(sample._batch)
    for number in range(slices):
        for ahead in range(pipeline.submitted(SCAN), min(number + MOST_UNFINISHED, slices)):
            cut_slice(
                sample._batch, ahead, sample.phase.rate, &sample._slices[ahead % MOST_UNFINISHED]
            )
            pipeline.submit(SCAN)
        sample._wait(SCAN, number + 1)
        sample.take(&sample._slices[number % MOST_UNFINISHED])
        sample._count_if_over(LEAST_BLOCK)
    if pipeline.submitted(ANSWER) > sample._blocks_behind:  # A thread would otherwise be idle.
        sample._end_block()
        sample._count_block()
    return sample._wait(COUNT, pipeline.submitted(ANSWER))


cdef int run_job(void* context, int step, size_t number, int member) except -1 nogil:
    return run_step(<RunningSample>context, step, number, member)


cdef int run_step(RunningSample sample, int step, size_t number, int member) except -1 nogil:
    cdef void* counter = sample._workspace.counters[member]
    if step == SCAN:
        sample.scan(&sample._slices[number % MOST_UNFINISHED])
    elif step == COUNT:
        sample._totals.count(sample._waiting_block(number), (<PathCounter>counter).kernel)
    elif not sample._waiting_block(number).sample.empty():
        (<PathCounter>counter).answer(sample._waiting_block(number))
    return 0


cdef inline size_t slices_in(Rows batch) noexcept nogil:
    return (batch.size + SLICE - 1) // SLICE


cdef inline void cut_slice(Rows batch, size_t number, double rate, Slice* out) noexcept nogil:
    cdef size_t start = number * SLICE
    out.rows.left, out.rows.right = batch.left + start, batch.right + start
    out.rows.change = batch.change + start if batch.change else NULL
    out.rows.size = min(<size_t>SLICE, batch.size - start)
    out.rate = rate


cdef int chain_edges(vector[HeldEdge]& edges, vector[uint32_t]& buckets) except -1 nogil:
    """Hash the edges afresh, with room for half as many again."""
    cdef size_t edge, size = 16
    cdef uint32_t* bucket
    while size < 3 * edges.size():
        size *= 2
    buckets.assign(size, 0)
    for edge in range(edges.size()):
        if edges[edge].next != REMOVED:
            bucket = &buckets[edges[edge].hash & (size - 1)]
            edges[edge].next = bucket[0]
            bucket[0] = edge + 1
    return 0


cdef int release(
    VertexTable* table, uint32_t* ends, size_t count, uint32_t* is_last, SideChanges* changes
) except -1 nogil:
    """Take an edge from each of these vertices, and drop those that have none left."""
    cdef Vertex* vertices = table.vertices.data()
    cdef size_t at
    cdef uint32_t degree
    for at in range(count):
        degree = vertices[ends[at]].degree = vertices[ends[at]].degree - 1
        is_last[at] = degree == 0
    changes.dropped.resize(count)
    changes.dropped.resize(select_nonzero(is_last, count, changes.dropped.data()))
    for at in range(changes.dropped.size()):
        changes.dropped[at] = ends[changes.dropped[at]]
    return erase_vertices(table, changes.dropped)


cdef int load_vertices(
    VertexTable* table, SideChanges* changes, const int64_t[::1] ids, const int64_t[::1] ends
) except -1:
    cdef Py_ssize_t at, count = ids.shape[0]
    resize_table(table, count)
    table.vertices.reserve(count + count // 4 + 1)
    changes.added.reserve(count)
    for at in range(count):
        if at % GROUP == 0:
            prefetch_vertices(table, &ids[at], min(<Py_ssize_t>GROUP, count - at))
        if find_vertex(table, ids[at]) != NOT_HELD:
            raise ValueError("a vertex is listed twice")
        hold_vertex(table, changes, ids[at], NOT_HELD)
    for at in range(ends.shape[0]):
        if not 0 <= ends[at] < ids.shape[0]:
            raise ValueError("an edge ends at a vertex that is not listed")
    return 0


cdef int set_aside_edgeless(VertexTable* table, Shares shares) except -1:
    cdef size_t number
    cdef vector[uint32_t] edgeless
    for number in range(1, table.vertices.size()):
        if not table.vertices[number].degree:
            edgeless.push_back(number)
    erase_vertices(table, edgeless)
    return shares.set_aside(edgeless)
