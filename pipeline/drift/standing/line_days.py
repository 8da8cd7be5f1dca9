"""What the standing set delivers on one day, by line, by place and by sink."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from pipeline.drift import installed
from pipeline.drift.standing import standing_sets
from pipeline.drift.standing.standing_sets import StandingSet
from pipeline.errors import NoDataError
from pipeline.mobility import day_contacts
from pipeline.mobility.day_contacts import ContactCut, DayContacts
from pipeline.selection import scoring
from pipeline.selection.delivery.sampling import batches_alike
from pipeline.selection.traces import Traces, mask_of_located
from pipeline.warehouse import datasets, day_state, line_names, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import StandingDayRecord


@dataclass(frozen=True, eq=False)
class Rescoring:
    """A day that is to be scored again as if it had been run like another day."""

    day: date
    like: date
    way_of_running: str  # Of that other day.
    standing: StandingSet
    along_legs: bool = False  # Whether buses are also followed between their fixes.

    def __str__(self) -> str:
        return f"{self.day}-{self.way_of_running}{'-1' if self.along_legs else ''}"


def build(home: Home, day: date, draft: Path) -> StandingDayRecord:
    """Write what the set in force delivers on a sound day."""
    sinks = installed.on(home, day)
    if sinks.is_empty():
        sinks = standing_sets.planned_sinks(home)
    return _score(home, day, day, sinks, draft)


def build_rescored(home: Home, asked: Rescoring, draft: Path) -> StandingDayRecord:
    """Write the same under another day's contact settings."""
    garages = datasets.GARAGES.current(home)
    run_with = day_state.results_of(home, asked.like).record.inputs["garages"]
    if run_with != (garages and garages.manifest.digest):
        raise NoDataError("The garages that they were run with are no longer stored.")
    return _score(
        home, asked.day, asked.like, asked.standing.sinks, draft, along_legs=asked.along_legs
    )


def _score(
    home: Home,
    day: date,
    as_run_on: date,
    sinks: pl.DataFrame,
    draft: Path,
    *,
    along_legs: bool = False,
) -> StandingDayRecord:
    scope = line_names.scope_on(home, day, home.settings.standing_scope)
    within_s = home.settings.standing_within_s
    identity = day_state.results_of(home, day).record.identity
    with day_contacts.load(home, day, as_run_on=as_run_on) as contacts:
        if along_legs:
            scope = scope.model_copy(update={"range_m": (contacts.settings.radius_m,) * 2})
        cut = contacts.cut(scope)
        if not cut:  # The buses that carry sensors did not run.
            return StandingDayRecord(identity)
        frames = _measure(contacts, cut, sinks, within_s)
        if scope.buses:
            fleet = contacts.needed_cut(scope.model_copy(update={"buses": None}))
            frames["fleet_line_days"] = _measure(contacts, fleet, sinks, within_s)["line_days"]
    tables.save_in(draft, frames, day=day)
    buses = cut.rows["bus_id"].n_unique() if scope.buses else None
    return StandingDayRecord(identity, buses, cut.kilometres.counted_share)


def _measure(
    contacts: DayContacts, cut: ContactCut, standing: pl.DataFrame, within_s: int
) -> dict[str, pl.DataFrame]:
    located = contacts.locate(standing)
    sinks = mask_of_located(cut.arrays.stop_count, located)
    heard = cut.reaching(sinks).only(sinks)
    parts = batches_alike(cut.arrays, heard)
    places = pl.concat(_places(part, as_heard, sinks, within_s) for part, as_heard in parts)
    only_s = scoring.delivered_alone_s(heard, sinks, within_s).round()
    sums = pl.col("gathered_s", "late_s", "instants").sum().round()
    return {
        "line_days": places.group_by("line")
        .agg(sums, buses=pl.col("bus_id").n_unique())
        .sort("line"),
        "line_places": places.group_by("line", "stop")
        .agg(sums)
        .join(contacts.stops, on="stop")
        .sort("line", "stop"),
        "sink_days": standing.with_columns(
            only_s=pl.when(pl.Series(located >= 0)).then(pl.Series(only_s[located]))
        ),
    }


def _places(traces: Traces, heard: Traces, sinks: np.ndarray, within_s: int) -> pl.DataFrame:
    """Return the seconds that each bus gathered on each line, by a stop that it had just met.

    `heard` is the same traces as the sinks' radio sees them.
    """
    lines = traces.lines
    clock = traces.clock
    entry = np.repeat(
        np.arange(len(lines.line), dtype=np.uint32),
        np.diff(np.searchsorted(clock, traces.line_starts), append=len(clock)),
    )
    steps = pl.DataFrame(
        {
            "entry": entry,
            "stop": traces.stops[traces.offsets[:-1]],
            "gathered_s": np.diff(clock, append=clock[-1]),
            "late_s": scoring.late_between(heard, sinks, within_s, clock),
        }
    ).filter(pl.col("gathered_s") > 0)
    entries = (
        pl.DataFrame(
            {"line": lines.names[lines.line].tolist(), "bus_id": traces.buses[lines.trace].tolist()}
        )
        .with_row_index("entry")
        .filter(lines.counted[lines.line])
    )
    sums = pl.col("gathered_s", "late_s").sum()
    return steps.group_by("entry", "stop").agg(sums, instants=pl.len()).join(entries, on="entry")
