"""The routes and trips of the GTFS, by which a polled feed's vehicles get their lines."""

from dataclasses import dataclass

import polars as pl

from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class Routes:
    routes: pl.DataFrame  # route_id, line, route_type
    trips: pl.DataFrame  # trip_id, route_id

    def with_lines(self, fixes: pl.DataFrame, *, by_id: bool) -> pl.DataFrame:
        """Return fixes with their line's short name and its `route_type`, where the route is known.

        Their `line` is a route's id or its name. If it could be either, `by_id` says which.
        """

        def looked_up(key: pl.Expr, table: pl.DataFrame, known: str, wanted: str) -> pl.Expr:
            found = table.unique(known, keep="none")
            return key.replace_strict(found[known], found[wanted], default=None)

        line = pl.col("line")
        routes = self.routes
        # Routes that share a name are one line, unless they are of different types.
        lines = routes.unique(["line", "route_type"], keep="first", maintain_order=True)
        stated = [
            looked_up(line, routes, "route_id", "route_id"),
            looked_up(line, lines, "line", "route_id"),
        ]
        trips = self.trips.filter(pl.col("trip_id").is_in(fixes["trip_id"].unique().implode()))
        of_trip = looked_up(pl.col("trip_id"), trips, "trip_id", "route_id")
        route = pl.col("route_id")
        return fixes.with_columns(
            route_id=pl.coalesce(*(stated if by_id else stated[::-1]), of_trip).cast(pl.String)
        ).with_columns(
            line=pl.coalesce(looked_up(route, routes, "route_id", "line"), line),
            route_type=looked_up(route, routes, "route_id", "route_type").cast(pl.Int32),
        )


def stored(home: Home) -> Routes:
    version = datasets.ROUTES.verified(home)
    return Routes(tables.read(version, "routes"), tables.read(version, "trips"))


def are_stored(home: Home) -> bool:
    version = datasets.ROUTES.current(home)
    return bool(version and not version.damaged())


def add(home: Home, new: Routes) -> None:
    """Those that a new GTFS no longer lists stay, since a feed may still use them for a while."""
    if new.routes.is_empty():
        return
    new = Routes(tables.shaped("routes", new.routes), new.trips)
    with home.lock("routes"):
        old = stored(home) if are_stored(home) else new
        routes, trips = (
            pl.concat(frames).unique(key, keep="first").sort(key)
            for key, frames in (
                ("route_id", [new.routes, old.routes]),
                ("trip_id", [new.trips, old.trips]),
            )
        )
        if old is new or not (routes.equals(old.routes) and trips.equals(old.trips)):
            meta = {"routes": routes.height, "trips": trips.height}
            tables.replace(datasets.ROUTES.partition(home), meta, routes=routes, trips=trips)
