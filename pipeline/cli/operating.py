"""Commands that start things and keep a home in order."""

import threading
from dataclasses import asdict
from typing import Annotated

import typer

from pipeline import days
from pipeline.cli import options as o
from pipeline.cli import output
from pipeline.errors import DamagedError

app = typer.Typer()
Port = Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="The port, on loopback.")]


@app.command()
def demo(context: typer.Context, json: o.Json = False) -> None:
    """Run a simulated week through the DAGs, in ./demo-home unless a home is given."""
    from pipeline.orchestration import demo

    home = demo.run(context.find_root().params["home"])
    output.frame(home, demo.summary(home), json, False)
    if not json:
        print(
            f"\nReports: {home.reports / 'index.html'}\nIn Airflow: sinkdrift --home {home.root} up"
        )


@app.command()
def up(context: typer.Context, port: Port = 8080) -> None:
    """Start Airflow with the DAGs, until Ctrl-C."""
    from pipeline.orchestration import embedded

    embedded.serve(o.home_of(context), port)


@app.command()
def simulate(
    context: typer.Context,
    port: Port = 8765,
    replay: Annotated[
        bool, typer.Option("--replay", help="Serve the home's stored fixes.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="Of the made-up city.")] = 1,
    flaky: Annotated[
        bool, typer.Option("--flaky", help="Give every tenth minute a fault.")
    ] = False,
) -> None:
    """Serve a simulated feed and its GTFS on loopback, until Ctrl-C."""
    from pipeline.simulator import city, server, sources

    feed = sources.replay(o.home_of(context)) if replay else sources.made_up(city.City(seed))
    with server.Simulator(feed, port) as simulator:
        if flaky:
            simulator.faults = server.every_fault_once(10)
        print(
            f"SINKDRIFT_FEED_URL={simulator.feed_url}\nSINKDRIFT_STOPS_URL={simulator.stops_url}",
            flush=True,
        )
        threading.Event().wait()


@app.command()
def prune(
    context: typer.Context,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
    json: o.Json = False,
) -> None:
    """Delete what is past its retention and can be recomputed."""
    from pipeline.operations import prune

    home = o.home_of(context)
    items = prune.prune(home, home.today(), dry_run=dry_run)
    total = round(sum(item.megabytes for item in items), 1)
    output.figures(
        home, {"dry_run": dry_run, "megabytes": total, "items": [*map(asdict, items)]}, json
    )


@app.command()
def repair(
    context: typer.Context, day: o.MaybeDay = None, end: o.End = None, json: o.Json = False
) -> None:
    """Verify every table and rebuild what can be. Given days, also reload their raw replies."""
    from pipeline.operations import repair

    home = o.home_of(context)
    outcome = repair.repair(home, days.between(day, end) if day else [])
    rows = [{"file": name, "outcome": what} for name, what in outcome.items()]
    output.figures(home, {"damaged": len(rows), "files": rows}, json)
    if left := [name for name, what in outcome.items() if what != "rebuilt"]:
        raise DamagedError(f"{left[0]} could not be rebuilt ({outcome[left[0]]}).")
