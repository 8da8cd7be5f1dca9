"""The radio that fits the approaches: its range and its uptime, by least squares."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pipeline.measuring.record import HEARD

ENOUGH_APPROACHES = 10  # Heard ones, and as many missed.
STEPS = 150  # Distances are told apart in this many steps, up to the furthest approach.
# Ranges that fit equally well may differ by this factor at most, or the approaches cannot tell.
MOST_DOUBT = 1.25
ENOUGH_BEYOND = 5  # The misses beyond a gateway's own reach that show where it ends.


@dataclass(frozen=True)
class Fit:
    """What is not known is None."""

    range_m: tuple[float, float] | None = None
    uptime: float | None = None


class Shapes:
    """Every range whose ends lie on a grid of distances, for fitting by least squares."""

    def __init__(self, steps: int, longest_steps: int) -> None:
        self.low, self.high = np.triu_indices(longest_steps + 1, 1)
        widths = (self.high - self.low)[:, None]
        self._chances = np.clip((self.high[:, None] - np.arange(steps + 1)) / widths, 0, 1)
        self._squares = self._chances**2

    def uptimes_and_errors(self, made: np.ndarray, heard: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each range's best uptime and its error, from the approaches at each step.

        The errors leave out the part that all ranges share.
        """
        along = self._chances @ heard
        sizes = np.maximum(self._squares @ made, 1e-12)
        uptimes = np.minimum(along / sizes, 1)
        return uptimes, uptimes**2 * sizes - 2 * uptimes * along


def fit(approaches: pl.DataFrame) -> Fit:
    """Return the radio whose chance is nearest to the approaches. Each gateway weighs the same."""
    is_heard = (approaches["outcome"] == HEARD).to_numpy()
    if min(is_heard.sum(), (~is_heard).sum()) < ENOUGH_APPROACHES:
        return Fit()
    away_m = approaches["least_m"].to_numpy()
    weights = approaches.select(1 / pl.len().over("stop_id")).to_series().to_numpy()
    step_m = max(away_m.max(), 1) / STEPS
    steps = np.rint(away_m / step_m).astype(np.int64)
    made = np.bincount(steps, weights, STEPS + 1)
    heard = np.bincount(steps, weights * is_heard, STEPS + 1)
    shapes = Shapes(STEPS, 2 * STEPS - 1)
    low = shapes.low
    high = shapes.high
    uptimes, errors = shapes.uptimes_and_errors(made, heard)
    best = np.argmin(errors)

    # Where no approach lies between the heard and the missed, many ranges are as good.
    middles = (low + high)[errors <= errors[best] + np.median(weights) / 4]
    is_sharp = middles.max() <= MOST_DOUBT * middles.min()
    beyond_the_middle = (steps > (low[best] + high[best]) / 2).sum()
    if not is_sharp or beyond_the_middle < ENOUGH_APPROACHES:
        return Fit()
    range_m = float(round(low[best] * step_m)), float(round(high[best] * step_m))
    return Fit(range_m, float(uptimes[best]))


def uptime_within(approaches: pl.DataFrame, near_m: float) -> float | None:
    """Return the part heard of the approaches that come this near, if they are enough."""
    near = approaches.filter(pl.col("least_m") <= near_m)
    if near.height < 2 * ENOUGH_APPROACHES:
        return None
    by_stop = near.group_by("stop_id").agg(share=(pl.col("outcome") == HEARD).mean())
    return float(by_stop["share"].to_numpy().mean())


def own_reach_m(approaches: pl.DataFrame) -> float | None:
    """Return where one gateway's heard approaches give way to missed ones, if that shows."""
    in_order = approaches.sort("least_m")
    is_heard = (in_order["outcome"] == HEARD).to_numpy()
    if not is_heard.any():
        return None
    # A weak gateway misses many near approaches too, so a miss counts by how usual it is.
    usual = is_heard[: np.flatnonzero(is_heard)[-1] + 1].mean()
    last = np.argmax(np.cumsum(is_heard - usual / 2))
    away_m = in_order["least_m"].to_numpy()
    if len(away_m) - 1 - last < ENOUGH_BEYOND or away_m[last + 1] > 2 * away_m[last]:
        return None
    return float(away_m[last : last + 2].mean())
