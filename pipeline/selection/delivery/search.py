"""Choosing sinks: add the stop that wins the most, then swap and drop while that helps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pipeline.selection.delivery.cover import Cover
from pipeline.selection.delivery.problem import ROUNDING, DeliveryProblem, needed_s

# Where all stops cost the same, only the sinks that deliver the least are worth trying to spare.
SPARING_TRIES = 3
# Sets for the floors start from sets that give the whole city these parts of the floor.
FLOOR_STARTS = (0, 0.5, 1)
# With a sum to spend, so many sinks are sold and so many stops are bought on trial in each round.
TRADES = 40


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
    to the budget and makes exchanges. For a sum to spend, it then also trades one expensive sink
    for several cheap ones, and the other way round. `run` returns the set as a mask over the stops.
    """

    def __init__(self, cover: Cover, problem: DeliveryProblem) -> None:
        self.cover = cover
        self._problem = problem
        gathered = cover.gathered_by_line
        floored = np.isin(cover.layout.line_names, list(problem.floored_lines))
        self._floors_s = needed_s(problem.each_line or 0, gathered) * floored
        self._share_s = float(needed_s(problem.share or 0, gathered.sum()))
        self._costs = problem.prices
        cover.become(cover.sinks | problem.required)

    def run(self) -> np.ndarray:
        """Return the best set found. It is over a budget if that cannot keep the floors."""
        if self._problem.limit is not None:
            self.cover.become(self.cover.sinks | self._problem.in_place)
            self._fill()
            while self._problem.spend is not None and self._trade():
                pass
            return self.cover.sinks.copy()
        self._cheapest()
        cheapest = self.cover.sinks.copy()
        # If the share could spare a sink, the floors alone decide the size.
        if self._floors_s.any() and len(self._spared_by_the_share()):
            self._cheapest_for_the_floors()
            if not self._met:
                self.cover.become(cheapest)
        return self.cover.sinks.copy()

    def _fill(self) -> None:
        """Deliver as much as the limit allows, above the floors."""
        self._add_affordable()
        self._swap()
        self._reach()
        while self._spare < 0 and self._drop_one():
            self._swap()
        if self._spare < 0:
            self._cheapest_for_the_floors()
        while self._add_affordable():
            self._swap()

    def _trade(self) -> bool:
        """Try to spend the money otherwise, and return whether that delivered more."""
        cover = self.cover
        if self._spare < 0:
            return False
        before_s = self._delivered_s
        for sink in self._weakest_first()[:TRADES]:
            if cover.sinks[sink]:
                self._try_trading(int(sink))
        money = self._spare + self._costs[cover.sinks & ~self._problem.required].sum()
        gains = cover.gains * (self._problem.allowed & (self._costs <= money))
        best_first = np.argsort(-gains, kind="stable")[:TRADES]
        for stop in best_first[gains[best_first] > 0]:
            if not cover.sinks[stop]:
                self._try_trading(int(stop))
        return self._delivered_s > before_s + cover.least_gain_s

    def _try_trading(self, stop: int) -> None:
        """Sell a sink or buy a stop, spend the rest elsewhere, and keep the result if it wins."""
        cover = self.cover
        before = cover.sinks.copy()
        before_s = self._delivered_s
        cover.toggle(stop)
        while self._spare < 0:
            others = [sink for sink in self._weakest_first() if sink != stop and self._costs[sink]]
            cover.toggle(int(others[0]))
        self._add_affordable(np.arange(len(self._costs)) != stop)
        self._swap()
        self._add_affordable()
        if self._shortfall_s or self._delivered_s <= before_s + cover.least_gain_s:
            cover.become(before)

    def _cheapest_for_the_floors(self) -> None:
        """Become the cheapest set found that keeps the floors, whatever its share.

        That depends on neither the budget nor the share, so all questions agree on its size.
        """
        floors_alone = replace(
            self._problem, share=None, budget=None, spend=None, costs=self._costs
        )
        sets = []
        for share in FLOOR_STARTS:
            self.cover.become(floors_alone.in_place)
            Search(
                self.cover, replace(floors_alone, share=share * (floors_alone.each_line or 0))
            )._cheapest()
            Search(self.cover, floors_alone)._cheapest()
            sets.append(self.cover.sinks.copy())
        self.cover.become(min(sets, key=floors_alone.cost))

    def _add_affordable(self, among: np.ndarray | bool = True) -> bool:
        """Add the stops that win the most for their cost, up to the limit. Say whether any did."""
        cover = self.cover
        before = cover.sinks.sum()
        while True:
            candidates = self._problem.allowed & among & (self._costs <= self._spare)
            stop = best_stop(cover.gains * (candidates & ~cover.sinks), self._costs)
            if stop is None:
                return bool(cover.sinks.sum() > before)
            cover.toggle(stop)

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
            # One more expensive stop can pay for itself, if it makes several sinks needless.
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
        """Make the best exchange for a stop that can be afforded, while one delivers more."""
        cover = self.cover
        stuck = self._problem.required.copy()
        while not (until_met and self._met):
            sinks = np.flatnonzero(cover.sinks & ~stuck & self._may_go())
            if not len(sinks):
                return
            exchange = cover.best_exchange(sinks, self._costs, max(self._spare, 0))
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
        """Return the stops whose sinks may be taken away.

        Dead gateways are moved first. Once the moves are used up, the other installed sinks stay.
        """
        movable = self._problem.movable
        if movable is None:
            return np.ones_like(self.cover.sinks)
        if (movable & ~self.cover.sinks).sum() >= self._problem.moves:
            return ~movable
        dead = self._problem.dead
        if dead is not None and (dead & self.cover.sinks & ~self._problem.required).any():
            return ~movable | dead
        return np.ones_like(self.cover.sinks)

    @property
    def _spare(self) -> float:
        """What is left of the limit. It is 0 if there is no limit, and below 0 if it is passed."""
        limit = self._problem.limit
        return 0 if limit is None else limit + ROUNDING - self._cost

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
