"""What the tests share: the command line, small cities, and homes compared table by table."""

import io
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

import pipeline
from pipeline.cli.main import main
from pipeline.reports import site
from pipeline.simulator.city import City
from pipeline.warehouse import datasets, engine, views
from pipeline.warehouse.home import Home

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.real_data

MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY = (date(2026, 3, n) for n in range(2, 7))
WRITTEN_AT = re.compile(r"This page was written at [^(]+\([^)]+\)\.")
SMALL = City(lines=3, buses_per_line=3, change_day=FRIDAY)
NO_DELAY_SCENARIOS = "[scenarios.paper]\nenabled = false\n[scenarios.service]\nenabled = false\n"
ONLY_DELIVERY = NO_DELAY_SCENARIOS + "[alerts]\nmin_free_gb = 1e-9\n"
ROLLED_DAYS = [date(2026, 3, n) for n in range(2, 11)]
ROLLED_SETTINGS = ONLY_DELIVERY + "[drift]\nusual_days = 3\n"
RESULTS = (
    *("fixes", "contacts", "bus_status", "traces", "checks", "selections", "sinks", "drift"),
    *("sink_changes", "late_places", "coverage", "curves", "installed_scores"),
    *("rolling_sinks", "rolling_changes", "rolling_scores"),
    *("standing_sinks", "standing_scores", "line_scores"),
)


@dataclass
class Done:
    out: str
    err: str
    error: str | None


def attempt(home, *arguments):
    """The command, run in this process, which spares each test the imports."""
    out = io.StringIO()
    err = io.StringIO()
    error = None
    argv = ["sinkdrift", "--home", str(home), *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as exit:
            error = str(exit.code) if exit.code else None
    return Done(out.getvalue(), err.getvalue(), error)


def cli(home, *arguments):
    done = attempt(home, *arguments, "--json")
    assert done.error is None, done.error + done.err
    return json.loads(done.out)


def refusal(home, *arguments):
    """The message of a command that must fail and store nothing."""
    before = stored(home)
    done = attempt(home, *arguments)
    assert done.error, done
    assert done.error.startswith("Error: "), done
    assert stored(home) == before
    return done.error


def stored(home):
    files = [*Path(home).glob("tables/**/*"), *Path(home).glob("home.json")]
    return {path: path.read_bytes() for path in files if path.is_file()}


def spawn(home, *arguments, env=None, safe_path=False, **options):
    """`safe_path` keeps the current folder off Python's path, as the installed command does."""
    command = [
        sys.executable,
        *["-P"] * safe_path,
        "-m",
        "pipeline",
        "--home",
        str(home),
        *map(str, arguments),
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | (env or {}), **pipes | options)


@contextmanager
def _with_views(home, names):
    """Opening a database takes longer than most queries, so the tests' own checks share one."""
    opened = Home.open(home)
    with engine.Engine(opened.settings) as db:
        database = db.connection.begin()  # The views go with it, since it is never committed.
        database.execute(f"SET SESSION TimeZone = {engine.literal(opened.settings.timezone)}")
        database.execute(";".join(views.statements(opened, names, commented=False)))
        yield database


def rows(home, sql):
    with _with_views(home, views._mentioned(sql)) as database:
        return views._frame(database.execute(sql).to_arrow_table()).rows()


def contents(home, names=RESULTS):
    """Return each view as an Arrow table. Two tables are equal if all their rows are."""
    with _with_views(home, list(names)) as database:
        return {
            view: database.execute(f"FROM {view} ORDER BY ALL").to_arrow_table() for view in names
        }


def served_pages(home):
    """Return the reports as Airflow would serve them, by name, without the time of writing."""
    opened = Home.open(home)
    names = ["index.html", *(f"{day}/index.html" for day in datasets.RESULTS.days(opened))]
    for name in reversed(names):  # The history links to the days that have a page.
        site.up_to_date(opened, name)
    names += [f"events/{path.name}" for path in opened.reports.glob("events/*")]
    return {name: WRITTEN_AT.sub("", site.up_to_date(opened, name).read_text()) for name in names}


def settings(home, text):
    Path(home).mkdir(parents=True, exist_ok=True)
    (Path(home) / "sinkdrift.toml").write_text(text)


def write_fixes(path, fixes):
    fixes.select(
        vehicle_id="bus_id", timestamp="instant", latitude="lat", longitude="lon", route_id="line"
    ).write_parquet(path)
    return path


def write_garage(path):
    ring = [[-43.2, -22.9], [-43.1, -22.9], [-43.1, -22.8], [-43.2, -22.9]]
    garage = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    path.write_text(json.dumps(garage))
    return path


@contextmanager
def watched_functions():
    """Yield what each function of the Python API returns meanwhile, as lists by its name."""
    returned = defaultdict(list)

    def watched(name, function):
        def call(*arguments, **keywords):
            result = function(*arguments, **keywords)
            returned[name].append(result)
            return result

        return call

    functions = {name: watched(name, getattr(pipeline, name)) for name in pipeline.__all__}
    with mock.patch.dict(vars(pipeline), functions):
        yield returned


def fill(home, span, city=SMALL, change=lambda day, fixes: fixes):
    """Import a made-up city's stops and days."""
    folder = Path(f"{home}-inputs")
    folder.mkdir(parents=True, exist_ok=True)
    city.stops.write_csv(folder / "stops.txt")
    cli(home, "import", "stops", folder / "stops.txt", "--from", "2026-01-01")
    fixes = pl.concat(change(day, city.fixes(day)) for day in span)
    cli(home, "import", "gps", write_fixes(folder / "fixes.parquet", fixes))
    return home


def local_hour():
    return pl.col("instant").dt.convert_time_zone("America/Sao_Paulo").dt.hour()
