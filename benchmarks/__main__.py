"""python -m benchmarks DATA [PART...] prints a table. DATA is the real Rio day's folder."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from datetime import date, timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from unittest import mock

import duckdb
import numpy as np

import pipeline
from benchmarks import ageing, baseline, inputs
from benchmarks.timing import ROUNDS, Cost, command, middle_row, python, row, timed
from pipeline import bundled
from pipeline.config.scenario import Scenario
from pipeline.config.settings import Exact
from pipeline.mobility import day_contacts
from pipeline.selection import scoring
from pipeline.selection.candidates import Candidates
from pipeline.selection.delay import exact, greedy
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.selector import DeliverySelector
from pipeline.selection.traces import Traces, mask
from pipeline.simulator.uploads import Street
from pipeline.warehouse import datasets, fixes, stops, tables, trends
from pipeline.warehouse.home import Home

DAY = date(2018, 10, 3)
BASELINE = "the day's import and contacts"
RADIO = ("--range", "100-300", "--uptime", "95%")
ONLY_DELIVERY = "scenarios.paper.enabled = false\nscenarios.service.enabled = false\n"
ROLLING_RADIOS = {
    "a perfect radio": "",
    "the radio": "scenarios.delivery = { range_m = [100, 300], uptime = 0.95 }",
}
ROLL_PLAN = """
import sys
from pipeline.drift import history
from pipeline.warehouse.home import Home
assert len(history.roll_plan(Home.open(sys.argv[1]))) == 1
"""
# Their folders are beside DATA.
HISTORIES = (
    ("Pioneer Valley's 47 days", "pvta", "America/New_York"),
    ("Austin's four days", "austin", "America/Chicago"),
)


def uncached(home: Path, *arguments: object) -> Cost:
    """Time a command after emptying the home's cache."""
    shutil.rmtree(home / "cache", ignore_errors=True)
    return command(home, *arguments)


