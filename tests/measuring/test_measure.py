"""`measure`: the share against a count of every second, the radio, silences, and bad logs."""

import shutil
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline import days
from pipeline.measuring import drives, silences
from pipeline.measuring.shares import Spans
from pipeline.operations import problems, sending
from pipeline.selection.traces import from_paths
from pipeline.simulator.uploads import Street
from pipeline.sources.uploads import folder
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home
from tests.browser import browser_page, needs_chromium
from tests.support import (
    DATA,
    FRIDAY,
    MONDAY,
    SMALL,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    needs_data,
    refusal,
    rows,
    settings,
)

WEEK = days.between(MONDAY, FRIDAY)
GATEWAYS = SMALL.stops.filter(pl.col("stop_id").str.contains(r"^L.*-(04|12|20|28|36)$"))
DEAD_GATEWAY = "L100-12"
DEAD_SENSOR = "SIM-102-1"


def at(day, hour):
    return days.start_of(day, "UTC") + timedelta(hours=hour + 3)


def log_of(span, **street):
    fixes = pl.concat(map(SMALL.fixes, span)).filter(pl.col("bus_id").str.contains(r"\d$"))
    return Street(**street).log(fixes, GATEWAYS)


@given(
    ends=st.lists(
        st.tuples(st.integers(0, 50), st.integers(1, 60), st.booleans()), min_size=1, max_size=3
    ),
    uploads=st.lists(st.tuples(st.integers(0, 2), st.integers(0, 140)), max_size=8),
    hole=st.none() | st.tuples(st.integers(0, 100), st.integers(1, 30)),
    within_s=st.integers(1, 40),
)
def test_the_measured_share_is_a_count_of_every_second(ends, uploads, hole, within_s):
    traces = from_paths(1, [{start: [0], start + lasts: [0]} for start, lasts, _ in ends])
    traces.end_stops[[is_open for *_, is_open in ends], 1] = -1
    holes = np.array([(hole[0], sum(hole))] if hole else [], int).reshape(-1, 2)
    measured = 0
    arrived = 0
    for bus, (start, lasts, is_open) in enumerate(ends):
        deliveries = [t for own, t in uploads if own == bus] + [start + lasts] * is_open
        for t in range(start, start + lasts):
            if not any(first - within_s <= t < last for first, last in holes):
                measured += 1
                arrived += any(t < each <= t + within_s for each in deliveries)
    frame = pl.DataFrame(
        [(str(bus), t) for bus, t in uploads], {"bus_id": str, "t": int}, orient="row"
    )
    spans = Spans.of(traces, holes, within_s)
    by_line = spans.by_line(arrived_s=spans.arrived_s(spans.late(traces, frame, within_s)))
    assert by_line.select("measured_s", "arrived_s").rows() == [(measured, arrived)]


