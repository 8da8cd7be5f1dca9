import copy
import functools
import gc
import json
import os
import shutil
from unittest import mock

import numba.core.event
import pytest
import typer.main
from filelock import FileLock
from hypothesis import HealthCheck, settings

from pipeline.mobility.checks import suites
from pipeline.simulator import server
from pipeline.simulator.city import City
from pipeline.simulator.feed import Feed
from tests import support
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
# None changes what a test can see: no test cuts the power, and the commands and the simulated
# days stay the same.
os.fsync = lambda descriptor: None
typer.main.get_command = functools.cache(typer.main.get_command)
City.fixes = functools.lru_cache(maxsize=40)(City.fixes)


# The order in which the workers take the files. The first makes `week` for Airflow, which
# compiles Numba's kernels. Meanwhile the others test readers and feeds, which need none of those.
# Then the long files come before the short ones, so that the workers end together.
FIRST = (
    "system/test_airflow",
    "system/test_real_",
    "formats/",
    "sources/columns/",
    "sources/feeds/",
    "system/",
    "promises/",
    "drift/",
    "daily/",
    "reports/",
    "orchestration/",
    "planning/",
    "sources/",
)


def pytest_collection_modifyitems(items):
    def place(item):
        path = item.nodeid.removeprefix("tests/")
        return next((n for n, start in enumerate(FIRST) if path.startswith(start)), len(FIRST))

    items.sort(key=place)


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not DATA.is_dir():
        pytest.skip("the real data is not in ../shared/data")


class TakingTurns(numba.core.event.Listener):
    """Holds a lock for as long as Numba compiles a kernel, or loads it from its cache."""

    def __init__(self, path):
        self._lock = FileLock(path)

    def on_start(self, event):
        self._lock.acquire()

    def on_end(self, event):
        self._lock.release()


@pytest.fixture(scope="session", autouse=True)
def compiling_once(tmp_path_factory):
    """A worker waits for a kernel that another is compiling, and then finds it in the cache."""
    turns = TakingTurns(shared_folder(tmp_path_factory) / "numba.lock")
    with numba.core.event.install_listener("numba:compiler_lock", turns):
        yield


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


def shared_folder(tmp_path_factory):
    """Return the folder that all the processes of this run of the tests have in common."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base


def made_once(tmp_path_factory, name, make):
    """Return a home that the first test process to need it makes for all of them."""
    folder = shared_folder(tmp_path_factory) / f"once-{name}"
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


@pytest.fixture(scope="session")
def rolled(tmp_path_factory):
    """Nine days of that city, with a rolling plan from the third. A line changes on the fifth."""

    def make(home):
        support.settings(home, support.ROLLED_SETTINGS)
        fill(home, support.ROLLED_DAYS)
        cli(home, "run", MONDAY, support.ROLLED_DAYS[-1])

    return made_once(tmp_path_factory, "rolled", make)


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
