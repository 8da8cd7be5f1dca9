"""From a delivery goal to a set of sinks that is checked on all the traces."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from pipeline import progress, words
from pipeline.errors import ImpossibleGoalError
from pipeline.selection import scoring
from pipeline.selection.days import Days
from pipeline.selection.delivery import bound, holdout
from pipeline.selection.delivery.chance_cover import most_delivered_share
from pipeline.selection.delivery.cover import cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import FLOOR_FROM_S, DeliveryProblem, needed_s
from pipeline.selection.delivery.sampling import SampledDays
from pipeline.selection.delivery.search import Search, best_stop
from pipeline.selection.scoring import Delivery
from pipeline.selection.traces import Traces, mask

# A share is clearly possible if all stops together leave this part of the lateness that it allows.
CLEARLY_POSSIBLE = 0.7
LIKELY_ADDITIONS = 400


@dataclass(frozen=True)
class Bound:
    upper_bound_share: float  # No set of this size that keeps the constraints delivers more.
    fewest_sinks: int | None  # No smaller set has the share. A bound knows nothing of costs.
    proven_optimal: bool


class DeliverySelector:
    """Chooses the fewest sinks that deliver a share of the data, or the best for a budget.

    This is weighted maximum coverage: each piece of a trace weighs its seconds, and a stop covers
    the pieces that it delivers in time. `Search` finds the set on a sample of the traces, and
    `holdout` sizes it for days that it has not seen. Then stops are added until the goal holds on
    all the traces.

    Raises ImpossibleGoalError if the goal is missed even with every allowed stop a sink.
    """

    def __init__(self, days: Sequence[Traces], problem: DeliveryProblem) -> None:
        self.days = Days.of(days)
        self.problem = problem
        self.sampled = SampledDays(self.days, problem.within_s, problem.allowed)
        if problem.each_line or not self._is_clearly_possible():
            best = self._best()
            floored = [n for n, s in best.gathered_s.items() if s >= FLOOR_FROM_S * len(days)]
            self.problem = replace(
                problem, floored_lines=frozenset(floored if problem.each_line else ())
            )
            self._refuse_the_impossible(best)

    def choose(self) -> holdout.Choice:
        """Return the set, with the share that it should deliver on later days."""
        problem = self.problem
        if problem.spend is not None and problem.is_over_budget(problem.in_place):
            cost = words.amount(problem.cost(problem.in_place))
            raise ImpossibleGoalError(
                f"The required stops alone cost more than {words.amount(problem.spend)}. Use "
                f"--spend {cost.replace(',', '')}."
            )
        if problem.is_over_budget(problem.in_place):
            count = int(problem.in_place.sum())
            enough = (
                Search(cover_of(self.sampled.sample), replace(problem, budget=count)).run().sum()
            )
            raise ImpossibleGoalError(
                f"A budget of {problem.budget:,} is too small: {count:,} sinks are required or "
                f"installed. Use --budget {max(count, enough)}."
            )
        choice = holdout.choose(self.sampled.sample, problem)
        if problem.spend is not None and problem.is_over_budget(choice.sinks):
            cost = words.amount(problem.cost(choice.sinks))
            raise ImpossibleGoalError(
                f"No set for {words.amount(problem.spend)} was found that keeps every line above "
                f"its floor. Use --spend {cost.replace(',', '')}, or a lower --each-line."
            )
        if problem.is_over_budget(choice.sinks):
            raise ImpossibleGoalError(
                f"No set of {problem.budget:,} sinks was found that keeps every line above its "
                f"floor. Use --budget {choice.sinks.sum()}, or a lower --each-line."
            )
        if self.sampled.is_sampled and problem.limit is None:
            return replace(choice, sinks=self._topped_up(choice.sinks))
        return choice

    def without_needless(
        self, sinks: np.ndarray, must_stay: np.ndarray, share: float
    ) -> np.ndarray:
        """Return the set without those sinks outside `must_stay` that the share can spare."""
        problem = replace(self.problem, required=must_stay, share=share, budget=None)
        search = Search(cover_of(self.sampled.sample).become(sinks), problem)
        search.drop_needless()
        fewer = search.cover.sinks
        return fewer if not self._unmet(fewer) else sinks

    def bound(self, sinks: np.ndarray) -> Bound:
        """Return how much better than these sinks any set can be."""
        problem = self.problem
        reached = self._delivery(sinks, self.problem.within_s)
        prices = (
            bound.prices(layout, problem.required, sinks) for layout in self.sampled.batches()
        )
        gathered_s = sum(reached.gathered_s.values())
        fixed = int(problem.required.sum())
        most_s = gathered_s - reduce(operator.add, prices).least_late_s()
        size = int(sinks.sum()) if problem.budget is None else problem.budget
        at_size_s = most_s[min(size - fixed, len(most_s) - 1)]
        share = float(at_size_s / gathered_s) if gathered_s else 1.0
        if problem.share is None:
            return Bound(share, None, bool(gathered_s - reached.late_s.total() >= at_size_s))
        if problem.has_costs:
            return Bound(share, None, False)
        fewest = fixed + int(np.searchsorted(most_s, needed_s(problem.share, gathered_s)))
        return Bound(share, fewest, fewest >= size)

    def _delivery(self, sinks: np.ndarray, within_s: int) -> Delivery:
        score = partial(scoring.delivery, sinks=sinks, within_s=within_s)
        return scoring.combined(self.days.each(score, sinks, "Scoring the days"))

    def _best(self) -> Delivery:
        """Return what every allowed stop together delivers. That is slow under a radio."""
        problem = self.problem
        days = progress.counted(self.days, "Scoring every stop")
        return scoring.combined(
            scoring.delivery(each, problem.allowed, problem.within_s) for each in days
        )

    def _is_clearly_possible(self) -> bool:
        """Return whether the sample shows that the goal can be met.

        A wrong yes is caught later, when the set is scored on all the traces.
        """
        share = self.problem.share
        if share is None:
            return True
        sample = self.sampled.sample
        if sample.is_sure:
            return False
        return 1 - most_delivered_share(sample) < CLEARLY_POSSIBLE * (1 - share)

    def _refuse_the_impossible(self, best: Delivery) -> None:
        short = self._short(best)
        if not short:
            return
        # The whole comes first and then the worst line, whose share all the others reach.
        worst = short[:2] if short[0] is None else short[:1]
        arrives = " and ".join(
            f"{words.percent_at_most(best.share_of(line))} of "
            + ("the data" if line is None else f"line {line}'s data")
            for line in worst
        )
        remedy = "Use a longer --within, or allow more stops."
        if all(best.share_of(line) for line in worst):
            options = " ".join(
                f"--{'deliver' if line is None else 'each-line'} "
                + words.percent_at_most(best.share_of(line))
                for line in worst
            )
            remedy = f"Use {options}, or a longer --within."
        raise ImpossibleGoalError(
            f"No selection delivers that much within {self.problem.within_s:,} s: with every "
            f"allowed stop a sink, {arrives} arrives. {remedy}"
        )

    def _short(self, delivery: Delivery) -> list[str | None]:
        """List the lines under their floor, the worst first, after None if the whole is short."""
        problem = self.problem
        lines = sorted(problem.floored_lines, key=lambda line: (delivery.share_of(line), line))
        wanted = [(None, problem.share), *((line, problem.each_line) for line in lines)]
        return [line for line, share in wanted if share and delivery.share_of(line) < share - 1e-15]

    def _unmet(self, sinks: np.ndarray) -> list[str | None]:
        return self._short(self._delivery(sinks, self.problem.within_s))

    def _topped_up(self, sinks: np.ndarray) -> np.ndarray:
        """Add stops for what the sample met and all the traces do not."""
        sinks = sinks.copy()
        while unmet := self._short(delivery := self._delivery(sinks, self.problem.within_s)):
            if unmet[0] is None and not self.sampled.sample.is_sure:
                sinks = self._enough_for_the_share(sinks, delivery)
                continue
            for own in self._gains(sinks, unmet, self.problem.allowed):
                sinks[best_stop(own, self.problem.costs)] = True
        return sinks

    def _gains(self, sinks: np.ndarray, lines: list[str | None], among: np.ndarray) -> np.ndarray:
        """Return what these stops would win on all the traces, for each line or for the whole."""

        def on(layout: Layout) -> np.ndarray:
            cover = cover_of(layout, "delivered").become(sinks)
            masks = [None if line is None else layout.line_names == line for line in lines]
            return np.array([cover.gains_on(each) for each in masks])

        return self.sampled.summed(on, sinks | among, "Topping up")

    def _enough_for_the_share(self, sinks: np.ndarray, delivery: Delivery) -> np.ndarray:
        """Return the set with several additions, since under a radio each stop wins only a little.

        The gains are those on all the traces. The sample tells which stops are worth asking about,
        and how one addition shrinks the rest.
        """
        problem = self.problem
        lacking_s = ((problem.share or 0) - delivery.share_of()) * delivery.gathered_s.total()
        cover = cover_of(self.sampled.sample, "gains").become(sinks)
        likely = mask(
            len(sinks),
            np.argsort(-cover.gains / np.maximum(problem.costs, 1e-9))[:LIKELY_ADDITIONS],
        )
        (gains,) = self._gains(sinks, [None], likely & problem.allowed)
        if gains.sum() < lacking_s:
            self._refuse_the_impossible(self._best())
            (gains,) = self._gains(sinks, [None], problem.allowed)
        at_first = cover.gains + 1  # The second more keeps stops that the sample never meets.
        while lacking_s > 0:
            left = gains * (cover.gains + 1) / at_first * ~cover.sinks
            stop = best_stop(left, self.problem.costs)
            if stop is None:
                break
            cover.toggle(stop)
            lacking_s -= left[stop]
        return cover.sinks
