"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pipeline import days
from pipeline.warehouse.home import Home

Command = Callable[..., None]


def _option(
    flag: str, metavar: str | None, help: str, kind: Any, default: Any = None
) -> tuple[Any, Any]:
    option = typer.Option(flag, metavar=metavar, help=help, case_sensitive=False)
    return Annotated[kind | None, option], default


Day = Annotated[
    date, typer.Argument(parser=days.parse, metavar="DATE", help="A day, as YYYY-MM-DD.")
]
MaybeDay = Annotated[
    date | None, typer.Argument(parser=days.parse, metavar="[DATE]", help="A day, as YYYY-MM-DD.")
]
End = Annotated[
    date | None, typer.Argument(parser=days.parse, metavar="[END]", help="The last day of a range.")
]
From = Annotated[
    date | None, typer.Option("--from", parser=days.parse, metavar="DATE", help="The first day.")
]
To = Annotated[
    date | None, typer.Option("--to", parser=days.parse, metavar="DATE", help="The last day.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would happen.")]
Method = Annotated[
    Literal["greedy", "exact"] | None,
    typer.Option("--method", case_sensitive=False, help="The selector."),
]
Kinds = Annotated[
    str | None,
    typer.Option("--days", metavar="KINDS", help="Use only these: weekday,saturday,sunday."),
]

# By their keywords in the Python API.
GOAL_OPTIONS = {
    "deliver": _option(
        "--deliver", "SHARE", "The fewest sinks that deliver this share in time, such as 99%.", str
    ),
    "budget": _option(
        "--budget",
        "N",
        "At most N sinks: the largest share with --within, else the shortest maximum delay.",
        int,
    ),
    "each_line": _option(
        "--each-line", "SHARE", "A floor under every line of ten hours a day or more.", str
    ),
    "method": _option(
        "--method",
        None,
        "exact proves the optimum, or bounds it under a delivery goal.",
        Literal["greedy", "exact"],
        "greedy",
    ),
    "require": _option("--require", "FILE", "Stops that must be sinks (stop_id).", Path),
    "forbid": _option("--forbid", "FILE", "Stops that cannot be sinks (stop_id).", Path),
    "costs": _option("--costs", "FILE", "Costs of stops (stop_id, cost); the others cost 1.", Path),
    "tiers": _option("--tiers", "FILE", "Buses with their own limit (bus_id, max_delay_s).", Path),
    "export": _option(
        "--export", "FILE", "Write the sinks to a .csv or .geojson file.", list[Path]
    ),
    "report": _option(
        "--report", "FILE", "Write the answer as one .html page, to send or print.", Path
    ),
    "max_rounds": _option("--max-rounds", "N", "The exact selector's limit on rounds.", int),
    "max_nodes": _option("--max-nodes", "N", "Its limit on solver nodes in a round.", int),
    "time_limit_s": _option("--time-limit", "S", "Its last-resort limit on the clock.", float),
}
TRACE_OPTIONS = {
    "within_s": _option(
        "--within",
        "S",
        "The time limit of the delivered share; by default --max-delay, or 1800.",
        int,
    ),
    "max_delay_s": _option(
        "--max-delay",
        "S",
        "The limit on every delay; 1800 if no goal is given. Its on-time share counts a trace's "
        "end as a delivery; the delivered share does not.",
        int,
    ),
    "range_m": _option(
        "--range", "M|LOW-HIGH", "How far a gateway really reaches, such as 100-300.", str
    ),
    "uptime": _option("--uptime", "SHARE", "The chance that a gateway works, such as 95%.", str),
    "buses": _option("--buses", "FILE", "Only these buses carry sensors (bus_id).", Path),
    "lines": _option("--lines", "FILE", "Only the data of these lines counts (line).", Path),
    "model": _option(
        "--model", None, "Which traces count.", Literal["paper", "service"], "service"
    ),
    "filter_s": _option("--filter", "S|none", "The longest gap between contacts.", str, "1800"),
    "radius_m": _option(
        "--radius", "M", "How near a fix must be to meet a stop; by default the home's.", float
    ),
    "ends": _option(
        "--ends",
        None,
        "A delay goal's rule for a trace's ends; by default flush.",
        Literal["pinned", "flush", "open"],
    ),
    "interpolate_s": _option(
        "--interpolate", "S", "Add a position every S seconds between fixes.", int
    ),
    "min_contact_s": _option(
        "--min-contact",
        "S",
        "With --interpolate, ignore shorter contacts; by default, the time to unload.",
        float,
    ),
}
EQUIP_OPTIONS = {
    "budget": _option("--budget", "N", "The N buses that sense the most.", int),
    "sense": _option(
        "--sense", "SHARE", "The fewest buses that sense this share, such as 80%.", str
    ),
    "buses": _option("--buses", "FILE", "Score this list (bus_id), and choose nothing.", Path),
    "every_s": _option(
        "--every", "S", "Ask for a visit every S seconds (60 to 86400); by default once a day.", int
    ),
    "cell_m": _option("--cell", "M", "The side of a cell (50 to 5000); by default 250.", float),
    "places": _option(
        "--places", "FILE", "Count the cells of these places (lat, lon), not of the stops.", Path
    ),
    "sinks": _option(
        "--sinks", "FILE", "Count a visit only if its data reaches one of these (stop_id).", Path
    ),
    "within_s": _option(
        "--within", "S", "With --sinks: the time that it may take; by default 1800.", int
    ),
    "range_m": TRACE_OPTIONS["range_m"],
    "uptime": TRACE_OPTIONS["uptime"],
    "require": _option("--require", "FILE", "Buses that must be equipped (bus_id).", Path),
    "forbid": _option("--forbid", "FILE", "Buses that cannot be equipped (bus_id).", Path),
    "export": _option(
        "--export",
        "FILE",
        "Write the buses to a .csv file, which `plan --buses` takes.",
        list[Path],
    ),
    "report": GOAL_OPTIONS["report"],
}


def sharing(shared: dict[str, tuple[Any, Any]]) -> Callable[[Command], Command]:
    """Give a command these options, which reach it as its `**options`."""

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command, eval_str=True).parameters.values())[:-1]
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(name, keyword, default=default, annotation=kind)
            for name, (kind, default) in shared.items()
        ]
        positional = [each for each in own if each.kind != keyword]
        parameters = [*positional, *added, *own[len(positional) :]]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def folder_of(context: typer.Context) -> str | None:
    return context.find_root().params["home"]


def home_of(context: typer.Context) -> Home:
    return Home.open(folder_of(context))
