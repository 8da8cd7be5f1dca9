"""A feed that says where every vehicle is now: its faults, its keys, and its ledger."""

import json
import random
import shutil
import signal
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline import days
from pipeline.config.settings import Settings
from pipeline.operations import catching_up, problems
from pipeline.operations.replay import as_feed
from pipeline.simulator import positions, server
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds.polled import packs
from pipeline.sources.feeds.polled.packs import Outcome, Poll
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home
from tests.formats.test_kinds import ENTITY, RECORD, T
from tests.formats.test_records import ACTIVITY, ISO, NEXTBUS, SIRI
from tests.sources.feeds.polling import (
    FIXES,
    MISSING,
    Clock,
    asked,
    at,
    init,
    missing_since,
    open_alerts,
    serving,
)
from tests.sources.files.test_gps import saved, zipped
from tests.support import (
    DATA,
    MONDAY,
    ONLY_DELIVERY,
    SMALL,
    TUESDAY,
    attempt,
    cli,
    contents,
    fill,
    needs_data,
    refusal,
    rows,
    settings,
    spawn,
)
from tests.system.live import eventually

KEY = "s3cret+key/0123456789"


def test_init_says_what_it_saw_and_writes_short_settings(home, feed, clock):
    settings(home, "radius_m = 200\n[checks]\nmin_hours = 5")
    said = attempt(home, "init", "--gtfs", feed.stops_url, "--positions", feed.positions_url).out
    assert f"on {SMALL.lines} lines, positions" in said
    assert "1 train left out" in said
    assert f"{TUESDAY}, is then published early on {TUESDAY + days.ONE_DAY}" in said
    opened = Home.open(home)
    assert (opened.settings.radius_m, opened.settings.checks.min_hours) == (200, 5)
    assert (opened.settings.credit, opened.settings.positions.poll_s) == ("Simulated buses", 20)
    assert opened.feed_url is None
    assert opened.origin.is_simulated
    assert len((home / "sinkdrift.toml").read_text().splitlines()) <= 10
    assert "polls a feed already" in refusal(home, "init", "--gtfs", "a", "--positions", "http://b")


ELSEWHERE = json.dumps([RECORD | {"latitude": -20.3}])
NO_INFO = "<s:ErrorCondition><s:NoInfoForTopicError/></s:ErrorCondition>"
TRIP_UPDATES = b"\n\x05\n\x032.0\x12\x07\n\x01a\x1a\x02\n\x00"


@pytest.mark.parametrize(
    ("reply", "options", "words"),
    [
        ((401, {}, "no"), [], "key is wrong"),
        ((200, {}, ""), [], "it is empty"),
        ((404, {}, "no"), [], "HTTP 404"),
        ((200, {}, ""), ["--header", "x-api-key: ${UNSET_KEY}"], "UNSET_KEY is not set"),
        ((200, {}, ""), ["--header", "x-api-key: "], "single quotes"),
        ((200, {}, ""), ["--poll", "0"], "poll_s"),
        ((403, {"retry-after": "600"}, "no"), [], "quota is spent; try again in 10 min"),
        ((200, {}, '<body><Error shouldRetry="false">No agency</Error></body>'), [], "No agency"),
        ((200, {}, "<html>Log in</html>"), [], "HTML"),
        ((200, {}, '{"error": "bad key"}'), [], "'error'"),
        ((200, {}, SIRI.format("<ErrorCondition>Bad key</ErrorCondition>")), [], "Bad key"),
        ((200, {}, ELSEWHERE), [], "far from the stops"),
        ((200, {}, json.dumps([RECORD | {"line": "SIM-TRAIN"}])), [], "only train"),
        ((200, {}, json.dumps([RECORD])), ["--gtfs", "nowhere.zip"], "does not exist"),
    ],
)
def test_a_failed_init_names_the_cause_and_leaves_nothing(home, feed, clock, reply, options, words):
    with serving(lambda path: reply) as (url, _):
        message = refusal(home, "init", "--gtfs", feed.stops_url, "--positions", url, *options)
    assert words in message
    assert not home.exists()


def test_init_refuses_a_home_of_files(home, feed):
    pipeline.import_stops(SMALL.stops, home)
    assert "another source" in refusal(
        home, "init", "--gtfs", feed.stops_url, "--positions", feed.positions_url
    )
    assert not (home / "sinkdrift.toml").exists()


