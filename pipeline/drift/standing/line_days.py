"""What the standing set delivers on one day, by line, by place and by sink."""

from datetime import date

import numpy as np
import polars as pl

from pipeline.drift.standing.standing_sets import StandingSet
from pipeline.mobility import day_contacts
from pipeline.mobility.day_contacts import Cut, DayContacts
from pipeline.selection import scoring
from pipeline.selection.delivery.sampling import batches_alike
from pipeline.selection.goals import kinds
from pipeline.selection.traces import Traces, mask_of_found
from pipeline.warehouse import datasets, files, records, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version
from pipeline.warehouse.records import Results


def measured(home: Home, day: date, results: Results, standing: StandingSet) -> Version:
    """Return the day's measurements, making them unless those stored still hold."""
    settings = home.settings
    scenario = home.settings.standing_scenario
    within_s = kinds.of_standing_set(settings).within_s
    scored_on = scenario.as_given("model", "filter_s", "buses", "lines")
    scored_on |= settings.drift.model_dump(include={"same_place_m"}, exclude_defaults=True)
    against = files.fingerprint([standing.digest, scored_on, within_s])
    record = records.StandingDayRecord(results.record.identity, True, against)
    known = datasets.STANDING_DAYS.current(home, day)
    if known and known.record == record:
        return known
    with day_contacts.of_results(home, day, results) as contacts:
        cut = contacts.cut(scenario)  # None if the buses that carry sensors did not run.
        frames = _measure(contacts, cut, standing, within_s) if cut else {}
    partition = datasets.STANDING_DAYS.partition(home, day)
    dated = {name: frame.with_columns(day=day) for name, frame in frames.items()}
    return tables.replace(partition, records.as_meta(record), **dated)


def _measure(
    contacts: DayContacts, cut: Cut, standing: StandingSet, within_s: int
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
