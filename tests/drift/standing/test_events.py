"""Events on simulated cities, from the fixes to the alert and the mend."""

import random
import shutil
from datetime import date

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.drift.standing import line_days
from pipeline.operations import sending
from pipeline.operations.overview import Overview
from pipeline.simulator.city import City
from pipeline.warehouse.home import Home
from tests.browser import browser_page, drawn, needs_chromium
from tests.support import MONDAY, ONLY_DELIVERY, attempt, cli, contents, fill, rows, settings

STANDING = ["standing_sinks", "standing_scores", "line_scores", "drift_events", "event_stops"]


def march(day):
    return date(2026, 3, day)


CHANGING = City(lines=3, buses_per_line=3, change_day=march(9))


def deliver(home):
    return [alert.key for alert in sending.deliver(Home.open(home), days.now(), lambda alert: None)]


def add_days(home, first, last, city=CHANGING):
    cli(fill(home, days.between(march(first), march(last)), city), "run", march(first), march(last))
    return home


@pytest.fixture(scope="module")
def confirmed(tmp_path_factory):
    home = tmp_path_factory.mktemp("events") / "home"
    settings(home, ONLY_DELIVERY)
    return add_days(home, 2, 10)


@pytest.fixture
def own(confirmed, home):
    return shutil.copytree(confirmed, home)


def test_an_event_names_its_line_its_place_its_cost_its_cause_and_its_mend(confirmed):
    (event,) = cli(confirmed, "trend", "events")
    assert (event["line"], event["started"], event["confirmed"]) == (
        "101",
        "2026-03-09",
        "2026-03-10",
    )
    assert event["cause"] == "a changed line"
    assert "new district" in event["place"]
    assert 1 <= len(event["mend"]) <= 3
    assert all(stop.startswith("NEW") for stop in event["mend"])
    standing = pipeline.export("standing", home=confirmed).sinks
    score = pipeline.evaluate(march(9), march(10), sinks=standing, home=confirmed, lines=["101"])
    assert event["late_share"] == pytest.approx(1 - score.delivered_share)
    hours = score.worst_lines[0].hours * (event["late_share"] - event["usual_late_share"])
    assert event["late_hours_per_day"] == pytest.approx(hours, abs=0.1)
    assert cli(confirmed, "trend", "lines")[0]["days_behind"] == 2


@needs_chromium
def test_the_history_links_the_event_to_its_map_and_its_mend(own):
    cli(own, "report", march(10))
    with browser_page(390) as page:
        drawn(page, own / "reports" / "index.html")
        assert "line 101 is behind" in page.inner_text(".lead")
        assert drawn(page, own / "reports" / page.get_attribute("#events a", "href")) == 2
        assert cli(own, "trend", "events")[0]["mend"][0] in page.inner_text("#mend")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_standing_set_is_the_plan_from_the_first_seven_days(confirmed):
    plan = pipeline.plan(MONDAY, march(8), confirmed, deliver=0.99)
    assert (
        rows(confirmed, "SELECT stop_id FROM standing_sinks ORDER BY 1")
        == plan.sinks.select("stop_id").sort("stop_id").rows()
    )
    assert [
        share
        for (share,) in rows(confirmed, "SELECT delivered_share FROM standing_scores ORDER BY day")
    ] == [each.delivered_share for each in plan.days + plan.holdout]


def test_the_mend_ends_the_event_the_same_set_does_not_and_each_alerts_once(own, tmp_path):
    def unreachable(alert):
        raise ConnectionError

    with pytest.raises(ConnectionError):
        sending.deliver(Home.open(own), days.now(), unreachable)
    assert deliver(own) == ["drift 2026-03-09-line-101"]
    cli(own, "export", "standing", tmp_path / "same.csv")
    cli(own, "export", "standing", tmp_path / "mended.csv", "--mends")
    cli(own, "installed", tmp_path / "same.csv", "--from", march(11))
    add_days(own, 11, 12)
    assert rows(own, "SELECT ended FROM drift_events") == [(None,)]
    assert deliver(own) == []
    cli(own, "forget", march(9), "--yes")  # That redraws the event, which is still the same one.
    assert rows(own, "SELECT started FROM drift_events") == [(march(10),)]
    assert deliver(own) == []
    cli(own, "installed", tmp_path / "mended.csv", "--from", march(13))
    assert "already brings the late part down" in Overview.of(Home.open(own)).events[0].in_words()
    add_days(own, 13, 14)
    assert rows(own, "SELECT ended FROM drift_events") == [(march(14),)]
    assert deliver(own) == ["drift 2026-03-09-line-101 ended"]
    assert deliver(own) == []
    (own / "alerts.json").unlink()
    assert deliver(own) == []  # It is over, so it is never news.


def test_working_out_a_mend_prints_no_line_of_progress(own, tmp_path):
    pipeline.export("standing", home=own).sinks.tail(-1).write_csv(tmp_path / "fewer.csv")
    done = attempt(own, "installed", tmp_path / "fewer.csv", "--from", march(2))
    assert "standing set" in done.out
    assert done.err == ""


