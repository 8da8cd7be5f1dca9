"""What a GTFS feed says beside its stops: any of its files, and its agencies and routes."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from pathlib import PurePosixPath

import polars as pl

from pipeline import text
from pipeline.config.settings import Limits
from pipeline.errors import DamagedError, RefusedError, UnreadableError
from pipeline.formats import containers, values
from pipeline.formats.archives import Source
from pipeline.formats.containers import Input
from pipeline.sources.columns.roles import Roles
from pipeline.sources.files import several_feeds
from pipeline.sources.files.several_feeds import Files
from pipeline.text import plain_name
from pipeline.warehouse import routes as stored_routes
from pipeline.warehouse.home import Home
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


def read(given: Input, home: Home) -> Network:
    """Return what the input has of these. A list of stops alone has none."""
    agencies, routes, trips = fields(given, home, _FIELDS).values()
    names = agencies["agency_name"].drop_nulls().unique(maintain_order=True).to_list()
    trips = trips.drop_nulls().unique("trip_id", keep="first").sort("trip_id")
    return Network(names, Routes(_named(routes), trips))


def routes_alone(given: Input, home: Home) -> Routes:
    """Return the input's routes without their trips, which only a polled feed needs."""
    (routes,) = fields(given, home, {"routes.txt": _FIELDS["routes.txt"]}).values()
    no_trips = pl.DataFrame(schema=dict.fromkeys(_FIELDS["trips.txt"], pl.String))
    return Routes(_named(routes), no_trips)


def _named(routes: pl.DataFrame) -> pl.DataFrame:
    route_type = pl.col("route_type").cast(pl.Int32, strict=False)
    routes = routes.select("route_id", line=LINE_NAME, route_type=route_type)
    return routes.drop_nulls("route_id").unique("route_id", keep="first").sort("route_id")


def fields(given: Input, home: Home, wanted: dict[str, tuple[str, ...]]) -> Files:
    """Return those fields of those files as text. One that is there must have the first.

    Several feeds become one, with their ids kept apart.
    """
    by_folder = _by_folder(given, home.settings.limits, wanted)

    def together(folders: list[str]) -> Files:
        return {
            name: pl.concat(
                [
                    pl.DataFrame(schema=dict.fromkeys(own, pl.String)),
                    *(part for folder in folders for part in by_folder[folder][name]),
                ]
            )
            for name, own in wanted.items()
        }

    feeds = [folder for folder, parts in by_folder.items() if parts["routes.txt"]]
    if len(feeds) < 2:
        return together(list(by_folder))
    names = several_feeds.names_of([f"{folder}/stops.txt" for folder in feeds])
    route_type = pl.col("route_type").cast(pl.Int32, strict=False)
    modes = home.settings.positions.route_types
    return several_feeds.joined(
        {name: together([folder]) for folder, name in zip(feeds, names.values(), strict=True)},
        is_bus=pl.any_horizontal(route_type.is_between(first, last) for first, last in modes),
        line=LINE_NAME,
        stored_lines=_stored_lines(home),
    )


def _stored_lines(home: Home) -> dict[str, str]:
    try:
        return dict(stored_routes.on(home, date.max).routes.select("route_id", "line").rows())
    except DamagedError:  # The import will replace them.
        return {}


def _by_folder(
    given: Input, limits: Limits, wanted: dict[str, tuple[str, ...]]
) -> dict[str, dict[str, list[pl.DataFrame]]]:
    """Return the parts of each wanted file, by the zip or folder that holds it."""

    def refuse(path: str, why: str) -> None:
        if PurePosixPath(path).name.lower() in wanted:
            raise RefusedError(f"Cannot read {path}: {why}.")

    by_folder: dict[str, dict[str, list[pl.DataFrame]]] = defaultdict(lambda: defaultdict(list))
    for item in containers.walk(given, limits, refuse):
        if not isinstance(item, Source) or not text.decode(item.head).strip():
            continue
        path = PurePosixPath(item.name)
        name = path.name.lower()
        if name not in wanted:
            continue
        try:
            by_folder[str(path.parent)][name] += _of_file(item, wanted[name])
        except UnreadableError as error:
            if name != "stops.txt":  # The reader of stops knows more spellings, and judges it.
                raise UnreadableError(f"Cannot read {item.name}: {error}.") from None
    return by_folder


def _of_file(item: Source, fields: tuple[str, ...]) -> list[pl.DataFrame]:
    wanted = Roles({name: name for name in fields}, fields[:1], has_option=False)
    parts = []
    for table in containers.tables(item, wanted):
        if not wanted.fits(table.columns):
            raise UnreadableError(f"it has no column {fields[0]}")
        columns = {
            name: plain_name(name) if plain_name(name) in table.frame else None for name in fields
        }
        parts.append(
            pl.DataFrame({name: values.ids(table.frame, at) for name, at in columns.items()})
        )
    return parts
