"""Finds each account's best partners in a graph without times.

Among m edges, an account v touches an item of degree d by chance with p = 1 − exp(−(d − 1)·d(v)/m).
The evidence that v is a partner of u is the sum of −log p over the items they share, less the
`cost` of choosing v and those items.

An account reads the lists of all its items but the busiest. A partner shares two, so it is met in
another list, and one look tells if it has the busiest too. So a single hub costs nothing.
"""

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libcpp.algorithm cimport binary_search, lower_bound

from fleet_core._native.pages cimport vector
from fleet_core.rings._graph cimport Side, build
from ._partners cimport (
    PARTNERS, Account, Pair, Partners, Scan, cost, offer, reach_for, surprise, units
)

cdef enum:
    COUNT_BITS = 23  # A tally is a sum of evidence, above so many bits that count its items.
    COUNT_MASK = (1 << COUNT_BITS) - 1

cdef int64_t NO_PAIR = 1LL << 60  # The cost of sharing fewer than two items.


cdef cppclass Search:
    Side sides[2]  # Accounts, then items.
    double edges
    uint32_t reach
    vector[uint64_t] wedge  # Beside the items' lists: what meeting that account adds to its tally.
    # By account:
    vector[uint64_t] tally  # With the account whose partners are sought. Zero between accounts.
    vector[uint64_t] busiest  # Its `wedge` on that account's busiest item, or zero.
    vector[uint32_t] met, everyone
    vector[int64_t] costs  # To that account, by the number of items shared.


def find_partners(const int64_t[::1] left, const int64_t[::1] right, uint64_t most_wedges):
    """The partners of the left vertices of some distinct edges, found in at most so many steps."""
    cdef Partners table = Partners()
    cdef Search search
    if left.shape[0] >= 1LL << 31:
        raise MemoryError("suspects are sought among under 2^31 edges; use a sampling algorithm")
    if left.shape[0]:
        with nogil:
            search.edges = left.shape[0]
            build(search.sides, &left[0], &right[0], left.shape[0], 2)
            if not search.sides[0].ids.empty():
                _prepare(&search, table, most_wedges)
                _search(&search, table)
    return table


cdef int _prepare(Search* search, Partners table, uint64_t most_wedges) except -1 nogil:
    cdef Side* accounts = &search.sides[0]
    cdef Side* items = &search.sides[1]
    cdef size_t size = accounts.ids.size()
    cdef uint32_t account, item, at, degree
    cdef uint64_t wedge = 0
    cdef vector[Scan] scans
    table.prepare(size, accounts.total, accounts.degree.back())
    search.wedge.resize(items.others.size())
    for item in range(items.ids.size()):
        degree = 0
        for at in range(items.start[item], items.start[item + 1]):
            if accounts.degree[items.others[at]] != degree:
                degree = accounts.degree[items.others[at]]
                wedge = _wedge(search, items.others[at], item)
            search.wedge[at] = wedge
        at = items.start[item + 1] - items.start[item]
        scans.push_back(Scan(at, at))
    for account in range(size):
        table.accounts[account].id = accounts.ids[account]
        table.accounts[account].divisor = accounts.degree[account]
        scans[_busiest_item(accounts, account)].times -= 1
        search.everyone.push_back(account)
    search.reach = reach_for(scans, most_wedges)
    search.tally.assign(size, 0)
    search.busiest.assign(size, 0)
    search.met.resize(size + 1)
    search.costs.assign(accounts.degree.back() + 2, NO_PAIR)
    return 0


cdef inline uint64_t _wedge(Search* search, uint32_t account, uint32_t item) noexcept nogil:
    cdef double others = search.sides[1].degree[item] - 1
    cdef double expected = others * search.sides[0].degree[account] / search.edges
    return <uint64_t>units(surprise(expected)) << COUNT_BITS | 1


cdef inline uint32_t _busiest_item(Side* accounts, uint32_t account) noexcept nogil:
    return accounts.others[accounts.start[account + 1] - 1]


cdef void _search(Search* search, Partners table) noexcept nogil:
    """Take the accounts in groups that have the same busiest item."""
    cdef Side* items = &search.sides[1]
    cdef uint32_t item, at, account
    for item in range(items.ids.size()):
        for at in range(items.start[item], items.start[item + 1]):
            search.busiest[items.others[at]] = search.wedge[at]
        for at in range(items.start[item], items.start[item + 1]):
            account = items.others[at]
            if _busiest_item(&search.sides[0], account) == item:
                _find_best(search, table, account)
        for at in range(items.start[item], items.start[item + 1]):
            search.busiest[items.others[at]] = 0


