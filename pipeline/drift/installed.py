"""The gateways that are on poles, and since when."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pipeline.config.value_types import Listing
from pipeline.errors import SinkdriftError
from pipeline.planning.stop_lists import StopList
from pipeline.progress import log
from pipeline.sources.files import lists
from pipeline.warehouse import datasets, files, stops, tables
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class InstalledSet:
    valid_from: date
    sink_count: int


def record(home: Home, listing: Listing, valid_from: date) -> int:
    """Make the listed stops the installed set from that day on. Return how many they are."""
    added = tables.shaped("installed", _poles(home, listing, valid_from), valid_from=valid_from)
    with home.lock("installed"):
        known = _readable_sets(home)
        _store(home, pl.concat([known.filter(pl.col("valid_from") != valid_from), added]))
    return added.height


def remove(home: Home, valid_from: date) -> None:
    """Take out the set that starts on that day. The one before it then lasts longer."""
    starts = [each.valid_from for each in listed(home)]
    if valid_from not in starts:
        others = f"The sets start on {', '.join(map(str, starts))}." if starts else "There is none."
        raise SinkdriftError(f"No installed set starts on {valid_from}. {others}")
    with home.lock("installed"):
        _store(home, every_set(home).filter(pl.col("valid_from") != valid_from))


def listed(home: Home) -> list[InstalledSet]:
    """Return the first day and the size of each recorded set, the earliest first."""
    counts = every_set(home).group_by("valid_from").len().sort("valid_from")
    return [InstalledSet(*row) for row in counts.rows()]


def _readable_sets(home: Home) -> pl.DataFrame:
    """Return the sets to add another to. Damaged ones are named in a warning, and left out."""
    version = datasets.INSTALLED.current(home)
    damaged = version.damaged() if version else []
    if version and damaged:
        log.warning(
            f"{damaged[0]} is damaged, and is being replaced. It held the sets of "
            f"{', '.join(sorted(version.record))}; give the others again, each with its --from."
        )
        version = None
    return tables.read(version, "installed")


def _poles(home: Home, listing: Listing, day: date) -> pl.DataFrame:
    """Return where the gateways stand. One whose stop is gone is kept, and delivers nothing.

    A row with coordinates keeps its own edition's stop, whichever edition is in force that day.
    So it does not matter whether a set or an edition is recorded first.
    """
    edition = stops.on(home, day)
    stop_list = StopList(home, listing)
    (located,) = stop_list.find([edition])
    places = stop_list.places(edition)
    nowhere = (located < 0) & places["lat"].is_null().to_numpy()
    unknown = stop_list.rows[lists.AS_WRITTEN].filter(nowhere).to_list()
    if unknown:
        raise SinkdriftError(
            f"{stop_list.name} has ids that are not stops, such as {unknown[0]!r}. Nothing was "
            "recorded; correct the list."
        )
    places = places.with_row_index("row")
    exact = stops.all_editions(home).join(places.drop("name"), on=["stop_id", "lat", "lon"])
    in_force = edition[located[located >= 0]].with_columns(row=places["row"].filter(located >= 0))
    best_first = (exact.sort("valid_from"), in_force, places)
    rows = pl.concat(each.select("row", *stops.FIELDS) for each in best_first)
    poles = rows.unique("row", keep="first", maintain_order=True)
    return poles.unique("stop_id", keep="first")


def _store(home: Home, rows: pl.DataFrame) -> None:
    rows = rows.sort("valid_from", "stop_id")
    meta = {
        str(day): files.fingerprint(part.write_csv())
        for (day,), part in rows.partition_by("valid_from", as_dict=True).items()
    }
    tables.replace(datasets.INSTALLED.partition(home), meta, installed=rows)


def every_set(home: Home) -> pl.DataFrame:
    """Return the rows of all the recorded sets."""
    return tables.read(datasets.INSTALLED.verified(home), "installed")


def on(home: Home, day: date) -> pl.DataFrame:
    """Return the set in force on a day, which is empty before the first was installed."""
    rows = every_set(home).filter(pl.col("valid_from") <= day)
    return rows.filter(pl.col("valid_from") == pl.col("valid_from").max())
