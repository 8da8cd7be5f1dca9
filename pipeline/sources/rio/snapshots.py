"""The fast path for data.rio's {COLUMNS, DATA} snapshots, of which a day has 2.3 GB.

A compiled scan rewrites the rows as tab-separated lines, so no Python object is made per value.
It declines anything but flat rows of plain strings and numbers; the JSON parser takes those.
"""

import re

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.sources.rio.known_formats import DATARIO_COLUMNS as COLUMNS

BATCH_ROWS = 750_000

_NAMES = rb'"COLUMNS"\s*:\s*\[\s*' + rb"\s*,\s*".join(b'"%b"' % c.upper().encode() for c in COLUMNS)
_OPENING = re.compile(rb"\s*\{\s*(" + _NAMES + rb'\s*\]\s*,\s*)?"DATA"\s*:\s*\[')
_CLOSING = re.compile(rb"\s*(,\s*" + _NAMES + rb"\s*\]\s*)?\}\s*")


class Snapshots:
    """Gathers snapshots, so that a row which many of them repeat is typed only once."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.row_count = 0
        self._lines: list[pa.Array] = []
        self._distinct = pa.array([], pa.large_binary())

    def add(self, name: str, lines: pa.Array) -> None:
        """Add the rows of one snapshot."""
        self.names.append(name)
        self.row_count += len(lines)
        self._lines.append(lines)

    def distinct_rows(self) -> pl.DataFrame:
        """Return each row once, as text."""
        self._distinct = pa.chunked_array(self._lines).unique()
        whole = pa.LargeListArray.from_arrays([0, len(self._distinct)], self._distinct)
        return pl.read_csv(
            pc.binary_join(whole, pa.scalar(b"", self._distinct.type))[0].as_py(),
            has_header=False,
            separator="\t",
            quote_char=None,
            schema=dict.fromkeys(COLUMNS, pl.String),
        )

    def wherever_they_stood(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return some of the distinct rows once for each place in a file that had them.

        The given `row_number` is a row's place among the distinct rows, counted from 0.
        """
        wanted = self._distinct.take(rows["row_number"].to_numpy())
        searched = pa.chunked_array(self._lines if len(wanted) else [], wanted.type)
        matches = pc.index_in(searched, wanted)
        places = np.flatnonzero(matches.is_valid())
        starts = np.cumsum([0, *map(len, self._lines)])
        file = np.searchsorted(starts, places, side="right") - 1
        return rows[matches.drop_null().to_numpy()].with_columns(
            source=pl.Series(self.names)[file], row_number=places - starts[file] + 1
        )


def may_be_one(head: bytes) -> bool:
    """Return whether a file that starts with these bytes could be one of data.rio's snapshots."""
    return bool(_OPENING.match(head))


def to_lines(content: bytes) -> pa.Array | None:
    """Return the snapshot's rows as lines, or None if it needs the JSON parser."""
    from pipeline.sources.rio.snapshot_scan import scan

    opening = _OPENING.match(content)
    if not opening:
        return None
    out = np.empty(len(content), np.uint8)
    starts = np.empty(len(content) // (2 * len(COLUMNS)) + 1, np.int64)
    end, rows = scan(np.frombuffer(content, np.uint8), opening.end(), len(COLUMNS), out, starts)
    closing = _CLOSING.fullmatch(content, end) if end > 0 else None
    if not closing or not (opening[1] or closing[1]):
        return None
    buffers = (pa.py_buffer(part.copy()) for part in (starts[: rows + 1], out[: starts[rows]]))
    return pa.Array.from_buffers(pa.large_binary(), rows, [None, *buffers])
