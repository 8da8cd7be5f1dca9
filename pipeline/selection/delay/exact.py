"""The proven optimum of a delay goal.

No delay passes the limit exactly when every stretch of a trace that is longer has a sink inside it.
That is a hitting set, with a row of stops for each stretch. There are far too many to list, so the
search solves the rows that it knows, adds some that the result misses, and repeats. The optimum of
the known rows is a lower bound, and a result that misses no row is a valid set. Both are returned.
"""

from dataclasses import replace

import numpy as np

from pipeline.config.settings import Exact
from pipeline.selection.delay import greedy, stretches
from pipeline.selection.delay.hitting import (
    ANY_SIZE,
    TOLERANCE,
    Deadline,
    HittingSet,
    Size,
    SolverBudget,
)
from pipeline.selection.delay.problem import BoundedSet, DelayProblem
from pipeline.selection.delay.stretches import Row

ROWS_PER_ROUND = 3000
NO_LIMIT_S = 2**31 - 1
# The local search gives up after this many steps for each row without a gain: at first, and before
# the solver is asked.
QUICK_STEPS = 2
LONG_STEPS = 50
# A proof is near when the bound is within this part of the cost. The solver then has more time.
NEAR = 0.02
NEAR_PATIENCE = 5


def select(
    problem: DelayProblem,
    limits: Exact,
    whole: greedy.Curve | None = None,
    deadline: Deadline | None = None,
) -> BoundedSet:
    """Return the best set that the limits allow to be found.

    It is never worse than the greedy set, and counts as proven only if it meets the bound.
    """
    search = _Search(SolverBudget(limits, deadline))
    if problem.max_delay_s is None:
        return search.fastest(problem, whole or greedy.curve(problem))
    return search.cheapest(problem, problem.max_delay_s, greedy.select(problem, whole).sinks)


def closest(
    problem: DelayProblem,
    valid: np.ndarray,
    to: np.ndarray,
    limits: Exact,
    deadline: Deadline | None = None,
    rows: list[Row] | None = None,
    *,
    is_smallest: bool = False,
) -> BoundedSet:
    """Return the valid set that has the fewest sinks outside `to`, and is no larger than `valid`.

    `rows` collects what the search learns about the problem, which shortens the next search on it.
    So does knowing that `valid` is the smallest possible.
    """
    assert problem.max_delay_s is not None
    # One sink more outweighs any overlap, so the size needs no upper limit.
    near = replace(problem, costs=len(valid) + (~to).astype(float))
    search = _Search(SolverBudget(limits, deadline), rows)
    size = Size(least=int(valid.sum()) if is_smallest else 0)
    return search.cheapest(near, problem.max_delay_s, valid, size)


def _just_under(cost: float) -> float:
    """Return the highest cost that is lower by more than rounding."""
    return cost - TOLERANCE - 1e-12 * cost


