"""Whatever was done to a home, the reruns that `status` asks for make it equal to a new one."""

import os
import random
import re
import shutil
import signal
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl
import pytest
from pydantic import BaseModel

import pipeline
from pipeline import days
from pipeline.config.scenario import Scenario
from pipeline.config.settings import Settings
from pipeline.errors import SinkdriftError
from pipeline.operations import exported_history, problems, sending
from pipeline.simulator.uploads import Street
from pipeline.warehouse import datasets, files, views
from pipeline.warehouse.home import Home
from tests import grid
from tests.drift.changed_settings import LEFT_OUT, VALUES
from tests.forks import Forked
from tests.support import (
    MONDAY,
    attempt,
    cli,
    contents,
    served_pages,
    settings,
    write_garage,
)

SEEDS = 30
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
USUAL_SETTINGS = {
    "scenarios.paper.enabled": "false",
    "scenarios.service.enabled": "false",
    "scenarios.service.exact": "false",
    "scenarios.delivery.deliver": "0.9",
    "alerts.min_free_gb": "1e-9",
    "drift.usual_days": "2",
}


def fixes_of(day, *, is_late=False):
    """Return a day's fixes, or else those of the one bus that come late."""
    rows = grid.fixes(day, 9 if day >= SLOW_FROM else 3)
    if is_late:
        rows = rows.filter(bus_id="b0").with_columns(pl.col("t") + 600, bus_id=pl.lit("b4"))
    return rows.with_columns(instant=pl.from_epoch("t").dt.replace_time_zone("UTC")).drop("t")


def log_of(day):
    log = Street(day.day).log(fixes_of(day), SETS[1])
    return log.with_columns(
        pl.col("bus_id").replace("b3", "mac"), stop_id="gw-" + pl.col("stop_id")
    )


