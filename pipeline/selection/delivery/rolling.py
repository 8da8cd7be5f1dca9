"""Changing a set of sinks only where a change pays on several days of a window."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.selection.delivery.cover import cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.problem import FLOOR_FROM_S
from pipeline.selection.scoring import Delivery, combined
from pipeline.selection.traces import mask_of_located

WEAKEST_PART = 0.1  # The price is what this part of the first plan's sinks each deliver alone.
# In a small network even the weakest sink delivers a tenth of the data. At such a price the plan
# would stay far under its goal for ever.
HIGHEST_PRICE = 0.01
WORTH_KEEPING = 0.25  # A sink is added from this part of the price on, and removed below it.
DIGITS = 3  # Seconds are rounded to these, so that the order of a sum decides no tie.


class WindowDay:
    """One day of a window, and what each change to the plan would win on it, in seconds.

    Its methods number the stops as the newest day does. The day itself may have had another edition
    of the stops, and a stop that it did not have wins nothing on it.
    """

    def __init__(self, layout: Layout, weight: float = 1) -> None:
        """Set up one day.

        If the layout is a sample, each of its seconds stands for `weight` seconds.
        """
        self._cover = cover_of(layout)
        self._weight = weight
        self._own = np.arange(len(layout.allowed))
        self._exchanges: tuple[np.ndarray, np.ndarray] | None = None

    def renumber(self, own: np.ndarray) -> None:
        """Take, for each stop of the newest day, its number on this day, or -1."""
        self._own = own

    def leave_out(self, gone: np.ndarray) -> None:
        """Let these stops, which are not sinks, win nothing from now on."""
        self._own[gone] = -1

    def become(self, sinks: np.ndarray) -> None:
        """Change to these sinks, which are numbered as on the window's last day."""
        own_sinks = mask_of_located(len(self._cover.sinks), self._own[sinks])
        if not np.array_equal(own_sinks, self._cover.sinks):
            self._cover.become(own_sinks)
            self._exchanges = None

    @property
    def delivery(self) -> Delivery:
        names = self._cover.layout.line_names
        gathered_s = self._weight * self._cover.gathered_by_line
        late_s = gathered_s - self._weight * self._cover.delivered_by_line
        ran = np.flatnonzero(gathered_s)
        return Delivery(
            Counter({names[line]: gathered_s[line] for line in ran}),
            Counter({names[line]: late_s[line] for line in ran}),
        )

    def gains(self, lines: list[str] | None = None) -> np.ndarray:
        """Return what each stop would win, on all the lines or on these."""
        if lines is None:
            return self._of_stops(self._cover.gains)
        return self._of_stops(self._cover.gains_on(np.isin(self._cover.layout.line_names, lines)))

    def losses(self) -> np.ndarray:
        """Return, for each stop, what its sink alone delivers."""
        sinks = np.flatnonzero(self._cover.sinks)
        losses = np.zeros(len(self._cover.sinks))
        losses[sinks] = self._cover.losses(sinks)
        return self._of_stops(losses)

    def exchanges(self, sinks: np.ndarray) -> np.ndarray:
        """Return, for each of the plan's sinks and each stop, what moving the sink there wins."""
        if self._exchanges is None:  # The plan seldom changes, so later windows use these again.
            own_sinks = np.flatnonzero(self._cover.sinks)
            self._exchanges = own_sinks, self._cover.exchanges(own_sinks)
        own_sinks, values = self._exchanges
        exchanges = np.tile(self.gains(), (len(sinks), 1))
        known = self._own[sinks] >= 0
        rows = values[np.searchsorted(own_sinks, self._own[sinks[known]])]
        only_lost = -self.losses()[sinks[known], None]
        exchanges[known] = np.where(self._own >= 0, self._weight * rows[:, self._own], only_lost)
        return exchanges

    def _of_stops(self, own_values: np.ndarray) -> np.ndarray:
        return np.where(self._own >= 0, self._weight * own_values[self._own], 0)


@dataclass(frozen=True)
class Change:
    """A move has both stops, an addition has no `source`, and a removal has no `target`."""

    source: int | None
    target: int | None
    won_s: Counter[str]  # By line, over the window. It is negative where a line loses.


@dataclass(frozen=True, kw_only=True)
class RollingGoal:
    """A share to deliver or a budget of sinks, and perhaps a floor under every large line."""

    share: float | None = None
    budget: int | None = None
    each_line: float | None = None


def price_of(window: list[WindowDay], sinks: np.ndarray) -> float:
    """Return what a last gateway is worth: the share that each of the weakest sinks delivers."""
    all_losses_s = np.zeros(len(sinks))
    for day in window:
        day.become(sinks)
        all_losses_s += day.losses()
    losses_s = np.sort(all_losses_s[sinks])
    weakest_s = losses_s[: max(1, int(WEAKEST_PART * len(losses_s)))]
    gathered_s = combined(day.delivery for day in window).gathered_s.total()
    if not (len(weakest_s) and gathered_s):
        return 0.0
    return min(float(weakest_s.mean() / gathered_s), HIGHEST_PRICE)


