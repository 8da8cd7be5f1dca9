"""Plans and drift on Pioneer Valley's 47 days and the BRT's 51."""

import json
import shutil
from datetime import date, timedelta

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.mobility.checks import feed_health
from pipeline.operations.replay import as_feed
from pipeline.simulator import server
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home
from tests.sources.feeds.polling import Clock, init
from tests.support import DATA, ONLY_DELIVERY, attempt, cli, needs_data, rows, settings

pytestmark = needs_data
VALLEY = ("2015-10-29", "2015-12-14")


def imported(home, city, zone, change=lambda fixes: fixes):
    settings(home, ONLY_DELIVERY)
    pipeline.import_stops(DATA / city / "stops.txt", home, timezone=zone)
    pipeline.import_gps(change(pl.read_parquet(DATA / city / "*.parquet")), home)
    return home


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("valley"), "pvta", "America/New_York")


@pytest.fixture(scope="module")
def brt(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("brt"), "rio-brt", "America/Sao_Paulo")


def next_day_share(home, last_days=99):
    """Pool what the rolling plan of the day before delivered on each of the last sound days."""
    ((share,),) = rows(
        home,
        f"""SELECT sum(day_share * hours) / sum(hours) FROM (
            FROM rolling_scores JOIN standing_scores USING (day)
            WHERE day_share IS NOT NULL ORDER BY day DESC LIMIT {last_days})""",
    )
    print(share, rows(home, "SELECT day, change, lines FROM rolling_changes"))
    return share


def flawed(home, kind):
    opened = Home.open(home)
    flaws = {day: feed_health.flaw_of(opened, day) for day in datasets.FIXES.by_day(opened)}
    return [f"{day:%m-%d}" for day, flaw in flaws.items() if flaw and flaw.kind == kind]


def test_every_half_day_is_degraded_and_no_whole_day(valley, brt):
    assert flawed(valley, "degraded") == [
        "11-06",
        "11-09",
        "11-13",
        "11-19",
        "11-23",
        "12-02",
        "12-04",
        "12-14",
    ]
    # On 1 August the feed was out from 10:00 to 11:21.
    assert flawed(brt, "degraded") == ["08-01", "08-19"]


def test_a_plan_from_two_weeks_holds_a_month_later_and_predicts_it(valley):
    plan = pipeline.plan("2015-10-29", "2015-11-12", valley, deliver=0.99)
    later = pipeline.evaluate("2015-11-30", "2015-12-14", sinks=plan.sinks, home=valley)
    assert plan.sink_count <= 50
    assert len(plan.days_used) == 10
    assert later.delivered_share >= 0.989
    assert plan.unseen_delivered_share == pytest.approx(later.delivered_share, abs=0.003)


@pytest.mark.slow
def test_a_plan_for_a_radio_holds_a_month_later(valley):
    radio = {"home": valley, "range_m": (100, 300), "uptime": 0.95}
    plan = pipeline.plan("2015-10-29", "2015-11-12", deliver=0.99, **radio)
    later = pipeline.evaluate("2015-11-30", "2015-12-14", sinks=plan.sinks, **radio)
    assert later.delivered_share == pytest.approx(plan.unseen_delivered_share, abs=0.003)


@pytest.mark.slow
def test_a_plan_hardly_grows_with_its_days(valley):
    short, whole = (
        pipeline.plan(VALLEY[0], end, valley, deliver=0.99) for end in ("2015-11-12", VALLEY[1])
    )
    assert whole.sink_count <= 1.2 * short.sink_count


@pytest.mark.slow
def test_four_days_of_the_brt_make_a_plan_for_the_next_month(brt):
    plan = pipeline.plan("2022-07-04", "2022-07-07", brt, deliver=0.99)
    later = pipeline.evaluate("2022-07-18", "2022-08-19", sinks=plan.sinks, home=brt)
    assert plan.sink_count <= 30
    assert later.delivered_share >= 0.987


@pytest.mark.slow
def test_neither_history_has_an_event_a_thin_hour_or_a_restless_plan(valley, brt):
    histories = [
        (valley, VALLEY, 29, 5, 0.9915),
        (brt, ("2022-06-30", "2022-08-19"), 49, 12, 0.9925),
    ]
    for home, span, sound, most_changes, share in histories:
        attempt(home, "run", *span)
        assert len(rows(home, "FROM rolling_changes")) <= most_changes
        assert next_day_share(home) >= share - 0.001
        assert len(rows(home, "FROM standing_scores")) == sound
        assert rows(home, "FROM drift_events") == []
        assert rows(home, "FROM checks WHERE suite = 'hours' AND NOT passed") == []


