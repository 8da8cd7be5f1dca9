"""Which bus each sensor is on, and which stop each gateway is at.

A map says so, or else the id is itself a bus's or a stop's. Any other id stays unknown. The logs
are stored with their own ids, so a corrected map applies to all of them at once.
"""

import base64
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from pipeline import text, words
from pipeline.config.value_types import Listing
from pipeline.errors import DamagedError, SinkdriftError, UnreadableError
from pipeline.formats import values
from pipeline.progress import log
from pipeline.sources.columns import roles
from pipeline.sources.files import lists
from pipeline.sources.uploads import logs
from pipeline.warehouse import datasets, derivations, derived, files, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import DevicesRecord

# A sensor's id is looked for among the buses of so many of its first days, and of its last.
SEARCHED_DAYS = 4
_ADDRESS = re.compile(r"(?:eui-|0x)?((?:[\da-f]{2}[:. -]?){6,16})")
_EUI_IN_BASE64 = re.compile(r"[A-Za-z\d+/]{11}=")


@dataclass(frozen=True)
class Kind:
    name: str
    table: str
    own_id: str  # The column of the log's id,
    target: str  # and that of what it stands for.
    option: str


SENSOR = Kind("sensor", "sensors", "sensor_id", "bus_id", "--sensors")
GATEWAY = Kind("gateway", "gateways", "gateway_id", "stop_id", "--gateways")
KINDS = {kind.name: kind for kind in (SENSOR, GATEWAY)}


@dataclass(frozen=True)
class Devices:
    """Every id in the logs, as the views `sensors` and `gateways` have them."""

    sensors: pl.DataFrame
    gateways: pl.DataFrame

    def named(self, logged: pl.DataFrame) -> pl.DataFrame:
        """Return logged uploads with their `bus_id` and `stop_id`, which are null if unknown."""
        for kind, rows in ((SENSOR, self.sensors), (GATEWAY, self.gateways)):
            known = rows.select(kind.own_id, kind.target)
            logged = logged.join(known, on=kind.own_id, how="left", maintain_order="left")
        return logged

    def unknown(self, kind: Kind) -> list[str]:
        rows: pl.DataFrame = getattr(self, kind.table)
        return rows.filter(pl.col(kind.target).is_null())[kind.own_id].to_list()

    def target_of(self, kind: Kind, own_id: str) -> str:
        """Return a device's bus or stop. One that the logs lack is taken to have that id."""
        rows: pl.DataFrame = getattr(self, kind.table)
        return next(iter(rows.filter(pl.col(kind.own_id) == own_id)[kind.target]), None) or own_id

    def first_days(self, kind: Kind) -> dict[str, date]:
        """Return the day on which each bus or stop was first heard."""
        rows: pl.DataFrame = getattr(self, kind.table)
        firsts = rows.drop_nulls(kind.target).group_by(kind.target).agg(pl.min("first_day"))
        return dict(firsts.sort(kind.target).rows())

    def unknown_in_words(self) -> str | None:
        said = []
        remedies = []
        for kind, thing in ((SENSOR, "bus"), (GATEWAY, "stop")):
            ids = self.unknown(kind)
            if not ids:
                continue
            lead = f"No {kind.name} in the log is a known {thing}"
            if len(ids) < getattr(self, kind.table).height:
                some = words.counted(len(ids), f"{kind.name} is", f"{kind.name}s are")
                lead = f"{some} no known {thing}"
            said.append(f"{lead} ({text.printable(words.listed(ids, 4))}).")
            remedies.append(f"{kind.option} FILE (with {kind.own_id} and {kind.target})")
        if not said:
            return None
        remedy = (
            f"The uploads are kept; map the ids with `import uploads` {' and '.join(remedies)}."
        )
        return " ".join([*said, remedy])


def key_of(written: str) -> str:
    """Return an id in the form in which it is compared. EUIs and MAC addresses have many."""
    if _EUI_IN_BASE64.fullmatch(written):
        return base64.b64decode(written).hex()
    address = _ADDRESS.fullmatch(written.lower())
    return re.sub(r"[:. -]", "", address[1]) if address else written


def read_map(home: Home, listing: Listing, kind: Kind) -> pl.DataFrame:
    """Return a user's map as rows of `device_maps`. A blank target takes an id out of the map."""
    name = lists.name_of(listing)
    wanted = roles.for_map(kind.own_id, kind.target)
    parts = []
    try:
        for table in lists.tables_of(listing, home.settings.limits, wanted, kind.own_id):
            if not wanted.fits(table.columns):
                raise UnreadableError(f"it {wanted.lacking(list(table.names.values()))}")
            lists.refuse_broken_rows(table.frame)
            found = wanted.find(table.columns)
            columns = {"id": kind.own_id, "target": kind.target}
            parts.append(
                pl.DataFrame(
                    {to: values.ids(table.frame, found[of][0], name) for to, of in columns.items()}
                )
            )
    except UnreadableError as error:
        raise SinkdriftError(f"Cannot read {name}: {error}.") from None
    rows = pl.concat(parts).drop_nulls("id")
    rows = rows.with_columns(id=pl.Series(map(key_of, rows["id"]), dtype=pl.String)).unique()
    if rows.is_empty():
        raise lists.empty(listing, kind.name)
    twice = rows.filter(pl.col("id").is_duplicated())
    if twice.height:
        raise SinkdriftError(
            f"In {name}, the {kind.name} {twice['id'].min()!r} has two values of {kind.target}. "
            "Keep one."
        )
    return tables.shaped("device_maps", rows, kind=kind.name)


