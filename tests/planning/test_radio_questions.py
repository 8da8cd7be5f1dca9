"""A radio in the planner's questions, the daily job and drift."""

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.planning import worse_radios
from pipeline.selection import scoring
from tests import grid
from tests.support import (
    MONDAY,
    ONLY_DELIVERY,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    refusal,
    rows,
    settings,
)

RADIO = {"range_m": (60, 240), "uptime": 0.9}
SCENARIO = (
    ONLY_DELIVERY + "[drift]\nusual_days = 2\n"
    "[scenarios.delivery]\ndeliver = 0.9\nrange_m = [60, 240]\nuptime = '90%'\n"
)


def town(home, span=(MONDAY, TUESDAY)):
    pipeline.import_stops(grid.STOPS, home)
    grid.import_days(home, span)
    return home


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    home = tmp_path_factory.mktemp("town")
    settings(home, SCENARIO)
    pipeline.run(MONDAY, TUESDAY, town(home))
    return home


def share(home, sinks, day=MONDAY, **radio):
    return pipeline.evaluate(day, sinks=sinks, home=home, **RADIO | radio).delivered_share


@pytest.mark.parametrize(
    ("seconds", "lons", "delivered_s"),
    [
        ([0, 120], [0, 0.02], 60),
        ([0, 300], [0, 0.02], 150),
        ([0, 301], [0, 0.02], 0),  # No leg is drawn across so long a silence,
        ([0, 40], [0, 0.02], 0),  # nor at 185 km/h.
        ([0, 50, 120], [0, 0.15, 0.02], 60),  # A jump is dropped, and the leg goes past it.
    ],
)
def test_a_bus_passes_a_stop_on_the_leg_between_two_fixes(home, seconds, lons, delivered_s):
    settings(home, "[service]\nmin_fixes = 1\nmin_trace_s = 1")
    lon = [-43.2, -43.19, -43.18, -43.16]
    stops = pl.DataFrame(
        {"stop_id": list("amyz"), "lat": [-22.9, -22.9005, -22.9, -22.9], "lon": lon}
    )
    seconds = [*seconds, 600]
    lons = [*lons, 0.04]
    fixes = pl.DataFrame({"instant": np.add(seconds, 1772463600), "lon": np.add(lons, -43.2)})
    pipeline.import_stops(stops, home)
    pipeline.import_gps(fixes.with_columns(bus_id=pl.lit("b"), lat=-22.9), home)
    assert share(home, ["m"], range_m=60, uptime=1) == pytest.approx(delivered_s / 600)
    assert share(home, ["m"], range_m=50, uptime=1) == 0  # It passes at 55 m.


def test_each_reason_is_what_evaluate_says(published):
    answer = pipeline.select(MONDAY, published, deliver=0.9, **RADIO)
    order = answer.sinks["stop_id"].to_list()
    first = answer.sinks.row(0, named=True)
    so_far = [share(published, order[: n + 1]) for n in range(len(order))]
    assert answer.sinks["delivered_share"].to_list() == pytest.approx(so_far)
    assert first["share_lost_if_failed"] == pytest.approx(so_far[-1] - share(published, order[1:]))
    replaced = share(published, [*order[1:], first["substitute_stop_id"]])
    assert first["share_lost_with_substitute"] == pytest.approx(so_far[-1] - replaced)
    assert answer.curve[1].delivered_share == pytest.approx(so_far[0], abs=0.1)


def test_every_answer_says_its_radio_and_one_for_a_share_what_a_worse_one_delivers(published):
    plain = cli(published, "select", MONDAY, "--deliver", "90%")
    sinks = [sink["stop_id"] for sink in plain["sinks"]]
    assert (plain["range_m"], plain["uptime"], plain["along_legs"]) == ([300, 300], 1, False)
    assert "reach 300 m and always work" in plain["assumption"]
    real = pipeline.evaluate(MONDAY, sinks=sinks, home=published, **RADIO)
    worse = [*plain["if_radio_is_worse"], *map(vars, real.if_radio_is_worse)]
    assert [(*each["range_m"], each["uptime"]) for each in worse] == [
        *[(200, 200, 1), (100, 100, 1), (50, 50, 1), (300, 300, 0.95)],
        *[(40, 160, 0.9), (20, 80, 0.9), (10, 40, 0.9), (60, 240, 0.85)],
    ]
    for each in worse:
        seconds = grid.count(MONDAY, sinks, 1800, range_m=each["range_m"], uptime=each["uptime"])
        counted = np.concatenate([bus.delivered for bus in seconds]).mean()
        assert each["along_legs"]
        assert each["delivered_share"] == pytest.approx(counted, abs=1e-4)
    for_a_delay = cli(published, "select", MONDAY)
    assert "if_radio_is_worse" not in for_a_delay
    assert for_a_delay["range_m"] == [300, 300]
    said = attempt(published, "plan", MONDAY, "--deliver", "80%", "--range", "60-240").out
    assert "reach 60 to 240 m and always work" in said
    assert "all work and reach 240 m" in said


