"""PSS/E's fields: commas or blanks part them, quotes protect them, and a slash begins a comment."""

import numpy as np

from cpython.unicode cimport PyUnicode_1BYTE_DATA, PyUnicode_1BYTE_KIND, PyUnicode_KIND
from libc.math cimport INFINITY, NAN

cdef enum:
    _EXACT_DIGITS = 15  # a whole number of so many, times or over ten to at most this power, is rounded once
    _EXACT_POWER = 22

cdef double[_EXACT_POWER + 1] _POWERS = [float(10 ** <object>k) for k in range(_EXACT_POWER + 1)]


cdef struct Cursor:
    const unsigned char *letters
    Py_ssize_t length
    Py_ssize_t start, end  # of the field last found
    Py_ssize_t next  # where the search goes on; -1 after the last field


cdef inline str _begin(Cursor *cursor, str line):
    """Returns the letters that it points to, a byte each. Keep them while it is in use."""
    if PyUnicode_KIND(line) != PyUnicode_1BYTE_KIND:
        line = line.encode("latin-1", "replace").decode("latin-1")
    cursor[0] = Cursor(PyUnicode_1BYTE_DATA(line), len(line), 0, 0, 0)
    return line


cdef inline Py_UCS4 _letter(const Cursor *line, Py_ssize_t at) noexcept:
    """A line ends as if a comment began."""
    return line.letters[at] if at < line.length else "/"


cdef inline Py_ssize_t _past_blanks(const Cursor *line, Py_ssize_t at) noexcept:
    while _letter(line, at) in " \t":
        at += 1
    return at


cdef inline bint _parts(Py_UCS4 letter) noexcept:
    return letter == "," or letter.isspace()


cdef Py_ssize_t _past_quote(const Cursor *line, Py_ssize_t at) noexcept:
    """An apostrophe inside a name does not close it: one that no separator follows ('O'Donnell'), or one
    before the quote that does stand at the next comma ('Kings' Cross',).
    """
    cdef Py_UCS4 quote = _letter(line, at)
    cdef Py_ssize_t ahead
    for at in range(at + 1, line.length):
        if _letter(line, at) != quote or not (_letter(line, at + 1) == "/" or _parts(_letter(line, at + 1))):
            continue
        ahead = at + 1
        while ahead < line.length and _letter(line, ahead) not in "',":
            ahead += 1
        if not (quote == "'" and _letter(line, ahead) == "'" and _letter(line, ahead + 1) == ","):
            return at + 1
    return line.length


cdef inline bint _advance(Cursor *line) noexcept:
    """Find the next field, if there is one."""
    if line.next < 0:
        return False
    cdef Py_ssize_t at = _past_blanks(line, line.next)
    cdef Py_UCS4 letter = _letter(line, at)
    if letter == "/":
        line.start, line.end, line.next = line.next, line.next, -1
        return True
    line.start = at
    while letter > "/" or letter not in " \t,/":
        if letter <= "'" and letter in "'\"" and (at == line.start or _parts(_letter(line, at - 1))):
            at = _past_quote(line, at)
        else:
            at += 1
        letter = _letter(line, at)
    line.end = at
    at = _past_blanks(line, at)
    letter = _letter(line, at)
    line.next = -1 if letter == "/" else at + (letter == ",")
    return True


