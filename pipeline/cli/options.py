"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import typer

from pipeline import days
from pipeline.config import options, value_types
from pipeline.config.options import Asked, Group, Option
from pipeline.warehouse.home import Home

Command = Callable[..., None]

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
    bool, typer.Option("--json", help="Print one JSON value.", rich_help_panel=Group.OUTPUT)
]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would happen.")]
Method = Annotated[
    value_types.Method | None,
    typer.Option("--method", case_sensitive=False, help="The method that chose the sinks."),
]


def taking(keywords: type) -> Callable[[Command], Command]:
    """Give a command the options of a class in `pipeline.config.options`, as its `**options`."""

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command, eval_str=True).parameters.values())[:-1]
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(name, keyword, default=_unset(each), annotation=_flag(name, keywords))
            for name, each in options.declared(keywords).items()
        ]
        positional = [each for each in own if each.kind != keyword]
        parameters = [*positional, *added, *own[len(positional) :]]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def _unset(declared: Option) -> Any:
    """Return what the function gets if the flag is left out."""
    return str(declared.default) if declared.takes_none else None


def _flag(keyword: str, keywords: type) -> Any:
    """Return the annotation from which Typer makes an option's flag."""
    declared = options.declared(keywords)[keyword]
    flag = typer.Option(
        options.flag(keyword),
        metavar=declared.metavar,
        help=Asked({}).spelled(declared.help),
        show_default=False if declared.default is None else str(declared.default),
        case_sensitive=False,
        rich_help_panel=declared.group,
    )
    return Annotated[_typed_in(get_type_hints(keywords)[keyword]) | None, flag]


def _typed_in(hint: Any) -> Any:
    """Return the type that the command line parses, for one that the Python function takes."""
    is_union = get_origin(hint) in (Union, UnionType)
    kinds = [kind for kind in get_args(hint) if kind is not NoneType] if is_union else [hint]
    if Sequence[str | Path] in kinds:
        return list[Path]
    if Path in kinds:
        return Path
    return kinds[0] if len(kinds) == 1 else str


def folder_of(context: typer.Context) -> str | None:
    """Return the value of --home, or None if it was not given."""
    return context.find_root().params["home"]


def home_of(context: typer.Context) -> Home:
    """Open the home that the command is for."""
    return Home.open(folder_of(context))
