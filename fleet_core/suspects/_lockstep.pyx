"""Finds each account's best partners, where sharing an item means touching it at nearly one time.

The evidence is that of _pairs.pyx, with the crowd that was there at the time in place of the
item's degree. Two full baskets that reach the till in the same minute are one coincidence, however
many items they have in common. So an item that a pair shares within reach of the last one is part
of the same visit, and is only as surprising as it would be at any time.
"""

import numpy as np

from libc.stdint cimport uint8_t
from libcpp.algorithm cimport sort

from fleet_core._native.index cimport ABSENT, find, may_hold, number_of, rehash
from ._partners cimport Account, Pair, Scan, cost, offer, reach_for, surprise, units

cdef enum:
    WHOLE = 1024  # The weight of an edge that stands for itself alone.

WHOLE_EDGE = WHOLE

ctypedef vector[uint32_t] Numbers


cdef struct Latest:
    # An item's latest row, and its latest by another account than that one's.
    int64_t account, time, other_time
    bint has_row, has_other


cdef struct Tally:
    int64_t evidence
    int64_t time  # Of the last item that was shared.
    uint32_t item  # That item, plus one.
    uint32_t shared


def has_company(
    const int64_t[::1] left, const int64_t[::1] right, const int64_t[::1] time, uint64_t within
):
    """For rows in order of time, whether another account touched the item within reach of each."""
    cdef Index items
    cdef vector[uint32_t] item_of
    cdef vector[Latest] latest
    cdef Py_ssize_t row, rows = left.shape[0]
    cdef Latest unseen = Latest(0, 0, 0, False, False)
    _check_size(rows)
    found = np.empty(rows, np.uint8)
    cdef uint8_t[::1] out = found
    with nogil:
        rehash(&items)
        item_of.resize(rows)
        for row in range(rows):
            item_of[row] = number_of(&items, right[row])
        latest.assign(items.ids.size(), unseen)
        for row in range(rows):
            out[row] = _meets(&latest[item_of[row]], left[row], time[row], within)
        latest.assign(items.ids.size(), unseen)
        for row in range(rows - 1, -1, -1):
            out[row] |= _meets(&latest[item_of[row]], left[row], time[row], within)
    return found.view(np.bool_)


cdef bint _meets(Latest* item, int64_t account, int64_t time, uint64_t within) noexcept nogil:
    if item.has_row and item.account != account:
        item.has_other, item.other_time = True, item.time
    item.has_row, item.account, item.time = True, account, time
    return item.has_other and is_near(item.other_time, time, within)


cdef int _check_size(Py_ssize_t rows) except -1:
    if rows >= 1LL << 31:
        raise MemoryError("lockstep is sought among under 2^31 rows; use a sampling algorithm")
    return 0


cdef class Lockstep:
    """The partners among rows that are in order of time, and all have company.

    `graph` is the left and right ends of the distinct edges that these rows are among, and how many
    edges each stands for, in `WHOLE_EDGE`s, or None if it is one.
    """

    def __init__(
        self,
        const int64_t[::1] left,
        const int64_t[::1] right,
        const int64_t[::1] time,
        uint64_t within,
        graph,
        uint64_t most_wedges,
    ):
        cdef const int64_t[::1] all_left = graph[0], all_right = graph[1], weights = graph[2]
        cdef const int64_t* weight = NULL
        _check_size(max(left.shape[0], all_left.shape[0]))
        self.within, self.partners = within, Partners()
        if not left.shape[0]:
            return
        if weights is not None:
            weight = &weights[0]
        with nogil:
            _place(self, &left[0], &right[0], &time[0], left.shape[0])
            _find_crowds(self)
            _list_own(self)
            _weigh(self, &all_left[0], &all_right[0], weight, all_left.shape[0])
            _find_partners(self, most_wedges)

    def worth(self):
        """For each row, its crowd, and the evidence of the best pair that rests on it, or −inf.

        Of the times that a pair shared an item, it rests on the latest.
        """
        crowds = np.empty(self.touches.size(), np.int64)
        evidence = np.full(self.touches.size(), -np.inf)
        cdef int64_t[::1] crowd = crowds
        cdef double[::1] best = evidence
        cdef size_t at
        with nogil:
            for at in range(self.touches.size()):
                crowd[self.touches[at].row] = self.touches[at].crowd
            for at in range(self.accounts.ids.size()):
                if self.partners.accounts[at].count:
                    _mark_pairs(self, at, &best[0])
        return crowds, evidence


