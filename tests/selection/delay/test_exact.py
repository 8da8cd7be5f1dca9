from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.config.settings import Exact
from pipeline.errors import ImpossibleGoalError
from pipeline.planning.paper import grids, program
from pipeline.selection.candidates import Candidates
from pipeline.selection.delay import exact, greedy
from pipeline.selection.delay.hitting import Deadline, HittingSet, Size, SolverBudget
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.traces import from_paths, mask
from tests.selection import plain
from tests.selection.plain import PATHS, STOPS, as_traces, delay, members

EVERY_RULE = pytest.mark.parametrize("ends", ["pinned", "flush", "open"])
SOME_STOPS = st.sets(st.integers(0, STOPS - 1), max_size=2)


@EVERY_RULE
@settings(max_examples=50)
@given(paths=PATHS, slack=st.integers(0, 12))
def test_fewest_sinks_agree_with_the_papers_program_and_brute_force(ends, paths, slack):
    limit = delay(paths, range(STOPS)) + slack
    traces = as_traces(paths)
    fewest = min(len(s) for s in plain.every_valid_set(paths, ends) if delay(paths, s) <= limit)
    best = exact.select(DelayProblem.of([traces], ends, max_delay_s=limit), Exact())
    assert best.proven_optimal
    assert best.sinks.sum() == best.lower_bound == fewest
    assert delay(paths, members(best.sinks)) <= limit
    assert plain.ends_hold(paths, members(best.sinks), ends)
    assert program.solve(traces, ends, max_delay_s=limit).sum() == fewest


@EVERY_RULE
@settings(max_examples=50)
@given(paths=PATHS, budget=st.integers(0, 5))
def test_least_delay_agrees_with_the_papers_program_and_brute_force(ends, paths, budget):
    traces = as_traces(paths)
    valid = plain.every_valid_set(paths, ends)
    problem = DelayProblem.of([traces], ends, budget=budget)
    theirs = program.solve(traces, ends, budget=budget)
    delays = [delay(paths, s) for s in valid if len(s) <= budget]
    if not delays:
        assert theirs is None
        with pytest.raises(ImpossibleGoalError, match=f"--budget {min(map(len, valid))}"):
            exact.select(problem, Exact())
        return
    best = exact.select(problem, Exact())
    assert best.proven_optimal
    assert members(best.sinks) in valid
    assert best.sinks.sum() <= budget
    assert delay(paths, members(best.sinks)) == best.lower_bound == min(delays)
    assert delay(paths, members(theirs)) == min(delays)


@given(PATHS, PATHS, plain.ENDS, SOME_STOPS, SOME_STOPS, st.integers(0, 9), st.randoms())
def test_days_costs_tiers_and_fixed_stops_agree_with_brute_force(
    monday, tuesday, ends, required, forbidden, slack, rng
):
    paths = monday + tuesday
    forbidden = forbidden - required
    costs = np.array([rng.choice([0, 1, 2.5, 7]) for _ in range(STOPS)], float)
    first_buses = [monday[0], tuesday[0]]
    limit = delay(paths, range(STOPS)) + slack + 5
    tier = delay(first_buses, range(STOPS)) + slack
    others = monday[1:] + tuesday[1:]
    valid = [
        s
        for s in plain.every_valid_set(paths, ends)
        if required <= s
        and not forbidden & s
        and delay(others, s) <= limit
        and delay(first_buses, s) <= tier
    ]
    try:
        problem = DelayProblem.of(
            [as_traces(monday), as_traces(tuesday)],
            ends,
            Candidates(~mask(STOPS, [*forbidden]), mask(STOPS, [*required]), costs),
            max_delay_s=limit,
            tiers={"0": tier},
        )
        problem.least_delay_s()
    except ImpossibleGoalError:
        assert not valid
        return
    best = exact.select(problem, Exact())
    assert members(greedy.select(problem).sinks) in valid
    assert members(best.sinks) in valid
    assert best.proven_optimal
    assert problem.cost(best.sinks) == min(costs[[*s]].sum() for s in valid)


