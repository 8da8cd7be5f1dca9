"""The fast path for data.rio's {COLUMNS, DATA} snapshots, of which a day has 2.3 GB.

A compiled scan rewrites the rows as tab-separated lines, so no Python object is made per value.
It declines anything but flat rows of plain strings and numbers; the JSON parser takes those.
"""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from numba import njit

from pipeline.readers.roles import DATARIO_COLUMNS as COLUMNS

_NAMES = rb'"COLUMNS"\s*:\s*\[\s*' + rb"\s*,\s*".join(b'"%b"' % c.upper().encode() for c in COLUMNS)
_OPENING = re.compile(rb"\s*\{\s*(" + _NAMES + rb'\s*\]\s*,\s*)?"DATA"\s*:\s*\[')
_CLOSING = re.compile(rb"\s*(,\s*" + _NAMES + rb"\s*\]\s*)?\}\s*")
QUOTE, COMMA, OPEN, CLOSE, BACKSLASH, TAB, NEWLINE, SPACE, POINT, ZERO, NINE, MINUS = (
    b'",[]\\\t\n .09-'
)


def may_be_one(head: bytes) -> bool:
    return bool(_OPENING.match(head))


def to_lines(content: bytes) -> pa.Array | None:
    """Return the snapshot's rows as lines, or None if it needs the JSON parser."""
    if not (opening := _OPENING.match(content)):
        return None
    out = np.empty(len(content), np.uint8)
    starts = np.empty(len(content) // (2 * len(COLUMNS)) + 1, np.int64)
    end, rows = _scan(np.frombuffer(content, np.uint8), opening.end(), len(COLUMNS), out, starts)
    closing = _CLOSING.fullmatch(content, end) if end > 0 else None
    if not closing or not (opening[1] or closing[1]):
        return None
    buffers = (pa.py_buffer(part.copy()) for part in (starts[: rows + 1], out[: starts[rows]]))
    return pa.Array.from_buffers(pa.large_binary(), rows, [None, *buffers])


def distinct(snapshots: Sequence[pa.Array]) -> tuple[pl.DataFrame, pa.Array]:
    """Return the distinct rows, and the line of each. Most lines are repeats."""
    lines = pa.chunked_array(snapshots).unique()
    whole = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    rows = pl.read_csv(
        pc.binary_join(whole, pa.scalar(b"", lines.type))[0].as_py(),
        has_header=False,
        separator="\t",
        quote_char=None,
        schema=dict.fromkeys(COLUMNS, pl.String),
    )
    return rows, lines


def places_of(wanted: pa.Array, snapshots: Sequence[pa.Array]) -> tuple[np.ndarray, np.ndarray]:
    """Return where these lines stand among all the snapshots' lines, and which one stands there."""
    found = pc.index_in(pa.chunked_array(snapshots if len(wanted) else [], wanted.type), wanted)
    return np.flatnonzero(found.is_valid()), found.drop_null().to_numpy()


@njit(cache=True, nogil=True)
def _scan(
    data: np.ndarray, start: int, width: int, out: np.ndarray, starts: np.ndarray
) -> tuple[int, int]:
    """Line k goes to out[starts[k]:]. Returns where DATA ends and the rows; zeros to decline."""
    starts[0] = 0
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    size = np.uint64(len(data))
    i, n = np.uint64(start), np.uint64(0)  # Unsigned indices compile to the tightest loops.
    rows, fields, in_row, after_value = 0, 0, False, False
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
                rows, in_row = rows + 1, False
                starts[rows] = n
            elif byte == COMMA:
                after_value = False
            else:
                break
            continue
        if not in_row:
            if byte != OPEN:
                break
            in_row, fields = True, 0
            continue
        if byte == QUOTE:
            while i < size and SPACE <= data[i] < 127 and data[i] != QUOTE and data[i] != BACKSLASH:
                out[n] = data[i]
                n, i = n + one, i + one
            if i == size or data[i] != QUOTE:
                break
            i += one
        elif byte == MINUS or ZERO <= byte <= NINE:
            out[n] = byte
            n += one
            while i < size and (ZERO <= data[i] <= NINE or data[i] == POINT):
                out[n] = data[i]
                n, i = n + one, i + one
            if n > two and out[n - one] == ZERO and out[n - two] == POINT:
                n -= two  # The line 919.0 is the line 919.
        else:
            break
        out[n] = TAB
        n += one
        fields, after_value = fields + 1, True
    return 0, 0
