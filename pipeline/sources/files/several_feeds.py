"""Several GTFS feeds in one zip or folder. An id is unique only within its own feed."""

from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import PurePosixPath

import polars as pl

Files = dict[str, pl.DataFrame]  # A feed's tables, by the names of their files.
# These are never stored, so they can simply bear their feed's name.
_INNER_IDS = ("service_id", "shape_id", "block_id", "stop_id", "parent_station")


def names_of(paths: Collection[str]) -> dict[str, str]:
    """Return a short name for each list: that of its file, or of the zip or folder of its feed."""

    def name(path: str, depth: int) -> str:
        whole = PurePosixPath(path)
        own = whole.parent if whole.name.lower() == "stops.txt" and whole.parent.name else whole
        return "-".join([*own.parts[-depth:-1], own.stem])

    uses = Counter(name(path, 1) for path in set(paths))
    return {path: name(path, 1 if uses[name(path, 1)] == 1 else 2) for path in paths}


def joined(
    feeds: dict[str, Files], is_bus: pl.Expr, line: pl.Expr, stored_lines: Mapping[str, str]
) -> Files:
    """Return the feeds as one, in which a route or trip whose id collides is `FEED:ID`.

    The id is left to the route that is stored under it, else to a bus's, since live vehicles are
    looked up by it, and else to the first feed's. `is_bus` and `line` are of routes.txt.
    """
    tables = {
        name: pl.concat(own[name].with_columns(feed=pl.lit(feed)) for feed, own in feeds.items())
        for name in next(iter(feeds.values()))
    }
    stored = dict(stored_lines)
    routes = tables["routes.txt"].with_columns(
        is_stored=pl.col("route_id").replace_strict(stored, default=None, return_dtype=pl.String)
        == line,
        was_prefixed=_prefixed("route_id").is_in(list(stored)),
        is_bus=is_bus,
    )
    claim = pl.when("was_prefixed").then(None).otherwise(2 * _flag("is_stored") + _flag("is_bus"))
    routes = routes.select("feed", "route_id", claim=claim)
    renamed = {"route_id": _losers(routes, "route_id")}
    if "trips.txt" in tables:
        claims = routes.unique(["feed", "route_id"]).with_columns(pl.col("claim").fill_null(0))
        trips = tables["trips.txt"].join(
            claims, on=["feed", "route_id"], how="left", maintain_order="left"
        )
        renamed["trip_id"] = _losers(trips.with_columns(pl.col("claim").fill_null(0)), "trip_id")
    return {name: _with_own_ids(rows, renamed) for name, rows in tables.items()}


def _flag(column: str) -> pl.Expr:
    return pl.col(column).fill_null(False).cast(pl.Int32)


def _prefixed(column: str) -> pl.Expr:
    return pl.format("{}:{}", "feed", column)


def _losers(rows: pl.DataFrame, column: str) -> pl.Series:
    """Return, as `FEED:ID`, the ids that are not left to their feed. A null `claim` never wins."""
    ranked = rows.drop_nulls("claim").sort("claim", descending=True, maintain_order=True)
    winners = ranked.unique(column, keep="first").select("feed", column)
    return rows.join(winners, on=["feed", column], how="anti").select(_prefixed(column)).to_series()


def _with_own_ids(rows: pl.DataFrame, renamed: dict[str, pl.Series]) -> pl.DataFrame:
    changes = {name: _prefixed(name) for name in _INNER_IDS if name in rows}
    for name, losers in renamed.items():
        if name in rows:
            has_lost = _prefixed(name).is_in(losers.implode())
            changes[name] = pl.when(has_lost).then(_prefixed(name)).otherwise(name)
    if "agency_id" in rows:  # It tells lines of one name apart, so it must differ between feeds.
        is_own = pl.col("feed").n_unique().over("agency_id") == 1
        changes["agency_id"] = pl.when(is_own).then("agency_id").fill_null(pl.col("feed"))
    return rows.with_columns(**changes).drop("feed")
