"""Editions of the stops, and the identity of a stop from one edition to the next."""

from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl

from pipeline import geography
from pipeline.errors import DamagedError, NoDataError
from pipeline.progress import log
from pipeline.warehouse import datasets, editions, files, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import EditionRecord, Stored

# A stop that keeps its id may be re-surveyed by this much and still be the same pole.
SAME_ID_M = 150
FIELDS = ["stop_id", "name", "lat", "lon"]
Editions = Stored[dict[str, EditionRecord]]


def all_editions(home: Home) -> pl.DataFrame:
    """Return the stops of every edition, the earliest first."""
    rows = tables.read(datasets.STOPS.verified(home), "stops")
    return rows.sort("valid_from", maintain_order=True)


def middle(home: Home) -> tuple[float, float] | None:
    """Return the latitude and longitude of the median stop, if the newest stops can be read."""
    try:
        return on(home, date.max).select("lat", "lon").median().row(0)
    except (DamagedError, NoDataError):
        return None


def on(home: Home, day: date) -> pl.DataFrame:
    """Return the edition in force on a day, by id. `stop` is a row's place in that order."""
    version = datasets.STOPS.current(home)
    if version is None:
        raise NoDataError(f"There are no stops for {day}.", "Use `import stops` to add them.")
    start = editions.in_force(version.record, day)
    path = _path(version, start)
    version.verified([path])
    return _numbered_edition(path, start).clone()


def is_in_force(home: Home, rows: pl.DataFrame, day: date) -> bool:
    """Return whether exactly these stops are in force on a day."""
    try:
        return on(home, day).select(FIELDS).equals(rows.select(FIELDS))
    except (DamagedError, NoDataError):
        return False


def add_edition(home: Home, rows: pl.DataFrame, valid_from: date) -> bool:
    """Store an edition. Return False if those stops are in force on that day already."""
    start = str(valid_from)
    with home.lock("stops"):
        if is_in_force(home, rows, valid_from):
            return False
        known = datasets.STOPS.current(home)
        if known and _can_follow(known, start):
            _store(home, {start: rows}, editions.first(known.record), after=known)
            return True
        stored_editions = _readable(known) if known else {}
        first = editions.first(known.record) if known else start
        _store(
            home,
            stored_editions | {start: rows},
            first if first in stored_editions else min([*stored_editions, start]),
        )
        return True


def _path(version: Editions, start: str) -> Path:
    """Return the file that holds an edition.

    The table's own file has the first edition, or all the editions that an earlier release stored.
    """
    own = version.folder / f"stops.{start}.parquet"
    return own if own.name in version.checksums else version.path("stops")


@lru_cache(maxsize=4)
def _numbered_edition(path: Path, start: str) -> pl.DataFrame:
    """Return an edition with its stops numbered.

    It is cached, since a published file never changes.
    """
    edition = tables.load(path).filter(valid_from=date.fromisoformat(start)).sort("stop_id")
    return edition.with_row_index("stop").cast({"stop": pl.Int32})


def _can_follow(known: Editions, start: str) -> bool:
    """Say whether an edition comes after all others, so that none of those needs reading."""
    if start <= max(known.record) or not known.has("sites"):
        return False
    return not known.damaged([known.path("sites"), _path(known, max(known.record))])


def _readable(known: Editions) -> dict[str, pl.DataFrame]:
    damaged = known.damaged()
    lost = [start for start in sorted(known.record) if _path(known, start) in damaged]
    if lost:
        log.warning(
            f"{_path(known, lost[0])} is damaged, and is being replaced. It held the stops of "
            f"{', '.join(lost)}; give the others again, each with its --from."
        )
    paths = [path for path in known.paths("stops") if path not in damaged]
    rows = tables.lazy(*paths).collect() if paths else tables.shaped("stops", [])
    return {
        str(day): part for (day,), part in rows.partition_by("valid_from", as_dict=True).items()
    }


def _store(
    home: Home, added: dict[str, pl.DataFrame], first: str, after: Editions | None = None
) -> None:
    """Store editions with their poles: after those of a version, or else in place of all."""
    record = dict(after.record) if after else {}
    sites = tables.read(after, "sites")
    partition = datasets.STOPS.partition(home)
    with partition.draft() as folder:
        # The first edition names the poles, so that an earlier one changes none of its days.
        for start in sorted(added, key=lambda start: (start != first, start)):
            edition = _with_sites(added[start], start, sites, home.settings.drift.same_place_m)
            sites = pl.concat([sites, tables.shaped("sites", edition)])
            sites = sites.unique("site_id", keep="last", maintain_order=True)
            digest = files.fingerprint(edition.drop("valid_from").write_csv())
            record[start] = EditionRecord(edition.height, digest, is_first=start == first)
            name = "stops.parquet" if start == first else f"stops.{start}.parquet"
            tables.save(folder / name, edition)
        tables.save(folder / "sites.parquet", sites)
        if len(record) > 1:
            home.raise_format()
        partition.publish(folder, record, over=after)


def _with_sites(
    rows: pl.DataFrame, start: str, sites: pl.DataFrame, within_m: float
) -> pl.DataFrame:
    """Return an edition in which each stop has the `site_id` of its pole, or a new one."""
    edition = rows.select(FIELDS).with_columns(valid_from=date.fromisoformat(start))
    if sites.is_empty():
        return edition.with_columns(site_id="stop_id")
    located = locate(edition, sites, within_m)
    inherited = sites["site_id"].gather(pl.Series(located).replace(-1, None))
    taken = pl.col("stop_id").is_in(sites["site_id"].implode())
    fresh = pl.when(taken).then(pl.format("{}@{}", "stop_id", "valid_from")).otherwise("stop_id")
    return edition.with_columns(site_id=pl.coalesce(pl.lit(inherited), fresh))


def locate(wanted: pl.DataFrame, among: pl.DataFrame, within_m: float) -> np.ndarray:
    """Return, for each wanted stop, its row in `among`, or -1 if it has none.

    Stops are matched by id first, and then by place. No row is matched twice.
    """
    from scipy.spatial import KDTree

    located = np.full(wanted.height, -1)
    if wanted.is_empty() or among.is_empty():
        return located
    places = among.select("lat", "lon").to_numpy()
    here = geography.on_a_plane(wanted.select("lat", "lon").to_numpy(), around=places)
    there = geography.on_a_plane(places, around=places)
    rows = {stop_id: row for row, stop_id in enumerate(among["stop_id"])}
    for i, stop_id in enumerate(wanted["stop_id"]):
        # A list without coordinates has NaN here, and goes by id alone.
        if stop_id in rows and not np.hypot(*(here[i] - there[rows[stop_id]])) > SAME_ID_M:
            located[i] = rows[stop_id]
    left = np.flatnonzero((located < 0) & np.isfinite(here).all(axis=1))
    pairs = KDTree(here[left]).sparse_distance_matrix(
        KDTree(there), within_m, output_type="ndarray"
    )
    taken = set(located.tolist())
    for i, j, _ in np.sort(pairs, order=["v", "i", "j"]):
        if located[left[i]] < 0 and j not in taken:
            located[left[i]] = j
            taken.add(j)
    return located
