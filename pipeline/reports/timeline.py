"""The timeline: for each stop, when the rolling plan had it, and when a day's own set did."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import polars as pl

from pipeline.reports.periods import Periods

MOST_ROWS = 500  # In each group.
TICKS = 4


@dataclass(frozen=True)
class Group:
    title: str
    rows: list[dict[str, Any]]  # A stop, with the SVG paths `plan`, `often` and `seldom`.
    left_out: int


@dataclass(frozen=True)
class Timeline:
    columns: int
    ticks: list[tuple[float, str]]  # Per cent of the width, and a date.
    begins: int  # The column in which the rolling plan begins.
    groups: list[Group]


def of(
    periods: Periods, places: pl.DataFrame, planned: pl.DataFrame, own: pl.DataFrame
) -> Timeline:
    """Return the timeline of the rolling plan, whose numbered `places` are its first rows.

    `planned` has a `day` and a `site_id` for each sink of the plan, and `own` the days' own sinks.
    """
    starts = periods.starts
    column_of = {start: column for column, start in enumerate(starts)}
    columns = pl.DataFrame(
        {"day": periods.sound, "column": [column_of[periods.start_of(d)] for d in periods.sound]}
    ).with_columns(day_count=pl.len().over("column"))
    planned = planned.join(columns, on="day")
    chosen = (
        own.join(columns, on="day")
        .group_by("site_id", "column")
        .agg(days=pl.len(), is_often=2 * pl.len() >= pl.first("day_count"))
    )
    marks = {
        "plan": _columns_by_site(planned),
        "often": _columns_by_site(chosen.filter("is_often")),
        "seldom": _columns_by_site(chosen.filter(~pl.col("is_often"))),
    }

    def group(title: str, stops: pl.DataFrame) -> Group:
        rows = [
            row | {kind: _path(by_site.get(row["site_id"], [])) for kind, by_site in marks.items()}
            for row in stops.head(MOST_ROWS).to_dicts()
        ]
        return Group(title, rows, stops.height - len(rows))

    others = (
        own.sort("day")
        .unique("site_id", keep="last")
        .join(places, on="site_id", how="anti")
        .join(chosen.group_by("site_id").agg(pl.sum("days")), on="site_id")
        .sort("days", "site_id", descending=[True, False])
    )
    has_changed = pl.col("last_change").is_not_null()
    changed = places.filter(has_changed).sort("last_change", "number", descending=[True, False])
    groups = [
        group("Came or went, the latest first", changed),
        group("In the plan throughout", places.filter(~has_changed)),
        group("Never in the plan, the most often chosen first", others),
    ]
    ticked = sorted({len(starts) * tick // TICKS for tick in range(TICKS)})
    return Timeline(
        len(starts),
        [(round(100 * column / len(starts), 1), str(starts[column])) for column in ticked],
        min(planned["column"], default=0),
        [each for each in groups if each.rows],
    )


def _columns_by_site(rows: pl.DataFrame) -> dict[str, list[int]]:
    return dict(rows.group_by("site_id").agg(pl.col("column").unique().sort()).rows())


def _path(columns: list[int]) -> str:
    """Return an SVG path with a level stroke over each unbroken run of these sorted columns."""
    runs = [list(run) for _, run in groupby(enumerate(columns), lambda each: each[1] - each[0])]
    return "".join(f"M{run[0][1]} 0h{len(run)}" for run in runs)
