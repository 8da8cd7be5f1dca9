"""The standing set of each sound day: the installed one, or else a plan from the first days."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import polars as pl

from pipeline import progress
from pipeline.config.options import RADIO_KEYS
from pipeline.config.scenario import Scenario, Scope
from pipeline.drift import installed
from pipeline.errors import ImpossibleGoalError, NoDataError
from pipeline.mobility import day_contacts
from pipeline.mobility.checks import feed_health
from pipeline.planning import day_range
from pipeline.progress import log
from pipeline.selection.goals import kinds
from pipeline.selection.goals.goal import Task
from pipeline.selection.traces import Traces
from pipeline.warehouse import datasets, earlier_releases, files, inputs, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.line_names import LineNames
from pipeline.warehouse.records import Results, StandingDayRecord, Stored


@dataclass(frozen=True)
class StandingSet:
    valid_from: date
    origin: str  # installed or planned
    sinks: pl.DataFrame
    provisional: bool = False

    @property
    def digest(self) -> str:
        return files.fingerprint(self.sinks.select("stop_id", "lat", "lon").write_csv())


@dataclass(frozen=True)
class StandingDay:
    """A sound day, the set in force on it, and what that set was measured to deliver."""

    results: Results
    standing: StandingSet
    measured: Stored[StandingDayRecord]
    names: dict[str, str] = field(default_factory=dict)  # For each line shown, its lasting name.

    @property
    def way_of_running(self) -> str:
        return inputs.way_of_running(self.results.record)

    def rows(self, table: str) -> pl.DataFrame:
        """Return a table that was measured by line, with each line under its lasting name."""
        return tables.read(self.measured, table).with_columns(pl.col("line").replace(self.names))

    @property
    def stops(self) -> pl.DataFrame:
        return tables.read(self.results, "day_stops").drop("day")


def sound_days(home: Home) -> dict[date, Results]:
    """Return the days that are published and not degraded, oldest first."""
    return {
        day: results
        for day, results in datasets.RESULTS.by_day(home).items()
        if results.record.state == "published"
        and not results.record.degraded
        and not earlier_releases.is_half_day(home, day, results, partial(_is_flawed, home, day))
    }


def _is_flawed(home: Home, day: date) -> bool:
    flaw = feed_health.flaw_of(home, day)
    if flaw:
        log.info(f"{day} was stored as sound, but is {flaw}. Drift leaves it out.")
    return flaw is not None


@contextmanager
def traces_of(home: Home, sound: dict[date, Results], scope: Scope) -> Iterator[Task]:
    """Yield sound days to choose on, all with the last one's stops and contact settings."""
    last = max(sound)
    home = inputs.as_run(home, sound[last].record)

    names = LineNames(home)

    def each() -> Iterator[Traces]:
        for day in sound:
            with day_contacts.of_day(home, day, stops_day=last) as contacts:
                cut = contacts.cut(names.scope_on(day, scope))
                if cut:
                    yield cut.reaching()

    with day_range.spilled(each()) as days:
        if not days:
            raise NoDataError(f"The days up to {last} have {day_contacts.why_no_traces(scope)}.")
        radio = scope.radio(home.settings.radius_m)
        yield Task.unconstrained(days, stops.on(home, last), radio, home.settings.exact)


def sets(home: Home, sound: dict[date, Results]) -> list[StandingSet]:
    """Return every set that is or was in force, oldest first."""
    found = [
        StandingSet(first, "installed", sinks.select(stops.FIELDS))
        for (first,), sinks in sorted(
            installed.every_set(home).partition_by("valid_from", as_dict=True).items()
        )
    ]
    first_days = dict(list(sound.items())[: home.settings.drift.usual_days])
    if not sound or (found and found[0].valid_from <= min(sound)):
        return found
    try:
        sinks = _planned(home, first_days)
    except (ImpossibleGoalError, NoDataError) as error:
        log.warning(f"Warning: no standing set can be planned. {error}")
        return found
    provisional = len(first_days) < home.settings.drift.usual_days
    return [StandingSet(min(sound), "planned", sinks, provisional), *found]


def _planned(home: Home, first_days: dict[date, Results]) -> pl.DataFrame:
    scenario = home.settings.standing_scenario
    partition = datasets.STANDING_PLAN.partition(home)
    identities = [results.record.identity for results in first_days.values()]
    keys = Scenario.model_fields.keys() - {"exact", "enabled", *RADIO_KEYS}
    meta = {"of": files.fingerprint([identities, scenario.as_given(*keys)])}
    known = partition.current()
    if not known or known.meta != meta or known.damaged():
        results, *others = first_days.values()
        ran = results.record.scenarios.get("delivery")
        if not others and ran and Scenario(**ran) == scenario:
            # The day's own selection is what a plan from that day alone would give.
            own = tables.read(results, "sinks").filter(scenario="delivery", method="greedy")
            if own.height:
                return own.select(stops.FIELDS).sort("stop_id")
        with (
            progress.working("Planning the standing set"),
            traces_of(home, first_days, scenario) as task,
        ):
            sinks = kinds.of_standing_set(home.settings).sinks(task)
        tables.replace(partition, meta, standing_sinks=task.stops.filter(sinks))
    return tables.read(partition.current(), "standing_sinks").select(stops.FIELDS)
