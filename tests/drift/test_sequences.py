"""Whatever was done to a home, the reruns that `status` asks for make it equal to a new one."""

import random

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.operations import problems, sending
from pipeline.simulator.uploads import Street
from pipeline.warehouse import views
from pipeline.warehouse.home import Home
from tests import grid
from tests.support import MONDAY, attempt, cli, contents, settings

SPAN = days.between(MONDAY, MONDAY + 4 * days.ONE_DAY)
SLOW_FROM = SPAN[2]  # Buses then take three times as long, which puts the lines behind.
IS_S11 = pl.col("stop_id") == "s11"
EDITIONS = {
    SPAN[0]: grid.STOPS,
    SPAN[1]: grid.STOPS.with_columns(lat=pl.col("lat") + 0.0016 * IS_S11),
    SPAN[3]: grid.STOPS.with_columns(stop_id="new-" + pl.col("stop_id")),
    SPAN[4]: grid.STOPS.filter(~pl.col("stop_id").str.starts_with("s4")),
}
SETS = [grid.STOPS[5::4], grid.STOPS[1::2]]
SETTINGS = [
    "radius_m = 250",
    "drift.line_rise = 0.3",
    "drift.same_place_m = 5",
    "scenarios.delivery.within_s = 1200",
    "scenarios.delivery.lines = ['A', 'B']",
    "scenarios.delivery.uptime = 0.9",
    "checks.daytime_from_h = 7",
]


class History:
    """A home, the inputs that it now has, and the events that its alerts say are open."""

    def __init__(self, home):
        self.home = home
        self.days = set()
        self.logs = set()
        self.gateways = None
        self.sets = {}
        self.lines = set()
        self.told = {}
        self.write_settings()
        pipeline.import_stops(grid.STOPS, home, valid_from=SPAN[0])

    def write_settings(self):
        always = ["scenarios.paper.enabled = false", "scenarios.service.enabled = false"]
        always += [
            "alerts.min_free_gb = 1e-9",
            "drift.usual_days = 2",
            "scenarios.delivery.deliver = 0.9",
        ]
        settings(self.home, "\n".join([*always, *sorted(self.lines)]))

    def import_day(self, day):
        grid.import_days(self.home, [day], minutes_a_block=9 if day >= SLOW_FROM else 3)
        self.days.add(day)

    def run(self, day):
        attempt(self.home, "run", day)

    def forget(self, day):
        attempt(self.home, "forget", day, "--yes")
        self.days.discard(day)
        self.logs.discard(day)

    def import_log(self, day):
        log = Street(day.day).log(self.fixes(day), SETS[1])
        pipeline.import_uploads(log.with_columns(stop_id="gw-" + pl.col("stop_id")), self.home)
        self.logs.add(day)

    def forget_log(self, day):
        attempt(self.home, "forget", day, "--uploads", "--yes")
        self.logs.discard(day)

    def map_gateways(self, stops):
        self.gateways = stops
        ids = stops.select("stop_id", gateway_id="gw-" + pl.col("stop_id"))
        pipeline.import_uploads(home=self.home, gateways=ids)

    def fixes(self, day):
        rows = grid.fixes(day, 9 if day >= SLOW_FROM else 3)
        return rows.with_columns(instant=pl.from_epoch("t").dt.replace_time_zone("UTC"))

    def install(self, day, which):
        pipeline.installed(SETS[which], self.home, valid_from=day)
        self.sets[day] = which

    def uninstall(self, day):
        assert bool(attempt(self.home, "installed", "--remove", day).error) != (day in self.sets)
        self.sets.pop(day, None)

    def add_edition(self, day):
        pipeline.import_stops(EDITIONS[day], self.home, valid_from=day)

    def add_operator(self, day):
        own = grid.STOPS[:2].with_columns(pl.col("lat") + 0.002)  # The same ids, elsewhere.
        pipeline.import_stops(own, self.home, valid_from=day, add=True)

    def toggle_setting(self, line):
        self.lines ^= {line}
        self.write_settings()

    def random_step(self, rng):
        day = rng.choice(SPAN)
        steps = [
            (self.import_day, day),
            (self.run, day),
            (self.forget, day),
            (self.import_log, day),
            (self.forget_log, day),
            (self.map_gateways, SETS[1]),
            (self.install, day, rng.randrange(len(SETS))),
            (self.uninstall, rng.choice([*self.sets] or [day])),
            (self.add_edition, rng.choice(list(EDITIONS))),
            (self.add_operator, day),
            (self.toggle_setting, rng.choice(SETTINGS)),
        ]
        step, *arguments = rng.choice(steps)
        print(step.__name__, *arguments)
        step(*arguments)
        self.alert()

    def alert(self):
        for alert in sending.deliver(Home.open(self.home), days.now(), lambda alert: None):
            for event in alert.events:
                assert (event.event_id in self.told) == bool(event.ended), "it was sent twice"
                self.told.pop(event.event_id, None)
                if not event.ended:
                    self.told[event.event_id] = event.line

    def rerun(self):
        for day in cli(self.home, "status")["days"]:
            if day["state"] in ("stale", "not run") or day["drift_pending"]:
                cli(self.home, "run", day["day"])
        self.alert()

    def open_alerts(self):
        return [
            each
            for each in problems.find(Home.open(self.home), days.now()).problems
            if each.is_open
        ]

    def afresh(self, folder):
        new = History(folder)
        new.lines = self.lines
        new.write_settings()
        # The newest comes first, or an edition that repeats the one before it would not be stored.
        editions = pipeline.query("FROM stops ORDER BY valid_from DESC", self.home)
        for (day,), edition in editions.group_by("valid_from", maintain_order=True):
            pipeline.import_stops(edition.drop("valid_from", "site_id"), folder, valid_from=day)
        for day in sorted(self.days):
            new.import_day(day)
        for day, which in sorted(self.sets.items()):
            new.install(day, which)
        for day in sorted(self.logs):
            new.import_log(day)
        if self.gateways is not None:
            new.map_gateways(self.gateways)
        attempt(folder, "run", SPAN[0], SPAN[-1])
        return new


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 30))]
)
def test_any_sequence_ends_like_a_new_home_with_the_same_inputs(home, tmp_path, seed):
    rng = random.Random(seed)
    old = History(home)
    for day in SPAN:
        old.import_day(day)
    old.import_log(SPAN[-2])
    old.rerun()
    assert old.told
    for _ in range(12):
        old.random_step(rng)
    old.rerun()
    new = old.afresh(tmp_path / "new")
    assert contents(old.home, views.NAMES) == contents(new.home, views.NAMES)
    assert old.open_alerts() == new.open_alerts()
    behind = [alert.event.line for alert in new.open_alerts() if alert.event]
    assert sorted(old.told.values(), key=str) == sorted(behind, key=str)
