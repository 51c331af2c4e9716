"""Grows pairs of partners into crews: accounts that touch the same items at the same moments.

A moment is one touch of an item, and the accounts within reach of it are present. A step takes the
moments at which half the crew is present, and then the accounts that are present at half of those.

By chance, v is present with p = 1 − exp(−c·d(v)/m), where c is the crowd that is not of the crew,
plus a half. In a crew it is with q. The evidence is log(q/p) if it is present and log(1 − q) if
not. The account that sets a moment would be there in any case, so one presence at each is no
evidence. A crew's score is its evidence, less the cost of choosing its accounts and its moments.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libcpp.algorithm cimport sort

from fleet_core._native.pages cimport vector
from fleet_core.rings._graph cimport log
from ._lockstep cimport Lockstep, Touch, is_near
from ._partners cimport Account, surprise

cdef enum:
    STEPS = 6
    FEWEST_EDGES = 3000  # The least m. In a quieter graph, a crew would explain itself.
    MOST_CREWS = 1000
    PASSES = 32  # Growing stops once it has read each touch so many times, and FREE_WORK more.
    FREE_WORK = 1 << 20

cdef double PRESENCE = 0.8  # q
cdef double BAR = 0.6  # A member's evidence covers this share of its cost.


cdef struct Moment:
    int64_t time
    uint32_t touch
    uint32_t present  # Of the crew.
    double others  # c


cdef struct Seed:
    double merit
    uint32_t account


cdef struct Candidate:
    double evidence
    uint32_t present
    uint32_t seen  # The last moment at which it was, plus one.


cdef inline bint _is_earlier(const Moment& a, const Moment& b) noexcept nogil:
    return a.time < b.time if a.time != b.time else a.touch < b.touch


cdef inline bint _is_better(const Seed& a, const Seed& b) noexcept nogil:
    return a.merit > b.merit if a.merit != b.merit else a.account < b.account


cdef class CrewSearch:
    """The search for crews among the rows of a `Lockstep`."""

    cdef Lockstep _rows
    cdef size_t _work  # The touches that steps have read.
    cdef vector[uint32_t] _crew, _before, _touches, _met
    cdef vector[Moment] _moments
    # By account:
    cdef vector[Candidate] _candidates
    cdef vector[uint32_t] _inside
    cdef vector[uint8_t] _used

    def __init__(self, Lockstep rows not None):
        self._rows = rows
        self._candidates.resize(rows.accounts.ids.size())
        self._inside.resize(rows.accounts.ids.size())
        self._used.resize(rows.accounts.ids.size())

    def crews(self):
        """Grow each account with its best partner, taking them from two rankings in turn.

        One ranking is by the best pair, which finds few accounts on many items. The other is by all
        of an account's pairs, which finds many on few. Returns (score, edges, left ids, right ids,
        rows) for each crew with a positive score, and whether a limit stopped the search. Crews
        may overlap.
        """
        cdef vector[Seed] by_pair, by_support
        cdef vector[Seed]* ranking
        cdef size_t[2] taken = [0, 0]
        cdef size_t which = 1, most_work = PASSES * self._rows.touches.size() + FREE_WORK
        cdef double score
        found = []
        self._rank(&by_pair, &by_support)
        while True:
            which = 1 - which
            ranking = &by_support if which else &by_pair
            while taken[which] < ranking.size() and self._used[ranking[0][taken[which]].account]:
                taken[which] += 1
            if taken[which] == ranking.size():
                return found, False
            if self._work > most_work or len(found) == MOST_CREWS:
                return found, True
            with nogil:
                score = self._grow(ranking[0][taken[which]].account)
            if score > 0:
                found.append((score, *self._describe()))

    cdef int _rank(self, vector[Seed]* by_pair, vector[Seed]* by_support) except -1 nogil:
        cdef Account* account
        cdef uint32_t number
        for number in range(self._used.size()):
            account = &self._rows.partners.accounts[number]
            if account.count:
                by_pair.push_back(Seed(account.pairs[0].evidence, number))
                by_support.push_back(Seed(self._rows.support[number], number))
        sort(by_pair.begin(), by_pair.end(), _is_better)
        sort(by_support.begin(), by_support.end(), _is_better)
        return 0

    cdef double _grow(self, uint32_t seed) except? -1 nogil:
        """Take steps until the crew settles. Returns its score, or 0."""
        cdef uint32_t account
        cdef int step
        cdef double score
        self._used[seed] = True
        self._crew.assign(1, seed)
        self._crew.push_back(self._rows.partners.accounts[seed].pairs[0].partner)
        for step in range(STEPS + 1):
            self._choose_moments()
            if self._moments.size() < 2:
                return 0
            # At first the rest of the crew would be taken for a crowd that explains it.
            if step == STEPS or not (self._choose_crew(is_free=step == 0) or step == 0):
                break
        score = self._score()
        if score > 0:
            for account in self._crew:
                self._used[account] = True
        return score

    cdef int _choose_moments(self) except -1 nogil:
        """For each item, take the touch with the most of the crew within reach, if it has half."""
        cdef Touch* touches = self._rows.touches.data()
        cdef uint32_t* inside = self._inside.data()
        cdef uint32_t* own
        cdef Touch* touch
        cdef uint32_t account, present = 0, needed = _half(self._crew.size())
        cdef size_t at, start = 0, stop = 0
        self._touches.clear()
        self._moments.clear()
        for account in self._crew:
            for at in range(self._rows.own_start[account], self._rows.own_start[account + 1]):
                self._touches.push_back(<uint32_t>self._rows.own[at])
        sort(self._touches.begin(), self._touches.end())
        own = self._touches.data()
        self._work += self._touches.size()
        for at in range(self._touches.size()):
            touch = &touches[own[at]]
            while stop < self._touches.size() and own[stop] < touch.stop:
                present += inside[touches[own[stop]].account] == 0
                inside[touches[own[stop]].account] += 1
                stop += 1
            while own[start] < touch.start:
                inside[touches[own[start]].account] -= 1
                present -= inside[touches[own[start]].account] == 0
                start += 1
            if present < needed:
                continue
            if self._moments.empty() or touches[self._moments.back().touch].item != touch.item:
                self._moments.push_back(Moment(touch.time, own[at], present, 0))
            elif present > self._moments.back().present:
                self._moments[self._moments.size() - 1] = Moment(touch.time, own[at], present, 0)
        for account in self._crew:
            inside[account] = 0
        sort(self._moments.begin(), self._moments.end(), _is_earlier)
        self._count_others()
        return 0

    cdef void _count_others(self) noexcept nogil:
        """A moment within reach of the last is part of one visit, so its time is no evidence."""
        cdef Moment* moment
        cdef Touch* touch
        cdef double everyone
        cdef size_t at
        for at in range(self._moments.size()):
            moment = &self._moments[at]
            touch = &self._rows.touches[moment.touch]
            everyone = touch.crowd + 1
            if at and is_near(self._moments[at - 1].time, moment.time, self._rows.within):
                everyone = max(everyone, self._rows.item_degree[touch.item])
            moment.others = everyone - moment.present + 0.5

    cdef int _weigh(self) except -1 nogil:
        """List in `_met` the accounts that are present at any moment, each with its evidence."""
        cdef Touch* touches = self._rows.touches.data()
        cdef Touch* touch
        cdef Candidate* candidate
        cdef uint32_t account, at, which
        for account in self._met:
            self._candidates[account] = Candidate(0, 0, 0)
        self._met.clear()
        for which in range(self._moments.size()):
            touch = &touches[self._moments[which].touch]
            self._work += touch.stop - touch.start
            for at in range(touch.start, touch.stop):
                account = touches[at].account
                candidate = &self._candidates[account]
                if candidate.seen == which + 1 or self._rows.own_items[account] < 2:
                    continue
                if not candidate.present:
                    self._met.push_back(account)
                    candidate.evidence = self._moments.size() * log(1 - PRESENCE)
                candidate.evidence += self._evidence(account, which) - log(1 - PRESENCE)
                candidate.present += 1
                candidate.seen = which + 1
        return 0

    cdef double _evidence(self, uint32_t account, size_t moment) noexcept nogil:
        cdef double edges = max(self._rows.edges, <double>FEWEST_EDGES)
        cdef double share = self._rows.account_degree[account] / edges
        return log(PRESENCE) + surprise(self._moments[moment].others * share)

    cdef int _choose_crew(self, bint is_free) except -1 nogil:
        """Take the accounts with enough moments and evidence. Returns if that is a change."""
        cdef uint32_t account, needed = _half(self._moments.size())
        cdef double bar = BAR * log(self._rows.population)
        cdef Candidate* candidate
        cdef size_t at
        self._weigh()
        self._before.swap(self._crew)
        self._crew.clear()
        for account in self._met:
            candidate = &self._candidates[account]
            if candidate.present >= needed and (is_free or candidate.evidence > bar):
                self._crew.push_back(account)
        sort(self._crew.begin(), self._crew.end())
        if self._crew.size() != self._before.size():
            return True
        for at in range(self._crew.size()):
            if self._crew[at] != self._before[at]:
                return True
        return False

    cdef double _score(self) except? -1 nogil:
        cdef double score = 0, choice = 0, size = self._crew.size(), moments = self._moments.size()
        cdef uint32_t account
        cdef size_t at
        self._weigh()
        for account in self._crew:
            if self._candidates[account].present < 2:
                return 0
            score += self._candidates[account].evidence - log(self._rows.population)
            choice += _log_ways(self._rows.own_items[account], moments) / size
        for at in range(self._moments.size()):
            score -= self._evidence(self._rows.touches[self._moments[at].touch].account, at)
        return score - choice

    cdef tuple _describe(self):
        """The crew's edges, ids and rows. Members with the most edges come first."""
        cdef Lockstep rows = self._rows
        cdef Touch* touch
        cdef Moment moment
        cdef uint32_t account, at
        cdef size_t edges = 0
        left, right, own = [], [], []
        for account in self._crew:
            left.append((-<int64_t>self._candidates[account].present, rows.accounts.ids[account]))
            self._inside[account] = 1
        for moment in self._moments:
            touch = &rows.touches[moment.touch]
            right.append((-<int64_t>moment.present, rows.items.ids[touch.item]))
            edges += moment.present
            for at in range(touch.start, touch.stop):
                if self._inside[rows.touches[at].account]:
                    own.append(rows.touches[at].row)
        for account in self._crew:
            self._inside[account] = 0
        return edges, [id for _, id in sorted(left)], [id for _, id in sorted(right)], own


cdef inline size_t _half(size_t count) noexcept nogil:
    """But at least two."""
    return (count + 1) // 2 if count > 2 else 2


cdef inline double _log_ways(double items, double chosen) noexcept nogil:
    """About the logarithm of the number of ways to choose so many of an account's items."""
    if chosen >= items:
        return 0
    return items * log(items) - chosen * log(chosen) - (items - chosen) * log(items - chosen)
