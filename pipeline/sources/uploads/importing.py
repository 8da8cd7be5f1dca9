"""`import uploads`: logs and maps of devices, from the user's files into the home."""

from collections import Counter, defaultdict
from collections.abc import Mapping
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
from pipeline.sources.uploads import device_maps, devices, logs, lost_rows, reading
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR, Kind
from pipeline.text import printable
from pipeline.warehouse import datasets, fixes, stops, tables
from pipeline.warehouse.home import Home


@dataclass
class ImportedUploads(Imported):
    """A row is one gateway's hearing of one message."""

    other_messages: int = 0  # Joins, status messages and simulated uplinks, which are not stored.
    # These are of all the stored logs.
    unknown_sensors: list[str] = field(default_factory=list)
    unknown_gateways: list[str] = field(default_factory=list)
    days_without_fixes: list[date] = field(default_factory=list)


@dataclass(frozen=True)
class Log:
    """All that was read from one file, folder, archive or frame."""

    batches: list[reading.Batch]
    failures: dict[str, str]  # Why each of its unreadable files is so.
    faults: dict[date, lost_rows.Faults]

    def by_day(self, timezone: str) -> dict[date, pl.DataFrame]:
        """Return the usable uploads by their local day."""
        uploads = [batch.uploads for batch in self.batches if batch.uploads.height]
        return dict(fixes.by_day(pl.concat(uploads), timezone)) if uploads else {}


@each_warning_once()
def import_uploads(
    home: Home,
    given: list[Input],
    maps: Mapping[Kind, Listing],
    options: reading.Options,
    *,
    dry_run: bool = False,
) -> ImportedUploads:
    """Store logs and maps, and account for their rows. Everything is read before any is stored."""
    refuse_timetable(home)
    if not given and not maps:
        raise SinkdriftError("There is nothing to import. Give a log, --sensors or --gateways.")
    added_maps = [
        device_maps.read(home, listing, kind, options.times) for kind, listing in maps.items()
    ]
    all_maps = device_maps.merged(home, added_maps)
    with progress.working("Importing uploads"):
        read_logs = [read(home, each, options) for each in given]
    done = ImportedUploads(dry_run=dry_run, origin=home.origin)
    whole = Log([batch for each in read_logs for batch in each.batches], {}, {})
    by_day = dict(sorted(whole.by_day(home.settings.timezone).items()))
    done.failed_files = {name: why for each in read_logs for name, why in each.failures.items()}
    _account(done, whole.batches, by_day, home.settings.timezone)
    if dry_run:
        logged = [logs.ids_in(rows, day) for day, rows in by_day.items()]
        known = devices.resolved(home, pl.concat([devices.logged_ids(home), *logged]), all_maps)
        done.days = list(by_day)
        if by_day:
            first_day = min(by_day)
            sample = known.named(by_day[first_day].head(SAMPLE_ROWS), first_day)
            done.sample = _with_local_times(sample, home.settings.timezone)
    else:
        home.record()
        if added_maps:
            partition = datasets.DEVICE_MAPS.partition(home)
            tables.replace(partition, {"rows": all_maps.height}, device_maps=all_maps)
        added = store(home, read_logs)
        done.days = sorted(added)
        done.stored = sum(added.values())
        done.repeats -= done.stored
        devices.refresh(home)
        known = devices.stored(home)
    done.unknown_sensors = known.unknown(SENSOR)
    done.unknown_gateways = known.unknown(GATEWAY)
    done.days_without_fixes = sorted(by_day.keys() - set(datasets.FIXES.days(home)))
    _warn(home, done, known, all_maps)
    return done


def refuse_timetable(home: Home) -> None:
    """Raise an error if the home is from a timetable, whose buses no gateway can have heard."""
    if home.origin is Origin.TIMETABLE:
        raise RefusedError(
            f"The home {home.root} is from a timetable, whose buses no gateway has heard."
        )


def read(home: Home, given: Input, options: reading.Options) -> Log:
    """Read an input. One that gives nothing usable raises; a bad file among good ones does not."""
    failures: dict[str, str] = {}
    batches: list[reading.Batch] = []
    for item in containers.walk(given, home.settings.limits, failures.__setitem__):
        try:
            batches.extend(reading.read(item, options))
        except UnreadableError as error:
            failures[containers.name_of(item)] = str(error)
    if any(batch.uploads.height for batch in batches):
        _warn_of_unnamed_gateways(batches)
        return Log(
            batches, failures, lost_rows.faults_of(batches, failures, home.settings.timezone)
        )
    reasons = [reason for batch in batches for reason in batch.quarantined["reason"]]
    if not (failures or reasons):
        log.warning(f"Warning: {containers.name_of(given)} holds no upload.")
        return Log(batches, failures, {})
    unusable = containers.name_of(given), f"no row is usable ({next(iter(reasons), '')})"
    name, why = next(iter(failures.items()), unusable)
    raise UnreadableError(f"Cannot import {name}: {why}. Nothing was stored.")


def _warn_of_unnamed_gateways(batches: list[reading.Batch]) -> None:
    """Warn if a file names no gateway for most of its uploads."""
    counts: Counter[str] = Counter()
    unnamed: Counter[str] = Counter()
    for batch in batches:
        counts[batch.source] += batch.uploads.height
        unnamed[batch.source] += batch.uploads["gateway_id"].null_count()
    for source, count in counts.items():
        if 2 * unnamed[source] > count:
            log.warning(
                f"Warning: {printable(source)} names no gateway for {unnamed[source]:,} of its "
                f"{count:,} uploads, so gateways are judged only by the uploads near them. If a "
                "column names the gateway, add --columns stop=NAME."
            )
            return


def store(home: Home, read_logs: list[Log]) -> dict[date, int]:
    """Add logs to their days, and return how many uploads are new on each day that got any."""
    uploads: dict[date, list[pl.DataFrame]] = defaultdict(list)
    faults: dict[date, lost_rows.Faults] = defaultdict(dict)
    for each in read_logs:
        for day, rows in each.by_day(home.settings.timezone).items():
            uploads[day].append(rows)
            faults[day] |= each.faults[day]
        for batch in each.batches:
            fixes.quarantine(home, batch.quarantined)
    home.record(has_days=bool(uploads))
    added = {
        day: logs.add(home, day, pl.concat(uploads[day]), faults[day]) for day in sorted(uploads)
    }
    return {day: count for day, count in added.items() if count}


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


def _with_local_times(head: pl.DataFrame, timezone: str) -> pl.DataFrame:
    local = [
        f"{each.astimezone(days.zone(timezone)):%Y-%m-%d %H:%M:%S%z}" for each in head["instant"]
    ]
    return head.select("sensor_id", "bus_id", "gateway_id", "stop_id", pl.Series("instant", local))


def _warn(home: Home, done: ImportedUploads, known: devices.Devices, maps: pl.DataFrame) -> None:
    said = [*filter(None, [known.unknown_in_words()])]
    if done.days_without_fixes:
        said.append(
            f"There are no fixes for {words.day_ranges(done.days_without_fixes)}, so those uploads "
            "cannot be measured until the buses' positions are imported."
        )
    if datasets.STOPS.current(home):
        targets = maps.filter(kind=GATEWAY.name)["target"].drop_nulls()
        nowhere = sorted(set(targets) - set(stops.all_editions(home)["stop_id"]))
        if nowhere:
            named = printable(words.listed(nowhere, 5))
            said.append(f"The map of gateways names {named}, and no stop has such an id.")
    for each in said:
        log.warning(f"Warning: {each}")
