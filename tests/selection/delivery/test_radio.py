"""The expected share against a count of every second, working gateway and reach."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import memory
from pipeline.radio import Radio
from pipeline.selection import scoring
from pipeline.selection.candidates import Candidates
from pipeline.selection.delivery.cover import cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.selector import DeliverySelector
from pipeline.selection.traces import Lines, Passes, from_paths, mask
from tests.selection.delivery.test_delivery import explain
from tests.selection.plain import members

STOPS = 4
STEP_M = 50
# Each path is {second: {stop: distance}}. Distances are multiples of the step.
PASSES = st.dictionaries(
    st.integers(0, STOPS - 1), st.sampled_from([0, 50, 100, 150, 200]), min_size=1
)
PATHS = st.lists(
    st.dictionaries(st.integers(0, 30), PASSES, min_size=2, max_size=8), min_size=1, max_size=3
)
RANGES = st.sampled_from([(50, 150), (100, 100), (0, 200)])
UPTIMES = st.sampled_from([1, 0.9, 0.5])
ONE_FOR_ALL = st.builds(Radio, range_m=RANGES, uptime=UPTIMES, along_legs=st.just(True))
DEAD = Radio(range_m=(50, 150), uptime=0, along_legs=True)
OWN_RADIOS = st.dictionaries(st.integers(0, STOPS - 1), ONE_FOR_ALL | st.just(DEAD))
RADIOS = st.builds(Radio.with_own, ONE_FOR_ALL, OWN_RADIOS)
LIMITS = st.integers(1, 15)


def line_at(t):
    return "ab"[t // 7 % 2]


def traces_of(paths, radio, stops=STOPS):
    """Every second trace has an open end, and the line changes every seven seconds."""
    traces = from_paths(stops, [{t: list(near) for t, near in path.items()} for path in paths])
    traces.end_stops[1::2, 1] = -1
    distances = [each for path in paths for t in sorted(path) for each in path[t].values()]
    lines = Lines.of(traces.trace_of, traces.t, [*map(line_at, traces.t)])
    fields = replace(traces, lines=lines).as_keywords()
    return Passes(**fields, distances_m=np.array(distances, np.float32), radio=radio)


def fates_of(radio):
    low, high = radio.range_m
    reaches = range(low + STEP_M // 2, high, STEP_M) or [high]
    return [(-1, 1 - radio.uptime), *((reach, radio.uptime / len(reaches)) for reach in reaches)]


def expected_s(paths, sinks, limit, radio, line=None):
    """Go through every world: each gateway is down, or reaches into one step of the range."""
    total = 0
    for world in product(*(fates_of(dict(radio.own).get(sink, radio)) for sink in sinks)):
        reach = {sink: metres for sink, (metres, _) in zip(sinks, world, strict=True)}
        for n, path in enumerate(paths):
            met = [t for t in path if any(d <= reach.get(s, -1) for s, d in path[t].items())]
            met += [max(path)] if n % 2 else []
            delivered = sum(
                any(second < t <= second + limit for t in met)
                for second in range(min(path), max(path))
                if line in (None, line_at(max(t for t in path if t <= second)))
            )
            total += delivered * np.prod([chance for _, chance in world])
    return total


def close(value):
    return pytest.approx(value, abs=2e-4)


def radio_of(low, high, uptime):
    return Radio(range_m=(low, high), uptime=uptime, along_legs=True)


def test_two_sinks_multiply_their_chances_to_miss_and_one_sink_counts_once():
    traces = traces_of([{0: {2: 0}, 8: {0: 200, 1: 250}, 10: {1: 50}}], radio_of(100, 300, 0.9))
    late_s = scoring.late_between(traces, mask(STOPS, [0, 1]), 20, np.array([0, 8]))
    assert late_s.tolist() == close([8 * 0.55 * 0.1, 2 * 0.1])


@settings(max_examples=60)
@given(PATHS, st.sets(st.integers(0, STOPS - 1), max_size=3), LIMITS, RADIOS)
def test_the_share_equals_a_count_over_every_combination(paths, sinks, limit, radio):
    delivery = scoring.delivery(traces_of(paths, radio), mask(STOPS, [*sinks]), limit)
    for line in "ab":
        delivered_s = delivery.gathered_s[line] - delivery.late_s[line]
        assert delivered_s == close(expected_s(paths, sinks, limit, radio, line))


@given(
    PATHS,
    st.lists(st.integers(0, STOPS - 1), max_size=7),
    LIMITS,
    RADIOS,
    st.sampled_from(["a", "ab"]),
)
def test_a_cover_knows_every_gain_loss_and_exchange(paths, toggles, limit, radio, lines):
    def value(of):
        delivery = scoring.delivery(traces, mask(STOPS, [*of]), limit)
        return delivery.gathered_s.total() - delivery.late_s.total()

    traces = traces_of(paths, radio)
    traces = replace(traces, lines=traces.lines.counting(lines))
    cover = cover_of(Layout.of(traces, limit, np.ones(STOPS, bool)))
    for stop in toggles:
        cover.toggle(stop)
    sinks = members(cover.sinks)
    listed = np.flatnonzero(cover.sinks)
    assert cover.delivered_s.sum() == close(value(sinks))
    gains = [value(sinks | {stop}) - value(sinks) for stop in range(STOPS)]
    assert cover.gains.tolist() == close(gains)
    assert cover.gains_on().tolist() == close(gains)
    for sink, loss, row in zip(listed, cover.losses(listed), cover.exchanges(listed), strict=True):
        assert [loss, cover.losses_by_line(sink).sum()] == close(
            [value(sinks) - value(sinks - {sink})] * 2
        )
        assert row.tolist() == close(
            [value(sinks - {sink} | {s}) - value(sinks) for s in range(STOPS)]
        )


@given(PATHS, st.permutations(range(STOPS)), st.integers(0, STOPS), LIMITS, RADIOS)
def test_adding_stops_at_once_equals_adding_them_one_by_one(paths, stops, count, limit, radio):
    layout = Layout.of(traces_of(paths, radio), limit, np.ones(STOPS, bool))
    order = np.array(stops[:count], np.int64)
    one_by_one = cover_of(layout)
    delivered_s = [one_by_one.delivered_s.sum()]
    for stop in order:
        one_by_one.toggle(stop)
        delivered_s.append(one_by_one.delivered_s.sum())
    at_once = cover_of(layout)
    assert at_once.delivered_along(order).tolist() == close(delivered_s)
    assert at_once.delivered_by_line.tolist() == close(one_by_one.delivered_by_line.tolist())
    assert at_once.gains.tolist() == close(one_by_one.gains.tolist())


def chosen(days, limit, **asked):
    problem = DeliveryProblem.of(Candidates.all_alike(days[0].stop_count), limit, **asked)
    return DeliverySelector(days, problem).choose()


def test_a_busy_place_gets_a_second_gateway_and_the_nearer_stop_wins():
    paths = [{0: {3: 0}, 30: {0: 0, 1: 0, 2: 140}}, {0: {3: 0}, 1: {3: 0}}, {0: {3: 0}, 2: {3: 0}}]
    assert members(chosen([traces_of(paths, radio_of(50, 150, 0.8))], 30, budget=2).sinks) == {0, 1}
    assert members(chosen([traces_of(paths, radio_of(50, 150, 1))], 30, budget=2).sinks) == {0, 3}


def test_a_swap_undoes_the_first_choice():
    trap = [{0: {0: 0}, 10: {0: 0, 1: 0}}, {0: {0: 0}, 10: {0: 0, 2: 0}}]
    trap += [{0: {1: 0}, 9: {1: 0}}, {0: {2: 0}, 9: {2: 0}}]
    traces = traces_of(trap, radio_of(50, 150, 0.99))
    traces.end_stops[:] = 0
    assert members(chosen([traces], 10, budget=2).sinks) == {1, 2}


def test_a_crowd_of_sinks_can_be_taken_away_again():
    traces = traces_of(
        [{0: {0: 0}, 10: dict.fromkeys(range(900), 0)}], radio_of(50, 150, 0.99), 900
    )
    cover = cover_of(Layout.of(traces, 10, np.ones(900, bool))).become(np.ones(900, bool))
    cover.become(mask(900, [7]))
    assert [cover.delivered_s.sum(), *cover.losses(np.array([7]))] == close([9.9, 9.9])


def test_a_long_plan_is_chosen_on_a_sample_and_holds_on_everything(monkeypatch):
    rng = np.random.default_rng(0)
    radio = radio_of(50, 150, 0.9)

    def path():
        return {3 * t: {int(rng.integers(20)): rng.choice([0, 100])} for t in range(30)}

    monkeypatch.setattr(memory, "SAMPLE_CONTACTS", 150)
    days = [traces_of([path() for _ in range(8)], radio, 20) for _ in range(3)]
    selecting = DeliverySelector(days, DeliveryProblem.of(Candidates.all_alike(20), 20, share=0.8))
    sinks = selecting.choose().sinks
    assert not selecting._unmet(selecting._topped_up(mask(20, [0])))
    share = scoring.combined(scoring.delivery(day, sinks, 20) for day in days).share_of()
    last = explain(selecting, sinks).reasons[-1]
    assert selecting.sampled.is_sampled
    assert share >= 0.8
    assert last.delivered_share == pytest.approx(share)
