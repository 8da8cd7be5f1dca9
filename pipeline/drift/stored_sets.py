"""Stored sets of sinks, as they are exported."""

from datetime import date

import polars as pl

from pipeline import words
from pipeline.config.scenario import Scenario
from pipeline.drift import history
from pipeline.errors import NoDataError, SinkdriftError
from pipeline.mobility import day_contacts
from pipeline.progress import log
from pipeline.selection import scoring
from pipeline.selection.goals import kinds
from pipeline.warehouse import datasets, stops, tables
from pipeline.warehouse.home import Home


def published(home: Home, day: date, scenario: str, method: str | None) -> pl.DataFrame:
    """Return a selection's sinks, with the buses that each serves. By default, the exact one's."""
    results = datasets.RESULTS.verified(home, day)
    rows = tables.read(results, "sinks").filter(scenario=scenario)
    method = method or ("exact" if "exact" in rows["method"] else "greedy")
    rows = rows.filter(method=method)
    if not results or rows.is_empty():
        raise SinkdriftError(f"{day} has no published {scenario}/{method} sinks. See `status`.")
    rows = rows.drop("day", "scenario", "method", "site_id")
    if kinds.of_scenario(results.record.scenarios[scenario]).bounds_every_delay:
        rows = rows.select(*stops.FIELDS, "buses_served", "delay_if_failed_s")
    if not results.has("moments"):
        return rows
    with day_contacts.load(home, day, as_run_on=day) as contacts:
        sinks = contacts.mask_of(rows)
        served = scoring.buses_served(
            contacts.needed_cut(Scenario(**results.record.scenarios[scenario])).reaching(sinks),
            sinks,
        )
        bus_ids = pl.Series([list(buses) for buses in served], dtype=pl.List(pl.String))
        by_stop = contacts.stops.filter(sinks).select("stop_id", bus_ids=bus_ids)
    return rows.join(by_stop, on="stop_id", maintain_order="left")


def standing(home: Home, *, mends: bool = False, mend: str | None = None) -> pl.DataFrame:
    """Return the newest standing set, with the mends of all open events or of the one named."""
    history.after_an_upgrade(home)
    version = datasets.STANDING.verified(home)
    sinks = tables.read(version, "standing_sinks")
    if sinks.is_empty():
        raise NoDataError(
            "There is no standing set yet. It comes with the first sound day that is run."
        )
    events = tables.read(version, "drift_events")
    if mend is not None and mend not in events["event_id"]:
        raise SinkdriftError(f"There is no event {mend!r}. `trend events` lists them.")
    chosen = events.filter(
        (pl.col("ended").is_null() & mends) | pl.col("event_id").eq_missing(mend)
    )
    additions = (
        tables.read(version, "event_stops")
        .filter(role="mend")
        .join(chosen, on="event_id", how="semi")
    )
    rows = pl.concat(
        [
            sinks.filter(pl.col("valid_from") == pl.col("valid_from").max()).select(
                *stops.FIELDS, "origin"
            ),
            additions.select(*stops.FIELDS, origin="mend of " + pl.col("event_id")),
        ]
    ).unique("stop_id", keep="first", maintain_order=True)
    # Ids are those of the newest edition, so that `installed` takes the file as it is.
    edition = stops.on(home, date.max)
    located = pl.Series(stops.locate(rows, edition, home.settings.drift.same_place_m))
    listed = edition[located.filter(located >= 0)].select(stops.FIELDS)
    listed = listed.with_columns(rows["origin"].filter(located >= 0), stop_gone=False)
    # An installed gateway is on its pole, whether or not the GTFS still has a stop there.
    gone = rows.filter(located < 0).filter(origin="installed").with_columns(stop_gone=True)
    if gone.height:
        log.warning(
            f"Warning: {words.counted(gone.height, 'gateway stands', 'gateways stand')} where the "
            f"GTFS has no stop any more, such as {gone['stop_id'][0]!r}. They stay in the list, "
            "marked stop_gone."
        )
    return pl.concat([listed, gone])
