"""`import timetable`: driving a GTFS, and storing the result as a home's stops and fixes."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

import polars as pl

from pipeline import days, progress, words
from pipeline.errors import NoDataError, RefusedError
from pipeline.formats import values
from pipeline.formats.containers import Input
from pipeline.origin import Labelled, Origin
from pipeline.progress import each_warning_once
from pipeline.sources.files import gtfs, imports
from pipeline.sources.files import stops as stop_reader
from pipeline.sources.timetable import buses, calendar, driving, mends, trips
from pipeline.sources.timetable.calendar import Calendar
from pipeline.warehouse import datasets, editions, stops
from pipeline.warehouse.fixes import Intake
from pipeline.warehouse.home import Home

# A journey counts as this many fixes at least, since giving it a bus costs more than they do.
JOURNEY_AS_FIXES = 50
# The service days that can reach into a day. The next one does where clocks go forward.
_NEIGHBOURS = (-2, -1, 0, 1)


@dataclass(frozen=True)
class Driven(Labelled):
    timezone: str
    stops: int
    trips_driven: int  # Rows of trips.txt, as are those left out.
    trips_left_out: dict[str, int]  # By reason.
    mended: dict[str, int]  # The timetable's faults that were driven around, by kind.
    days: list[date]
    days_without_service: list[date]
    runs: int  # Journeys on all the days.
    fixes: int


@each_warning_once()
def import_timetable(home: Home, given: Input, span: list[date] | None) -> Driven:
    """Drive a timetable, and store the fixes. Without a `span`, it takes one ordinary week."""
    _refuse_real_fixes(home)
    files = gtfs.fields(given, home, calendar.FIELDS | trips.FIELDS)
    options = stop_reader.Options(stored=imports.newest_stops(home))
    timetables_stops = stop_reader.read(given, home.settings.limits, options)
    home = Home.open(home.root, imports.zone_of_gtfs(home, timetables_stops.timezone))
    usable = trips.of_files(files, timetables_stops.rows, home.settings.positions)
    if usable.rows.is_empty():
        why = "; ".join(f"{count:,}: {reason}" for reason, count in usable.left_out.items())
        raise NoDataError(f"No trip of the GTFS can be driven ({why}).")
    dates = Calendar(*(files[name] for name in calendar.FIELDS))
    by_service = Counter(usable.rows["service_id"])
    del files
    span = span or dates.ordinary_week(by_service, home.today())
    served = [day for day in span if dates.services(day) & by_service.keys()]
    if not served:
        raise NoDataError(
            f"No bus runs on {words.day_ranges(span)}. The timetable is for {dates.first} to "
            f"{dates.last}; without dates, an ordinary week of it is taken."
        )
    _refuse_too_many(home, usable, dates, served)
    driven = sum(by_service[name] for name in set().union(*map(dates.services, served)))
    left_out = usable.left_out + Counter({"not on these days": usable.rows.height - driven})
    skipped = [day for day in span if day not in served]
    home.become_timetable()
    _store_stops(home, timetables_stops, span)
    stored = _store_fixes(home, usable, dates, served)
    mended = usable.mended + Counter({mends.NO_ONE_BUS: len(stored.split_blocks)})
    return Driven(
        timezone=home.settings.timezone,
        stops=timetables_stops.rows.height,
        trips_driven=driven,
        trips_left_out=dict(left_out),
        mended=dict(mended),
        days=served,
        days_without_service=skipped,
        runs=stored.journeys,
        fixes=stored.fixes,
        origin=home.origin,
    )


def _refuse_real_fixes(home: Home) -> None:
    has_days = (
        datasets.FIXES.days(home) or datasets.LEDGERS.days(home) or datasets.RAW_REPLIES.days(home)
    )
    if home.origin is Origin.TIMETABLE:
        return
    feed_setting = home.feed_setting
    if feed_setting and not has_days:
        raise RefusedError(
            f"{feed_setting} gives this home a feed, and a timetable's fixes are never mixed with "
            "others. Remove that setting."
        )
    if has_days or home.source == "feed" or home.origin.is_simulated:
        raise RefusedError(
            f"The home {home.root} has another source, and a timetable's fixes are never mixed "
            f"with others. Give --home a new folder."
        )


def _refuse_too_many(home: Home, usable: trips.Trips, dates: Calendar, span: list[date]) -> None:
    each = (pl.col("lasts_s") / driving.REPORT_EVERY_S).clip(JOURNEY_AS_FIXES)
    rows = usable.rows.join(usable.departures, on="trip_id").group_by("service_id")
    by_service = dict(rows.agg((each * pl.col("count")).sum()).rows())
    limit = home.settings.limits.timetable_day_fixes
    for day in sorted({day + n * days.ONE_DAY for day in span for n in _NEIGHBOURS}):
        count = sum(by_service.get(name, 0) for name in dates.services(day))
        if count > limit:
            raise RefusedError(
                f"The timetable would make about {count:,.0f} fixes on {day} "
                f"(limits.timetable_day_fixes = {limit:,}). Check headway_secs in frequencies.txt, "
                f"or raise the limit."
            )


def _store_stops(home: Home, timetables_stops: stop_reader.Stops, span: list[date]) -> None:
    """Store the stops for these days. Later days of another timetable keep their own stops."""
    after = span[-1] + days.ONE_DAY
    later = (
        stops.on(home, after) if any(day >= after for day in datasets.FIXES.days(home)) else None
    )
    for first in [span[0], *(day for day in span[1:] if str(day) in editions.editions(home))]:
        imports.store_stops(home, timetables_stops, first)
    if later is not None:
        stops.add_edition(home, later, after)


@dataclass
class _Stored:
    journeys: int = 0
    fixes: int = 0
    split_blocks: set[str] = field(default_factory=set)


def _store_fixes(home: Home, usable: trips.Trips, dates: Calendar, served: list[date]) -> _Stored:
    """Drive these days."""

    @lru_cache(maxsize=len(_NEIGHBOURS))
    def journeys_of(service_day: date) -> pl.DataFrame:
        return buses.journeys(usable, dates.services(service_day), service_day)

    zone = home.settings.timezone
    stored = _Stored()
    for day in progress.counted(served, "Driving the timetable"):
        with home.scratch() as scratch:
            intake = Intake(home, scratch, replaces=True)
            bounds_s = days.bounds_s(day, zone)
            for n in _NEIGHBOURS:
                service_day = day + n * days.ONE_DAY
                origin_s = calendar.origin_s(service_day, zone)
                if origin_s >= bounds_s[1]:
                    continue
                # Traces end at midnight anyway, and the buses of two service days must not meet.
                journeys = journeys_of(service_day).with_columns(
                    pl.col("bus") + (f" ({n:+} d)" if n else "")
                )
                for part in driving.fixes(usable, journeys, origin_s, bounds_s):
                    intake.add(part, pl.DataFrame(schema=values.QUARANTINE))
            stored.fixes += intake.commit().rows_read
        stored.journeys += journeys_of(day).height
        stored.split_blocks.update(journeys_of(day).filter("is_split")["block"])
    return stored
