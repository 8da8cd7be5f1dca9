"""The user's maps, which say what bus each sensor is on and what stop each gateway is at.

A row holds from its `valid_from` until the device's next row. A row without a date holds from the
beginning.
"""

import base64
import re
from dataclasses import dataclass

import polars as pl

from pipeline import text
from pipeline.config.value_types import Listing
from pipeline.errors import DamagedError, SinkdriftError, UnreadableError
from pipeline.formats import values
from pipeline.sources.columns import roles
from pipeline.sources.columns.times import Clock, TimeOptions
from pipeline.sources.files import lists
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home

# PostgreSQL writes bytes as \\x and hex.
_ADDRESS = re.compile(r"(?:eui-|0x|\\x)?((?:[\da-f]{2}[:. -]?){6,16})")
_EUI_IN_BASE64 = re.compile(r"[A-Za-z\d+/]{11}=")
# RADIUS, for one, writes an access point as its MAC address, a colon and the network's name.
_MAC_WITH_A_SUFFIX = re.compile(
    r"([\da-f]{2}([:-]?)(?:[\da-f]{2}\2){4}[\da-f]{2}|(?:[\da-f]{4}\.){2}[\da-f]{4})[\W_].*", re.I
)


@dataclass(frozen=True)
class Kind:
    """Sensors or gateways, with the names that go with them."""

    name: str
    table: str
    own_id: str  # The column of the id that the log uses.
    target: str  # The column of the bus or the stop that this id stands for.
    option: str


SENSOR = Kind("sensor", "sensors", "sensor_id", "bus_id", "--sensors")
GATEWAY = Kind("gateway", "gateways", "gateway_id", "stop_id", "--gateways")
KINDS = {kind.name: kind for kind in (SENSOR, GATEWAY)}


def key_of(written: str) -> str:
    """Return an id in the form in which it is compared. EUIs and MAC addresses have many forms."""
    if _EUI_IN_BASE64.fullmatch(written):
        return base64.b64decode(written).hex()
    address = _ADDRESS.fullmatch(written.lower())
    return re.sub(r"[:. -]", "", address[1]) if address else written


def without_suffix(written: str) -> str:
    """Return the MAC address that an id begins with, or else the whole id."""
    match = _MAC_WITH_A_SUFFIX.fullmatch(written)
    return match[1] if match else written


def read(home: Home, listing: Listing, kind: Kind, times: TimeOptions) -> pl.DataFrame:
    """Return a user's map as rows of `device_maps`."""
    name = lists.name_of(listing)
    wanted = roles.for_map(kind.own_id, kind.target)
    parts = []
    try:
        for table in lists.tables_of(listing, home.settings.limits, wanted, kind.own_id):
            if not wanted.fits(table.columns):
                raise UnreadableError(f"it {wanted.lacking(list(table.names.values()))}")
            lists.refuse_broken_rows(table.frame)
            columns = {role: names[0] for role, names in wanted.find(table.columns).items()}
            written_dates = values.label(table.frame, columns.get("valid_from"))
            part = {
                "id": values.ids(table.frame, columns[kind.own_id], name),
                "target": values.ids(table.frame, columns[kind.target], name),
                "valid_from": _dates(written_dates, name, home.settings.timezone, times),
            }
            parts.append(pl.DataFrame(part))
    except UnreadableError as error:
        raise SinkdriftError(f"Cannot read {name}: {error}.") from None
    rows = pl.concat(parts).drop_nulls("id")
    rows = rows.with_columns(id=pl.Series(map(key_of, rows["id"]), dtype=pl.String)).unique()
    if rows.is_empty():
        raise lists.empty(listing, kind.name)
    twice = rows.filter(pl.struct("id", "valid_from").is_duplicated())
    if twice.height:
        raise SinkdriftError(
            f"In {name}, the {kind.name} {twice['id'].min()!r} has two values of {kind.target}. "
            f"Keep one. If the {kind.name} has moved, give each its own date in a column "
            "valid_from."
        )
    return tables.shaped("device_maps", rows, kind=kind.name)


def stored(home: Home) -> pl.DataFrame:
    """Return the stored rows of both maps."""
    return tables.read(datasets.DEVICE_MAPS.verified(home), "device_maps")


def merged(home: Home, added: list[pl.DataFrame]) -> pl.DataFrame:
    """Return the stored maps, updated with these.

    A device's new rows replace its stored rows from their earliest date on. So a row without a
    date replaces them all, and if its target is blank, it takes the device out of the map.
    """
    try:
        rows = stored(home)
    except DamagedError:
        if not added:
            raise
        rows = tables.shaped("device_maps", [])
    start = pl.col("valid_from").fill_null(pl.date(1, 1, 1))
    for new in added:
        earliest = new.group_by("kind", "id").agg(replaced_from=start.min())
        joined = rows.join(earliest, on=["kind", "id"], how="left")
        earlier = joined.filter((start < pl.col("replaced_from")).fill_null(True))
        rows = pl.concat([earlier.drop("replaced_from"), new])
    says_something = pl.col("target").is_not_null() | pl.col("valid_from").is_not_null()
    return rows.filter(says_something).sort("kind", "id", "valid_from")


def _dates(written: pl.Series, source: str, timezone: str, times: TimeOptions) -> pl.Series:
    """Return the local dates of a column of dates, which may also have times of day."""
    if not written.count():
        return pl.Series([None] * len(written), dtype=pl.Date)
    has_a_time = written.str.contains(r"\d:\d\d")
    with_times = written.zip_with(has_a_time.fill_null(True), written + " 12:00")
    clock = Clock(source, timezone, TimeOptions(date_order=times.date_order))
    dates = clock.read(with_times)["instant"].dt.convert_time_zone(timezone).dt.date()
    unreadable = written.filter(dates.is_null()).drop_nulls()
    if len(unreadable):
        example = text.printable(unreadable[0])
        raise UnreadableError(f"the valid_from {example!r} is not a date; write it as 2026-03-02")
    return dates
