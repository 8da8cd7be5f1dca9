"""The part of the history page that shows how the best set of sinks has changed."""

from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any

import polars as pl

from pipeline.drift.rolling.stored import RollingHistory
from pipeline.reports import charts, maps, timeline
from pipeline.reports.charts import Figure
from pipeline.reports.periods import Periods
from pipeline.reports.timeline import Timeline
from pipeline.warehouse import tables

LISTED_CHANGES = 500
_MARKS: dict[str, dict[str, Any]] = {
    "kept": {},
    "added": {"color": charts.GREEN, "symbol": "triangle-up", "size": 15},
    "moved": {"color": charts.ORANGE, "symbol": "diamond", "size": 15},
    "moved from": {
        "color": charts.ORANGE,
        "symbol": "diamond-open",
        "size": 11,
        "line": {"width": 2},
    },
    "removed": {"color": charts.RED, "symbol": "x", "size": 13},
}


@dataclass(frozen=True)
class BestSet:
    places: pl.DataFrame  # Every stop that has been in the plan, with its number.
    timeline: Timeline
    map: Figure | None
    steps: dict[str, Any]  # What the map's sliders go by.
    changes: list[dict[str, Any]]  # The latest first.
    change_count: int
    shares: Figure | None


def of(
    rolling: RollingHistory,
    periods: Periods,
    background: maps.Background,
    own_sinks: pl.DataFrame,
    installed_shares: pl.DataFrame,
) -> BestSet:
    """Return the parts for a rolling plan that has begun. `own_sinks` are each day's own choice."""
    # The plan is the same on most days, so it is read only for the first day of each stretch.
    stretches = [
        list(own) for _, own in groupby(rolling.days, lambda d: rolling.days[d].record.plan)
    ]
    plans = tables.read_all((rolling.days[own[0]] for own in stretches), "rolling_sinks")
    each_day = pl.DataFrame({"day": [own[0] for own in stretches], "days": stretches})
    planned = plans.join(each_day, on="day").select("site_id", day="days").explode("day")
    changes = rolling.changes()
    places = _places(plans, changes)
    numbers = dict(places["site_id", "number"].rows())
    listed = (
        changes.reverse()
        .head(LISTED_CHANGES)
        .with_columns(
            number=pl.col("site_id").replace_strict(numbers, default=None),
            from_number=pl.col("from_site_id").replace_strict(numbers, default=None),
        )
    )
    scores = tables.read_all(rolling.days.values(), "rolling_scores")
    return BestSet(
        places,
        timeline.of(periods, places, planned, own_sinks),
        _empty_map(background, places),
        _steps(list(rolling.days), places, plans, changes),
        listed.to_dicts(),
        changes.height,
        _shares(periods, scores, installed_shares),
    )


def _places(plans: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """Return each pole of these plans under its newest id, numbered as they joined the plan."""
    touched = changes.unpivot(["site_id", "from_site_id"], index="day", value_name="site")
    last_changes = touched.group_by(site_id="site").agg(last_change=pl.max("day"))
    places = plans.group_by("site_id", maintain_order=True).last().drop("day")
    return maps.numbered(places).join(last_changes, on="site_id", how="left", maintain_order="left")


def _empty_map(background: maps.Background, places: pl.DataFrame) -> Figure | None:
    """Return the map with its layers, which the page's script fills for the days chosen."""
    line = {"color": charts.ORANGE, "width": 2}
    paths = {"meta": "paths", "x": [], "y": [], "mode": "lines", "line": line, "showlegend": False}
    layers = [
        maps.sinks(name, places.clear(), **marker) | {"meta": name}
        for name, marker in _MARKS.items()
    ]
    return background.map(paths | {"hoverinfo": "skip"}, *layers)


def _steps(
    days: list[date], places: pl.DataFrame, plans: pl.DataFrame, changes: pl.DataFrame
) -> dict[str, Any]:
    """Return, for each day on which the plan changed, the places that got or lost a sink."""
    place_of = {site: nth for nth, site in enumerate(places["site_id"])}
    moved = changes.filter(change="moved").group_by("day").agg("from_site_id", "site_id")
    moves = {
        day: list(zip(sources, targets, strict=True)) for day, sources, targets in moved.rows()
    }
    steps = []
    before: set[int] = set()
    for day, sites in plans.group_by("day", maintain_order=True).agg("site_id").rows():
        after = {place_of[site] for site in sites}
        # A stop may get a sink and lose it on one day, and is then no place of any plan.
        own_moves = [[place_of.get(site, site) for site in move] for move in moves.get(day, [])]
        step = {"got": sorted(after - before), "lost": sorted(before - after), "moves": own_moves}
        steps.append(step | {"day": days.index(day)})
        before = after
    shown = places.select("number", "stop_id", "name", pl.col("lat", "lon").round(5))
    return {"days": days, "places": shown.to_dicts(), "steps": steps}


def _shares(periods: Periods, scores: pl.DataFrame, installed: pl.DataFrame) -> Figure | None:
    """Return the chart of what each set delivered on days that it had not seen."""
    rows = periods.means(scores.drop_nulls("day_share").join(installed, on="day", how="left"))
    names = {
        "day_share": "the rolling plan of the day before",
        "first_plan_share": "the first plan",
        "delivered_share": "the installed set",
    }
    series = []
    for style, (column, name) in enumerate(names.items()):
        known = rows.drop_nulls(column).sort("day")
        series.append(charts.line(name, known["day"], known[column], style))
    return charts.figure(series, charts.day_axis(rows), charts.share_axis(series), showlegend=True)
