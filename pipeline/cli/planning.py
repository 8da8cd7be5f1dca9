"""The planner's commands: questions, exports and the installed set."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

import pipeline
from pipeline import words
from pipeline.cli import answers, output
from pipeline.cli import options as o
from pipeline.cli.help import command
from pipeline.config.options import (
    EquipOptions,
    EvaluateOptions,
    MeasureOptions,
    PlanOptions,
    SelectOptions,
)
from pipeline.days import parse as parse_day

app = typer.Typer()
_SINKS_HELP = "A list with stop_id, or an export."


@command(app, "select 2026-03-02 --deliver 99% --report plan.html")
@o.taking(SelectOptions)
def select(context: typer.Context, day: o.Day, *, json: o.Json = False, **options: Any) -> None:
    """Choose sinks for one stored day, without changing the stored results."""
    answer = pipeline.select(day, o.folder_of(context), **options)
    answers.show(answer, options, json)


@command(app, "plan 2026-03-02 2026-03-08 --deliver 99% --export sinks.csv")
@o.taking(PlanOptions)
def plan(
    context: typer.Context, day: o.Day, end: o.End = None, *, json: o.Json = False, **options: Any
) -> None:
    """Choose sinks from a range of days, so that they also work on later days."""
    answer = pipeline.plan(day, end, o.folder_of(context), **options)
    answers.show(answer, options, json)


@command(app, "evaluate 2026-03-09 2026-03-11 --sinks sinks.csv")
@o.taking(EvaluateOptions)
def evaluate(
    context: typer.Context,
    day: o.Day,
    end: o.End = None,
    *,
    sinks: Annotated[Path, typer.Option(metavar="FILE", help=_SINKS_HELP)],
    json: o.Json = False,
    **options: Any,
) -> None:
    """Score given sinks on a day, or on the sound days of a range."""
    answer = pipeline.evaluate(day, end, sinks=sinks, home=o.folder_of(context), **options)
    answers.show(answer, options, json)


@command(app, "equip 2026-03-02 2026-03-08 --budget 20 --export buses.csv")
@o.taking(EquipOptions)
def equip(
    context: typer.Context, day: o.Day, end: o.End = None, *, json: o.Json = False, **options: Any
) -> None:
    """Choose the buses that carry sensors, and say what they sense."""
    answer = pipeline.equip(day, end, o.folder_of(context), **options)
    answers.show_equipped(answer, options, json)


@command(app, "measure 2026-03-02 2026-03-08 --report pilot.html")
@o.taking(MeasureOptions)
def measure(
    context: typer.Context, day: o.Day, end: o.End = None, *, json: o.Json = False, **options: Any
) -> None:
    """Say what the gateways really heard, and which radio fits that."""
    answer = pipeline.measure(day, end, o.folder_of(context), **options)
    answers.show_measured(answer, options, json, o.home_of(context).settings.timezone)


@command(app, "export standing sinks.csv --mends")
def export(
    context: typer.Context,
    day: Annotated[
        str,
        typer.Argument(
            metavar="DATE|standing|rolling|history",
            help="A day's sinks, the standing set, the rolling plan, or all the result views.",
        ),
    ],
    file: Annotated[
        str,
        typer.Argument(
            help="A .csv, .xlsx or .geojson file. For the history, a folder, s3://... or gs://..."
        ),
    ],
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The scenario, for a day's sinks. The default is service."
        ),
    ] = None,
    method: o.Method = None,
    mends: Annotated[
        bool,
        typer.Option("--mends", help="Also include the stops that all open events suggest adding."),
    ] = False,
    mend: Annotated[
        str | None,
        typer.Option(
            metavar="EVENT_ID", help="Also include the stops that this event suggests adding."
        ),
    ] = None,
    on: Annotated[
        str | None,
        typer.Option(
            "--day",
            metavar="DATE",
            help="The day, for the rolling plan. The default is the last day.",
        ),
    ] = None,
    json: o.Json = False,
) -> None:
    """Write a set of sinks to a file, or the history as Parquet for other tools."""
    done = pipeline.export(
        day,
        file,
        o.folder_of(context),
        scenario=scenario,
        method=method,
        mends=mends,
        mend=mend,
        on=on,
    )
    from pipeline.operations.exported_history import ExportedHistory

    if isinstance(done, ExportedHistory):
        changed = f"{len(done.written):,} written and {len(done.removed):,} removed"
        output.result(done, json, f"{done.destination} has {done.files:,} files: {changed}.")
        return
    output.result(
        done, json, f"Wrote {words.counted(done.sink_count, 'sink')} to {file}.", hide=["sinks"]
    )


@command(app, "installed sinks.csv --from 2026-03-09")
def installed(
    context: typer.Context,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help=_SINKS_HELP)] = None,
    first: o.From = None,
    list_them: Annotated[bool, typer.Option("--list", help="Show the recorded sets.")] = False,
    remove: Annotated[
        date | None,
        typer.Option(
            parser=parse_day, metavar="DATE", help="Remove the set that starts on this day."
        ),
    ] = None,
    json: o.Json = False,
) -> None:
    """Record the installed set, from today or from --from. It becomes the standing set."""
    from pipeline.api.planning import Installed

    done = pipeline.installed(  # type: ignore[call-overload]  # It checks what goes together.
        file, o.folder_of(context), valid_from=first, list=list_them, remove=remove
    )
    if isinstance(done, Installed):
        sinks = words.counted(done.sink_count, "sink")
        output.result(done, json, f"From {done.valid_from}, the standing set is these {sinks}.")
        return
    said = [f"Removed the set of {done.removed}."] if done.removed else []
    output.result(
        done, json, *said, f"{words.counted(len(done.sets), 'set is', 'sets are')} recorded."
    )
    if not json:
        output.section("Installed sets", done.sets)
