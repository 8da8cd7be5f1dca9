"""The named queries in sql/trends, by day or grouped by week or month."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

import polars as pl
import polars.selectors as cs

from pipeline import days
from pipeline.config.options import flag, warn_of_no_effect
from pipeline.config.value_types import KINDS_OF_DAY, Period
from pipeline.errors import SinkdriftError
from pipeline.warehouse import datasets, day_state, engine, feed_changes, views
from pipeline.warehouse.columns import RADIO
from pipeline.warehouse.derived import Input, Recipe, every, whole_of
from pipeline.warehouse.home import Home

FEED_NUMBER = "feed_number"
_A_MONDAY = date(2024, 1, 1)
_ASSUMED = ("within_s", *RADIO)


@dataclass(frozen=True)
class ByDay:
    """How a trend's rows of single days are grouped. Any other figure becomes its mean."""

    keys: tuple[str, ...] = ()  # A period has a row for each value of these.
    totals: tuple[str, ...] = ()  # These are added up.
    counts: tuple[str, ...] = ()  # In the mean of these, a day without a row counts as 0.
    rows: str | None = None  # The name for the number of rows, if that is of interest.


# A trend without a `ByDay` is about its whole range, and is worked out for each period.
TRENDS: dict[str, ByDay | None] = {
    "rolling": ByDay(totals=("added", "moved", "removed")),
    "changes": ByDay(("change",), totals=("share_won",), rows="changes"),
    "delivery": ByDay(("origin", *_ASSUMED)),
    "events": None,
    "lines": None,
    "flagged": None,
    "trackers": None,
    "sinks": ByDay(("scenario", "method", *_ASSUMED)),
    "churn": ByDay(("scenario", "method")),
    "core": None,
    "buses": ByDay(("reason",), counts=("buses",)),
    "installed": ByDay(("scenario", *_ASSUMED)),
    "feed": ByDay(),
}
NAMES = sorted(TRENDS)
CORE_NOTE = (
    "Do not build from this list. Stops that stand in for each other all rank high, so the top "
    "ones deliver less than a plan of the same size. Use `plan` or `export rolling`."
)
# A query on this opens only the files of the days that are its key.
_OF_SOME_DAYS = Recipe(
    inputs={
        "results": Input((datasets.RESULTS,), keys=lambda home, span: span),
        "stops": every(datasets.STOPS),
        "standing": every(datasets.STANDING),
    }
)


def trend(
    home: Home,
    name: str,
    first: date | None = None,
    last: date | None = None,
    scenario: str | None = None,
    method: str | None = None,
    *,
    kinds: frozenset[str] | None = None,
    by: Period | None = None,
) -> pl.DataFrame:
    """Return a trend over these days, which may be only some kinds of day."""
    if name not in NAMES:
        raise SinkdriftError(f"There is no trend {name!r}. Choose from {', '.join(NAMES)}.")
    if first and last and last < first:
        raise SinkdriftError(f"The range ends ({last}) before it starts ({first}). Swap the dates.")
    home = home.frozen()
    scenario = scenario and scenario.lower()
    if scenario:
        _check_scenario(home, scenario)
    statement = engine.sql(f"trends/{name}")
    for keyword, value in {"scenario": scenario, "method": method}.items():
        if value and f"${keyword}" not in statement:
            warn_of_no_effect(flag(keyword), f"the trend {name} is the same for every {keyword}.")
    if kinds and "$weekdays" not in statement:
        warn_of_no_effect("--days", f"the trend {name} is the same for every kind of day.")
    weekdays = _weekdays(kinds or frozenset(KINDS_OF_DAY))

    def rows_of(readable: Home, since: date, until: date) -> pl.DataFrame:
        rows = views.query(
            readable,
            statement,
            first=since,
            last=until,
            weekdays=weekdays,
            scenario=scenario,
            method=method,
            day_count=len(datasets.RESULTS.keys(home)),
        )
        return _with_feed_number(home, rows)

    first = first or date.min
    last = last or date.max
    if not by:
        return _measured_first(home, name, rows_of(home, first, last))
    sound = day_state.sound_days(whole_of(home))
    sound = [day for day in sound if first <= day <= last and day.isoweekday() in weekdays]
    by_day = TRENDS[name]
    if by_day:
        return grouped(_measured_first(home, name, rows_of(home, first, last)), by_day, by, sound)
    periods = []
    for start, own in groupby(sound, lambda day: start_of(day, by)):
        span = list(own)
        rows = rows_of(_OF_SOME_DAYS.limited(home, span), span[0], span[-1])
        periods.append(rows.select(pl.lit(start).alias(by), pl.all()))
    return pl.concat(periods) if periods else pl.DataFrame(schema={by: pl.Date})


def start_of(day: date, by: Period) -> date:
    """Return the Monday of a day's week, or the first of its month."""
    return day - timedelta(days=day.weekday()) if by == "week" else day.replace(day=1)


def grouped(rows: pl.DataFrame, rule: ByDay, by: Period, sound: list[date]) -> pl.DataFrame:
    """Return the figures of the sound days by period, each period under its first day."""
    periods = pl.DataFrame(
        {"day": sound, by: [start_of(day, by) for day in sound]}, {"day": pl.Date, by: pl.Date}
    ).with_columns(days_in_period=pl.len().over(by))
    keys = [*rule.keys, FEED_NUMBER] if FEED_NUMBER in rows else rule.keys
    figures = []
    for name in rows.select(cs.numeric()).columns:
        if name in rule.totals:
            figures.append(pl.sum(name))
        elif name in rule.counts:
            figures.append(pl.sum(name) / pl.first("days_in_period"))
        elif name not in keys:
            figures.append(pl.mean(name))
    day_count = pl.first("days_in_period") if rule.counts or rule.rows else pl.n_unique("day")
    counted = [pl.len().cast(pl.Int64).alias(rule.rows)] if rule.rows else []
    return (
        rows.join(periods, on="day")
        .group_by(by, *keys)
        .agg(day_count.cast(pl.Int64).alias("sound_days"), *counted, *figures)
        .sort(by, *keys)
    )


def _weekdays(kinds: frozenset[str]) -> list[int]:
    """Return the days of the week that are of these kinds, with 1 for Monday."""
    week = days.between(_A_MONDAY, _A_MONDAY + timedelta(days=6))
    return [day.isoweekday() for day in week if days.kind_of(day).lower() in kinds]


def _check_scenario(home: Home, scenario: str) -> None:
    known = {*home.settings.scenarios}
    if scenario not in known:
        known.update(*(each.record.scenarios for each in datasets.RESULTS.by_day(home).values()))
    if scenario not in known:
        raise SinkdriftError(
            f"There is no scenario {scenario!r}. Choose from {', '.join(sorted(known))}."
        )


def _with_feed_number(home: Home, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows with the number of each day's feed, if the home has ever changed its feed."""
    changed = feed_changes.days_of(home)
    if not (changed and "day" in rows):
        return rows
    later = [(pl.col("day") >= day).cast(pl.Int32) for day in changed]
    return rows.with_columns((1 + pl.sum_horizontal(later)).alias(FEED_NUMBER))


def _measured_first(home: Home, name: str, rows: pl.DataFrame) -> pl.DataFrame:
    if name == "delivery" and datasets.UPLOAD_LOGS.keys(home):
        leading = ["day", "measured_share", "planned_share", "measured_hours_share"]
        return rows.select(*leading, pl.exclude(leading))
    return rows