cdef void _find_best(Search* search, Partners table, uint32_t account) noexcept nogil:
    """Where the account has more wedges than there are accounts, it is quicker to look at all."""
    cdef Side* accounts = &search.sides[0]
    cdef Account* found = &table.accounts[account]
    cdef uint32_t* others = search.sides[1].others.data()
    cdef uint64_t* wedge = search.wedge.data()
    cdef uint64_t* tally = search.tally.data()
    cdef uint32_t* met = search.met.data()
    cdef uint32_t first = accounts.start[account], last = accounts.start[account + 1] - 1
    cdef size_t edge, at, start, stop, other, wedges = 0, count = 0
    cdef uint64_t before
    for edge in range(first, last):
        wedges += min(search.sides[1].degree[accounts.others[edge]], 2 * search.reach + 1)
    cdef bint meets_most = wedges > accounts.ids.size()
    for edge in range(first, last):
        start, stop = _range_read(search, found, account, accounts.others[edge])
        if meets_most:
            for at in range(start, stop):
                tally[others[at]] += wedge[at]
            continue
        for at in range(start, stop):
            other = others[at]
            before = tally[other]
            tally[other] = before + wedge[at]
            met[count] = other
            count += before == 0
    for at in range(2, last - first + 2):
        search.costs[at] = cost(table, at, accounts.degree[account])
    if meets_most:
        _choose(search, found, account, search.everyone.data(), accounts.ids.size())
    else:
        _choose(search, found, account, met, count)
    if found.is_cut:
        _recount(search, table, account)


cdef inline (size_t, size_t) _range_read(
    Search* search, Account* found, uint32_t account, uint32_t item
) noexcept nogil:
    """A list is in order of degree, so the part of a hub that is read has the most alike."""
    cdef Side* items = &search.sides[1]
    cdef uint32_t* others = items.others.data()
    cdef size_t at, start = items.start[item], stop = items.start[item + 1], reach = search.reach
    if stop - start <= 2 * reach + 1:
        return start, stop
    found.is_cut = True
    at = lower_bound(others + start, others + stop, account) - others
    at = min(max(at, start + reach), stop - reach - 1)
    return at - reach, at + reach + 1


cdef inline void _choose(
    Search* search, Account* found, uint32_t account, uint32_t* met, size_t count
) noexcept nogil:
    """Keep the best of the accounts that were met, and clear their tallies."""
    cdef uint64_t* tally = search.tally.data()
    cdef uint64_t* busiest = search.busiest.data()
    cdef int64_t* costs = search.costs.data()
    cdef int64_t evidence, bar = -(NO_PAIR // 2)
    cdef uint32_t other
    cdef uint64_t total
    cdef size_t at
    for at in range(count):
        other = met[at]
        total = tally[other] + busiest[other]
        tally[other] = 0
        evidence = <int64_t>(total >> COUNT_BITS) - costs[total & COUNT_MASK]
        if evidence > bar and other != account:
            offer(found, Pair(evidence, other, total & COUNT_MASK))
            if found.count == PARTNERS:
                bar = found.pairs[PARTNERS - 1].evidence


cdef void _recount(Search* search, Partners table, uint32_t account) noexcept nogil:
    """Count all that the account shares with its partners, in the hubs' unread parts too."""
    cdef Side* accounts = &search.sides[0]
    cdef uint32_t* items = accounts.others.data()
    cdef Account before = table.accounts[account]
    cdef uint32_t which, other, edge, shared
    cdef uint64_t total
    cdef int64_t evidence
    table.accounts[account].count = 0
    for which in range(before.count):
        other, total = before.pairs[which].partner, 0
        for edge in range(accounts.start[account], accounts.start[account + 1]):
            if binary_search(
                items + accounts.start[other], items + accounts.start[other + 1], items[edge]
            ):
                total += _wedge(search, other, items[edge])
        shared = total & COUNT_MASK
        evidence = <int64_t>(total >> COUNT_BITS) - cost(table, shared, accounts.degree[account])
        offer(&table.accounts[account], Pair(evidence, other, shared))
