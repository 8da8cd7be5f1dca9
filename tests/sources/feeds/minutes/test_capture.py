import shutil
import threading
import time
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from pipeline import days
from pipeline.errors import FeedError
from pipeline.operations.replay import as_feed
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds import fresh_stops, loading
from pipeline.sources.feeds.minutes import capture
from pipeline.warehouse.home import Home
from tests.support import MONDAY, SMALL, TUESDAY, cli, contents, refusal, rows, settings

NOON = datetime(2026, 3, 2, 15, tzinfo=UTC)


def minutes(count):
    return [NOON + timedelta(minutes=n) for n in range(count)]


def pull(home, count, scheduled=False):
    return capture.pull(Home.open(home), {MONDAY: minutes(count)}, scheduled=scheduled)


def load(home):
    return loading.load(Home.open(home), [MONDAY])


def test_a_captured_day_is_whole(captured):
    clean_home, clean = captured
    assert clean["minutes"] == {"complete": 1455}
    assert clean["simulated"]
    assert clean["rows_read"] == clean["stored"] + clean["repeats"] + clean["quarantined"]
    assert rows(clean_home, f"SELECT count(*) FROM fixes WHERE day = '{MONDAY}'") == [
        (SMALL.fixes(MONDAY).height,)
    ]


def test_minutes_captured_through_every_fault_equal_those_captured_cleanly(
    simulator, home, tmp_path, monkeypatch
):
    count = 2 * 5 * len(server.PASSING_FAULTS)
    pull(tmp_path / "clean", count)
    load(tmp_path / "clean")
    with server.Simulator(Feed.of_city(SMALL)) as flaky:
        flaky.faults = server.every_fault_once(5)
        flaky.page_rows = 16
        flaky.stall_s = 0.6
        monkeypatch.setenv("SINKDRIFT_FEED_URL", flaky.feed_url)
        monkeypatch.setenv("SINKDRIFT_CAPTURE__TIMEOUT_S", "0.5")
        partial = pull(home, count).minutes["partial"]
        assert 0 < partial < 20
        assert pull(home, count).minutes_asked <= partial + 1
        for _ in range(2):  # A repeating cursor costs a minute one try per page.
            last = pull(home, count)
    assert last.minutes == {"complete": count}
    load(home)
    assert contents(home, ["fixes"]) == contents(tmp_path / "clean", ["fixes"])
    assert rows(home, "FROM fixes LIMIT 1")


def test_complete_minutes_are_not_asked_again(simulator, home):
    pull(home, 5)
    assert pull(home, 7).minutes_asked == 2
    assert len(simulator.requests) == 7


def test_a_minute_that_is_still_filling_is_never_asked(simulator, home):
    wanted = capture.minutes_of(Home.open(home), [MONDAY], NOON + timedelta(seconds=119))
    assert list(wanted) == [MONDAY]
    assert wanted[MONDAY][-1] == NOON - timedelta(minutes=1)


def test_a_422_is_not_retried_and_does_not_starve_later_minutes(simulator, home):
    simulator.faults = lambda minute, offset, asked: "422" if minute < minutes(5)[4] else None
    assert pull(home, 8).minutes == {"missing": 4, "complete": 4}
    assert [status for *_, status in simulator.requests].count(422) == 4


def test_retry_after_is_honoured(simulator, home):
    simulator.faults = lambda minute, offset, asked: None if asked else "429 with Retry-After"
    pull(home, 1)
    assert simulator.requests[1][0] - simulator.requests[0][0] >= 1


def test_captures_at_once_share_one_rate_limit(simulator, home, monkeypatch):
    monkeypatch.setenv("SINKDRIFT_FEED_RATE", "10")
    wanted = [{MONDAY: minutes(12)}, {TUESDAY: [m + days.ONE_DAY for m in minutes(12)]}]
    threads = [
        threading.Thread(
            target=capture.pull, args=(Home.open(home), w), kwargs={"scheduled": False}
        )
        for w in wanted
    ]
    started = time.time()
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    times = sorted(at for at, *_ in simulator.requests)
    # A busy machine can only make a request later.
    assert len(times) == 24
    assert all(at - started >= n / 10 for n, at in enumerate(times))


def test_a_feed_that_is_down_fails_soon_and_costs_no_minute_a_try(simulator, home):
    simulator.faults = lambda *_: "503"
    with pytest.raises(FeedError, match="is down: HTTP 503"):
        pull(home, 500)
    assert len(simulator.requests) <= 20
    assert rows(home, "SELECT DISTINCT state, tries FROM ledger") == [("missing", 0)]


def test_the_schedule_gives_up_but_an_explicit_capture_asks_regardless(simulator, home):
    settings(home, "[capture]\nmax_tries = 2\nhistory_h = 1e6")
    simulator.faults = lambda *_: "provider down"
    states = [pull(home, 1, scheduled=True) for _ in range(3)]
    assert [(s.minutes_asked, *s.minutes) for s in states] == [
        (1, "partial"),
        (1, "given up"),
        (0, "given up"),
    ]
    simulator.faults = lambda *_: None
    assert pull(home, 1).minutes == {"complete": 1}


def test_the_schedule_gives_up_minutes_past_the_feeds_history(simulator, home):
    simulator.faults = lambda *_: "provider down"
    pull(home, 2)
    old = capture.recent_minutes(Home.open(home), days.now())[MONDAY]
    assert capture.pull(Home.open(home), {MONDAY: old}, scheduled=True).minutes_asked == 0
    assert cli(home, "status")["days"][0]["minutes"] == {"given up": 2}


