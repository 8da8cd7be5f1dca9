"""The imports: from a user's files or frames, through the readers, into the home."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from pathlib import Path

import msgspec
import polars as pl

from pipeline import addresses, days, progress, text, words
from pipeline.config.value_types import zone_named
from pipeline.errors import DamagedError, NoDataError, RefusedError, SinkdriftError, UnreadableError
from pipeline.formats import containers
from pipeline.formats.containers import Input
from pipeline.geography import Place
from pipeline.origin import Origin
from pipeline.progress import each_warning_once, log
from pipeline.sources.columns import positions, zones
from pipeline.sources.columns.reading import Reading
from pipeline.sources.columns.roles import Roles
from pipeline.sources.columns.times import TimeOptions
from pipeline.sources.files import garages, gps, gps_files, gtfs, two_places
from pipeline.sources.files import stops as stop_reader
from pipeline.warehouse import datasets, editions, files, fixes, routes, stops, tables
from pipeline.warehouse.fixes import Account, Intake
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import EditionRecord

SAMPLE_ROWS = 5


@dataclass
class Imported(Account):
    """An import's account, and how its files were read. A dry run stores no row."""

    readings: list[Reading] = field(default_factory=list)
    sample: pl.DataFrame | None = None  # Only in a dry run.
    replaced: int = 0  # The stops of an edition of the same date, which this one took the place of.
    # The stored days that get other stops or garages by this import, or would in a dry run.
    days_changed: list[date] = field(default_factory=list)
    dry_run: bool = False
    origin: Origin = Origin.REAL

    @property
    def simulated(self) -> bool:
        return self.origin.is_simulated

    def __str__(self) -> str:
        if not self.dry_run:
            return super().__str__()
        usable = self.rows_read - self.quarantined
        return (
            f"{self.rows_read:,} rows read = {usable:,} usable + {self.quarantined:,} "
            f"not{self.reasons_in_words()}"
        )


def near(home: Home) -> Place | None:
    """Return where the city is: at its stops, or else in its time zone."""
    return stops.middle(home) or zones.places().get(home.settings.timezone)


@each_warning_once()
def import_gps(
    home: Home,
    given: list[Input],
    roles: Roles,
    times: TimeOptions,
    crs: str | None = None,
    *,
    dry_run: bool = False,
) -> Imported:
    """Store the fixes in these inputs, and account for their rows.

    An input that gives nothing usable stops the import. A bad file among good ones does not.
    """
    if home.origin is Origin.TIMETABLE:
        raise RefusedError(
            f"The home {home.root} is from a timetable, whose fixes are never mixed with real "
            f"ones. Give --home a new folder."
        )
    if not given:
        raise SinkdriftError("There is nothing to import. Give a file, a folder or a frame.")
    for each in given:
        if isinstance(each, str | Path) and not Path(each).exists():
            addresses.refuse_as_a_file(each)
            raise SinkdriftError(f"{each} does not exist. Check the path.")
    options = gps.Options(
        home.settings.timezone, near(home), roles, times, cache(lambda: fixes.bus_ids(home)), crs
    )
    done = Imported(dry_run=dry_run, origin=home.origin)
    intake = None
    unreadable = None
    bad_position = None
    in_two_places = set[str]()
    with progress.working("Importing rows") as work, ExitStack() as stack:
        waiting: list[gps.Batch] = []  # Until the first usable fix has settled the time zone.
        for batch in gps_files.read(given, home.settings.limits, options, done.failed_files):
            unreadable = unreadable or batch.unreadable_time
            bad_position = bad_position or batch.unreadable_position
            for doubt in batch.doubts:
                log.warning(f"Warning: {doubt}")
            if batch.fixes.height and not done.readings:
                home = _in_its_zone(home, given[0], batch.fixes, None, times.timezone)
                intake = (
                    None if dry_run else Intake(home, stack.enter_context(home.scratch()), done)
                )
                if gps.ids_follow_trips(batch):
                    log.warning(
                        f"Warning: {gps.TRIP_IDS} If another field names the vehicle, use "
                        f"--columns bus=NAME."
                    )
            _note(done, batch, home.settings.timezone)
            waiting.append(batch)
            while done.readings and waiting:
                each_batch = waiting.pop(0)
                if intake:
                    intake.add(each_batch.fixes, each_batch.quarantined, each_batch.repeats)
                else:
                    done.rows_read += each_batch.fixes.height + each_batch.repeats
                    done.count_quarantined(each_batch.quarantined)
                    in_two_places.update(
                        two_places.in_two_places(each_batch.fixes.sort(two_places.COLUMNS))
                    )
            work.reach(done.rows_read)
        if not done.readings:
            raise _nothing_usable(containers.name_of(given[0]), waiting, unreadable, bad_position)
        if intake:
            home.record("files", has_days=True)
            intake.commit()
            for day in done.days:
                in_two_places.update(
                    two_places.stored_in_two_places(fixes.of_day(home, day).path("fixes"))
                )
    if unreadable:
        log.warning(
            f"Some times could not be read, such as {unreadable[:80]!r}. See --time-format."
        )
    if bad_position:
        log.warning(f"Warning: some positions could not be read, {bad_position}.")
    if in_two_places:
        log.warning(
            f"Warning: {words.counted(len(in_two_places), 'id is', 'ids are')} in two places at "
            f"once: {text.printable(two_places.in_words(sorted(in_two_places)))}. If two operators "
            f"use the same numbers, `forget` these days and import with --columns "
            f"bus=OPERATOR+NUMBER, or bus=file+NUMBER. If a clock is frozen, name another column "
            f"with --columns time=NAME."
        )
    return done


