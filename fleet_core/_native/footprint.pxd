# The memory that arrays take, for each class's __sizeof__.

from .index cimport Index


cdef extern from * nogil:
    """
    // What was reserved counts, and the allocator's overhead: whole huge pages, as in pages.h.
    template <class Vector>
    size_t footprint(const Vector& items) {
        const size_t bytes = items.capacity() * sizeof(items[0]), page = 2 << 20;
        return bytes >= page / 2 ? (bytes + page - 1) / page * page : bytes ? bytes + 16 : 0;
    }
    """
    size_t footprint[Vector](const Vector& items)


cdef inline size_t index_footprint(Index* index) noexcept nogil:
    return footprint(index.ids) + footprint(index.slots) + footprint(index.filter)