def die_at_write(number):
    """Make this process kill itself in place of one of its writes of a pointer or a manifest."""
    write = files.write_atomically
    writes = iter(range(number))

    def write_or_die(*arguments):
        if next(writes, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
        write(*arguments)

    files.write_atomically = write_or_die


class History:
    """A home, the inputs that it now has, and the events that its alerts say are open."""

    def __init__(self, home):
        self.home = home
        self.fixes = set()  # Each is a day, and whether these are its late fixes.
        self.logs = set()
        self.others = {}  # The other imports that hold, by what they replace.
        self.sets = {}
        self.changed = set()
        self.told = {}
        self.write_settings()
        pipeline.import_stops(grid.STOPS, home, valid_from=SPAN[0])

    def write_settings(self):
        values = USUAL_SETTINGS | {key: VALUES[key] for key in sorted(self.changed)}
        if values.keys() & {"scenarios.delivery.range_m", "scenarios.delivery.uptime"}:
            values.pop("interpolate_s", None)  # A radio refuses it.
        if "interpolate_s" not in values:
            values.pop("min_contact_s", None)
        if "scenarios.few.budget" in values:
            values["scenarios.few.exact"] = "false"
        settings(self.home, "\n".join(f"{key} = {value}" for key, value in values.items()))

    def toggle_settings(self, keys):
        self.changed ^= set(keys)
        self.write_settings()

    def saved(self, rows):
        path = self.home.with_name(f"{self.home.name}-{rows.hash_rows().sum()}.csv")
        rows.write_csv(path)
        return path

    def import_day(self, day, is_late=False):
        pipeline.import_gps(fixes_of(day, is_late=is_late), self.home)
        self.fixes.add((day, is_late))

    def run(self, day):
        attempt(self.home, "run", day)

    def forget(self, day):
        attempt(self.home, "forget", day, "--yes")
        self.fixes -= {(day, False), (day, True)}
        self.logs.discard(day)

    def import_log(self, day):
        pipeline.import_uploads(log_of(day), self.home)
        self.logs.add(day)

    def forget_log(self, day):
        attempt(self.home, "forget", day, "--uploads", "--yes")
        self.logs.discard(day)

    def import_other(self, name, importing):
        importing(self.home)
        self.others[name] = importing

    def map_gateways(self):
        ids = SETS[1].select("stop_id", gateway_id="gw-" + pl.col("stop_id"))
        self.import_other("gateways", lambda home: pipeline.import_uploads([], home, gateways=ids))

    def map_sensors(self, bus):
        ids = pl.DataFrame({"sensor_id": "mac", "bus_id": bus})
        self.import_other("sensors", lambda home: pipeline.import_uploads([], home, sensors=ids))

    def move_devices(self, day):
        """From this day on, the sensor of b0 is on b1, and a gateway is on another pole."""
        sensor = pl.DataFrame({"sensor_id": "b0", "bus_id": "b1", "valid_from": day})
        gateway = pl.DataFrame({"gateway_id": "gw-moved", "stop_id": "s01", "valid_from": day})
        moving = partial(pipeline.import_uploads, [], sensors=sensor, gateways=gateway)
        self.import_other("moves", moving)

    def import_garage(self, east):
        path = write_garage(self.home.with_name(f"garage{east}"))
        path.write_text(path.read_text().replace("-43.2", "-43.4").replace("-43.1", east))
        self.import_other("garages", lambda home: pipeline.import_garages(path, home))

    def rename_a_route(self, day):
        gtfs = self.home.with_name("gtfs")
        gtfs.mkdir(exist_ok=True)
        grid.STOPS.write_csv(gtfs / "stops.txt")
        for first, name in ((SPAN[0], "A"), (day, "C")):
            (gtfs / "routes.txt").write_text(f"route_id,route_short_name,route_type\nR,{name},3\n")
            pipeline.import_stops(gtfs, self.home, valid_from=first)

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

    def killed(self, at_write, *command):
        Forked(self.home, *command, first=partial(die_at_write, at_write)).wait()

    def kill_a_run(self, day, at_write):
        self.killed(at_write, "run", day, "--force")

    def kill_an_import_of_a_log(self, day, at_write):
        self.killed(at_write, "import", "uploads", self.saved(log_of(day)))
        self.logs = set(datasets.UPLOAD_LOGS.days(Home.open(self.home)))

    def kill_forgetting(self, day, at_write):
        self.killed(at_write, "forget", day, "--yes")
        self.forget(day)

    def overlap(self, day):
        """Run a day and ask about it, while its late fixes and its log are imported."""
        commands = [
            ("run", day, "--force"),
            ("evaluate", day, "--sinks", self.saved(SETS[1]), "--uptime", 0.9),
            ("import", "gps", self.saved(fixes_of(day, is_late=True))),
            ("import", "uploads", self.saved(log_of(day))),
        ]
        processes = [Forked(self.home, *command) for command in commands]
        codes = [process.wait() for process in processes]
        assert codes[2:] == [0, 0]
        assert not any("Traceback" in each.said for each in processes)
        self.fixes.add((day, True))
        self.logs.add(day)

    def back_up_and_restore(self):
        """Go on with a copy that has been through a backup."""
        pipeline.backup(self.home.with_name("backups"), self.home)
        shutil.rmtree(self.home)
        pipeline.restore(self.home.with_name("backups"), self.home)

    def exported(self):
        """Bring the exported history up to date, and return its rows by view."""
        folder = Path(pipeline.export("history", home=self.home).destination)
        return {view: pl.read_parquet(folder / view) for view in exported_history.VIEWS}

    def answers(self):
        """Ask a question with a radio of each day, which fills the cache or is served by it."""
        answers = {}
        for day in SPAN:
            try:
                score = pipeline.evaluate(day, sinks=SETS[1], home=self.home, uptime=0.9)
                answers[day] = score.delivered_share, score.lines
            except SinkdriftError as error:
                answers[day] = type(error)
        return answers

    def random_steps(self, rng, keys):
        """Return every kind of step once, in a random order. One changes the settings `keys`."""
        some_day = partial(rng.choice, SPAN)
        steps = [
            (self.import_day, some_day()),
            (self.import_day, some_day(), True),
            (self.run, some_day()),
            (self.run, some_day()),
            (self.forget, some_day()),
            (self.import_log, some_day()),
            (self.forget_log, some_day()),
            (self.map_gateways,),
            (self.map_sensors, rng.choice(["b2", "b3"])),
            (self.move_devices, rng.choice(SPAN[1:])),
            (self.import_garage, rng.choice(["-43.28", "-43.29"])),
            (self.rename_a_route, rng.choice(SPAN[1:])),
            (self.install, some_day(), rng.randrange(len(SETS))),
            (self.install, some_day(), rng.randrange(len(SETS))),
            (self.uninstall, some_day()),
            (self.add_edition, rng.choice(list(EDITIONS))),
            (self.add_operator, some_day()),
            (self.kill_a_run, some_day(), rng.randrange(8)),
            (self.kill_an_import_of_a_log, some_day(), rng.randrange(10)),
            (self.kill_forgetting, some_day(), rng.randrange(8)),
            (self.overlap, some_day()),
            (self.answers,),
            (self.exported,),
            (self.back_up_and_restore,),
            (self.rerun,),
            (self.toggle_settings, keys),
            (self.toggle_settings, rng.sample(sorted(VALUES.keys() - keys), 3)),
        ]
        return rng.sample(steps, len(steps))

    def alert(self):
        for alert in sending.deliver(Home.open(self.home), days.now(), lambda alert: None):
            for event in alert.events:
                assert (event.event_id in self.told) == bool(event.ended), "it was sent twice"
                self.told.pop(event.event_id, None)
                if not event.ended:
                    self.told[event.event_id] = event.line

    def rerun(self):
        """Do what `status` asks for."""
        status = cli(self.home, "status")
        for day in status["days"]:
            if day["state"] in ("stale", "not run") or day["drift_pending"]:
                self.run(day["day"])
        if any("`sinkdrift repair`" in problem["text"] for problem in status["problems"]):
            cli(self.home, "repair")
        self.alert()

    def forget_days_without_traces(self):
        """Forget the days that a new garage or setting has left with nothing to count.

        `run` refuses such a day, so it stays stale, with results that a new home cannot have.
        """
        for day in cli(self.home, "status")["days"]:
            if day["state"] == "stale":
                assert "no traces in any scenario" in attempt(self.home, "run", day["day"]).error
                self.forget(date.fromisoformat(day["day"]))
        self.rerun()

    def open_alerts(self):
        return problems.find(Home.open(self.home), days.now()).open

    def pages(self):
        took = re.compile(r"[\d.]+ (?:m?s)</")
        return {name: took.sub("", page) for name, page in served_pages(self.home).items()}

    def afresh(self, folder):
        new = History(folder)
        new.toggle_settings(self.changed)
        routes = self.home / "tables" / datasets.ROUTE_EDITIONS.name
        if routes.exists():
            new.rename_a_route(datasets.ROUTE_EDITIONS.days(Home.open(self.home))[-1])
        editions = pipeline.query("FROM stops ORDER BY valid_from", self.home)
        by_day = editions.partition_by("valid_from", as_dict=True)
        # An edition that repeats the stops in force is not stored. So each day first gets stops
        # that no other day has, and those are then replaced.
        for nth, (day,) in enumerate(by_day, 1):
            pipeline.import_stops(grid.STOPS[nth:], folder, valid_from=day)
        for (day,), edition in by_day.items():
            pipeline.import_stops(edition.drop("valid_from", "site_id"), folder, valid_from=day)
        for day, is_late in sorted(self.fixes):
            new.import_day(day, is_late)
        for day, which in sorted(self.sets.items()):
            new.install(day, which)
        for day in sorted(self.logs):
            new.import_log(day)
        for name, importing in self.others.items():
            new.import_other(name, importing)
        attempt(folder, "run", SPAN[0], SPAN[-1])
        cli(folder, "report")
        return new


def test_every_setting_is_changed_in_some_sequence():
    names = {f"scenarios.{key}" for key in Scenario.model_fields}
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, BaseModel):
            names |= {f"{name}.{key}" for key in type(field.default).model_fields}
        elif name != "scenarios":
            names.add(name)
    changed = {re.sub(r"^scenarios\.\w+", "scenarios", key) for key in VALUES}
    assert names == changed.union(*LEFT_OUT.values())


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, SEEDS))]
)
def test_any_sequence_ends_like_a_new_home_with_the_same_inputs(home, tmp_path, seed):
    rng = random.Random(seed)
    old = History(home)
    for day in SPAN:
        old.import_day(day)
    old.import_log(SPAN[-2])
    old.rerun()
    assert old.told
    cli(home, "report")
    old.answers()
    old.exported()
    for step, *arguments in old.random_steps(rng, list(VALUES)[seed::SEEDS]):
        print(step.__name__, *arguments)
        step(*arguments)
        old.alert()
    old.rerun()
    old.forget_days_without_traces()
    new = old.afresh(tmp_path / "new")
    assert contents(old.home, views.NAMES) == contents(new.home, views.NAMES)
    assert old.pages() == new.pages()
    for before, afresh in zip(old.exported().values(), new.exported().values(), strict=True):
        assert before.equals(afresh)
    assert old.answers() == new.answers()
    assert old.open_alerts() == new.open_alerts()
    behind = [alert.event.line for alert in new.open_alerts() if alert.event]
    assert sorted(old.told.values(), key=str) == sorted(behind, key=str)
