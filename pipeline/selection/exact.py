"""The proven optimum: a hitting set whose rows are added as they turn out to be needed."""

from dataclasses import replace

import numpy as np

from pipeline.progress import Ticker
from pipeline.selection import greedy, hitting, stretches
from pipeline.selection.hitting import TOLERANCE, Deadline, SolverBudget
from pipeline.selection.problem import BoundedSet, DelayProblem
from pipeline.selection.stretches import Row
from pipeline.settings import Exact

ROWS_PER_ROUND = 3000
NO_LIMIT_S = 2**31 - 1


def select(
    problem: DelayProblem,
    limits: Exact,
    whole: greedy.Curve | None = None,
    deadline: Deadline | None = None,
) -> BoundedSet:
    """Never worse than the greedy, and proven only when the bound meets the result."""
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
) -> BoundedSet:
    """Of the valid sets no larger than `valid`, return the one with the fewest sinks outside `to`.

    `rows` collects what the search finds out about the problem, which shortens the next on it.
    """
    assert problem.max_delay_s is not None
    # One sink more outweighs any overlap, so the size needs no row of its own.
    near = replace(problem, costs=len(valid) + (~to).astype(float))
    return _Search(SolverBudget(limits, deadline), rows).cheapest(near, problem.max_delay_s, valid)


class _Search:
    """Keeps its rows, so that a search over limits does not find them again."""

    def __init__(self, budget: SolverBudget, rows: list[Row] | None = None) -> None:
        self._budget, self._tick = budget, Ticker()
        self._rows = [] if rows is None else rows

    def cheapest(
        self, problem: DelayProblem, limit_s: int, best: np.ndarray, at_most: int | None = None
    ) -> BoundedSet:
        """`best` is a valid set to improve on."""
        sinks, bound = self._generate(problem, limit_s, problem.cost(best) - TOLERANCE, at_most)
        if sinks is not None and sinks.sum() <= (at_most or np.inf):
            best = min(best, sinks, key=problem.cost)
        proven = problem.cost(best) <= bound + TOLERANCE + 1e-12 * bound
        bound = problem.cost(best) if proven else bound
        return BoundedSet(best, bound, proven, self._budget.timed_out)

    def fastest(self, problem: DelayProblem, whole: greedy.Curve) -> BoundedSet:
        """Bisect on the limit, between the floor and the greedy's delay."""
        budget = problem.budget or 0
        counted = replace(problem, costs=np.ones(len(problem.costs)))
        if budget >= whole.sink_counts[-1]:
            best = greedy.select(problem, whole).sinks
        else:
            least = self.cheapest(counted, NO_LIMIT_S, whole.after(len(whole.removed)))
            if (best := least.sinks).sum() > budget:
                raise problem.budget_too_small(int(best.sum()))
        bound_s = low_s = problem.floor_s()
        high_s = problem.delay_s(best)
        while low_s < high_s and self._budget.rounds_left > 0 and not self._budget.timed_out:
            # Long limits have few rows and solve fast, so lean towards them.
            probe_s = high_s - 1 - (high_s - low_s) // 3
            sinks, needed = self._generate(counted, probe_s, budget + TOLERANCE)
            if needed > budget:
                bound_s = low_s = probe_s + 1
            elif sinks is not None and sinks.sum() <= budget:
                best, high_s = sinks, problem.delay_s(sinks)
            else:
                low_s = probe_s + 1  # Undecided: the bound stays where it was.
        if problem.has_costs:
            best = self.cheapest(problem, high_s, best, budget).sinks
        return BoundedSet(best, bound_s, bound_s >= problem.delay_s(best), self._budget.timed_out)

    def _generate(
        self, problem: DelayProblem, limit_s: int, give_up_above: float, at_most: int | None = None
    ) -> tuple[np.ndarray | None, float]:
        """Return a valid set and a lower bound on its cost, or None if that exceeds the bar."""
        sinks, bound = problem.required, problem.cost(problem.required)
        while bound <= give_up_above:
            if not self._budget.next_round():
                return greedy.mend(problem, sinks, limit_s), bound
            rows = [row.stops for row in self._rows if row.lasts_s > limit_s or problem.tiers]
            solved = hitting.solve(problem, rows, self._budget, at_most)
            stalled = solved.cut_short and (solved.sinks is None or solved.bound <= bound)
            self._budget.timed_out |= stalled
            bound = max(bound, solved.bound)
            if solved.sinks is None:
                return greedy.mend(problem, sinks, limit_s), bound
            sinks = solved.sinks
            if not (missed := stretches.violated(problem, sinks, limit_s, ROWS_PER_ROUND)):
                return greedy.prune(problem, sinks, limit_s), bound
            self._rows += missed
            self._tick(f"Exact selector: {len(self._rows):,} rows, cost at least {bound:,.0f}")
        return None, bound
