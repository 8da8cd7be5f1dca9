"""The engineer's pages in Airflow: does anything need doing?"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import polars as pl

from pipeline import days, words
from pipeline.errors import DamagedError
from pipeline.operations import problems, status
from pipeline.operations.overview import Overview
from pipeline.operations.problems import Kind
from pipeline.operations.status import DayStatus
from pipeline.reports import charts, pages
from pipeline.warehouse import datasets, views
from pipeline.warehouse.day_state import Quality
from pipeline.warehouse.derived import Input, Recipe, same_day
from pipeline.warehouse.home import Home
from pipeline.warehouse.trends import trend

WEEKS = 7
# The list of buses looks back so far, so that it stays quick and buses sold long ago drop out.
TRACKERS_DAYS = 90
# A query on these opens only their days' files, however old the home is.
_LAST_DAY = Recipe(
    inputs={"results": same_day(datasets.RESULTS), "log": same_day(datasets.HEARING_DAYS)}
)
_LAST_MONTHS = Recipe(
    inputs={
        "results": Input(
            (datasets.RESULTS,),
            keys=lambda home, last: days.between(last - timedelta(TRACKERS_DAYS), last),
        )
    }
)


@dataclass(frozen=True)
class Cell:
    day: date
    state: str  # One of SYMBOLS.
    linked: bool


SYMBOLS = {
    "sound": "✓",
    "degraded": "◐",
    "blocked": "✕",
    "stale": "↻",
    "not run": "○",
    "missing": "·",
}


def page(home: Home, now: datetime) -> str:
    """Return the first page in Airflow, with the open problems and the calendar."""
    home = home.frozen()
    state = status.status(home, now)
    last = next((row for row in state.days[::-1] if row.quality), None)
    findings = problems.find(home, now)
    overview = None
    details: dict[str, Any] = {}
    with suppress(DamagedError):  # The page must still show the problems, of which that is one.
        overview = Overview.of(home)
        details = _details(home, last.day) if last else {}
    return pages.render(
        home,
        "glance",
        overview=overview,
        state=state,
        last=last,
        problems=findings.open,
        past=len(findings.problems) - len(findings.open),
        behind=any(problem.kind is Kind.CAPTURE_BEHIND for problem in findings.open),
        chart=overview and _chart(overview.scores),
        weeks=_calendar(home, state.days),
        symbols=SYMBOLS,
        details=details,
    )


def _details(home: Home, last: date) -> dict[str, Any]:
    """Return the last day's selections and failed checks, and why buses are out of service."""
    selections = (
        "SELECT scenario, min(sink_count) AS sink_count FROM selections GROUP BY ALL ORDER BY ALL"
    )
    failed = "FROM checks WHERE NOT passed AND severity <> 'info'"
    flagged, unseen = _trackers(home)
    reasons = flagged["reason"].value_counts()
    of_the_day = _LAST_DAY.limited(home, last)
    return {
        "selections": views.query(of_the_day, selections).to_dicts(),
        "failed": views.query(of_the_day, failed).to_dicts(),
        "reasons": reasons.sort("count", "reason", descending=[True, False]).to_dicts(),
        "unseen": unseen.height,
        "flagged_today": views.query(of_the_day, "FROM bus_status WHERE NOT in_service").height,
    }


def _trackers(home: Home) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the buses that the checks flagged on the last sound day, and those not seen lately."""
    last = max(datasets.RESULTS.days(home), default=home.today())
    rows = trend(_LAST_MONTHS.limited(home, last), "trackers")
    is_unseen = pl.col("reason") == "stopped reporting"
    return rows.filter(~is_unseen), rows.filter(is_unseen)


def past_alerts(home: Home, now: datetime) -> str:
    """Return the page that lists the problems which have ended."""
    past = [problem for problem in problems.find(home, now).problems if not problem.is_open]
    past.sort(key=lambda problem: problem.day or date.min, reverse=True)
    return pages.render(home, "alerts", alerts=past)


def buses(home: Home) -> str:
    """Return the page that lists the buses which are flagged or have not been seen."""
    flagged, unseen = _trackers(home)
    return pages.render(home, "buses", flagged=flagged.to_dicts(), unseen=unseen.to_dicts())


def _chart(scores: pl.DataFrame) -> dict[str, Any] | None:
    """Return the last weeks' shares as per cent of a drawing's width and height."""
    if scores.is_empty():
        return None
    recent = scores.filter(pl.col("day") > pl.col("day").max() - timedelta(weeks=WEEKS))
    first = recent["day"][0]
    last = recent["day"][-1]
    usual = recent["usual_share"][-1]
    is_measured = bool(recent["measured_share"].count())
    shown = "delivered_share"
    if is_measured:  # The dashed line is then what was planned for the last measured day.
        recent = recent.drop_nulls("measured_share")
        usual = recent["planned_share"][-1]
        shown = "measured_share"
    low = min(int(100 * min(recent[shown].to_numpy().min(), usual or 1) - 0.5), 98) / 100

    def y(share: float) -> float:
        return round(100 * (1 - share) / (1 - low), 1)

    points = [
        {
            "x": round(100 * (day - first).days / max((last - first).days, 1), 1),
            "y": y(share),
            "is_joined": not is_after_a_gap,
            "title": f"{day}: {words.percent(share)}",
        }
        for day, share, is_after_a_gap in recent.select(
            "day", shown, charts.is_after_a_gap(pl.col("day"))
        ).rows()
    ]
    return {
        "is_measured": is_measured,
        "points": points,
        "low": low,
        "first": first,
        "last": last,
        "usual": usual,
        "usual_y": usual and y(usual),
    }


def _calendar(home: Home, stored: list[DayStatus]) -> list[list[Cell | None]]:
    if not stored:
        return []
    by_day = {row.day: row for row in stored}
    first = stored[0].day
    last = stored[-1].day

    def cell(day: date) -> Cell | None:
        if not first <= day <= last:
            return None
        row = by_day.get(day)
        state = "missing" if not row or row.state == "no fixes" else row.state
        if row and row.quality and (state != "stale" or row.quality is Quality.BLOCKED):
            state = row.quality
        return Cell(day, state, bool(row and row.quality))

    mondays = [last - timedelta(days=last.weekday(), weeks=back) for back in reversed(range(WEEKS))]
    return [
        week
        for monday in mondays
        if any(week := [cell(monday + n * days.ONE_DAY) for n in range(7)])
    ]
