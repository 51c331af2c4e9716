# Each account's best partners, and what both searches for them share.
#
# Evidence is a whole number of UNITs to the nat, so its sums do not depend on their order.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from fleet_core._native.pages cimport vector
from fleet_core.rings._graph cimport log

cdef enum:
    PARTNERS = 5
    UNIT = 4096


cdef struct Pair:
    int64_t evidence
    uint32_t partner
    uint32_t shared


cdef struct Account:
    int64_t id
    double divisor  # Of its evidence.
    bint is_cut
    uint32_t count
    Pair pairs[PARTNERS]  # The best first.


cdef struct Scan:
    # A list of accounts that a search reads.
    uint32_t length
    uint32_t times


cdef class Partners:
    cdef vector[Account] accounts
    cdef vector[int64_t] _x_log_x
    cdef int64_t _choice_of_partner

    cdef int prepare(self, size_t accounts, size_t population, size_t most_items) except -1 nogil
    cdef double own_score(self, size_t number) noexcept nogil


cdef inline int64_t cost(Partners table, uint32_t shared, uint32_t items) noexcept nogil:
    """The evidence that it takes to choose a partner, and `shared` of an account's `items`."""
    cdef const int64_t* x_log_x = table._x_log_x.data()
    return table._choice_of_partner + x_log_x[items] - x_log_x[shared] - x_log_x[items - shared]


cdef inline void offer(Account* account, Pair pair) noexcept nogil:
    """Keep the pair if it is among the account's best."""
    cdef uint32_t at = account.count
    while at and _is_better(&pair, &account.pairs[at - 1]):
        if at < PARTNERS:
            account.pairs[at] = account.pairs[at - 1]
        at -= 1
    if at < PARTNERS:
        account.pairs[at] = pair
        account.count += account.count < PARTNERS


cdef inline bint _is_better(Pair* a, Pair* b) noexcept nogil:
    return a.evidence > b.evidence if a.evidence != b.evidence else a.partner < b.partner


cdef inline double surprise(double expected) noexcept nogil:
    """−log p, where p = 1 − exp(−expected). Unlike libm's, it has the same bits everywhere."""
    cdef double x = min(expected, 32.0), p
    cdef int halvings = 0
    while x > 0.125:
        x *= 0.5
        halvings += 1
    p = x * (1 - x * (1 / 2.0 - x * (1 / 6.0 - x * (1 / 24.0))))
    while halvings:
        p *= 2 - p
        halvings -= 1
    return -log(p)


cdef inline int64_t units(double nats) noexcept nogil:
    return <int64_t>(nats * <double>UNIT + 0.5)


cdef inline uint32_t reach_for(vector[Scan]& scans, uint64_t most_wedges) noexcept nogil:
    """How far to each side of an account a list is read, so that the work stays in bounds."""
    cdef uint64_t wedges
    cdef uint32_t reach = 0
    cdef size_t at
    for at in range(scans.size()):
        reach = max(reach, scans[at].length)
    while True:
        wedges = 0
        for at in range(scans.size()):
            wedges += scans[at].times * min(<uint64_t>scans[at].length, 2 * <uint64_t>reach + 1)
        if wedges <= most_wedges or reach <= 1:
            return reach
        reach -= (reach + 3) // 4
