"""Commands that bring data in, and the daily job."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pipeline import days
from pipeline.cli import options as o
from pipeline.cli import output
from pipeline.errors import FeedError, SinkdriftError
from pipeline.progress import log
from pipeline.settings import zone_named
from pipeline.warehouse.home import Home

if TYPE_CHECKING:
    from pipeline.warehouse.fixes import Account

app = typer.Typer()
importing = typer.Typer(no_args_is_help=True, help="Add stops, GPS fixes or garages from files.")
app.add_typer(importing, name="import")


def _account(home: Home, account: Account, json: bool, **more: Any) -> None:
    for name, why in account.failed_files.items():
        log.warning(f"Skipped {output.cell(name)}: {why}.")
    if json:
        output.figures(home, asdict(account) | {"reasons": dict(account.reasons)} | more, json)
        return
    output.figures(home, more, json)
    print(account)
    if changed := sorted(account.days):
        print(f"Days changed: {len(changed)}, from {changed[0]} to {changed[-1]}")


@importing.command()
def stops(context: typer.Context, path: Path, first: o.From = None, json: o.Json = False) -> None:
    """Store an edition of the stops, in force from today or from --from."""
    from pipeline.ingest import imports

    home = o.home_of(context)
    _account(home, imports.import_stops(home, path, first or home.today()), json)


@importing.command()
def gps(
    context: typer.Context,
    paths: list[Path],
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="ROLE=NAME,...",
            help="Name the columns: bus, time, lat, lon, point, line, speed.",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="The zone of times without an offset; by default the home's."
        ),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        typer.Option(case_sensitive=False, help="Day first or month first."),
    ] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None,
        typer.Option(help="Which one, for local times that occurred twice."),
    ] = None,
    json: o.Json = False,
) -> None:
    """Add files, folders or archives of fixes to the days they belong to."""
    from pipeline.ingest import imports
    from pipeline.readers import gps as reader

    home = o.home_of(context)
    try:
        zone = zone_named(timezone) if timezone else home.settings.timezone
    except ValueError as error:
        raise SinkdriftError(f"--timezone: {error}.") from None
    options = reader.Options(
        zone, imports.near(home), reader.parse_columns(columns), date_order, repeated_hour
    )
    _account(home, imports.import_gps(home, paths, options), json)


@importing.command()
def garages(context: typer.Context, path: Path, json: o.Json = False) -> None:
    """Store garage polygons from GeoJSON, in place of any stored before."""
    from pipeline.ingest import imports

    home = o.home_of(context)
    _account(home, imports.import_garages(home, path), json)


@app.command()
def capture(context: typer.Context, day: o.Day, end: o.End = None, json: o.Json = False) -> None:
    """Ask the feed for the days' missing minutes, and store their fixes."""
    from pipeline.feeds import capture
    from pipeline.ingest import gtfs, loading

    home = o.home_of(context)
    wanted = capture.minutes_of(home, days.between(day, end), days.now())
    try:
        figures = capture.pull(home, wanted, scheduled=False)
    except FeedError:
        log.info(loading.load(home, list(wanted)))
        raise
    try:
        figures["stops"] = gtfs.refresh(home, home.today())
    except FeedError as error:
        log.warning(f"Warning: {error}")
    _account(home, loading.load(home, list(wanted)), json, **figures)


@app.command()
def run(
    context: typer.Context,
    day: o.Day,
    end: o.End = None,
    force: Annotated[
        bool, typer.Option("--force", help="Also redo days that are up to date.")
    ] = False,
    json: o.Json = False,
) -> None:
    """Check the days, select and publish their sinks, and measure drift."""
    from pipeline.daily import steps
    from pipeline.drift import history

    home, span, rows, failures = o.home_of(context), days.between(day, end), [], []
    for each in span:
        try:
            rows += [
                {"day": each} | row for row in steps.run_day(home, each, force=force)["selections"]
            ]
        except SinkdriftError as error:
            failures.append(error)
    if home.days("results"):
        history.catch_up(home)
    shown = ("day", "scenario", "method", "sink_count", "max_delay_s", "proven_optimal")
    if rows:
        output.figures(
            home, {"selections": rows if json else [{k: r[k] for k in shown} for r in rows]}, json
        )
    if len(failures) > 1:
        listed = "\n".join(map(str, failures[:10]))
        raise SinkdriftError(f"{len(failures)} of {len(span)} days were not published:\n{listed}")
    if failures:
        raise failures[0]
