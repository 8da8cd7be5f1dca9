"""Each gateway's own radio, its changes, and what its repair would win."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pipeline.measuring import changes, late_data, own_radios, timers
from pipeline.measuring.repairs import Repairs
from pipeline.measuring.shares import Spans
from pipeline.warehouse import tables
from tests.selection.delivery.test_radio import radio_of, traces_of

FIRST_DAY = date(2026, 3, 1)
HEALTHY = (100, 200, 0.9)


def approaches(radio_on, seed=0, days=16, per_day=60):
    """Return the approaches to eight gateways. `radio_on` gives a stop's radio on its nth day."""
    rng = np.random.default_rng(seed)
    rows = []
    for stop in map(str, range(8)):
        for nth in range(days):
            low, high, uptime = radio_on(stop, nth)
            least_m = 300 * rng.random(per_day) ** 2
            is_heard = rng.random(per_day) < uptime * np.clip((high - least_m) / (high - low), 0, 1)
            outcomes = np.where(is_heard, "heard", "missed")
            day = FIRST_DAY + timedelta(days=nth)
            rows.append(
                pl.DataFrame({"stop_id": stop, "day": day, "least_m": least_m, "outcome": outcomes})
            )
    return pl.concat(rows)


def street(stop, nth):
    """Gateway 0 loses its reach on its ninth day, 1 was always poor, and 2 is repaired."""
    odd = {"0": (30, 50, 0.9) if nth >= 8 else HEALTHY, "1": (100, 200, 0.2)}
    odd["2"] = HEALTHY if nth >= 10 else (100, 200, 0.3)
    return odd.get(stop, HEALTHY)


@pytest.fixture(scope="module", params=range(3))
def radios(request):
    return own_radios.fit(approaches(street, request.param), FIRST_DAY, (300, 300))


def test_each_gateway_gets_the_radio_of_its_recent_days(radios):
    for stop, own in radios.by_stop.items():
        low, high, uptime = street(stop, 15)
        assert sum(own.radio.range_m) == pytest.approx(low + high, rel=0.2)
        assert own.radio.uptime == pytest.approx(uptime, abs=0.08)


def test_a_gateway_that_became_weak_is_told_from_one_that_always_was(radios):
    assert [stop for stop, own in radios.by_stop.items() if own.is_weak] == ["0", "1"]
    assert [stop for stop, own in radios.by_stop.items() if own.has_weakened] == ["0"]
    assert radios.by_stop["0"].change.since == FIRST_DAY + timedelta(days=8)
    assert radios.typical.uptime == pytest.approx(0.9, abs=0.04)


def test_a_gateway_with_few_approaches_is_drawn_towards_the_fleet():
    rows = approaches(lambda stop, nth: HEALTHY)
    missed_twice = rows.head(2).with_columns(
        stop_id=pl.lit("new"), least_m=5.0, outcome=pl.lit("missed")
    )
    own = own_radios.fit(pl.concat([rows, missed_twice]), FIRST_DAY, (300, 300)).by_stop["new"]
    assert 0.3 < own.radio.uptime < 0.8
    assert not own.is_weak


@pytest.mark.parametrize("seed", range(10))
def test_good_and_bad_days_are_no_change(seed):
    uptimes = np.random.default_rng(seed).uniform(0.3, 1, 30)
    rows = approaches(lambda stop, nth: (100, 200, uptimes[nth]), seed, days=30, per_day=200)
    assert changes.latest(rows.filter(stop_id="0")) is None


def late_rows(late_s):
    """Return a last day on which so much of 1,000 s was late after passing each gateway at 70 m."""
    day = FIRST_DAY + timedelta(days=15)
    rows = [{"kind": "gateway", "id": stop, "distance_m": 70, "late_s": late_s} for stop in "013"]
    rows.append({"kind": "sensor", "id": "bus", "late_s": late_s, "measured_s": 1000})
    return tables.shaped("late_data", rows, day=day, hour_s=0)


def test_a_repair_wins_the_late_data_that_a_healthy_gateway_would_have_heard(radios):
    repairs = Repairs(late_rows(100), radios)
    assert repairs.of_working("0").share == pytest.approx(0.1 * 0.9, abs=0.006)
    assert repairs.of_working("1").share == pytest.approx(0.1 * 0.7 / 0.8, abs=0.006)
    assert repairs.of_working("3").share < 0.03


def test_only_a_gateway_that_became_weak_at_a_cost_that_matters_is_a_problem(radios):
    names = dict.fromkeys("013")
    (weakened,) = Repairs(late_rows(100), radios).weakened(names)
    assert weakened.stop_id == "0"
    assert "as measured on 2026-03-16" in weakened.message
    assert Repairs(late_rows(2), radios).weakened(names) == []


def test_late_data_counts_for_each_gateway_once_at_its_least_distance():
    """An upload at 12 s delivers the first 12 s. The limit is 20 s."""
    path = {0: {3: 0}, 25: {0: 150}, 30: {0: 50, 1: 100}, 60: {3: 0}}
    passes = traces_of([path], radio_of(0, 200, 1))
    spans = Spans.of(passes, np.empty((0, 2), int), 20)
    late = spans.late(passes, pl.DataFrame({"bus_id": ["0"], "t": [12]}), 20)
    rows = late_data.by_stop(passes, late, 20)
    assert rows.select("stop", "late_s").rows() == [(0, 18), (1, 18), (3, 20)]
    assert rows["distance_m"].to_list() == pytest.approx([50, 100, 0], abs=3)
    assert late_data.by_bus(passes, spans, late).select("late_s", "measured_s").rows() == [(48, 60)]


@pytest.mark.parametrize(
    ("pause_s", "needs_a_long_stay", "interval_s"),
    [(150, True, 150), (60, True, None), (150, False, None)],
)
def test_a_timer_shows_in_long_pauses_and_in_missed_short_stays(
    pause_s, needs_a_long_stay, interval_s
):
    located = pl.DataFrame({"bus_id": "b", "t": pause_s * np.arange(200)})
    stay_s = np.arange(400)
    is_heard = stay_s > 150 * needs_a_long_stay
    stays = pl.DataFrame(
        {"t": 0, "least_m": 5.0, "stay_s": stay_s, "outcome": np.where(is_heard, "heard", "missed")}
    )
    assert timers.interval_s(located, stays) == interval_s
