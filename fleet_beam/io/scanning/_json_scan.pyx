"""Copies a few fields out of JSON records in one pass, without building the records.

The scanner vouches only for plain cases. It marks a record as doubtful if it is not strict JSON,
lacks a required field, has one twice, or holds a value with several spellings, such as 1.50. The
caller gives those to a full parser, so the scanner never has to say what is wrong.
"""

import re

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy
from libcpp.string cimport string
from libcpp.vector cimport vector

from ._json_tokens cimport (
    Cursor, Text, next_token, past_plain_text, read_literal, read_number, read_string, skip_value,
    take, unescape
)


cdef struct Step:
    # One step of the paths, which form a tree. Step 0 is the record.
    string key
    string letters  # Of the key, in lower case.
    int position  # From 1, if the step is into an array. Otherwise 0.
    int column  # Where a path ends, else -1.
    uint64_t columns  # A bit for each column at or below this step.
    vector[int] children


cdef struct Column:
    string text
    vector[int32_t] ends  # Of each value, in `text`.
    vector[uint8_t] valid
    vector[int64_t] integers  # Of each value, as long as all are integers or null.
    vector[int32_t] record_ends  # Of each record, in values.
    bint all_integers
    bint keeps_fractions


cdef class Scanner:
    """Reads the values at `paths`, each a tuple of keys (bytes) and array positions (int).

    A path that meets an array where it expects an object or a value goes through every item.
    """

    cdef vector[Step] _steps
    cdef vector[Column] _columns
    cdef uint64_t _single  # A bit for each column whose path may not do that.
    cdef uint64_t _lists  # A bit for each column whose path has done it.
    cdef uint64_t _optional  # A bit for each column whose field a record may lack.
    cdef string _scratch
    cdef int _max_depth

    def __init__(self, paths, keeps_fractions, takes_lists, is_optional, int max_depth):
        cdef int step
        self._optional = sum(1 << column for column, flag in enumerate(is_optional) if flag)
        self._max_depth = max_depth
        self._columns.resize(len(paths))
        self._steps.resize(1 + sum(map(len, paths)))
        for step in range(<int>self._steps.size()):
            self._steps[step].column = -1
        known = {(): 0}
        for column, path in enumerate(paths):
            self._steps[0].columns |= 1 << column
            for length, name in enumerate(path, 1):
                if path[:length] not in known:
                    step = known[path[:length]] = len(known)
                    self._steps[known[path[:length - 1]]].children.push_back(step)
                    if isinstance(name, int):
                        self._steps[step].position = name
                    else:
                        self._steps[step].key = name
                        letters = re.sub(rb"[^a-z0-9\x80-\xff]", b"", name.lower())
                        self._steps[step].letters = letters
                step = known[path[:length]]
                self._steps[step].columns |= 1 << column
            self._steps[step].column = column
            self._single |= (not takes_lists[column]) << column
            self._columns[column].keeps_fractions = keeps_fractions[column]
            self._columns[column].all_integers = True
            self._columns[column].ends.push_back(0)
            self._columns[column].record_ends.push_back(0)

    def scan(self, const int32_t[::1] offsets, const uint8_t[::1] data):
        """Read records in Arrow's layout. Returns which are doubtful; those get a null."""
        doubtful = np.zeros(offsets.shape[0] - 1, np.uint8)
        cdef uint8_t[::1] marks = doubtful
        cdef const uint8_t* start = &data[0] if data.shape[0] else NULL
        cdef Py_ssize_t row
        cdef size_t column
        cdef uint64_t lists
        cdef Cursor at
        with nogil:
            for row in range(marks.shape[0]):
                at.here, at.end = start + offsets[row], start + offsets[row + 1]
                lists = self._lists
                if not self._record(&at):
                    marks[row], self._lists = True, lists
                    for column in range(self._columns.size()):
                        replace_last_record_with_null(&self._columns[column])
                for column in range(self._columns.size()):
                    self._columns[column].record_ends.push_back(self._columns[column].valid.size())
        return doubtful.view(bool)

    def column(self, int index):
        """Integers or (offsets, text); which values are not null; and lists' offsets, if any."""
        cdef Column* column = &self._columns[index]
        cdef size_t size = column.valid.size()
        if column.all_integers:
            values = copy(column.integers.data(), size, np.int64)
        else:
            values = copy(column.ends.data(), size + 1, np.int32), <bytes>column.text
        lists = None
        if self._lists >> index & 1:
            lists = copy(column.record_ends.data(), column.record_ends.size(), np.int32)
        return values, copy(column.valid.data(), size, bool), lists

    cdef int _record(self, Cursor* at) except -1 nogil:
        cdef Step* root = &self._steps[0]
        if next_token(at) != (c"[" if self._steps[root.children[0]].position else c"{"):
            return False
        if not self._value(at, root, self._max_depth, False):
            return False
        next_token(at)
        return at.here == at.end

    cdef int _value(self, Cursor* at, Step* step, int depth, bint in_list) except -1 nogil:
        """Read one value. True if it is sound, and every column below `step` was found in it."""
        cdef uint8_t first = next_token(at)
        cdef bint by_position = step.column < 0 and self._steps[step.children[0]].position
        if first == c"n" and not step.children.empty():
            return not in_list and skip_value(at, depth) and self._add_absent(step.columns)
        if first != c"[" and first != c"{":
            return step.children.empty() and add_scalar(at, &self._columns[step.column], first)
        if depth == 0:
            return False
        at.here += 1
        if first == c"[" and not by_position:
            if in_list or step.columns & self._single:
                return False
            return self._items(at, step, depth - 1)
        if by_position != (first == c"[") or step.column >= 0:
            return False
        return self._members(at, step, by_position, depth - 1, in_list)

    cdef int _items(self, Cursor* at, Step* step, int depth) except -1 nogil:
        self._lists |= step.columns
        if take(at, c"]"):
            return True
        while self._value(at, step, depth, True):
            if not take(at, c","):
                return take(at, c"]")
        return False

    cdef int _members(
        self, Cursor* at, Step* step, bint by_position, int depth, bint in_list
    ) except -1 nogil:
        """The rest of an object, or of an array whose items are told apart by position."""
        cdef uint64_t found = 0
        cdef int position = 0
        cdef Text key
        cdef Step* child
        cdef uint64_t unsure = step.columns if in_list else 0  # These must not count as absent.
        key.size = 0
        while True:
            if by_position:
                position += 1
            elif not self._key(at, &key):
                return False
            child = self._child(step, key, position)
            if child == NULL:
                if step.columns & self._optional & ~found:
                    unsure |= self._resembling(step, key)
                if not skip_value(at, depth):
                    return False
            elif found & child.columns or not self._value(at, child, depth, in_list):
                return False
            else:
                found |= child.columns
            if not take(at, c","):
                if not take(at, c"]" if by_position else c"}") or unsure & ~found:
                    return False
                return found == step.columns or self._add_absent(step.columns & ~found)

    cdef int _add_absent(self, uint64_t columns) except -1 nogil:
        """Give these columns a null, if all of them are optional."""
        cdef size_t column
        if columns & ~self._optional:
            return False
        for column in range(self._columns.size()):
            if columns >> column & 1:
                add_null(&self._columns[column])
        return True

    cdef uint64_t _resembling(self, Step* step, Text key) noexcept nogil:
        """The columns whose key this may be in another spelling, which the caller would accept."""
        cdef uint64_t columns = 0
        cdef Step* child
        cdef size_t number
        for number in range(step.children.size()):
            child = &self._steps[step.children[number]]
            if may_spell(key, &child.letters):
                columns |= child.columns
        return columns

    cdef inline int _key(self, Cursor* at, Text* key) except -1 nogil:
        if next_token(at) != c'"' or not read_string(at, key):
            return False
        if key.has_escapes:
            self._scratch.clear()
            if not unescape(key[0], &self._scratch):
                return False
            key.start, key.size = <const uint8_t*>self._scratch.data(), self._scratch.size()
        return take(at, c":")

    cdef inline Step* _child(self, Step* step, Text key, int position) noexcept nogil:
        cdef Step* child
        cdef size_t number
        for number in range(step.children.size()):
            child = &self._steps[step.children[number]]
            if child.position == position and child.key.size() == key.size:
                if key.size == 0 or memcmp(child.key.data(), key.start, key.size) == 0:
                    return child
        return NULL


