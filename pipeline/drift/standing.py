"""The standing set of each sound day: the installed one, or else a plan from the first days."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pipeline import words
from pipeline.drift import installed
from pipeline.errors import ImpossibleGoalError, NoDataError
from pipeline.mobility import feed_health
from pipeline.planning import day_range
from pipeline.progress import log
from pipeline.selection.delivery.goal import Goal
from pipeline.selection.delivery.selector import Selector
from pipeline.warehouse import files, records, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import Results


@dataclass(frozen=True)
class StandingSet:
    valid_from: date
    origin: str  # installed or planned
    sinks: pl.DataFrame
    provisional: bool = False

    @property
    def digest(self) -> str:
        return files.fingerprint(self.sinks.select("stop_id", "lat", "lon").write_csv())


def sound_days(home: Home) -> dict[date, Results]:
    """Return the days that are published and not degraded, oldest first."""
    return {
        day: results
        for day, results in records.RESULTS.by_day(home).items()
        if results.record.state == "published"
        and not results.record.degraded
        and (results.record.checked_for_half_days or _is_whole(home, day, results))
    }


def _is_whole(home: Home, day: date, results: Results) -> bool:
    """Check, once, a day that was published before half days were looked for."""
    known = records.STANDING_DAYS.of_day(home, day)
    if known and known.record.of == results.record.identity:
        return known.record.sound
    if flaw := feed_health.flaw_of(home, day):
        log.info(f"{day} was stored as sound, but is {flaw}. Drift leaves it out.")
    meta = {"of": results.record.identity, "sound": flaw is None}
    tables.replace(home.partition("standing_days", day), meta)
    return flaw is None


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
    scenario, partition = home.settings.standing_scenario, home.partition("standing_plan")
    identities = [results.record.identity for results in first_days.values()]
    meta = {
        "of": files.fingerprint([identities, scenario.model_dump(exclude={"exact", "enabled"})])
    }
    if not (known := partition.current()) or known.meta != meta or known.damaged():
        results, *others = first_days.values()
        if not others and results.record.scenarios.get("delivery") == scenario.model_dump(
            mode="json"
        ):
            # The day's own selection is what a plan from that day alone would give.
            own = tables.read(results, "sinks").filter(scenario="delivery", method="greedy")
            if own.height:
                return own.select(stops.FIELDS).sort("stop_id")
        log.info(f"Planning the standing set from {words.counted(len(first_days), 'sound day')}")
        edition = stops.on(home, max(first_days))
        with day_range.read(home, list(first_days), scenario, only_sound=None) as found:
            sinks = Selector(found.traces, Goal.of(scenario, edition.height)).choose().sinks
        tables.replace(partition, meta, standing_sinks=edition.filter(sinks))
    return tables.read(partition.current(), "standing_sinks").select(stops.FIELDS)
