"""The two recipes in CONTRIBUTING.md, followed word for word on a copy of the package."""

import re
import shutil
import subprocess
import sys
from textwrap import dedent, indent

import pytest

from tests.support import MONDAY, ROOT

PLANS_FIRST_OPTION = "    installed: Annotated[\n        Listing | None,\n"
RECIPES = re.findall(r"```python\n(.*?) *```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)


def recipe(start):
    (code,) = (dedent(each) for each in RECIPES if dedent(each).startswith(start))
    return code


@pytest.fixture
def copy(tmp_path):
    for folder in ("pipeline", "sql", "expectations"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def insert(path, before, code):
    source = path.read_text()
    assert source.count(before) == 1
    path.write_text(source.replace(before, code + before))


def output_of(copy, program):
    done = subprocess.run(
        [sys.executable, "-c", dedent(program)], cwd=copy, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_new_option_of_plan_can_be_a_scenarios_key(copy):
    option = recipe("spare").replace("rules=", "in_scenario=InScenario.GOAL, rules=")
    insert(copy / "pipeline/config/options.py", PLANS_FIRST_OPTION, indent(option, "    "))
    (copy / "sinkdrift.toml").write_text("scenarios.delivery.spare = 2")
    program = """
        import subprocess, sys
        from pipeline.warehouse.home import Home
        command = [sys.executable, "-m", "pipeline", "plan", "--help"]
        print("--spare" in subprocess.check_output(command, text=True))
        print(Home.open(".").settings.scenarios["delivery"].spare)
    """
    assert output_of(copy, program) == ["True", "2"]


def test_a_new_dataset_is_viewed_checked_and_forgotten(copy):
    insert(copy / "pipeline/warehouse/datasets.py", "ALL: ", recipe("WEATHER") + "\n")
    program = f"""
        import datetime, polars as pl, pipeline
        from pipeline.warehouse import damage, datasets, tables
        from pipeline.warehouse.home import Home
        home = Home.open("home")
        day = {MONDAY!r}
        rows = pl.DataFrame(dict(day=[day], rain_mm=[3.5]))
        tables.replace(datasets.WEATHER.partition(home, day), {{}}, weather=rows)
        print(pipeline.query("SELECT rain_mm FROM weather", "home").item())
        datasets.WEATHER.current(home, day).path("weather").write_text("torn")
        print(len(damage.find(home)))
        pipeline.forget(day, home="home")
        print(pipeline.query("FROM weather", "home").height)
    """
    assert output_of(copy, program) == ["3.5", "1", "0"]
