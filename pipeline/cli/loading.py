"""Commands that bring data in, run the daily job on it, and take it out again."""

from __future__ import annotations

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import pipeline
from pipeline import words
from pipeline.cli import options as o
from pipeline.cli import output
from pipeline.cli.help import command
from pipeline.errors import SinkdriftError
from pipeline.progress import log

if TYPE_CHECKING:
    from pipeline.api.storing import Ran
    from pipeline.sources.files.imports import Imported
    from pipeline.warehouse.fixes import Account

app = typer.Typer()
importing = typer.Typer(
    no_args_is_help=True, help="Add stops, GPS fixes, a timetable, garages or gateways' logs."
)
app.add_typer(importing, name="import")
Crs = Annotated[
    str | None,
    typer.Option(metavar="EPSG:N", help="The map projection, for files that do not state one."),
]

TimesIn = Annotated[
    str | None,
    typer.Option(
        metavar="ZONE",
        help="The time zone of times that have no offset. The default is the city's.",
    ),
]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None,
    typer.Option(
        case_sensitive=False, help="Whether dates begin with the day, the month or the year."
    ),
]
TimeFormat = Annotated[
    str | None,
    typer.Option(
        metavar="FORMAT", help="The format of the times, if it is unusual, such as '%d%m%Y %Hh%M'."
    ),
]
RepeatedHour = Annotated[
    Literal["first", "second"] | None,
    typer.Option(
        help="Which hour is meant by a local time that occurred twice, when the clocks went back."
    ),
]


def account_lines(account: Account) -> list[str]:
    """Warn of the files that were skipped, and return the lines that account for the rows."""
    for name, why in account.failed_files.items():
        log.warning(f"Skipped {output.cell(name)}: {why}.")
    return str(account).splitlines()


def _show_import(done: Imported, json: bool, outcome: str) -> None:
    readings = [line for reading in done.readings for line in reading.in_words()]
    ending = "Nothing was stored, since this is a dry run." if done.dry_run else outcome
    output.result(done, json, *readings, *account_lines(done), *filter(None, [ending]))
    if not json and done.days_changed:
        changes = "would change" if done.dry_run else "changes"
        print(f"This {changes} the stored days {words.to_rerun(done.days_changed)}")
    if not json and done.sample is not None:
        output.section("The first rows, as they were read", done.sample.to_dicts())


def days_changed(account: Account) -> str:
    """Return a sentence that names the days which an import has changed."""
    return (
        f"Days changed: {words.day_ranges(sorted(account.days))}."
        if account.days
        else "No day changed."
    )


@command(importing, "import stops gtfs.zip --timezone America/New_York")
def stops(
    context: typer.Context,
    path: Path,
    first: o.From = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="ROLE=NAME,...",
            help="Name or number the columns: id, name, lat, lon, point, type, status. "
            "Join two as id=group+post.",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The city's time zone, for a new data directory."),
    ] = None,
    crs: Crs = None,
    add: Annotated[
        bool, typer.Option("--add", help="Keep the current stops, and add these to them.")
    ] = False,
    dry_run: o.DryRun = False,
    json: o.Json = False,
) -> None:
    """Store a version of the city's stops, which applies from today or from --from."""
    done = pipeline.import_stops(
        path,
        o.folder_of(context),
        valid_from=first,
        timezone=timezone,
        columns=columns,
        crs=crs,
        add=add,
        dry_run=dry_run,
    )
    stored = (
        f"This version of the stops applies from {output.cell(done.days)} until the next version. "
        "Days before the earliest version use the version that was imported first."
    )
    _show_import(done, json, stored if done.stored else "These are already the current stops.")


@command(importing, "import gps positions.csv --dry-run")
def gps(
    context: typer.Context,
    paths: list[Path],
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="ROLE=NAME,...",
            help="Name or number the columns: bus, time, lat, lon, point, line, speed. Two columns "
            "are joined as time=date+hour or bus=operator+number, bus=file takes the file's name, "
            "and a nested field is a dotted path.",
        ),
    ] = None,
    timezone: TimesIn = None,
    date_order: DateOrder = None,
    time_format: TimeFormat = None,
    repeated_hour: RepeatedHour = None,
    crs: Crs = None,
    dry_run: o.DryRun = False,
    json: o.Json = False,
) -> None:
    """Import GPS positions from files, folders or archives."""
    done = pipeline.import_gps(
        paths,
        o.folder_of(context),
        times_in=timezone,
        columns=columns,
        date_order=date_order,
        time_format=time_format,
        repeated_hour=repeated_hour,
        crs=crs,
        dry_run=dry_run,
    )
    _show_import(done, json, days_changed(done))


