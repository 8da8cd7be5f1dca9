"""Driving a timetable: small feeds whose fixes can be checked by hand, and the real cases."""

import json
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline import days
from pipeline.sources.files import two_places
from pipeline.sources.timetable import buses, mends, paths
from pipeline.warehouse import routes
from pipeline.warehouse.home import Home
from tests.sources.files.test_gps import saved, zipped
from tests.support import (
    DATA,
    MONDAY,
    ONLY_DELIVERY,
    SMALL,
    TUESDAY,
    attempt,
    cli,
    fill,
    needs_data,
    refusal,
    rows,
    settings,
)

CALLS = "trip_id,stop_id,stop_sequence,arrival_time,departure_time\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"
WEEKLY = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
# Stops a to e lie on a meridian, 0.01 degree apart. Stops x and y lie far to the east.
PLACES = {name: (51.5 + n / 100, 0) for n, name in enumerate("abcde")} | {
    "x": (51.5, 0.2),
    "y": (51.54, 0.2),
}


def calls(**trips):
    """Each trip is given as `a 08:00, b, c 08:20`."""
    lines = []
    for trip, listed in trips.items():
        for n, call in enumerate(listed.split(", ")):
            stop, _, time = call.partition(" ")
            lines.append(f"{trip},{stop},{10 * n},{time and time + ':00'},{time and time + ':00'}")
    return CALLS + "\n".join(lines[::-1])


def gtfs(trips, block="", /, **changed):
    files = {
        "agency": "agency_name,agency_timezone\nLondon,Europe/London",
        "stops": "stop_id,stop_lat,stop_lon\n"
        + "\n".join(f"{n},{y},{x}" for n, (y, x) in PLACES.items()),
        "routes": "route_id,route_short_name,route_type\nr,7,3\nq,8,700\nrail,R,2",
        "calendar": WEEKLY + "all,1,1,1,1,1,1,0,20260101,20260630",
        "trips": "trip_id,route_id,service_id,shape_id,block_id\n"
        + "\n".join(f"{name},{name.partition('_')[2] or 'r'},all,s,{block}" for name in trips),
        "stop_times": calls(**trips),
    }
    return zipped(
        {f"{name}.txt": text for name, text in (files | changed).items() if text is not None}
    )


ONE = {"t": "a 08:00, b, c 08:20, e 08:30"}
ALL_DAY = gtfs(
    {"out": "a 06:00, c, e 06:20", "back": "e 06:00, c, a 06:20"},
    frequencies=FREQUENCIES + "out,06:00:00,20:00:00,900\nback,06:00:00,20:00:00,900",
)


@pytest.fixture
def drive(home, tmp_path, monkeypatch):
    """Import a feed with punctual buses. Return its fixes, with `t` in minutes of the UTC day."""
    monkeypatch.setattr(buses, "SIGMA", 0)

    def fixes(feed, day=MONDAY):
        cli(home, "import", "timetable", saved(tmp_path, feed), day)
        minutes = f"(epoch(instant) - epoch(DATE '{day}')) / 60 AS t"
        return pipeline.query(
            f"SELECT *, {minutes} FROM fixes WHERE day = '{day}' ORDER BY bus_id, t", home
        )

    return fixes


def place_at(fixes, minute):
    return fixes.filter(t=minute).select("lat", "lon").row(0)


@pytest.mark.parametrize("at_b", ["b", "b 08:00"], ids=["blank", "repeated"])
def test_a_bus_keeps_its_times_and_fills_in_the_others_by_distance(drive, at_b):
    fixes = drive(gtfs({"t": f"a 08:00, {at_b}, c 08:20, e 08:30"}))
    assert [place_at(fixes, 480 + n) for n in (0, 10, 20, 25, 30)] == [PLACES[n] for n in "abcde"]
    assert fixes.height == 31
    assert set(fixes["line"]) == {"7"}


