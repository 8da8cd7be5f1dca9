"""What an event is about: where its data is late, the likely cause, and the mend."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from pipeline.drift.rule import DAYS_IN_A_ROW, WEEK, Event
from pipeline.drift.standing import StandingSet
from pipeline.planning import day_range
from pipeline.selection import scoring
from pipeline.selection.delivery.goal import Goal
from pipeline.selection.delivery.selector import Selector
from pipeline.selection.traces import mask
from pipeline.warehouse import stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version

LATE_PLACES = 30
# The fleet or the feed is an event's cause if it differs from the usual by this part.
CAUSING_CHANGE = 0.25
NEW_GROUND = 0.1  # The part of a line's time, at stops new to it, that makes it a changed line.
# A mend may leave this part of the threshold, so that it does not chase single odd trips.
MEND_SLACK = 0.2


@dataclass(frozen=True)
class Mend:
    additions: pl.DataFrame
    late_share: float


def evidence_days(event: Event) -> list[date]:
    """Return the first days behind under the latest set that the event has seen behind.

    Later days add nothing, so an event that lasts costs no further work.
    """
    own = [each.day for each in event.behind if each.valid_from == event.behind[-1].valid_from]
    if event.line is not None:
        return own[:DAYS_IN_A_ROW]
    return [day for day in own if event.confirmed and day <= event.confirmed] or own[:WEEK]


def mend(home: Home, event: Event, standing: StandingSet) -> Mend:
    """Return the fewest additions that bring the late share back to about the usual."""
    rules, scenario, span = (
        home.settings.drift,
        home.settings.standing_scenario,
        evidence_days(event),
    )
    if event.line is not None:
        scenario = scenario.model_copy(update={"lines": (event.line,)})
    edition, within_s = stops.on(home, span[-1]), scenario.delivery_limit_s
    found = stops.locate(standing.sinks, edition, rules.same_place_m)
    sinks, everywhere = mask(edition.height, found[found >= 0]), np.ones(edition.height, bool)
    slack = MEND_SLACK * (rules.city_rise if event.line is None else rules.line_rise)
    with day_range.read(home, span, scenario, only_sound=None) as days:

        def share(of: np.ndarray) -> float:
            return scoring.pooled(scoring.delivery(t, of, within_s) for t in days.traces).share_of()

        wanted = min(1 - event.usual.late_share(event.line) - slack, share(everywhere) - slack / 2)
        goal = Goal(within_s, everywhere, sinks, np.ones(edition.height), max(wanted, 0))
        mended = Selector(days.traces, goal).choose().sinks
        return Mend(edition.filter(mended & ~sinks), 1 - share(mended))


class Evidence:
    """An event's days beside the usual ones."""

    def __init__(self, event: Event, measured: dict[date, Version]) -> None:
        self._line = event.line
        self._now, self._then = (
            [measured[day] for day in days] for days in (evidence_days(event), event.usual.days)
        )
        self._places, self._usual_places = (
            self._rows("line_places", v) for v in (self._now, self._then)
        )

    def route(self) -> pl.DataFrame:
        """Return the stops of the event's line. The city has no route."""
        return (
            self._places.select("stop_id")
            .unique()
            .head(0 if self._line is None else self._places.height)
        )

    def late_places(self) -> pl.DataFrame:
        """Return the stops with the most late seconds a day beyond the usual, the worst first."""
        signed = ((self._places, 1 / len(self._now)), (self._usual_places, -1 / len(self._then)))
        both = pl.concat(
            rows.select("stop_id", pl.col("late_s") * weight) for rows, weight in signed
        )
        excess = (
            both.group_by("stop_id")
            .agg(pl.col("late_s").sum().round())
            .filter(pl.col("late_s") > 0)
        )
        return excess.sort("late_s", "stop_id", descending=[True, False]).head(LATE_PLACES)

    def cause(self) -> str:
        now, then = (self._rows("line_days", v) for v in (self._now, self._then))
        if then.is_empty():
            return "a new line"
        gone, gone_before = (
            set(tables.read(v[-1], "sink_days").filter(pl.col("only_s").is_null())["stop_id"])
            for v in (self._now, self._then)
        )
        known = self._places.join(self._usual_places, on=["line", "stop_id"], how="semi")
        if gone - gone_before:
            return "stops gone"
        if _total(known, "instants") < (1 - NEW_GROUND) * _total(self._places, "instants"):
            return "changed lines" if self._line is None else "a changed line"
        rates = [_total(rows, "instants") / _total(rows, "gathered_s") for rows in (now, then)]
        if rates[0] < (1 - CAUSING_CHANGE) * rates[1]:
            return "the feed"
        fleet, usual = (
            rows.group_by("day").agg(pl.sum("buses"))["buses"].to_numpy() for rows in (now, then)
        )
        if (
            not (1 - CAUSING_CHANGE) * usual.min()
            <= fleet.mean()
            <= (1 + CAUSING_CHANGE) * usual.max()
        ):
            return "the fleet"
        return "slower traffic or a changed timetable"

    def _rows(self, table: str, versions: list[Version]) -> pl.DataFrame:
        rows = pl.concat(tables.read(version, table) for version in versions)
        return rows if self._line is None else rows.filter(line=self._line)


def _total(rows: pl.DataFrame, column: str) -> int:
    return int(rows[column].sum())
