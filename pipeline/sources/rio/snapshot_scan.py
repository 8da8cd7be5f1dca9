"""The compiled scan of a data.rio snapshot. It is apart, since importing the compiler is slow."""

import numpy as np
from numba import njit

QUOTE, COMMA, OPEN, CLOSE, BACKSLASH, TAB, NEWLINE, SPACE, POINT, ZERO, NINE, MINUS = (
    b'",[]\\\t\n .09-'
)


@njit(cache=True, nogil=True)
def scan(
    data: np.ndarray, start: int, width: int, out: np.ndarray, starts: np.ndarray
) -> tuple[int, int]:
    """Rewrite the JSON rows from `data[start]` on as tab-separated lines of `width` fields.

    Line k goes to `out[starts[k]:]`. Return where the list of rows ends and how many there are,
    or two zeros if anything but a plain string or number is met.
    """
    starts[0] = 0
    one = np.uint64(1)
    two = np.uint64(2)
    three = np.uint64(3)
    four = np.uint64(4)
    size = np.uint64(len(data))
    i = np.uint64(start)
    n = np.uint64(0)  # Unsigned indices compile to the tightest loops.
    rows = 0
    fields = 0
    in_row = False
    after_value = False
    while i < size:
        # Two thirds of a snapshot is indentation, in steps of four spaces.
        while i + four < size and (
            data[i] | data[i + one] | data[i + two] | data[i + three] == SPACE
        ):
            i += four
        byte = data[i]
        i += one
        if byte <= SPACE:
            continue
        if byte == CLOSE and not in_row:
            return np.int64(i), rows  # type: ignore[return-value]
        if after_value:
            if byte == CLOSE and fields == width:
                out[n - one] = NEWLINE
                rows = rows + 1
                in_row = False
                starts[rows] = n
            elif byte == COMMA:
                after_value = False
            else:
                break
            continue
        if not in_row:
            if byte != OPEN:
                break
            in_row = True
            fields = 0
            continue
        if byte == QUOTE:
            while i < size and SPACE <= data[i] < 127 and data[i] != QUOTE and data[i] != BACKSLASH:
                out[n] = data[i]
                n = n + one
                i = i + one
            if i == size or data[i] != QUOTE:
                break
            i += one
        elif byte == MINUS or ZERO <= byte <= NINE:
            out[n] = byte
            n += one
            while i < size and (ZERO <= data[i] <= NINE or data[i] == POINT):
                out[n] = data[i]
                n = n + one
                i = i + one
            if n > two and out[n - one] == ZERO and out[n - two] == POINT:
                n -= two  # The line 919.0 is the line 919.
        else:
            break
        out[n] = TAB
        n += one
        fields = fields + 1
        after_value = True
    return 0, 0