@pytest.mark.slow
def test_a_planted_line_is_one_event_which_its_mend_ends_and_the_same_set_does_not(home, tmp_path):
    def without_the_line_at_first(fixes):
        day = pl.col("timestamp").dt.convert_time_zone("America/New_York").dt.date()
        ran_it = (pl.col("route_id").cast(pl.String) == "10006").any().over("vehicle_id", day)
        return fixes.filter(~(ran_it & (day < date(2015, 11, 30))))

    def events():
        return rows(home, "SELECT line, confirmed, ended FROM drift_events")

    attempt(imported(home, "pvta", "America/New_York", without_the_line_at_first), "run", *VALLEY)
    confirmed = date(2015, 12, 1)
    assert events() == [("10006", confirmed, None)]
    change = pipeline.trend("changes", home, first="2015-11-30").row(0, named=True)
    assert (change["day"], change["lines"][0]) == (confirmed, "10006")
    assert next_day_share(home, last_days=3) >= 0.9915 - 0.002
    same, mended = (
        pipeline.export("standing", home=home, mends=mends).sinks for mends in (False, True)
    )
    pipeline.installed(same, home, valid_from=confirmed + days.ONE_DAY)
    assert events() == [("10006", confirmed, None)]
    pipeline.installed(mended, home, valid_from=confirmed + days.ONE_DAY)
    assert len(events()) == 1
    assert events()[0][2] is not None
    assert cli(home, "trend", "events")[0]["cause"] == "a new line"


@pytest.mark.slow
def test_days_that_are_polled_give_the_answers_of_their_import(valley, home, monkeypatch):
    """The poller is stopped for two hours of the last day."""
    span = days.between("2015-12-07", "2015-12-10")
    zone = "America/New_York"
    clock = Clock(monkeypatch, days.start_of(span[0], zone))
    settings(home, ONLY_DELIVERY)
    with server.Simulator(as_feed(Home.open(valley))) as feed:
        init(home, feed)
        clock.poll_until(home, days.start_of(span[-1], zone) + timedelta(hours=12))
        clock.now += timedelta(hours=2)
        clock.poll_until(home, days.start_of(span[-1], zone) + timedelta(hours=24.2))
        cli(home, "capture", span[0], span[-1])
    ran = pipeline.run(span[0], span[-1], home).selections
    for day in span[:-1]:
        polled = ran.filter(day=day).row(0, named=True)
        direct = pipeline.select(day, valley, deliver=0.99)
        on_import = pipeline.evaluate(day, sinks=direct.sinks, home=home).delivered_share
        print(day, polled["sink_count"], direct.sink_count, on_import, direct.delivered_share)
        assert polled["sink_count"] == pytest.approx(direct.sink_count, abs=2)
        for share in (polled["delivered_share"], on_import):
            assert share == pytest.approx(direct.delivered_share, abs=0.001)
    assert rows(home, "SELECT day FROM days WHERE degraded") == [(span[-1],)]
    assert rows(home, "FROM drift_events") == rows(home, "FROM line_scores WHERE behind") == []


def test_the_lines_that_are_new_in_the_autumn_term_are_confirmed_on_their_second_day(home):
    settings(home, ONLY_DELIVERY + "[drift]\nusual_days = 2\n[checks]\nmax_outage_s = 5000")
    pipeline.import_stops(DATA / "pvta/stops.txt", home, timezone="America/New_York")
    summer = [DATA / f"pvta-summer/gps-2015-08-{day}.parquet" for day in (16, 17, 18)]
    autumn = [DATA / f"pvta/gps-2015-{day}.parquet" for day in ("10-30", "10-31", "11-02", "11-03")]
    pipeline.import_gps(summer + autumn, home)
    for day in ("08-16", "08-17", "10-30", "11-02"):
        pipeline.run(f"2015-{day}", home=home)
    new = rows(home, "SELECT line, confirmed FROM drift_events WHERE cause = 'a new line'")
    assert {("20039", date(2015, 11, 2)), ("10009", date(2015, 11, 2))} <= set(new)
    shares = rows(home, "SELECT delivered_share FROM standing_scores WHERE day > '2015-10-01'")
    assert [round(share, 2) for (share,) in shares] == pytest.approx([0.96] * 2, abs=0.011)


