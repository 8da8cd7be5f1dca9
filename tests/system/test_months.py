"""A polled home on a fast clock, in which things fail and recover at random, alone and together.

Whenever something is wrong, its problem is open by the stated time and the heartbeat is held
back. When nothing is, no problem is open. And each problem is sent once.
"""

import random
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from unittest import mock

import polars as pl
import pytest

from pipeline import days
from pipeline.daily import steps
from pipeline.drift import history
from pipeline.errors import SinkdriftError
from pipeline.operations import catching_up, problems, sending
from pipeline.simulator import server
from pipeline.simulator.city import City
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds import fresh_stops, loading
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home
from tests.sources.feeds.polled.test_polling import at
from tests.sources.feeds.polling import Clock, init
from tests.support import MONDAY, attempt, cli, rows

TINY = City(lines=2, buses_per_line=3)
SETTINGS = """
[scenarios.paper]
enabled = false
[scenarios.service]
enabled = false
[scenarios.delivery]
buses = ["SIM-100-0", "SIM-100-1", "SIM-101-0", "SIM-101-1"]
deliver = 0.9
[drift]
usual_days = 2
line_rise = 0.5
city_rise = 0.5
moved_rise = 0.5
"""
FEED_FAULTS = ("empty", "stuck", "down", "not polled")
REBUILT = ("results", "fixes", "ledger", "standing", "drift")
# These begin at 07:00 and last some days. All others happen once.
LASTING = (*FEED_FAULTS, "renumbered", "drift paused", "full disk", "other radius")
ONCE = (*(f"torn {name}" for name in REBUILT), "forget", "killed forget", "bad settings")


@dataclass
class Fault:
    name: str
    first: date
    last: date


