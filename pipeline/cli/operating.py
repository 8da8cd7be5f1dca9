"""Commands that start things and keep a home in order."""

import threading
from pathlib import Path
from typing import Annotated

import typer

import pipeline
from pipeline import days, words
from pipeline.cli import options as o
from pipeline.cli import output
from pipeline.cli.help import command
from pipeline.config.options import warn_of_no_effect
from pipeline.errors import DamagedError, SinkdriftError
from pipeline.progress import log

app = typer.Typer()
Port = Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="The port, on loopback.")]


@command(app, "demo")
def demo(context: typer.Context, json: o.Json = False) -> None:
    """Run a simulated city through the DAGs. Without a home, it uses ./demo-home."""
    from pipeline.operations.overview import Overview
    from pipeline.orchestration import demo

    home = demo.run(o.folder_of(context))
    summary = demo.summary(home)
    output.frame(home, summary if json else summary.select(demo.SHOWN), json, False)
    if not json:
        overview = Overview.of(home)
        print(
            "",
            *overview.leading_sentences,
            overview.assumption,
            *(silence.message for silence in overview.silent),
            *(event.in_words() for event in overview.events),
            sep="\n",
        )
        print(
            f"\nReports: {home.reports / 'index.html'}\nIn Airflow: sinkdrift --home {home.root} up"
        )


@command(app, "up --port 8080")
def up(context: typer.Context, port: Port = 8080) -> None:
    """Start Airflow with the DAGs, until Ctrl-C."""
    from pipeline.orchestration import embedded

    embedded.serve(o.home_of(context), port)


@command(app, "simulate --flaky")
def simulate(
    context: typer.Context,
    port: Port = 8765,
    replay: Annotated[
        bool, typer.Option("--replay", help="Serve the home's stored fixes.")
    ] = False,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="The random seed of the made-up city. The default is 1."),
    ] = None,
    flaky: Annotated[
        bool, typer.Option("--flaky", help="Give every tenth minute or poll a fault.")
    ] = False,
    forgetful: Annotated[
        bool,
        typer.Option("--forgetful", help="Add a BRT line, and forget rows as the real feed does."),
    ] = False,
    log_file: Annotated[
        Path | None,
        typer.Option(
            "--log",
            metavar="FILE",
            help=(
                "Do not serve a feed, but write a simulated log of the standing set's gateways as "
                "CSV. One gateway dies in it."
            ),
        ),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Give the polled address a lasting fault: quota, alert, clock, dead-vehicles, "
            "always-304, shared-numbers or more-data.",
        ),
    ] = None,
) -> None:
    """Serve a simulated feed and its GTFS on loopback, until Ctrl-C."""
    from pipeline.operations.replay import as_feed, write_simulated_log
    from pipeline.simulator import city, positions, server
    from pipeline.simulator.feed import Feed

    if log_file:
        if replay or flaky or forgetful or fault:
            raise SinkdriftError("--log serves no feed, so it takes only --seed.")
        write_simulated_log(o.home_of(context), log_file, 1 if seed is None else seed)
        print(f"Wrote the simulated log {output.cell(log_file)}.")
        return
    for name in fault or []:
        if name not in positions.LASTING_FAULTS:
            known = ", ".join(positions.LASTING_FAULTS)
            raise SinkdriftError(f"There is no fault {name!r}. Choose from {known}.")
    if replay:
        feed = as_feed(o.home_of(context))
        if seed is not None:
            warn_of_no_effect("--seed", "--replay makes up no city.")
    else:
        feed = Feed.of_city(city.City(1 if seed is None else seed, brt_lines=int(forgetful)))
    with server.Simulator(feed, port) as simulator:
        for name in fault or []:
            simulator.positions.add_lasting_fault(name)
        if forgetful:
            simulator.history = server.REAL_HISTORY
        if flaky:
            simulator.faults = server.every_fault_once(10)
            simulator.positions.faults = positions.every_fault_in_turn(10)
        print(
            f"SINKDRIFT_FEED_URL={simulator.feed_url}\nSINKDRIFT_STOPS_URL={simulator.stops_url}",
            flush=True,
        )
        log.info(
            f"As GTFS-Realtime: sinkdrift init --gtfs {simulator.stops_url} --positions "
            f"{simulator.positions_url}"
        )
        threading.Event().wait()


@command(app, "prune --dry-run")
def prune(
    context: typer.Context,
    dry_run: o.DryRun = False,
    json: o.Json = False,
) -> None:
    """Delete what is past its retention and can be recomputed."""
    from pipeline.operations import prune

    home = o.home_of(context)
    items = prune.prune(home, home.today(), dry_run=dry_run)
    total = round(sum(item.megabytes for item in items), 1)
    figures = {"dry_run": dry_run, "megabytes": total, "items": items, "origin": home.origin}
    said = [f"{'This would free' if dry_run else 'Pruned'} {total:,} MB."]
    if any(item.path.suffix == ".parquet" and (dry_run or item.path.exists()) for item in items):
        said.append(
            "Someone may still be reading a pruned table, so its file stays for an hour. The "
            "next upkeep or `prune` after that frees the disk."
        )
    output.result(figures, json, *said)
    if not json:
        output.section("Files", items)


@command(app, "repair")
def repair(
    context: typer.Context, day: o.MaybeDay = None, end: o.End = None, json: o.Json = False
) -> None:
    """Check every table, and rebuild what is damaged. With days, also reload their raw replies."""
    from pipeline.operations import repair
    from pipeline.reports import site

    home = o.home_of(context)
    outcome = repair.repair(home, days.between(day, end) if day else [])
    site.refresh(home)
    rows = [{"file": name, "outcome": what} for name, what in outcome.items()]
    figures = {"damaged": len(rows), "files": rows, "origin": home.origin}
    said = (f"{name}: {what}" for name, what in outcome.items())
    output.result(figures, json, f"Found {words.counted(len(rows), 'damaged file')}.", *said)
    left = [name for name, what in outcome.items() if what != repair.REBUILT]
    if left:
        raise DamagedError(f"{left[0]} could not be rebuilt ({outcome[left[0]]}).")


Place = Annotated[str, typer.Argument(help="A folder, s3://BUCKET/PATH or gs://BUCKET/PATH.")]


@command(app, "backup s3://bucket/backups")
def backup(context: typer.Context, destination: Place, json: o.Json = False) -> None:
    """Copy what is new in the home to a backup. Airflow may go on running."""
    done = pipeline.backup(destination, o.folder_of(context))
    copied = f"{words.counted(done.files_copied, 'file')}, {done.bytes_copied / 1e6:,.1f} MB"
    output.result(done, json, f"The backup at {done.destination} is complete. Copied {copied}.")
    if done.damaged:
        raise typer.Exit(1)


@command(app, "restore s3://bucket/backups")
def restore(context: typer.Context, source: Place, json: o.Json = False) -> None:
    """Fill an empty home with the last complete backup."""
    done = pipeline.restore(source, o.folder_of(context))
    said = f"Restored {words.counted(done.files, 'file')} to {done.home}, from {done.backup}."
    output.result(done, json, said)
