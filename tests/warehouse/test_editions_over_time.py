"""Editions of the stops and of the routes, as they add up over the years."""

from datetime import date, timedelta

import polars as pl
import pytest

import pipeline
from pipeline.warehouse import files, routes, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.line_names import LineNames
from tests import grid
from tests.support import MONDAY, ONLY_DELIVERY, TUESDAY, WEDNESDAY, attempt, cli, rows, settings


def test_an_earlier_edition_changes_only_its_own_days_and_says_which(home, tmp_path):
    settings(home, ONLY_DELIVERY)
    pipeline.import_stops(grid.STOPS, home)
    grid.import_days(home, [MONDAY, TUESDAY, WEDNESDAY])
    pipeline.run(MONDAY, WEDNESDAY, home)
    grid.STOPS.with_columns(stop_id="x" + pl.col("stop_id")).write_csv(tmp_path / "stops.txt")
    asked = ["import", "stops", tmp_path / "stops.txt", "--from", TUESDAY]
    assert cli(home, *asked, "--dry-run")["days_changed"] == [str(TUESDAY), str(WEDNESDAY)]
    assert f"changes the stored days {TUESDAY} to {WEDNESDAY}" in attempt(home, *asked).out
    states = [day["state"] for day in cli(home, "status")["days"]]
    assert states == ["published", "stale", "stale"]
    assert rows(home, "SELECT DISTINCT site_id LIKE 's%' FROM stops") == [(True,)]


def network(names, trips=()):
    listed = pl.DataFrame({"route_id": list(names), "line": list(names.values()), "route_type": 3})
    by_trip = [{"trip_id": trip, "route_id": next(iter(names))} for trip in trips]
    return routes.Routes(listed, tables.shaped("trips", by_trip))


def test_a_new_edition_reads_and_writes_no_more_in_an_old_home(home, monkeypatch):
    opened = Home.open(home)
    checked = []
    checksum = files.checksum
    monkeypatch.setattr(
        files, "checksum", lambda path: checked.append(path.stat().st_size) or checksum(path)
    )
    costs = []
    for week in range(16):
        checked.clear()
        day = MONDAY + timedelta(weeks=week)
        stops.add_edition(opened, grid.STOPS.with_columns(name=pl.lit(f"week {week:02}")), day)
        routes.add(opened, network({"R": "4"}, (f"{week:02}-{n}" for n in range(500))), day)
        assert stops.on(opened, day)["name"][0] == f"week {week:02}"
        assert routes.on(opened, day).trips.height == 500 * min(week + 1, routes.EDITIONS_IN_USE)
        costs.append(sum(checked))
    assert costs[-1] < 1.05 * costs[4]
    assert rows(home, "SELECT count(DISTINCT valid_from), count(DISTINCT site_id) FROM stops") == [
        (16, grid.STOPS.height)
    ]


@pytest.mark.parametrize(
    ("before", "after", "followed"),
    [
        ({"1": "4"}, {"1": "4X"}, "4X"),
        ({"1": "4"}, {"9": "4"}, "4"),
        ({"1": "4", "2": "5"}, {"1": "5", "2": "5"}, "5"),
        ({"1": "4", "2": "5"}, {"1": "5", "2": "6"}, "4"),
    ],
    ids=["renamed", "renumbered", "merged", "gone, and its id dealt out anew"],
)
def test_what_becomes_of_a_lines_name(home, before, after, followed):
    opened = Home.open(home)
    routes.add(opened, network(before), date(2026, 1, 1))
    routes.add(opened, network(after), TUESDAY)
    assert LineNames(opened).on(MONDAY).get("4", "4") == followed
