import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.config.settings import Sizing
from pipeline.errors import ImpossibleGoalError
from pipeline.selection import scoring, sizing
from pipeline.selection.candidates import Candidates
from pipeline.selection.delay import greedy, refine
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.traces import from_paths, joined, mask
from tests.selection import plain

P, Q, R, S, T = range(5)
FIGURE_4 = from_paths(5, [{0: [P], 1: [Q], 3: [R]}, {0: [S], 3: [Q], 4: [T]}])


def test_figure_4_removing_q_merges_the_delays_around_it():
    assert scoring.late_gaps(FIGURE_4, mask(5, range(5)), 0).seconds.tolist() == [1, 2, 3, 1]
    assert scoring.late_gaps(FIGURE_4, mask(5, [P, R, S, T]), 0).seconds.tolist() == [3, 4]
    curve = greedy.curve(DelayProblem.of([FIGURE_4], "pinned", budget=4))
    assert (curve.removed.tolist(), curve.delays_s.tolist()) == ([Q], [3, 4])


def test_several_instants_in_a_row_at_one_stop_all_merge():
    traces = from_paths(3, [{0: [P], 10: [Q], 20: [Q], 30: [Q], 40: [R]}])
    assert greedy.removal_delays_s(traces, mask(3, range(3))).tolist() == [0, 40, 0]


def test_shares_weigh_a_delay_by_the_data_gathered_in_it():
    score = scoring.score(from_paths(3, [{0: [P], 30: [Q], 40: [R]}]), mask(3, [Q]), limit_s=20)
    assert score == scoring.Score(30, 30, (900 + 100) / 80, 30 / 40, 10 / 40)


def test_an_impossible_goal_names_the_nearest_possible_one():
    with pytest.raises(ImpossibleGoalError, match=r"bus 1 still waits 3 s\. Use --max-delay 3"):
        DelayProblem.of([FIGURE_4], "open", max_delay_s=2).least_delay_s()
    with pytest.raises(ImpossibleGoalError, match="Use --budget 4"):
        greedy.select(DelayProblem.of([FIGURE_4], "pinned", budget=3))


def test_sizing_gives_the_papers_figures():
    needs = sizing.needs(Sizing(), 7200)
    assert (needs.memory_bytes, needs.sensors_per_contact) == (717, 57_920_000 // 717)


@given(plain.PATHS, plain.ENDS)
def test_the_curve_is_that_of_a_plain_slow_greedy(paths, ends):
    curve = greedy.curve(DelayProblem.of([plain.as_traces(paths)], ends, budget=0))
    assert list(zip(curve.removed, curve.delays_s[1:], strict=True)) == plain.greedy_order(
        paths, ends
    )


@given(plain.PATHS, plain.ENDS, st.integers(0, 20))
def test_stopping_at_a_limit_gives_the_point_on_the_curve(paths, ends, slack):
    limit = plain.delay(paths, range(plain.STOPS)) + slack
    problem = DelayProblem.of([plain.as_traces(paths)], ends, max_delay_s=limit)
    from_curve = greedy.select(problem, greedy.curve(problem))
    assert plain.members(greedy.select(problem).sinks) == plain.members(from_curve.sinks)


@given(plain.PATHS, plain.PATHS, plain.ENDS, st.integers(0, 20))
def test_pruning_over_days_leaves_a_valid_set_with_nothing_to_spare(monday, tuesday, ends, slack):
    def valid(sinks):
        return plain.delay(paths, sinks) <= limit and plain.ends_hold(paths, sinks, ends)

    paths = monday + tuesday
    limit = plain.delay(paths, range(plain.STOPS)) + slack
    problem = DelayProblem.of([*map(plain.as_traces, (monday, tuesday))], ends, max_delay_s=limit)
    sinks = plain.members(greedy.prune(problem, problem.allowed, limit))
    assert valid(sinks)
    assert not any(valid(sinks - {stop}) for stop in sinks)


@given(plain.PATHS, plain.ENDS, st.integers(0, 20))
def test_lowering_the_mean_raises_neither_the_maximum_nor_the_size(paths, ends, slack):
    traces = plain.as_traces(paths)
    problem = DelayProblem.of(
        [traces], ends, max_delay_s=plain.delay(paths, range(plain.STOPS)) + slack
    )
    before = greedy.select(problem).sinks
    after = refine.lower_mean_delay(problem, before)
    old, new = (scoring.score(traces, sinks, 1) for sinks in (before, after))
    assert after.sum() == before.sum()
    assert plain.ends_hold(paths, plain.members(after), ends)
    assert new.max_delay_s <= old.max_delay_s
    assert new.mean_delay_s <= old.mean_delay_s


def test_a_sink_moves_to_where_it_splits_the_wait_evenly():
    traces = from_paths(4, [{0: [P], 10: [Q, R], 50: [R], 100: [S]}])
    better = refine.lower_mean_delay(
        DelayProblem.of([traces], "open", max_delay_s=90), mask(4, [Q])
    )
    assert plain.members(better) == {R}


def test_one_odd_trip_does_not_buy_a_gateway():
    traces = from_paths(4, [*[{0: [P], 100: [Q], 200: [P]}] * 10, {0: [P], 50: [R], 110: [P]}])
    problem = DelayProblem.of([traces], "open", max_delay_s=100)
    both = mask(4, [Q, R])
    assert plain.members(refine.thin_to_share(problem, both, 100, 0.995)) == {Q}
    assert plain.members(refine.thin_to_share(problem, both, 100, 0.999)) == {Q, R}


@given(plain.PATHS, plain.PATHS, plain.ENDS)
def test_the_curve_of_two_days_is_that_of_all_their_traces(monday, tuesday, ends):
    days = [plain.as_traces(monday), plain.as_traces(tuesday)]
    curve = greedy.curve(DelayProblem.of(days, ends, budget=0))
    among = Candidates(curve.start, np.zeros_like(curve.start), np.ones(plain.STOPS))
    whole = greedy.curve(DelayProblem.of([joined(days)], ends, among, budget=0))
    assert curve.removed.tolist() == whole.removed.tolist()
    assert curve.delays_s.tolist() == whole.delays_s.tolist()