def approaches(seed, is_heard):
    """Six buses pass eight gateways for ten days. Only one bus passes the first gateway."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.integers(0, 240 * 3600, 6000))
    bus = rng.integers(0, 6, len(t))
    stop = (bus + rng.integers(0, 3, len(t))) % 8
    away_m = rng.exponential(40, len(t))
    reach_m = rng.lognormal(np.log(120), 0.4, 8)[stop] * rng.lognormal(0, 0.3, len(t))
    heard = (away_m < reach_m) & (rng.random(len(t)) < is_heard(bus, stop, t / 3600))
    ids = {"bus_id": bus.astype(str), "stop_id": stop.astype(str)}
    return pl.DataFrame(
        ids | {"t": t, "least_m": away_m, "outcome": np.where(heard, "heard", "missed")}
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("is_heard", "silent"),
    [
        (lambda bus, stop, h: np.where(stop == 2, 0.25, 0.95), []),
        (lambda bus, stop, h: 0.95 * ~((stop == 2) & (h % 48 < 1.5)), []),
        (lambda bus, stop, h: 0.95 * ~((stop == 2) & (h > 120)), ["gateway 2"]),
        (lambda bus, stop, h: 0.95 * (stop != 2), ["gateway 2"]),
        (lambda bus, stop, h: 0.95 * ~((bus < 2) & (h > 120)), ["sensor 0", "sensor 1"]),
        (lambda bus, stop, h: 0.95 * ~((stop < 3) & (h > 120)), ["gateway 1", "gateway 2"]),
    ],
    ids=["weak", "short outages", "dies", "never heard", "all its buses", "all a bus's gateways"],
)
def test_only_the_dead_are_silent(seed, is_heard, silent):
    judged = silences.find(approaches(seed, is_heard)).silences
    assert sorted(f"{each.kind} {each.id}" for each in judged) == silent
    assert all(each.confirmed - each.since < timedelta(days=1) for each in judged)


@pytest.fixture(scope="module")
def pilot(week, tmp_path_factory):
    """A week in which a gateway and a sensor die, and the log has a hole on Tuesday."""
    home = shutil.copytree(week, tmp_path_factory.mktemp("pilot") / "home")
    dead = {DEAD_GATEWAY: (at(WEDNESDAY, 12), None), DEAD_SENSOR: (at(THURSDAY, 0), None)}
    log = log_of(WEEK, dead=dead)
    pipeline.import_uploads(
        log.filter(~pl.col("instant").is_between(at(TUESDAY, 9), at(TUESDAY, 15))), home
    )
    return home


def test_the_dead_are_named_with_their_cost_and_a_hole_is_not_measured(pilot, tmp_path):
    answer = cli(pilot, "measure", MONDAY, FRIDAY, "--export", tmp_path / "gateways.geojson")
    assert [(each["id"], each["since"][:10]) for each in answer["silences"]] == [
        (DEAD_GATEWAY, str(WEDNESDAY)),
        (DEAD_SENSOR, str(THURSDAY)),
    ]
    assert answer["silences"][1]["share_lost"] == pytest.approx(1 / 9, abs=0.03)
    states = [each["state"] for each in answer["gateways"] + answer["sensors"]]
    assert (states.count("silent"), states.count("working")) == (2, len(states) - 2)
    monday, tuesday, *_, friday = answer["days"]
    assert monday["measured_hours_share"] == 1
    assert 0.55 < tuesday["measured_hours_share"] < 0.75
    assert tuesday["measured_share"] == pytest.approx(monday["measured_share"], abs=0.02)
    assert friday["measured_share"] < friday["planned_share"] - 0.08
    assert monday["fitted_share"] == pytest.approx(monday["measured_share"], abs=0.03)
    daily = [row["measured_share"] for row in cli(pilot, "trend", "delivery")]
    assert daily == [day["measured_share"] for day in answer["days"]]


def test_batches_of_buses_give_the_same_approaches(pilot, monkeypatch):
    whole = pipeline.measure(MONDAY, home=pilot)
    joins = []
    rows = Engine.rows
    monkeypatch.setattr("pipeline.mobility.annotation.BATCH_FIXES", 8000)
    monkeypatch.setattr(
        Engine, "rows", lambda db, name, **given: joins.append(name) or rows(db, name, **given)
    )
    assert pipeline.measure(MONDAY, home=pilot).gateways.equals(whole.gateways)
    assert joins.count("approaches") > 1


def test_every_option_changes_the_answer(pilot):
    plain = pipeline.measure(MONDAY, home=pilot)
    assert pipeline.measure(MONDAY, home=pilot, within_s=300).measured_share < plain.measured_share
    assert pipeline.measure(MONDAY, home=pilot, buses=[DEAD_SENSOR]).sensors.height == 1
    assert "no uploads" in refusal(pilot, "measure", MONDAY, FRIDAY, "--days", "sunday")


def test_silences_are_one_alert_that_spares_the_heartbeat_until_the_next_upload(pilot, home):
    shutil.copytree(pilot, home)
    settings(home, "alerts.min_free_gb = 1e-9")
    opened = Home.open(home)
    assert [day["state"] for day in cli(home, "status")["days"]] == ["published"] * 5
    (alert,) = sending.deliver(opened, days.now(), lambda alert: None)
    assert DEAD_GATEWAY in alert.text
    assert DEAD_SENSOR in alert.text
    assert "costs about" in alert.text
    assert sending.deliver(opened, days.now(), lambda alert: None) == []
    assert problems.find(opened, days.now()).allow_the_heartbeat
    assert rows(
        home, "SELECT day, expectation FROM checks WHERE suite = 'uploads' AND NOT passed"
    ) == [(TUESDAY, "a whole log")]
    mended = {"bus_id": "SIM-100-0", "stop_id": DEAD_GATEWAY, "instant": at(FRIDAY, 30)}
    pipeline.import_uploads(pl.DataFrame([mended]), home)
    assert [each["key"] for each in cli(home, "status")["problems"]] == [
        f"sensor-silent {DEAD_SENSOR}"
    ]


@needs_chromium
def test_the_pages_lead_with_what_was_measured(pilot, home, tmp_path):
    shutil.copytree(pilot, home)
    said = attempt(home, "measure", THURSDAY, FRIDAY, "--report", tmp_path / "pilot.html").out
    assert "really arrived" in said.splitlines()[0]
    assert "For `plan`: --range" in said
    cli(home, "report", FRIDAY)
    assert (home / f"reports/data_docs/{FRIDAY}/uploads.html").exists()
    with browser_page(390, 800) as page:
        for path in (tmp_path / "pilot.html", home / "reports/index.html"):
            page.goto(path.as_uri())
            page.wait_for_selector(".map .main-svg")
            assert "really arrived" in page.inner_text(".big")
            assert DEAD_GATEWAY in page.inner_text(".lead")
            assert not page.errors
            assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_folder_takes_new_and_grown_files_and_a_late_log_corrects_its_day(own_week):
    def open_problems():
        folder.take(Home.open(own_week))
        cli(own_week, "run", FRIDAY)
        return {each["kind"] for each in cli(own_week, "status")["problems"]}

    settings(own_week, 'alerts.min_free_gb = 1e-9\nuploads.folder = "logs"')
    assert open_problems() == {"uploads-misread"}
    (own_week / "logs").mkdir()
    whole = log_of([THURSDAY, FRIDAY]).filter(pl.col("instant") >= at(THURSDAY, 0)).write_csv()
    (own_week / "logs/a.csv").write_text(whole[: whole.index(f"{THURSDAY}T23:") + 12])
    assert open_problems() == {"uploads-missing"}
    assert rows(own_week, "FROM quarantine") == []
    assert not problems.find(Home.open(own_week), days.now()).allow_the_heartbeat
    (own_week / "logs/a.csv").write_text(whole)
    assert open_problems() == set()
    assert folder.take(Home.open(own_week)) == []
    assert rows(own_week, "SELECT day FROM measured_scores WHERE measured_hours_share > 0.99") == [
        (THURSDAY,),
        (FRIDAY,),
    ]


def test_measure_follows_the_scenarios_lines_by_their_routes(own_week, tmp_path):
    SMALL.stops.write_csv(tmp_path / "stops.txt")
    (tmp_path / "routes.txt").write_text("route_id,route_short_name,route_type\nR1,101,3\n")
    pipeline.import_stops(tmp_path, own_week, valid_from=MONDAY)
    settings(own_week, "[scenarios.delivery]\nlines = ['100', 'R1']")
    pipeline.import_uploads(log_of([MONDAY]), own_week)
    assert [each.line for each in pipeline.measure(MONDAY, home=own_week).lines] == ["100", "101"]


def test_a_wrong_clock_is_named_with_a_remedy_that_works(own_week, tmp_path):
    log = log_of([FRIDAY]).with_columns(pl.col("instant") - timedelta(hours=3))
    log.write_csv(tmp_path / "log.csv")
    assert "3 hours behind" in attempt(own_week, "import", "uploads", tmp_path / "log.csv").err
    assert "--clock-ahead -3" in refusal(own_week, "measure", FRIDAY)
    cli(own_week, "forget", THURSDAY, FRIDAY, "--uploads", "--yes")
    cli(own_week, "import", "uploads", tmp_path / "log.csv", "--clock-ahead", -3)
    assert cli(own_week, "measure", FRIDAY)["measured_share"] > 0.9


def test_a_gateway_on_the_wrong_pole_is_named_and_is_not_silent(own_week):
    pipeline.import_uploads(log_of([FRIDAY]), own_week)
    wrong = pl.DataFrame({"gateway_id": DEAD_GATEWAY, "stop_id": "L100-15"})
    pipeline.import_uploads(home=own_week, gateways=wrong)
    done = attempt(own_week, "measure", FRIDAY)
    assert done.err.count("stop L100-15 seems to be on another pole") == 1
    assert f"around the stop {DEAD_GATEWAY}" in done.err
    assert "silent" not in done.out
    assert "gateway-misplaced" in [each["kind"] for each in cli(own_week, "status")["problems"]]


def test_a_log_without_gateways_still_gives_the_share(own_week):
    log = log_of([FRIDAY])
    pipeline.installed(GATEWAYS, own_week, valid_from=FRIDAY)
    pipeline.import_uploads(log.drop("stop_id"), own_week)
    answer = pipeline.measure(FRIDAY, home=own_week)
    assert answer.measured_share > 0.9
    assert answer.silences == []


def test_a_damaged_log_blocks_no_day_and_is_mended_by_its_import(pilot, home):
    shutil.copytree(pilot, home)
    next(home.glob(f"tables/upload_logs/{MONDAY}/*/logged_ids.parquet")).write_bytes(b"torn")
    next(home.glob(f"tables/hearing_days/{FRIDAY}/*/approaches.parquet")).write_bytes(b"torn")
    cli(home, "run", FRIDAY)
    assert f"Import all the logs of {MONDAY} again" in str(attempt(home, "repair"))
    pipeline.import_uploads(
        pipeline.query(f"FROM uploads WHERE day = '{MONDAY}'", pilot)[:, 1:4], home
    )
    assert cli(home, "repair")["damaged"] == 0
    assert rows(home, "FROM silences ORDER BY ALL") == rows(pilot, "FROM silences ORDER BY ALL")


def drive(home, furthest_m, reach_m, every_s, names_gateway=True):
    """Measure an hour in which a car goes to and fro, 20 m past one gateway, at 8 m a second."""
    t = np.arange(3600)
    north_m = furthest_m * (2 * np.abs(8 * t / (2 * furthest_m) % 2 - 1) - 1)
    instant = pl.Series([at(MONDAY, 10) + timedelta(seconds=int(each)) for each in t])
    fixes = pl.DataFrame(
        {"bus_id": "car", "instant": instant, "lat": -22.9 + north_m / 110_740, "lon": -43.3002}
    )
    pipeline.import_stops(pl.DataFrame({"stop_id": "pole", "lat": -22.9, "lon": -43.3}), home)
    pipeline.import_gps(fixes, home)
    is_heard = (np.hypot(north_m, 20) < reach_m) & (t % every_s == 0)
    log = fixes.filter(is_heard).select("bus_id", "instant", stop_id=pl.lit("pole"))
    if not names_gateway:
        pipeline.installed(["pole"], home, valid_from=MONDAY)
        log = log.drop("stop_id")
    pipeline.import_uploads(log, home)
    return pipeline.measure(MONDAY, home=home)


@pytest.mark.parametrize(("reach_m", "every_s"), [(90, 1), (180, 11), (700, 31)])
def test_a_drive_that_leaves_the_reach_gives_it_within_a_quarter(home, reach_m, every_s):
    answer = drive(home, 1300, reach_m, every_s)
    assert answer.range_m == pytest.approx((reach_m, reach_m), rel=0.25)
    assert answer.uptime is None


def test_a_drive_whose_log_names_no_gateway_gives_the_same_range(home):
    answer = drive(home, 1300, 700, 31, names_gateway=False)
    assert answer.range_m == pytest.approx((700, 700), rel=0.25)


def test_misses_are_counted_only_within_the_range_that_is_stated():
    """Every upload up to 2,000 m is heard, and every second one from there to 3,000 m."""
    away_m = np.arange(4000.0)
    heard = np.concatenate([np.arange(0, 2000, 10), np.arange(2000, 3000, 20)])
    assert drives.missed_share([[drives.Track("pole", away_m, heard)]], 2000) == 0


def test_a_drive_that_stays_in_reach_gives_no_range(home):
    answer = drive(home, 200, 900, 5)
    assert (answer.range_m, answer.plan_options) == (None, None)
    assert answer.range_at_least_m == pytest.approx(200, rel=0.05)


@needs_data
@pytest.mark.parametrize(
    ("name", "log", "zone", "day"),
    [
        ("wifi", "heard.csv", "Europe/Lisbon", "2019-01-29"),
        ("lora", "things-stack.jsonl.gz", "America/Sao_Paulo", "2022-11-26"),
    ],
)
def test_the_real_drives(home, name, log, zone, day):
    own = DATA / "uploads" / name
    pipeline.import_stops(own / "stops.txt", home, timezone=zone)
    pipeline.import_gps(own / "gps.parquet", home)
    pipeline.import_uploads(own / log, home)
    answer = pipeline.measure(day, home=home)
    if name == "wifi":
        assert answer.range_m is None
        assert answer.range_at_least_m >= 100
    else:
        assert answer.range_m[0] > 1000
        assert answer.missed_share == pytest.approx(0.23, abs=0.03)
