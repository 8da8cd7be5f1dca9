"""Editions of the stops, and the identity of a stop from one edition to the next."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl

from pipeline.geography import METRES_PER_DEGREE
from pipeline.warehouse import datasets, files, tables
from pipeline.warehouse.editions import edition_on
from pipeline.warehouse.home import Home

# A stop that keeps its id may be re-surveyed by this much and still be the same pole.
SAME_ID_M = 150
FIELDS = ["stop_id", "name", "lat", "lon"]


def all_editions(home: Home) -> pl.DataFrame:
    return tables.read(datasets.STOPS.verified(home), "stops")


def middle(home: Home) -> tuple[float, float] | None:
    """Return the latitude and longitude of the median stop, if stops can be read."""
    version = datasets.STOPS.current(home)
    if not version or version.damaged():
        return None
    return tables.read(version, "stops").select("lat", "lon").median().row(0)


def on(home: Home, day: date) -> pl.DataFrame:
    """The edition in force on a day, by id; `stop` is a row's place in that order."""
    valid_from = date.fromisoformat(edition_on(home, day)[0])
    edition = all_editions(home).filter(pl.col("valid_from") == valid_from).sort("stop_id")
    return edition.with_row_index("stop").cast({"stop": pl.Int32})


def add_edition(home: Home, rows: pl.DataFrame, valid_from: date) -> bool:
    """Store an edition. False if those stops are in force on that day already."""
    with home.lock("stops"):
        known = tables.dated_sets(datasets.STOPS.partition(home), "stops")
        editions = {
            day: part for (day,), part in known.partition_by("valid_from", as_dict=True).items()
        }
        in_force = max((day for day in editions if day <= valid_from), default=None)
        if in_force and editions[in_force].select(FIELDS).equals(rows.select(FIELDS)):
            return False
        editions[valid_from] = rows
        linked: list[pl.DataFrame] = []
        meta: dict[str, Any] = {}
        for day, edition in sorted(editions.items()):
            edition = edition.select(FIELDS).with_columns(valid_from=day)
            linked.append(_with_sites(edition, linked, home.settings.drift.same_place_m))
            digest = files.fingerprint(linked[-1].drop("valid_from").write_csv())
            meta[str(day)] = {"stops": edition.height, "digest": digest}
        tables.replace(datasets.STOPS.partition(home), meta, stops=pl.concat(linked))
        return True


def _with_sites(
    edition: pl.DataFrame, earlier: list[pl.DataFrame], within_m: float
) -> pl.DataFrame:
    if not earlier:
        return edition.with_columns(site_id="stop_id")
    sites = pl.concat(earlier).unique("site_id", keep="last", maintain_order=True)
    found = locate(edition, sites, within_m)
    inherited = sites["site_id"].gather(pl.Series(found).replace(-1, None))
    taken = pl.col("stop_id").is_in(sites["site_id"].implode())
    fresh = pl.when(taken).then(pl.format("{}@{}", "stop_id", "valid_from")).otherwise("stop_id")
    return edition.with_columns(site_id=pl.coalesce(pl.lit(inherited), fresh))


def locate(wanted: pl.DataFrame, among: pl.DataFrame, within_m: float) -> np.ndarray:
    """For each wanted stop its row in `among`, or -1: by id first, then by place, one to one."""
    from scipy.spatial import KDTree

    found = np.full(wanted.height, -1)
    if wanted.is_empty() or among.is_empty():
        return found
    squeeze = np.cos(np.radians(np.median(among["lat"].to_numpy())))
    here, there = (
        frame.select("lat", "lon").to_numpy() * [METRES_PER_DEGREE, METRES_PER_DEGREE * squeeze]
        for frame in (wanted, among)
    )
    rows = {stop_id: row for row, stop_id in enumerate(among["stop_id"])}
    for i, stop_id in enumerate(wanted["stop_id"]):
        # A list without coordinates has NaN here, and goes by id alone.
        if stop_id in rows and not np.hypot(*(here[i] - there[rows[stop_id]])) > SAME_ID_M:
            found[i] = rows[stop_id]
    left = np.flatnonzero((found < 0) & np.isfinite(here).all(axis=1))
    pairs = KDTree(here[left]).sparse_distance_matrix(
        KDTree(there), within_m, output_type="ndarray"
    )
    taken = set(found.tolist())
    for i, j, _ in np.sort(pairs, order=["v", "i", "j"]):
        if found[left[i]] < 0 and j not in taken:
            found[left[i]] = j
            taken.add(j)
    return found
