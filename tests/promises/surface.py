"""Everything that a program can depend on, as one line of text each.

`python -m tests.promises.surface` adds what is new to released.txt. Nothing is ever taken out.
"""

import dataclasses
import inspect
import pkgutil
import re
import tempfile
from pathlib import Path
from typing import get_args

import polars as pl
import pytest
import typer
from pydantic import BaseModel

import pipeline
from pipeline import days
from pipeline.cli.main import app
from pipeline.config.options import SelectorOptions
from pipeline.config.scenario import Scenario
from pipeline.config.settings import Settings
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from pipeline.simulator.uploads import Street, without_the_dead
from pipeline.warehouse import views
from tests.sources.feeds.polled.test_polling import at
from tests.sources.feeds.polling import Clock, init
from tests.sources.files.test_gps import saved
from tests.sources.timetable.test_timetables import ALL_DAY
from tests.support import (
    FRIDAY,
    MONDAY,
    ROOT,
    SMALL,
    THURSDAY,
    cli,
    fill,
    watched_functions,
    write_fixes,
    write_garage,
)

RELEASED = Path(__file__).with_name("released.txt")
# The keys of these objects are data, such as dates and reasons.
FREE_KEYS = {"stops", "reasons", "failed_files", "minutes", "columns", "trips_left_out", "left_out"}


def surface(home, folder):
    """Describe the product. `home` holds the tests' published week, and is written to."""
    with watched_functions() as returned:
        json_keys = {*_json_keys(home, folder), *_json_keys_of_new_homes(folder)}
    return {
        *_commands(typer.main.get_command(app), "sinkdrift"),
        *json_keys,
        *_classes(returned),
        *_views(home),
        *_settings(Settings, ""),
        *_settings(Scenario, "scenarios.NAME."),
        *_functions(),
        *_keywords(),
        *_dags(),
        *_assets(),
        *_routes(),
    }


def _commands(command, name):
    yield f"command {name}"
    for position, parameter in enumerate(command.params):
        if parameter.param_type_name == "option":
            yield from (f"option {name} {flag}" for flag in parameter.opts)
        else:
            yield f"argument {name} {position + 1}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _json_keys(home, folder):
    sinks = folder / "sinks.csv"
    fixes = write_fixes(folder / "fixes", SMALL.fixes(MONDAY))
    SMALL.stops.write_csv(folder / "stops.txt")
    trends = sorted(path.stem for path in ROOT.glob("sql/trends/*.sql"))
    calls = {
        "import stops": [folder / "stops.txt"],
        "import gps": [fixes],
        "run": [MONDAY],
        "export": [THURSDAY, sinks],
        "installed": [sinks, "--from", THURSDAY],
        "installed --list": [],
        "select": [MONDAY, "--method", "exact", "--lower-mean"],
        "evaluate": [FRIDAY, "--sinks", sinks],
        "plan": [FRIDAY, "--installed", sinks, "--method", "exact"],
        **{f"trend {name}": [] for name in trends},
        "select --deliver 99% --method exact": [MONDAY],
        "plan --deliver 99%": [MONDAY, THURSDAY],
        "plan --budget 9 --within 1800 --range 100-300": [FRIDAY, "--installed", sinks],
        "select --budget 5": [MONDAY],
        "evaluate --days weekday": [FRIDAY, FRIDAY + days.ONE_DAY, "--sinks", sinks],
        "plan --on-time 99%": [MONDAY],
        "plan --moves 1": [FRIDAY, "--installed", sinks],
        "equip --budget 2": [MONDAY, THURSDAY, "--sinks", sinks],
        "import garages": [
            write_garage(folder / "garages"),
        ],
        "import uploads": [_log_with_a_dead_gateway(folder)],
        "measure": [MONDAY, FRIDAY + days.ONE_DAY],
        "forget --uploads": [MONDAY, "--dry-run"],
        "trend delivery --from": [MONDAY],  # With uploads, it has more columns.
        "forget": [MONDAY, "--dry-run"],
        "status": [],
        "report": [MONDAY],
        "repair": [],
        "prune": ["--dry-run"],
    }
    for command, arguments in calls.items():
        answer = cli(home, *command.split(), *arguments)
        yield from (f"json {command} {key}" for key in _keys(answer))


