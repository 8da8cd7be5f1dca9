"""Polling under a quota: the pace that is learnt, and the days that it gives."""

import random
from bisect import bisect_left
from datetime import timedelta

import pytest

from pipeline import days
from pipeline.sources.feeds import fresh_stops
from pipeline.sources.feeds.polled.pace import Pace
from pipeline.sources.feeds.polled.poller import Poller
from pipeline.warehouse.home import Home
from tests.sources.feeds.polling import asked, at, init, open_alerts, serving
from tests.support import MONDAY, ONLY_DELIVERY, attempt, cli, rows, settings

HOUR_S = 3600
DAY_S = 24 * HOUR_S


def lost_s(refuses, from_s, until_s, start_s=1234):
    """Poll on paper. Return the pace, and the seconds after `from_s` that were spent refused."""
    pace = Pace()
    now_s = start_s
    lost = 0
    while now_s < until_s:
        if refuses(now_s):
            wait_s = pace.note_refusal(20, None)
            lost += wait_s if now_s >= from_s else 0
        else:
            pace.note_answer(20, now_s)
            wait_s = pace.interval_s(20)
        now_s += wait_s
    return pace, lost


def quota(most, period_s, *, slides, counts_refusals):
    counted = []

    def refuses(now_s):
        first_s = now_s - period_s if slides else now_s // period_s * period_s
        is_spent = len(counted) - bisect_left(counted, first_s) >= most
        if counts_refusals or not is_spent:
            counted.append(now_s)
        return is_spent

    return refuses


@pytest.mark.parametrize("slides", [False, True])
@pytest.mark.parametrize("counts_refusals", [False, True])
@pytest.mark.parametrize(("most", "period_s"), [(60, HOUR_S), (30, HOUR_S), (1, 45), (1000, DAY_S)])
def test_the_pace_settles_near_any_quota(most, period_s, slides, counts_refusals):
    settled_s = max(DAY_S, 4 * period_s)
    refuses = quota(most, period_s, slides=slides, counts_refusals=counts_refusals)
    pace, lost = lost_s(refuses, settled_s, settled_s + 14 * DAY_S)
    assert lost < 0.02 * 14 * DAY_S
    # Where a refusal itself prolongs the refusals, a spell overstates the quota's period.
    most_wasted = 4 if slides and counts_refusals else 1.35
    assert 0.98 < pace.fitting_poll_s(20) / (period_s / most) < most_wasted


def test_the_pace_comes_back_once_the_quota_is_lifted():
    refuses = quota(60, HOUR_S, slides=False, counts_refusals=False)
    pace, _ = lost_s(lambda now_s: now_s < 3 * HOUR_S and refuses(now_s), 0, 2 * DAY_S)
    assert pace.interval_s(20) == 20


def test_a_stray_refusal_slows_nothing_for_long():
    chance = random.Random(1)
    pace, _ = lost_s(lambda now_s: chance.random() < 0.005, 0, 7 * DAY_S)
    assert pace.interval_s(20) < 30


def test_brief_refusals_leave_the_quick_retries(home, feed, clock):
    init(home, feed)
    faults = {3: "429 with Retry-After", 5: "429 with Retry-After", 7: "429", 12: "500"}
    feed.positions.faults = faults.get
    waits_s = []
    with Poller(Home.open(home)) as poller:
        while 500 not in asked(feed):
            waits_s.append(poller.take_turn())
            clock.now += timedelta(seconds=waits_s[-1], microseconds=1)
    assert waits_s[-2] > 20 > 5 > waits_s[-1]


def test_the_pace_survives_a_hand_over_and_status_names_it(home, feed, clock):
    said = attempt(home, "init", "--gtfs", feed.stops_url, "--positions", feed.positions_url).out
    assert "180 requests an hour, and 133,920 a month" in said
    feed.positions.per_hour = 60
    clock.poll_until(home, at(10, 58))
    spent = open_alerts(home, clock.now)["capture-behind"]
    assert "quota" in spent
    assert "poll_s = 6" in spent
    clock.poll_until(home, at(11, 10))
    before = len(asked(feed))
    for minutes in range(13, 130, 3):
        clock.poll_until(home, at(11, minutes))
    assert set(asked(feed)[before:]) == {200}
    cli(home, "capture", MONDAY)
    assert rows(home, f"FROM ledger WHERE state <> 'complete' AND minute > '{at(11, 10)}'") == []
    status = cli(home, "status")
    assert 60 <= status["capture"]["fitting_poll_s"] <= 70
    assert f"poll_s = {status['capture']['fitting_poll_s']} " in status["capture"]["summary"]
    assert open_alerts(home, clock.now) == {}


def test_a_pace_over_five_minutes_is_an_outage_and_a_problem(home, feed, clock):
    init(home, feed, "--poll", "200")
    feed.positions.per_hour = 6
    clock.poll_until(home, at(14))
    cli(home, "capture", MONDAY)
    assert rows(home, f"FROM ledger WHERE state = 'complete' AND minute > '{at(12)}'") == []
    assert list(open_alerts(home, clock.now)) == ["quota"]


def test_the_gtfs_is_not_asked_for_during_its_retry_after(home, feed, clock):
    init(home, feed)
    with serving(lambda path: (503, {"retry-after": "7200"}, "")) as (url, heard):
        settings(home, f'stops_url = "{url}"')
        for hour, requests in [(10, 1), (11, 1), (13, 2)]:
            clock.now = at(hour)
            assert "download failed" in fresh_stops.refresh(Home.open(home), MONDAY)
            assert len(heard) == requests


@pytest.mark.slow
def test_a_week_under_sixty_requests_an_hour_with_a_standing_alert(home, feed, clock):
    clock.now = at(-1)
    feed.positions.add_lasting_fault("quota")
    feed.positions.add_lasting_fault("alert")
    settings(home, ONLY_DELIVERY)
    init(home, feed)
    sunday = MONDAY + 6 * days.ONE_DAY
    clock.poll_until(home, at(0) + timedelta(days=7, hours=1))
    cli(home, "capture", MONDAY, sunday)
    cli(home, "run", MONDAY, sunday)
    stored = rows(home, "SELECT degraded, incomplete_minutes FROM days ORDER BY day")
    print(stored, f"{asked(feed).count(429)} of {len(asked(feed))} requests were refused")
    assert [degraded for degraded, _ in stored].count(False) >= 6
