import copy
import functools
import gc
import json
import os
import shutil
from unittest import mock

import pytest
import typer.main
from filelock import FileLock
from hypothesis import HealthCheck, settings

from pipeline.mobility.checks import suites
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from tests.support import DATA, FRIDAY, MONDAY, SMALL, THURSDAY, TUESDAY, WEDNESDAY, cli, fill

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# No test may reach the developer's own home, Airflow or feed.
for name in [name for name in os.environ if name.startswith(("SINKDRIFT_", "AIRFLOW"))]:
    del os.environ[name]
# Neither changes what a test can see: no test cuts the power, and the commands stay the same.
os.fsync = lambda descriptor: None
typer.main.get_command = functools.cache(typer.main.get_command)


def pytest_collection_modifyitems(items):
    """The longest files start first, so that parallel workers end together."""
    longest = (
        "test_airflow",
        "test_real_days",
        "test_real_histories",
        "test_faults",
        "test_released_dags",
        "test_pairs",
        "test_events",
        "test_commands_on_released_homes",
        "test_promises",
        "test_polling",
        "test_reports",
        "test_run",
        "test_unattended",
        "test_capture",
        "test_docs",
        "test_measure",
        "test_sequences",
    )
    items.sort(key=lambda item: item.path.stem not in longest)


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not DATA.is_dir():
        pytest.skip("the real data is not in ../shared/data")


@pytest.fixture(scope="module", autouse=True)
def sparing_the_collector():
    """What has been imported or compiled so far need not be searched for garbage ever again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def validating_once():
    """Many tests run the same days, and Great Expectations need judge the same frame only once."""
    validate = suites._validate
    known = {}

    def remembered(suite, frame, *thresholds):
        key = suite, str(frame.schema), frame.write_json(), *thresholds
        if key not in known:
            known[key] = validate(suite, frame, *thresholds)
        return copy.deepcopy(known[key])

    with mock.patch.object(suites, "_validate", remembered):
        yield


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


def made_once(tmp_path_factory, name, make):
    """Return a home that the first test process to need it makes for all of them."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / f"once-{name}"
    with FileLock(f"{folder}.lock"):
        if not (folder / "made").exists():
            make(folder / "home")
            (folder / "made").touch()
    return folder / "home"


@pytest.fixture(scope="session")
def week(tmp_path_factory):
    """Five published days of a small made-up city. Tests that write use `own_week`."""

    def make(home):
        fill(home, [MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY])
        cli(home, "run", MONDAY, FRIDAY)

    return made_once(tmp_path_factory, "week", make)


@pytest.fixture
def captured(tmp_path_factory, simulator):
    """A home that has captured Monday without any fault, and what `capture` answered."""

    def make(home):
        home.parent.mkdir(exist_ok=True)
        (home.parent / "answer").write_text(json.dumps(cli(home, "capture", MONDAY)))

    home = made_once(tmp_path_factory, "captured", make)
    return home, json.loads((home.parent / "answer").read_text())


@pytest.fixture
def own_week(week, home):
    return shutil.copytree(week, home)


@pytest.fixture
def simulator(monkeypatch):
    with server.Simulator(Feed.of_city(SMALL)) as serving:
        monkeypatch.setenv("SINKDRIFT_FEED_URL", serving.feed_url)
        monkeypatch.setenv("SINKDRIFT_STOPS_URL", serving.stops_url)
        monkeypatch.setenv("SINKDRIFT_FEED_RATE", "5000")
        monkeypatch.setenv("SINKDRIFT_CAPTURE__BACKOFF_S", "0.001")
        yield serving
