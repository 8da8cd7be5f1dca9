"""`python -m tests.promises.write_homes` packs a home of each kind, as this version writes it.

Run it once on a released commit. All the data is simulated.
"""

import json
import tarfile
import tempfile
from pathlib import Path

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.operations import replay
from pipeline.simulator import server
from pipeline.simulator.city import City
from pipeline.simulator.feed import Feed
from pipeline.warehouse import views
from pipeline.warehouse.home import Home
from tests.promises import homes
from tests.sources.feeds.polled.test_polling import at
from tests.sources.feeds.polling import Clock, init
from tests.sources.files.test_gps import saved
from tests.sources.timetable.test_timetables import ALL_DAY
from tests.support import MONDAY, THURSDAY, TUESDAY, WEDNESDAY, cli, fill, rows, settings

CITY = City(lines=3, buses_per_line=2, change_day=WEDNESDAY)


def from_files(home):
    """Write four days with a changed line, a radio and an installed set."""
    settings(
        home,
        'source = "simulated"\n[drift]\nusual_days = 2\n'
        '[scenarios.delivery]\ndeliver = 0.95\nrange_m = "200-300"\n',
    )
    fill(home, days.between(MONDAY, THURSDAY), CITY)
    cli(home, "run", MONDAY, THURSDAY)
    pipeline.installed(pipeline.export("standing", home=home).sinks, home, valid_from=THURSDAY)


def with_editions(home):
    """Write four days in format 2. From Wednesday on, the stops have other ids."""
    settings(home, 'source = "simulated"\n[drift]\nusual_days = 2\n')
    fill(home, days.between(MONDAY, THURSDAY), CITY)
    renumbered = CITY.stops.with_columns(stop_id="new-" + pl.col("stop_id"))
    pipeline.import_stops(renumbered, home, valid_from=WEDNESDAY)
    cli(home, "run", MONDAY, THURSDAY)


def with_uploads(home):
    """Write four days with an installed set, a map of gateways, and a log in which one dies."""
    span = days.between(MONDAY, THURSDAY)
    settings(home, 'source = "simulated"\n[drift]\nusual_days = 2\n')
    fill(home, span, CITY)
    cli(home, "run", MONDAY, THURSDAY)
    sinks = pipeline.export("standing", home=home).sinks
    pipeline.installed(sinks, home, valid_from=MONDAY)
    fixes = pl.concat(CITY.fixes(day) for day in span)
    log = replay.simulated_log(Home.open(home), fixes, dies_on=WEDNESDAY)
    gateway_id = "gw-" + pl.col("stop_id")
    pipeline.import_uploads(
        log.with_columns(stop_id=gateway_id),
        home,
        gateways=sinks.select("stop_id", gateway_id=gateway_id),
    )


def from_polls(home):
    with server.Simulator(Feed.of_city(CITY)) as feed, pytest.MonkeyPatch.context() as patch:
        clock = Clock(patch, at(-12))
        init(home, feed, "--poll", "120")
        clock.now = at(0, -5)
        clock.poll_until(home, at(48, 5))
        cli(home, "capture", MONDAY, TUESDAY)
        cli(home, "run", MONDAY, TUESDAY)


def from_timetable(home):
    cli(home, "import", "timetable", saved(home.parent, ALL_DAY), MONDAY, TUESDAY)
    cli(home, "run", MONDAY, TUESDAY)


def pack(write, kind):
    release = pipeline.__version__.removesuffix(".0")
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder, "home")
        write(home)
        counts = {view: len(rows(home, f"FROM {view}")) for view in views.NAMES}
        counts_file = Path(folder, "row-counts.json")
        counts_file.write_text(json.dumps(counts, indent=1))
        with tarfile.open(
            homes.FOLDER / f"simulated-release-{release}-{kind}.tar.xz", "w:xz"
        ) as packed:
            packed.add(home, "home")
            packed.add(counts_file, counts_file.name)


if __name__ == "__main__":
    pack(from_files, "files")
    pack(with_editions, "editions")
    pack(with_uploads, "uploads")
    pack(from_polls, "polls")
    pack(from_timetable, "timetable")
