"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pipeline import days
from pipeline.cli import help
from pipeline.warehouse.home import Home

Command = Callable[..., None]
Option = tuple[Any, Any]  # Its annotation and its default.


def _option(
    flag: str, metavar: str | None, text: str, kind: Any, default: Any = None
) -> Callable[[str], Option]:
    """Return an option that still lacks its heading."""

    def under(heading: str) -> Option:
        option = typer.Option(
            flag, metavar=metavar, help=text, case_sensitive=False, rich_help_panel=heading
        )
        return Annotated[kind | None, option], default

    return under


def _under(heading: str, **options: Callable[[str], Option]) -> dict[str, Option]:
    """Return options by their keywords in the Python API."""
    return {keyword: option(heading) for keyword, option in options.items()}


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
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON value.", rich_help_panel=help.OUTPUT)
]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would happen.")]
Method = Annotated[
    Literal["greedy", "exact"] | None,
    typer.Option("--method", case_sensitive=False, help="The selector."),
]
Kinds = Annotated[
    str | None,
    typer.Option(
        "--days",
        metavar="KINDS",
        help="Use only these: weekday,saturday,sunday.",
        rich_help_panel=help.DATA,
    ),
]

_RADIO = {
    "range_m": _option(
        "--range", "M|LOW-HIGH", "How far a gateway really reaches, such as 100-300.", str
    ),
    "uptime": _option("--uptime", "SHARE", "The chance that a gateway works, such as 95%.", str),
}
_REPORT = _option("--report", "FILE", "Write the answer as one .html page, to send or print.", Path)
_GOAL_OPTIONS = (
    _under(
        help.GOAL,
        deliver=_option(
            "--deliver",
            "SHARE",
            "The fewest sinks that deliver this share in time, such as 99%.",
            str,
        ),
        budget=_option(
            "--budget",
            "N",
            "At most N sinks. With --within, they deliver the most; without, they give the "
            "shortest maximum delay.",
            int,
        ),
        max_delay_s=_option(
            "--max-delay",
            "S",
            "The fewest sinks with no delay over S, which takes far more. With no goal, it is "
            "1800.",
            int,
        ),
    )
    | _under(
        help.CONSTRAINTS,
        each_line=_option(
            "--each-line", "SHARE", "A floor under every line of ten hours a day or more.", str
        ),
        require=_option("--require", "FILE", "Stops that must be sinks (stop_id).", Path),
        forbid=_option("--forbid", "FILE", "Stops that cannot be sinks (stop_id).", Path),
        costs=_option(
            "--costs", "FILE", "Costs of stops (stop_id, cost); the others cost 1.", Path
        ),
    )
    | _under(
        help.OUTPUT,
        export=_option(
            "--export", "FILE", "Write the sinks to a .csv or .geojson file.", list[Path]
        ),
        report=_REPORT,
    )
    | _under(
        help.SEARCH,
        method=_option(
            "--method",
            "greedy|exact",
            "exact also says how much is left to win, or proves a delay goal's optimum.",
            Literal["greedy", "exact"],
            "greedy",
        ),
        max_rounds=_option("--max-rounds", "N", "The exact selector's limit on rounds.", int),
        max_nodes=_option("--max-nodes", "N", "Its limit on solver nodes in a round.", int),
        time_limit_s=_option("--time-limit", "S", "Its last-resort limit on the clock.", float),
    )
    | _under(
        help.DELAYS,
        tiers=_option("--tiers", "FILE", "Buses with their own limit (bus_id, max_delay_s).", Path),
    )
)
TRACE_OPTIONS = (
    _under(
        help.DELIVERY,
        within_s=_option(
            "--within",
            "S",
            "The time in which data must arrive; by default --max-delay, or 1800.",
            int,
        ),
        **_RADIO,
    )
    | _under(
        help.DATA,
        buses=_option("--buses", "FILE", "Only these buses carry sensors (bus_id).", Path),
        lines=_option("--lines", "FILE", "Only the data of these lines counts (line).", Path),
        model=_option(
            "--model",
            "paper|service",
            "Which traces count.",
            Literal["paper", "service"],
            "service",
        ),
        filter_s=_option("--filter", "S|none", "The longest gap between contacts.", str, "1800"),
        radius_m=_option(
            "--radius", "M", "How near a fix must be to meet a stop; by default the home's.", float
        ),
    )
    | _under(
        help.DELAYS,
        max_delay_s=_option(
            "--max-delay",
            "S",
            "The limit of the on-time share; by default --within, or 1800. That share counts a "
            "trace's end as a delivery; the delivered share does not.",
            int,
        ),
        ends=_option(
            "--ends",
            "pinned|flush|open",
            "The rule for a trace's ends; by default flush.",
            Literal["pinned", "flush", "open"],
        ),
        interpolate_s=_option(
            "--interpolate", "S", "Add a position every S seconds between fixes.", int
        ),
        min_contact_s=_option(
            "--min-contact",
            "S",
            "With --interpolate, ignore shorter contacts; by default, the time to unload.",
            float,
        ),
    )
)
SELECTOR_OPTIONS = _GOAL_OPTIONS | {
    keyword: option for keyword, option in TRACE_OPTIONS.items() if keyword not in _GOAL_OPTIONS
}
EQUIP_OPTIONS = (
    _under(
        help.GOAL,
        budget=_option("--budget", "N", "The N buses that sense the most.", int),
        sense=_option(
            "--sense", "SHARE", "The fewest buses that sense this share, such as 80%.", str
        ),
        buses=_option("--buses", "FILE", "Score this list (bus_id), and choose nothing.", Path),
    )
    | _under(
        help.VISITS,
        every_s=_option(
            "--every",
            "S",
            "Ask for a visit every S seconds (60 to 86400); by default once a day.",
            int,
        ),
        cell_m=_option("--cell", "M", "The side of a cell (50 to 5000); by default 250.", float),
        places=_option(
            "--places",
            "FILE",
            "Count the cells of these places (lat, lon), not of the stops.",
            Path,
        ),
    )
    | _under(
        help.DELIVERY,
        sinks=_option(
            "--sinks",
            "FILE",
            "Count a visit only if its data reaches one of these (stop_id).",
            Path,
        ),
        within_s=_option(
            "--within", "S", "The time in which it must arrive; by default 1800.", int
        ),
        **_RADIO,
    )
    | _under(
        help.CONSTRAINTS,
        require=_option("--require", "FILE", "Buses that must be equipped (bus_id).", Path),
        forbid=_option("--forbid", "FILE", "Buses that cannot be equipped (bus_id).", Path),
    )
    | _under(
        help.OUTPUT,
        export=_option(
            "--export",
            "FILE",
            "Write the buses to a .csv file, which `plan --buses` takes.",
            list[Path],
        ),
        report=_REPORT,
    )
)


def sharing(shared: dict[str, Option]) -> Callable[[Command], Command]:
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
