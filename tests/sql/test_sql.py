"""Each SQL file of the daily job, as rows in and rows out."""

import json
from datetime import UTC, date, datetime

import polars as pl
import pytest

from pipeline import bundled
from pipeline.config.settings import Settings
from pipeline.warehouse import engine
from pipeline.warehouse.engine import Engine

DAY = date(2026, 3, 2)


def table(columns, *rows, **types):
    return pl.DataFrame(list(rows), schema=columns.split(), orient="row").cast(types)


def at(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def run(name, parameters=None, **tables):
    with Engine(Settings(timezone="UTC"), spatial=True) as db:
        return db.attach(**tables).rows(name, **parameters or {})


def test_every_sql_file_has_a_test_here():
    assert {f"test_{path.stem}" for path in bundled.SQL.glob("*.sql")} <= set(globals())


FIXES = table(
    "day bus_id instant lat lon line speed_kmh",
    (DAY, "b", at(130), 1.0, 1.0, None, 0.0),
    (DAY, "a", at(9), 2.0, 1.0, "9", 0.0),
    (DAY, "a", at(9), 1.0, 1.0, None, 0.0),
    (DAY, "a", at(9), 1.0, 1.0, "9", 0.0),
)


def test_fixes_summary():
    whole, turned, less = (
        run("fixes_summary", fixes=f).row(0) for f in (FIXES, FIXES.reverse(), FIXES[1:])
    )
    assert whole[:2] == (4, 2)
    assert whole == turned
    assert whole[2] != less[2]


def test_plane():
    places = table("lat lon", (-22.9, -43.2), (-22.9, -43.19), (-22.89, -43.2), (22.9, 136.8))
    origin, east, north, antipode = run(
        "plane", {"origin_lat": -22.9, "origin_lon": -43.2}, places=places
    ).to_dicts()
    # On WGS 84 at this latitude, a hundredth of a degree is 1,026 m east and 1,107 m north.
    assert (east["x"] - origin["x"], east["y"] - origin["y"]) == pytest.approx((1026, 0), abs=0.2)
    assert (north["x"] - origin["x"], north["y"] - origin["y"]) == pytest.approx(
        (0, 1107.4), abs=0.2
    )
    assert east["near_side"]
    assert not antipode["near_side"]


def test_contacts():
    positions = table(
        "position x y", (0, 300.0, 0.0), (1, 0.0, 300.1), (2, 215.0, 215.0), (3, 0.0, -299.0)
    )
    stops = table("stop x y", (7, 0.0, 0.0), (8, 500.0, 0.0))
    result = run("contacts", {"radius_m": 300}, positions=positions, stops=stops)
    assert sorted(result.rows()) == [(0, 7), (0, 8), (3, 7)]
    with Engine(Settings(), spatial=True) as db:
        db.attach(positions=positions, stops=stops)
        plan = db.connection.execute("EXPLAIN " + engine.sql("contacts"), {"radius_m": 300.0})
        assert "SPATIAL_JOIN" in plan.fetchone()[1]


def test_garaged():
    square = json.dumps(
        {
            "type": "Polygon",
            "coordinates": [[[-44, -23], [-43, -23], [-43, -22], [-44, -22], [-44, -23]]],
        }
    )
    fixes = table("fix lat lon", (0, -22.5, -43.5), (1, -43.5, -22.5))
    assert run("garaged", fixes=fixes, garages=table("geojson", (square,), (square,))).rows() == [
        (0,)
    ]


def test_jumps():
    fixes = table(
        "bus t x y",
        (0, 0, 0, 0),
        (0, 0, 80, 0),
        (0, 30, 9000, 0),
        (0, 60, 100, 0),
        (0, 90, 200, 0),
        (0, 120, 9000, 0),
        (1, 150, 0, 0),
    )
    result = run("jumps", {"allowance_m": 100, "jump_kmh": 150}, fixes=fixes)
    assert result["jump"].to_list() == [False, False, True, False, False, False, False]


def test_steps():
    fixes = table(
        "bus t x y rest cuts_passed",
        *[(0, 0, 0, 0, None, 1), (0, 100, 1000, 0, None, 1)],
        *[(0, 110, 1000, 0, "parked", 1), (0, 120, 1080, 0, "parked", 1)],
        *[(0, 1000, 3000, 0, None, 1), (0, 1100, 3500, 0, None, 2), (1, 0, 0, 0, None, 2)],
    )
    assert run("steps", fixes=fixes).rows() == [
        *[
            (0, 0, None, 0, 1),
            (100, 1, None, 1, 1),
            (10, 0, "parked", 1, None),
            (10, 0, "parked", 1, None),
        ],
        *[(880, 0, "parked", 1, 2), (100, 0.5, None, 1.5, 3), (0, 0, None, 1.5, 4)],
    ]


def test_interpolated():
    fixes = table(
        "bus t x y line jump stint odometer_km",
        *[(0, t, x, 0.0, "9", False, 1, 0.0) for t, x in [(0, 0.0), (25, 250.0), (900, 0.0)]],
    )
    result = run("interpolated", {"every_s": 10}, fixes=fixes)
    assert result.select("t", "x").rows() == [(0, 0), (10, 100), (20, 200), (25, 250), (900, 0)]


def test_bus_profiles():
    fixes = table(
        "bus km jump lat lon",
        (0, 0.0, False, 1, 1),
        (0, 2.0, True, 2, 1),
        (1, None, None, 5, 5),
    )
    moments = table("bus t contacts", (0, 0, 2), (0, 70, 1), (0, 80, 1))
    assert run("bus_profiles", fixes=fixes, moments=moments).rows() == [
        (0, 2, 2, 1, 0.5, True, 4, 70),
        (1, 1, None, 0, 0, False, 0, None),
    ]


def test_activity():
    fixes = table(
        "bus stint resting t seconds km",
        (0, 1, None, 0, 0, 0.0),
        (0, 1, None, 60, 60, 1.0),
        (0, None, "parked", 90, 30, 0.0),
        (0, None, None, 95, None, None),
    )
    assert run("activity", fixes=fixes).rows() == [
        (0, 1, None, 0, 60, 60, 1),
        (0, None, "parked", 90, 90, 30, 0),
    ]


def test_feed_minutes():
    assert run("feed_minutes", {"day_start": 0, "day_end": 180}, fixes=FIXES).rows() == [
        (0, 3, 1),
        (60, 0, 0),
        (120, 1, 1),
    ]


def test_feed_hours():
    minutes = table("t fixes", (0, 4), (60, 6), (3600, 0), (7200, 30))
    assert run("feed_hours", minutes=minutes).rows() == [
        (0, 10, 0.5),
        (3600, 0, 0),
        (7200, 30, 1.5),
    ]


def test_outages():
    fleet = [50] * 5 + [0] * 3 + [50] * 5 + [1] * 12 + [50] * 5 + list(range(50, 0, -2)) + [0] * 20
    minutes = table("t buses", *[(60 * n, buses) for n, buses in enumerate(fleet)])
    assert run("outages", {"outage_s": 600}, minutes=minutes).rows() == [(13 * 60, 25 * 60)]


def test_daytime_gap():
    fleet = [0] * 6 + [3] * 4 + [0] * 4 + [3] * 9
    minutes = table("t buses", *[(60 * n, buses) for n, buses in enumerate(fleet)])
    result = run("daytime_gap", {"daytime_start": 240, "daytime_end": 780}, minutes=minutes)
    assert result.rows() == [(600, 840, 180)]


def test_driven_cells():
    box = {"west": 0, "east": 2, "south": 0, "north": 1.5, "width": 4, "height": 3}
    assert run("driven_cells", box, fixes=FIXES).rows() == [(2, 1, 3)]


def test_in_area():
    stops = table("lat lon", (0.9, 0.9), (1.1, 0.95))
    assert run("in_area", {"margin_m": 10_000}, fixes=FIXES, stops=stops).item() == 0.75


STATUS = table("bus_id in_service longest_gap_s", ("a", True, 200), ("b", False, 10))
MOMENTS = table(
    "bus_id t stint odometer_km nearest in_range",
    *[("a", 0, 1, 0.0, 1, [1]), ("a", 50, 1, 1.0, 2, [2, 3]), ("a", 100, 1, 2.0, 4, [4])],
    *[("a", 300, 1, 5.0, 4, [4]), ("a", 310, None, 5.0, 4, [4]), ("a", 320, 2, 6.0, 4, [4])],
    *[("a", 420, 2, 8.0, 5, [5]), ("b", 0, 3, 8.0, 1, [1]), ("b", 10, 3, 8.0, 1, [1])],
)
ACTIVITY = table(
    "bus_id stint resting first_t last_t seconds km",
    *[("a", 1, None, 0, 300, 3600, 5.0), ("a", None, "parked", 310, 310, 3600, 1.0)],
    *[("a", 2, None, 320, 430, 3600, 3.0), ("b", 3, None, 0, 10, 3600, 1.0)],
)


def test_paper_traces():
    def buses(filter_s):
        result = run("paper_traces", {"filter_s": filter_s}, moments=MOMENTS, bus_status=STATUS)
        return result.select("bus_id", "first_t", "last_t", "km").rows()

    assert buses(199) == [("b", 0, 10, 0)]
    assert buses(200) == buses(None) == [("a", 0, 420, 8), ("b", 0, 10, 0)]


def test_service_traces():
    tables = {
        "moments": MOMENTS,
        "bus_status": STATUS,
        "activity": ACTIVITY,
        "cuts": table("started ended cut_bus", (0, 0, None), (300, 310, "b"), (700, 700, "a")),
    }
    assert run("service_traces", {"filter_s": 100, "min_trace_s": 100}, **tables).rows() == [
        ("a", 0, 100, True, False, 2, True),
        ("a", 300, 300, False, False, 0, False),
        ("a", 320, 420, False, True, 2, True),
    ]


def test_coverage():
    candidates = table(
        "bus_id first_t last_t km kept", ("a", 0, 3600, 6.0, True), ("a", 0, 1800, 0.5, False)
    )
    result = run(
        "coverage",
        {"model": "service", "filter_s": 100, "buses": None},
        activity=ACTIVITY,
        bus_status=STATUS,
        candidates=candidates,
    )
    assert result.rows() == [
        *[
            ("in traces", 1, 6, 0.6),
            ("out of contact", 0.5, 1.5, 0.15),
            ("out of service", 1, 1, 0.1),
        ],
        *[("parked", 1, 1, 0.1), ("piece too short", 0.5, 0.5, 0.05)],
    ]


def one_span(open_end=False):
    return table(
        "trace bus_id first_t last_t open_start open_end", (0, "a", 0, 100, False, open_end)
    )


def counted(lines):
    moments = MOMENTS.with_columns(line=pl.when(pl.col("t") >= 50).then(pl.lit("9")))
    return run("counted", {"model": "service", "lines": lines}, moments=moments, spans=one_span())


def test_counted():
    assert counted(None).rows() == [(0, 0, 100)]
    assert counted(["9"]).rows() == [(0, 50, 100)]
    assert counted(["(none)"]).rows() == [(0, 0, 50)]


def test_approaches():
    legs = table(
        "bus t seconds x y to_x to_y is_resting",
        (1, 0, 100, 0.0, 0.0, 1000.0, 0.0, False),
        (1, 100, 100, 1000.0, 0.0, 0.0, 50.0, False),
        (1, 900, 0, 500.0, 0.0, 500.0, 0.0, True),
    )
    poles = table("gateway x y", (7, 500.0, -99.0), (8, 500.0, 200.0))
    values = {"near_m": 150.0, "away_s": 300}
    assert sorted(run("approaches", values, legs=legs, poles=poles).rows()) == [
        (1, 7, 0, 200, 50, 99.0, False),
        (1, 7, 900, 900, 900, 99.0, True),
    ]
    with Engine(Settings(), spatial=True) as db:
        db.attach(legs=legs, poles=poles)
        plan = db.connection.execute(f"EXPLAIN {engine.sql('approaches')}", values)
        assert "SPATIAL_JOIN" in plan.fetchall()[0][1]


def test_expected_late():
    def late_s(uptime, open_end=False, lines=None):
        passes = [("a", 40, 1, 200.0), ("a", 50, 2, 250.0), ("a", 60, 2, 50.0)]
        return run(
            "expected_late",
            {"low_m": 100.0, "high_m": 300.0, "uptime": uptime, "within_s": 30},
            passes=table("bus_id t stop distance_m", *passes),
            spans=one_span(open_end),
            counted=counted(lines),
        ).item()

    assert late_s(1.0) == pytest.approx(10 + 10 * 0.5 + 10 * 0.5 * 0.75 + 40)
    assert late_s(0.9, open_end=True, lines=["9"]) == pytest.approx(10 * 0.1 + 10)


def test_rescore():
    def score(sinks, ends, open_end=False, lines=None):
        """Return the sinks, the longest delay, unmet ends, and seconds gathered and late."""
        return run(
            "rescore",
            {"model": "service", "ends": ends, "within_s": 30, "window_s": 30},
            moments=MOMENTS,
            spans=one_span(open_end),
            counted=counted(lines),
            chosen=table("method stop", *[("greedy", sink) for sink in sinks]),
        ).row(0)[1:]

    assert score([3, 4], "flush") == score([3, 5], "flush", open_end=True) == (2, 50, 0, 100, 40)
    assert score([5], "flush") == (1, 100, 1, 100, 100)
    assert score([3], "pinned") == (1, 50, 2, 100, 70)
    assert score([3], "open", lines=["9"])[3:] == (50, 50)
    assert score([5], "flush", lines=["9"])[1:3] == (50, 1)
    assert score([3], "flush", lines=["(none)"])[1:3] == (50, 0)
    assert score([3], "pinned", lines=["(none)"])[2] == 1
    assert score([3], "open", lines=["(none)"])[3:] == (50, 20)


def test_late_places():
    late = table("bus_id t late_s", ("a", 100, 5), ("a", 300, 6), ("a", 0, 1))
    stops = table("stop stop_id name lat lon", (4, "D", "d", 1, 2), (1, "A", "a", 3, 4))
    result = run(
        "late_places",
        {"most": 1},
        late=late.join(
            table("scenario method against", ("s", "m", "x"), ("s", "m", "y")), how="cross"
        ),
        stops=stops,
        moments=MOMENTS.with_columns(line=pl.lit("9")),
    )
    assert result.rows() == [("s", "m", against, "9", "D", "d", 1, 2, 11) for against in "xy"]
