"""What a GTFS feed says beside its stops: any of its files, and its agencies and routes."""

from dataclasses import dataclass
from pathlib import PurePosixPath

import polars as pl

from pipeline import text
from pipeline.errors import RefusedError, UnreadableError
from pipeline.formats import containers, values
from pipeline.formats.archives import Source
from pipeline.formats.containers import Input
from pipeline.settings import Limits
from pipeline.sources.columns.roles import Roles
from pipeline.text import plain_name
from pipeline.warehouse.routes import Routes

LINE_NAME = pl.coalesce("route_short_name", "route_long_name", "route_id")
_FIELDS = {
    "agency.txt": ("agency_timezone", "agency_name"),
    "routes.txt": ("route_id", "route_short_name", "route_long_name", "route_type"),
    "trips.txt": ("trip_id", "route_id"),
}
# What to call the vehicles of a GTFS route type, also of the extended ones.
_MODES = {
    "trains": [0, 1, 2, 5, 7, 12, *range(100, 200), *range(300, 700), *range(900, 1000)],
    "ferries": [4, *range(1000, 1100), 1200],
}
ONE_OF = {"trains": "train", "ferries": "ferry", "other vehicles": "other vehicle"}


def mode_of(route_type: int) -> str:
    """Return what to call the vehicles of a route type that is not a bus's."""
    return next((name for name, types in _MODES.items() if route_type in types), "other vehicles")


@dataclass(frozen=True)
class Network:
    agencies: list[str]
    routes: Routes


def read(given: Input, limits: Limits) -> Network:
    """Return what the input has of these. A list of stops alone has none."""
    agencies, routes, trips = fields(given, limits, _FIELDS).values()
    names = agencies["agency_name"].drop_nulls().unique(maintain_order=True).to_list()
    trips = trips.drop_nulls().unique("trip_id", keep="first").sort("trip_id")
    return Network(names, Routes(_named(routes), trips))


def routes_alone(given: Input, limits: Limits) -> Routes:
    """Return the input's routes without their trips, which only a polled feed needs."""
    (routes,) = fields(given, limits, {"routes.txt": _FIELDS["routes.txt"]}).values()
    no_trips = pl.DataFrame(schema=dict.fromkeys(_FIELDS["trips.txt"], pl.String))
    return Routes(_named(routes), no_trips)


def _named(routes: pl.DataFrame) -> pl.DataFrame:
    route_type = pl.col("route_type").cast(pl.Int32, strict=False)
    routes = routes.select("route_id", line=LINE_NAME, route_type=route_type)
    return routes.drop_nulls("route_id").unique("route_id", keep="first").sort("route_id")


def fields(
    given: Input, limits: Limits, wanted: dict[str, tuple[str, ...]]
) -> dict[str, pl.DataFrame]:
    """Return those fields of those files as text. One that is there must have the first."""

    def refuse(path: str, why: str) -> None:
        if PurePosixPath(path).name.lower() in wanted:
            raise RefusedError(f"Cannot read {path}: {why}.")

    parts = {
        name: [pl.DataFrame(schema=dict.fromkeys(own, pl.String))] for name, own in wanted.items()
    }
    for item in containers.walk(given, limits, refuse):
        if not isinstance(item, Source) or not text.decode(item.head).strip():
            continue
        name = PurePosixPath(item.name).name.lower()
        if name in wanted:
            try:
                parts[name] += _of_file(item, wanted[name])
            except UnreadableError as error:
                raise UnreadableError(f"Cannot read {item.name}: {error}.") from None
    return {name: pl.concat(each) for name, each in parts.items()}


def _of_file(item: Source, fields: tuple[str, ...]) -> list[pl.DataFrame]:
    wanted = Roles({name: name for name in fields}, fields[:1], has_option=False)
    found = []
    for table in containers.tables(item, wanted):
        if not wanted.fits(table.columns):
            raise UnreadableError(f"it has no column {fields[0]}")
        columns = {
            name: plain_name(name) if plain_name(name) in table.frame else None for name in fields
        }
        found.append(
            pl.DataFrame({name: values.ids(table.frame, at) for name, at in columns.items()})
        )
    return found
