"""What an event is about: where its data is late, the likely cause, and the mend."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from pipeline.drift.standing import standing_sets
from pipeline.drift.standing.rule import DAYS_IN_A_ROW, WEEK, Event
from pipeline.drift.standing.sound_history import SoundHistory
from pipeline.drift.standing.standing_sets import StandingDay, StandingSet
from pipeline.selection import scoring
from pipeline.selection.goals.delivery import DeliverShare
from pipeline.selection.traces import mask_of_located
from pipeline.warehouse import feed_changes, files, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import MendRecord

LATE_PLACES = 30
# The fleet or the feed is an event's cause if it differs from the usual by this part.
CAUSING_CHANGE = 0.25
NEW_GROUND = 0.1  # The part of a line's time, at stops new to it, that makes it a changed line.
# A mend may leave this part of the threshold, so that it does not chase single odd trips.
MEND_SLACK = 0.2


@dataclass(frozen=True, eq=False)
class Mending:
    """All that an event's mend is asked for."""

    days: list[date]
    line: str | None
    usual_late_share: float
    base: StandingSet

    def __str__(self) -> str:
        return files.fingerprint([self.days, self.line, self.usual_late_share, self.base.digest])


def evidence_days(event: Event) -> list[date]:
    """Return the first days behind under the latest set that the event has seen behind.

    Later days add nothing, so an event that lasts costs no further work.
    """
    own = [d.day for d in event.behind_alike if d.valid_from == event.behind[-1].valid_from]
    if event.line is not None:
        return own[:DAYS_IN_A_ROW]
    return [day for day in own if event.confirmed and day <= event.confirmed] or own[:WEEK]


def build_mend(home: Home, asked: Mending, draft: Path) -> MendRecord:
    """Write the fewest additions that bring the late share back to about the usual."""
    rules = home.settings.drift
    scope = home.settings.standing_scope
    if asked.line is not None:
        scope = scope.model_copy(update={"lines": (asked.line,)})
    within_s = home.settings.standing_within_s
    slack = MEND_SLACK * (rules.city_rise if asked.line is None else rules.line_rise)
    with standing_sets.traces_of(home, asked.days, scope) as task:

        def share(of: np.ndarray) -> float:
            return scoring.combined(scoring.delivery(t, of, within_s) for t in task.days).share_of()

        located = stops.locate(asked.base.sinks, task.stops, rules.same_place_m)
        sinks = mended = mask_of_located(task.stops.height, located)
        best = share(task.candidates.allowed)
        wanted = min(1 - asked.usual_late_share - slack, best - slack / 2)
        if wanted > 0:
            goal = DeliverShare(deliver=wanted, within_s=within_s)
            mended = goal.sinks(replace(task, installed=sinks))
        tables.save_in(draft, {"event_stops": task.stops.filter(mended & ~sinks)})
        return MendRecord(1 - share(mended))


class Evidence:
    """An event's days beside the usual ones. Stops are matched by pole, since ids change."""

    def __init__(self, home: Home, event: Event, history: SoundHistory) -> None:
        days = history.days
        self._line = event.line
        self._same_place_m = home.settings.drift.same_place_m
        # A city's event starts on a day of the week before it, which may have had another set.
        self._first = days[event.started if event.line else event.confirmed or event.started]
        self._now = [days[day] for day in evidence_days(event)]
        self._then = [history.of(each) for each in event.usual.days]
        self._places, self._usual_places = map(self._places_on, (self._now, self._then))
        self._stops = self._now[-1].stops
        since = event.usual.days[0].day
        changed = [day for day in feed_changes.days_of(home) if since < day <= event.started]
        self._change_of_feed = f"the change of feed on {changed[-1]}" if changed else None

    def route(self) -> pl.DataFrame:
        """Return the stops of the event's line. The city has no route."""
        if self._line is None:
            return self._stops.clear()
        return self._stops.join(self._places, on="site_id", how="semi").sort("stop_id")

    def late_places(self) -> pl.DataFrame:
        """Return the stops with the most late seconds a day beyond the usual, the worst first."""
        signed = ((self._places, 1 / len(self._now)), (self._usual_places, -1 / len(self._then)))
        both = pl.concat(
            rows.select("site_id", pl.col("late_s") * weight) for rows, weight in signed
        )
        excess = (
            both.group_by("site_id")
            .agg(pl.col("late_s").sum().round())
            .filter(pl.col("late_s") > 0)
            .join(self._stops, on="site_id")
        )
        return excess.sort("late_s", "stop_id", descending=[True, False]).head(LATE_PLACES)

    def cause(self) -> str:
        """Return the first of the possible causes that fits the event's days."""
        # A pilot's few buses say little about what has become of a line.
        table = "fleet_line_days" if self._first.measured.has("fleet_line_days") else "line_days"
        now = self._rows(table, self._now)
        then = self._rows(table, self._then)
        if then.is_empty():
            return "a new line"
        if self._lacks_some(self._first.standing.sinks, self._then[-1].standing.sinks):
            return f"the change of the installed set on {self._first.standing.valid_from}"
        if self._lacks_some(_gone(self._then[-1]), _gone(self._now[-1])):
            return "stops gone"
        known = self._places.join(self._usual_places, on=["line", "site_id"], how="semi")
        if _total(known, "instants") < (1 - NEW_GROUND) * _total(self._places, "instants"):
            return "changed lines" if self._line is None else "a changed line"
        rates = [_total(rows, "instants") / _total(rows, "gathered_s") for rows in (now, then)]
        if rates[0] < (1 - CAUSING_CHANGE) * rates[1]:
            return self._change_of_feed or "the feed"
        fleet, usual = (
            rows.group_by("day").agg(pl.sum("buses"))["buses"].to_numpy() for rows in (now, then)
        )
        if (
            not (1 - CAUSING_CHANGE) * usual.min()
            <= fleet.mean()
            <= (1 + CAUSING_CHANGE) * usual.max()
        ):
            return self._change_of_feed or "the fleet"
        return "slower traffic or a changed timetable"

    def _lacks_some(self, among: pl.DataFrame, wanted: pl.DataFrame) -> bool:
        return bool((stops.locate(wanted, among, self._same_place_m) < 0).any())

    def _places_on(self, days: list[StandingDay]) -> pl.DataFrame:
        return pl.concat(
            self._rows("line_places", [day]).join(
                day.stops.select("stop_id", "site_id"), on="stop_id"
            )
            for day in days
        )

    def _rows(self, table: str, days: list[StandingDay]) -> pl.DataFrame:
        rows = pl.concat(day.rows(table) for day in days)
        return rows if self._line is None else rows.filter(line=self._line)


def _gone(day: StandingDay) -> pl.DataFrame:
    """Return the standing sinks that had no stop on that day."""
    unmeasured = tables.read(day.measured, "sink_days").filter(pl.col("only_s").is_null())
    return day.standing.sinks.join(unmeasured, on="stop_id", how="semi")


def _total(rows: pl.DataFrame, column: str) -> int:
    return int(rows[column].sum())