@command(importing, "import timetable gtfs.zip")
def timetable(
    context: typer.Context,
    gtfs: Path,
    day: o.MaybeDay = None,
    end: o.End = None,
    json: o.Json = False,
) -> None:
    """Simulate positions from a GTFS timetable, for the given days or for an ordinary week."""
    done = pipeline.import_timetable(gtfs, day, end, o.folder_of(context))
    skipped = words.day_ranges(done.days_without_service)
    folder = o.folder_of(context)
    in_home = f" --home {shlex.quote(str(folder))}" if folder else ""
    next_command = (
        f"sinkdrift{in_home} plan {done.days[0]} {done.days[-1]} --deliver 99% --report plan.html"
    )
    output.result(
        vars(done) | {"next_command": next_command},
        json,
        f"Drove {words.counted(done.trips_driven, 'trip')} in {words.counted(done.runs, 'run')} on "
        f"{words.day_ranges(done.days)}: {done.fixes:,} fixes, with "
        f"{words.counted(done.stops, 'stop')}, in {done.timezone}.",
        *(
            f"Left out {words.counted(count, 'trip')}: {why}."
            for why, count in done.trips_left_out.items()
        ),
        *(f"Mended: {count:,} {what}." for what, count in done.mended.items()),
        *([f"Skipped, since no bus runs: {skipped}."] if skipped else []),
        f"Next: {next_command}",
    )


@command(importing, "import uploads log.csv --sensors sensors.csv")
def uploads(
    context: typer.Context,
    paths: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...")] = None,
    sensors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Each sensor's bus (sensor_id, bus_id).")
    ] = None,
    gateways: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Each gateway's stop (gateway_id, stop_id).")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="ROLE=NAME,...", help="Name or number the columns: bus, stop, time."),
    ] = None,
    timezone: TimesIn = None,
    date_order: DateOrder = None,
    time_format: TimeFormat = None,
    repeated_hour: RepeatedHour = None,
    clock_ahead: Annotated[
        float,
        typer.Option(metavar="H", help="How far the log's clock is ahead; negative if behind."),
    ] = 0,
    dry_run: o.DryRun = False,
    json: o.Json = False,
) -> None:
    """Add logs of which bus was heard by which gateway, and when. No payload is stored."""
    done = pipeline.import_uploads(
        paths or [],
        o.folder_of(context),
        sensors=sensors,
        gateways=gateways,
        timezone=timezone,
        columns=columns,
        date_order=date_order,
        time_format=time_format,
        repeated_hour=repeated_hour,
        clock_ahead_h=clock_ahead,
        dry_run=dry_run,
    )
    said = [days_changed(done) if paths else "The map applies to all stored uploads."]
    if done.other_messages:
        others = words.counted(
            done.other_messages, "message was no upload", "messages were no uploads"
        )
        said.insert(0, f"{others}, such as a join or a status.")
    _show_import(done, json, " ".join(said))


@command(importing, "import garages garages.geojson")
def garages(context: typer.Context, path: Path, json: o.Json = False) -> None:
    """Store garage polygons from a GIS file, in place of any stored before."""
    _show_import(pipeline.import_garages(path, o.folder_of(context)), json, "")


@command(app, "run 2026-03-02 2026-03-08")
def run(
    context: typer.Context,
    day: o.Day,
    end: o.End = None,
    force: Annotated[
        bool, typer.Option("--force", help="Also redo days that are up to date.")
    ] = False,
    json: o.Json = False,
) -> None:
    """Check the days, publish their sinks, and measure drift."""
    from pipeline.api.storing import DaysFailedError

    try:
        _show_run(context, pipeline.run(day, end, o.folder_of(context), force=force), json)
    except DaysFailedError as error:
        if error.ran.selections.height:
            _show_run(context, error.ran, json)
        raise


def _show_run(context: typer.Context, ran: Ran, json: bool) -> None:
    from pipeline.operations import overview

    output.result(ran, json)
    if not json:
        last = ran.selections.filter(day=ran.selections["day"][-1])
        shown = [
            "scenario",
            "method",
            "sink_count",
            "delivered_share",
            "within_s",
            "range_m",
            "uptime",
            "max_delay_s",
            "proven_optimal",
        ]
        output.section(str(last["day"][0]), last.to_dicts(), shown)
        standing = overview.Overview.of(o.home_of(context))
        print(
            "", *map(output.cell, filter(None, [standing.headline, standing.assumption])), sep="\n"
        )


@command(app, "forget 2026-03-02 --dry-run")
def forget(
    context: typer.Context,
    day: o.Day,
    end: o.End = None,
    uploads: Annotated[
        bool, typer.Option("--uploads", help="Remove only the days' uploads.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    dry_run: o.DryRun = False,
    json: o.Json = False,
) -> None:
    """Remove these days' positions, uploads, results and reports. Raw replies stay."""
    remove = partial(pipeline.forget, day, end, o.folder_of(context), uploads=uploads)
    preview = remove(dry_run=True)
    logged = sum(each.uploads for each in preview.days)
    parts = [words.counted(logged, "upload")] if logged or uploads else []
    if not uploads:
        fixes = words.counted(sum(each.fixes for each in preview.days), "fix", "fixes")
        parts = [fixes, *parts, "the results"]
    what = f"{words.listed(parts, 3)} of {words.day_ranges([each.day for each in preview.days])}"
    if dry_run:
        output.result(preview, json, f"This would remove {what}.")
        return
    print(f"This removes {what}.{'' if yes else ' Go on? [y/N]'}", file=sys.stderr)
    if not yes and (sys.stdin.readline() if sys.stdin else "").strip().lower() not in ("y", "yes"):
        raise SinkdriftError("Nothing was removed. Answer y, or add --yes.")
    output.result(remove(), json, "They are removed.")
