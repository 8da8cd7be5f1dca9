"""Which bus each sensor is on, and which stop each gateway is at, on any day.

A map says so, or else the id is itself a bus's or a stop's. Any other id stays unknown. The logs
are stored with their own ids, so a corrected map applies to all of them at once.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from pipeline import days, text, words
from pipeline.errors import DamagedError
from pipeline.progress import log
from pipeline.sources.uploads import device_maps, logs
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR, Kind, key_of, without_suffix
from pipeline.warehouse import datasets, derivations, derived, files, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import DevicesRecord

# A sensor's id is looked for among the buses of this many of its first days, and of its last.
SEARCHED_DAYS = 4
# A device's bus or stop from each date on. The date None stands for the beginning.
Targets = dict[date | None, str | None]


@dataclass(frozen=True)
class Devices:
    """Every device in the logs, as the views of these names have them."""

    sensors: pl.DataFrame
    gateways: pl.DataFrame
    device_periods: pl.DataFrame

    def on(self, kind: Kind, day: date) -> pl.DataFrame:
        """Return the periods that hold on a day, with one row for each device."""
        has_begun = (pl.col("valid_from") <= day).fill_null(True)
        has_ended = (pl.col("valid_until") < day).fill_null(False)
        return self._periods(kind).filter(has_begun & ~has_ended)

    def named(self, logged: pl.DataFrame, day: date) -> pl.DataFrame:
        """Return a day's uploads with their `bus_id` and `stop_id`, which are null if unknown."""
        for kind in (SENSOR, GATEWAY):
            known = self.on(kind, day).select(
                pl.col("id").alias(kind.own_id), pl.col("target").alias(kind.target)
            )
            logged = logged.join(known, on=kind.own_id, how="left", maintain_order="left")
        return logged

    def has_dates(self, kind: Kind) -> bool:
        """Return whether the map of these devices has any date."""
        return self._periods(kind)["valid_from"].count() > 0

    def targets_on(self, kind: Kind, day: date) -> set[str]:
        """Return the buses that carry a sensor on a day, or the stops that have a gateway."""
        return set(self.on(kind, day)["target"].drop_nulls())

    def vacant_on(self, kind: Kind, day: date) -> set[str]:
        """Return the buses or stops that have a device on other days, and none on this one."""
        return set(self._periods(kind)["target"].drop_nulls()) - self.targets_on(kind, day)

    def unknown(self, kind: Kind) -> list[str]:
        """Return the ids in the logs that stand for no bus or stop on any day."""
        is_unknown = pl.col("target").count().over("id") == 0
        logged = self._periods(kind).filter(is_unknown).drop_nulls("first_day")
        return logged["id"].unique().sort().to_list()

    def target_of(self, kind: Kind, own_id: str, day: date) -> str:
        """Return a device's bus or stop. One that the logs lack is taken to have that id."""
        return next(iter(self.on(kind, day).filter(id=own_id)["target"]), None) or own_id

    def first_days(self, kind: Kind) -> dict[str, date]:
        """Return the day on which each bus or stop was first heard."""
        heard = self._periods(kind).drop_nulls(["target", "first_day"])
        return dict(heard.group_by("target").agg(pl.min("first_day")).sort("target").rows())

    def unknown_in_words(self) -> str | None:
        """Return a warning that names the unknown ids, or None if there are none."""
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

    def _periods(self, kind: Kind) -> pl.DataFrame:
        return self.device_periods.filter(kind=kind.name)


def logged_ids(home: Home) -> pl.DataFrame:
    """Return the devices that each day's log names."""
    return logs.ids_of(datasets.UPLOAD_LOGS.by_day(home).values())


def current(home: Home) -> Devices:
    """Return the devices of the stored logs, under the stored maps. Nothing is written."""
    return resolved(home, logged_ids(home), device_maps.stored(home))


def stored(home: Home) -> Devices:
    """Return the devices as they were last matched."""
    version = datasets.DEVICES.verified(home)
    return Devices(*(tables.read(version, table) for table in datasets.DEVICES.tables))