cdef inline bint may_spell(Text key, string* letters) noexcept nogil:
    """Whether a key has these letters and digits in any case, or is dotted, or is not ASCII."""
    cdef size_t at, matched = 0
    cdef uint8_t byte
    for at in range(key.size):
        byte = key.start[at]
        if byte >= 0x80 or byte == c".":
            return True
        if c"0" <= byte <= c"9" or c"a" <= (byte | 0x20) <= c"z":
            if matched == letters.size() or <uint8_t>letters[0][matched] != (byte | 0x20):
                return matched < letters.size() and <uint8_t>letters[0][matched] >= 0x80
            matched += 1
    return matched == letters.size()


cdef inline int add_scalar(Cursor* at, Column* column, uint8_t first) except -1 nogil:
    """Add the text that a file of that one value would hold."""
    cdef Text text
    cdef int64_t integer = 0
    cdef bint is_integer = False
    if first == c'"':
        if not read_string(at, &text):
            return False
    elif first >= c"a":
        if not read_literal(at, &text):
            return False
        if first == c"n":
            add_null(column)
            return True
    elif not read_number(at, &text):
        return False
    else:
        is_integer = as_integer(&text, &integer)
        if not is_integer and not has_one_spelling(text, column.keeps_fractions):
            return False
    if not text.has_escapes:
        column.text.append(<const char*>text.start, text.size)
    elif not unescape(text, &column.text):
        return False
    column.ends.push_back(column.text.size())
    column.valid.push_back(True)
    column.all_integers &= is_integer
    if column.all_integers:
        column.integers.push_back(integer)
    return True


