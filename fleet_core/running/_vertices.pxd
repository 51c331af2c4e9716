# The vertices of one side of a running sample, which come and go.
#
# A vertex keeps its number for as long as it is held, and the number is then used again. So a
# thinning touches only the vertices that it drops. Numbers start at 1: entry 0 stands for every
# vertex that is not held, which lets a lookup and what follows it run without a branch.
#
# It is a chained hash table with so many buckets that a chain seldom has a second vertex. As in
# index.pxd, the hash is one multiplication, and a pattern of ids that collides changes the
# multiplier.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from fleet_core._native.coins cimport mix
from fleet_core._native.cpu cimport prefetch
from fleet_core._native.pages cimport vector


cdef enum:
    NOT_HELD = 0
    UNUSED = 0x7FFFFFFF  # In `next`, for a number that no vertex has.
    LONGEST_CHAIN = 8
    CACHED_BUCKETS = 1 << 15  # A table with no more than this stays in the cache by itself.


cdef struct Vertex:
    int64_t id
    double strength  # For FleetPlus: the weights of its edges, which estimate its degree.
    uint32_t degree
    uint32_t next  # In its bucket's chain.


cdef cppclass VertexTable:
    vector[Vertex] vertices
    vector[uint32_t] buckets
    vector[uint32_t] unused
    uint64_t multiplier
    int shift
    size_t room  # How many more vertices fit before the table grows.


cdef inline int open_table(VertexTable* table) except -1 nogil:
    table.vertices.resize(1)
    table.multiplier = 0x9E3779B97F4A7C15ULL
    return resize_table(table, 0)


cdef inline uint32_t* _bucket_of(VertexTable* table, int64_t id) noexcept nogil:
    return table.buckets.data() + ((<uint64_t>id * table.multiplier) >> table.shift)


cdef inline uint32_t find_vertex(VertexTable* table, int64_t id) noexcept nogil:
    """The number of a vertex, or NOT_HELD."""
    cdef Vertex* vertices = table.vertices.data()
    cdef uint32_t number = _bucket_of(table, id)[0]
    cdef uint32_t differs = -<uint32_t>(vertices[number].id != id)
    while vertices[number].next & differs:
        number = vertices[number].next
        differs = -<uint32_t>(vertices[number].id != id)
    return number & ~differs


cdef inline void prefetch_vertices(
    VertexTable* table, const int64_t* ids, size_t count
) noexcept nogil:
    """Fetch what finding these ids will read, so that the waits for memory overlap."""
    cdef size_t at
    if table.buckets.size() > CACHED_BUCKETS:
        for at in range(count):
            prefetch(_bucket_of(table, ids[at]))
        for at in range(count):
            prefetch(table.vertices.data() + _bucket_of(table, ids[at])[0])


cdef inline uint32_t insert_vertex(VertexTable* table, int64_t id) except 0 nogil:
    """Give a number to an id that is not held."""
    cdef uint32_t number
    if table.unused.empty():
        number = table.vertices.size()
        table.vertices.emplace_back()
    else:
        number = table.unused.back()
        table.unused.pop_back()
    table.vertices[number].id = id
    table.vertices[number].strength = table.vertices[number].next = 0
    table.room -= 1
    if not table.room or not _chain(table, number):
        resize_table(table, 0)
    return number


cdef inline int erase_vertices(VertexTable* table, vector[uint32_t]& numbers) except -1 nogil:
    cdef Vertex* vertices = table.vertices.data()
    cdef size_t at, unused = table.unused.size()
    cdef uint32_t* link
    table.room += numbers.size()
    table.unused.resize(unused + numbers.size())
    for at in range(numbers.size()):
        table.unused[unused + at] = numbers[at]
        prefetch(_bucket_of(table, vertices[numbers[at]].id))
    for at in range(numbers.size()):
        link = _bucket_of(table, vertices[numbers[at]].id)
        while link[0] != numbers[at]:
            link = &vertices[link[0]].next
        link[0] = vertices[numbers[at]].next
        vertices[numbers[at]].next = UNUSED
    return 0


cdef inline bint _chain(VertexTable* table, uint32_t number) noexcept nogil:
    """Put a vertex last in its chain, since the busy ones come early. False if that is too long."""
    cdef uint32_t* link = _bucket_of(table, table.vertices[number].id)
    cdef int length = 1
    while link[0]:
        link = &table.vertices[link[0]].next
        length += 1
    link[0] = number
    table.vertices[number].next = 0
    return length <= LONGEST_CHAIN


cdef inline int resize_table(VertexTable* table, size_t more) except -1 nogil:
    """Chain the vertices afresh, with room for more than this many others."""
    cdef size_t number = 0, fits = 2, held = table.vertices.size() - table.unused.size() - 1
    cdef int bits = 4
    while fits <= held + more:
        bits += 1
        fits = (1ULL << bits) // (8 if 1ULL << bits <= CACHED_BUCKETS else 4)
    table.room = fits - held
    table.shift = 64 - bits
    while True:
        table.buckets.assign(1ULL << bits, 0)
        for number in range(1, table.vertices.size()):
            if table.vertices[number].next != UNUSED and not _chain(table, number):
                break
        else:
            return 0
        table.multiplier = mix(table.multiplier) | 1
