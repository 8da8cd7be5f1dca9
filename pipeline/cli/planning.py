"""The planner's commands: what-ifs, plans, exports and the installed set."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline import days
from pipeline.cli import options as o
from pipeline.cli import output
from pipeline.errors import SinkdriftError
from pipeline.warehouse.home import Home

if TYPE_CHECKING:
    from pipeline.planning.whatif import Answer

app = typer.Typer()
SHOWN = ["stop_id", "name", "lat", "lon", "buses_served", "delay_if_failed_s"]


def _check(targets: list[Path] | None) -> None:
    from pipeline.reports import exports

    for target in targets or []:
        exports.check_target(target)


def _deliver(home: Home, answer: Answer, targets: list[Path] | None, json: bool) -> None:
    from pipeline.reports import exports

    for target in targets or []:
        exports.write(answer.sinks, target, simulated=home.simulated)
    sinks = {"sinks": answer.sinks.select(SHOWN).to_dicts()} if json else {}
    output.figures(home, answer.figures | sinks, json)
    if not json:
        print(
            f"\nWrote {output.cell(targets)}."
            if targets
            else "\nFor the sinks themselves, add --export sinks.csv or --json."
        )


@app.command()
def select(
    context: typer.Context,
    day: o.Day,
    model: o.Model = "service",
    filter_s: o.Filter = "1800",
    radius: o.Radius = None,
    ends: o.Ends = "flush",
    method: o.Method = "greedy",
    max_delay: o.MaxDelay = None,
    budget: o.Budget = None,
    require: o.Require = None,
    forbid: o.Forbid = None,
    costs: o.Costs = None,
    tiers: o.Tiers = None,
    lower_mean: Annotated[
        bool, typer.Option("--lower-mean", help="Then lower the mean delay by swapping sinks.")
    ] = False,
    interpolate: o.Interpolate = None,
    min_contact: o.MinContact = None,
    max_rounds: o.MaxRounds = None,
    max_nodes: o.MaxNodes = None,
    time_limit: o.TimeLimit = None,
    export: o.Exports = None,
    json: o.Json = False,
) -> None:
    """Select sinks for a stored day, as a what-if. History is untouched."""
    from pipeline.planning import whatif

    home, scenario = o.question(context)
    _check(export)
    constraints = whatif.Constraints(require, forbid, costs, tiers)
    _deliver(
        home,
        whatif.select(home, day, scenario, method, constraints, lower_mean=lower_mean),
        export,
        json,
    )


@app.command()
def evaluate(
    context: typer.Context,
    day: o.Day,
    sinks: Annotated[Path, typer.Option(metavar="FILE", help="A CSV with stop_id, or an export.")],
    model: o.Model = "service",
    filter_s: o.Filter = "1800",
    radius: o.Radius = None,
    ends: Annotated[
        str, typer.Option(help="Accepted as in select; no score depends on it.")
    ] = "flush",
    max_delay: o.MaxDelay = None,
    interpolate: o.Interpolate = None,
    min_contact: o.MinContact = None,
    json: o.Json = False,
) -> None:
    """Score a given set of sinks on a day."""
    from pipeline.planning import whatif

    home, scenario = o.question(context)
    output.figures(home, whatif.evaluate(home, day, scenario, sinks), json)


@app.command()
def plan(
    context: typer.Context,
    day: o.Day,
    end: o.End = None,
    model: o.Model = "service",
    filter_s: o.Filter = "1800",
    radius: o.Radius = None,
    ends: o.Ends = "flush",
    method: o.Method = "greedy",
    max_delay: o.MaxDelay = None,
    budget: o.Budget = None,
    on_time: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE", help="Settle for this share on time each day: 99.5% or 0.995."
        ),
    ] = None,
    installed: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Sinks already there: add to them, and list those that could go."
        ),
    ] = None,
    require: o.Require = None,
    forbid: o.Forbid = None,
    costs: o.Costs = None,
    tiers: o.Tiers = None,
    interpolate: o.Interpolate = None,
    min_contact: o.MinContact = None,
    max_rounds: o.MaxRounds = None,
    max_nodes: o.MaxNodes = None,
    time_limit: o.TimeLimit = None,
    export: o.Exports = None,
    json: o.Json = False,
) -> None:
    """One set of sinks for all the days of a range, tried on the stored days around it."""
    from pipeline.planning import plan, whatif

    home, scenario = o.question(context)
    _check(export)
    constraints, span = whatif.Constraints(require, forbid, costs, tiers), days.between(day, end)
    share = _share(on_time) if on_time else None
    answer = plan.plan(
        home, span, scenario, method, constraints, installed=installed, on_time_share=share
    )
    _deliver(home, answer, export, json)


def _share(text: str) -> float:
    try:
        value = float(text.rstrip("% ").replace(",", "."))
    except ValueError:
        value = 0
    if not 0 < value <= 100:
        raise SinkdriftError(f"--on-time {text} is no share. Write it as 99.5% or 0.995.")
    return value / 100 if value > 1 or "%" in text else value


@app.command()
def export(
    context: typer.Context,
    day: o.Day,
    file: Annotated[Path, typer.Argument(help="A .csv or .geojson file.")],
    scenario: Annotated[str, typer.Option(metavar="NAME")] = "service",
    method: o.Method = "exact",
    json: o.Json = False,
) -> None:
    """Write a published selection to a file."""
    from pipeline.planning import whatif
    from pipeline.reports import exports

    home = o.home_of(context)
    exports.check_target(file)
    sinks = whatif.stored(home, day, scenario.lower(), method)
    exports.write(sinks, file, simulated=home.simulated)
    output.figures(home, {"file": file, "sink_count": sinks.height}, json)


@app.command()
def installed(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A CSV with stop_id, or an export.")],
    first: o.From = None,
    json: o.Json = False,
) -> None:
    """Record the installed set, from today or from --from. Every day from then scores it."""
    from pipeline.drift import history, installed

    home = o.home_of(context)
    first = first or home.today()
    count = installed.record(home, file, first)
    output.figures(
        home,
        {"valid_from": first, "sink_count": count, "days_scored": len(history.catch_up(home))},
        json,
    )
