"""Whether a gateway has lately begun to hear more, or less, than its own record.

Real links have good and bad days. So a change counts only if it is far larger than the way in which
the gateway's days differ anyway.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from scipy.special import xlogy

from pipeline.measuring import record
from pipeline.measuring.record import HEARD

LEAST_DAYS = 2  # On each side of a change.
# The logarithm of how much likelier the approaches must be with a change than without one.
LEAST_EVIDENCE = 14


@dataclass(frozen=True)
class Change:
    since: date
    heard_ratio: float  # What it has heard since, over what its earlier record would have heard.


def latest(approaches: pl.DataFrame) -> Change | None:
    """Return one gateway's latest change. The approaches have a `day`, and are heard or missed."""
    days, day = np.unique(approaches["day"].to_numpy(), return_inverse=True)
    cell = day * record.BANDS + record.band_of(approaches["least_m"])
    is_heard = (approaches["outcome"] == HEARD).to_numpy()
    shape = (len(days), record.BANDS)
    made = np.bincount(cell, minlength=np.prod(shape)).reshape(shape)
    heard = np.bincount(cell[is_heard], minlength=np.prod(shape)).reshape(shape)
    first = 0
    while split := _clearest_split(heard[first:], made[first:]):
        first += split
    if not first:
        return None
    expected = made[first:].sum(axis=0) @ _chances(heard[:first], made[:first])
    return Change(days[first].item(), float(heard[first:].sum() / max(expected, 1)))


def _clearest_split(heard: np.ndarray, made: np.ndarray) -> int:
    """Return the number of days before the clearest change, or 0 if no change is clear."""
    splits = np.arange(LEAST_DAYS, len(made) - LEAST_DAYS + 1)
    if not len(splits):
        return 0
    heard_before = np.cumsum(heard, axis=0)[splits - 1]
    made_before = np.cumsum(made, axis=0)[splits - 1]
    all_heard = heard.sum(axis=0)
    all_made = made.sum(axis=0)
    before = _log_likelihood(heard_before, made_before)
    after = _log_likelihood(all_heard - heard_before, all_made - made_before)
    evidence = before + after - _log_likelihood(all_heard, all_made)
    split = int(splits[evidence.argmax()])
    scatter = _scatter(heard[:split], made[:split]) + _scatter(heard[split:], made[split:])
    dispersion = max(scatter / (len(made) - 2), 1)
    return split if evidence.max() / dispersion >= LEAST_EVIDENCE else 0


def _log_likelihood(heard: np.ndarray, made: np.ndarray) -> np.ndarray:
    """Return how likely some approaches are, if each band of distance has its own chance."""
    chances = heard / np.maximum(made, 1)
    return (xlogy(heard, chances) + xlogy(made - heard, 1 - chances)).sum(axis=-1)


def _chances(heard: np.ndarray, made: np.ndarray) -> np.ndarray:
    """Return the chance to be heard in each band, over all these days."""
    return heard.sum(axis=0) / np.maximum(made.sum(axis=0), 1)


def _scatter(heard: np.ndarray, made: np.ndarray) -> float:
    """Return how much these days differ from each other. By chance alone it is about 1 a day."""
    chances = _chances(heard, made)
    variances = made @ (chances * (1 - chances))
    return float(((heard.sum(axis=1) - made @ chances) ** 2 / (variances + 0.25)).sum())
