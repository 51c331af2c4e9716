# The rows among which lockstep is sought. A touch is one row: an account, an item and a time.
#
# Touches are in order of item and then of time, so those within reach of one are a range beside it.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from fleet_core._native.index cimport Index
from fleet_core._native.pages cimport vector
from ._partners cimport Partners


cdef struct Touch:
    int64_t time
    uint32_t account
    uint32_t item
    uint32_t row  # In the input.
    uint32_t start, stop  # The item's touches that are at most `within` away, with this one.
    uint32_t crowd  # The other accounts among those.
    # The surprise at meeting this account here, and at that once it is known to be active.
    uint32_t evidence, evidence_in_visit


cdef class Lockstep:
    cdef uint64_t within
    cdef uint32_t reach  # How far a range is read to each side of its touch.
    cdef vector[Touch] touches
    cdef Index accounts, items
    # Account u's touches are the low halves of own[own_start[u]:own_start[u + 1]]. Those of one
    # item are together, and the items are in the order in which it first touched them.
    cdef vector[uint32_t] own_start
    cdef vector[uint64_t] own
    cdef vector[uint32_t] own_items  # By account: its distinct items here.
    cdef vector[double] support  # By account: the evidence of all its partners, before any cost.
    # Of the whole graph, of which the touches are a part:
    cdef double edges, population
    cdef vector[double] account_degree, item_degree
    cdef readonly Partners partners


cdef inline bint is_near(int64_t a, int64_t b, uint64_t within) noexcept nogil:
    return (<uint64_t>max(a, b) - <uint64_t>min(a, b)) <= within
