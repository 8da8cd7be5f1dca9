"""Commands that show what is stored."""

from typing import TYPE_CHECKING, Annotated

import typer

import pipeline
from pipeline import days, words
from pipeline.cli import options as o
from pipeline.cli import output
from pipeline.cli.help import command
from pipeline.config.value_types import Period
from pipeline.errors import SinkdriftError
from pipeline.progress import log

if TYPE_CHECKING:
    from pipeline.operations.status import Status

app = typer.Typer()
_TRENDS = (
    "rolling, changes, delivery, events, lines, flagged, trackers, sinks, churn, core, buses, "
    "installed or feed."
)


@command(app, "status --check")
def status(
    context: typer.Context,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 while a problem is open.")
    ] = False,
    prometheus: Annotated[
        bool, typer.Option("--prometheus", help="Print metrics in Prometheus's text format.")
    ] = False,
    json: o.Json = False,
) -> None:
    """Show the open problems, and what is stored, missing or stale."""
    if prometheus and json:
        raise SinkdriftError("Give either --prometheus or --json.")
    state = pipeline.status(o.folder_of(context))
    if prometheus:
        from pipeline.operations import metrics

        print(metrics.as_prometheus(metrics.of_home(o.home_of(context), state)), end="")
    else:
        _print_status(state, json)
    if check and state.problems:
        raise typer.Exit(1)


def _print_status(state: "Status", json: bool) -> None:
    editions = ", ".join(f"{count:,} from {first}" for first, count in state.stops.items())
    lines = [
        f"Home: {state.home}, in {state.timezone}, with {state.free_gb:,} GB of disk free.",
        f"Stops: {editions or 'none'}.",
        *([state.capture.summary] if state.capture else []),
        *([f"Missing days: {words.day_ranges(state.missing_days)}."] if state.missing_days else []),
        *state.reruns_in_words(),
        *([] if state.days else ["No day is stored. Use `import gps`, `capture` or `demo`."]),
    ]
    problems = [problem.as_keys() for problem in state.problems]
    output.result(vars(state) | {"problems": problems}, json, *lines)
    if not json:
        output.section("Days", state.days)
        print("\nOpen problems:" if problems else "\nNo problem is open.")
        for problem in state.problems:
            print(output.cell(f"- {problem.message} See docs/runbook.md#{problem.kind}"))


@command(app, 'query "FROM standing_scores" --csv')
def query(context: typer.Context, sql: str, json: o.Json = False, csv: o.Csv = False) -> None:
    """Run read-only SQL over the views."""
    output.frame(o.home_of(context), pipeline.query(sql, o.folder_of(context)), json, csv, raw=True)


@command(app, "views > views.sql")
def views(context: typer.Context) -> None:
    """Print the SQL that makes the views in a plain DuckDB."""
    from pipeline.warehouse import views

    print(views.script(o.home_of(context)))


@command(app, "trend rolling --by week")
def trend(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help=_TRENDS)] = "sinks",
    first: o.From = None,
    last: o.To = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this scenario.")
    ] = None,
    method: o.Method = None,
    kinds: Annotated[
        str | None,
        typer.Option(
            "--days", metavar="KINDS", help="Show only these types of day: weekday,saturday,sunday."
        ),
    ] = None,
    by: Annotated[
        Period | None,
        typer.Option(
            case_sensitive=False,
            help="Group the days into periods. Only complete days that passed their checks count.",
        ),
    ] = None,
    json: o.Json = False,
    csv: o.Csv = False,
) -> None:
    """Show the history as a table."""
    rows = pipeline.trend(
        name,
        o.folder_of(context),
        first=first,
        last=last,
        scenario=scenario,
        method=method,
        days=kinds,
        by=by,
    )
    output.frame(o.home_of(context), rows, json, csv)
    if name.lower() == "core":
        from pipeline.warehouse.trends import CORE_NOTE

        say = log.info if json or csv else print
        say(f"\n{CORE_NOTE}")


@command(app, "report")
def report(
    context: typer.Context, day: o.MaybeDay = None, end: o.End = None, json: o.Json = False
) -> None:
    """Write the history page, and a page for each of the given days or the recent ones."""
    from pipeline.reports import site

    home = o.home_of(context)
    pages = site.build(home, days.between(day, end) if day else None)
    index = home.reports / "index.html"
    figures = {"index": index, "pages_written": len(pages), "origin": home.origin}
    output.result(figures, json, f"Wrote {words.counted(len(pages), 'page')}. Open {index}")


@command(app, "paper 2026-03-02")
def paper(context: typer.Context, day: o.Day, json: o.Json = False) -> None:
    """Reproduce the paper's table and figures on a stored day."""
    from pipeline.reports import paper

    home = o.home_of(context)
    figures = paper.write(home, day)
    output.result(figures | {"origin": home.origin}, json, f"Wrote {figures['page']}")
    if not json:
        filter_rows = [row | {"filter_s": row["filter_s"] or "none"} for row in figures["table_2"]]
        output.section("What each filter keeps", filter_rows)
        output.section("The greedy against the optimum", paper.gaps_in_words(figures["city_gaps"]))
        output.section("The same on grids", figures["grids"])
