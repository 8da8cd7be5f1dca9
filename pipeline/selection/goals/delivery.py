"""The goals about the share of the data that really arrives in time."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import polars as pl

from pipeline import geography, words
from pipeline.config.options import DEFAULT_LIMIT_S
from pipeline.progress import log
from pipeline.selection.delay.hitting import Deadline
from pipeline.selection.delivery import reasons
from pipeline.selection.delivery.holdout import SIZING_FROM_DAYS
from pipeline.selection.delivery.problem import DeliveryProblem
from pipeline.selection.delivery.selector import DeliverySelector
from pipeline.selection.goals import solutions
from pipeline.selection.goals.goal import DailyChoice, Goal, Task
from pipeline.selection.goals.solutions import CurvePoint, SelectionFigures, Solution
from pipeline.selection.traces import mask


@dataclass(frozen=True, kw_only=True)
class DeliveryGoal(Goal):
    bounds_every_delay: ClassVar[bool] = False

    within_s: int = DEFAULT_LIMIT_S
    each_line: float | None = None

    @property
    def delivery_limit_s(self) -> int:
        return self.within_s

    @property
    def ends_rule(self) -> str:
        return "open"

    def sinks(self, task: Task) -> np.ndarray:
        """Return the set that `choose` would, without the work of explaining it."""
        return DeliverySelector(task.days, self._problem(task)).choose().sinks

    def choose(self, task: Task, method: str) -> Solution:
        selector = DeliverySelector(task.days, self._problem(task))
        solution = self._solution(task, selector)
        return _with_bound(solution, selector) if method == "exact" else solution

    def choose_daily(
        self, task: Task, methods: Sequence[str], deadline: Callable[[], Deadline]
    ) -> DailyChoice:
        selector = DeliverySelector(task.days, self._problem(task))
        solution = self._solution(task, selector)
        by_method = {
            m: _with_bound(solution, selector) if m == "exact" else solution for m in methods
        }
        return DailyChoice(pl.DataFrame(solution.curve), by_method)

    def estimate_note(self, day_count: int, unseen_share: float | None) -> str | None:
        if unseen_share is None:
            return (
                "There is no estimate for later days, because that takes more than one day. Expect "
                "later days to get less."
            )
        if day_count < SIZING_FROM_DAYS:
            return (
                f"The estimate for later days is weak: it rests on only {day_count} days, so no "
                f"sinks were added to allow for it. Give {SIZING_FROM_DAYS} days or more."
            )
        return None

    @abstractmethod
    def _problem(self, task: Task) -> DeliveryProblem:
        """Return the goal as the selector takes it."""

    def _keeping_installed(self, task: Task) -> DeliveryProblem:
        among = replace(task.candidates, required=task.candidates.required | task.installed)
        return DeliveryProblem.of(among, self.within_s, each_line=self.each_line)

    def _solution(self, task: Task, selector: DeliverySelector) -> Solution:
        choice = selector.choose()
        solution = _explained(selector, choice.sinks, task)
        unseen = choice.unseen_share
        if unseen is not None:  # A lucky fold is no reason to expect more than the known days get.
            unseen = min(unseen, solution.figures.delivered_share)
        return replace(solution, unseen_share=unseen, removable=task.installed & ~choice.sinks)

    def _floor_in_words(self) -> str:
        return f", and {words.goal_percent(self.each_line)} of each line" if self.each_line else ""


@dataclass(frozen=True, kw_only=True)
class DeliverShare(DeliveryGoal):
    """The fewest sinks, or the least cost, that deliver a share."""

    deliver: float

    def excess(self) -> pl.Expr:
        return (self.deliver - pl.col("share")).round(12)

    def in_words(self, figures: SelectionFigures) -> str:
        share = words.goal_percent(self.deliver)
        limit = words.duration(self.within_s)
        return f"{share} of the data within {limit}{self._floor_in_words()}"

    def estimate_note(self, day_count: int, unseen_share: float | None) -> str | None:
        note = super().estimate_note(day_count, unseen_share)
        if note:
            return note
        if unseen_share is not None and unseen_share < self.deliver:
            share = words.goal_percent(self.deliver)
            return f"This set is not expected to deliver {share} on later days."
        return None

    def _problem(self, task: Task) -> DeliveryProblem:
        return replace(self._keeping_installed(task), share=self.deliver)

    def _solution(self, task: Task, selector: DeliverySelector) -> Solution:
        solution = super()._solution(task, selector)
        if not task.installed.any():
            return solution
        # What the set delivers beyond the goal for the sake of later days must stay as well.
        optimism = max(solution.figures.delivered_share - (solution.unseen_share or 1), 0)
        must_stay = task.candidates.required | (solution.mask & ~task.installed)
        needed_sinks = selector.without_needless(solution.mask, must_stay, self.deliver + optimism)
        return replace(solution, removable=task.installed & ~needed_sinks)


@dataclass(frozen=True, kw_only=True)
class DeliveryBudget(DeliveryGoal):
    """The largest share for so many sinks."""

    budget: int

    def in_words(self, figures: SelectionFigures) -> str:
        limit = words.duration(self.within_s)
        most = words.counted(self.budget, "sink")
        return f"the most data within {limit} for {most}{self._floor_in_words()}"

    def _problem(self, task: Task) -> DeliveryProblem:
        return replace(self._keeping_installed(task), budget=self.budget)


@dataclass(frozen=True, kw_only=True)
class Spend(DeliveryGoal):
    """The largest share for a sum of money."""

    spend: float

    def in_words(self, figures: SelectionFigures) -> str:
        limit = words.duration(self.within_s)
        money = words.amount(self.spend)
        return f"the most data within {limit} for a cost of {money}{self._floor_in_words()}"

    def _problem(self, task: Task) -> DeliveryProblem:
        return replace(self._keeping_installed(task), spend=self.spend)


@dataclass(frozen=True, kw_only=True)
class Moves(DeliveryGoal):
    """The largest share after moving a few installed sinks. Only a budget adds any."""

    removable_title: ClassVar[str] = "Take down"

    moves: int
    budget: int | None = None
    deliver: float | None = None  # Moves cannot aim at it, so it only warns if it is missed.

    def in_words(self, figures: SelectionFigures) -> str:
        limit = words.duration(self.within_s)
        most = words.counted(figures.budget or 0, "sink")
        moving = f"moving at most {self.moves:,}"
        return f"the most data within {limit} for {most}, {moving}{self._floor_in_words()}"

    def optimum_in_words(self, *, has_installed: bool) -> str:
        return "It is proven that no set of this size does better."

    def changes_in_words(self, additions: int, removable: int) -> str:
        return (
            f"Against the installed set, that is {words.counted(removable, 'sink')} to take down "
            f"and {additions:,} to put up."
        )

    def _problem(self, task: Task) -> DeliveryProblem:
        in_place = int((task.installed | task.candidates.required).sum())
        return DeliveryProblem.of(
            task.candidates,
            self.within_s,
            each_line=self.each_line,
            budget=in_place if self.budget is None else self.budget,
            movable=task.installed,
            moves=self.moves,
            dead=mask(
                len(task.installed), [stop for stop, own in task.radio.own if not own.uptime]
            ),
        )

    def _solution(self, task: Task, selector: DeliverySelector) -> Solution:
        solution = super()._solution(task, selector)
        if self.deliver and solution.figures.delivered_share < self.deliver:
            log.warning(
                f"Warning: moves alone do not deliver {words.goal_percent(self.deliver)}. Leave "
                "out --moves to see what to add."
            )
        return solution


def _explained(selector: DeliverySelector, sinks: np.ndarray, task: Task) -> Solution:
    """Return a set's scores, with its sinks in the order of building and each one's reasons."""
    problem = selector.problem
    stops = task.stops
    solution = solutions.of_delivery(
        selector.days, selector.sampled.visited, problem, sinks, stops, task.radio
    )
    places = stops.select("lat", "lon").to_numpy()
    places_m = geography.on_a_plane(places, around=places)
    explained = reasons.explain(selector.sampled, problem, sinks, places_m)
    why = pl.DataFrame(
        [vars(reason) for reason in explained.reasons],
        schema={
            "stop": pl.Int32,
            "delivered_share": pl.Float64,
            "share_lost_if_failed": pl.Float64,
            "dependent_lines": pl.List(pl.String),
            "substitute": pl.Int32,
            "share_lost_with_substitute": pl.Float64,
            "substitute_share": pl.Float64,
            "substitute_distance_m": pl.Float64,
        },
    ).with_row_index("rank", 1)
    others = stops.select(substitute="stop", substitute_stop_id="stop_id", substitute_name="name")
    if problem.has_costs:
        others = others.with_columns(substitute_cost=problem.costs)
    rows = solution.sinks.join(why, on="stop").join(others, on="substitute", how="left")
    columns = explained.curve_counts, explained.curve_shares, explained.curve_costs
    points = zip(*(column.tolist() for column in columns), strict=True)
    return replace(
        solution,
        figures=replace(solution.figures, budget=problem.budget),
        sinks=rows.drop("substitute").sort("rank"),
        curve=[CurvePoint(*point) for point in points],
    )


def _with_bound(solution: Solution, selector: DeliverySelector) -> Solution:
    """Add what no set can pass."""
    bound = selector.bound(solution.mask)
    figures = solution.figures
    if bound.fewest_sinks is None:
        best = bound.upper_bound_share
        gap = 1 - figures.delivered_share / best if best else 0
    else:
        gap = 1 - bound.fewest_sinks / figures.sink_count if figures.sink_count else 0
    figures = replace(
        figures,
        lower_bound=bound.fewest_sinks,
        upper_bound_share=bound.upper_bound_share,
        gap=float(gap),
        proven_optimal=bound.proven_optimal,
    )
    return replace(solution, figures=figures)
