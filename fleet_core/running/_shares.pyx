"""Each vertex's share of a running estimate. _shares.pxd explains them."""

cimport cython
from libcpp.algorithm cimport nth_element

from fleet_core._native.footprint cimport footprint, index_footprint
from fleet_core._native.index cimport ABSENT, find, may_hold, rehash

cdef enum:
    DIGIT = 11  # Bits that one pass of the radix sort orders.


@cython.final
cdef class Shares:
    def __cinit__(self, size_t most_leaders):
        self._most_leaders = most_leaders
        self.held.resize(1)
        rehash(&self._index)

    def __sizeof__(self):
        cdef size_t size = footprint(self.held) + footprint(self._leaders)
        return object.__sizeof__(self) + size + index_footprint(&self._index)

    cdef int add(self, vector[NewVertex]& added) except -1 nogil:
        cdef NewVertex new
        cdef Share* held
        cdef int64_t leader
        if self.held.size() == 1:
            self.held.reserve(added.size() + added.size() // 4 + 1)
        for new in added:
            if new.number == self.held.size():
                self.held.emplace_back()
            held = &self.held[new.number]
            leader = find(&self._index, new.id) if may_hold(&self._index, new.id) else ABSENT
            if leader == ABSENT:
                self._arrivals += 1
                held.id, held.arrival, held.share = new.id, self._arrivals, 0
            else:
                held[0] = self._leaders[leader]
                self._leaders[leader] = Share(0, 0, 0)
        return 0

    cdef int drop(self, vector[uint32_t]& dropped) except -1 nogil:
        """Let these vertices compete with the leaders, and forget the losers."""
        cdef vector[double] ranked
        cdef size_t at, rivals = 0, count = self._leaders.size()
        cdef double bar = 0
        self._leaders.resize(count + dropped.size())
        for at in range(dropped.size()):
            self._leaders[count] = self.held[dropped[at]]
            self.held[dropped[at]].arrival = 0
            count += self.held[dropped[at]].share > 0
        ranked.resize(count)
        for at in range(count):
            ranked[rivals] = -self._leaders[at].share
            rivals += self._leaders[at].share > 0
        if rivals > self._most_leaders:
            nth_element(
                ranked.begin(), ranked.begin() + self._most_leaders, ranked.begin() + rivals
            )
            bar = -ranked[self._most_leaders]
        rivals = 0
        for at in range(count):
            self._leaders[rivals] = self._leaders[at]
            rivals += self._leaders[at].share > bar
        self._leaders.resize(rivals)
        return self._index_leaders()

    cdef int set_aside(self, vector[uint32_t]& edgeless) except -1 nogil:
        """Make leaders of all these vertices, until the next `drop`."""
        cdef uint32_t number
        for number in edgeless:
            self._leaders.push_back(self.held[number])
            self.held[number].arrival = 0
        return self._index_leaders()

    cdef int _index_leaders(self) except -1 nogil:
        cdef size_t at
        self._index.ids.resize(self._leaders.size())
        for at in range(self._leaders.size()):
            self._index.ids[at] = self._leaders[at].id
        return rehash(&self._index)

    cdef int in_order(self, vector[Share]& listed, vector[uint32_t]& places) except -1 nogil:
        """List the held vertices and the leaders by arrival, and give each number's place there."""
        cdef vector[uint32_t] order
        cdef vector[uint64_t] arrivals
        cdef size_t at, number, held = self.held.size()
        arrivals.resize(held + self._leaders.size())
        for at in range(arrivals.size()):
            arrivals[at] = self.held[at].arrival if at < held else self._leaders[at - held].arrival
            if arrivals[at]:
                order.push_back(at)
        radix_sort(order, arrivals.data(), self._arrivals)
        listed.resize(order.size())
        places.resize(arrivals.size())
        for at in range(order.size()):
            number = order[at]
            listed[at] = self.held[number] if number < held else self._leaders[number - held]
            places[number] = at
        return 0


cdef int radix_sort(vector[uint32_t]& order, uint64_t* keys, uint64_t largest) except -1 nogil:
    """Sort `order` by `keys[order]`."""
    cdef vector[uint32_t] starts, sorted
    cdef uint64_t digit, mask = (1 << DIGIT) - 1
    cdef uint32_t item
    cdef int shift = 0
    sorted.resize(order.size())
    while shift < 64 and largest >> shift:
        starts.assign(min(mask, largest >> shift) + 2, 0)
        for item in order:
            starts[((keys[item] >> shift) & mask) + 1] += 1
        for digit in range(1, starts.size()):
            starts[digit] += starts[digit - 1]
        for item in order:
            digit = (keys[item] >> shift) & mask
            sorted[starts[digit]] = item
            starts[digit] += 1
        order.swap(sorted)
        shift += DIGIT
    return 0
