"""Parses lines of plain numbers; see tables.py."""

from cpython.conversion cimport PyOS_string_to_double
from libc.stdint cimport int64_t

cdef enum:
    MAX_EXACT_DIGITS = 15
    MAX_EXACT_POWER = 22

cdef double[MAX_EXACT_POWER + 1] POWERS_OF_TEN = [float(10**power) for power in range(<object>MAX_EXACT_POWER + 1)]


cdef inline bint is_digit(char letter) noexcept nogil:
    return b"0" <= letter <= b"9"


cdef inline const char *skip_blanks(const char *at) noexcept nogil:
    while at[0] == b" " or at[0] == b"\t":
        at += 1
    return at


cdef inline const char *take_short_number(const char *at, double *value) noexcept nogil:
    """The place after it, or NULL. Digits and power of ten are exact as doubles, so one operation rounds rightly."""
    cdef int64_t whole = 0, power = 0, stated = 0, digits = 0, sign = 1
    cdef bint after_point = False
    if not is_digit(at[0]):
        return NULL
    while is_digit(at[0]) or (at[0] == b"." and not after_point):
        if at[0] == b".":
            after_point = True
        else:
            whole, power = 10 * whole + at[0] - ord("0"), power - after_point
            digits += whole != 0
            if digits > MAX_EXACT_DIGITS:
                return NULL
        at += 1
    if at[0] == b"e" or at[0] == b"E":
        sign = -1 if at[1] == b"-" else 1
        at += 2 if at[1] == b"-" or at[1] == b"+" else 1
        if not is_digit(at[0]):
            return NULL
        while is_digit(at[0]) and stated < 1000:
            stated, at = 10 * stated + at[0] - ord("0"), at + 1
    power += sign * stated
    if not -MAX_EXACT_POWER <= power <= MAX_EXACT_POWER:
        return NULL
    value[0] = whole / POWERS_OF_TEN[-power] if power < 0 else whole * POWERS_OF_TEN[power]
    return at


cdef inline const char *take_number(const char *at, double *value) except NULL nogil:
    cdef const char *after = take_short_number(at, value)
    if after == NULL:
        with gil:
            value[0] = PyOS_string_to_double(at, <char **>&after, NULL)
    return after


def parse_rows(bytes text, double[:, ::1] out, double up_to):
    """Fill `out` from the lines of `text`, to the first row that ascends past `up_to` as all before it did.

    Returns the number of rows. Raises ValueError at a line that is anything but a number for each column.
    """
    cdef const char *at = text  # bytes end in a NUL, at which every loop stops
    cdef const char *end = at + len(text)
    cdef Py_ssize_t row = 0, column
    cdef bint ascends = True
    with nogil:
        while at != end and row < out.shape[0] and not (row and ascends and out[0, 0] < up_to < out[row - 1, 0]):
            for column in range(out.shape[1]):
                at = take_number(skip_blanks(at), &out[row, column])
                if at != end and at[0] not in b" \t\r\n":
                    raise ValueError
            at = skip_blanks(at)
            at += at[0] == b"\r"
            if at != end and at[0] != b"\n":
                raise ValueError
            at += at != end
            ascends = ascends and (row == 0 or out[row, 0] >= out[row - 1, 0])
            row += 1
    return row
