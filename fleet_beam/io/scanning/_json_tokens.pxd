# The tokens of strict JSON (RFC 8259). Each reader moves the cursor past its token and returns
# true, or returns false and leaves the cursor anywhere up to `end`. None reads beyond `end`.

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp
from libcpp.string cimport string


cdef struct Cursor:
    const uint8_t* here
    const uint8_t* end


cdef struct Text:
    const uint8_t* start
    size_t size
    bint has_escapes


cdef inline uint8_t next_token(Cursor* at) noexcept nogil:
    """Pass over white space, and give the next byte without taking it; 0 at the end."""
    cdef uint8_t byte
    while at.here < at.end:
        byte = at.here[0]
        if byte > c" " or not (byte == c" " or byte == c"\n" or byte == c"\r" or byte == c"\t"):
            return byte
        at.here += 1
    return 0


cdef inline bint take(Cursor* at, uint8_t mark) noexcept nogil:
    if next_token(at) != mark:
        return False
    at.here += 1
    return True


cdef inline bint read_string(Cursor* at, Text* text) noexcept nogil:
    """From an opening quote. `text` is what lies between the quotes, as it is written."""
    cdef const uint8_t* here = at.here + 1
    cdef const uint8_t* end = at.end
    text.start, text.has_escapes = here, False
    while True:
        here = past_plain_text(here, end)
        if here == end or here[0] < c" ":
            return False
        if here[0] == c'"':
            text.size, at.here = here - text.start, here + 1
            return True
        text.has_escapes = True
        if end - here >= 6 and here[1] == c"u" and hexadecimal(here + 2) >= 0:
            here += 6
        elif end - here >= 2 and escaped(here[1]):
            here += 2
        else:
            return False


cdef inline const uint8_t* past_plain_text(const uint8_t* here, const uint8_t* end) noexcept nogil:
    """The first quote, backslash or control character, else `end`. It tests 8 bytes at a time."""
    cdef uint64_t word, hits, ones = 0x0101010101010101ULL
    while end - here >= 8:
        word = four_bytes(here) | four_bytes(here + 4) << 32
        # A byte's top bit is set if the subtraction borrows. That is exact up to the first hit.
        hits = (word ^ ones * c'"') - ones | (word ^ ones * c"\\") - ones | word - ones * c" "
        hits &= ~word & ones * 0x80
        if hits:
            return here + (((hits & -hits) >> 7) * 0x0001020304050607ULL >> 56)
        here += 8
    while here < end and here[0] != c'"' and here[0] != c"\\" and here[0] >= c" ":
        here += 1
    return here


cdef inline uint64_t four_bytes(const uint8_t* at) noexcept nogil:
    return at[0] | <uint64_t>at[1] << 8 | <uint64_t>at[2] << 16 | <uint64_t>at[3] << 24


cdef inline bint read_number(Cursor* at, Text* text) noexcept nogil:
    """Refuses one of over 100 bytes, as full parsers differ on very long ones."""
    text.start, text.has_escapes = at.here, False
    take_byte(at, c"-")
    if not (take_byte(at, c"0") or take_digits(at)):
        return False
    if take_byte(at, c".") and not take_digits(at):
        return False
    if take_byte(at, c"e") or take_byte(at, c"E"):
        if not take_byte(at, c"+"):
            take_byte(at, c"-")
        if not take_digits(at):
            return False
    text.size = at.here - text.start
    return text.size <= 100


cdef inline bint read_literal(Cursor* at, Text* text) noexcept nogil:
    """true, false or null."""
    cdef const char* word = b"null"
    if at.here[0] == c"t":
        word = b"true"
    elif at.here[0] == c"f":
        word = b"false"
    text.start, text.size, text.has_escapes = at.here, 5 if word[0] == c"f" else 4, False
    if <size_t>(at.end - at.here) < text.size or memcmp(at.here, word, text.size):
        return False
    at.here += text.size
    return True


cdef inline bint skip_value(Cursor* at, int depth) noexcept nogil:
    """Pass over any value that nests no deeper than `depth`."""
    cdef Text text
    cdef uint8_t first = next_token(at)
    cdef uint8_t last = first + 2  # The bracket that closes it.
    if first == c'"':
        return read_string(at, &text)
    if first != c"{" and first != c"[":
        return read_literal(at, &text) if first >= c"a" else read_number(at, &text)
    if depth == 0:
        return False
    at.here += 1
    if take(at, last):
        return True
    while True:
        if first == c"{":
            if not (next_token(at) == c'"' and read_string(at, &text) and take(at, c":")):
                return False
        if not skip_value(at, depth - 1):
            return False
        if not take(at, c","):
            return take(at, last)


cdef inline int unescape(Text text, string* out) except -1 nogil:
    """Append the UTF-8 of a string that `read_string` took. False for half a surrogate pair."""
    cdef const uint8_t* here = text.start
    cdef const uint8_t* end = here + text.size
    cdef uint32_t point, low
    cdef int following
    while here < end:
        if here[0] != c"\\":
            out.push_back(here[0])
            here += 1
            continue
        if here[1] != c"u":
            out.push_back(escaped(here[1]))
            here += 2
            continue
        point = hexadecimal(here + 2)
        here += 6
        if 0xD800 <= point < 0xE000:
            if point >= 0xDC00 or here == end or here[0] != c"\\" or here[1] != c"u":
                return False
            low = hexadecimal(here + 2)
            here += 6
            if not 0xDC00 <= low < 0xE000:
                return False
            point = 0x10000 + ((point & 0x3FF) << 10 | low & 0x3FF)
        following = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
        out.push_back(<char>(0xFF80 >> following | point >> 6 * following if following else point))
        while following:
            following -= 1
            out.push_back(<char>(0x80 | point >> 6 * following & 0x3F))
    return True


cdef inline bint take_byte(Cursor* at, uint8_t byte) noexcept nogil:
    if at.here == at.end or at.here[0] != byte:
        return False
    at.here += 1
    return True


cdef inline bint take_digits(Cursor* at) noexcept nogil:
    cdef const uint8_t* start = at.here
    cdef const uint8_t* here = start
    while here < at.end and c"0" <= here[0] <= c"9":
        here += 1
    at.here = here
    return here > start


cdef inline char escaped(uint8_t letter) noexcept nogil:
    """What a backslash and this letter stand for; 0 if nothing."""
    cdef const char* letters = b'"\\/bfnrt'
    cdef const char* meanings = b'"\\/\b\f\n\r\t'
    cdef int index
    for index in range(8):
        if letters[index] == <char>letter:
            return meanings[index]
    return 0


cdef inline int hexadecimal(const uint8_t* digits) noexcept nogil:
    """The value of four digits; -1 if they are not."""
    cdef int index, value = 0
    for index in range(4):
        if c"0" <= digits[index] <= c"9":
            value = 16 * value + digits[index] - c"0"
        elif c"a" <= digits[index] | 0x20 <= c"f":
            value = 16 * value + (digits[index] | 0x20) - c"a" + 10
        else:
            return -1
    return value