class Operation:
    """Does what the DAGs do, at a few hours of each day, and knows what is really wrong."""

    def __init__(self, home, monkeypatch):
        self.home = home
        self.clock = Clock(monkeypatch, at(-1))
        self.monkeypatch = monkeypatch
        self.faults = []
        self.torn = set()
        self.forgotten = set()
        self.half_forgotten = None
        self.unscored = set()  # Published while the drift step was paused.
        self.was_open = set()
        self.seen = Counter()
        feed = Feed(
            self.fixes, TINY.stops, TINY.timezone, made_up=True, lines=lambda: ["100", "101"]
        )
        self.simulator = server.Simulator(feed)

    def start(self):
        init(self.home, self.simulator, "--poll", "300")
        with (self.home / "sinkdrift.toml").open("a") as settings:
            settings.write(SETTINGS)
        self.monkeypatch.setenv("SINKDRIFT_CAPTURE__BACKOFF_S", "300")
        self.switch(MONDAY)

    def fixes(self, day):
        fixes = TINY.fixes(day)
        if self.has("renumbered", day):
            return fixes.with_columns(bus_id="new " + pl.col("bus_id"))
        return fixes

    def has(self, name, day):
        return any(each.name == name and each.first <= day <= each.last for each in self.faults)

    def live_through(self, day):
        self.poll_until(at(1, 30, day))
        self.load()
        if day > MONDAY:
            self.publish(day - days.ONE_DAY)
        self.poll_until(at(6, 55, day))
        self.load()
        self.check(day - days.ONE_DAY)
        self.poll_until(at(7, 0, day))
        self.switch(day)
        self.poll_until(at(10, 5, day))
        self.load()
        for fault in self.faults:
            if fault.name in ONCE and fault.first == day:
                self.happen(fault.name)
        self.check(day)
        self.upkeep()
        self.check(day)

    def switch(self, day):
        self.today = day
        positions = self.simulator.positions
        positions.is_empty = self.has("empty", day)
        was_stuck_at = positions.stuck_at or int(self.clock.now.timestamp()) - 300
        positions.stuck_at = was_stuck_at if self.has("stuck", day) else None
        positions.faults = lambda number: "500" if self.has("down", day) else None
        least_gb = "1e9" if self.has("full disk", day) else "1e-9"
        self.monkeypatch.setenv("SINKDRIFT_ALERTS__MIN_FREE_GB", least_gb)
        radius_m = "250" if self.has("other radius", day) else "300"
        self.monkeypatch.setenv("SINKDRIFT_RADIUS_M", radius_m)
        if self.half_forgotten:
            cli(self.home, "forget", self.half_forgotten, "--yes")
            self.half_forgotten = None
            self.unscored.clear()

    def poll_until(self, end):
        if self.has("not polled", self.today):
            self.clock.now = end
        self.clock.poll_until(self.home, end)

    def load(self):
        opened = Home.open(self.home)
        loading.load(opened, loading.unloaded(opened))

    def publish(self, day):
        opened = Home.open(self.home)
        with suppress(SinkdriftError):
            fresh_stops.refresh(opened, opened.today())
            steps.run_day(opened, day)
            self.unscored.add(day)
        self.measure_drift()

    def measure_drift(self):
        if not self.has("drift paused", self.today):
            history.catch_up(Home.open(self.home))
            self.unscored.clear()

    def upkeep(self):
        opened = Home.open(self.home)
        now = self.clock.now
        if self.has("drift paused", self.today) and not self.torn:
            return
        if catching_up.needs_rebuilding(opened, now):
            assert catching_up.rebuild(opened, now)
            self.unscored.clear()
        self.torn.clear()
        if not self.has("drift paused", self.today):
            catching_up.run(opened, catching_up.due_days(opened, now), now)
            self.measure_drift()

    def happen(self, name):
        opened = Home.open(self.home)
        last = datasets.RESULTS.days(opened)[-1]
        if name == "bad settings":
            with mock.patch.dict("os.environ", SINKDRIFT_RADIUS_M="wide"):
                assert "radius_m" in attempt(self.home, "status", "--check").error
        elif name == "forget" and not self.torn:
            cli(self.home, "forget", last, "--yes")
            self.forgotten.add(last)
            self.unscored.clear()
        elif name == "killed forget" and not self.torn:
            with mock.patch.object(history, "catch_up", side_effect=SystemExit("killed")):
                attempt(self.home, "forget", last, "--yes")
            self.forgotten.add(last)
            self.half_forgotten = last
        elif name.startswith("torn"):
            dataset = next(each for each in datasets.ALL if name == f"torn {each.name}")
            versions = [each for each in dataset.by_day(opened).values() if each.checksums]
            if versions:
                (versions[-1].folder / min(versions[-1].checksums)).write_bytes(b"torn")
                self.torn.add(dataset.name)

    def what_is_wrong(self, fault_day):
        """Return the keys of the problems that must be open, from what was done to the home."""
        wrong = {f"damaged {name}" for name in self.torn}
        if any(self.has(name, fault_day) for name in FEED_FAULTS):
            wrong.add("capture-behind")
        if self.has("full disk", fault_day):
            wrong.add("disk-low")
        if self.half_forgotten:
            wrong.add("forget-unfinished")
        ran = datasets.RESULTS.by_day(Home.open(self.home))
        last_due = days.day_of(self.clock.now, TINY.timezone) - days.ONE_DAY
        for day in (last_due - timedelta(days=back) for back in range(8)):
            if day in ran and ran[day].record.blocked:
                wrong.add(f"day-blocked {day}")
            if day >= MONDAY and day not in ran and day not in self.forgotten:
                wrong.add(f"day-late {day}")
        if len(ran) >= 3 and all(each.record.degraded for each in list(ran.values())[-3:]):
            wrong.add("days-degraded")
        sound = [
            day for day, each in ran.items() if not (each.record.degraded or each.record.blocked)
        ]
        if self.unscored & set(sound) or self.lacks_its_pilot(sound):
            wrong.add("days-unscored")
        return wrong, last_due

    def lacks_its_pilot(self, sound):
        for day in reversed(sound):
            if not self.has("renumbered", day):
                return False
            week_before = day - timedelta(days=7)
            ran_then = week_before in sound and not self.has("renumbered", week_before)
            if days.kind_of(day) == "weekday" or ran_then:
                return True
        return False

    def check(self, fault_day):
        wrong, last_due = self.what_is_wrong(fault_day)
        opened = Home.open(self.home)
        findings = problems.find(opened, self.clock.now)
        note = f"At {self.clock.now}, after {[f for f in self.faults if f.first <= self.today]}"
        assert {problem.key for problem in findings.open} == wrong, note
        assert bool(attempt(self.home, "status", "--check").error) == bool(wrong), note
        of_today = {key for key in wrong if not key.startswith("day-") or str(last_due) in key}
        assert findings.allow_the_heartbeat == (not of_today), note
        sent = [alert.key for alert in sending.deliver(opened, self.clock.now, lambda alert: None)]
        assert sorted(sent) == sorted(wrong - self.was_open), note
        self.was_open = wrong
        self.seen.update([key.split()[0] for key in sent] if wrong else ["nothing"])


def random_faults(rng, span):
    faults = []
    for day in span:
        for name in rng.sample([*LASTING, *ONCE], rng.choice([0, 0, 1, 1, 2])):
            last = day + timedelta(days=rng.randrange(3))
            feed_is_out = any(
                each.name in FEED_FAULTS and each.last >= day - days.ONE_DAY for each in faults
            )
            # An empty weekend has a rule of its own, and so a test of its own.
            may_begin = days.kind_of(day) == "weekday" and not feed_is_out
            if name not in FEED_FAULTS or may_begin:
                faults.append(Fault(name, day, last))
    return faults


@pytest.mark.parametrize(
    ("seed", "day_count"),
    [(0, 6), pytest.param(1, 70, marks=pytest.mark.slow)],
)
def test_problems_are_open_exactly_while_something_is_wrong(home, monkeypatch, seed, day_count):
    span = [MONDAY + timedelta(days=n) for n in range(day_count)]
    operation = Operation(home, monkeypatch)
    operation.faults = random_faults(random.Random(seed), span[2:])
    with operation.simulator:
        operation.start()
        for day in span:
            operation.live_through(day)
    assert operation.seen["nothing"]
    assert len(operation.seen) > (2 if day_count < 10 else 5)
    assert rows(home, "FROM drift_events") == []
