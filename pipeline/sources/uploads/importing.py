"""`import uploads`: logs and maps of devices, from the user's files into the home."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from pipeline import days, progress, words
from pipeline.config.value_types import Listing
from pipeline.errors import RefusedError, SinkdriftError, UnreadableError
from pipeline.formats import containers
from pipeline.formats.containers import Input
from pipeline.origin import Origin
from pipeline.progress import each_warning_once, log
from pipeline.sources.files.imports import SAMPLE_ROWS, Imported
from pipeline.sources.uploads import devices, logs, reading
from pipeline.sources.uploads.devices import GATEWAY, SENSOR
from pipeline.text import printable
from pipeline.warehouse import datasets, fixes, stops, tables
from pipeline.warehouse.home import Home


@dataclass
class ImportedUploads(Imported):
    """A row is one gateway's hearing of one message."""

    other_messages: int = 0  # Joins and status messages, which are no rows.
    # These are of all the stored logs.
    unknown_sensors: list[str] = field(default_factory=list)
    unknown_gateways: list[str] = field(default_factory=list)
    days_without_fixes: list[date] = field(default_factory=list)


@each_warning_once()
def import_uploads(
    home: Home,
    given: list[Input],
    maps: Mapping[devices.Kind, Listing],
    options: reading.Options,
    *,
    dry_run: bool = False,
    skipped_days: Container[date] = (),
) -> ImportedUploads:
    """Everything is read before anything is stored."""
    if home.origin is Origin.TIMETABLE:
        raise RefusedError(
            f"The home {home.root} is from a timetable, whose buses no gateway has heard."
        )
    if not given and not maps:
        raise SinkdriftError("There is nothing to import. Give a log, --sensors or --gateways.")
    added_maps = [devices.read_map(home, listing, kind) for kind, listing in maps.items()]
    all_maps = devices.with_maps(home, added_maps)
    done = ImportedUploads(dry_run=dry_run, origin=home.origin)
    with progress.working("Importing uploads"):
        batches = [batch for each in given for batch in _read(home, each, options, done)]
    uploads = [batch.uploads for batch in batches if batch.uploads.height]
    by_day = dict(fixes.by_day(pl.concat(uploads), home.settings.timezone)) if uploads else {}
    by_day = {day: by_day[day] for day in sorted(by_day) if day not in skipped_days}
    _account(done, batches, by_day, home.settings.timezone)
    if dry_run:
        logged = [logs.ids_in(rows, day) for day, rows in by_day.items()]
        found = devices.resolved(home, pl.concat([devices.logged_ids(home), *logged]), all_maps)
        done.days = list(by_day)
        done.sample = _sample(found, uploads[0], home.settings.timezone) if uploads else None
    else:
        home.record(has_days=bool(by_day))
        if added_maps:
            partition = datasets.DEVICE_MAPS.partition(home)
            tables.replace(partition, {"rows": all_maps.height}, device_maps=all_maps)
        _store(home, batches, by_day, done)
        found = devices.store(home)
    done.unknown_sensors = found.unknown(SENSOR)
    done.unknown_gateways = found.unknown(GATEWAY)
    done.days_without_fixes = sorted(by_day.keys() - set(datasets.FIXES.days(home)))
    _warn(home, done, found, all_maps)
    return done


def _read(
    home: Home, given: Input, options: reading.Options, done: ImportedUploads
) -> list[reading.Batch]:
    """An input that gives nothing usable stops the import; a bad file among good ones does not."""
    failures: dict[str, str] = {}
    batches: list[reading.Batch] = []
    for item in containers.walk(given, home.settings.limits, failures.__setitem__):
        try:
            batches.extend(reading.read(item, options))
        except UnreadableError as error:
            failures[containers.name_of(item)] = str(error)
    if any(batch.uploads.height for batch in batches):
        done.failed_files |= failures
        return batches
    reasons = [reason for batch in batches for reason in batch.quarantined["reason"]]
    if not (failures or reasons):
        log.warning(f"Warning: {containers.name_of(given)} holds no upload.")
        return batches
    unusable = containers.name_of(given), f"no row is usable ({next(iter(reasons), '')})"
    name, why = next(iter(failures.items()), unusable)
    raise UnreadableError(f"Cannot import {name}: {why}. Nothing was stored.")


def _account(
    done: ImportedUploads,
    batches: list[reading.Batch],
    by_day: dict[date, pl.DataFrame],
    timezone: str,
) -> None:
    done.count_repeats(sum(rows.height for rows in by_day.values()))  # Until they are stored.
    instants: dict[str, list[pl.Series]] = {}
    readings = {}
    for batch in batches:
        done.count_quarantined(batch.quarantined)
        done.other_messages += batch.other_messages
        if batch.uploads.height:
            readings[repr(batch.reading)] = batch.reading
            instants.setdefault(repr(batch.reading), []).append(batch.uploads["instant"])
    for key, own in readings.items():
        in_order = pl.concat(instants[key]).sort()
        first, last = (in_order[at].astimezone(days.zone(timezone)) for at in (0, -1))
        done.readings.append(replace(own, first=first, last=last))


def _sample(found: devices.Devices, uploads: pl.DataFrame, timezone: str) -> pl.DataFrame:
    head = found.named(uploads.head(SAMPLE_ROWS))
    local = [
        f"{each.astimezone(days.zone(timezone)):%Y-%m-%d %H:%M:%S%z}" for each in head["instant"]
    ]
    return head.select("sensor_id", "bus_id", "gateway_id", "stop_id", pl.Series("instant", local))


def _store(
    home: Home, batches: list[reading.Batch], by_day: dict[date, pl.DataFrame], done: Imported
) -> None:
    for batch in batches:
        fixes.quarantine(home, batch.quarantined)
    for day, rows in by_day.items():
        added = logs.add(home, day, rows)
        done.stored += added
        done.repeats -= added
        if added:
            done.days.append(day)


def _warn(home: Home, done: ImportedUploads, found: devices.Devices, maps: pl.DataFrame) -> None:
    said = [*filter(None, [found.unknown_in_words()])]
    if any(each.columns and "stop" not in each.columns for each in done.readings):
        said.append(
            "The log names no gateway, so gateways are judged only by the uploads near them. If a "
            "column does, add --columns stop=NAME."
        )
    if done.days_without_fixes:
        said.append(
            f"There are no fixes for {words.day_ranges(done.days_without_fixes)}, so those uploads "
            "cannot be measured until the buses' positions are imported."
        )
    if datasets.STOPS.current(home):
        targets = maps.filter(kind=GATEWAY.name)["target"]
        nowhere = sorted(set(targets) - set(stops.all_editions(home)["stop_id"]))
        if nowhere:
            named = printable(words.listed(nowhere, 5))
            said.append(f"The map of gateways names {named}, and no stop has such an id.")
    for each in said:
        log.warning(f"Warning: {each}")