@needs_data
def test_init_warns_of_sydneys_ids(home, tmp_path):
    gtfs = {
        "agency.txt": "agency_name,agency_timezone\nTfNSW,Australia/Sydney",
        "stops.txt": "stop_id,stop_lat,stop_lon\n1,-33.85,151.1\n2,-33.8,151",
    }
    body = (DATA / "gtfs-realtime/sydney-0800.pb.gz").read_bytes()
    with serving(lambda path: (200, {}, body)) as (url, _):
        done = attempt(home, "init", "--gtfs", saved(tmp_path, zipped(gtfs)), "--positions", url)
    assert "change with each trip" in done.err
    assert "Australia/Sydney" in done.out


def test_the_daily_checks_see_ids_that_change_with_each_trip(home):
    by_hour = pl.format("{}-{}", "bus_id", pl.col("instant").dt.hour())
    settings(home, ONLY_DELIVERY)
    fill(home, [MONDAY], change=lambda day, fixes: fixes.with_columns(bus_id=by_hour))
    cli(fill(home, [TUESDAY]), "run", MONDAY, TUESDAY)
    failed = "SELECT day FROM checks WHERE NOT passed AND observed LIKE '%change with each trip%'"
    assert rows(home, failed) == [(MONDAY,)]


def test_a_faulty_feed_gives_the_fixes_of_a_sound_one(home, tmp_path, feed, clock):
    feed.positions.update_s = 30
    feed.positions.stall_s = 0
    faults = positions.every_fault_in_turn(4)
    for folder in (tmp_path / "sound", home):
        clock.now = at(10)
        init(folder, feed)
        if folder == home:
            feed.positions.faults = lambda n: faults(n) if n > 8 else None
        clock.poll_until(folder, at(10, 40))
        assert missing_since(folder, at(10)) == {}
    assert rows(home, FIXES) == rows(tmp_path / "sound", FIXES)
    assert {200, 302, 304, 429, 500, 503} == set(asked(feed))
    # The bare trips have their lines, by short name, and the train is left out.
    served = SMALL.fixes(MONDAY).select("bus_id", "instant", "line").rows()
    assert len(rows(home, FIXES)) > 500
    assert set(rows(home, FIXES)) <= set(served)


def test_one_reply_without_bytes_at_night_loses_no_update(home, tmp_path, feed, clock):
    feed.positions.update_s = 30
    for folder in (tmp_path / "sound", home):
        clock.now = at(20)
        init(folder, feed)
        if folder == home:
            feed.positions.faults = lambda n: "empty" if n % 23 == 0 else None
        clock.poll_until(folder, at(20, 30))
        assert missing_since(folder, at(20)) == {}
    assert rows(home, FIXES) == rows(tmp_path / "sound", FIXES) != []


def test_a_setting_says_which_route_types_count(home, feed, clock, monkeypatch):
    init(home, feed)
    monkeypatch.setenv("SINKDRIFT_POSITIONS__ROUTE_TYPES", "2")
    clock.poll_until(home, at(10, 2))
    cli(home, "capture", MONDAY)
    assert rows(home, "SELECT DISTINCT bus_id FROM fixes") == [("SIM-TRAIN",)]


@pytest.mark.parametrize(
    ("reply", "gaps_s"),
    [
        ((429, {"retry-after": "70"}, ""), [70, 70]),
        ((503, {"retry-after": "70"}, ""), [70, 70]),
        ((404, {"retry-after": "70"}, ""), [70, 70]),
        ((200, {"retry-after": "70"}, "[]"), [70, 70]),
        ((429, {}, ""), [10, 20, 40, 80]),
        ((403, {}, ""), [20, 20]),
        ((500, {}, ""), [0.25, 0.5, 19.25, 20]),
    ],
)
def test_when_a_failed_request_is_made_again(home, clock, reply, gaps_s):
    times = []
    with serving(lambda path: times.append(clock.now) or reply) as (url, _):
        settings(home, f'[positions]\nurl = "{url}"')
        clock.poll_until(home, at(10, 3))
    gaps = [round((later - earlier).total_seconds(), 2) for earlier, later in pairwise(times)]
    assert gaps[: len(gaps_s)] == gaps_s