def resolved(home: Home, logged: pl.DataFrame, maps: pl.DataFrame) -> Devices:
    """Return the devices that some rows of `logged_ids` name, under these maps."""
    stop_ids: Collection[str] = ()
    if datasets.STOPS.current(home):
        stop_ids = set(stops.all_editions(home)["stop_id"])
    sensors, sensor_periods = _of_kind(SENSOR, logged, maps, _buses_among(home, logged, maps))
    gateways, gateway_periods = _of_kind(GATEWAY, logged, maps, stop_ids)
    return Devices(sensors, gateways, pl.concat([sensor_periods, gateway_periods]))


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
    """Write the views. The record lets a measured day ignore what changes only after it."""
    devices = current(home)
    tables.save_in(draft, vars(devices))
    # A gateway whose stop is in no edition up to a day stands where the stop was first listed.
    poles = stops.all_editions(home).unique("stop_id", keep="first").select(stops.FIELDS)
    poles = poles.rename({"stop_id": "target"}).with_columns(kind=pl.lit(GATEWAY.name))
    # A date in a map also says that its bus or stop had no device on the days before.
    is_dated = pl.col("valid_from").count().over("kind") > 0
    periods = devices.device_periods.with_columns(is_dated=is_dated)
    periods = periods.drop_nulls("target").join(poles, on=["kind", "target"], how="left")
    changes = pl.concat(
        [
            periods.drop_nulls("first_day").with_columns(since="first_day"),
            periods.filter("is_dated").with_columns(since=date.min, first_day=None),
        ],
        how="vertical_relaxed",
    )
    mappings = {}
    digest = ""
    for (day,), new in sorted(changes.sort(pl.all()).partition_by("since", as_dict=True).items()):
        digest = mappings[str(day)] = files.fingerprint([digest, new.write_csv()])
    return DevicesRecord(mappings)


def _of_kind(
    kind: Kind, logged: pl.DataFrame, maps: pl.DataFrame, own_ids: Collection[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the rows of the view of these devices, and their rows of `device_periods`."""
    mapped: dict[str, Targets] = defaultdict(dict)
    for row in maps.filter(kind=kind.name).to_dicts():
        mapped[key_of(row["id"])][row["valid_from"]] = row["target"]
    map_keys = _by_key(mapped)
    own_keys = _by_key(own_ids)
    rows = (
        logged.filter(kind=kind.name)
        .sort("day")
        .group_by("id")
        .agg(
            pl.col("alias").drop_nulls().last(),
            pl.sum("uploads"),
            days_heard="day",
            first_day=pl.min("day"),
            last_heard=pl.max("last_heard"),
        )
        .sort("id")
    )
    periods: list[dict[str, Any]] = []
    latest_targets = []
    never_heard = set(mapped)
    for own_id, alias, days_heard in rows.select("id", "alias", "days_heard").rows():
        names = [name for name in (own_id, alias) if name]
        exact = next((name for name in names if name in own_ids), None)
        targets: Targets = {None: exact or _match(names, own_keys)}
        map_key = _match(names, map_keys)
        if map_key:
            targets |= mapped[map_key]
            never_heard.discard(map_key)
        periods += _periods(own_id, targets, days_heard)
        latest_targets.append(periods[-1]["target"])
    for map_key in sorted(never_heard):
        periods += _periods(map_key, mapped[map_key], [])
    latest = pl.Series(kind.target, latest_targets, pl.String)
    view = tables.shaped(kind.table, rows.rename({"id": kind.own_id}).with_columns(latest))
    return view, tables.shaped("device_periods", periods, kind=kind.name)


def _by_key(ids: Collection[str]) -> dict[str, str]:
    """Return these ids by each form in which a log may have them."""
    in_order = sorted(ids)
    bare = {key_of(without_suffix(each)): each for each in in_order}
    return bare | {key_of(each): each for each in in_order}


def _match(names: list[str], by_key: dict[str, str]) -> str | None:
    """Return the id that one of a device's names stands for.

    A suffix is ignored only if need be.
    """
    keys = [key_of(name) for name in [*names, *map(without_suffix, names)]]
    return next((by_key[key] for key in keys if key in by_key), None)


def _periods(own_id: str, targets: Targets, days_heard: list[date]) -> Iterator[dict[str, Any]]:
    starts = sorted(targets, key=lambda start: start or date.min)
    for start, following in zip(starts, [*starts[1:], None], strict=True):
        within = [day for day in days_heard if (start or date.min) <= day < (following or date.max)]
        yield {
            "id": own_id,
            "target": targets[start],
            "valid_from": start,
            "valid_until": following and following - days.ONE_DAY,
            "first_day": min(within, default=None),
        }


def _buses_among(home: Home, logged: pl.DataFrame, maps: pl.DataFrame) -> set[str]:
    """Return the buses of some days on which the sensors without a map were heard."""
    stored = datasets.FIXES.by_day(home)
    mapped = set(maps.filter(pl.col("valid_from").is_null(), kind=SENSOR.name)["id"])
    by_id = logged.filter(kind=SENSOR.name).sort("day").group_by("id").agg("day")
    buses: set[str] = set()
    searched: set[date] = set()
    for sensor_id, heard_on in by_id.sort("id").rows():
        with_fixes = [day for day in heard_on if day in stored] or list(stored)
        for day in [*with_fixes[-SEARCHED_DAYS:], *with_fixes[:SEARCHED_DAYS]]:
            if sensor_id in buses or key_of(sensor_id) in mapped:
                break
            if day not in searched:
                searched.add(day)
                with suppress(OSError, pl.exceptions.PolarsError):  # Damage is named elsewhere.
                    ids = tables.lazy(stored[day].path("fixes")).select("bus_id").unique()
                    buses.update(ids.collect()["bus_id"])
    return buses
