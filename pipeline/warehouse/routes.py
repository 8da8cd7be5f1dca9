"""The routes and trips of each GTFS, by which vehicles get their lines and lines are followed."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pipeline.warehouse import datasets, files, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version
from pipeline.warehouse.records import RoutesRecord

# A feed may go on using ids that its GTFS no longer lists. This many editions are in use together.
EDITIONS_IN_USE = 3


@dataclass(frozen=True)
class Routes:
    routes: pl.DataFrame  # route_id, line, route_type
    trips: pl.DataFrame  # trip_id, route_id

    def with_lines(self, fixes: pl.DataFrame, *, by_id: bool) -> pl.DataFrame:
        """Return fixes with their line's short name and its `route_type`, where the route is known.

        Their `line` is a route's id or its name. If it could be either, `by_id` says which.
        """

        def looked_up(key: pl.Expr, table: pl.DataFrame, known: str, wanted: str) -> pl.Expr:
            unambiguous = table.unique(known, keep="none")
            return key.replace_strict(unambiguous[known], unambiguous[wanted], default=None)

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
        of_trip = of_trip.cast(pl.String)
        # Where two feeds use the route's id, the trip tells which of them is meant.
        of_own_feed = pl.when(of_trip.str.ends_with(":" + line)).then(of_trip)
        likeliest = [of_own_feed, *(stated if by_id else stated[::-1]), of_trip]
        route = pl.col("route_id")
        return fixes.with_columns(route_id=pl.coalesce(likeliest).cast(pl.String)).with_columns(
            line=pl.coalesce(looked_up(route, routes, "route_id", "line"), line),
            route_type=looked_up(route, routes, "route_id", "route_type").cast(pl.Int32),
        )


def on(home: Home, day: date) -> Routes:
    """Return the routes in force on a day. The editions around it add the ids that those lack."""
    starts = datasets.ROUTE_EDITIONS.days(home)
    if not starts:
        return _read(datasets.ROUTES.verified(home))
    begun = [start for start in starts if start <= day]
    in_use = [*begun[::-1][:EDITIONS_IN_USE], *starts[len(begun) : len(begun) + 1]]
    return _together([_read(datasets.ROUTE_EDITIONS.verified(home, start)) for start in in_use])


def are_known_on(home: Home, day: date) -> bool:
    """Say whether the routes of that day were kept. Earlier releases kept only the newest."""
    starts = datasets.ROUTE_EDITIONS.days(home)
    begun = [start for start in starts if start <= day] or starts[:1]
    edition = datasets.ROUTE_EDITIONS.current(home, begun[-1]) if begun else None
    return edition is not None and not edition.record.is_inherited


def are_stored(home: Home) -> bool:
    """Return whether the home has an undamaged list of routes."""
    version = datasets.ROUTES.current(home)
    return bool(version and not version.damaged())


def add(home: Home, new: Routes, valid_from: date, *, beside: bool = False) -> None:
    """Store an edition, unless it is in force on that day. With `beside`, those that are stay."""
    if new.routes.is_empty():
        return
    new = Routes(tables.shaped("routes", new.routes), new.trips)
    new = _together([new, on(home, valid_from)] if beside else [new])
    with home.lock("routes"):
        starts = datasets.ROUTE_EDITIONS.days(home)
        if not starts and are_stored(home):
            _store(home, _read(datasets.ROUTES.current(home)), date.min, is_inherited=True)
            starts = [date.min]
        begun = [start for start in starts if start <= valid_from]
        known = datasets.ROUTE_EDITIONS.current(home, begun[-1]) if begun else None
        is_known = known is not None and known.record == _record(new) and not known.damaged()
        if not is_known:
            _store(home, new, valid_from)
        if not (is_known and are_stored(home)):
            newest = on(home, date.max)
            meta = {"routes": newest.routes.height, "trips": newest.trips.height}
            tables.replace(datasets.ROUTES.partition(home), meta, **vars(newest))


def _read(version: Version | None) -> Routes:
    return Routes(tables.read(version, "routes"), tables.read(version, "trips"))


def _together(editions: list[Routes]) -> Routes:
    """Return the routes and trips of all, as the first edition that has each describes it."""
    routes = pl.concat(each.routes for each in editions).unique("route_id", keep="first")
    trips = pl.concat(each.trips for each in editions).unique("trip_id", keep="first")
    return Routes(routes.sort("route_id"), trips.sort("trip_id"))


def _record(edition: Routes, *, is_inherited: bool = False) -> RoutesRecord:
    names = edition.routes.write_csv()
    digest = files.fingerprint([names, edition.trips.write_csv()])
    return RoutesRecord(digest, files.fingerprint(names), is_inherited)


def _store(home: Home, edition: Routes, valid_from: date, *, is_inherited: bool = False) -> None:
    meta = _record(edition, is_inherited=is_inherited)
    tables.replace(datasets.ROUTE_EDITIONS.partition(home, valid_from), meta, **vars(edition))
