"""Every command and every Python function works on the home of every release."""

import json

import httpx
import pytest
import typer

import pipeline
from pipeline import days
from pipeline.cli.main import app
from pipeline.planning.paper import reproduction
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from pipeline.warehouse import trends
from pipeline.warehouse.home import Home
from tests.promises.homes import ARCHIVES, unpacked
from tests.sources.files.test_gps import saved
from tests.sources.timetable.test_timetables import ALL_DAY
from tests.support import (
    FRIDAY,
    MONDAY,
    SMALL,
    TUESDAY,
    attempt,
    cli,
    rows,
    spawn,
    watched_functions,
    write_fixes,
    write_garage,
)
from tests.system import live

# These start servers, so each has a test of its own.
SERVING = {"simulate", "up", "demo"}
# What a kind of home refuses, and the words in which it says so.
REFUSED_BY_POLLS = {"import timetable": "another source", "init": "polls a feed already"}
REFUSED_BY_FILES = {
    "import timetable": "another source",
    "init": "another source",
    "capture": "feed",
}
REFUSED_BY_TIMETABLE = {
    "import gps": "timetable",
    "init": "another source",
    "capture": "timetable",
    "equip": "timetable",
    "import uploads": "timetable",
    "measure": "no uploads",
}
REFUSALS = {"polls": REFUSED_BY_POLLS, "timetable": REFUSED_BY_TIMETABLE}


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name.removesuffix(".tar.xz"))
def archive(request):
    return request.param


@pytest.fixture
def home(archive, tmp_path):
    return unpacked(archive, tmp_path)


def every_command(command=None, words=()):
    command = command or typer.main.get_command(app)
    if not hasattr(command, "commands"):
        yield " ".join(words)
    for word, inner in getattr(command, "commands", {}).items():
        yield from every_command(inner, (*words, word))


def questions(sinks):
    return [
        ("select", MONDAY),
        ("select", MONDAY, "--deliver", "95%", "--range", "100-300"),
        ("plan", MONDAY, TUESDAY, "--deliver", "95%"),
        ("evaluate", MONDAY, TUESDAY, "--sinks", sinks),
        ("equip", MONDAY, TUESDAY, "--budget", "2"),
    ]


def test_every_command_and_function_answers_or_says_why_not(archive, home, tmp_path, monkeypatch):
    sinks = tmp_path / "sinks.csv"
    stops = tmp_path / "stops.csv"
    pipeline.query("SELECT DISTINCT stop_id, name, lat, lon FROM stops", home).write_csv(stops)
    log = tmp_path / "log.csv"
    heard = f"SELECT bus_id, stop_id, instant FROM contacts WHERE day = '{MONDAY}' LIMIT 20"
    pipeline.query(heard, home).write_csv(log)
    kind = archive.name.removesuffix(".tar.xz").rpartition("-")[2]
    refusals = REFUSALS.get(kind, REFUSED_BY_FILES)
    monkeypatch.setattr(reproduction, "GRIDS", [(9, 3)])  # The grids do not depend on the home.
    monkeypatch.setattr(reproduction, "DATASETS", 3)
    with server.Simulator(Feed.of_city(SMALL)) as feed, watched_functions() as returned:
        monkeypatch.setenv("SINKDRIFT_STOPS_URL", feed.stops_url)
        calls = [
            ("status",),
            ("export", MONDAY, sinks),
            *questions(sinks),
            ("export", "standing", tmp_path / "standing.geojson", "--mends"),
            *(("trend", name) for name in trends.NAMES),
            ("query", "FROM days"),
            ("views",),
            ("report", MONDAY),
            ("paper", MONDAY),
            ("installed", sinks, "--from", TUESDAY),
            ("import uploads", log),
            ("measure", MONDAY),
            ("run", MONDAY, TUESDAY),
            *(("trend", name, "--by", "week", "--days", "weekday") for name in trends.NAMES),
            ("init", "--gtfs", feed.stops_url, "--positions", feed.positions_url),
            ("import stops", stops, "--from", FRIDAY),
            ("import gps", write_fixes(tmp_path / "fixes.parquet", SMALL.fixes(FRIDAY))),
            ("import timetable", saved(tmp_path, ALL_DAY), FRIDAY),
            ("import garages", write_garage(tmp_path / "garage.geojson")),
            ("capture", MONDAY),
            ("prune",),
            ("status", "--prometheus"),
            ("export", "history", tmp_path / "history"),
            ("backup", tmp_path / "backups"),
            ("restore", tmp_path / "backups"),
            ("repair",),
            ("forget", TUESDAY, "--yes"),
        ]
        for command, *arguments in calls:
            where = tmp_path / "restored" if command == "restore" else home
            done = attempt(where, *command.split(), *arguments)
            if command in refusals:
                assert refusals[command] in str(done.error), command
            else:
                assert done.error is None, command
                assert done.out, command
        assert pipeline.connect(home).sql("SELECT min(day) FROM days").fetchone() == (MONDAY,)
    assert rows(tmp_path / "restored", "SELECT min(day) FROM days") == [(MONDAY,)]
    assert {command for command, *_ in calls} | SERVING == set(every_command())
    refused = {command.replace(" ", "_") for command in refusals}
    assert set(returned) | refused >= set(pipeline.__all__)


def test_an_answer_from_a_day_of_the_first_release_is_that_of_the_day_run_again(tmp_path):
    home = unpacked(ARCHIVES[0], tmp_path)
    sinks = tmp_path / "sinks.csv"
    cli(home, "export", MONDAY, sinks)
    before = [cli(home, *question) for question in questions(sinks)]
    cli(home, "run", MONDAY, TUESDAY, "--force")
    assert [cli(home, *question) for question in questions(sinks)] == before


def test_the_simulator_replays_the_home(home):
    ((noon,),) = rows(home, f"SELECT median(instant) FROM fixes WHERE day = '{MONDAY}'")
    with spawn(home, "simulate", "--replay", "--port", live.free_port()) as simulator:
        try:
            address = simulator.stdout.readline().strip().partition("=")[2]
            minute = f"{noon.astimezone(days.zone('UTC')):%Y-%m-%dT%H:%M:00Z}"
            reply = httpx.get(address, params={"minuto_utc": minute}, trust_env=False)
        finally:
            simulator.kill()
    assert json.loads(reply.content)["data"]


@pytest.mark.slow
def test_airflow_starts_on_the_home_and_the_demo_leaves_its_days(home):
    before = rows(home, "SELECT day FROM days")
    with server.Simulator(Feed.of_city(SMALL)) as feed:
        env = {"SINKDRIFT_STOPS_URL": feed.stops_url}
        if Home.open(home).settings.positions.url:
            env["SINKDRIFT_POSITIONS__URL"] = feed.positions_url
        with live.up(home, env) as (api, _):
            assert api.get("/dags")["total_entries"] == 5
    done = attempt(home, "demo")
    assert done.error is None or "Give the demo another --home" in done.error
    assert set(before) <= set(rows(home, "SELECT day FROM days"))