def test_a_hung_request_leaves_time_for_another(home, feed, clock):
    init(home, feed, "--poll", "1.5")
    feed.positions.faults = {2: "time-out"}.get
    feed.positions.stall_s = 5
    clock.poll_until(home, at(10) + timedelta(seconds=2.9))
    (pack,) = packs.of_day(Home.open(home), MONDAY)
    first, hung, again = packs.read(pack, 0, pack.stat().st_size)
    assert b"Timeout" in hung.content
    assert again.at_ms - first.at_ms < 3000


@pytest.mark.parametrize(
    ("full", "empty"),
    [
        (SIRI.format(ACTIVITY), SIRI.format("")),
        (NEXTBUS, '<body><lastTime time="0"/></body>'),
        (SIRI.format(ACTIVITY), SIRI.format(NO_INFO)),
        (NEXTBUS.replace("<body>", "<body><Error>t is missing</Error>"), TRIP_UPDATES),
        (
            json.dumps([RECORD]),
            json.dumps({"Siri": {"ErrorCondition": {"NoInfoForTopicError": {}}}}),
        ),
        (json.dumps([RECORD]), json.dumps({"header": {}, "entity": [{"alert": {"cause": 1}}]})),
        (json.dumps([RECORD]), "[]"),
        (json.dumps({"header": {"timestamp": T}, "entity": [ENTITY]}), '{"header": {"a": 1}}'),
        (json.dumps([RECORD]), '{"Siri": {"ServiceDelivery": {"a": [{"VehicleActivity": []}]}}}'),
        (f"bus,time,lat,lon\n81,{ISO},-22.95,-43.35", "bus,time,lat,lon\n"),
        (zipped({"a.json": json.dumps([RECORD])}), ""),
    ],
    ids=count(),
)
def test_any_format_is_polled_and_may_be_empty_at_night(home, clock, full, empty):
    start = datetime.fromtimestamp(T // 60 * 60, UTC)  # It is 03:30 in Tokyo.
    minute = timedelta(minutes=1)
    clock.now = start
    with serving(lambda path: (200, {}, full if clock.now < start + minute else empty)) as (url, _):
        settings(home, f'timezone = "Asia/Tokyo"\n[positions]\nurl = "{url}"')
        clock.poll_until(home, start + 4 * minute)
    cli(home, "capture", "2024-06-21")
    assert rows(home, MISSING.format(start)) == []
    assert rows(home, "SELECT bus_id FROM fixes") == [("81",)]


def test_a_key_goes_only_to_its_host_and_is_never_kept(home, feed, clock, monkeypatch):
    monkeypatch.setenv("KEY", KEY)
    echo = json.dumps({"asked_with": KEY, "vehicles": [RECORD]})
    with serving(lambda path: (200, {}, feed.feed.gtfs() if "gtfs" in path else echo)) as (
        other,
        far,
    ):

        def answer(path):
            if clock.now < at(10, 1):
                return 302, {"location": "/moved" if "key" in path else other}, ""
            return 401, {}, f"{'x' * 105}{KEY} {path}" if clock.now < at(10, 2) else path

        with serving(answer) as (url, near):
            addresses = "--gtfs", f"{other}/gtfs", "--positions", url + "/?a=1&key=${KEY}"
            said = [attempt(home, "init", *addresses, "--header", "X-Api-Key: ${KEY}")]
            clock.poll_until(home, at(11))
            said += [attempt(home, *command) for command in (["capture", MONDAY], ["status"])]
    assert near[0][0] == "/?a=1&key=s3cret%2Bkey/0123456789"
    assert "like a key" not in said[0].err
    assert {headers["x-api-key"] for _, headers in near} == {KEY}
    assert len(far) > 3
    assert {headers["x-api-key"] for _, headers in far} == {None}
    alert = open_alerts(home, clock.now)["capture-behind"]
    polls = [
        p.content for f in packs.of_day(Home.open(home), MONDAY) for p in packs.read(f, 0, 10**7)
    ]
    kept = [path.read_bytes() for path in home.rglob("*") if path.is_file()] + polls
    texts = [*map(repr, said), alert, repr(rows(home, "FROM ledger")), *map(repr, kept)]
    assert "HTTP 401" in alert
    assert [text for text in texts if "s3cret" in text] == []
    monkeypatch.delenv("KEY")
    assert "KEY, which is not set" in refusal(home, "capture", "--follow")


def test_a_key_that_is_written_out_gets_a_warning(home, feed, clock):
    feed.positions.key = KEY
    addresses = "--gtfs", feed.stops_url, "--positions", feed.positions_url
    done = attempt(home, "init", *addresses, "--header", f"x-api-key: {KEY}")
    assert "x-api-key looks like a key" in done.err
    assert KEY not in done.err + done.out


@given(
    contents=st.lists(st.binary(max_size=20) | st.just(packs.MARKER), min_size=2, max_size=5),
    torn=st.integers(0, 3),
    lost_bytes=st.integers(1, 30),
)
def test_a_torn_poll_costs_no_other(tmp_path_factory, contents, torn, lost_bytes):
    home = Home(tmp_path_factory.mktemp("packs"), Settings())
    whole = []
    for number, content in enumerate(contents):
        poll = Poll(number, 20, Outcome.REPLY, content)
        packs.append(home, poll)
        path = packs.path_at(home, 0)
        if number == torn:
            path.write_bytes(path.read_bytes()[:-lost_bytes])
        else:
            whole.append(poll)
    assert list(packs.read(path, 0, path.stat().st_size)) == whole


def test_two_pollers_keep_one_rate_and_outlive_a_kill(home, feed):
    init(home, feed, "--poll", "0.25")
    pollers = [spawn(home, "capture", "--follow") for _ in range(2)]
    try:
        eventually(lambda: len(asked(feed)) > 16, 60)
        pollers[0].kill()
        assert pollers[0].wait(30) == -signal.SIGKILL
        before = len(asked(feed))
        eventually(lambda: len(asked(feed)) > before + 4, 60)
        pollers[1].send_signal(signal.SIGINT)
        assert pollers[1].wait(30) == 0
    finally:
        for each in pollers:
            each.kill()
    times = [time for time, path, _ in feed.requests if path == positions.PATH][1:]
    assert len(times) <= (times[-1] - times[0]) / 0.25 + 3


def test_a_stuck_feed_is_an_outage_and_raises_an_alert_until_it_moves(home, feed, clock):
    init(home, feed, "--poll", "60")
    clock.poll_until(home, at(10, 10))
    feed.positions.stuck_at = int(at(10, 9).timestamp())
    clock.poll_until(home, at(10, 15))
    assert missing_since(home, at(10)) == {}
    clock.poll_until(home, at(11, 10))
    assert missing_since(home, at(10)) == {"the feed is stuck": 60}
    assert "stuck since 2026-03-02 10:10" in open_alerts(home, clock.now)["capture-behind"]
    feed.positions.stuck_at = None
    clock.poll_until(home, at(11, 12))
    assert missing_since(home, at(11, 9)) == {}
    assert open_alerts(home, clock.now) == {}


def test_a_dead_poller_raises_an_alert_and_holds_back_the_heartbeat(home, feed, clock, monkeypatch):
    monkeypatch.setenv("SINKDRIFT_ALERTS__MIN_FREE_GB", "1e-9")
    init(home, feed)
    assert "Nothing has polled the feed yet" in attempt(home, "status").out
    clock.poll_until(home, at(10, 1))
    assert "polled every 20 s" in attempt(home, "status").out
    assert [problems.find(Home.open(home), at(10, m)).allow_the_heartbeat for m in (20, 40)] == [
        True,
        False,
    ]
    assert "Nothing has polled the feed since" in open_alerts(home, at(11))["capture-behind"]


def test_replies_whose_field_was_renamed_are_loaded_by_repair(home, clock, monkeypatch):
    def answer(path):
        record = {"car": 81, "timestamp": int(clock.now.timestamp()), "lat": -22.9, "lon": -43.3}
        return 200, {}, json.dumps([record])

    with serving(answer) as (url, _):
        settings(home, f'[positions]\nurl = "{url}"')
        clock.poll_until(home, at(10, 3))
    (problem,) = missing_since(home, at(10))
    assert "'car'" in problem
    assert rows(home, FIXES) == []
    monkeypatch.setenv("SINKDRIFT_CAPTURE__COLUMNS", "bus=car")
    cli(home, "repair", MONDAY)
    assert len(rows(home, FIXES)) >= 9
    assert missing_since(home, at(10)) == {}


@pytest.mark.parametrize("seed", range(2))
def test_any_sequence_ends_like_one_load_of_the_same_polls(home, tmp_path, feed, clock, seed):
    def poll():
        clock.poll_until(home, clock.now + timedelta(minutes=rng.randint(1, 25)))

    def pause():
        clock.now += timedelta(minutes=rng.randint(1, 5))

    def tear():
        with packs.of_day(Home.open(home), MONDAY)[-1].open("ab") as file:
            file.write(packs.MARKER + bytes(rng.randint(0, 20)))

    def forget_and_repair():
        attempt(home, "forget", MONDAY, "--yes")
        cli(home, "repair", MONDAY)

    rng = random.Random(seed)
    fresh = tmp_path / "fresh"
    init(home, feed, "--poll", "60")
    shutil.copytree(home, fresh)
    steps = [poll, pause, tear, forget_and_repair, lambda: cli(home, "capture", MONDAY)] * 3
    for step in [poll, *rng.sample(steps, len(steps))]:
        step()
    shutil.copytree(home / "raw", fresh / "raw", ignore=shutil.ignore_patterns(".*"))
    for each in (home, fresh):
        cli(each, "capture", MONDAY)
    assert contents(home, ["fixes", "ledger"]) == contents(fresh, ["fixes", "ledger"])


def all_at_once(day):
    """A fleet that is on the road from 09:00 to 19:00, and then vanishes in one minute."""
    return SMALL.fixes(day).filter(pl.col("instant").is_between(at(8, day=day), at(19, day=day)))


@pytest.fixture(scope="module")
def polled(tmp_path_factory):
    """A whole Monday, and a Tuesday on which the poller was stopped from 12:00 to 14:00."""
    home = tmp_path_factory.mktemp("polled") / "home"
    source = Feed(all_at_once, SMALL.stops, SMALL.timezone, made_up=True, lines=list)
    with server.Simulator(source) as feed, pytest.MonkeyPatch.context() as patch:
        clock = Clock(patch, at(0, -5))
        settings(home, ONLY_DELIVERY)
        init(home, feed, "--poll", "150")
        clock.poll_until(home, at(36))
        clock.now = at(38)
        clock.poll_until(home, at(48, 5))
        cli(home, "capture", MONDAY - days.ONE_DAY, TUESDAY)
        opened = Home.open(home)
        assert catching_up.due_days(opened, at(53)) == [MONDAY, TUESDAY]
        assert catching_up.run(opened, [MONDAY, TUESDAY], at(53)) == [MONDAY, TUESDAY]
    return home


def test_an_empty_night_is_no_outage_and_a_stopped_poller_is(polled):
    assert rows(polled, "SELECT day, degraded FROM days ORDER BY day") == [
        (MONDAY, False),
        (TUESDAY, True),
    ]
    ((said,),) = rows(
        polled, "SELECT observed FROM checks WHERE NOT passed AND expectation = 'no long outage'"
    )
    assert said.startswith("hardly any positions from 12:00 to 13:5")
    around = f"FROM traces WHERE started < '{at(37)}' AND ended > '{at(35, 55)}'"
    assert rows(polled, f"SELECT DISTINCT open_end, ended < '{at(36, 1)}' {around}") == [
        (True, True)
    ]


def test_packs_are_few_rebuild_a_damaged_day_and_are_pruned(polled, home, monkeypatch):
    shutil.copytree(polled, home)
    assert len(list(home.glob(f"raw/{MONDAY}/*"))) <= 26
    before = [rows(home, FIXES), rows(home, "FROM ledger ORDER BY ALL")]
    for group in ("fixes", "ledger"):
        stored = datasets.DATASET_OF_VIEW[group].current(Home.open(home), MONDAY)
        stored.path(group).write_bytes(b"torn")
    assert {each["outcome"] for each in cli(home, "repair")["files"]} == {"rebuilt"}
    monkeypatch.setenv("SINKDRIFT_RETENTION__RAW_DAYS", "1")
    Clock(monkeypatch, at(50))
    cli(home, "prune")
    assert datasets.RAW_REPLIES.days(Home.open(home))[0] == TUESDAY
    assert [rows(home, FIXES), rows(home, "FROM ledger ORDER BY ALL")] == before
    assert pipeline.query("FROM days", home).height == 2


def test_the_simulator_replays_a_home_as_if_it_were_today(week, home):
    with (
        server.Simulator(as_feed(Home.open(week))) as feed,
        pytest.MonkeyPatch.context() as patch,
    ):
        Clock(patch, at(10, day=MONDAY + 100 * days.ONE_DAY))
        seen = init(home, feed)["seen"]
    assert seen["lines"] == SMALL.lines
    assert seen["age_s"] < 60
