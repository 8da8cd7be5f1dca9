"""Where only some lines count, a delay runs from its first counted second to the next delivery."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.config.settings import Exact
from pipeline.selection import scoring
from pipeline.selection.delay import exact, greedy, refine
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.traces import Lines, mask
from tests.selection.plain import ENDS, PATHS, STOPS, as_traces, members

EVERY_SET = [set(each) for size in range(STOPS + 1) for each in combinations(range(STOPS), size)]


def line_at(t):
    return "ab"[t // 7 % 2]


def on_line_a(paths):
    traces = as_traces(paths)
    lines = Lines.of(traces.trace_of, traces.t, [*map(line_at, traces.t)]).counting(["a"])
    return replace(traces, lines=lines)


def counted(path):
    shown = [max(t for t in path if t <= second) for second in range(min(path), max(path))]
    return [min(path) + n for n, t in enumerate(shown) if line_at(t) == "a"]


def waits(paths, sinks):
    """Return each counted second's wait, and whether it stays on the bus."""
    by_second = []
    for path in paths:
        for second in counted(path):
            later = [t for t in path if t > second and sinks & set(path[t])]
            by_second.append((min(later, default=max(path)) - second, not later))
    return by_second


def longest(paths, sinks):
    return max((wait for wait, _ in waits(paths, sinks)), default=0)


def is_valid(paths, sinks, ends, limit):
    pins = {p[min(p)][0] for p in paths if min(p) in counted(p)}
    pins |= {p[max(p)][0] for p in paths if max(p) - 1 in counted(p)}
    return (ends != "pinned" or pins <= sinks) and all(
        wait <= limit and (ends == "open" or not stays) for wait, stays in waits(paths, sinks)
    )


COUNTING = PATHS.map(lambda paths: [*filter(counted, paths)]).filter(bool)


@given(COUNTING, st.sets(st.integers(0, STOPS - 1)), st.integers(1, 20))
def test_the_scores_equal_a_count_second_by_second(paths, sinks, limit):
    seconds, stays = np.array(waits(paths, sinks)).T
    traces = on_line_a(paths)
    own = mask(STOPS, [*sinks])
    for each in (traces, traces.only(own), traces.with_late_stops_at_the_end()):
        score = scoring.score(each, own, limit)
        assert score.max_delay_s == seconds.max()
        assert score.mean_delay_s == pytest.approx(seconds.mean() - 0.5)
        assert score.on_time_share == np.mean(seconds <= limit)
        assert score.stranded_share == stays.mean()
        assert scoring.late_gaps(each, own, limit).over_s.sum() == np.sum(seconds > limit)


@settings(max_examples=60)
@given(COUNTING, COUNTING, ENDS, st.integers(0, 12))
def test_both_selectors_agree_with_brute_force(monday, tuesday, ends, slack):
    paths = monday + tuesday
    limit = longest(paths, set(range(STOPS))) + slack
    problem = DelayProblem.of([on_line_a(monday), on_line_a(tuesday)], ends, max_delay_s=limit)
    valid = [sinks for sinks in EVERY_SET if is_valid(paths, sinks, ends, limit)]
    quick = members(greedy.select(problem).sinks)
    best = exact.select(problem, Exact())
    assert quick in valid
    assert not any(quick - {sink} in valid for sink in quick)
    assert members(best.sinks) in valid
    assert best.sinks.sum() == len(valid[0])
    assert best.proven_optimal
    fastest = exact.select(replace(problem, max_delay_s=None, budget=len(valid[0])), Exact())
    rivals = [s for s in valid if len(s) == len(valid[0])]
    assert longest(paths, members(fastest.sinks)) == min(longest(paths, s) for s in rivals)


@given(COUNTING, st.integers(1, 20), st.floats(0.3, 1))
def test_thinning_and_swapping_look_at_counted_data_alone(paths, limit, share):
    def on_time(sinks):
        return np.mean([wait <= limit for wait, _ in waits(paths, sinks)])

    problem = DelayProblem.of([on_line_a(paths)], "open", max_delay_s=limit)
    share *= on_time(members(problem.allowed))
    thin = refine.thin_to_share(problem, problem.allowed, limit, share)
    sinks = members(thin)
    assert on_time(sinks) >= share - 1e-9
    assert all(on_time(sinks - {sink}) < share + 1e-9 for sink in sinks)
    swapped = members(refine.lower_mean_delay(replace(problem, max_delay_s=None), thin))
    before, after = ([wait for wait, _ in waits(paths, each)] for each in (sinks, swapped))
    assert sum(after) <= sum(before)
    assert max(after) <= max(before)