cdef double _number(const Cursor *line, str text) except? -1:
    """NaN if the field is empty, and infinite if it is not written as programs commonly do."""
    cdef Py_ssize_t at = line.start, digits = 0, decimals = 0, power = 0, first
    cdef unsigned long long whole = 0
    cdef int sign = 1, power_sign = 1
    cdef bint has_point = False
    cdef Py_UCS4 letter
    if at == line.end:
        return NAN
    if _letter(line, at) in "+-":
        sign, at = -1 if _letter(line, at) == "-" else 1, at + 1
    while at < line.end:
        letter = _letter(line, at)
        if "0" <= letter <= "9":
            whole = 10 * whole + (<int>letter - ord("0"))
            digits, decimals = digits + 1, decimals + has_point
        elif letter == "." and not has_point:
            has_point = True
        else:
            break
        at += 1
    if at < line.end and _letter(line, at) in "Ee":
        power_sign = -1 if _letter(line, at + 1) == "-" else 1
        first = at = at + 1 + (_letter(line, at + 1) in "+-")
        while at < min(line.end, first + 3) and "0" <= _letter(line, at) <= "9":
            power, at = 10 * power + (<int>_letter(line, at) - ord("0")), at + 1
        if at == first:
            return INFINITY
    if at != line.end or not digits:
        return INFINITY
    power = power_sign * power - decimals
    if digits > _EXACT_DIGITS or not -_EXACT_POWER <= power <= _EXACT_POWER:
        return float(text[line.start:line.end])
    return sign * (whole * _POWERS[power] if power >= 0 else whole / _POWERS[-power])


def spans(str line not None):
    """Where each field begins, with the blanks that are its own, and where it ends."""
    cdef Cursor cursor
    cdef Py_ssize_t begin = 0
    _kept, found = _begin(&cursor, line), []
    while _advance(&cursor):
        found.append((begin, cursor.end))
        begin = cursor.next
    return found


def split(str line not None):
    """The fields of one line, with their quotes."""
    cdef Cursor cursor
    _kept, found = _begin(&cursor, line), []
    while _advance(&cursor):
        found.append(line[cursor.start:cursor.end])
    return found


def unquoted(str field not None):
    """The text of a field."""
    if field and field[0] in "'\"":
        field = field[1:len(field) - (not is_unclosed(field))]
    return field.replace("\t", " ").strip()


cpdef bint is_unclosed(str field):
    return len(field) > 0 and field[0] in "'\"" and (len(field) == 1 or field[len(field) - 1] != field[0])


def beginning_with(list lines not None, str letters not None):
    """The positions of the lines that are blank, or whose first letter is one of these."""
    cdef Py_ssize_t row
    cdef Py_UCS4 letter
    cdef str line
    found = []
    for row, line in enumerate(lines):
        for letter in line:
            if not letter.isspace():
                if letter in letters:
                    found.append(row)
                break
        else:
            found.append(row)
    return found


def column(list lines not None, Py_ssize_t position):
    """One field of each line, empty where the line is too short."""
    cdef Cursor cursor
    cdef Py_ssize_t passed
    cdef str line
    found = []
    for line in lines:
        _kept, passed = _begin(&cursor, line), 0
        while passed <= position and _advance(&cursor):
            passed += 1
        found.append(line[cursor.start:cursor.end] if passed > position else "")
    return found


def numbers(list fields not None):
    """Of fields that are split already: NaN where one is empty, infinite where it is no plain number."""
    cdef double[::1] values = np.empty(len(fields))
    cdef Cursor cursor
    cdef Py_ssize_t row
    cdef str field
    for row, field in enumerate(fields):
        _kept = _begin(&cursor, field)
        cursor.end = cursor.length
        values[row] = _number(&cursor, field)
    return np.asarray(values)


def table(list lines not None, Py_ssize_t width):
    """The `numbers` of the first `width` fields, as fields × lines. Then for each line, how many fields it has
    up to its last that is not empty, and the length of its longest.
    """
    cdef double[:, ::1] values = np.full((width, len(lines)), np.nan)
    cdef Py_ssize_t[::1] filled = np.zeros(len(lines), np.intp), longest = np.zeros(len(lines), np.intp)
    cdef Cursor cursor
    cdef Py_ssize_t row, position
    cdef str line
    for row, line in enumerate(lines):
        _kept, position = _begin(&cursor, line), 0
        while _advance(&cursor):
            if position < width:
                values[position, row] = _number(&cursor, line)
            position += 1
            if cursor.end > cursor.start:
                filled[row], longest[row] = position, max(longest[row], cursor.end - cursor.start)
    return np.asarray(values), np.asarray(filled), np.asarray(longest)
