"""After each fault, readers see the old day or the new one, and a rerun gives the clean result."""

import json
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime
from functools import partial

import pytest

from pipeline.sources.feeds import loading
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse.home import Home
from tests.forks import Forked
from tests.support import (
    FRIDAY,
    MONDAY,
    SMALL,
    TUESDAY,
    attempt,
    cli,
    contents,
    fill,
    refusal,
    rows,
    settings,
    stored,
    write_fixes,
)

STRICTER = "[scenarios.service]\nmax_delay_s = 1200"
# One statement, so one snapshot: a mix of two runs would show as a row that neither gives.
WHOLE_DAY = """SELECT (SELECT sum(sink_count) FROM selections), (SELECT count(*) FROM sinks),
    (SELECT count(*) FROM delays), (SELECT count(*) FROM fixes)"""


def kill_at_a_random_moment(process, started, within_s, rng):
    """Start-up takes longer than the work, so wait for a sign that the work has begun."""
    while process.poll() is None and not started():
        time.sleep(0.002)
    time.sleep(rng.uniform(0, within_s))
    process.kill()
    assert process.wait() == -signal.SIGKILL, f"It had ended before the kill: {process.said}"


def grows(home, pattern):
    known = set(home.glob(pattern))
    return lambda: bool(set(home.glob(pattern)) - known)


@pytest.fixture
def halves(tmp_path):
    fixes = SMALL.fixes(MONDAY)
    return [write_fixes(tmp_path / f"half{n}", fixes.gather_every(2, n)) for n in (0, 1)]


def test_kill_during_import(home, halves):
    old = cli(home, "import", "gps", halves[0])["stored"]
    new = SMALL.fixes(MONDAY).height
    rng = random.Random(1)
    for pattern in ["tmp/*", "tmp/*/*", "tables/fixes/*/*", "tables/fixes/*/*/*"]:
        begun = grows(home, pattern)
        kill_at_a_random_moment(Forked(home, "import", "gps", halves[1]), begun, 0.03, rng)
        assert rows(home, "SELECT count(*) FROM fixes") in ([(old,)], [(new,)])
    cli(home, "import", "gps", halves[1])
    assert rows(home, "SELECT count(*) FROM fixes") == [(new,)]


def test_kill_during_capture(captured, home):
    clean_home, clean = captured
    rng = random.Random(2)
    for pattern, within_s in [
        ("raw/*/*", 1),
        ("tables/ledger/*/*", 0.01),
        ("tmp/*/*.parquet", 0.05),
    ]:
        begun = grows(home, pattern)
        kill_at_a_random_moment(Forked(home, "capture", MONDAY), begun, within_s, rng)
        assert rows(home, "SELECT count(*) FROM fixes")[0][0] <= clean["stored"]
    assert cli(home, "capture", MONDAY)["minutes"] == clean["minutes"]
    compared = ["fixes", "quarantine"]
    assert contents(home, compared) == contents(clean_home, compared)


@pytest.fixture(scope="module")
def changed(week, tmp_path_factory):
    """The week, with its Tuesday run again under stricter settings and without any fault."""
    clean = shutil.copytree(week, tmp_path_factory.mktemp("changed") / "home")
    settings(clean, STRICTER)
    cli(clean, "run", TUESDAY)
    assert rows(week, WHOLE_DAY) != rows(clean, WHOLE_DAY)
    return clean


@pytest.fixture
def about_to_change(own_week, changed):
    """A home whose Tuesday is stale, and one in which it has been run again."""
    settings(own_week, STRICTER)
    return own_week, changed


def test_kill_during_run(about_to_change):
    home, clean = about_to_change
    rng = random.Random(3)
    either = [rows(home, WHOLE_DAY), rows(clean, WHOLE_DAY)]
    for name, within_s in [("moments", 0.5), ("selections", 0.02), ("days", 0.2)]:
        begun = grows(home, f"tables/results/*/*/{name}.parquet")
        kill_at_a_random_moment(Forked(home, "run", TUESDAY), begun, within_s, rng)
        assert rows(home, WHOLE_DAY) in either
    cli(home, "run", TUESDAY)
    assert contents(home) == contents(clean)


def seen_while(processes, home, sql):
    seen = set()
    while any(process.poll() is None for process in processes):
        seen.add(rows(home, sql)[0])
        time.sleep(0.05)
    for process in processes:
        assert process.wait() == 0, process.said
    return seen


def test_two_runs_at_once_with_queries_during_both(about_to_change):
    home, clean = about_to_change
    either = {*rows(home, WHOLE_DAY), *rows(clean, WHOLE_DAY)}
    assert seen_while([Forked(home, "run", TUESDAY) for _ in range(2)], home, WHOLE_DAY) <= either
    assert contents(home) == contents(clean)


