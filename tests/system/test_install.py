"""The product as it is installed and started, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.support import MONDAY, ROOT, fill, rows, spawn

SYSTEMS_PYTHON = shutil.which(f"python{sysconfig.get_python_version()}", path=os.defpath)
# Importing the libraries takes longer than the two commands, so they share a process.
RUN_AND_REPORT = f"""
import sys
from pipeline.cli.main import main
for command in (["run", "{MONDAY}"], ["report"]):
    sys.argv = ["sinkdrift", *command]
    try:
        main()
    except SystemExit as exit:
        assert not exit.code, exit.code
"""


def test_the_wheel_runs_the_job_from_outside_the_checkout(home, week, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert len(list(tmp_path.glob("site/pipeline/_bundled/dags/*.py"))) == 5
    assert (tmp_path / "site/pipeline/py.typed").exists()
    assert (tmp_path / "site/pipeline/_bundled/docs/runbook.md").exists()
    for compiled in ROOT.glob("pipeline/**/*.nb[ic]"):  # The kernels need no second compiling.
        copy = tmp_path / "site" / compiled.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(compiled, copy)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = [sys.executable, "-c", "from pipeline import bundled; print(bundled.SQL)"]
    assert subprocess.check_output(where, text=True, **outside).startswith(str(tmp_path))
    fill(home, [MONDAY])
    outside["env"]["SINKDRIFT_HOME"] = str(home)
    subprocess.run([sys.executable, "-c", RUN_AND_REPORT], check=True, **outside)
    assert (home / "reports" / str(MONDAY) / "index.html").exists()
    assert rows(home, "FROM sinks") == rows(week, f"FROM sinks WHERE day = '{MONDAY}'")


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "pipeline", "--help"],
        ["-m", "pipeline", "status"],
        [ROOT / "dags" / "sinkdrift_daily.py"],
        [ROOT / "dags" / "sinkdrift_fresh.py"],
    ],
    ids=["help", "status", "daily", "fresh"],
)
def test_quick_things_import_nothing_heavy(week, tmp_path, arguments):
    env = os.environ | {"SINKDRIFT_HOME": str(week), "AIRFLOW_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments],
        env=env,
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pipeline.config.settings" in imported
    assert not imported & {"duckdb", "great_expectations", "numba", "polars"}


@pytest.mark.skipif(not SYSTEMS_PYTHON, reason="the system has no Python of this minor version")
def test_the_command_starts_on_the_systems_own_python(week):
    """It is often an early patch of its version, such as Debian 12's 3.11.2."""
    libraries = os.pathsep.join([str(ROOT), sysconfig.get_path("purelib")])
    said = subprocess.check_output(
        [SYSTEMS_PYTHON, "-m", "pipeline", "--home", week, "status"],
        env=os.environ | {"PYTHONPATH": libraries},
        text=True,
    )
    assert str(MONDAY) in said


@pytest.mark.slow
def test_the_demo_shows_a_standing_set_and_one_event_with_its_mend(home):
    process = spawn(home, "demo", "--json")
    assert [day["lines_behind"] for day in json.loads(process.communicate()[0])] == [0] * 7 + [
        1
    ] * 3
    assert rows(home, "SELECT line, ended, additions > 0 FROM drift_events") == [
        ("101", None, True)
    ]
    history = (home / "reports" / "index.html").read_text()
    assert "Simulated data" in history
    assert "has not been scored" not in history
