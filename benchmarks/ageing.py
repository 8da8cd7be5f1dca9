"""What a day's work costs in an old home, beside a young one. The city is simulated.

Costs are processor time, since waiting for the disk would hide work that grows with the days.
"""

import shutil
from datetime import date, timedelta
from pathlib import Path

import polars as pl

import pipeline
from benchmarks.timing import ROUNDS, Cost, command, middle_row, processor_time, python
from pipeline import days
from pipeline.simulator.city import City
from pipeline.simulator.uploads import Street

CITY = City(lines=2, buses_per_line=3)
FIRST_DAY = date(2023, 1, 2)
YOUNG_DAYS = 30
OLD_DAYS = 1000
IN_AIRFLOW = """
import sys
from pipeline import days
from pipeline.operations import catching_up, prune
from pipeline.reports import glance
from pipeline.warehouse.home import Home
home = Home.open(sys.argv[1])
"""
UPKEEP = """
catching_up.due_days(home, days.now())
assert not catching_up.needs_rebuilding(home, days.now())
prune.prune(home, home.today(), dry_run=False)
"""
PAGE = "glance.page(home, days.now())"


def fill(home: Path, span: list[date]) -> None:
    """Import and run these days, with a log of the standing set's gateways."""
    home.mkdir(parents=True, exist_ok=True)
    (home / "sinkdrift.toml").write_text('source = "simulated"\n')
    pipeline.import_stops(CITY.stops, home, valid_from=FIRST_DAY)
    fixes = pl.concat(CITY.fixes(day) for day in span)
    pipeline.import_gps(fixes, home)
    pipeline.run(span[0], span[-1], home)
    pipeline.import_uploads(_log(home, span), home)


def _log(home: Path, span: list[date]) -> pl.DataFrame:
    gateways = pipeline.export("standing", home=home).sinks
    return pl.concat(Street().log(CITY.fixes(day), gateways) for day in span)


def one_more_day(home: Path, day: date) -> Cost:
    """Return the cost of importing a day's fixes and its log, and running it."""
    fixes = home.with_name("fixes.parquet")
    log = home.with_name("log.parquet")
    CITY.fixes(day).write_parquet(fixes)
    _log(home, [day]).write_parquet(log)
    commands = [("import", "gps", fixes), ("import", "uploads", log), ("run", day)]
    costs = [processor_time(command, home, *words) for words in commands]
    return sum(costs, Cost(0))


def compare(folder: Path) -> None:
    """Fill a young and an old home, and print a row for each kind of work."""
    span = days.between(FIRST_DAY, FIRST_DAY + timedelta(days=OLD_DAYS - 1))
    young = folder / "young"
    old = folder / "old"
    fill(young, span[:YOUNG_DAYS])
    shutil.copytree(young, old)
    fill(old, span[YOUNG_DAYS:])
    print_rows(young, old)


def print_rows(young: Path, old: Path) -> None:
    """Let the two homes take turns at each kind of work. The first turn only fills the caches."""

    def next_day(home: Path) -> Cost:
        last = pipeline.query("SELECT max(day) FROM days", home).item()
        return one_more_day(home, last + days.ONE_DAY)

    def with_pages(home: Path) -> Cost:
        command(home, "report")
        return next_day(home)

    works = {
        "One more day: both imports and `run`": next_day,
        "`status`": lambda home: processor_time(command, home, "status"),
        "The page in Airflow": lambda home: _in_airflow(PAGE, home),
        "Upkeep": lambda home: _in_airflow(UPKEEP, home),
        "One more day, in a home that has reports": with_pages,
    }
    for name, work in works.items():
        rounds = [(work(old), work(young)) for _ in range(ROUNDS + 1)]
        middle_row(f"{name}, at {OLD_DAYS:,} days (simulated)", f"at {YOUNG_DAYS}", rounds[1:])


def _in_airflow(work: str, home: Path) -> Cost:
    return processor_time(python, "-c", IN_AIRFLOW + work, home)
