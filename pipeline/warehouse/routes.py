"""The routes and trips of the GTFS, by which a polled feed's vehicles get their lines."""

import polars as pl

from pipeline.readers.gtfs import Routes
from pipeline.warehouse import tables
from pipeline.warehouse.home import Home


def stored(home: Home) -> Routes:
    version = home.partition("routes").current()
    version = version and version.verified("Give the GTFS to `import stops` again.")
    return Routes(tables.read(version, "routes"), tables.read(version, "trips"))


def are_stored(home: Home) -> bool:
    version = home.partition("routes").current()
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
            tables.replace(home.partition("routes"), meta, routes=routes, trips=trips)