cdef inline bint as_integer(Text* number, int64_t* integer) noexcept nogil:
    """Read a whole number of 64 bits. One with ".0" loses it, if a float holds it exactly."""
    cdef size_t negative = number.start[0] == c"-"
    cdef size_t zeros, at = negative
    cdef uint64_t value = 0
    while at < number.size and c"0" <= number.start[at] <= c"9":
        value = 10 * value + (number.start[at] - c"0")
        at += 1
    if at - negative > (19 if at == number.size else 15) or value >> 63 or (negative and not value):
        return False
    if at < number.size and number.start[at] != c".":
        return False
    for zeros in range(at + 1, number.size):
        if number.start[zeros] != c"0":
            return False
    number.size = at
    integer[0] = -<int64_t>value if negative else <int64_t>value
    return True


cdef inline bint has_one_spelling(Text number, bint fractions) noexcept nogil:
    """Whether it is digits alone, or with `fractions` has a point among its first 16 bytes."""
    cdef size_t at
    for at in range(number.size):
        if not c"0" <= number.start[at] <= c"9":
            if not (fractions and number.start[at] == c"." and at < 16):
                return False
    return True


cdef inline int add_null(Column* column) except -1 nogil:
    column.ends.push_back(column.text.size())
    column.valid.push_back(False)
    if column.all_integers:
        column.integers.push_back(0)
    return 0


cdef int replace_last_record_with_null(Column* column) except -1 nogil:
    cdef size_t kept = column.record_ends.back()
    column.ends.resize(kept + 1)
    column.text.resize(column.ends.back())
    column.valid.resize(kept)
    if column.all_integers:
        column.integers.resize(kept)
    return add_null(column)


cdef object copy(const void* values, size_t count, object dtype):
    array = np.empty(count, dtype)
    cdef uint8_t[::1] target = array.view(np.uint8)
    if count:
        memcpy(&target[0], values, target.shape[0])
    return array


def array_items(const int32_t[::1] offsets, const uint8_t[::1] data):
    """Cut texts that start with "[" into items. Returns each one's text's row, start and stop.

    Items are not checked, so a bad one spoils no other unless it leaves a quote or a bracket open.
    Whatever follows the array is one more item. If the array never closes, its last item keeps
    the comma before it, so that it cannot pass for a whole record.
    """
    cdef vector[int32_t] found
    cdef int32_t row, at, start, stop, depth
    cdef uint8_t byte
    with nogil:
        for row in range(offsets.shape[0] - 1):
            start = at = offsets[row] + 1
            stop, depth = offsets[row + 1], 1
            while at < stop and depth:
                byte = data[at]
                if byte == c'"':
                    at += 1
                    while at < stop and data[at] != c'"':
                        at += 2 if data[at] == c"\\" else 1
                        if at < stop:
                            at = past_plain_text(&data[at], &data[0] + stop) - &data[0]
                elif byte | 0x20 == c"{":  # Or "[".
                    depth += 1
                elif byte | 0x20 == c"}" and (depth > 1 or byte == c"]"):
                    depth -= 1
                if depth == 0 or (depth == 1 and byte == c","):
                    add_item(&found, &data[0], row, start, at)
                    start = at + 1
                at += 1
            add_item(&found, &data[0], row, start - 1 if depth else start, stop)
    return tuple(copy(found.data(), found.size(), np.int32).reshape(-1, 3).T)


cdef inline int add_item(
    vector[int32_t]* found, const uint8_t* data, int32_t row, int32_t start, int32_t stop
) except -1 nogil:
    cdef Cursor at
    at.here, at.end = data + start, data + stop
    next_token(&at)
    if at.here < at.end:
        found.push_back(row)
        found.push_back(at.here - data)
        found.push_back(stop)
    return 0