def _nothing_usable(
    name: str, batches: list[gps.Batch], unreadable: str | None, bad_position: str | None
) -> UnreadableError:
    reasons = pl.concat(
        [pl.Series(dtype=pl.String), *(each.quarantined["reason"] for each in batches)]
    )
    if reasons.is_empty():
        return UnreadableError(f"{name} has no row. Nothing was stored.")
    reason = positions.with_example(reasons.mode().sort()[0], bad_position)
    if reason == "unreadable time" and unreadable:
        reason += f", such as {unreadable[:80]!r}; describe it with --time-format"
    return UnreadableError(f"{name} has no usable row ({reason}). Nothing was stored.")


def _note(done: Imported, batch: gps.Batch, timezone: str) -> None:
    """Add how a batch was read, and its first and last instant, to the account."""
    if batch.fixes.is_empty():
        return
    ends = batch.fixes.select(first=pl.min("instant"), last=pl.max("instant")).row(0)
    for known in [
        each for each in done.readings if replace(each, first=None, last=None) == batch.reading
    ]:
        done.readings.remove(known)
        ends += (known.first, known.last)
    first, last = (each.astimezone(days.zone(timezone)) for each in (min(ends), max(ends)))
    done.readings.append(replace(batch.reading, first=first, last=last))
    if done.dry_run:
        done.days = sorted({*done.days, *(day for day, _ in fixes.by_day(batch.fixes, timezone))})
        if done.sample is None:
            head = batch.fixes.head(SAMPLE_ROWS)
            local = [
                f"{each.astimezone(days.zone(timezone)):%Y-%m-%d %H:%M:%S%z}"
                for each in head["instant"]
            ]
            done.sample = head.select(
                "bus_id", pl.Series("instant", local), "lat", "lon", "line", "speed_kmh"
            )


def zone_of_gtfs(home: Home, stated: str | None) -> str:
    """Return the GTFS's time zone, or the home's own if the user has set one that fits."""
    own = home.settings.timezone if home.has_zone else None
    try:
        zone = zone_named(stated or "")
    except ValueError:
        if own:
            return own
        raise UnreadableError(
            "The GTFS has no agency.txt with a known agency_timezone. Set SINKDRIFT_TIMEZONE."
        ) from None
    if own and not zones.keep_same_time(own, zone):
        raise RefusedError(
            f"The GTFS is in the time zone {zone}, but the setting is {own}. Remove it."
        )
    return own or zone


def _in_its_zone(
    home: Home, given: Input, places: pl.DataFrame, stated: str | None, offered: str | None = None
) -> Home:
    """Return the home, in the `offered` zone if it has none and that is the city's.

    The zone cannot change after an import, so data far from the default zone is refused.
    """
    default = home.settings.timezone
    middle = places.select("lat", "lon").median().row(0)
    if home.has_zone:
        return home
    differs = stated in days.zone_names() and not zones.keep_same_time(str(stated), default)
    likely = stated if differs else zones.clearly_elsewhere(middle, default)
    if not likely:
        return home
    if offered and offered in zones.places() and not zones.clearly_elsewhere(middle, offered):
        return Home.open(home.root, offered)
    raise RefusedError(
        f"The data in {containers.name_of(given)} belongs to {likely} or a zone near it, but the "
        "home's timezone is only the default, "
        f"{default}, and it cannot be changed after an import. Use `import stops --timezone "
        f"{likely}`, or set SINKDRIFT_TIMEZONE={likely}. Nothing was stored."
    )


@each_warning_once()
def read_stops(
    home: Home,
    given: Input,
    roles: Roles,
    crs: str | None = None,
    beside: pl.DataFrame | None = None,
) -> stop_reader.Stops:
    """Read the stops in an input, keeping the ids that the home already uses."""

    def stored_ids() -> list[str]:
        try:
            return stops.all_editions(home)["stop_id"].to_list()
        except DamagedError:
            return []

    options = stop_reader.Options(near(home), roles, stored_ids, crs, beside, newest_stops(home))
    return stop_reader.read(given, home.settings.limits, options)


def newest_stops(home: Home) -> pl.DataFrame | None:
    """Return the latest edition of the stops, or None if there is none that can be read."""
    try:
        return stops.on(home, date.max)
    except (DamagedError, NoDataError):
        return None