@given(PATHS, plain.ENDS, st.sets(st.integers(0, STOPS - 1)))
def test_the_closest_optimum_has_the_largest_overlap(paths, ends, yesterday):
    limit = delay(paths, range(STOPS)) + 5
    problem = DelayProblem.of([as_traces(paths)], ends, max_delay_s=limit)
    valid = [s for s in plain.every_valid_set(paths, ends) if delay(paths, s) <= limit]
    rank = lambda sinks: (len(sinks), len(sinks - yesterday))  # noqa: E731
    for start in (greedy.select(problem), exact.select(problem, Exact())):
        to = mask(STOPS, [*yesterday])
        is_smallest = bool(start.proven_optimal)
        closest = exact.closest(problem, start.sinks, to, Exact(), is_smallest=is_smallest)
        assert closest.proven_optimal
        assert rank(members(closest.sinks)) == min(map(rank, valid))


@pytest.fixture(scope="module")
def tangled():
    rng = np.random.default_rng(0)
    return from_paths(60, [{10 * t: [int(rng.integers(60))] for t in range(30)} for _ in range(8)])


@pytest.mark.parametrize("goal", [{"max_delay_s": 70}, {"budget": 15}])
@pytest.mark.parametrize("limits", [Exact(max_rounds=2), Exact(time_limit_s=1e-9)])
def test_out_of_work_it_is_valid_no_worse_than_the_greedy_and_claims_no_proof(
    tangled, goal, limits
):
    problem = DelayProblem.of([tangled], "open", **goal)
    size = problem.delay_s if "budget" in goal else np.sum
    stopped = exact.select(problem, limits)
    best = exact.select(problem, Exact())
    assert not stopped.proven_optimal
    assert stopped.timed_out == (limits.time_limit_s < 1)
    assert (
        stopped.lower_bound
        <= size(best.sinks)
        <= size(stopped.sinks)
        <= size(greedy.select(problem).sinks)
    )
    assert problem.delay_s(stopped.sinks) <= goal.get("max_delay_s", 999)
    assert np.array_equal(exact.select(problem, limits).sinks, stopped.sinks)


def test_the_grid_experiment_repeats_and_no_gap_is_negative(tangled):
    gaps = grids.experiment(tangled, 9, 3, datasets=4, seed=1)
    assert gaps == grids.experiment(tangled, 9, 3, datasets=4, seed=1)
    assert gaps[0] == grids.Gap(0, 4, 0, 0, 0, 0)
    assert all(0 <= gap.mean <= gap.worst for gap in gaps)


def test_a_search_ends_when_a_long_round_does_not_move_the_bound(tangled):
    problem = DelayProblem.of([tangled], "open", max_delay_s=70)
    stopped = exact.select(problem, Exact(), deadline=Deadline(np.inf, stall_s=1e-9))
    assert stopped.timed_out
    assert not stopped.proven_optimal
    assert problem.delay_s(stopped.sinks) <= 70


@pytest.mark.parametrize("unit", [1e-3, 1, 1e11 / 3])
def test_costs_of_any_size_are_proven(tangled, unit):
    def cheapest(unit):
        among = replace(Candidates.all_alike(60), costs=unit * (1.0 + np.arange(60) % 3))
        problem = DelayProblem.of([tangled], "open", among, max_delay_s=70)
        best = exact.select(problem, Exact())
        assert best.proven_optimal
        return problem.cost(best.sinks) / unit

    assert cheapest(unit) == pytest.approx(cheapest(7))


def test_a_least_size_may_be_made_up_by_stops_that_no_known_row_needs(tangled):
    problem = DelayProblem.of([tangled], "open", max_delay_s=70)
    rows = [np.array([0, 2]), np.array([1, 2])]  # Stop 2 stands in for both others.
    known = HittingSet(problem, rows, Size(least=3), np.zeros(60))
    assert known.solve(bar=5, nodes=100, seconds=60).bound == 3


def test_fresh_starts_find_a_cheaper_set_where_one_search_is_stuck():
    random = np.random.default_rng(1)
    rows = [np.sort(random.choice(120, 6, replace=False)) for _ in range(300)]
    among = Candidates(np.ones(120, bool), np.zeros(120, bool), 120.0 + random.integers(0, 2, 120))
    problem = DelayProblem.of([from_paths(120, [{0: range(120)}])], "open", among, max_delay_s=1)
    known = HittingSet(problem, rows, Size(), np.zeros(120))
    stuck = problem.cost(known.guess(among.required, 0.0, 2))
    assert known.fresh_guess(stuck - 1, 2) is None  # The solver is not known to be slow yet.
    known.relaxed_bound(SolverBudget(Exact()))
    guess = known.fresh_guess(stuck - 1, 2)
    assert problem.cost(guess) < stuck
    assert all(guess[row].any() for row in rows)
    assert known.fresh_guess(0, 2) is None
