"""What the standing set delivers on one day, by line, by place and by sink."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from pipeline.drift.standing.standing_sets import StandingDay, StandingSet
from pipeline.errors import DamagedError, NoDataError
from pipeline.mobility import day_contacts
from pipeline.mobility.day_contacts import ContactCut, DayContacts
from pipeline.progress import log
from pipeline.selection import scoring
from pipeline.selection.delivery.sampling import batches_alike
from pipeline.selection.goals import kinds
from pipeline.selection.traces import Traces, mask_of_found
from pipeline.warehouse import datasets, files, inputs, records, tables
from pipeline.warehouse.dataset import Dataset
from pipeline.warehouse.home import Home
from pipeline.warehouse.line_names import LineNames
from pipeline.warehouse.records import DayRecord, Results, StandingDayRecord, Stored

Measured = Stored[StandingDayRecord]


def measured(
    home: Home, day: date, results: Results, standing: StandingSet, names: LineNames
) -> Measured:
    """Return the day's measurements, making them unless those stored still hold."""
    contacts = partial(day_contacts.of_results, home, day, results)
    return _stored(home, datasets.STANDING_DAYS, str(day), contacts, day, results, standing, names)


def measured_like(
    home: Home, day: date, own: StandingDay, other: DayRecord, names: LineNames
) -> Measured | None:
    """Return a day's measurements under another day's contact settings, if they can be made."""

    def contacts() -> AbstractContextManager[DayContacts]:
        if other.inputs.garages != inputs.current(home, day).garages:
            raise NoDataError("The garages that they were run with are no longer stored.")
        return day_contacts.of_day(inputs.as_run(home, other), day)

    key = f"{day}-{inputs.way_of_running(other)}"
    try:
        return _stored(
            home, datasets.USUAL_DAYS, key, contacts, day, own.results, own.standing, names
        )
    except (DamagedError, NoDataError) as error:
        log.warning(f"Warning: some days cannot be judged by the usual of {day}. {error}")
        return None


def _stored(
    home: Home,
    dataset: Dataset[StandingDayRecord],
    key: str,
    open_contacts: Callable[[], AbstractContextManager[DayContacts]],
    day: date,
    results: Results,
    standing: StandingSet,
    names: LineNames,
) -> Measured:
    scenario = names.scope_on(day, home.settings.standing_scenario)
    within_s = kinds.of_standing_set(home.settings).within_s
    scored_on = scenario.as_given("model", "filter_s", "buses", "lines")
    scored_on |= home.settings.drift.model_dump(include={"same_place_m"}, exclude_defaults=True)
    if scenario.buses:
        scored_on["with_fleet"] = True
    identity = results.record.identity
    against = files.fingerprint([standing.digest, scored_on, within_s])
    known = dataset.current(home, key)
    if known and (known.record.of, known.record.against) == (identity, against):
        return known

    record = StandingDayRecord(identity, True, against)
    frames = {}
    with open_contacts() as contacts:
        cut = contacts.cut(scenario)  # None if the buses that carry sensors did not run.
        if cut:
            frames = _measure(contacts, cut, standing, within_s)
            buses = cut.rows["bus_id"].n_unique() if scenario.buses else None
            record = StandingDayRecord(identity, True, against, buses, cut.kilometres.counted_share)
        if cut and scenario.buses:
            fleet = contacts.needed_cut(scenario.model_copy(update={"buses": None}))
            frames["fleet_line_days"] = _measure(contacts, fleet, standing, within_s)["line_days"]
    dated = {name: frame.with_columns(day=day) for name, frame in frames.items()}
    tables.replace(dataset.partition(home, key), records.as_meta(record), **dated)
    stored = dataset.current(home, key)
    assert stored
    return stored


def _measure(
    contacts: DayContacts, cut: ContactCut, standing: StandingSet, within_s: int
) -> dict[str, pl.DataFrame]:
    found = contacts.locate(standing.sinks)
    sinks = mask_of_found(cut.arrays.stop_count, found)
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
        "sink_days": standing.sinks.with_columns(
            only_s=pl.when(pl.Series(found >= 0)).then(pl.Series(only_s[found]))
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