def test_shuffled_runs_give_the_same_tables(confirmed, home):
    settings(home, ONLY_DELIVERY)
    span = days.between(MONDAY, march(10))
    fill(home, span, CHANGING)
    for day in random.Random(5).sample(span, len(span)):
        cli(home, "run", day)
    assert contents(home, STANDING) == contents(confirmed, STANDING)


def test_a_very_large_day_is_scored_in_batches_with_the_same_result(confirmed, own, monkeypatch):
    monkeypatch.setattr("pipeline.memory.SAMPLE_CONTACTS", 5000)
    assert rows(own, f"SELECT count(*) > 10000 FROM contacts WHERE day = '{MONDAY}'") == [(True,)]
    for group in ("standing_days", "standing"):
        shutil.rmtree(own / "tables" / group)
    cli(own, "run", march(10))
    scores = ["standing_sinks", "standing_scores", "line_scores"]
    assert contents(own, scores) == contents(confirmed, scores)


def test_a_new_day_costs_one_days_work(own, monkeypatch):
    measured = []
    honest = line_days._measure
    monkeypatch.setattr(
        line_days,
        "_measure",
        lambda contacts, *rest: measured.append(contacts.day) or honest(contacts, *rest),
    )
    monkeypatch.setattr(
        "pipeline.drift.standing.standing_sets.traces_of", None
    )  # Neither a plan nor a mend is made again.
    add_days(own, 11, 11)
    # A line is behind on that day, so the day is also scored along its legs.
    assert measured == [march(11)] * 2
    assert len(rows(own, "FROM event_stops WHERE role = 'mend'")) > 0


def test_sinks_whose_stops_are_gone_are_the_cause_and_are_idle(own, tmp_path):
    cli(own, "forget", march(9), march(10), "--yes")
    gone = rows(own, "SELECT stop_id FROM standing_sinks WHERE stop_id LIKE 'L102%'")
    city = City(lines=3, buses_per_line=3)
    pipeline.import_stops(
        city.stops.filter(~pl.col("stop_id").is_in([stop for (stop,) in gone])),
        own,
        valid_from=march(9),
    )
    add_days(own, 9, 15, city)
    assert rows(own, "SELECT cause FROM drift_events WHERE line = '102'") == [("stops gone",)]
    assert rows(own, "SELECT stop_id FROM standing_sinks WHERE idle") == gone


@pytest.mark.parametrize(
    ("buses", "every_s", "cause"),
    [(3, 30, "slower traffic or a changed timetable"), (3, 90, "the feed"), (6, 30, "the fleet")],
)
def test_the_other_causes(own, buses, every_s, cause):
    def thinned(day, fixes):
        return fixes.filter(pl.col("instant").dt.epoch("s") % every_s < 30)

    cli(own, "forget", march(9), march(10), "--yes")
    city = City(lines=3, buses_per_line=buses, slowing_from=march(9), slowing=0.5)
    cli(fill(own, [march(9), march(10)], city, thinned), "run", march(9), march(10))
    assert rows(own, "SELECT DISTINCT cause FROM drift_events") == [(cause,)]


def test_the_garages_list(own):
    def with_faults(day, fixes):
        frozen = (
            pl.when(pl.col("bus_id") == "SIM-100-1")
            .then(pl.col("lat", "lon").first())
            .otherwise(pl.col("lat", "lon"))
        )
        return fixes.filter(pl.col("bus_id") != "SIM-102-0").with_columns(frozen)

    cli(fill(own, [march(11), march(12)], CHANGING, with_faults), "run", march(11), march(12))
    listed = {
        row["bus_id"]: (row["reason"], row["since"], row["days_in_a_row"])
        for row in cli(own, "trend", "trackers")
    }
    assert listed["SIM-100-1"] == ("frozen", "2026-03-11", 2)
    assert listed["SIM-DEAD"][2] == 11
    assert listed["SIM-102-0"] == ("stopped reporting", "2026-03-11", 2)
    assert len(listed) == 7
    assert "stopped reporting" not in str(cli(own, "trend", "trackers", "--to", march(8)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "last", "expected"),
    [
        ({"change_day": march(16)}, 18, ["101"]),
        ({"change_day": march(10), "change_until": march(10), "holidays": (march(12),)}, 17, []),
        ({"slowing_from": march(9), "slowing": 0.08}, 31, [None]),
    ],
    ids=["rerouted", "detour, holiday and weekend", "slowing"],
)
def test_in_a_city_of_a_hundred_lines_only_lasting_change_is_an_event(home, change, last, expected):
    settings(home, ONLY_DELIVERY)
    add_days(home, 2, last, City(lines=100, buses_per_line=3, **change))
    lines = [line for (line,) in rows(home, "SELECT line FROM drift_events")]
    if expected == [None]:  # The few lines that lose over ten points are named as well.
        assert lines.count(None) == 1
        assert len(lines) < 5
    else:
        assert lines == expected