class RollingSearch:
    """Changes yesterday's plan for as long as a change has a lasting gain on the window.

    A change's lasting gain is what it wins on the window's days, without the day on which it wins
    the most. So one odd day changes nothing. The search repeats the first of these that applies:

    1. Move a sink, if the lasting gain is at least the price.
    2. Add a stop, if the lasting gain is at least a quarter of the price, and if the goal is missed
       even without the worst day, or the budget has room.
    3. Remove a sink that delivers under a quarter of the price, if the goal is met without it.

    No move or removal may take a line further under its floor. Every change raises the data that is
    delivered, less a quarter of the price for each sink, so the search ends.
    """

    def __init__(
        self, window: list[WindowDay], sinks: np.ndarray, goal: RollingGoal, price: float
    ) -> None:
        self._window = window
        self._goal = goal
        self._become(sinks.copy())
        gathered_s = self.delivery.gathered_s
        self._price_s = price * gathered_s.total()
        large = [line for line in gathered_s if gathered_s[line] >= FLOOR_FROM_S * len(window)]
        self._floored_lines = large if goal.each_line else []

    @property
    def delivery(self) -> Delivery:
        """What the plan now delivers on the window."""
        return combined(day.delivery for day in self._window)

    def changes(self) -> Iterator[Change]:
        """Make the changes one by one, and yield each."""
        while self._window and (change := self._move() or self._add() or self._remove()):
            yield change

    def make(self, source: int | None, target: int | None) -> Change:
        """Take the sink at `source` down and put one up at `target`. Either may be None."""
        won_s = self.delivery.late_s
        sinks = self.sinks.copy()
        if source is not None:
            sinks[source] = False
        if target is not None:
            sinks[target] = True
        self._become(sinks)
        won_s.subtract(self.delivery.late_s)
        return Change(source, target, won_s)

    def _become(self, sinks: np.ndarray) -> None:
        self.sinks = sinks
        for day in self._window:
            day.become(sinks)

    def _move(self) -> Change | None:
        sinks = np.flatnonzero(self.sinks)
        gains_s = _lasting(day.exchanges(sinks) for day in self._window) * ~self.sinks
        while gains_s.size:
            row, stop = np.unravel_index(gains_s.argmax(), gains_s.shape)
            if gains_s[row, stop] <= 0 or gains_s[row, stop] < self._price_s:
                break
            change = self._if_floors_allow(int(sinks[row]), int(stop))
            if change:
                return change
            gains_s[row] = 0  # A floor depends on that sink.
        return None

    def _add(self) -> Change | None:
        goal = self._goal
        if goal.budget is not None and self.sinks.sum() >= goal.budget:
            return None
        short_lines = [line for line in self._floored_lines if self._misses(goal.each_line, line)]
        in_need: list[list[str] | None] = [short_lines] if short_lines else []
        if goal.budget is not None or self._misses(goal.share, None):
            in_need.insert(0, None)
        for lines in in_need:
            gains_s = _lasting(day.gains(lines) for day in self._window)
            stop = int(gains_s.argmax())
            if gains_s[stop] > 0 and gains_s[stop] >= WORTH_KEEPING * self._price_s:
                return self.make(None, stop)
        return None

    def _remove(self) -> Change | None:
        if self._goal.share is None:
            return None
        delivery = self.delivery
        spare_s = (delivery.share_of() - self._goal.share) * delivery.gathered_s.total()
        losses_s = np.sum([day.losses() for day in self._window], axis=0).round(DIGITS)
        is_weak = self.sinks & (losses_s < WORTH_KEEPING * self._price_s) & (losses_s <= spare_s)
        for sink in sorted(np.flatnonzero(is_weak), key=lambda sink: losses_s[sink]):
            change = self._if_floors_allow(int(sink), None)
            if change:
                return change
        return None

    def _misses(self, share: float | None, line: str | None) -> bool:
        """Say whether a line, or all the data, gets less than a share without its worst day."""
        days = sorted((day.delivery for day in self._window), key=lambda day: day.share_of(line))
        return share is not None and combined(days[1:]).share_of(line) < share

    def _if_floors_allow(self, source: int, target: int | None) -> Change | None:
        before = self.sinks
        shortfall_s = self._shortfall_s()
        change = self.make(source, target)
        if self._shortfall_s() <= shortfall_s:
            return change
        self._become(before)
        return None

    def _shortfall_s(self) -> float:
        delivery = self.delivery
        floor = self._goal.each_line or 0
        lacking_s = (
            max(floor - delivery.share_of(line), 0) * delivery.gathered_s[line]
            for line in self._floored_lines
        )
        return round(sum(lacking_s), DIGITS)


def _lasting(gains_by_day: Iterable[np.ndarray]) -> np.ndarray:
    """Return the sum of the days' gains, without each one's best day."""
    total = np.array(0.0)
    best = np.array(-np.inf)
    for gains in gains_by_day:
        total = total + gains
        best = np.maximum(best, gains)
    return (total - best).round(DIGITS)