def stored_maps(home: Home) -> pl.DataFrame:
    return tables.read(datasets.DEVICE_MAPS.verified(home), "device_maps")


def with_maps(home: Home, added: list[pl.DataFrame]) -> pl.DataFrame:
    """Return the stored maps with these rows in the place of theirs."""
    try:
        known = stored_maps(home)
    except DamagedError:
        if not added:
            raise
        known = tables.shaped("device_maps", [])
    rows = pl.concat([known, *added]).unique(["kind", "id"], keep="last")
    return rows.drop_nulls("target").sort("kind", "id")


def logged_ids(home: Home) -> pl.DataFrame:
    return logs.ids_of(datasets.UPLOAD_LOGS.by_day(home).values())


def current(home: Home) -> Devices:
    """Return the devices of the stored logs, under the stored maps. Nothing is written."""
    return resolved(home, logged_ids(home), stored_maps(home))


def stored(home: Home) -> Devices:
    version = datasets.DEVICES.verified(home)
    return Devices(tables.read(version, "sensors"), tables.read(version, "gateways"))


def resolved(home: Home, logged: pl.DataFrame, maps: pl.DataFrame) -> Devices:
    """`logged` has rows of `logged_ids`."""
    stop_ids: Collection[str] = ()
    if datasets.STOPS.current(home):
        stop_ids = set(stops.all_editions(home)["stop_id"])
    sensors = _of_kind(SENSOR, logged, maps, _buses_among(home, logged, maps))
    return Devices(sensors, _of_kind(GATEWAY, logged, maps, stop_ids))


def refresh(home: Home) -> None:
    """Bring the views up to date with the logs, the maps, the stops and the fixes."""
    if not (datasets.UPLOAD_LOGS.keys(home) or datasets.DEVICES.keys(home)):
        return
    with home.lock("devices"):
        try:
            derived.update(home, derivations.DEVICES, _build, what="Matching the devices")
        except DamagedError as error:  # That is a problem of its own.
            log.warning(f"Warning: the logs' devices cannot be matched. {error}")


def _build(home: Home, key: str, draft: Path) -> DevicesRecord:
    devices = current(home)
    tables.save_in(draft, vars(devices))
    # A gateway whose stop is in no edition up to a day stands where the stop was first listed.
    poles = stops.all_editions(home).unique("stop_id", keep="first").select(stops.FIELDS)
    known = pl.concat(
        [
            devices.sensors.drop_nulls("bus_id"),
            devices.gateways.drop_nulls("stop_id").join(poles, on="stop_id", how="left"),
        ],
        how="diagonal",
    )
    known = known.drop("alias", "uploads", "last_heard").sort(pl.all())
    mappings = {}
    digest = ""
    for (day,), new in sorted(known.partition_by("first_day", as_dict=True).items()):
        digest = mappings[str(day)] = files.fingerprint([digest, new.write_csv()])
    return DevicesRecord(mappings)


def _of_kind(
    kind: Kind, logged: pl.DataFrame, maps: pl.DataFrame, own_ids: Collection[str]
) -> pl.DataFrame:
    mapped = dict(maps.filter(kind=kind.name).select("id", "target").rows())
    by_key = {key_of(each): each for each in sorted(own_ids)}
    rows = (
        logged.filter(kind=kind.name)
        .sort("day")
        .group_by("id")
        .agg(
            pl.col("alias").drop_nulls().last(),
            pl.sum("uploads"),
            first_day=pl.min("day"),
            last_heard=pl.max("last_heard"),
        )
        .sort("id")
    )

    def target(*names: str | None) -> str | None:
        written = [name for name in names if name]
        keys = [key_of(name) for name in written]
        likeliest_first = [
            *map(mapped.get, keys),
            *(name for name in written if name in own_ids),
            *map(by_key.get, keys),
        ]
        return next(filter(None, likeliest_first), None)

    targets = pl.Series(
        [target(*names) for names in rows.select("id", "alias").rows()], dtype=pl.String
    )
    return tables.shaped(
        kind.table, rows.rename({"id": kind.own_id}).with_columns(targets.alias(kind.target))
    )


def _buses_among(home: Home, logged: pl.DataFrame, maps: pl.DataFrame) -> set[str]:
    """Return the buses of some days on which the sensors without a map were heard."""
    stored = datasets.FIXES.by_day(home)
    mapped = set(maps.filter(kind=SENSOR.name)["id"])
    by_id = logged.filter(kind=SENSOR.name).sort("day").group_by("id").agg("day")
    found: set[str] = set()
    searched: set[date] = set()
    for sensor_id, heard_on in by_id.sort("id").rows():
        with_fixes = [day for day in heard_on if day in stored] or list(stored)
        for day in [*with_fixes[-SEARCHED_DAYS:], *with_fixes[:SEARCHED_DAYS]]:
            if sensor_id in found or key_of(sensor_id) in mapped:
                break
            if day not in searched:
                searched.add(day)
                with suppress(OSError, pl.exceptions.PolarsError):  # Damage is named elsewhere.
                    ids = tables.lazy(stored[day].path("fixes")).select("bus_id").unique()
                    found.update(ids.collect()["bus_id"])
    return found