@pytest.mark.parametrize("distances", [False, True])
def test_a_bus_follows_its_shape_round_a_loop(drive, distances):
    corners = [(51.5, 0), (51.52, 0), (51.52, 0.03), (51.5, 0.03), (51.5, 0)]
    shapes = "shape_id,shape_pt_sequence,shape_pt_lat,shape_pt_lon,shape_dist_traveled\n"
    shapes += "\n".join(
        f"s,{5 * n},{y},{x},{n if distances else ''}" for n, (y, x) in enumerate(corners)
    )
    fixes = drive(gtfs({"t": "a 08:00, c 08:10, a 08:40"}, shapes=shapes))
    assert place_at(fixes, 505) == pytest.approx((51.51, 0.03), abs=1e-5)
    assert place_at(fixes, 520) == PLACES["a"]


@given(st.lists(st.integers(0, 40), min_size=2, max_size=8, unique=True).map(sorted))
def test_stops_on_a_way_out_and_back_are_placed_in_their_order(nths):
    out = [(51.5 + n / 1000, 0) for n in range(21)]
    shape = np.array(out + [(y, 0.0002) for y, _ in out[-2::-1]])
    path = paths.through(shape[nths], shape)
    assert path.stops_m == pytest.approx(path.points[nths, 2])


@pytest.mark.parametrize("end", ["24:20", "00:20"])
def test_a_trip_past_midnight_ends_on_the_next_day(drive, end):
    fixes = drive(gtfs({"t": f"a 23:40, e {end}"}), TUESDAY)
    assert [place_at(fixes, n) for n in (0, 20, 1420)] == [PLACES[n] for n in "cea"]
    assert fixes["bus_id"].n_unique() == 2


def test_times_count_from_noon_less_twelve_hours_when_the_clocks_change(drive):
    dated = "service_id,date,exception_type\nall,20260328,1\nall,20260329,1"
    feed = gtfs(ONE | {"early": "x 00:10, y 00:40"}, calendar=None, calendar_dates=dated)
    assert drive(feed, date(2026, 3, 29))["t"].min() // 1 == 7 * 60
    assert drive(feed, date(2026, 3, 28))["t"].max() // 1 == 23 * 60 + 40


@pytest.mark.parametrize(
    ("second", "block", "count"),
    [
        ("e 08:40, a 09:10", "", 1),
        ("e 09:01, a 09:30", "", 2),
        ("d 08:40, a 09:10", "", 2),
        ("d 10:40, a 11:10", "B", 1),
        ("e 08:20, a 08:50", "B", 2),
        ("y 08:35, x 09:00", "B", 2),
    ],
    ids=["waits", "too long", "too far", "a block", "that overlaps", "that leaps"],
)
def test_which_trips_share_a_bus(drive, second, block, count):
    fixes = drive(gtfs(ONE | {"u": second}, block))
    assert fixes["bus_id"].n_unique() == count
    assert fixes.select("bus_id", "t").is_unique().all()
    if (count, block) == (1, ""):
        assert place_at(fixes, 515) == PLACES["e"]