def test_a_provider_that_is_made_optional_no_longer_leaves_minutes_partial(simulator, home):
    simulator.faults = lambda *_: "provider down"
    assert pull(home, 3).minutes == {"partial": 3}
    settings(home, '[capture]\noptional_providers = ["zirix"]')
    assert pull(home, 3) == capture.Pulled(0, {"complete": 3})


def test_rows_are_counted_by_provider_and_a_second_try_adds_none_twice(simulator, home):
    simulator.faults = lambda minute, offset, asked: None if asked else "provider down"
    pull(home, 1), pull(home, 1)
    served = dict(simulator.feed.rows(NOON)["fornecedor"].value_counts().rows())
    assert dict(rows(home, "SELECT provider, rows FROM provider_minutes")) == served
    assert len(served) == 4


def test_fresh_minutes_come_first_and_do_not_wait_for_a_backlog(simulator, home, monkeypatch):
    monkeypatch.setattr(days, "now", lambda: NOON + timedelta(minutes=60))
    asked = []
    opened = Home.open(home)
    fresh = []

    def meanwhile(minute, offset, before):
        asked.append(minute)
        if minute == NOON:  # The backlog has begun, and three minutes pass.
            monkeypatch.setattr(days, "now", lambda: NOON + timedelta(minutes=63))
            fresh.append(capture.pull_fresh(opened).minutes_asked)

    simulator.faults = meanwhile
    pull(home, 58)
    assert asked[0] == NOON + timedelta(minutes=45)
    assert fresh == [3]
    assert rows(home, "SELECT state, count(*), max(tries) FROM ledger GROUP BY 1") == [
        ("complete", 61, 1)
    ]


def test_the_feed_goes_through_a_proxy_and_loopback_does_not(simulator, home, monkeypatch):
    monkeypatch.delenv("no_proxy", raising=False)
    monkeypatch.delenv("NO_PROXY", raising=False)
    with server.Simulator(simulator.feed) as proxy:  # It answers whatever host a request names.
        monkeypatch.setenv("http_proxy", proxy.feed_url.removesuffix(server.POSITIONS))
        pull(home, 1)
        monkeypatch.setenv("SINKDRIFT_FEED_URL", f"http://feed.invalid{server.POSITIONS}")
        assert pull(home, 2).minutes == {"complete": 2}
    assert len(simulator.requests) == len(proxy.requests) == 1
    monkeypatch.setenv("all_proxy", "socks5://127.0.0.1:9")
    assert pull(home, 2).minutes_asked == 0
    monkeypatch.setenv("all_proxy", "socks4://127.0.0.1:9")
    assert "socks5://" in refusal(home, "capture", MONDAY)
    assert "socks5://" in refusal(home, "up")


def test_a_changed_format_names_the_field_and_is_rebuilt_from_raw_replies(
    simulator, home, tmp_path
):
    pull(tmp_path / "clean", 5), load(tmp_path / "clean")
    simulator.faults = lambda *_: "renamed field"
    pull(home, 5)
    with pytest.raises(FeedError, match="the field latitude is missing"):
        load(home)
    settings(home, '[capture]\ncolumns = "lat=coordenada_y"')
    cli(home, "repair", MONDAY)
    assert contents(home, ["fixes"]) == contents(tmp_path / "clean", ["fixes"])


def test_a_reply_past_the_limit_is_refused(simulator, home):
    settings(home, "[limits]\nreply_mb = 0.001")
    pull(home, 1)
    assert rows(home, "SELECT state, problem FROM ledger") == [
        ("missing", "the reply is over the limit of 0.001 MB")
    ]


def test_a_quarantined_row_is_kept_as_it_came(simulator, home):
    pull(home, 1), load(home)
    ((source, row),) = rows(home, 'SELECT source, "row" FROM quarantine')
    assert source.startswith("raw/2026-03-02/20260302T1500Z")
    assert '"fornecedor":"sonda"' in row


def test_stops_get_a_new_edition_only_when_they_change_plausibly(simulator, home):
    def refresh(day):
        return fresh_stops.refresh(Home.open(home), day)

    assert refresh(MONDAY).startswith("new edition")
    assert refresh(TUESDAY) == "unchanged"
    assert simulator.requests[-1][2] == 304
    simulator.feed.stops = SMALL.stops.reverse()
    assert refresh(TUESDAY) == "unchanged"
    assert simulator.requests[-1][2] == 200
    simulator.feed.stops = SMALL.stops.head(3)
    assert refresh(TUESDAY).startswith("download failed")
    simulator.feed.stops = SMALL.stops.filter(pl.col("stop_id") != "NEW-00")
    assert refresh(TUESDAY).startswith("new edition")
    count = SMALL.stops.height
    assert rows(home, "SELECT valid_from, count(*) FROM stops GROUP BY 1 ORDER BY 1") == [
        (MONDAY, count),
        (TUESDAY, count - 1),
    ]


def test_a_home_of_files_never_pulls_the_live_feed(week, tmp_path):
    assert Home.open(tmp_path / "new").feed_url.startswith("https://its.")
    home = Home.open(shutil.copytree(week, tmp_path / "files"))
    assert (home.feed_url, home.stops_url) == (None, None)
    assert "does not pull the live feed" in refusal(home.root, "capture", MONDAY)


def test_a_replay_serves_what_is_stored(week, home, monkeypatch):
    with server.Simulator(as_feed(Home.open(week))) as replay:
        monkeypatch.setenv("SINKDRIFT_FEED_URL", replay.feed_url)
        monkeypatch.setenv("SINKDRIFT_FEED_RATE", "5000")
        pull(home, 20), load(home)
    inner = f"FROM fixes WHERE instant BETWEEN '{NOON}' AND '{minutes(18)[-1]}' ORDER BY ALL"
    assert rows(home, inner) == rows(week, inner) != []
