"""From a delivery goal to a set of sinks that is checked on all the traces."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pipeline.errors import ImpossibleGoalError
from pipeline.selection import scoring
from pipeline.selection.delivery import bound, holdout
from pipeline.selection.delivery.cover import Cover
from pipeline.selection.delivery.goal import FLOOR_FROM_S, Goal, needed_s
from pipeline.selection.delivery.pool import Pool
from pipeline.selection.delivery.search import Search, best_stop
from pipeline.selection.scoring import Delivery
from pipeline.selection.traces import Traces


@dataclass(frozen=True)
class Bound:
    upper_bound_share: float  # No set of this size that keeps the constraints delivers more.
    fewest_sinks: int | None  # No smaller set has the share. A bound knows nothing of costs.
    proven_optimal: bool


class Selector:
    """Making one refuses a goal that no set can meet."""

    def __init__(self, days: Sequence[Traces], goal: Goal) -> None:
        self.days = days
        best = self._delivery(goal.allowed, goal.within_s)
        floored = [n for n, s in best.gathered_s.items() if s >= FLOOR_FROM_S * len(days)]
        self.goal = replace(goal, floored_lines=frozenset(floored if goal.each_line else ()))
        self._refuse_the_impossible(best)
        self.pool = Pool(days, goal.within_s, goal.allowed)

    def choose(self) -> holdout.Choice:
        choice = holdout.choose(self.pool.sample, self.goal)
        if self.pool.is_sampled and self.goal.budget is None:
            return replace(choice, sinks=self._topped_up(choice.sinks))
        return choice

    def without_needless(self, sinks: np.ndarray, kept: np.ndarray, share: float) -> np.ndarray:
        """Return the set without those sinks outside `kept` that the share can spare."""
        goal = replace(self.goal, required=kept, share=share, budget=None)
        search = Search(Cover(self.pool.sample).become(sinks), goal)
        search.drop_needless()
        fewer = search.cover.sinks
        return fewer if not self._unmet(fewer) else sinks

    def bound(self, sinks: np.ndarray) -> Bound:
        goal, reached = self.goal, self._delivery(sinks, self.goal.within_s)
        prices = (bound.prices(layout, goal.required, sinks) for layout in self.pool.batches())
        gathered_s, fixed = sum(reached.gathered_s.values()), int(goal.required.sum())
        most_s = gathered_s - reduce(operator.add, prices).least_late_s()
        size = int(sinks.sum()) if goal.budget is None else goal.budget
        at_size_s = most_s[min(size - fixed, len(most_s) - 1)]
        share = float(at_size_s / gathered_s) if gathered_s else 1.0
        if goal.share is None:
            return Bound(share, None, bool(gathered_s - reached.late_s.total() >= at_size_s))
        if goal.has_costs:
            return Bound(share, None, False)
        fewest = fixed + int(np.searchsorted(most_s, needed_s(goal.share, gathered_s)))
        return Bound(share, fewest, fewest >= size)

    def _delivery(self, sinks: np.ndarray, within_s: int) -> Delivery:
        return scoring.pooled(scoring.delivery(traces, sinks, within_s) for traces in self.days)

    def _refuse_the_impossible(self, best: Delivery) -> None:
        goal = self.goal
        fixed = goal.required if goal.movable is None else goal.required | goal.movable
        if goal.budget is not None and goal.budget < fixed.sum():
            raise ImpossibleGoalError(
                f"A budget of {goal.budget:,} is too small: {fixed.sum():,} sinks are required or "
                f"installed. Use --budget {fixed.sum()} or more."
            )
        for line in self._short(best):
            whose, option = ("the", "deliver") if line is None else (f"line {line}'s", "each-line")
            most = int(best.share_of(line) * 1e4) / 100
            raise ImpossibleGoalError(
                f"No selection delivers that much within {goal.within_s:,} s: with every allowed "
                f"stop a sink, {most:g}% of {whose} data arrives. Use --{option} {most:g}%, or a "
                "longer --within."
            )

    def _short(self, found: Delivery) -> list[str | None]:
        """List the lines under their floor, the worst first, after None if the whole is short."""
        goal = self.goal
        lines = sorted(goal.floored_lines, key=lambda line: (found.share_of(line), line))
        wanted = [(None, goal.share), *((line, goal.each_line) for line in lines)]
        return [line for line, share in wanted if share and found.share_of(line) < share - 1e-15]

    def _unmet(self, sinks: np.ndarray) -> list[str | None]:
        return self._short(self._delivery(sinks, self.goal.within_s))

    def _topped_up(self, sinks: np.ndarray) -> np.ndarray:
        """Add stops for what the sample met and all the traces do not."""
        sinks = sinks.copy()
        while unmet := self._unmet(sinks):
            gains = np.zeros((len(unmet), len(sinks)), np.int64)
            for layout in self.pool.batches():
                cover = Cover(layout, "delivered").become(sinks)
                gains += [cover.gains_on(layout.line_names == n if n else None) for n in unmet]
            for own in gains:
                sinks[best_stop(own, self.goal.costs)] = True
        return sinks