def test_over_many_days_a_worse_radio_is_tried_on_a_sample_and_says_so(published, monkeypatch):
    monkeypatch.setattr(worse_radios, "MOST_FIXES", 3000)
    said = attempt(published, "plan", MONDAY, TUESDAY, "--deliver", "90%").out
    assert f"from a sample of the days: {TUESDAY}." in said


def test_fixes_too_far_apart_for_the_radius_point_to_the_range(published, tmp_path):
    (tmp_path / "a").write_text("stop_id\ns11")
    for command in (["select"], ["plan"], ["evaluate", "--sinks", tmp_path / "a"]):
        assert "--range 140 follows" in attempt(published, *command, MONDAY, "--radius", 140).err
    for more in ([], ["--radius", 140, "--range", 140], ["--radius", 140, "--interpolate", 20]):
        assert "--range" not in attempt(published, *command, MONDAY, *more).err


def test_the_scenarios_radio_is_that_of_its_selection_the_standing_set_and_the_mend(home):
    settings(home, SCENARIO)
    grid.import_days(town(home), [WEDNESDAY, THURSDAY], minutes_a_block=9)
    first = cli(home, "run", MONDAY, THURSDAY)["selections"][0]
    asked = pipeline.select(MONDAY, home, deliver=0.9, **RADIO)
    assert (first["delivered_share"], first["range_m"]) == (asked.delivered_share, [60, 240])
    standing = pipeline.export("standing", home=home).sinks
    plan = pipeline.plan(MONDAY, TUESDAY, home, deliver=0.9, **RADIO)
    assert set(standing["stop_id"]) == set(plan.sinks["stop_id"])
    last = cli(home, "trend", "delivery")[-1]
    assert last["delivered_share"] == pytest.approx(share(home, standing, THURSDAY), abs=1e-4)
    assert (last["range_m"], last["uptime"], last["along_legs"]) == ([60, 240], 0.9, True)
    carried = rows(home, f"SELECT carried_delivered_share FROM drift WHERE day = '{TUESDAY}'")
    assert carried == [(share(home, asked.sinks, TUESDAY),)]
    event_id, line, late = rows(home, "SELECT event_id, line, mended_late_share FROM drift_events")[
        0
    ]
    mended = pipeline.export("standing", home=home, mend=event_id).sinks
    score = pipeline.evaluate(WEDNESDAY, THURSDAY, sinks=mended, home=home, lines=[line], **RADIO)
    assert mended.height > standing.height
    assert late == pytest.approx(1 - score.delivered_share)
    cli(home, "report", THURSDAY)
    pages = [
        home / "reports/index.html",
        *home.glob("reports/2*/*.html"),
        *home.glob("reports/events/*"),
    ]
    assert all("reach 60 to 240 m and work 90% of the time" in page.read_text() for page in pages)


@pytest.mark.parametrize("more", ["", "lines = ['A', 'B']"])
def test_an_expected_share_that_sql_cannot_confirm_is_not_published(home, monkeypatch, more):
    settings(home, SCENARIO + more)
    honest = scoring.Delivery.share_of
    cli(town(home), "run", TUESDAY)
    monkeypatch.setattr(scoring.Delivery, "share_of", lambda *given: honest(*given) + 1e-5)
    assert "share confirmed" in attempt(home, "run", MONDAY).error


def test_a_question_with_a_radio_does_without_the_homes_interpolation(home, published):
    settings(home, "interpolate_s = 20\nmin_contact_s = 50")
    assert share(town(home), ["s11"]) == share(published, ["s11"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--deliver 90% --range 300-100", "is reversed; write 100-300"),
        ("--deliver 90% --range 0", "further than 0 m"),
        ("--deliver 90% --range 100-2001", "at most 2,000 m"),
        ("--deliver 90% --range far", "as 100-300"),
        ("--deliver 90% --range -5", "as 100-300"),
        ("--deliver 90% --range 1.500", "as 100-300"),
        ("--deliver 90% --uptime 0", "--uptime 0: that is not a share"),
        ("--deliver 90% --uptime 101%", "up to 100%"),
        ("--deliver 99.9% --uptime 10%", "Use --deliver"),
        ("--range 100", "--range needs --deliver"),
        ("--budget 5 --uptime 90%", "--uptime needs --deliver"),
        ("--deliver 90% --range 100 --method exact", "with --method exact. Leave that out"),
        ("--deliver 90% --range 100 --min-contact 5", "Leave out --interpolate and --min-contact"),
    ],
)
def test_a_bad_radio_gets_one_clear_message(published, options, message):
    assert message in refusal(published, "select", MONDAY, *options.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[scenarios.service]\nrange_m = 100", "range_m needs deliver"),
        ("[scenarios.delivery]\nuptime = 0.9\nexact = true", "with exact = true. Leave that out"),
        ("[scenarios.delivery]\nrange_m = '300-100'", "is reversed"),
        (
            "interpolate_s = 10\n[scenarios.mine]\ndeliver = 0.9\nrange_m = 100",
            "remove interpolate_s",
        ),
    ],
)
def test_a_bad_radio_in_the_settings_is_named(home, text, message):
    settings(home, text)
    assert message in refusal(home, "status")