def _log_with_a_dead_gateway(folder):
    gateways = SMALL.stops.gather_every(8)
    fixes = pl.concat(SMALL.fixes(day) for day in days.between(MONDAY, FRIDAY))
    uploads = Street().log(fixes, gateways)
    busiest = uploads["stop_id"].mode().sort()[0]
    death = days.start_of(THURSDAY, SMALL.timezone)
    without_the_dead(uploads, {busiest: (death, None)}).write_csv(folder / "log.csv")
    return folder / "log.csv"


def _json_keys_of_new_homes(folder):
    answers = {}
    timetable = folder / "timetable"
    answers["import timetable"] = cli(
        timetable, "import", "timetable", saved(folder, ALL_DAY), MONDAY
    )
    answers["select (timetable)"] = cli(timetable, "select", MONDAY, "--deliver", "99%")
    answers["status (timetable)"] = cli(timetable, "status")
    polled = folder / "polled"
    with server.Simulator(Feed.of_city(SMALL)) as feed, pytest.MonkeyPatch.context() as patch:
        clock = Clock(patch, at(10))
        answers["init"] = init(polled, feed)
        clock.poll_until(polled, at(10, 5))
        answers["capture (polled)"] = cli(polled, "capture", MONDAY)
        answers["status (polled)"] = cli(polled, "status")
    for command, answer in answers.items():
        yield from (f"json {command} {key}" for key in _keys(answer))


def _classes(returned):
    """Yield the classes that the functions return, their attributes and their released names."""
    classes = {}
    for results in returned.values():
        _find_classes(results, classes)
    for kind, attributes in classes.items():
        yield f"class {kind.__module__}.{kind.__name__}"
        yield from (f"attribute {kind.__name__}.{name}" for name in attributes)
    for line in RELEASED.read_text().splitlines():
        if line.startswith("class ") and pkgutil.resolve_name(line.split()[1]) in classes:
            yield line


def _find_classes(value, classes):
    if isinstance(value, list | tuple):
        for item in value:
            _find_classes(item, classes)
    elif type(value).__module__.startswith("pipeline."):
        names = classes.setdefault(type(value), set())
        if dataclasses.is_dataclass(value) or isinstance(value, BaseModel):
            properties = inspect.getmembers(type(value), lambda each: isinstance(each, property))
            for name in [*vars(value), *dict(properties)]:
                if not name.startswith(("_", "model_")):
                    names.add(name)
                    _find_classes(vars(value).get(name), classes)


def _keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, path)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            if key not in FREE_KEYS:
                yield from _keys(inner, f"{path}.{key}")


def _views(home):
    connection = pipeline.connect(home)
    for view in views.NAMES:
        for position, (name, kind, *_) in enumerate(connection.sql(f"DESCRIBE {view}").fetchall()):
            yield f"view {view} {position + 1:02} {name} {kind}"


def _settings(model, path):
    for name, field in model.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, BaseModel):
            yield from _settings(field.annotation, f"{path}{name}.")
        else:
            yield f"setting {path}{name}"


def _functions():
    for name in pipeline.__all__:
        function = getattr(pipeline, name)
        if inspect.isfunction(function):
            for parameter in inspect.signature(function).parameters.values():
                yield f"python {name} {parameter.name}"
                if parameter.kind is parameter.VAR_KEYWORD and get_args(parameter.annotation):
                    (keywords,) = get_args(parameter.annotation)
                    yield from (f"python {name} {each}" for each in keywords.__annotations__)


def _keywords():
    yield from (f"python keyword {name}" for name in SelectorOptions.__annotations__)


def _dags():
    for path in ROOT.glob("dags/*.py"):
        yield from (f"dag {name}" for name in re.findall(r"def (sinkdrift_\w+)", path.read_text()))


def _assets():
    source = (ROOT / "pipeline/orchestration/wiring.py").read_text()
    yield from (f"asset {name}" for name in re.findall(r'Asset\("(\w+)"', source))


def _routes():
    source = (ROOT / "pipeline/orchestration/web.py").read_text()
    yield from (f"route {path}" for path in re.findall(r'@app.get\("(.+)"\)', source))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        week = fill(Path(scratch, "home"), days.between(MONDAY, FRIDAY))
        cli(week, "run", MONDAY, FRIDAY)
        lines = surface(week, Path(scratch)) | set(RELEASED.read_text().splitlines())
    RELEASED.write_text("\n".join(sorted(lines)) + "\n")
