"""Everything that a program can depend on, as one line of text each.

`python -m tests.promises.surface` adds what is new to released.txt. Nothing is ever taken out.
"""

import inspect
import re
import tempfile
from pathlib import Path

import typer
from pydantic import BaseModel

import pipeline
from pipeline import days
from pipeline.cli.main import app
from pipeline.planning.question import SelectorOptions
from pipeline.settings import Scenario, Settings
from pipeline.warehouse import views
from tests.support import FRIDAY, MONDAY, ROOT, SMALL, THURSDAY, cli, fill, write_fixes

RELEASED = Path(__file__).with_name("released.txt")
# The keys of these objects are data, such as dates and reasons.
FREE_KEYS = {"stops", "reasons", "failed_files", "minutes", "columns"}


def surface(home, folder):
    """Describe the product. `home` holds the tests' published week, and is written to."""
    return {
        *_commands(typer.main.get_command(app), "sinkdrift"),
        *_json_keys(home, folder),
        *_views(home),
        *_settings(Settings, ""),
        *_settings(Scenario, "scenarios.NAME."),
        *_functions(),
        *_keywords(),
        *_dags(),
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
    sinks, fixes = folder / "sinks.csv", write_fixes(folder / "fixes", SMALL.fixes(MONDAY))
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
        "forget": [MONDAY, "--dry-run"],
        "status": [],
        "report": [MONDAY],
        "repair": [],
        "prune": ["--dry-run"],
    }
    for command, arguments in calls.items():
        answer = cli(home, *command.split(), *arguments)
        yield from (f"json {command} {key}" for key in _keys(answer))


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
        if inspect.isfunction(function := getattr(pipeline, name)):
            yield from (f"python {name} {each}" for each in inspect.signature(function).parameters)


def _keywords():
    return (f"python keyword {name}" for name in SelectorOptions.__annotations__)


def _dags():
    for path in ROOT.glob("dags/*.py"):
        yield from (f"dag {name}" for name in re.findall(r"def (sinkdrift_\w+)", path.read_text()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        week = fill(Path(scratch, "home"), days.between(MONDAY, FRIDAY))
        cli(week, "run", MONDAY, FRIDAY)
        lines = surface(week, Path(scratch)) | set(RELEASED.read_text().splitlines())
    RELEASED.write_text("\n".join(sorted(lines)) + "\n")
