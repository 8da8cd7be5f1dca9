import tempfile
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from pipeline.warehouse import merging, tables
from tests.support import MONDAY

COLUMNS = ["bus_id", "instant", "lat", "lon", "line"]


def at(second):
    return datetime(2026, 3, 2, 12, 0, second, tzinfo=UTC)


def merged(parts, rows_at_once):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"fixes.[{n}].parquet") for n in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            rows = (dict(zip(COLUMNS, row, strict=True)) for row in part)
            tables.save(path, rows, day=MONDAY)
        merging.merge(paths, Path(folder, "merged"), rows_at_once)
        return pl.read_parquet(Path(folder, "merged"), columns=COLUMNS).rows()


def test_a_repeat_counts_once_and_keeps_its_line_but_a_second_device_stays():
    first = [("b", at(0), 1, 1, None), ("a", at(9), 2, 1, "9"), ("a", at(9), 1, 1, "9")]
    assert merged([first, [("a", at(9), 1, 1, None)]], 100) == [first[2], first[1], first[0]]


FIX = st.tuples(
    st.sampled_from(["007", "7", "B", "a", "é"]),
    st.builds(at, st.integers(0, 2)),
    st.integers(1, 2),
    st.integers(1, 2),
    st.sampled_from([None, "10", "9"]),
)


@given(st.lists(st.lists(FIX, min_size=1, max_size=20), min_size=1, max_size=3), st.integers(1, 30))
def test_the_result_depends_neither_on_arrival_nor_on_how_much_is_sorted_at_once(parts, at_once):
    lines = {}
    for *fix, line in (row for part in parts for row in part):
        lines[*fix] = max(lines.get((*fix,), ""), line or "")
    assert merged(parts, at_once) == [(*fix, lines[fix] or None) for fix in sorted(lines)]
