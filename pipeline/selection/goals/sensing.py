"""What `equip` can be asked for: a number of buses, a share to sense, or the score of a list."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pipeline import words
from pipeline.errors import ImpossibleGoalError
from pipeline.selection.sensing import order
from pipeline.selection.sensing.order import Choosable
from pipeline.selection.sensing.visits import Visits

SHORTEST_CURVE = 10
FIRST_TRY = 64  # How many buses are ordered first, in the search for a share.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Equipment:
    """The first `count` buses of the order are equipped. The shares are those after each bus."""

    order: np.ndarray
    count: int
    shares: np.ndarray
    unseen_shares: np.ndarray | None  # One day gives none, and a given list needs none.


class SensingGoal(ABC):
    @abstractmethod
    def choose(self, visits: Visits, among: Choosable) -> Equipment:
        """Return the buses to equip, or raise if none can meet the goal."""

    @abstractmethod
    def in_words(self) -> str:
        """Say what was asked for."""


@dataclass(frozen=True)
class BusBudget(SensingGoal):
    budget: int

    def choose(self, visits: Visits, among: Choosable) -> Equipment:
        in_order, shares, unseen = _ordered(visits, among, curve_length(self.budget))
        return Equipment(in_order, min(self.budget, len(in_order)), shares, unseen)

    def in_words(self) -> str:
        return f"the most that {words.counted(self.budget, 'bus', 'buses')} can sense"


@dataclass(frozen=True)
class SensedShare(SensingGoal):
    share: float

    def choose(self, visits: Visits, among: Choosable) -> Equipment:
        length = FIRST_TRY
        while True:
            in_order, shares, unseen = _ordered(visits, among, length)
            judged = shares if unseen is None else unseen
            enough = int(np.searchsorted(judged, self.share - ROUNDING)) + 1
            count = max(enough, int(among.required.sum()))
            has_all = len(in_order) < length
            if 2 * count <= len(in_order) or (has_all and count <= len(in_order)):
                end = curve_length(count)
                unseen = None if unseen is None else unseen[:end]
                return Equipment(in_order[:end], count, shares[:end], unseen)
            if has_all:
                raise self._out_of_reach(len(in_order), judged[-1], is_held_out=unseen is not None)
            length *= 4

    def in_words(self) -> str:
        return f"the fewest buses that sense {words.goal_percent(self.share)}"

    def _out_of_reach(self, buses: int, best: float, *, is_held_out: bool) -> ImpossibleGoalError:
        when = " on days held out" if is_held_out else ""
        most = words.percent_at_most(best + ROUNDING)
        return ImpossibleGoalError(
            f"No choice senses {words.goal_percent(self.share)}{when}: the best possible is "
            f"{most}, with all of the {words.counted(buses, 'bus', 'buses')} that can add to it.",
            f"Use --sense {most}, or --budget N." if best else "Use --budget N.",
        )


@dataclass(frozen=True)
class GivenBuses(SensingGoal):
    ids: tuple[str, ...]

    def choose(self, visits: Visits, among: Choosable) -> Equipment:
        listed = np.searchsorted(visits.buses, np.array(self.ids, object))
        return Equipment(listed, len(listed), order.shares(visits, listed), None)

    def in_words(self) -> str:
        return "the score of a given list"


def curve_length(count: int) -> int:
    """Return how many buses the curves show, when so many are chosen."""
    return max(2 * count, SHORTEST_CURVE)


def _ordered(
    visits: Visits, among: Choosable, length: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return up to so many buses in order, with their shares on all days and on days held out."""
    in_order = order.greedy(visits, visits.all_days, among, length)
    if not len(in_order):
        raise ImpossibleGoalError(
            "No bus that may be equipped senses anything, so the best possible is 0%.",
            "Forbid fewer buses, or give more sinks or a longer --within.",
        )
    shares = order.shares(visits, in_order)
    if len(visits.per_day) == 1:
        return in_order, shares, None
    return in_order, shares, np.minimum(order.held_out_shares(visits, among, len(in_order)), shares)
