"""The gateways that are on poles, and since when."""

from datetime import date

import polars as pl

from pipeline.errors import SinkdriftError
from pipeline.planning import constraints
from pipeline.readers import lists
from pipeline.readers.lists import Listing
from pipeline.warehouse import files, stops, tables
from pipeline.warehouse.home import Home


def record(home: Home, listing: Listing, valid_from: date) -> int:
    """Make the listed stops the installed set from that day on. Return how many they are."""
    edition = stops.on(home, valid_from)
    sinks, unknown = constraints.listed_stops(home, listing, edition, at_least_one=True)
    if unknown:
        why = f"has ids that are no stops, such as {unknown[0]!r}"
        raise SinkdriftError(
            f"{lists.name_of(listing)} {why}. Nothing was recorded; correct the list."
        )
    added = tables.shaped("installed", edition.filter(sinks), valid_from=valid_from)
    with home.lock("installed"):
        known = tables.dated_sets(home.partition("installed"), "installed")
        rows = pl.concat([known.filter(pl.col("valid_from") != valid_from), added])
        meta = {
            str(day): files.fingerprint(part.write_csv())
            for (day,), part in rows.partition_by("valid_from", as_dict=True).items()
        }
        tables.replace(
            home.partition("installed"), meta, installed=rows.sort("valid_from", "stop_id")
        )
    return added.height


def every_set(home: Home) -> pl.DataFrame:
    version = home.partition("installed").current()
    return tables.read(version and version.verified("Record the installed set again."), "installed")


def on(home: Home, day: date) -> pl.DataFrame:
    """Return the set in force on a day, which is empty before the first was installed."""
    rows = every_set(home).filter(pl.col("valid_from") <= day)
    return rows.filter(pl.col("valid_from") == pl.col("valid_from").max())
