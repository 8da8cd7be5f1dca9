"""The delivery goal against a count made second by second, and against brute force."""

from dataclasses import replace
from itertools import combinations
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pipeline import memory
from pipeline.errors import ImpossibleGoalError
from pipeline.selection import scoring
from pipeline.selection.candidates import Candidates
from pipeline.selection.days import Days
from pipeline.selection.delivery import bound, reasons, sampling, selector
from pipeline.selection.delivery.cover import cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.search import Search
from pipeline.selection.delivery.selector import DeliverySelector
from pipeline.selection.goals import solutions
from pipeline.selection.traces import Lines, from_paths, mask
from tests.selection.plain import PATHS, STOPS, members

SOME_STOPS = st.sets(st.integers(0, STOPS - 1))
LIMITS = st.integers(1, 25)


def line_at(t):
    return "ab"[t // 7 % 2]


def traces_of(paths):
    """Every second trace has an open end, and the line changes every seven seconds."""
    traces = from_paths(STOPS, paths)
    traces.end_stops[1::2, 1] = -1
    return replace(traces, lines=Lines.of(traces.trace_of, traces.t, [*map(line_at, traces.t)]))


def by_the_second(paths, sinks, limit, line=None):
    """Return the seconds delivered, and those gathered."""
    delivered = gathered = 0
    for n, path in enumerate(paths):
        contacts = [t for t in path if set(sinks) & set(path[t]) or (n % 2 and t == max(path))]
        for second in range(min(path), max(path)):
            if line in (None, line_at(max(t for t in path if t <= second))):
                gathered += 1
                delivered += any(second < t <= second + limit for t in contacts)
    return delivered, gathered


def goal_of(limit=10, stops=STOPS, deliver=None, **asked):
    return DeliveryProblem.of(Candidates.all_alike(stops), limit, share=deliver, **asked)


def chosen(days, goal):
    return members(DeliverySelector(days, goal).choose().sinks)


def explain(selecting, sinks):
    """The stops stand in a row, 100 m apart."""
    places_m = np.column_stack([100 * np.arange(len(sinks)), np.zeros(len(sinks))])
    return reasons.explain(selecting.sampled, selecting.problem, sinks, places_m)


def test_an_open_end_delivers_and_a_closed_one_does_not():
    traces = from_paths(2, [{0: [0], 20: [0], 50: [1], 60: [0]}])
    assert scoring.delivery(traces, mask(2, [1]), 25).share_of() == 25 / 60
    traces.end_stops[0, 1] = -1
    assert scoring.delivery(traces, mask(2, [1]), 25).share_of() == 35 / 60


@given(PATHS, SOME_STOPS, LIMITS)
def test_the_share_equals_a_count_second_by_second(paths, sinks, limit):
    traces = traces_of(paths)
    own = mask(STOPS, [*sinks])
    for delivery in (scoring.delivery(each, own, limit) for each in (traces, traces.only(own))):
        for line in (None, "a", "b"):
            delivered, gathered = by_the_second(paths, sinks, limit, line)
            assert delivery.share_of(line) == (delivered / gathered if gathered else 1)


@given(PATHS, st.lists(st.integers(0, STOPS - 1), max_size=9), LIMITS, st.sampled_from([None, "a"]))
def test_a_cover_knows_every_gain_loss_and_exchange_as_sinks_come_and_go(
    paths, toggles, limit, line
):
    def value(of):
        return by_the_second(paths, of, limit, line)[0]

    traces = traces_of(paths)
    traces = replace(traces, lines=traces.lines.counting([line] if line else ["a", "b"]))
    cover = cover_of(Layout.of(traces, limit, np.ones(STOPS, bool)))
    for stop in toggles:
        cover.toggle(stop)
    sinks = members(cover.sinks)
    listed = np.flatnonzero(cover.sinks)
    assert cover.delivered_s.sum() == value(sinks)
    assert cover.gains.tolist() == [value(sinks | {s}) - value(sinks) for s in range(STOPS)]
    assert cover.gains.tolist() == cover.gains_on().tolist()
    for sink, row in zip(listed, cover.exchanges(listed), strict=True):
        assert cover.losses_by_line(sink).sum() == value(sinks) - value(sinks - {sink})
        assert row.tolist() == [value(sinks - {sink} | {s}) - value(sinks) for s in range(STOPS)]


@settings(max_examples=40)
@given(PATHS, LIMITS, st.integers(1, 3), st.sets(st.integers(0, 1), max_size=1), st.booleans())
def test_brute_force_never_beats_the_bound(paths, limit, budget, required, forbid_the_last):
    allowed = range(STOPS - forbid_the_last)
    goal = replace(
        goal_of(limit, budget=budget),
        required=mask(STOPS, [*required]),
        allowed=mask(STOPS, allowed),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bound, "PASSES", 60)
        selecting = DeliverySelector([traces_of(paths)], goal)
        sinks = selecting.choose().sinks
        proven = selecting.bound(sinks)
    best, gathered = max(
        by_the_second(paths, each, limit)
        for each in combinations(allowed, budget)
        if required <= set(each)
    )
    ours = by_the_second(paths, members(sinks), limit)[0]
    assert required <= members(sinks) <= set(allowed)
    assert sinks.sum() <= budget
    assert ours <= best <= round(proven.upper_bound_share * gathered)
    assert ours == best or not proven.proven_optimal


@settings(max_examples=40)
@given(PATHS, LIMITS, st.floats(0.1, 1), st.randoms())
def test_a_share_is_met_with_no_sink_to_spare_or_is_refused_with_the_best(paths, limit, share, rng):
    costs = np.array([rng.choice([0, 1, 1, 2.5, 7]) for _ in range(STOPS)], float)
    goal = replace(goal_of(limit, deliver=share), costs=costs)
    most, gathered = by_the_second(paths, range(STOPS), limit)
    if most / gathered < share:
        with pytest.raises(
            ImpossibleGoalError, match=f"{int(most / gathered * 1e4) / 100:g}% of the data"
        ):
            chosen([traces_of(paths)], goal)
        return
    sinks = chosen([traces_of(paths)], goal)
    assert by_the_second(paths, sinks, limit)[0] >= share * gathered - 1e-6
    assert all(by_the_second(paths, sinks - {sink}, limit)[0] < share * gathered for sink in sinks)


# Stop 0 is met by two of four buses. Stops 1 and 2 share all four between them.
TRAP = from_paths(
    3, [{0: [0], 10: [0, 1]}, {0: [0], 10: [0, 2]}, {0: [1], 9: [1]}, {0: [2], 9: [2]}]
)


def test_a_swap_undoes_the_greedys_first_choice_and_the_bound_proves_it():
    selecting = DeliverySelector([TRAP], goal_of(stops=3, budget=2))
    sinks = selecting.choose().sinks
    assert members(sinks) == {1, 2}
    assert selecting.bound(sinks).proven_optimal
    assert chosen([TRAP], goal_of(stops=3, deliver=1)) == {1, 2}


def test_two_cheap_stops_replace_an_expensive_one():
    goal = replace(goal_of(stops=3, deliver=0.52), costs=np.array([5, 2, 2.0]))
    assert chosen([TRAP], goal) == {1, 2}
    assert chosen([TRAP], replace(goal, costs=np.array([3, 2, 2.0]))) == {0}


def test_each_sink_has_its_place_in_the_order_its_loss_and_its_substitute():
    selecting = DeliverySelector([TRAP], goal_of(stops=3, budget=2))
    explained = explain(selecting, mask(3, [1, 2]))
    assert explained.reasons[0] == reasons.Reason(
        1, 19 / 38, 19 / 38, ["(none)"], 0, 9 / 38, 10 / 19, 100
    )
    assert explained.curve_shares.tolist() == [0, 20 / 38, 29 / 38, 1]


def test_a_substitute_takes_over_the_sinks_own_data_and_is_the_cheapest_and_nearest():
    """Stop 1 would win far more elsewhere. Stops 2, 3 and 4 each take over all of stop 0's data."""
    traces = from_paths(6, [{0: [5], 10: [0, 2, 3, 4]}, *[{0: [5], 10: [1]}] * 3])
    goal = replace(goal_of(stops=6, budget=1), costs=np.array([1, 1, 2, 1, 1, 1.0]))
    (reason,) = explain(DeliverySelector([traces], goal), mask(6, [0])).reasons
    assert (reason.substitute, reason.substitute_share, reason.substitute_distance_m) == (3, 1, 300)


def test_no_substitute_is_named_if_none_takes_over_half():
    traces = from_paths(3, [{0: [2], 4: [1], 10: [0]}])
    selecting = DeliverySelector([traces], goal_of(stops=3, budget=1))
    assert explain(selecting, mask(3, [0])).reasons[0].substitute is None


def test_money_buys_one_good_stop_in_place_of_the_best_bargain():
    traces = from_paths(3, [{0: [2], 2: [0]}, {0: [2], 10: [1]}])
    goal = replace(goal_of(stops=3, spend=10), costs=np.array([1, 10, 99.0]))
    assert chosen([traces], goal) == {1}


@pytest.mark.parametrize("seed", range(60))
def test_a_sum_of_money_is_spent_as_brute_force_would(seed):
    rng = np.random.default_rng(seed)
    paths = [
        {int(t): [int(rng.integers(STOPS))] for t in rng.choice(60, 8, replace=False)}
        for _ in range(4)
    ]
    costs = rng.integers(1, 10, STOPS).astype(float)
    spend = float(rng.integers(3, 22))
    sinks = chosen([traces_of(paths)], replace(goal_of(spend=spend), costs=costs))
    every_set = (
        list(each) for size in range(STOPS + 1) for each in combinations(range(STOPS), size)
    )
    best = max(
        by_the_second(paths, each, 10)[0] for each in every_set if costs[each].sum() <= spend
    )
    assert costs[list(sinks)].sum() <= spend
    assert by_the_second(paths, sinks, 10)[0] == best


def two_lines(small_s):
    traces = from_paths(2, [{0: [0], 1_000_000: [0]}, {0: [1], small_s: [1]}])
    return [replace(traces, lines=Lines.of(np.arange(2), np.zeros(2, int), ["large", "small"]))]


def test_a_floor_protects_a_line_of_ten_hours_and_no_smaller_one():
    goal = goal_of(10**6, 2, deliver=0.9, each_line=0.95)
    assert chosen(two_lines(36_000), goal) == {0, 1}
    assert chosen(two_lines(35_999), goal) == {0}
    with pytest.raises(ImpossibleGoalError, match="Use --budget 2"):
        chosen(two_lines(36_000), goal_of(10**6, 2, budget=1, each_line=0.95))
    with pytest.raises(ImpossibleGoalError, match="0% of line small's data"):
        chosen(two_lines(36_000), replace(goal, allowed=mask(2, [0])))


@pytest.mark.parametrize(("moves", "kept"), [(0, {0, 1}), (1, {1, 3}), (2, {2, 3})])
def test_at_most_so_many_gateways_move(moves, kept):
    traces = from_paths(4, [{0: [stop], stop + 1: [stop]} for stop in range(4)])
    assert (
        chosen([traces], replace(goal_of(stops=4, budget=2), movable=mask(4, [0, 1]), moves=moves))
        == kept
    )


@pytest.fixture(scope="module")
def noisy_days():
    rng = np.random.default_rng(0)
    weights = 1 / np.arange(1, 61)

    def path():
        return {
            5 * t: [int(s)] for t, s in enumerate(rng.choice(60, 12, p=weights / weights.sum()))
        }

    return [from_paths(60, [path() for _ in range(20)]) for _ in range(60)]


def share_on(days, sinks):
    return scoring.combined(scoring.delivery(day, sinks, 10) for day in days).share_of()


@pytest.mark.parametrize("costs", [np.ones(60), 1 + np.arange(60) % 2 / 2])
def test_holding_days_out_sizes_a_set_for_the_days_to_come(noisy_days, costs, monkeypatch):
    goal = replace(goal_of(stops=60, deliver=0.9), costs=costs)
    known = noisy_days[:5]
    later = noisy_days[5:]
    sized = DeliverySelector(known, goal).choose()
    monkeypatch.setattr(selector.holdout, "SIZING_FROM_DAYS", 99)
    fitted = DeliverySelector(known, goal).choose()
    assert share_on(later, fitted.sinks) < 0.9 <= sized.unseen_share
    assert share_on(later, sized.sinks) == pytest.approx(sized.unseen_share, abs=0.02)


def test_a_set_chosen_on_a_sample_is_scored_and_topped_up_on_everything(noisy_days, monkeypatch):
    monkeypatch.setattr(memory, "SAMPLE_CONTACTS", 100)
    days = noisy_days[:2]
    selecting = DeliverySelector(days, goal_of(stops=60, deliver=0.95))
    sinks = selecting.choose().sinks
    assert selecting.sampled.is_sampled
    assert share_on(days, sinks) >= 0.95
    last = explain(selecting, sinks).reasons[-1]
    assert last.delivered_share == share_on(days, sinks) <= selecting.bound(sinks).upper_bound_share
    assert members(sinks) == chosen(days, selecting.problem)


def test_what_a_sink_alone_delivers_adds_up_over_batches(noisy_days, monkeypatch):
    sinks = mask(60, list(range(0, 60, 4)))
    whole = scoring.delivered_alone_s(noisy_days[0], sinks, 25)
    monkeypatch.setattr(memory, "SAMPLE_CONTACTS", 50)
    assert len(list(sampling.in_batches(noisy_days[0]))) > 1
    assert whole.any()
    assert scoring.delivered_alone_s(noisy_days[0], sinks, 25).tolist() == whole.tolist()


def test_the_bound_is_close_also_where_every_bus_passes_many_stops():
    """Steps of a fixed length swing there, and bound nothing."""
    rng = np.random.default_rng(3)
    paths = [
        {60 * n: sorted({(first + n + near) % 400 for near in range(5)}) for n in range(150)}
        for first in rng.integers(0, 400, 60).tolist()
    ]
    traces = from_paths(400, paths)
    selecting = DeliverySelector([traces], goal_of(1800, stops=400, budget=10))
    sinks = selecting.choose().sinks
    share = scoring.delivery(traces, sinks, 1800).share_of()
    assert share <= selecting.bound(sinks).upper_bound_share < share + 0.03 < 0.95
    wasteful = sinks | mask(400, range(5))
    proven = DeliverySelector([traces], goal_of(1800, stops=400, deliver=share)).bound(wasteful)
    assert proven.fewest_sinks <= 10
    assert not proven.proven_optimal


def lines_of(*lines, stop_count=4):
    """Return a day on which each (line, hours, stops) is one trace that those stops deliver."""
    traces = from_paths(stop_count, [{0: stops, 3600 * hours: stops} for _, hours, stops in lines])
    shown = Lines.of(np.arange(len(lines)), np.zeros(len(lines), int), [n for n, *_ in lines])
    return replace(traces, lines=shown)


def test_no_swap_takes_a_line_under_its_floor():
    day = lines_of(("small", 10, [0]), *[(f"x{n}", 9, [1]) for n in range(3)])
    goal = goal_of(10**6, 4, budget=1, each_line=0.9)
    assert chosen([day], goal) == {0}
    assert chosen([day], replace(goal, each_line=None)) == {1}
    moving = replace(goal, movable=mask(4, [0]), moves=1)
    assert chosen([day], moving) == {0}
    assert DeliverySelector([day, day], moving).choose().unseen_share == 10 / 37


@settings(max_examples=40)
@given(PATHS, LIMITS, st.floats(0.3, 1), st.floats(0.05, 1))
def test_a_budget_finds_the_floors_that_a_share_does(paths, limit, floor, share):
    def size(**asked):
        return len(chosen([traces_of(paths)], goal_of(limit, each_line=floor, **asked)))

    best = scoring.delivery(traces_of(paths), np.ones(STOPS, bool), limit)
    floor *= min(map(best.share_of, "ab"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selector, "FLOOR_FROM_S", 1)
        fewest = size(deliver=share * floor)
        if fewest:
            assert size(budget=fewest) <= fewest
            with pytest.raises(ImpossibleGoalError, match=f"Use --budget {fewest},"):
                size(budget=0)


def test_the_budget_that_is_suggested_for_floors_works_on_tangled_networks():
    rng = np.random.default_rng(1)
    for _ in range(12):
        trips = [
            (f"line {n % 12}", rng.integers(4, 40), rng.choice(30, 3, replace=False).tolist())
            for n in range(48)
        ]
        day = lines_of(*trips, stop_count=30)
        goal = goal_of(10**6, 30, each_line=0.7)
        fewest = len(chosen([day], replace(goal, share=0.1)))
        assert len(chosen([day], replace(goal, budget=fewest))) == fewest


def test_a_fold_that_cannot_keep_the_floors_is_scored_with_the_set_of_all_days():
    days = [lines_of(("a", 40, [0])), lines_of(*[("a", 8, [stop]) for stop in (1, 2, 3)])]
    choice = DeliverySelector(days, goal_of(10**6, 4, budget=1, each_line=0.5)).choose()
    assert (members(choice.sinks), choice.unseen_share) == ({0}, 40 / 64)


def test_a_budget_counts_sinks_and_a_share_pays_for_no_more_than_it_lacks():
    day = lines_of(("a", 100, [0]), ("b", 10, [1]))
    costs = np.array([100, 2, 1, 1.0])
    assert chosen([day], replace(goal_of(10**6, 4, budget=1), costs=costs)) == {0}
    goal = replace(goal_of(10**6, 4, deliver=0.05), costs=np.array([10, 2, 1, 1.0]))
    search = Search(cover_of(Layout.of(day, 10**6, goal.allowed)), goal)
    search._reach()
    assert members(search.cover.sinks) == {1}


def test_four_days_are_enough_to_size_a_set(noisy_days):
    goal = goal_of(stops=60, deliver=0.9)
    three, four = (DeliverySelector(noisy_days[:n], goal).choose().unseen_share for n in (3, 4))
    assert three < 0.9 <= four


def test_no_sink_is_called_needless_on_a_samples_word_alone(noisy_days, monkeypatch):
    monkeypatch.setattr(memory, "SAMPLE_CONTACTS", 100)
    days = noisy_days[:2]
    selecting = DeliverySelector(days, goal_of(stops=60, deliver=0.95))
    kept = selecting.without_needless(np.ones(60, bool), np.zeros(60, bool), 0.95)
    assert share_on(days, kept) >= 0.95


def test_kept_gateways_come_first_and_a_reason_names_only_what_matters():
    day = lines_of(("a", 1, [0]), ("b", 1, [0]), ("b", 200, [1]))
    selecting = DeliverySelector(
        [day], replace(goal_of(10**6, 4, budget=2), movable=mask(4, [0, 3]), moves=1)
    )
    first, second = explain(selecting, mask(4, [0, 1])).reasons
    assert (first.stop, first.dependent_lines, first.substitute, second.stop) == (0, ["a"], None, 1)


@given(st.lists(PATHS, min_size=1, max_size=2), SOME_STOPS)
@example([[{0: [0], 10: [1], 20: [1], 30: [0]}, {0: [0], 20: [0]}]], {0})
@settings(max_examples=40)
def test_the_least_delay_is_that_of_every_stop_although_most_traces_are_ruled_out(days, sinks):
    days = [traces_of(paths) for paths in days]
    every_stop = np.ones(STOPS, bool)
    longest_s = [scoring.max_delays_s(day, mask(STOPS, sorted(sinks))) for day in days]
    with mock.patch.object(solutions, "WORST_TRACES_FIRST", 1):
        least_s = solutions._least_delay_s(Days.of(days), every_stop, longest_s)
    assert least_s == max(scoring.max_delay_s(day, every_stop) for day in days)