cdef int _place(
    Lockstep self, const int64_t* left, const int64_t* right, const int64_t* time, size_t rows
) except -1 nogil:
    """Number the vertices, and put the touches in order."""
    cdef vector[uint32_t] item_of, free
    cdef size_t row, item
    cdef Touch* touch
    rehash(&self.accounts)
    rehash(&self.items)
    item_of.resize(rows)
    for row in range(rows):
        item_of[row] = number_of(&self.items, right[row])
    free.assign(self.items.ids.size() + 1, 0)
    for row in range(rows):
        free[item_of[row] + 1] += 1
    for item in range(self.items.ids.size()):
        free[item + 1] += free[item]
    self.touches.resize(rows)
    for row in range(rows):
        touch = &self.touches[free[item_of[row]]]
        free[item_of[row]] += 1
        touch.time, touch.item, touch.row = time[row], item_of[row], row
        touch.account = number_of(&self.accounts, left[row])
    return 0


cdef int _find_crowds(Lockstep self) except -1 nogil:
    """Slide a range along the touches, counting the accounts in it."""
    cdef Touch* touches = self.touches.data()
    cdef vector[uint32_t] inside
    cdef uint32_t at, start = 0, stop = 0, accounts = 0, size = self.touches.size()
    inside.assign(self.accounts.ids.size(), 0)
    for at in range(size):
        while stop < size and _is_beside(&touches[at], &touches[stop], self.within):
            accounts += inside[touches[stop].account] == 0
            inside[touches[stop].account] += 1
            stop += 1
        while not _is_beside(&touches[at], &touches[start], self.within):
            inside[touches[start].account] -= 1
            accounts -= inside[touches[start].account] == 0
            start += 1
        touches[at].start, touches[at].stop, touches[at].crowd = start, stop, accounts - 1
    return 0


cdef inline bint _is_beside(Touch* a, Touch* b, uint64_t within) noexcept nogil:
    return a.item == b.item and is_near(a.time, b.time, within)


cdef int _list_own(Lockstep self) except -1 nogil:
    cdef size_t account, at, size = self.accounts.ids.size()
    cdef vector[uint32_t] free, last_item, first_row
    cdef Touch* touch
    self.own_start.assign(size + 1, 0)
    for at in range(self.touches.size()):
        self.own_start[self.touches[at].account + 1] += 1
    for account in range(size):
        self.own_start[account + 1] += self.own_start[account]
    free = self.own_start
    last_item.assign(size, 0)
    first_row.resize(size)
    self.own_items.assign(size, 0)
    self.own.resize(self.touches.size())
    for at in range(self.touches.size()):
        touch = &self.touches[at]
        account = touch.account
        if last_item[account] != touch.item + 1:
            last_item[account], first_row[account] = touch.item + 1, touch.row
            self.own_items[account] += 1
        self.own[free[account]] = <uint64_t>first_row[account] << 32 | at
        free[account] += 1
    for account in range(size):
        sort(self.own.begin() + self.own_start[account], self.own.begin() + free[account])
    return 0


cdef int _weigh(
    Lockstep self, const int64_t* left, const int64_t* right, const int64_t* weight, size_t edges
) except -1 nogil:
    """Take the degrees from the whole graph, and give each touch its evidence."""
    cdef Index everyone
    cdef size_t at
    cdef Touch* touch
    cdef double share, others
    self.edges = _add_degrees(&self.accounts, left, weight, edges, &self.account_degree)
    _add_degrees(&self.items, right, weight, edges, &self.item_degree)
    rehash(&everyone)
    for at in range(edges):
        number_of(&everyone, left[at])
    self.population = everyone.ids.size()
    for at in range(self.touches.size()):
        touch = &self.touches[at]
        if self.own_items[touch.account] > 1:
            share = self.account_degree[touch.account] / self.edges
            others = max(self.item_degree[touch.item] - 1, <double>touch.crowd)
            touch.evidence = units(surprise(touch.crowd * share))
            touch.evidence_in_visit = units(surprise(others * share))
    return 0