class Bench:
    def __init__(self, data: Path, folder: Path) -> None:
        self.archive = data / "gps-2018-10-03.tar.xz"
        self.stops = data / "stops-2015.zip"
        self.cities = data.parent
        self.folder = folder
        # Works that share the rounds of one baseline. They are timed last, by `take_turns`.
        self.in_turns: dict[str, Callable[[], Cost]] = {}

    def new_home(self, name: str) -> Path:
        """Return an empty home that has only Rio's stops."""
        shutil.rmtree(self.folder / name, ignore_errors=True)
        command(self.folder / name, "import", "stops", self.stops)
        return self.folder / name

    @cached_property
    def real(self) -> tuple[Home, Cost, Cost]:
        """The second of two rounds counts: the first compiles and fills the caches."""
        for _ in range(2):
            root = self.new_home("real")
            costs = command(root, "import", "gps", self.archive), command(root, "run", DAY)
        return Home.open(root), *costs

    def traces(self, filter_s: int) -> Traces:
        """Return the real day's traces under the paper's model, with this maximum gap."""
        with day_contacts.load(self.real[0], DAY) as work:
            return work.needed_cut(Scenario(model="paper", filter_s=filter_s)).arrays

    def analyst(self) -> tuple[Cost, Cost]:
        """Time the baseline's parse and contacts of the real day. They must agree with ours."""
        home = self.real[0]
        parsing, parsed = timed(baseline.parse, self.archive)
        target = self.folder / "contacts"
        joining, count = timed(baseline.contacts, parsed, stops.on(home, DAY), DAY, target)
        ours = pipeline.query("SELECT bus_id, lat, lon, instant FROM fixes", home.root)
        assert ours.sort(ours.columns).equals(parsed.sort(ours.columns)), "the fixes differ"
        our_count = pipeline.query("SELECT count(*) FROM contacts", home.root).item()
        assert abs(our_count / count - 1) < 1e-4, "the contacts differ"
        return parsing, joining

    def take_turns(self) -> None:
        """Let the baseline and the works take turns, and print each work's median ratio."""
        rounds: dict[str, list[tuple[Cost, Cost]]] = {name: [] for name in self.in_turns}
        for _ in range(ROUNDS if self.in_turns else 0):
            parsing, joining = self.analyst()
            for name, work in self.in_turns.items():
                rounds[name].append((work(), parsing + joining))
        for name, own in rounds.items():
            middle_row(name, BASELINE, own)

    def day(self) -> None:
        """Time the import, the contacts and the whole of the real day."""
        home = self.real[0]
        imports = []
        contacts = []
        wholes = []
        path = fixes.verified_path(home, DAY)
        work = day_contacts.DayContacts(self.folder, DAY, home.settings, lambda: path)
        work.save("day_stops", stops.on(home, DAY))
        work.find_outages(home)
        for _ in range(ROUNDS):
            parsing, joining = self.analyst()
            root = self.new_home("day")
            imported = command(root, "import", "gps", self.archive)
            ran = command(root, "run", DAY)
            imports.append((imported, parsing))
            wholes.append((imported + ran, parsing + joining))
            contacts.append((timed(work.find_contacts, day_contacts.garages_of(home))[0], joining))
        middle_row("Import of the real archive", "orjson and Polars", imports)
        middle_row("Contacts sorted and stored, with bus profiles", "cKDTree", contacts)
        middle_row("The whole real day", BASELINE, wholes)

    def histories(self) -> None:
        """Time `run` on the real histories of two smaller cities."""

        def history(city: str, zone: str) -> Cost:
            root = self.folder / city
            data = self.cities / city
            shutil.rmtree(root, ignore_errors=True)
            command(root, "import", "stops", data / "stops.txt", "--timezone", zone)
            command(root, "import", "gps", *sorted(data.glob("*.parquet")))
            span = sorted(datasets.FIXES.by_day(Home.open(root)))
            # Blocked days make `run` end with status 1, after it has published the others.
            return command(root, "run", span[0], span[-1], expected="were not published")

        self.in_turns.update(
            {f"`run` of {name}, with drift": partial(history, *at) for name, *at in HISTORIES}
        )

    def demo(self) -> None:
        """Time the demo.

        Each round starts as after an install, with nothing compiled.
        """

        def fresh() -> Cost:
            folder = self.folder / "demo"
            shutil.rmtree(folder, ignore_errors=True)
            with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "numba")):
                return command(folder / "home", "demo")

        self.in_turns.update({"The demo (simulated), after an install": fresh})

    def polls(self) -> None:
        """Time the import of a day of polls in each format, against a plain script for that
        format.
        """
        folder = self.folder / "polls"
        city = self.cities / "toronto"
        count = inputs.polls(city / "gps-2016-12-12.parquet", folder)
        for kind, name in inputs.POLL_FORMATS.items():
            rounds = []
            for n in range(ROUNDS):
                root = self.folder / f"polls-{kind}-{n}"
                command(
                    root, "import", "stops", city / "stops.txt", "--timezone", "America/Toronto"
                )
                theirs, looped = timed(baseline.loop_over_polls, folder / "pb")
                rounds.append((command(root, "import", "gps", folder / kind), theirs))
                stored = pipeline.query("SELECT count(*) FROM fixes", root).item()
                assert stored == len({row[:4] for row in looped}), "the fixes differ"
                del looped
            work = f"A Toronto day as {count:,} small files of {name}"
            middle_row(work, "a loop over the bindings", rounds)

    def timetable(self) -> None:
        """Time the import of a week of Rio's timetable."""

        def driven(last: str) -> Cost:
            root = self.folder / "timetable"
            shutil.rmtree(root, ignore_errors=True)
            gtfs = self.archive.parent / "gtfs-2022.zip"
            return command(root, "import", "timetable", gtfs, "2022-07-18", last)

        driven("2022-07-18")  # This compiles.
        self.in_turns.update({"A week of Rio's timetable": partial(driven, "2022-07-24")})

    def delivery(self) -> None:
        """Time the delivery selector on the real day."""
        home = self.real[0]
        scenario = Scenario(deliver=0.99)
        with day_contacts.load(home, DAY) as work:
            traces = work.needed_cut(scenario).arrays
        goal = DeliveryProblem.of(Candidates.all_alike(traces.stop_count), 1800, share=0.99)
        few = traces.take(np.arange(20))
        baseline.lazy_greedy(few, 1800, 0.5)  # Both sides are compiled before they are timed.
        warming = DeliverySelector([few], goal)
        warming.bound(warming.choose().sinks)
        laying_out, selector = timed(DeliverySelector, [traces], goal)
        choosing, choice = timed(selector.choose)
        theirs, order = timed(baseline.lazy_greedy, traces, 1800, 0.99)
        reached = scoring.delivery(traces, mask(traces.stop_count, order), 1800).share_of()
        assert reached >= 0.99, "the baseline differs"
        assert choice.sinks.sum() <= len(order), "the baseline differs"
        against = f"a lazy greedy's order of {len(order)}"
        row(f"The 99% set of {choice.sinks.sum()}", laying_out + choosing, against, theirs)
        row("Its upper bound", timed(selector.bound, choice.sinks)[0], against, theirs)

    def radio(self) -> None:
        """Time `select` under a radio on the real day."""
        self.questions(["select", "--deliver", "99%", *RADIO])

    def equip(self) -> None:
        """Time two questions about which buses to equip."""
        self.questions(["equip", "--sense", "90%"], ["equip", "--sense", "90%", "--every", "3600"])

    def questions(self, *asked: list[str]) -> None:
        """Time these commands on the real day.

        The day is not run first, so each command also finds its contacts.
        """
        root = self.new_home("questions")
        command(root, "import", "gps", self.archive)
        command(root, *asked[0], DAY)  # This compiles.
        for each in asked:
            self.in_turns[f"`{' '.join(each)}`"] = partial(uncached, root, *each, DAY)

    def fortnight(self) -> None:
        """Time two plans under a radio, over 14 days that are like the real one.

        The days are not run first. The second question finds what the first has cached.
        """
        root = self.new_home("fortnight")
        inputs.days_like(self.real[0], DAY, 14, self.folder / "fortnight-days")
        command(root, "import", "gps", self.folder / "fortnight-days")
        command(
            self.real[0].root, "select", DAY, "--budget", 5, "--within", 1800, *RADIO
        )  # Compiles.
        span = DAY, DAY + timedelta(days=13)
        first = ["--deliver", "99%", *RADIO]
        second = ["--budget", "200", "--within", "1800", "--range", "80-250", "--uptime", "95%"]

        afresh = partial(uncached, root, "plan", *span, *first)
        self.in_turns.update(
            {
                f"`plan {' '.join(first)}` over 14 days (simulated)": afresh,
                f"Then `{' '.join(second)}`": partial(command, root, "plan", *span, *second),
            }
        )

    def rolling(self) -> None:
        """Time one night's step of the rolling plan, on a window of seven days like the
        real one.
        """
        inputs.days_like(self.real[0], DAY, 8, self.folder / "rolling-days")
        last = DAY + timedelta(days=7)

        def one_night(root: Path) -> Cost:
            shutil.rmtree(root / "tables" / datasets.ROLLING.name / str(last))
            return python("-c", ROLL_PLAN, root)

        for nth, (radio, keys) in enumerate(ROLLING_RADIOS.items()):
            root = self.new_home(f"rolling-{nth}")
            (root / "sinkdrift.toml").write_text(ONLY_DELIVERY + keys)
            command(root, "import", "gps", self.folder / "rolling-days")
            command(root, "run", DAY, last)
            work = f"A night of the rolling plan at Rio's size, with {radio} (simulated)"
            self.in_turns[work] = partial(one_night, root)

    def uploads(self) -> None:
        """Time the import and the measurement of a simulated log for the whole real fleet.

        The day is not run first, so `measure` also finds its contacts.
        """
        real = self.real[0]
        log = self.folder / "uploads.csv"
        gateways = pipeline.select(DAY, real.root, budget=300, within_s=1800).sinks
        day_fixes = tables.read(fixes.of_day(real, DAY), "fixes")
        uploads = Street().log(day_fixes, gateways)
        uploads.write_csv(log)

        def measured() -> Cost:
            root = self.new_home("uploads")
            shutil.copytree(real.tables / "fixes", root / "tables" / "fixes")
            return command(root, "import", "uploads", log) + command(root, "measure", DAY)

        work = f"`import uploads` and `measure` of {uploads.height / 1e6:.1f} million (simulated)"
        self.in_turns.update({work: measured})

    def curve(self) -> None:
        """Time the greedy method's whole curve, against the paper's own listing."""
        greedy.curve(DelayProblem.of([self.traces(1800)], "pinned", budget=0))
        traces = self.traces(1800)
        ours, curve = timed(lambda: greedy.curve(DelayProblem.of([traces], "pinned", budget=0)))
        baseline.listing(traces.only(traces.pinned))
        theirs, order = timed(baseline.listing, traces)
        assert np.array_equal(order, curve.removed), "the curves differ"
        row("The greedy's whole curve", ours, "the paper's listing", theirs)

    def optima(self) -> None:
        """Time the slowest proof of each kind of optimum, against the greedy method on that
        case.
        """
        cases: dict[str, list[tuple[float, Cost, Cost]]] = {}
        for filter_s in (1800, 3600, 7200):
            traces = self.traces(filter_s)
            goals: list[tuple[str, str, dict[str, Any]]] = [
                (f"`{ends}`", ends, {"max_delay_s": limit_s})
                for ends in ("pinned", "flush", "open")
                for limit_s in (filter_s, filter_s * 11 // 10)
            ]
            goals += [
                ("budget", "pinned", {"budget": n}) for n in (700, 750, 800) if filter_s == 1800
            ]
            for kind, ends, goal in goals:
                problem = DelayProblem.of([traces], ends, **goal)
                ours, best = timed(exact.select, problem, Exact())
                assert best.proven_optimal, f"{kind} {goal} is not proven"
                cases.setdefault(kind, []).append(
                    (ours.seconds, ours, timed(greedy.select, problem)[0])
                )
        for kind, costs in cases.items():
            _, ours, theirs = max(costs, key=lambda each: each[0])
            row(
                f"Proving the optimum: slowest of {len(costs)} {kind} cases",
                ours,
                "its greedy",
                theirs,
            )

    def today(self) -> None:
        """Time a day at the volume of today's feed, from its raw replies to its published
        results.
        """
        home, imported, ran = self.real
        root = self.new_home("2026")
        count = inputs.replies_of_2026(home, DAY, Home.open(root))
        ours = command(root, "repair", DAY, "2018-10-04") + command(root, "run", DAY)
        row(
            f"{count / 1e6:.1f} million rows of replies (simulated), raw to published",
            ours,
            "the real day",
            imported + ran,
        )

    def tenfold(self) -> None:
        """Time a day of ten times the real fleet, from Parquet files to its published results."""
        home, imported, ran = self.real
        root = self.new_home("tenfold")
        inputs.fleet_times(home, DAY, 10, self.folder / "fleet")
        ours = command(root, "import", "gps", self.folder / "fleet") + command(root, "run", DAY)
        row(
            "Ten times the fleet (simulated), Parquet to published",
            ours,
            "the real day",
            imported + ran,
        )

    def month(self) -> None:
        """Time plans with a maximum delay over 30 days, against the same plans over one day."""
        root = self.new_home("month")
        last = DAY + timedelta(days=29)
        inputs.days_like(self.real[0], DAY, 30, self.folder / "days")
        command(root, "import", "gps", self.folder / "days")
        for options in ([], ["--on-time", "99.5%"], ["--budget", "1100"]):
            one, thirty = (command(root, "plan", DAY, end, *options) for end in (DAY, last))
            row(
                f"`{' '.join(['plan', *options])}` over 30 days (simulated)",
                thirty,
                "over one day",
                one,
            )

    def months(self) -> None:
        """Time a delivery plan over 60 days, against the same plan over 30 days."""
        root = self.new_home("months")
        inputs.days_like(self.real[0], DAY, 60, self.folder / "more-days")
        command(root, "import", "gps", self.folder / "more-days")
        thirty, sixty = (
            command(root, "plan", DAY, DAY + timedelta(days=count - 1), "--deliver", "99%")
            for count in (30, 60)
        )
        row("`plan --deliver 99%` over 60 days (simulated)", sixty, "over 30 days", thirty)

    def ageing(self) -> None:
        """Time the daily work in a home of 1,000 days, against a home of 30 days."""
        ageing.compare(self.folder)

    def quick(self) -> None:
        """Time what should feel instant: help, status, the trends, and parsing a DAG file."""
        home = self.real[0]
        root = self.folder / "years"
        inputs.years_of_results(home, DAY, Home.open(root), 3 * 365)
        os.environ["AIRFLOW_HOME"] = str(self.folder / "airflow")

        def best(*arguments: object) -> Cost:
            return min((python(*arguments) for _ in range(3)), key=lambda cost: cost.seconds)

        libraries = best("-c", "import duckdb, polars, pyarrow")
        for words in (["--help"], ["status"]):
            row(
                f"`{words[0]}`",
                best("-m", "pipeline", "--home", home.root, *words),
                "importing DuckDB, Polars, Arrow",
                libraries,
            )
        pattern = f"{root}/tables/results/*/*/selections.parquet"
        scanning = timed(duckdb.execute, f"SELECT max(sink_count) FROM '{pattern}'")[0]
        for name in trends.NAMES:
            cost = timed(trends.trend, Home.open(root), name)[0]
            row(
                f"Trend `{name}` over three years (simulated)", cost, "reading one column", scanning
            )
        cost = best("-m", "pipeline", "--home", root, "trend", "--csv")
        row("The `trend` command on those, with start-up", cost, "reading one column", scanning)
        bare = best(
            "-c",
            "from airflow.sdk import dag, task\n@dag\ndef d(): task(lambda: 0, task_id='t')()\nd()",
        )
        row(
            "Parsing the daily DAG",
            best(bundled.DAGS / "sinkdrift_daily.py"),
            "a DAG of one task",
            bare,
        )


PARTS = (
    "day",
    "histories",
    "demo",
    "polls",
    "timetable",
    "delivery",
    "radio",
    "fortnight",
    "rolling",
    "uploads",
    "equip",
    "curve",
    "optima",
    "quick",
    "ageing",
    "today",
    "tenfold",
    "month",
    "months",
)

if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or not set(sys.argv[2:]) <= set(PARTS):
        sys.exit(f"{__doc__} The parts are {', '.join(PARTS)}.")
    print("| Work | sinkdrift | Baseline | Its cost | Ratio |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(sys.argv[1]), Path(scratch))
        for part in sys.argv[2:] or PARTS:
            getattr(bench, part)()
        bench.take_turns()
