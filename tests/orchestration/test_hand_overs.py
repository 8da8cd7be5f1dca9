"""Polling under a real scheduler, against a faulty feed and beside a day that is being run."""

import gzip
import time

import psutil
import pytest
from google.transit import gtfs_realtime_pb2
from playwright.sync_api import expect

from pipeline.simulator import positions, server
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds.polled import packs, replies
from pipeline.sources.feeds.polled.feed import baton_of
from pipeline.warehouse.home import Home
from tests.browser import browser_page, needs_chromium
from tests.sources.feeds.polling import init
from tests.support import MONDAY, ONLY_DELIVERY, SMALL, fill, rows, settings
from tests.system import live

KEY = "key-that-must-not-be-kept"
UPDATE_S = 3  # The feed and its poller run ten times as fast.


def stored_updates(home):
    timestamps = set()
    for path in home.root.glob("raw/*/*.polls"):
        for poll in packs.read(path, 0, path.stat().st_size):
            if poll.outcome == packs.Outcome.REPLY and poll.content:
                body = (
                    gzip.decompress(poll.content) if poll.content[:1] == b"\x1f" else poll.content
                )
                if not replies.first_look(body, home.settings).why_unusable:
                    timestamps.add(gtfs_realtime_pb2.FeedMessage.FromString(body).header.timestamp)
    return timestamps


@pytest.mark.slow
@needs_chromium
def test_no_update_is_lost_across_hand_overs_and_beside_a_running_day(home, monkeypatch):
    monkeypatch.setenv("FEED_KEY", KEY)
    settings(home, ONLY_DELIVERY)
    with server.Simulator(Feed.of_city(SMALL)) as feed:
        feed.positions.key = KEY
        feed.positions.update_s = UPDATE_S
        init(home, feed, "--poll", 2 * UPDATE_S / 3, "--header", "x-api-key: ${FEED_KEY}")
        fill(home, [MONDAY])
        faults = positions.every_fault_in_turn(6)
        # So many refusals would rightly slow the polls.
        feed.positions.faults = lambda n: None if "429" in str(faults(n)) else faults(n)
        opened = Home.open(home)
        with live.up(home, {}) as (api, _):
            first = min(live.eventually(lambda: stored_updates(opened)))
            day = api.trigger(MONDAY)
            before = api.start("sinkdrift_fresh")
            while time.time() < first + 100 * UPDATE_S:
                time.sleep(20)
                following = api.start("sinkdrift_fresh")
                assert api.ended(before) == "success"
                before = following
            assert api.ended(day) == "success"
            assert api.ended(api.start("sinkdrift_capture")) == "success"
            with browser_page() as page:
                expect(live.log_in(page, api).locator("#capture")).to_contain_text(
                    "Keeping up", timeout=90_000
                )
            last = int(time.time()) - 2 * UPDATE_S
    served = set(range(first, last, UPDATE_S))
    lost = served - stored_updates(opened)
    print(f"{len(lost)} of {len(served)} updates were lost")
    assert len(lost) <= 0.01 * len(served)
    assert rows(home, "SELECT count(*) > 1 FROM ledger WHERE state = 'complete'") == [(True,)]
    files = [path for path in home.rglob("*") if path.is_file()]
    assert [path for path in files if KEY.encode() in path.read_bytes()] == []


@pytest.mark.slow
@pytest.mark.parametrize("title", ["scheduler", "task"])
def test_polling_ends_within_seconds_of_sigterm(home, title):
    with server.Simulator(Feed.of_city(SMALL)) as feed:
        init(home, feed, "--poll", "2")
        baton = baton_of(Home.open(home))
        with live.up(home, {}) as (_, process):
            live.eventually(baton.exists)
            task = psutil.Process(int(baton.read_text().split()[0]))
            scheduler = next(each for each in task.parents() if each.ppid() == process.pid)
            (scheduler if title == "scheduler" else task).terminate()
            task.wait(15)
            if title == "scheduler":
                assert process.wait(60) == 1  # `up` ends once its scheduler has.
