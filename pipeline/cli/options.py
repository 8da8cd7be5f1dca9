"""Arguments and options that several commands share."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pipeline.errors import SinkdriftError
from pipeline.settings import Reach, Scenario
from pipeline.warehouse import settings_file
from pipeline.warehouse.home import Home


def _day(text: str) -> date:
    try:
        day = datetime.strptime(text, "%Y-%m-%d").date()
    except ValueError:
        raise SinkdriftError(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None
    if not 1970 < day.year < 3000:
        raise SinkdriftError(f"{text!r} is too far from now to have data. Check the year.")
    return day


def _file(name: str, help: str) -> Any:
    return typer.Option(name, metavar="FILE", help=help)


def _word(name: str, help: str) -> Any:
    return typer.Option(name, case_sensitive=False, help=help)


Day = Annotated[date, typer.Argument(parser=_day, metavar="DATE", help="A day, as YYYY-MM-DD.")]
MaybeDay = Annotated[
    date | None, typer.Argument(parser=_day, metavar="[DATE]", help="A day, as YYYY-MM-DD.")
]
End = Annotated[
    date | None, typer.Argument(parser=_day, metavar="[END]", help="The last day of a range.")
]
From = Annotated[
    date | None, typer.Option("--from", parser=_day, metavar="DATE", help="The first day.")
]
To = Annotated[date | None, typer.Option("--to", parser=_day, metavar="DATE", help="The last day.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]

Model = Annotated[Literal["paper", "service"], _word("--model", "Which traces count.")]
Ends = Annotated[
    Literal["pinned", "flush", "open"], _word("--ends", "The rule for a trace's ends.")
]
Method = Annotated[Literal["greedy", "exact"], _word("--method", "The selector.")]
Filter = Annotated[
    str, typer.Option("--filter", metavar="S|none", help="The longest gap between contacts.")
]
Radius = Annotated[
    float | None, typer.Option(metavar="M", help="The reach of a sink; by default the home's.")
]
MaxDelay = Annotated[
    int | None, typer.Option(metavar="S", help="The delay limit; 1800 if no goal is given.")
]
Budget = Annotated[
    int | None, typer.Option(metavar="N", help="The least delay with at most N sinks.")
]
Interpolate = Annotated[
    int | None, typer.Option(metavar="S", help="Add a position every S seconds between fixes.")
]
MinContact = Annotated[
    float | None,
    typer.Option(
        metavar="S",
        help="With --interpolate, ignore shorter contacts; by default, the time to unload.",
    ),
]
MaxRounds = Annotated[
    int | None, typer.Option(metavar="N", help="The exact selector's limit on rounds.")
]
MaxNodes = Annotated[
    int | None, typer.Option(metavar="N", help="Its limit on solver nodes in a round.")
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="S", help="Its last-resort limit on the clock.")
]
Require = Annotated[Path | None, _file("--require", "Stops that must be sinks (stop_id).")]
Forbid = Annotated[Path | None, _file("--forbid", "Stops that cannot be sinks (stop_id).")]
Costs = Annotated[
    Path | None, _file("--costs", "Costs of stops (stop_id, cost); the others cost 1.")
]
Tiers = Annotated[
    Path | None, _file("--tiers", "Buses with their own limit (bus_id, max_delay_s).")
]
Exports = Annotated[
    list[Path] | None, _file("--export", "Write the sinks to a .csv or .geojson file.")
]

_REMEDY = "Correct the option; --help lists them."


def home_of(context: typer.Context) -> Home:
    return Home.open(context.find_root().params["home"])


def question(context: typer.Context) -> tuple[Home, Scenario]:
    """The scenario that a what-if's options describe, and the home with their settings."""
    from pipeline.selection import sizing

    home, given = home_of(context), context.params

    def chosen(**names: str) -> dict[str, Any]:
        return {field: given[name] for field, name in names.items() if given.get(name) is not None}

    goal = chosen(
        model="model", ends="ends", filter_s="filter_s", max_delay_s="max_delay", budget="budget"
    )
    scenario = settings_file.validated(Scenario, goal, _REMEDY)
    settings = home.settings
    reach = settings.reach.model_dump() | chosen(
        radius_m="radius", interpolate_s="interpolate", min_contact_s="min_contact"
    )
    if reach["min_contact_s"] is not None and not reach["interpolate_s"]:
        raise SinkdriftError("Contact time is estimated by interpolation. Add --interpolate 10.")
    if given.get("interpolate") and reach["min_contact_s"] is None:
        reach["min_contact_s"] = sizing.unload_s(
            settings.sizing, scenario.max_delay_s or scenario.filter_s or 86400
        )
    work = settings.exact.model_dump() | chosen(
        max_rounds="max_rounds", max_nodes="max_nodes", time_limit_s="time_limit"
    )
    update = settings_file.validated(Reach, reach, _REMEDY).model_dump()
    update["exact"] = settings_file.validated(type(settings.exact), work, _REMEDY)
    return Home(home.root, settings.model_copy(update=update)), scenario
