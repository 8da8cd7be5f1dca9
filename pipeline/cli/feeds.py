"""Commands that talk to a city's live feed."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

import pipeline
from pipeline import days, words
from pipeline.cli import options as o
from pipeline.cli import output
from pipeline.cli.help import command
from pipeline.cli.loading import account_lines, days_changed
from pipeline.errors import FeedError, SinkdriftError
from pipeline.progress import log

app = typer.Typer()


@command(app, "init --gtfs gtfs.zip --positions https://example.org/vehicles.pb")
def init(
    context: typer.Context,
    positions: Annotated[
        list[str],
        typer.Option(
            metavar="URL",
            help="An address that says where every vehicle is now. It may be repeated.",
        ),
    ],
    gtfs: Annotated[
        str | None, typer.Option(metavar="URL_OR_FILE", help="The city's GTFS.")
    ] = None,
    switch: Annotated[
        bool,
        typer.Option(
            "--switch",
            help="Change a data directory that is in use over to this feed. It keeps its GTFS.",
        ),
    ] = False,
    header: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'NAME: VALUE'",
            help=(
                "An HTTP header to send to the feed. ${KEY}, here or in an address, is read from "
                "the environment and is never stored."
            ),
        ),
    ] = None,
    poll: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds between polls; 20 by default.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="ROLE=NAME,...", help="Names the feed's columns, as in `import gps`."),
    ] = None,
    json: o.Json = False,
) -> None:
    """Set up a data directory for any city's live feed, after testing both addresses."""
    pairs = [each.partition(":") for each in header or []]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise SinkdriftError(
            "A header lacks its name or its value. Write --header 'x-api-key: ${KEY}', in single "
            "quotes."
        )
    headers = {name.strip(): value.strip() for name, _, value in pairs}
    done = pipeline.init(
        gtfs,
        positions,
        o.folder_of(context),
        headers=headers,
        poll_s=poll,
        columns=columns,
        switch=switch,
    )
    what_next = [
        f"Wrote {done.settings_file}. Start `sinkdrift up` today, and leave it running.",
        f"The first whole day, {done.first_day}, is then published early on "
        f"{done.first_day + days.ONE_DAY}, with a first plan. That plan is provisional until "
        f"{done.plan_settled}.",
    ]
    if switch:
        what_next = [
            f"Wrote {done.settings_file}. The earlier days stay as they are. Restart Airflow now, "
            "so that it begins to poll."
        ]
    output.result(
        done,
        json,
        f"{done.credit or 'The GTFS'}: {words.counted(done.stops, 'stop')}, in {done.timezone}.",
        str(done.seen),
        f"Polling makes {done.requests_per_hour:,} requests an hour, and "
        f"{done.requests_per_month:,} a month. Under a smaller quota it slows down by itself.",
        *what_next,
    )


@command(app, "capture 2026-03-02")
def capture(
    context: typer.Context,
    day: o.MaybeDay = None,
    end: o.End = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep the feed's replies as they come, until Ctrl-C.")
    ] = False,
    json: o.Json = False,
) -> None:
    """Load positions from the feed's saved replies. For Rio, first fetch any missing minutes."""
    from pipeline.sources.feeds import fresh_stops, kinds, loading

    if follow == bool(day):
        raise SinkdriftError("Give either a day, as in `capture 2026-03-02`, or --follow.")
    home = o.home_of(context)
    feed = kinds.needed(home)
    if not day:
        log.info(f"Following {feed.address} until Ctrl-C. `capture DATE` loads the replies.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            feed.follow()
        return
    span = days.between(day, end)
    with_late_fixes = [*span, span[-1] + days.ONE_DAY, *loading.bring_back(home, span)]
    try:
        pulled = feed.pull_days(span, scheduled=False)
    except FeedError:
        log.info(loading.load(home, with_late_fixes))
        raise
    refreshed = {}
    try:
        refreshed["stops"] = fresh_stops.refresh(home, home.today())
    except FeedError as error:
        log.warning(f"Warning: {error}")
    account = loading.load(home, with_late_fixes)
    if home.settings.positions.url:  # Its minutes are known only once they are loaded.
        pulled = feed.pull_days(span, scheduled=False)
    figures = vars(account) | vars(pulled) | refreshed | {"origin": home.origin}
    stops_line = [f"Stops: {said.splitlines()[0]}." for said in refreshed.values()]
    output.result(
        figures, json, str(pulled), *stops_line, *account_lines(account), days_changed(account)
    )