def test_the_rolling_plan_grows_from_summer_into_the_autumn_term(home):
    settings(home, ONLY_DELIVERY + "[drift]\nusual_days = 2\n[checks]\nmax_outage_s = 5000")
    pipeline.import_stops(DATA / "pvta/stops.txt", home, timezone="America/New_York")
    summer = sorted(DATA.glob("pvta-summer/gps-*.parquet"))
    pipeline.import_gps([*summer, *sorted(DATA.glob("pvta/gps-*.parquet"))[:20]], home)
    pipeline.run("2015-08-16", "2015-08-17", home)
    attempt(home, "run", "2015-10-30", "2015-11-16")
    scores = pipeline.trend("rolling", home)
    print(scores)
    assert pipeline.trend("changes", home)["day"].min() <= scores["day"][3]
    assert scores["sink_count"][-1] <= 47 + 3
    assert next_day_share(home, last_days=3) >= 0.9885 - 0.002


def test_a_line_whose_fixes_are_too_far_apart_for_the_radius_has_no_false_event(home):
    settings(home, ONLY_DELIVERY + "[drift]\nusual_days = 3")
    pipeline.import_stops(DATA / "pvta/stops.txt", home, timezone="America/New_York")
    pipeline.import_gps([DATA / f"pvta/gps-2015-12-{n:02}.parquet" for n in range(7, 14)], home)
    pipeline.run("2015-12-07", "2015-12-12", home)
    settings(home, "radius_m = 120\n" + ONLY_DELIVERY + "[drift]\nusual_days = 3")
    pipeline.run("2015-12-10", "2015-12-11", home)
    late = "FROM line_scores WHERE line = '20033' AND usual_share - delivered_share > 0.1"
    assert len(rows(home, late)) >= 2
    assert rows(home, "FROM drift_events") == []


@pytest.mark.slow
@pytest.mark.parametrize(("count", "share"), [(8, 0.95), (20, 0.9)])
def test_a_pilot_has_no_event_until_it_loses_its_two_best_gateways(home, count, share):
    imported(home, "pvta", "America/New_York")
    first_weeks = ("2015-10-30", "2015-11-12")
    buses = pipeline.equip(*first_weeks, home, budget=count).equipped["bus_id"].to_list()
    asked = {"deliver": share, "buses": buses, "range_m": [100, 300], "uptime": 0.95}
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in asked.items())
    settings(home, f"{ONLY_DELIVERY}[scenarios.delivery]\n{keys}")
    sinks = pipeline.plan(*first_weeks, home, **asked).sinks
    pipeline.installed(sinks, home, valid_from=VALLEY[0])
    attempt(home, "run", *VALLEY)
    assert rows(home, "FROM drift_events") == []
    without_two = sinks.sort("share_lost_if_failed")[:-2]
    pipeline.installed(without_two, home, valid_from="2015-11-30")
    assert rows(home, "FROM drift_events WHERE ended IS NULL")


def test_twenty_buses_sense_what_was_predicted_a_month_later(valley):
    chosen = pipeline.equip("2015-10-30", "2015-11-12", valley, budget=20)
    later = pipeline.equip("2015-11-30", "2015-12-14", valley, buses=chosen.equipped)
    assert chosen.choice_matters
    assert later.sensed_share >= 0.64
    assert chosen.unseen_sensed_share == pytest.approx(later.sensed_share, abs=0.05)


@pytest.mark.slow
def test_on_the_brt_only_the_number_of_buses_matters(brt):
    answer = pipeline.equip("2022-06-30", "2022-07-10", brt, budget=20)
    assert answer.choice_matters is False
    assert answer.sensed_share > 0.9


PILOT = DATA / "uploads/pilot"
DEATHS = {"688": 7, "1019": 7, "1747": 7, "1569": 10}  # The days of December.


@pytest.fixture(scope="module")
def pilot(valley, tmp_path_factory):
    home = shutil.copytree(valley, tmp_path_factory.mktemp("pilot") / "home")
    pipeline.import_uploads(PILOT / "simulated-uploads.csv.gz", home)
    return home


def test_the_simulated_pilot_is_measured_and_its_radio_predicts_a_later_week(pilot):
    first = pipeline.measure("2015-10-30", "2015-11-12", pilot)
    last = pipeline.measure("2015-12-08", "2015-12-13", pilot)
    assert (first.measured_share, last.measured_share) == pytest.approx((0.9591, 0.8698), abs=0.002)
    assert first.silences == []
    assert {each.id: each.since.day for each in last.silences} == DEATHS
    fitted = {"range_m": first.range_m, "uptime": first.uptime, "buses": PILOT / "buses.csv"}
    predicted = pipeline.evaluate(
        "2015-11-30", "2015-12-06", sinks=PILOT / "sinks.csv", home=pilot, **fitted
    )
    print(fitted, predicted.delivered_share)
    assert predicted.delivered_share == pytest.approx(0.96, abs=0.015)


