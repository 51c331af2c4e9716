"""Turns each account's best partners into its score, and lists the highest."""

from libcpp.algorithm cimport partial_sort

from fleet_core.suspects.results import Partner, Suspect


cdef struct Rank:
    double score
    int64_t id
    uint32_t account


cdef inline bint _ranks_before(const Rank& a, const Rank& b) noexcept nogil:
    return a.score > b.score if a.score != b.score else a.id < b.id


cdef class Partners:
    """The best partners of every account, which a search fills in."""

    cdef int prepare(self, size_t accounts, size_t population, size_t most_items) except -1 nogil:
        """Make room for `accounts` of a graph's `population`. None has over `most_items`."""
        cdef size_t x
        self.accounts.resize(accounts)
        self._choice_of_partner = units(log(population))
        self._x_log_x.assign(most_items + 1, 0)
        for x in range(2, most_items + 1):
            self._x_log_x[x] = units(x * log(x))
        return 0

    cdef double own_score(self, size_t number) noexcept nogil:
        cdef Account* account = &self.accounts[number]
        cdef int64_t total = 0
        cdef size_t at
        for at in range(account.count):
            total += max(account.pairs[at].evidence, 0)
        return total / (<double>UNIT * account.divisor)

    @property
    def is_cut(self):
        """Whether any account was compared with only part of a hub."""
        cdef size_t at
        for at in range(self.accounts.size()):
            if self.accounts[at].is_cut:
                return True
        return False

    def suspects(self, size_t n, name, bint sampled, bint cut):
        """The `n` accounts with the highest scores, of those that have a partner."""
        cdef vector[Rank] ranks
        cdef Account* account
        cdef Pair* pair
        cdef size_t at, which
        with nogil:
            _score(self, &ranks)
            n = min(n, ranks.size())
            partial_sort(ranks.begin(), ranks.begin() + n, ranks.end(), _ranks_before)
        cdef list names = [None] * <Py_ssize_t>self.accounts.size(), found = [], partners
        row = tuple.__new__  # A NamedTuple's own constructor takes three times as long.
        for at in range(n):
            account, partners = &self.accounts[ranks[at].account], []
            for which in range(account.count):
                pair = &account.pairs[which]
                id = _name_of(self, pair.partner, names, name)
                partners.append(row(Partner, (id, pair.shared)))
            id = _name_of(self, ranks[at].account, names, name)
            is_cut = cut or account.is_cut
            found.append(row(Suspect, (id, ranks[at].score, partners, sampled, is_cut)))
        return found


cdef int _score(Partners table, vector[Rank]* ranks) except -1 nogil:
    """Half of a score is the account's own, and half its partners', where chance fails."""
    cdef vector[double] own
    cdef Account* account
    cdef size_t number, at
    cdef double theirs
    for number in range(table.accounts.size()):
        own.push_back(table.own_score(number))
    for number in range(table.accounts.size()):
        account, theirs = &table.accounts[number], 0
        for at in range(account.count):
            if account.pairs[at].evidence > 0:
                theirs += own[account.pairs[at].partner]
        if account.count:
            ranks.push_back(Rank((own[number] + theirs / <double>PARTNERS) / 2, account.id, number))
    return 0


cdef object _name_of(Partners table, size_t number, list names, name):
    if names[number] is None:
        names[number] = name(0, table.accounts[number].id)
    return names[number]
