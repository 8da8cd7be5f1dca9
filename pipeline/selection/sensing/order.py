"""The order in which to equip buses, and what an order senses.

This is maximum coverage: a bus covers the visits that it takes part in, each with the chance that
its data arrives. The greedy adds the bus that wins the most. Its share on days that are held out,
and that of buses picked at random, say what the choice is worth.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline.selection.delivery.holdout import MAX_FOLDS, SIZING_FROM_DAYS
from pipeline.selection.sensing.visits import Visits

SEED = 2017
# Larger picks vary less, so fewer are drawn: about this many buses in all, within these bounds.
RANDOM_BUSES = 20_000
FEWEST_PICKS = 10
MOST_PICKS = 400
# A gain of fewer visits than this is only rounding.
NOTHING = 1e-9


@dataclass(frozen=True)
class Choosable:
    """Masks over the buses."""

    allowed: np.ndarray
    required: np.ndarray


class _Ways(NamedTuple):
    """The arrays of `Visits` for some days, and how far the equipped buses have got with them."""

    offsets: np.ndarray
    way: np.ndarray
    chance: np.ndarray
    visit: np.ndarray
    best: np.ndarray  # Per way, the best chance so far.
    missed: np.ndarray  # Per visit, the chance that its data is lacking.


class Sensed:
    """What the buses that are equipped so far sense on some of the days.

    With a `trust` under 1, a bus is counted on for each of its visits only with that chance.
    """

    def __init__(self, visits: Visits, days: np.ndarray, trust: float = 1.0) -> None:
        self.missed = np.ones(len(visits.cell))
        self._trust = trust
        best = np.zeros(len(visits.visit))
        self._ways = _Ways(
            visits.offsets[days], visits.way, visits.chance, visits.visit, best, self.missed
        )

    def gains(self, buses: np.ndarray) -> np.ndarray:
        """Return the visits that each of these buses would add, if it alone were equipped next."""
        return _gains(buses, False, self._trust, self._ways)

    def equip(self, buses: np.ndarray) -> np.ndarray:
        """Equip these buses in turn, and return the visits that each one added."""
        return _gains(buses, True, self._trust, self._ways)


def greedy(visits: Visits, days: np.ndarray, among: Choosable, most: int) -> np.ndarray:
    """Return up to `most` buses: the required ones, and then each time the one that adds the most.

    Of buses that add the same, the one that senses the most alone comes first. So the order goes on
    when nothing is left to add, since other days have other visits.
    """
    sensed = Sensed(visits, days, trust_in(visits, days))
    order = list[int]()
    alone = sensed.gains(np.arange(len(visits.buses)))
    for group in (among.required, among.allowed & ~among.required & (alone > 0)):
        # A gain only shrinks, so an old one that still leads after it is renewed is the largest.
        queue = sorted((-alone[bus], -alone[bus], int(bus)) for bus in np.flatnonzero(group))
        while queue and len(order) < most:
            _, tie, bus = heapq.heappop(queue)
            gain = sensed.gains(np.array([bus]))[0]
            renewed = (-gain if gain > NOTHING else 0.0, tie, bus)
            if queue and renewed > queue[0]:
                heapq.heappush(queue, renewed)
            else:
                sensed.equip(np.array([bus]))
                order.append(bus)
    return np.array(order, np.int64)


def trust_in(visits: Visits, days: np.ndarray) -> float:
    """Return how far a bus's visits on these days can be counted on for later ones, from 0 to 1.

    Where buses keep their lines it is 1. Where they change, a second bus for a cell is worth
    something. Taking the days together shows part of that already, hence the square root.
    """
    if len(visits.per_day) < SIZING_FROM_DAYS:
        return 1.0
    repeated, possible = _repeats(visits.offsets[days], visits.way, visits.visit, visits.cell)
    return math.sqrt(repeated / possible) if repeated else 1.0


def shares(visits: Visits, order: np.ndarray) -> np.ndarray:
    """Return the sensed share on all the days after each bus of the order."""
    return _combined(visits, [(visits.all_days, order)], len(order))


def held_out_shares(visits: Visits, among: Choosable, length: int) -> np.ndarray:
    """Return the share of 1 to `length` buses on days that they were not chosen on.

    Blocks of consecutive days are held out, because a bus often keeps its line for a few days.
    """
    days = visits.all_days
    folds = np.array_split(days, min(len(days), MAX_FOLDS))
    orders = [(fold, greedy(visits, np.setdiff1d(days, fold), among, length)) for fold in folds]
    return _combined(visits, orders, length)


def random_shares(visits: Visits, among: Choosable, length: int) -> np.ndarray:
    """Return the mean share of 1 to `length` buses: the required ones, then others at random."""
    rng = np.random.default_rng(SEED)
    required = np.flatnonzero(among.required)
    others = np.flatnonzero(among.allowed & ~among.required & visits.in_service.any(axis=0))
    picks = int(np.clip(RANDOM_BUSES // length, FEWEST_PICKS, MOST_PICKS))
    total = np.zeros(length)
    for _ in range(picks):
        order = np.concatenate([rng.permutation(required), rng.permutation(others)])[:length]
        total += _combined(visits, [(visits.all_days, order)], length)
    return total / picks


def _combined(
    visits: Visits, orders: list[tuple[np.ndarray, np.ndarray]], length: int
) -> np.ndarray:
    """Score each order on its days, which together are all the days."""
    added = np.zeros(length)
    for days, order in orders:
        added[: len(order)] += Sensed(visits, days).equip(order)
    return np.minimum(np.cumsum(added) / visits.per_day.sum(), 1)


@njit(cache=True, nogil=True)
def _gains(buses: np.ndarray, equips: bool, trust: float, ways: _Ways) -> np.ndarray:
    """Return the visits that each of these buses would add.

    A visit is missed if all its ways fail, and each way has the chance of its best bus.
    """
    offsets, way, chance, visit, best, missed = ways
    gains = np.zeros(len(buses))
    for n, bus in enumerate(buses):
        for day in range(len(offsets)):
            current = -1
            left = 0.0
            for entry in range(offsets[day, bus], offsets[day, bus + 1]):
                own = way[entry]
                if chance[entry] <= best[own]:
                    continue
                if visit[own] != current:
                    current = visit[own]
                    left = missed[visit[own]]
                before = best[own]
                raised = before + trust * (chance[entry] - before)
                after = left * (1 - raised) / (1 - before)
                gains[n] += left - after
                left = after
                if equips:
                    best[own] = raised
                    missed[current] = left
    return gains


@njit(cache=True, nogil=True)
def _repeats(
    offsets: np.ndarray, way: np.ndarray, visit: np.ndarray, cell: np.ndarray
) -> tuple[int, int]:
    """Count how often a bus senses a cell again on another day, and how often some bus does."""
    days = len(offsets)
    buses = offsets.shape[1] - 1
    cells = cell.max() + 1
    by_any = np.zeros((days, cells), np.bool_)
    bus_days = np.zeros(cells, np.int64)
    last_seen = np.full(cells, -1)
    earlier_days = np.zeros(cells, np.int64)
    repeated = 0
    for bus in range(buses):
        for day in range(days):
            for entry in range(offsets[day, bus], offsets[day, bus + 1]):
                own = cell[visit[way[entry]]]
                if last_seen[own] == bus * days + day:
                    continue
                earlier_days[own] = earlier_days[own] + 1 if last_seen[own] >= bus * days else 0
                last_seen[own] = bus * days + day
                by_any[day, own] = True
                bus_days[own] += 1
                repeated += 2 * earlier_days[own]
    return repeated, (bus_days * (by_any.sum(axis=0) - 1)).sum()
