"""Where a bus's day is cut into traces."""

import json

import polars as pl
import pytest

import pipeline
from pipeline.config.scenario import Scenario
from pipeline.mobility import annotation, day_contacts
from pipeline.warehouse.home import Home
from tests.support import (
    MONDAY,
    SMALL,
    cli,
    fill,
    local_hour,
    rows,
)


def test_service_traces_are_cut_at_a_break_and_open_at_midnight(week):
    def traces(bus):
        return rows(
            week,
            f"SELECT open_start, open_end FROM traces WHERE day = '{MONDAY}' AND "
            f"scenario = 'service' AND bus_id = '{bus}'",
        )

    assert traces("SIM-100-0") == [(True, True)]
    assert traces("SIM-100-1") == [(False, False)] * 2
    assert rows(
        week, "SELECT DISTINCT round(sum(km_share), 3) FROM coverage GROUP BY day, scenario"
    ) == [(1,)]


@pytest.mark.parametrize(
    ("west_deg", "is_rio"), [(0, True), (3.3, False)], ids=["Rio", "São Paulo"]
)
def test_rios_labels_and_credit_go_by_the_place_and_not_the_zone(home, tmp_path, west_deg, is_rio):
    moved = pl.col("lon") - west_deg
    line = pl.when(local_hour() == 9).then(pl.lit("0"))
    pipeline.import_stops(SMALL.stops.with_columns(moved), home)
    pipeline.import_gps(SMALL.fixes(MONDAY).with_columns(moved, line=line), home)
    answer = cli(home, "select", MONDAY, "--report", tmp_path / "page.html")
    assert any(row["reason"] == "off duty" and row["km"] for row in answer["coverage"]) == is_rio
    assert ("Prefeitura" in (tmp_path / "page.html").read_text()) == is_rio


def test_garages_and_off_duty_labels_cut_traces(home, tmp_path):
    def labelled(day, fixes):
        return fixes.with_columns(
            line=pl.when(local_hour() == 9).then(pl.lit("Garagem")).otherwise("line")
        )

    lat, lon = SMALL.stops.select("lat", "lon").row(10)
    ring = [
        [lon + x, lat + y]
        for x, y in [(-0.002, -0.002), (0.002, -0.002), (0, 0.003), (-0.002, -0.002)]
    ]
    (tmp_path / "g").write_text(
        json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}})
    )
    pipeline.import_garages(tmp_path / "g", fill(home, [MONDAY], change=labelled))
    with day_contacts.load(Home.open(home), MONDAY) as contacts:
        coverage = contacts.needed_cut(Scenario()).coverage
    left_out = dict(coverage.select("reason", "km").rows())
    assert left_out["off duty"] > 50
    assert left_out["in a garage"] > 5


def test_results_do_not_depend_on_how_buses_are_batched(home, week, monkeypatch):
    monkeypatch.setattr(annotation, "BATCH_FIXES", 3000)
    cli(fill(home, [MONDAY]), "run", MONDAY)
    for view in ("contacts", "traces", "sinks", "bus_status"):
        assert rows(home, f"FROM {view} ORDER BY ALL") == rows(
            week, f"FROM {view} WHERE day = '{MONDAY}' ORDER BY ALL"
        )
