"""Choosing sinks: add the stop that wins the most, then swap and drop while that helps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pipeline.selection.delivery.cover import Cover
from pipeline.selection.delivery.problem import DeliveryProblem, needed_s

# Where all stops cost the same, only the sinks that deliver the least are worth trying to spare.
SPARING_TRIES = 3
# Sets for the floors start from sets that give the whole city these parts of the floor.
FLOOR_STARTS = (0, 0.5, 1)


def adding(cover: Cover, candidates: np.ndarray, costs: np.ndarray) -> Iterator[int]:
    """Add the candidate that wins the most for its cost, until none wins anything."""
    while (stop := best_stop(cover.gains * (candidates & ~cover.sinks), costs)) is not None:
        cover.toggle(stop)
        yield stop


def best_stop(gains: np.ndarray, costs: np.ndarray) -> int | None:
    """Return the stop with the most gain for its cost, the first of equals; None if none gains."""
    stop = int((gains / np.maximum(costs, 1e-9)).argmax())
    return stop if gains[stop] > 0 else None


class Search:
    """A local search for a delivery goal. It changes its cover, and has no randomness.

    For a share, it adds the stop that wins the most for its cost until the share and the lines'
    floors are met. Then it drops needless sinks, makes the exchanges that deliver more, and tries
    to do without the weakest sinks, for as long as the cost falls. For a budget, it adds stops up
    to the budget and makes exchanges. `run` returns the set as a mask over the stops.
    """

    def __init__(self, cover: Cover, problem: DeliveryProblem) -> None:
        self.cover = cover
        self._problem = problem
        gathered = cover.gathered_by_line
        floored = np.isin(cover.layout.line_names, list(problem.floored_lines))
        self._floors_s = needed_s(problem.each_line or 0, gathered) * floored
        self._share_s = float(needed_s(problem.share or 0, gathered.sum()))
        # A budget counts sinks, whatever they cost.
        self._costs = problem.costs if problem.budget is None else np.ones(len(problem.costs))
        cover.become(cover.sinks | problem.required)

    def run(self) -> np.ndarray:
        """Return the best set found. It is over a budget if that cannot keep the floors."""
        if self._problem.budget is not None:
            self.cover.become(self.cover.sinks | self._problem.in_place)
            self._fill(self._problem.budget)
            return self.cover.sinks.copy()
        self._cheapest()
        found = self.cover.sinks.copy()
        # If the share could spare a sink, the floors alone decide the size.
        if self._floors_s.any() and len(self._spared_by_the_share()):
            self._cheapest_for_the_floors()
            if not self._met:
                self.cover.become(found)
        return self.cover.sinks.copy()

    def _fill(self, budget: int) -> None:
        """Deliver as much as so many sinks can, above the floors."""
        self._add_up_to(budget)
        self._swap()
        self._reach()
        while self._count > budget and self._drop_one():
            self._swap()
        if self._count > budget:
            self._cheapest_for_the_floors()
        while self._add_up_to(budget):
            self._swap()

    def _cheapest_for_the_floors(self) -> None:
        """Become the cheapest set found that keeps the floors, whatever its share.

        That depends on neither the budget nor the share, so all questions agree on its size.
        """
        floors_alone = replace(self._problem, share=None, budget=None, costs=self._costs)
        found = []
        for share in FLOOR_STARTS:
            self.cover.become(floors_alone.in_place)
            Search(
                self.cover, replace(floors_alone, share=share * (floors_alone.each_line or 0))
            )._cheapest()
            Search(self.cover, floors_alone)._cheapest()
            found.append(self.cover.sinks.copy())
        self.cover.become(min(found, key=floors_alone.cost))

    def _add_up_to(self, budget: int) -> bool:
        additions = adding(self.cover, self._problem.allowed, self._costs)
        before = self._count
        while self._count < budget and next(additions, None) is not None:
            pass
        return self._count > before

    def _cheapest(self) -> None:
        self._reach()
        # A sample may lack what would meet the goal. What it can reach is then kept.
        self._floors_s = np.minimum(self._floors_s, self.cover.delivered_by_line)
        self._share_s = min(self._share_s, self._delivered_s)
        self.drop_needless()
        self._swap()
        while self._spare_some():
            pass

    def _spare_some(self) -> bool:
        """Try to do without each sink in turn, making up for it by swaps or by other stops."""
        cost = self._cost
        self.drop_needless()
        tries = None if self._problem.has_costs else SPARING_TRIES
        for sink in self._weakest_first()[:tries]:
            cheaper = self._costs < self._costs[sink]
            others = np.arange(len(self._costs)) != sink
            # One dearer stop can pay for itself, if it makes several sinks needless.
            for among in (cheaper, others) if self._problem.has_costs else (cheaper,):
                if self.cover.sinks[sink]:
                    self._try_without(sink, among)
        self._swap()
        return self._cost < cost - 1e-9

    def _try_without(self, sink: int, among: np.ndarray) -> None:
        before = self.cover.sinks.copy()
        cost_before = self._cost
        self.cover.toggle(sink)
        self._swap(until_met=True)
        self._reach(among)
        if self._met:
            self.drop_needless()
        if not self._met or self._cost >= cost_before - 1e-9:
            self.cover.become(before)

    def _reach(self, among: np.ndarray | bool = True) -> None:
        """Add stops until the share and the floors are met, or none helps."""
        cover = self.cover
        while not self._met:
            lacking_s = self._share_s - self._delivered_s
            if lacking_s > 0:
                # More than is lacking is no reason to pay more. Among equals, it breaks the tie.
                gains = np.minimum(cover.gains, lacking_s) + 1e-9 * cover.gains
            else:
                gains = cover.gains_on(cover.delivered_by_line < self._floors_s)
            stop = best_stop(gains * (self._problem.allowed & among), self._costs)
            if stop is None:
                return
            cover.toggle(stop)

    def _swap(self, *, until_met: bool = False) -> None:
        """Make the best exchange for a stop that costs no more, while one delivers more."""
        cover = self.cover
        stuck = self._problem.required.copy()
        while not (until_met and self._met):
            sinks = np.flatnonzero(cover.sinks & ~stuck & self._may_go())
            if not len(sinks):
                return
            exchange = cover.best_exchange(sinks, self._costs)
            if not exchange:
                return
            sink, stop = exchange
            before = cover.sinks.copy()
            shortfall_s = self._shortfall_s
            cover.toggle(stop)
            cover.toggle(sink)
            if self._shortfall_s > shortfall_s:  # A floor depends on that sink.
                cover.become(before)
                stuck[sink] = True

    def drop_needless(self) -> None:
        """Drop sinks, the weakest for their cost first, while the goal holds."""
        while self._drop_one():
            pass

    def _drop_one(self) -> bool:
        cover = self.cover
        for sink in self._spared_by_the_share():
            left = cover.delivered_by_line - cover.losses_by_line(sink)
            if (left >= np.minimum(self._floors_s, cover.delivered_by_line)).all():
                cover.toggle(int(sink))
                return True
        return False

    def _spared_by_the_share(self) -> np.ndarray:
        sinks = self._weakest_first()
        return sinks[self.cover.losses(sinks) <= self._delivered_s - self._share_s]

    def _weakest_first(self) -> np.ndarray:
        sinks = np.flatnonzero(self.cover.sinks & ~self._problem.required & self._may_go())
        worth = self.cover.losses(sinks) / np.maximum(self._costs[sinks], 1e-9)
        return sinks[np.argsort(worth, kind="stable")]

    def _may_go(self) -> np.ndarray:
        """Once the moves are used up, the other installed sinks stay."""
        movable = self._problem.movable
        if movable is None or (movable & ~self.cover.sinks).sum() < self._problem.moves:
            return np.ones_like(self.cover.sinks)
        return ~movable

    @property
    def _count(self) -> int:
        return int(self.cover.sinks.sum())

    @property
    def _cost(self) -> float:
        return float(self._costs[self.cover.sinks].sum())

    @property
    def _delivered_s(self) -> float:
        return float(self.cover.delivered_by_line.sum())

    @property
    def _shortfall_s(self) -> float:
        return float(np.maximum(self._floors_s - self.cover.delivered_by_line, 0).sum())

    @property
    def _met(self) -> bool:
        return self._delivered_s >= self._share_s and not self._shortfall_s