def test_two_imports_at_once_with_queries_during_both(home, halves):
    total = SMALL.fixes(MONDAY).height
    count = "SELECT count(*) FROM fixes"
    seen = seen_while([Forked(home, "import", "gps", half) for half in halves], home, count)
    assert seen <= {(0,), (total // 2,), (total - total // 2,), (total,)}
    assert rows(home, count) == [(total,)]


def test_a_full_disk(about_to_change, tmp_path):
    # The kernel then refuses writes, as it does on a full disk.
    little_room = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (50_000, 50_000))
    home, clean = about_to_change
    before = contents(home)
    more = write_fixes(tmp_path / "more", SMALL.fixes(FRIDAY.replace(day=9)))
    for command in (["run", TUESDAY], ["import", "gps", more]):
        process = Forked(home, *command, first=little_room)
        assert process.wait() == 1
        assert "The disk is full" in process.said
        assert "Traceback" not in process.said
    assert contents(home) == before
    cli(home, "run", TUESDAY)
    assert contents(home) == contents(clean)


def test_an_unwritable_home(about_to_change, halves):
    def command(*arguments):
        # Root may write anywhere, unless it gives that right up.
        as_a_user = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
        line = [*as_a_user, sys.executable, "-m", "pipeline", "--home", home, *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True)

    home, clean = about_to_change
    before = stored(home)
    subprocess.run(["chmod", "-R", "a-w", home], check=True)
    for arguments in (["run", TUESDAY], ["import", "gps", halves[0]]):
        error = command(*arguments).stderr
        assert "Check the permissions" in error
        assert "Traceback" not in error
    assert "2026-03-06" in command("trend").stdout
    assert stored(home) == before
    subprocess.run(["chmod", "-R", "u+w", home], check=True)
    cli(home, "run", TUESDAY)
    assert contents(home) == contents(clean)


def damage(home, group, day, table):
    folder = home / "tables" / group / str(day)
    path = folder / (folder / "current").read_text() / f"{table}.parquet"
    path.write_bytes(path.read_bytes()[:-30])
    return str(path)


def test_damaged_results_are_named_and_rebuilt(own_week):
    before = contents(own_week)
    path = damage(own_week, "results", MONDAY, "sinks")
    assert path in refusal(own_week, "query", "FROM sinks")
    assert path in attempt(own_week, "run", MONDAY).err
    paths = {
        damage(own_week, "results", TUESDAY, "moments"),
        damage(own_week, "drift", FRIDAY, "comparisons"),
    }
    assert {row["file"] for row in cli(own_week, "repair")["files"]} == paths
    assert contents(own_week) == before


def test_damaged_imported_fixes_are_named_and_importing_again_mends_them(own_week, halves):
    before = contents(own_week)
    path = damage(own_week, "fixes", MONDAY, "fixes")
    assert path in refusal(own_week, "run", MONDAY)
    assert "import all that day's files again" in refusal(own_week, "repair")
    assert path in refusal(own_week, "import", "gps", halves[0])
    assert contents(fill(own_week, [MONDAY])) == before


def test_damaged_captured_fixes_and_raw_replies_are_rebuilt(captured, home):
    shutil.copytree(captured[0], home)
    before = contents(home, ["fixes"])
    damage(home, "fixes", MONDAY, "fixes")
    assert cli(home, "repair")["damaged"] == 1
    assert contents(home, ["fixes"]) == before
    reply = next(home.glob("raw/*/20260302T1500Z*"))
    reply.write_bytes(reply.read_bytes()[:50])
    damage(home, "fixes", MONDAY, "fixes")
    assert reply.name in attempt(home, "repair").error
    assert cli(home, "capture", MONDAY)["minutes_asked"] == 1
    assert contents(home, ["fixes"]) == before


def test_loading_new_replies_onto_damaged_fixes_brings_back_the_earlier_ones(simulator, tmp_path):
    def capture_minute(home, minute):
        wanted = {MONDAY: [datetime(2026, 3, 2, 15, minute, tzinfo=UTC)]}
        capture.pull(Home.open(home), wanted, scheduled=False)
        loading.load(Home.open(home), [MONDAY])
        return contents(home, ["fixes"])

    for name in ("clean", "hurt"):
        capture_minute(tmp_path / name, 1)
    damage(tmp_path / "hurt", "fixes", MONDAY, "fixes")
    assert capture_minute(tmp_path / "hurt", 2) == capture_minute(tmp_path / "clean", 2)


def test_replacing_damaged_stops_names_the_editions_that_they_held(own_week, tmp_path):
    path = damage(own_week, "stops", "all", "stops")
    SMALL.stops.write_csv(tmp_path / "stops.txt")
    warning = attempt(own_week, "import", "stops", tmp_path / "stops.txt").err
    assert path in warning
    assert "2026-01-01" in warning


def test_a_home_of_a_newer_format_is_refused_untouched(own_week, halves):
    (own_week / "home.json").write_text(json.dumps({"format": 99}))
    before = sorted(own_week.rglob("*"))
    for command in (
        ["status"],
        ["run", MONDAY],
        ["import", "gps", halves[0]],
        ["prune"],
        ["up"],
        ["demo"],
    ):
        assert "format 99" in refusal(own_week, *command)
    assert sorted(own_week.rglob("*")) == before
