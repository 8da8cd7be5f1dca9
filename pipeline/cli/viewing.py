"""Commands that show what is stored."""

from datetime import date
from itertools import groupby
from typing import Annotated, Literal

import typer

from pipeline import days
from pipeline.cli import options as o
from pipeline.cli import output

app = typer.Typer()


@app.command()
def status(context: typer.Context, json: o.Json = False) -> None:
    """What is stored, missing or stale."""
    from pipeline.operations import status

    home = o.home_of(context)
    found = status.status(home, days.now())
    if not json:
        found["stops"] = [
            f"{count:,} from {first}" for first, count in found["stops"].items()
        ] or "none"
        found["missing_days"] = _as_ranges(found["missing_days"])
        found |= found.pop("capture") or {}
        found["days"] = found["days"] or "none; use `import gps`, `capture` or `demo`"
    output.figures(home, found, json)


def _as_ranges(listed: list[date]) -> list[str]:
    runs = groupby(enumerate(listed), lambda each: each[1].toordinal() - each[0])
    spans = ([day for _, day in run] for _, run in runs)
    return [f"{span[0]} to {span[-1]}" if span[1:] else str(span[0]) for span in spans]


@app.command()
def query(context: typer.Context, sql: str, json: o.Json = False, csv: o.Csv = False) -> None:
    """Run read-only SQL over the views."""
    from pipeline.warehouse import views

    home = o.home_of(context)
    output.frame(home, views.query(home, sql), json, csv)


@app.command()
def views(context: typer.Context) -> None:
    """Print the SQL that makes the views in a plain DuckDB."""
    from pipeline.warehouse import views

    print(views.script(o.home_of(context)))


@app.command()
def trend(
    context: typer.Context,
    name: Annotated[
        str, typer.Argument(help="sinks, churn, core, buses, installed or feed.")
    ] = "sinks",
    first: o.From = None,
    last: o.To = None,
    scenario: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    method: Annotated[Literal["greedy", "exact"] | None, typer.Option(case_sensitive=False)] = None,
    json: o.Json = False,
    csv: o.Csv = False,
) -> None:
    """The history as a table."""
    from pipeline.warehouse import trends

    home = o.home_of(context)
    output.frame(home, trends.trend(home, name.lower(), first, last, scenario, method), json, csv)


@app.command()
def report(
    context: typer.Context, day: o.MaybeDay = None, end: o.End = None, json: o.Json = False
) -> None:
    """Write the HTML reports into the home: the history, and those days or the recent ones."""
    from pipeline.reports import site

    home = o.home_of(context)
    pages = site.build(home, days.between(day, end) if day else None)
    output.figures(home, {"index": home.reports / "index.html", "pages_written": len(pages)}, json)


@app.command()
def paper(context: typer.Context, day: o.Day, json: o.Json = False) -> None:
    """Reproduce the paper's table and figures on a stored day, as one HTML page."""
    from pipeline.reports import paper

    home = o.home_of(context)
    output.figures(home, paper.write(home, day), json)
