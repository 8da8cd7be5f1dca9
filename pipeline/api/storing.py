"""Bringing data in, running the daily job on it, and taking it out again."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from pipeline import days, progress
from pipeline.api import Day, Folder
from pipeline.config.value_types import ArrowStream, Listing
from pipeline.errors import SinkdriftError
from pipeline.formats import frames, projections
from pipeline.formats.archives import InMemory
from pipeline.formats.containers import Input
from pipeline.operations.finders import uploads as upload_problems
from pipeline.origin import Labelled
from pipeline.sources.columns import roles
from pipeline.sources.columns.times import DateOrder, RepeatedHour, TimeOptions
from pipeline.sources.files import imports
from pipeline.sources.files.imports import Imported
from pipeline.sources.uploads import device_maps, devices, folder_record
from pipeline.sources.uploads import importing as upload_imports
from pipeline.sources.uploads import reading as upload_reading
from pipeline.sources.uploads.importing import ImportedUploads
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home

if TYPE_CHECKING:
    from pipeline.sources.feeds.first_contact import Initialised
    from pipeline.sources.timetable.timetables import Driven


@dataclass(frozen=True)
class Ran(Labelled):
    selections: pl.DataFrame


class DaysFailedError(SinkdriftError):
    """Some days of a range were not published. `ran` holds the others."""

    def __init__(self, message: str, ran: Ran) -> None:
        super().__init__(message)
        self.ran = ran


@dataclass(frozen=True)
class ForgottenDay:
    day: date
    fixes: int
    has_results: bool
    uploads: int


@dataclass(frozen=True)
class Forgotten(Labelled):
    dry_run: bool
    days: list[ForgottenDay]


def init(
    gtfs: str | Path | None,
    positions: str | Sequence[str],
    home: Folder = None,
    *,
    headers: Mapping[str, str] | None = None,
    poll_s: float | None = None,
    columns: str | Mapping[str, str] | None = None,
    switch: bool = False,
) -> "Initialised":
    """Start a home on a live feed, after trying its GTFS and the address of its positions.

    `${NAME}` in an address or a header is read from the environment at each request. There may be
    several addresses of positions. `switch` moves a home that is in use to this feed, and `gtfs`
    may then be None.

    >>> init(gtfs_url, positions_url, new_home).timezone
    'America/Sao_Paulo'
    """
    from pipeline.sources.feeds import first_contact

    url, *more_urls = [positions] if isinstance(positions, str) else dict.fromkeys(positions)
    given = {"url": url, "more_urls": more_urls, "headers": headers, "poll_s": poll_s}
    return first_contact.init(
        Home.open(home),
        str(gtfs) if gtfs else None,
        {k: v for k, v in given.items() if v is not None},
        columns,
        switches=switch,
    )


def import_stops(
    stops: Input | ArrowStream,
    home: Folder = None,
    *,
    valid_from: Day | None = None,
    timezone: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    crs: str | int | None = None,
    add: bool = False,
    dry_run: bool = False,
) -> Imported:
    """Store an edition of the stops from a file or a frame, in force from today or `valid_from`.

    `timezone` gives a new home its zone. The edition that was imported first also covers all days
    before the earliest.
    With `add`, the stops in force on that day stay. `crs` is the projection, such as "EPSG:31983".

    >>> import_stops(stops, new_home, timezone="America/Sao_Paulo").stored == stops.height
    True
    """
    opened = Home.open(home, timezone)
    first = days.parse(valid_from) if valid_from else opened.today()
    done = imports.import_stops(
        opened,
        frames.as_polars(stops),
        first,
        roles.STOPS.named(columns),
        projections.from_option(crs),
        add=add,
        dry_run=dry_run,
    )
    if not dry_run:
        devices.refresh(Home.open(home))
    return done


def import_gps(
    fixes: Input | ArrowStream | Sequence[Input | ArrowStream],
    home: Folder = None,
    *,
    timezone: str | None = None,
    times_in: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    date_order: DateOrder | None = None,
    time_format: str | None = None,
    repeated_hour: RepeatedHour | None = None,
    crs: str | int | None = None,
    dry_run: bool = False,
) -> Imported:
    """Add fixes from files, folders, archives or frames to the days that they belong to.

    Times without an offset are read in `times_in`, else in `timezone`, else in the home's zone.
    `timezone` also gives a new home its zone.

    >>> import_gps(fixes, new_home).stored == fixes.height
    True
    """
    opened = Home.open(home)
    if timezone and not opened.has_zone:
        opened = Home.open(home, timezone)
    times = TimeOptions.of(times_in or timezone, date_order, time_format, repeated_hour)
    done = imports.import_gps(
        opened,
        _inputs(fixes),
        roles.FIXES.named(columns),
        times,
        projections.from_option(crs),
        dry_run=dry_run,
    )
    if not dry_run:
        devices.refresh(Home.open(home))
    return done


def import_uploads(
    logs: Input | ArrowStream | Sequence[Input | ArrowStream] = (),
    home: Folder = None,
    *,
    sensors: Listing | None = None,
    gateways: Listing | None = None,
    timezone: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    date_order: DateOrder | None = None,
    time_format: str | None = None,
    repeated_hour: RepeatedHour | None = None,
    clock_ahead_h: float = 0,
    dry_run: bool = False,
) -> ImportedUploads:
    """Add the gateways' logs, and measure the published days that they belong to.

    `sensors` maps `sensor_id` to `bus_id`, and `gateways` maps `gateway_id` to `stop_id`. They are
    remembered, and also apply to what is stored. With a column `valid_from`, a device can move.
    Times without an offset are read in `timezone`.

    >>> import_uploads(uploads, home).unknown_sensors
    []
    """
    from pipeline.measuring import updating
    from pipeline.reports import site

    if not -24 <= clock_ahead_h <= 24:
        raise SinkdriftError("--clock-ahead is a number of hours, from -24 to 24.")
    times = TimeOptions.of(timezone, date_order, time_format, repeated_hour)
    opened = Home.open(home)
    if timezone and not (opened.has_zone or opened.has_tables):
        opened = Home.open(home, timezone)
    named = roles.UPLOADS.named(columns)
    options = upload_reading.Options(opened.settings.timezone, named, times, clock_ahead_h)
    given_maps = {device_maps.SENSOR: sensors, device_maps.GATEWAY: gateways}
    maps = {kind: listing for kind, listing in given_maps.items() if listing is not None}
    if dry_run:
        return upload_imports.import_uploads(opened, _inputs(logs), maps, options, dry_run=True)
    with opened.lock(folder_record.LOCK):
        done = upload_imports.import_uploads(opened, _inputs(logs), maps, options)
        updating.update(opened)
    site.refresh(opened)
    for problem in upload_problems.misread(opened, days.now()):
        progress.log.warning(f"Warning: {problem.message}")
    return done


def _inputs(given: Input | ArrowStream | Sequence[Input | ArrowStream]) -> list[Input]:
    several = [given] if isinstance(given, str | Path | InMemory | ArrowStream) else given
    return [frames.as_polars(each) for each in several]


def import_timetable(
    gtfs: str | Path, day: Day | None = None, end: Day | None = None, home: Folder = None
) -> "Driven":
    """Drive a GTFS timetable, and store its stops and fixes in place of those days' earlier ones.

    Without dates it takes one ordinary week. The home then never takes real fixes.

    >>> import_timetable(gtfs_file, home=new_home).days[0].strftime("%A")
    'Monday'
    """
    from pipeline.operations import forgetting
    from pipeline.reports import site
    from pipeline.sources.timetable import timetables

    done = timetables.import_timetable(
        Home.open(home), Path(gtfs), days.between(day, end) if day else None
    )
    opened = Home.open(home)
    ceased = [each for each in datasets.FIXES.days(opened) if each in done.days_without_service]
    if ceased:
        forgetting.forget(opened, ceased)
        site.refresh(opened)
    return done


def import_garages(garages: str | Path, home: Folder = None) -> Imported:
    """Store garage polygons from a GIS file, in place of any stored before.

    >>> import_garages(garages_file, new_home).stored
    1
    """
    return imports.import_garages(Home.open(home), Path(garages))


def run(day: Day, end: Day | None = None, home: Folder = None, *, force: bool = False) -> Ran:
    """Check the days, select and publish their sinks, and measure drift.

    A day that is up to date is left alone unless `force` is given. If some days cannot be
    published, the others still are, and then an error names them.

    >>> run("2026-03-02", home=home).selections["scenario"].unique().sort().to_list()
    ['delivery', 'paper', 'service']
    """
    from pipeline.daily import steps  # An import has no use for the selectors.
    from pipeline.drift import history
    from pipeline.reports import site

    opened = Home.open(home)
    span = days.between(day, end)

    def attempt(each: date) -> pl.DataFrame | SinkdriftError:
        try:
            return steps.run_day(opened, each, force=force)
        except SinkdriftError as error:
            if len(span) > 1:
                progress.details.info(error.cause)
            return error

    with ThreadPoolExecutor(history.workers_for(opened, span)) as threads:
        what = "Running the days" if span[1:] else f"Running {span[0]}"
        outcomes = list(progress.counted(threads.map(attempt, span), what, len(span)))
    if datasets.RESULTS.keys(opened):
        history.catch_up(opened)
        site.refresh(opened)
    published = [each for each in outcomes if isinstance(each, pl.DataFrame)]
    failures = [each for each in outcomes if isinstance(each, SinkdriftError)]
    if len(span) == 1 and failures:
        raise failures[0]
    ran = Ran(pl.concat(published) if published else pl.DataFrame(), origin=opened.origin)
    if len(failures) > 1:
        listed = "\n".join(each.cause for each in failures)
        remedies = dict.fromkeys(str(each).removeprefix(each.cause).strip() for each in failures)
        listed += "".join(f"\n{remedy}" for remedy in remedies if remedy)
        raise DaysFailedError(
            f"{len(failures)} of {len(span)} days were not published:\n{listed}", ran
        )
    if failures:
        raise DaysFailedError(str(failures[0]), ran)
    return ran


def forget(
    day: Day,
    end: Day | None = None,
    home: Folder = None,
    *,
    uploads: bool = False,
    dry_run: bool = False,
) -> Forgotten:
    """Remove these days' fixes, uploads, results and reports, without asking. Raw replies stay.

    With `uploads`, only their uploads are removed.

    >>> [each.has_results for each in forget("2026-03-06", home=home, dry_run=True).days]
    [True]
    """
    from pipeline.operations import forgetting
    from pipeline.reports import site

    opened = Home.open(home)
    span = days.between(day, end)
    stored = forgetting.stored_days(opened, span, only_uploads=uploads)
    to_forget = [ForgottenDay(*row) for row in stored]
    remove = forgetting.forget_uploads if uploads else forgetting.forget
    if not dry_run:
        remove(opened, [each.day for each in to_forget])
        site.refresh(opened)
    return Forgotten(dry_run, to_forget, origin=opened.origin)