def test_a_waiting_bus_takes_another_lines_run_only_if_that_has_none(drive):
    trips = ONE | {"u_q": "a 08:05, e 08:35", "v_q": "e 08:40, a 09:10", "w_q": "e 08:45, a 09:15"}
    fixes = drive(gtfs(trips))
    assert dict(fixes.group_by("bus_id").agg(pl.max("t") // 1).rows()) == {"8-1": 550, "7-1": 555}


def test_every_run_counts_however_short(home, tmp_path):
    hours = {f"t{hour}": f"a {hour:02}:00, b {hour:02}:04" for hour in range(6, 20)}
    settings(home, ONLY_DELIVERY)
    cli(home, "import", "timetable", saved(tmp_path, gtfs(hours)), MONDAY)
    assert cli(home, "select", MONDAY, "--deliver", "99%")["counted_km_share"] > 0.9
    cli(home, "run", MONDAY)
    assert rows(home, "FROM checks WHERE NOT passed AND observed LIKE '%usual id%'") == []


SHAPE = "shape_id,shape_pt_sequence,shape_pt_lat,shape_pt_lon\n"
SHAPE += "s,1,51.5,0\ns,2,51.51,0\n{}\ns,5,51.515,0\ns,6,51.54,0"
TYPED_STOPS = (
    "stop_id,stop_lat,stop_lon,location_type,parent_station\na,51.5,0\nb,51.51,0\nc,51.52,0\n"
)
TWO_LINES = {"t": "a 08:00, e 08:30", "u_q": "x 08:00, y 08:30", "v": "e 09:00, a 09:30"}


@pytest.mark.parametrize(
    ("faulty", "clean", "mended"),
    [
        (gtfs(ONE, shapes=SHAPE.format("s,3,0,0\ns,4,0,0")), gtfs(ONE), {mends.STRAY_POINT: 2}),
        (gtfs(ONE, shapes=SHAPE.format("s,3,51.51,0.1")), gtfs(ONE), {mends.STRAY_POINT: 1}),
        (gtfs(ONE, stops=TYPED_STOPS + "e,51.54,0,2"), gtfs(ONE), {mends.NOT_A_STOP: 1}),
        (gtfs(ONE, stops=TYPED_STOPS + "e,,,4,f\nf,51.54,0,1"), gtfs(ONE), {mends.NOT_A_STOP: 1}),
        (gtfs(TWO_LINES, "1"), gtfs(TWO_LINES), {mends.NO_ONE_BUS: 1}),
        (
            gtfs(
                {},
                trips="trip_id,route_id,service_id\nt,r,all\nt,q,all",
                stop_times=calls(t="a 08:00, e 08:30")
                + "\nt,x,0,09:00,\nt,y,10,09:30,\nt,e,20,09:50,",
            ),
            gtfs({"t": "a 08:00, e 08:30", "u_q": "x 09:00, y 09:30, e 09:50"}),
            {mends.REPEATED_ID: 1},
        ),
    ],
    ids=["equator", "spike", "entrance", "boarding area", "block", "trip_id"],
)
def test_a_faulty_timetable_is_driven_as_the_clean_one_and_counted(
    home, tmp_path, monkeypatch, faulty, clean, mended
):
    monkeypatch.setattr(buses, "SIGMA", 0)
    done = cli(home, "import", "timetable", saved(tmp_path, faulty), MONDAY)
    cli(tmp_path / "clean", "import", "timetable", saved(tmp_path, clean), MONDAY)
    way = "SELECT bus_id, line, instant, round(lat, 4), round(lon, 4) FROM fixes ORDER BY ALL"
    assert rows(home, way) == rows(tmp_path / "clean", way)
    assert done["mended"] == mended


RAILWAY = gtfs(
    {"t": "a 10:00, b 10:30"},
    routes="route_id,route_short_name,route_type\nr,Express,2",
    stops="stop_id,stop_lat,stop_lon\na,51.6,0\nb,51.7,0",
    calendar=WEEKLY + "all,1,1,1,1,1,1,1,20260101,20260630",
)
EAST = gtfs({"t": "a 10:00, b 10:30"}, stops="stop_id,stop_lat,stop_lon\na,51.5,0.4\nb,51.51,0.4")


def test_feeds_in_one_zip_keep_their_stops_trips_and_calendars(home, tmp_path):
    feeds = zipped({"a-rail.zip": RAILWAY, "east.zip": EAST, "west.zip": gtfs(ONE)})
    done = cli(home, "import", "timetable", saved(tmp_path, feeds), MONDAY - days.ONE_DAY, MONDAY)
    assert (done["runs"], done["days"]) == (2, [str(MONDAY)])
    assert rows(home, "SELECT DISTINCT line, lon FROM fixes ORDER BY ALL") == [
        ("7 (east)", 0.4),
        ("7 (west)", 0),
    ]


def test_stored_ids_stay_and_live_vehicles_find_their_lines_when_feeds_are_added(home, tmp_path):
    settings(home, '[positions]\nurl = "http://127.0.0.1:9/"')
    east = gtfs({"u": "a 10:00, b 10:30"}, routes="route_id,route_short_name,route_type\nr,E,3")
    cli(home, "import", "stops", saved(tmp_path, gtfs(ONE)), "--from", MONDAY)
    feeds = zipped({"a-rail.zip": RAILWAY, "east.zip": east, "west.zip": gtfs(ONE)})
    cli(home, "import", "stops", saved(tmp_path, feeds), "--from", TUESDAY)
    now = f"SELECT stop_id, lat FROM stops WHERE valid_from = '{TUESDAY}' AND stop_id LIKE '%a'"
    assert sorted(rows(home, now)) == [("a", 51.5), ("a-rail:a", 51.6)]
    live = pl.DataFrame({"line": ["r", None, "r", None], "trip_id": [None, "t", "u", "u"]})
    named = routes.on(Home.open(home), TUESDAY).with_lines(live, by_id=True)
    assert named["line"].to_list() == ["7", "7", "E", "E"]
    assert Home.open(home).settings.timezone == "Europe/London"


def test_a_feed_in_the_environment_is_named(home, tmp_path, monkeypatch):
    monkeypatch.setenv("SINKDRIFT_FEED_URL", "http://127.0.0.1:9/")
    message = refusal(home, "import", "timetable", saved(tmp_path, ALL_DAY))
    assert "The variable SINKDRIFT_FEED_URL" in message


def test_the_account_and_the_next_command(home, tmp_path):
    trips = ONE | {"t_rail": "a 08:00, b 08:10", "lost": "a 08:00, z 08:10", "odd": "a 8h, b 09:00"}
    trips |= {"still": "a 08:00, b 08:00", "often_q": "x 05:00, y 05:30"}
    path = saved(tmp_path, gtfs(trips, frequencies=FREQUENCIES + "often_q,06:00:00,07:00:00,1200"))
    sunday = MONDAY - days.ONE_DAY
    done = cli(home, "import", "timetable", path, sunday, TUESDAY)
    assert (done["trips_driven"], done["runs"], done["days_without_service"]) == (
        2,
        8,
        [str(sunday)],
    )
    assert done["trips_left_out"] == {
        "they are trains": 1,
        "under two known stops": 1,
        "an unreadable time or stop_sequence": 1,
        "no two different times": 1,
    }
    assert f"plan {MONDAY} {TUESDAY} --deliver 99%" in done["next_command"]
    assert rows(home, "SELECT count(*) FROM fixes") == [(done["fixes"],)]
    assert cli(home, "status")["timezone"] == "Europe/London"


def test_two_agencies_keep_their_lines_and_blocks_apart(drive):
    routes = "route_id,route_short_name,route_type,agency_id\nr,7,3,A\nq,7,3,B"
    fixes = drive(gtfs(ONE | {"u_q": "e 08:40, a 09:10"}, "B", routes=routes))
    assert set(fixes["bus_id"]) == {"7 (A)-1", "7 (B)-1"}


def test_without_dates_it_takes_the_ordinary_week_near_today(home, tmp_path, monkeypatch):
    monkeypatch.setattr(days, "now", lambda: datetime(2026, 4, 1, 9, tzinfo=UTC))
    done = pipeline.import_timetable(saved(tmp_path, gtfs(ONE)), home=home)
    assert done.days == days.between(date(2026, 3, 30), date(2026, 4, 4))


def test_the_same_input_gives_the_same_fixes_and_another_replaces_them(home, tmp_path):
    def fixes_after(folder, feed, *span):
        cli(folder, "import", "timetable", saved(tmp_path, feed), *span)
        return pipeline.query(f"FROM fixes WHERE day = '{TUESDAY}' ORDER BY ALL", folder)

    first = fixes_after(tmp_path / "other", ALL_DAY, TUESDAY)
    fixes_after(home, gtfs(ONE), MONDAY, TUESDAY)
    assert fixes_after(home, ALL_DAY, MONDAY, TUESDAY).equals(first)
    assert two_places.in_two_places(first.sort("bus_id", "instant")) == []
    by_day = rows(home, "SELECT count(*) FROM fixes GROUP BY day")
    assert by_day[0] != by_day[1]  # Running times vary anew on each day.
    only_monday = gtfs(ONE, calendar=WEEKLY + "all,1,0,0,0,0,0,0,20260101,20260630")
    assert fixes_after(home, only_monday, MONDAY, TUESDAY).is_empty()


def test_running_times_vary_as_the_model_says():
    logs = np.log(buses._paces(pl.Series([7] * 5000), pl.Series(range(5000)), MONDAY))
    assert (logs.mean(), logs.std()) == pytest.approx((0, 0.2), abs=0.01)


@pytest.mark.parametrize(
    ("feed", "day", "words"),
    [
        (gtfs(ONE, stop_times=None), MONDAY, "no stop_times.txt"),
        (gtfs(ONE, stop_times=CALLS), MONDAY, "no stop_times.txt"),
        (gtfs(ONE, stop_times=calls(**ONE).replace(",10,", ",x,")), MONDAY, "stop_sequence"),
        (gtfs(ONE, frequencies=FREQUENCIES + "t,00:00:00,9999:00:00,5"), MONDAY, "timetable_day"),
        (gtfs({}), MONDAY, "no trips.txt"),
        (gtfs(ONE, calendar=None), MONDAY, "no service in calendar"),
        (gtfs(ONE, calendar=WEEKLY + "all,1,1,1,1,1,1,1,1/2/26,1/6/26"), MONDAY, "'1/2/26'"),
        (gtfs(ONE), "2027-03-01", "is for 2026-01-01 to 2026-06-30"),
        (gtfs({"t_rail": ONE["t"]}), MONDAY, "1: they are trains"),
        (
            gtfs({"t": "a 00:00, e 12:00"}, frequencies=FREQUENCIES + "t,00:00:00,24:00:00,1"),
            MONDAY,
            "timetable_day_fixes",
        ),
    ],
    ids=range(10),
)
def test_a_feed_that_cannot_be_driven_gets_one_message(home, tmp_path, feed, day, words):
    assert words in refusal(home, "import", "timetable", saved(tmp_path, feed), day)
    assert not home.exists()


def test_a_timetable_never_mixes_with_real_fixes_or_pulls_a_feed(home, tmp_path, monkeypatch):
    path = saved(tmp_path, gtfs(ONE))
    real = fill(tmp_path / "real", [MONDAY])
    assert "never mixed" in refusal(real, "import", "timetable", path, MONDAY)
    cli(home, "import", "stops", path, "--timezone", "Europe/London")
    cli(home, "import", "timetable", path, MONDAY)
    with pytest.raises(pipeline.errors.RefusedError, match="never mixed"):
        pipeline.import_gps(SMALL.fixes(MONDAY), home)
    monkeypatch.setenv("SINKDRIFT_SOURCE", "feed")
    assert "pulls no feed" in refusal(home, "capture", MONDAY)
    assert "buses are made up" in refusal(home, "equip", MONDAY, "--budget", 1)
    assert cli(home, "status")["capture"] is None


def test_every_answer_says_that_it_is_from_the_timetable(home, tmp_path):
    settings(home, ONLY_DELIVERY)
    said = [attempt(home, "import", "timetable", saved(tmp_path, ALL_DAY), MONDAY, TUESDAY).out]
    page = tmp_path / "plan.html"
    sinks = tmp_path / "sinks.csv"
    plan = ["plan", MONDAY, TUESDAY, "--deliver", "99%", "--report", page, "--export", sinks]
    for command in (["run", MONDAY], plan, ["status"], ["trend"], ["report"]):
        said.append(attempt(home, *command).out)
    answer = cli(home, *plan)
    said += [json.dumps(answer), json.dumps(cli(home, "status")), sinks.read_text()]
    pages = [each.read_text() for each in (page, home / "reports" / "index.html")]
    assert [text for text in said + pages if "from the timetable" not in text] == []
    assert answer["simulated"]
    assert "on the road" in said[2]
    assert "made up" not in pages[1]


def test_the_label_of_an_export_takes_the_place_of_no_column(home, tmp_path):
    cli(home, "import", "timetable", saved(tmp_path, ALL_DAY), MONDAY)
    settings(home, ONLY_DELIVERY)
    cli(home, "run", MONDAY)
    cli(home, "export", "standing", tmp_path / "standing.csv")
    exported = pl.read_csv(tmp_path / "standing.csv")
    labels = exported.select("origin", "data_origin", "simulated").unique()
    assert labels.rows() == [("planned", "from the timetable", True)]


def test_a_rerouted_line_is_seen_before_it_runs_and_a_plan_mends_it(home, tmp_path):
    def timetable(folder, west, east):
        trips = {"out": "a 06:00, c, e 06:20", "back": "e 06:00, c, a 06:20"}
        trips |= {"out_q": f"{west} 06:00, {east} 06:20", "back_q": f"{east} 06:00, {west} 06:20"}
        often = FREQUENCIES + "\n".join(f"{name},06:00:00,20:00:00,900" for name in trips)
        settings(folder, ONLY_DELIVERY)
        cli(
            folder,
            "import",
            "timetable",
            saved(tmp_path, gtfs(trips, frequencies=often)),
            MONDAY,
            TUESDAY,
        )

    def by_line(folder):
        answer = cli(folder, "evaluate", MONDAY, TUESDAY, "--sinks", standing)
        return {each["line"]: each["delivered_share"] for each in answer["lines"]}

    old = tmp_path / "old"
    standing = tmp_path / "standing.csv"
    timetable(old, "a", "e")
    cli(old, "run", MONDAY, TUESDAY)
    cli(old, "export", "standing", standing)
    timetable(home, "x", "y")
    before = by_line(old)
    after = by_line(home)
    assert min(before.values()) > 0.98
    assert after == {"7": before["7"], "8": 0}
    mend = cli(home, "plan", MONDAY, TUESDAY, "--deliver", "99%", "--installed", standing)
    assert {stop["stop_id"] for stop in mend["additions"]} & {"x", "y"}


@needs_data
@pytest.mark.parametrize("name", ["matera-2015", "region-nord-2019", "fortaleza"])
def test_nearly_all_the_kilometres_of_a_real_timetable_count(home, name):
    done = pipeline.import_timetable(DATA / f"timetables/{name}.zip", home=home)
    answer = pipeline.select(done.days[0], home, deliver=0.9)
    print(name, done.mended, answer.counted_km_share, answer.counted_km_note)
    assert answer.counted_km_share >= 0.97


@needs_data
def test_a_plan_from_austins_timetable_holds_on_the_road(home, tmp_path):
    feed = DATA / "timetables/austin-2015.zip"
    real = tmp_path / "real"
    for saturday in (7, 14, 21, 28):
        pipeline.import_timetable(feed, date(2015, 2, saturday), home=home)
    plan = pipeline.plan("2015-02-07", "2015-02-28", home, deliver=0.99)
    pipeline.import_stops(feed, real, timezone="America/Chicago")
    pipeline.import_gps(DATA / "timetables/austin-gps-2015-03-07.parquet", real)
    share = pipeline.evaluate("2015-03-07", sinks=plan.sinks, home=real).delivered_share
    print("Austin", plan.sink_count, plan.delivered_share, share)
    assert plan.sink_count <= 48
    assert share >= 0.965


@needs_data
def test_a_plan_from_the_brts_timetable_holds_on_the_road(home, tmp_path):
    feed = DATA / "timetables/rio-brt-2022.zip"
    real = tmp_path / "real"
    week = ("2022-07-18", "2022-07-22")
    shared = ["11", "13", "15", "18", "19", "31"]
    pipeline.import_timetable(feed, *week, home)
    plan = pipeline.plan(*week, home, deliver=0.99, lines=[*shared, "38", "A35", "B53"])
    pipeline.import_stops(feed, real)
    pipeline.import_gps([DATA / f"rio-brt/gps-{day}.parquet" for day in days.between(*week)], real)
    share = pipeline.evaluate(*week, sinks=plan.sinks, home=real).delivered_share
    print("BRT", plan.sink_count, plan.delivered_share, share)
    assert plan.sink_count <= 20
    assert share >= 0.96