cdef double _add_degrees(
    Index* index, const int64_t* ids, const int64_t* weight, size_t edges, vector[double]* degree
) except -1 nogil:
    """Returns the sum over all vertices. Every term is a multiple of 1/WHOLE, so sums are exact."""
    cdef size_t at
    cdef int64_t number
    cdef double each = 1, total = 0
    degree.assign(index.ids.size(), 0)
    for at in range(edges):
        if weight:
            each = weight[at] / <double>WHOLE
        total += each
        if may_hold(index, ids[at]):
            number = find(index, ids[at])
            if number != ABSENT:
                degree[0][number] += each
    return total


cdef int _find_partners(Lockstep self, uint64_t most_wedges) except -1 nogil:
    cdef size_t at, size = self.accounts.ids.size()
    cdef uint32_t most_items = 0
    cdef vector[Scan] scans
    cdef vector[Tally] tallies
    cdef vector[uint32_t] met
    for at in range(self.touches.size()):
        if self.own_items[self.touches[at].account] > 1:
            scans.push_back(Scan(self.touches[at].stop - self.touches[at].start, 1))
    self.reach = reach_for(scans, most_wedges)
    for at in range(size):
        most_items = max(most_items, self.own_items[at])
    self.partners.prepare(size, <size_t>self.population, most_items)
    self.support.assign(size, 0)
    tallies.resize(size)
    for at in range(size):
        self.partners.accounts[at].id, self.partners.accounts[at].divisor = self.accounts.ids[at], 1
        if self.own_items[at] > 1:
            _tally(self, at, tallies.data(), &met)
            _choose(self, at, tallies.data(), &met)
    return 0


cdef inline (uint32_t, uint32_t) _range_read(Lockstep self, uint32_t at) noexcept nogil:
    cdef Touch* touch = &self.touches[at]
    if touch.stop - touch.start <= 2 * <uint64_t>self.reach + 1:
        return touch.start, touch.stop
    at = min(max(at, touch.start + self.reach), touch.stop - self.reach - 1)
    return at - self.reach, at + self.reach + 1


cdef int _tally(Lockstep self, size_t account, Tally* tallies, Numbers* met) except -1 nogil:
    cdef Touch* touches = self.touches.data()
    cdef Touch* own
    cdef Touch* other
    cdef Tally* tally
    cdef uint32_t which, at, start, stop
    for which in range(self.own_start[account], self.own_start[account + 1]):
        own = &touches[<uint32_t>self.own[which]]
        start, stop = _range_read(self, <uint32_t>self.own[which])
        if stop - start < own.stop - own.start:
            self.partners.accounts[account].is_cut = True
        for at in range(start, stop):
            other = &touches[at]
            tally = &tallies[other.account]
            if tally.item == own.item + 1:
                continue
            if not tally.shared:
                met.push_back(other.account)
                tally.evidence = other.evidence
            elif is_near(tally.time, own.time, self.within):
                tally.evidence += other.evidence_in_visit
            else:
                tally.evidence += other.evidence
            tally.time, tally.item = own.time, own.item + 1
            tally.shared += 1
    return 0


cdef void _choose(Lockstep self, size_t account, Tally* tallies, Numbers* met) noexcept nogil:
    """Keep the best of the accounts that were met, and clear their tallies."""
    cdef Tally* tally
    cdef uint32_t other
    cdef int64_t evidence
    for other in met[0]:
        tally = &tallies[other]
        if tally.shared >= 2 and other != account:
            evidence = tally.evidence - cost(self.partners, tally.shared, self.own_items[account])
            offer(&self.partners.accounts[account], Pair(evidence, other, tally.shared))
            self.support[account] += tally.evidence
        tally.shared = tally.item = 0
    met.clear()


cdef void _mark_pairs(Lockstep self, size_t account, double* best) noexcept nogil:
    cdef Account* found = &self.partners.accounts[account]
    cdef Touch* own
    cdef Touch* other
    cdef uint32_t which, at, start, stop, pair, marked = 0, item = 0
    for which in reversed(range(self.own_start[account], self.own_start[account + 1])):
        own = &self.touches[<uint32_t>self.own[which]]
        if own.item != item:
            item, marked = own.item, 0
        start, stop = _range_read(self, <uint32_t>self.own[which])
        for at in range(start, stop):
            other = &self.touches[at]
            for pair in range(found.count):
                if found.pairs[pair].partner == other.account and not marked >> pair & 1:
                    marked |= 1 << pair
                    best[own.row] = max(best[own.row], <double>found.pairs[pair].evidence)
                    best[other.row] = max(best[other.row], <double>found.pairs[pair].evidence)