def store_stops(
    home: Home,
    new_stops: stop_reader.Stops,
    valid_from: date,
    beside: pl.DataFrame | None = None,
    *,
    dry_run: bool = False,
) -> Imported:
    """Store some stops as an edition from a day on, and account for their rows."""
    done = Imported(
        rows_read=new_stops.rows.height + new_stops.repeats,
        failed_files=new_stops.failures,
        readings=new_stops.readings,
        sample=new_stops.rows.head(SAMPLE_ROWS) if dry_run else None,
        dry_run=dry_run,
        origin=home.origin,
    )
    done.count_quarantined(new_stops.quarantined)
    rows = new_stops.rows
    new = new_stops.rows
    if beside is not None:
        new = rows.join(beside, on=stops.FIELDS, how="anti", nulls_equal=True)
        rows = pl.concat([rows, beside]).unique("stop_id", keep="first").sort("stop_id")
    before = editions.editions(home)
    if dry_run:
        if not stops.is_in_force(home, rows, valid_from):
            is_first = bool(before) and editions.first(before) == str(valid_from)
            after = before | {str(valid_from): EditionRecord(rows.height, "new", is_first)}
            done.days_changed = _with_other_stops(home, before, after)
        return done
    fixes.quarantine(home, new_stops.quarantined)
    if stops.add_edition(home, rows, valid_from):
        done.stored = new.height
        done.days = [valid_from]
        done.days_changed = _with_other_stops(home, before, editions.editions(home))
    done.repeats = done.rows_read - done.stored - done.quarantined
    return done


def _with_other_stops(
    home: Home, before: dict[str, EditionRecord], after: dict[str, EditionRecord]
) -> list[date]:
    """Return the stored days whose edition is another one after an import."""
    if not before:
        return []
    first = editions.first(before)
    if first in after:  # An earlier release did not mark it.
        after = after | {first: msgspec.structs.replace(after[first], is_first=True)}
    changed = []
    for day in datasets.FIXES.days(home):
        old = editions.in_force(before, day)
        new = editions.in_force(after, day)
        if old != new or before[old].digest != after[new].digest:
            changed.append(day)
    return changed


def store_routes(home: Home, given: Input, valid_from: date, *, add: bool = False) -> None:
    """Keep the routes of a GTFS. Only a home that polls needs its trips, and fails without them."""
    if home.settings.positions.url:
        routes.add(home, gtfs.read(given, home).routes, valid_from, beside=add)
        return
    with suppress(UnreadableError, RefusedError):
        routes.add(home, gtfs.routes_alone(given, home), valid_from, beside=add)


def import_stops(
    home: Home,
    given: Input,
    valid_from: date,
    roles: Roles,
    crs: str | None = None,
    *,
    add: bool = False,
    dry_run: bool = False,
) -> Imported:
    """Store the stops as that day's edition. With `add`, those in force on that day stay in it."""
    replaces = str(valid_from) in editions.editions(home)
    try:
        before = stops.on(home, valid_from).select(stops.FIELDS)
    except NoDataError:
        before = None
    except DamagedError:
        if add:
            raise
        before = None
    new_stops = read_stops(home, given, roles, crs, before if add else None)
    if new_stops.is_whole_gtfs and new_stops.timezone in days.zone_names() and not home.has_zone:
        home = Home.open(home.root, new_stops.timezone)
    _in_its_zone(home, given, new_stops.rows, new_stops.timezone)
    if not dry_run:
        store_routes(home, given, valid_from, add=add)
        home.record("files")
    done = store_stops(home, new_stops, valid_from, before if add else None, dry_run=dry_run)
    if before is not None and replaces and not add and not before.equals(new_stops.rows):
        done.replaced = before.height
        lost = before.join(new_stops.rows, on="stop_id", how="anti")["stop_id"]
        gone = f", of which {len(lost):,} are not in it, such as {lost[0]!r}" if len(lost) else ""
        log.warning(
            f"Warning: this list replaces the {words.counted(before.height, 'stop')} of "
            f"{valid_from}{gone}. To keep both, import one list and then the other with --add."
        )
    return done


def import_garages(home: Home, path: Path) -> Imported:
    """Store a file's polygons as the garages, in place of any that were stored."""
    done = Imported(origin=home.origin)
    usable, skipped, done.readings = garages.read(
        path, home.settings.limits, near(home), done.failed_files
    )
    distinct = usable.select("geojson").unique().sort("geojson")
    meta = {"garages": distinct.height, "digest": files.fingerprint(distinct.write_csv())}
    home.record()
    known = datasets.GARAGES.current(home)
    if not known or known.meta != meta or known.damaged():
        tables.replace(datasets.GARAGES.partition(home), meta, garages=distinct)
        done.stored = distinct.height
        done.days_changed = datasets.FIXES.days(home)
    fixes.quarantine(home, skipped)
    done.rows_read = usable.height
    done.repeats = usable.height - done.stored
    done.count_quarantined(skipped)
    return done
