"""Scratch space that sketches share. _workspace.pxd explains it."""

import weakref

cimport cython

from ._blocks cimport append_edges

cdef object latest_pool = weakref.ref(Pool())


@cython.final
cdef class PathCounter:
    def __cinit__(self):
        self.kernel = Kernel()
        self._copy = Graph()

    cdef int answer(self, Block* block) except -1 nogil:
        self._copy.size = 0
        self._copy.is_linked = False
        self._copy.edges.swap(block.supports)
        self._copy.edges.clear()
        self._copy.left.index.ids.resize(block.left.numbers)  # Only their number matters here.
        self._copy.right.index.ids.resize(block.right.numbers)
        append_edges(self._copy, block.sample)
        self.kernel.queries.swap(block.queries)
        self.kernel.answers.swap(block.answers)
        self.kernel.run(self._copy)
        self.kernel.queries.swap(block.queries)
        self.kernel.answers.swap(block.answers)
        self._copy.edges.swap(block.supports)
        return 0


@cython.final
cdef class Workspace:
    def __cinit__(self):
        cdef int member
        self._owned = [PathCounter() for _ in range(MOST_THREADS)]
        for member in range(MOST_THREADS):
            self.counters[member] = <void*>self._owned[member]


@cython.final
cdef class Pool:
    def __cinit__(self):
        self.idle = []


cdef Pool shared_pool():
    global latest_pool
    pool = latest_pool()
    if pool is None:
        pool = Pool()
        latest_pool = weakref.ref(pool)
    return pool