class _Search:
    """One exact search. It keeps its rows, so that a search over limits finds each only once."""

    def __init__(self, budget: SolverBudget, rows: list[Row] | None = None) -> None:
        self._budget = budget
        self._rows = [] if rows is None else rows
        self._relaxed = np.inf  # The last bound from the relaxation, for the limit in hand.

    def cheapest(
        self, problem: DelayProblem, limit_s: int, best: np.ndarray, size: Size = ANY_SIZE
    ) -> BoundedSet:
        """Return the cheapest set found for the limit. `best` is a valid set to improve on."""
        sinks, bound = self._generate(problem, limit_s, _just_under(problem.cost(best)), size)
        if sinks is not None and sinks.sum() <= size.most:
            best = min(best, sinks, key=problem.cost)
        proven = bound >= _just_under(problem.cost(best))
        bound = problem.cost(best) if proven else bound
        return BoundedSet(best, bound, proven, self._budget.timed_out)

    def fastest(self, problem: DelayProblem, whole: greedy.Curve) -> BoundedSet:
        """Return the set with the shortest delay for the budget, by bisecting on the delay."""
        budget = problem.budget or 0
        counted = replace(problem, costs=np.ones(len(problem.costs)))
        if budget >= whole.sink_counts[-1]:
            best = greedy.select(problem, whole).sinks
        else:
            least = self.cheapest(counted, NO_LIMIT_S, whole.after(len(whole.removed)))
            best = least.sinks
            if best.sum() > budget:
                raise problem.budget_too_small(int(best.sum()))
        bound_s = low_s = problem.least_delay_s()
        high_s = problem.delay_s(best)
        while low_s < high_s and self._budget.rounds_left > 0 and not self._budget.timed_out:
            # Long limits have few rows and solve fast, so lean towards them.
            probe_s = high_s - 1 - (high_s - low_s) // 3
            sinks, needed = self._generate(
                counted, probe_s, budget + TOLERANCE, ANY_SIZE, any_will_do=True
            )
            if needed > budget:
                bound_s = low_s = probe_s + 1
            elif sinks is not None and sinks.sum() <= budget:
                best = sinks
                high_s = problem.delay_s(sinks)
            else:
                low_s = probe_s + 1  # Undecided: the bound stays where it was.
        if problem.has_costs:
            best = self.cheapest(problem, high_s, best, Size(most=budget)).sinks
        return BoundedSet(best, bound_s, bound_s >= problem.delay_s(best), self._budget.timed_out)

    def _generate(
        self,
        problem: DelayProblem,
        limit_s: int,
        bar: float,
        size: Size,
        *,
        any_will_do: bool = False,
    ) -> tuple[np.ndarray | None, float]:
        """Return the cheapest valid set that was found, and a lower bound on the cost.

        Only sets that cost at most `bar` are looked for. If there is surely none, the set is None.
        """
        best = None
        sinks = problem.required
        self._relaxed = np.inf
        bound = problem.cost(sinks)
        # Stops that buses often meet are likely to be in the rows that are still unknown.
        contacts = np.diff(problem.days[0].moments_by_stop[0])
        while bound <= bar and self._budget.next_round():
            rows = [row.stops for row in self._rows if row.lasts_s > limit_s or problem.tiers]
            if rows:
                known = HittingSet(problem, rows, size, contacts + sinks * contacts.max())
                candidate, bound = self._under_the_bar(problem, known, sinks, bound, bar, size)
                if candidate is None:
                    break
                sinks = candidate
            missed = stretches.violated(problem, sinks, limit_s, ROWS_PER_ROUND)
            if missed:
                self._rows += missed
            elif any_will_do:
                return sinks, bound
            else:
                best = sinks
                bar = _just_under(problem.cost(sinks))
        if bound <= bar and best is not sinks:  # Out of work, with a set that is not valid yet.
            valid = greedy.made_valid(problem, sinks, limit_s)
            if best is None or (problem.cost(valid) <= bar and valid.sum() <= size.most):
                best = valid
        return best, bound

    def _under_the_bar(
        self,
        problem: DelayProblem,
        known: HittingSet,
        start: np.ndarray,
        bound: float,
        bar: float,
        size: Size,
    ) -> tuple[np.ndarray | None, float]:
        """Return a set that hits the known rows within the bar, or None, and the bound by then.

        The cheap ways are tried first. Most rounds never need the solver.
        """
        sinks = known.guess(start, bound, QUICK_STEPS)
        if problem.cost(sinks) > bar:
            if self._relaxed > (1 - NEAR) * bar:  # Or else more rows will hardly close the gap.
                self._relaxed = known.relaxed_bound(self._budget)
                bound = max(bound, self._relaxed)
            if bound > bar:
                return None, bound
            sinks = known.guess(sinks, bar, LONG_STEPS)
        if problem.cost(sinks) > bar and problem.has_costs:  # There a search often gets stuck.
            fresh = known.fresh_guess(bar, LONG_STEPS)
            sinks = sinks if fresh is None else fresh
        if problem.cost(sinks) <= bar and sinks.sum() <= size.most:
            return sinks, bound
        seconds = self._budget.round_s * (NEAR_PATIENCE if bound > (1 - NEAR) * bar else 1)
        solved = known.solve(bar, self._budget.nodes, min(seconds, self._budget.seconds_left))
        self._budget.timed_out |= solved.cut_short and solved.sinks is None
        return solved.sinks, max(bound, solved.bound)
