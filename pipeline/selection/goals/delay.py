"""The paper's goals, which bound the time between two deliveries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import polars as pl

from pipeline import words
from pipeline.config.options import DEFAULT_LIMIT_S
from pipeline.config.settings import Exact
from pipeline.config.value_types import Ends
from pipeline.errors import ImpossibleGoalError
from pipeline.selection import scoring
from pipeline.selection.delay import exact, greedy, refine
from pipeline.selection.delay.hitting import Deadline
from pipeline.selection.delay.problem import BoundedSet, DelayProblem
from pipeline.selection.goals import solutions
from pipeline.selection.goals.goal import DailyChoice, Goal, Task
from pipeline.selection.goals.solutions import SelectionFigures, Solution


@dataclass(frozen=True, kw_only=True)
class DelayGoal(Goal):
    bounds_every_delay: ClassVar[bool] = True
    takes_empty_lists: ClassVar[bool] = True

    ends: Ends = "flush"
    lower_mean: bool = False

    @property
    def ends_rule(self) -> str:
        return self.ends

    def choose(self, task: Task, method: str) -> Solution:
        problem = self._problem(task, task.installed)
        least_delay_s = self._least_delay_s(problem)
        chosen = self._search(problem, method, task.limits)
        before_s = None
        if self.lower_mean:
            before_s = scoring.score(problem.days[0], chosen.sinks, 1).mean_delay_s
            chosen = replace(chosen, sinks=refine.lower_mean_delay(problem, chosen.sinks))
        solution = solutions.of(
            problem, chosen, least_delay_s, self.delivery_limit_s, task.stops, task.radio
        )
        needed_sinks = chosen.sinks
        if task.installed.any():  # With the additions in place, which installed sinks are needed?
            additions = self._problem(task, needed_sinks & ~task.installed)
            needed_sinks = self._without_needless(additions, needed_sinks, solution.figures.limit_s)
        return replace(
            solution, removable=task.installed & ~needed_sinks, mean_delay_before_s=before_s
        )

    def choose_daily(
        self, task: Task, methods: Sequence[str], deadline: Callable[[], Deadline]
    ) -> DailyChoice:
        problem = self._problem(task, task.installed)
        by_method = {}
        least_delay_s = problem.least_delay_s()
        curve = greedy.curve(problem)
        for method in methods:
            chosen = select(problem, method, task.limits, curve, deadline())
            by_method[method] = solutions.of(
                problem, chosen, least_delay_s, self.delivery_limit_s, task.stops, task.radio
            )
        return DailyChoice(solutions.curve_rows(curve), by_method)

    def estimate_note(self, day_count: int, unseen_share: float | None) -> str | None:
        return "There is no estimate for later days, because only a delivery goal makes one."

    def _problem(self, task: Task, also_required: np.ndarray) -> DelayProblem:
        among = replace(task.candidates, required=task.candidates.required | also_required)
        limit = {key: each for key, each in vars(self).items() if key in ("max_delay_s", "budget")}
        return DelayProblem.of(task.days, self.ends, among, tiers=task.tiers, **limit)

    def _least_delay_s(self, problem: DelayProblem) -> int:
        return problem.least_delay_s()

    def _search(self, problem: DelayProblem, method: str, limits: Exact) -> BoundedSet:
        return select(problem, method, limits)

    def _without_needless(
        self, problem: DelayProblem, sinks: np.ndarray, limit_s: int
    ) -> np.ndarray:
        return greedy.prune(problem, sinks, limit_s)


@dataclass(frozen=True, kw_only=True)
class MaxDelay(DelayGoal):
    """The fewest sinks that keep every delay within a limit. It is the default goal."""

    max_delay_s: int = DEFAULT_LIMIT_S
    within_s: int | None = None

    @property
    def delivery_limit_s(self) -> int:
        return self.within_s or self.max_delay_s

    def excess(self) -> pl.Expr:
        return pl.col("max_delay_s") - self.max_delay_s

    def in_words(self, figures: SelectionFigures) -> str:
        return f"no delay over {words.duration(self.max_delay_s)}"


@dataclass(frozen=True, kw_only=True)
class OnTime(MaxDelay):
    """Fewer sinks than the maximum delay needs, while each day keeps an on-time share."""

    on_time: float

    def in_words(self, figures: SelectionFigures) -> str:
        return f"an on-time share of {words.goal_percent(self.on_time)} on every day"

    def _least_delay_s(self, problem: DelayProblem) -> int:
        return replace(problem, max_delay_s=None).least_delay_s()

    def _search(self, problem: DelayProblem, method: str, limits: Exact) -> BoundedSet:
        limit_s = self.max_delay_s
        start = problem.allowed
        if problem.delay_s(start) <= limit_s:
            problem.least_delay_s()  # A tier's limit may still be out of reach.
            start = select(problem, method, limits).sinks
        else:
            best = min(scoring.score(day, start, limit_s).on_time_share for day in problem.days)
            if best < self.on_time:
                raise ImpossibleGoalError(
                    f"No selection delivers {self.on_time:.2%} within {limit_s:,} s on every day. "
                    f"Use --on-time {words.percent_at_most(best)}, or a longer --max-delay."
                )
        # The share is met by a local search, which proves nothing beyond the required stops.
        sinks = self._without_needless(problem, start, limit_s)
        bound = problem.cost(problem.required) if method == "exact" else None
        return BoundedSet(sinks, bound, bound == problem.cost(sinks))

    def _without_needless(
        self, problem: DelayProblem, sinks: np.ndarray, limit_s: int
    ) -> np.ndarray:
        return refine.thin_to_share(problem, sinks, limit_s, self.on_time)


@dataclass(frozen=True, kw_only=True)
class DelayBudget(DelayGoal):
    """The shortest maximum delay for so many sinks."""

    budget: int

    @property
    def delivery_limit_s(self) -> int:
        return DEFAULT_LIMIT_S

    def in_words(self, figures: SelectionFigures) -> str:
        return f"the shortest maximum delay for {words.counted(self.budget, 'sink')}"

    def bound_in_words(self, lower_bound: float, *, has_costs: bool) -> str:
        return f"delay is {words.duration(lower_bound)} or more"


def select(
    problem: DelayProblem,
    method: str,
    limits: Exact,
    whole: greedy.Curve | None = None,
    deadline: Deadline | None = None,
) -> BoundedSet:
    """Return either selector's set. Call `least_delay_s` first: it refuses an impossible goal."""
    if method == "exact":
        return exact.select(problem, limits, whole, deadline)
    return greedy.select(problem, whole)
