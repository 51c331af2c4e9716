"""The store of the sketches that count their sample when asked. See _log.pxd."""

import numpy as np

from libc.stdint cimport INT64_MIN

from fleet_core._native.coins cimport coin_of, threshold_of
from fleet_core._native.cpu cimport prefetch
from fleet_core._native.footprint cimport footprint

cdef enum:
    AHEAD = 8  # How many rows before its use memory is fetched.


cdef class EdgeLog:
    def __cinit__(self, uint64_t salt, *_options):
        self.salt = salt
        self.horizon = self.latest = INT64_MIN
        self._slots.resize(8)

    def __sizeof__(self):
        cdef size_t size = footprint(self.entries) + footprint(self._slots)
        return object.__sizeof__(self) + size + footprint(self.journal)

    def update(
        self,
        const int64_t[::1] left,
        const int64_t[::1] right,
        const int64_t[::1] time,
        const int8_t[::1] change,
    ):
        """Apply some rows, of which there must be one."""
        cdef Batch batch = Batch(&left[0], &right[0], NULL, NULL, left.shape[0])
        if time is not None:
            batch.time = &time[0]
            self.latest = time[batch.size - 1]
        if change is not None:
            batch.change = &change[0]
        if batch.size < BRIEF:
            self.take(batch)
        else:
            with nogil:
                self.take(batch)
        self.rows += batch.size

    def evict(self, int64_t before):
        self.horizon = max(self.horizon, before)
        self.drop_before(before)
        if self.entries.size() > 4 * self.size:
            self.compact()

    def forget_journal(self, uint64_t read):
        """Drop the part of the journal that every count has read."""
        if read > self.forgotten:
            self.journal.erase(self.journal.begin(), self.journal.begin() + (read - self.forgotten))
            self.forgotten = read

    def columns(self):
        """The held edges, oldest first, as rows of left ids, right ids and times."""
        columns = np.empty((3, self.size), np.int64)
        cdef int64_t[:, ::1] out = columns
        cdef size_t at = 0
        cdef Entry entry
        for entry in self.entries:
            if entry.coin != GONE:
                out[0, at], out[1, at], out[2, at] = entry.left, entry.right, entry.time
                at += 1
        return columns

    def window(self, int64_t since, double rate):
        """Like `columns`, for the edges from `since` on that a sample at `rate` holds."""
        cdef uint64_t threshold = threshold_of(rate)
        cdef size_t at, count = 0, first = self.first_since(since)
        cdef Entry* entry
        columns = np.empty((3, self.entries.size() - first), np.int64)
        cdef int64_t[:, ::1] out = columns
        for at in range(first, self.entries.size()):
            entry = &self.entries[at]
            out[0, count], out[1, count], out[2, count] = entry.left, entry.right, entry.time
            count += entry.coin < threshold
        return columns[:, :count]

    def load(self, const int64_t[::1] left, const int64_t[::1] right, const int64_t[::1] time):
        """Take back what `columns` gave."""
        cdef Py_ssize_t at
        with nogil:
            for at in range(left.shape[0]):
                self.put(left[at], right[at], time[at], coin_of(self.salt, left[at], right[at]))

    cdef int take(self, Batch batch) except -1 nogil:
        return 0

    cdef void warm(self, Batch batch, size_t row) noexcept nogil:
        """Fetch the slot of a row that is soon to come, and the entry of a nearer one."""
        cdef size_t mask = self._slots.size() - 1, near = row + AHEAD, far = near + AHEAD
        if far < batch.size:
            prefetch(&self._slots[coin_of(self.salt, batch.left[far], batch.right[far]) & mask])
            near = self._slots[coin_of(self.salt, batch.left[near], batch.right[near]) & mask]
            prefetch(self.entries.data() + near - 1)

    cdef uint32_t* _slot(self, int64_t left, int64_t right, uint64_t coin) noexcept nogil:
        cdef size_t mask = self._slots.size() - 1
        cdef size_t slot = coin & mask
        cdef Entry* entry
        while self._slots[slot]:
            entry = &self.entries[self._slots[slot] - 1]
            if entry.left == left and entry.right == right:
                break
            slot = (slot + 1) & mask
        return &self._slots[slot]

    cdef Entry* find(self, int64_t left, int64_t right, uint64_t coin) noexcept nogil:
        cdef uint32_t held = self._slot(left, right, coin)[0]
        return &self.entries[held - 1] if held and self.entries[held - 1].coin != GONE else NULL

    cdef int put(self, int64_t left, int64_t right, int64_t time, uint64_t coin) except -1 nogil:
        """Hold an edge, from this time on if it is held already."""
        cdef Entry entry
        cdef uint32_t* slot
        if 2 * self.entries.size() >= self._slots.size():
            self.compact()
        slot = self._slot(left, right, coin)
        if slot[0] and self.entries[slot[0] - 1].coin != GONE:
            if self.entries[slot[0] - 1].time == time:
                return 0
            self.entries[slot[0] - 1].coin = GONE
            self.size -= 1
        entry.left = left
        entry.right = right
        entry.time = time
        entry.coin = coin
        self.entries.push_back(entry)
        slot[0] = self.entries.size()
        self.size += 1
        return self._note(entry, 0) if coin < self.watched else 0

    cdef int drop(self, Entry* entry) except -1 nogil:
        if entry.coin < self.watched:
            self._note(entry[0], DROPPED)
        self.size -= entry.coin != GONE
        entry.coin = GONE
        return 0

    cdef int drop_before(self, int64_t time) except -1 nogil:
        while self._head < self.entries.size() and self.entries[self._head].time < time:
            self.drop(&self.entries[self._head])
            self._head += 1
        return 0

    cdef size_t first_since(self, int64_t time) noexcept nogil:
        cdef size_t middle, low = self._head, high = self.entries.size()
        while low < high:
            middle = (low + high) // 2
            if self.entries[middle].time < time:
                low = middle + 1
            else:
                high = middle
        return low

    cdef int compact(self) except -1 nogil:
        """Close the gaps, and size the table so that at least half as many entries again fit."""
        cdef size_t at, slot, kept = 0, slots = 8
        if self.size >= 1ULL << 30:
            raise MemoryError("the graph has too many edges to hold; use a sampling algorithm")
        for at in range(self._head, self.entries.size()):
            self.entries[kept] = self.entries[at]
            kept += self.entries[at].coin != GONE
        self.entries.resize(kept)
        self._head = 0
        while slots <= 3 * kept:
            slots *= 2
        self._slots.assign(slots, 0)
        if self.entries.capacity() > 2 * slots:
            self.entries.shrink_to_fit()
            self._slots.shrink_to_fit()
        for at in range(kept):
            prefetch(&self._slots[self.entries[min(at + 2 * AHEAD, kept - 1)].coin & (slots - 1)])
            slot = self.entries[at].coin & (slots - 1)
            while self._slots[slot]:
                slot = (slot + 1) & (slots - 1)
            self._slots[slot] = at + 1
        return 0

    cdef int clear(self) except -1 nogil:
        """Drop every edge, and give back their memory."""
        self._head, self.size = self.entries.size(), 0
        self.compact()
        return self._end_journal()

    cdef int _note(self, Entry entry, uint64_t dropped) except -1 nogil:
        entry.coin += dropped
        self.journal.push_back(entry)
        return self._end_journal() if self.journal.size() > 2 * self.size + 16 else 0

    cdef int _end_journal(self) except -1 nogil:
        """Every count is stale after this."""
        self.forgotten += self.journal.size() + 1
        self.watched = 0
        self.journal.clear()
        self.journal.shrink_to_fit()
        return 0
