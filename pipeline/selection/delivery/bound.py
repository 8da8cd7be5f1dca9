"""An upper bound on what so many sinks can deliver.

Give each piece a price between 0 and its seconds. No N sinks leave less late than the sum of all
prices, less the N largest sums of the prices that one stop delivers. That holds for any prices, so
the method that looks for good ones, a primal-dual gradient descent on the linear relaxation, has no
bearing on whether the bound is valid.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from pipeline import progress
from pipeline.selection.delivery.layout import Layout, Strips
from pipeline.selection.delivery.sure_cover import SureCover

PASSES = 250
PRICE_STEP = 0.1
SINK_STEP = 16.0
# Steps that are too long make prices and sinks swing against each other, and are then shortened.
MOST_SWING = 0.8
SHORTER = 0.8
LONGER = 1.02


@dataclass(frozen=True)
class Prices:
    """Sums of prices. Those of different traces add up."""

    total: float
    by_stop: np.ndarray

    def __add__(self, other: "Prices") -> "Prices":
        return Prices(self.total + other.total, self.by_stop + other.by_stop)

    def least_late_s(self) -> np.ndarray:
        """Return, for 0, 1, 2... sinks beside the required ones, what must stay late."""
        left = self.total - np.cumsum([0, *np.sort(self.by_stop)[::-1]])
        # Late data comes in whole seconds. The margin is for rounding in the sums.
        return np.maximum(np.ceil(left - 1e-6 - 1e-9 * self.total), 0)


def prices(layout: Layout, required: np.ndarray, sinks: np.ndarray) -> Prices:
    """Return the best prices found for a set of this size, starting from the set itself."""
    seconds = np.diff(layout.edges).astype(np.float32)
    cover = SureCover(layout, "delivered")
    cover.become(required)
    seconds[~cover.late] = 0
    strips = layout.strips
    free = int((sinks & ~required).sum())
    part = np.zeros(len(seconds), np.float32)  # Each piece's price, as a part of its seconds.
    sums = np.empty(len(seconds) + 1)
    reach = np.zeros(len(seconds) + 1, np.float32)
    weights = _by_stop(np.concatenate([[0], np.cumsum(seconds, dtype=float)]), len(sinks), strips)
    steps = SINK_STEP / np.maximum(weights, 1) * (weights > 0)
    chosen = ahead = (sinks & ~required).astype(float)
    best = latest = Prices(0, np.zeros(len(sinks)))
    best_late_s = 0.0
    length = 1.0
    moved = np.zeros(len(sinks))
    for _ in progress.counted(range(PASSES), "Finding the upper bound"):
        step = length * PRICE_STEP
        effort = _reprice(part, sums, reach, seconds, ahead.astype(np.float32), step, strips) / step
        earlier = latest
        latest = Prices(float(sums[-1]), _by_stop(sums, len(sinks), strips))
        late_s = latest.least_late_s()[free]
        if late_s > best_late_s:
            best = latest
            best_late_s = late_s
        effort += (moved**2 / np.maximum(length * steps, 1e-30)).sum()
        swing = 2 * abs(moved @ (latest.by_stop - earlier.by_stop))
        length = length * SHORTER if swing > MOST_SWING * effort else min(length * LONGER, 1)
        wanted = chosen + length * steps * latest.by_stop
        moved = _within_budget(wanted, steps, free) - chosen
        ahead = chosen + 2 * moved
        chosen = chosen + moved
    return best


def _within_budget(wanted: np.ndarray, steps: np.ndarray, budget: int) -> np.ndarray:
    """Return the nearest fractional set of that size, by bisecting on the price of a sink."""
    low = 0.0
    high = float((wanted[steps > 0] / steps[steps > 0]).max(initial=0))
    for _ in range(40):
        middle = (low + high) / 2
        too_many = np.clip(wanted - middle * steps, 0, 1).sum() > budget
        low, high = (middle, high) if too_many else (low, middle)
    return np.clip(wanted - high * steps, 0, 1)


@njit(cache=True, nogil=True)
def _reprice(
    part: np.ndarray,
    sums: np.ndarray,
    reach: np.ndarray,
    seconds: np.ndarray,
    chosen: np.ndarray,
    step: float,
    strips: Strips,
) -> float:
    """Raise the prices of pieces that the fractional set leaves late, and lower the others.

    Returns the squares of the changes, summed over the seconds.
    """
    first, after, stop, _, _ = strips
    for strip in range(len(stop)):
        amount = chosen[np.uint32(stop[strip])]
        if amount != 0:
            reach[first[strip]] += amount
            reach[after[strip]] -= amount
    covered = 0.0
    total = 0.0
    change = 0.0
    for piece in range(len(part)):
        covered += reach[piece]
        reach[piece] = 0
        sums[piece] = total
        price = min(max(part[piece] + step * (1 - covered), 0.0), 1.0)
        change += (price - part[piece]) ** 2 * seconds[piece]
        part[piece] = price
        total += np.float64(part[piece]) * seconds[piece]
    sums[-1] = total
    return change


@njit(cache=True, nogil=True)
def _by_stop(sums: np.ndarray, stops: int, strips: Strips) -> np.ndarray:
    """Return what each stop's strips hold, given the running sums over the pieces."""
    first, after, stop, _, _ = strips
    totals = np.zeros(stops)
    for strip in range(len(stop)):
        held = sums[np.uint32(after[strip])] - sums[np.uint32(first[strip])]
        totals[np.uint32(stop[strip])] += held
    return totals