def test_the_pilots_own_radios_predict_a_later_week(pilot):
    first = pipeline.measure("2015-10-30", "2015-11-12", pilot)
    predicted = pipeline.evaluate(
        "2015-11-30", "2015-12-06", sinks=first.gateways, home=pilot, buses=PILOT / "buses.csv"
    )
    print(predicted.delivered_share)
    assert predicted.delivered_share == pytest.approx(0.96, abs=0.011)


STREETS = DATA / "uploads/streets"
FITTED_ON = ("2015-11-24", "2015-12-06")


def with_a_street(valley, home, name):
    shutil.copytree(valley, home)
    log = STREETS / f"simulated-{name}.parquet"
    pipeline.import_uploads(log, home, sensors=STREETS / "sensors.csv")
    return pipeline.measure(*FITTED_ON, home)


@pytest.mark.parametrize(
    ("name", "arrived", "within"),
    [("lossy", 0.8022, 0.015), ("periodic", 0.6138, 0.025), ("faulty", 0.8173, 0.015)],
)
def test_own_radios_predict_the_later_week_of_a_street(valley, home, name, arrived, within):
    answer = with_a_street(valley, home, name)
    buses = STREETS / "buses.csv"
    later = pipeline.evaluate(
        "2015-12-07", "2015-12-13", sinks=answer.gateways, home=home, buses=buses
    )
    print(later.delivered_share)
    assert later.delivered_share == pytest.approx(arrived, abs=within)
    assert bool(answer.sends_every_s) == (name == "periodic")
    assert answer.faults == []
    if name == "faulty":
        assert answer.gateways.select("stop_id", "state").row(0) == ("9205", "weak")
        moved = pipeline.plan(*FITTED_ON, home, installed=answer.gateways, moves=2, buses=buses)
        assert {stop.stop_id for stop in moved.removable} == {"94", "1056"}


def test_the_five_late_gateways_of_a_street_are_named(valley, home):
    answer = with_a_street(valley, home, "late")
    unusual = answer.gateways.filter(pl.col("state") != "working")
    late = ["387", "648", "1621", "9151", "796"]
    assert dict(unusual.select("stop_id", "state").rows()) == dict.fromkeys(late, "forwards late")


def test_a_streets_moved_sensor_is_followed_to_its_bus(valley, home):
    (fault,) = with_a_street(valley, home, "moved-sensor").faults
    assert "bus 1848 seems to be on bus 1843, since 2015-11-24" in fault
    moved = pl.DataFrame({"sensor_id": "s-1848", "bus_id": "1843", "valid_from": "2015-11-24"})
    pipeline.import_uploads(home=home, sensors=moved)
    before = pipeline.measure("2015-11-10", "2015-11-23", home)
    after = pipeline.measure(*FITTED_ON, home)
    assert (before.measured_share, after.measured_share) == pytest.approx(
        (0.9603, 0.9571), abs=0.002
    )


def test_a_sum_of_money_buys_more_than_adding_the_best_bargains(valley):
    answer = pipeline.plan(
        *("2015-10-30", "2015-11-12", valley),
        spend=45_000,
        buses=STREETS / "buses.csv",
        costs=STREETS / "costs.csv",
        forbid=STREETS / "forbidden.csv",
        range_m=(80, 220),
        uptime=0.95,
    )
    print(answer.delivered_share, answer.sink_count)
    assert answer.cost <= 45_000
    assert answer.delivered_share >= 0.9307


@pytest.mark.slow
def test_night_after_night_only_the_pilots_dead_devices_are_named(pilot):
    logs = pipeline.query("SELECT bus_id, stop_id, instant, day FROM uploads", pilot)
    pipeline.forget(*VALLEY, pilot, uploads=True)
    pipeline.installed(PILOT / "sinks.csv", pilot, valid_from="2015-10-30")
    first_named = {}
    for (day,), log in sorted(logs.partition_by("day", as_dict=True).items()):
        pipeline.import_uploads(log.drop("day"), pilot)
        attempt(pilot, "run", day)
        for (device,) in rows(pilot, "SELECT id FROM silences"):
            first_named.setdefault(device, day)
    print(first_named)
    assert first_named.keys() == DEATHS.keys()
    assert all(day <= date(2015, 12, DEATHS[device] + 1) for device, day in first_named.items())
