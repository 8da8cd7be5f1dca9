"""A record of approaches by distance, and how unlikely it makes a run of misses."""

from dataclasses import dataclass

import numpy as np
import polars as pl

HEARD = "heard"
MISSED = "missed"
EXCUSED = "excused"  # Missed just after an upload elsewhere, so perhaps with nothing to send.
UNNAMED = "unnamed"  # Missed, but a gateway without a known stop heard the bus meanwhile.
LONE = "lone"  # An upload outside any approach.
COLUMNS = ["bus_id", "stop_id", "t", "least_m", "outcome"]

# The upper ends of the bands of distance, each about half as wide again as the last.
BANDS_M = np.round(25 * 1.5 ** np.arange(14))
BANDS = len(BANDS_M) + 1
NO_LONGER_CHANCE = 1e-6
SUSPICIOUS = 1e-3
SUREST = 0.95  # No record of others promises more of one device.


def band_of(least_m: pl.Series) -> np.ndarray:
    """Return the number of the band that each distance falls in."""
    return np.searchsorted(BANDS_M, least_m.fill_null(0).to_numpy())


@dataclass(frozen=True)
class Record:
    """For each band of distance, how many approaches were heard and how many missed."""

    heard: np.ndarray
    missed: np.ndarray

    @classmethod
    def of(cls, bands: np.ndarray, is_heard: np.ndarray) -> "Record":
        """Count some approaches, given the band of each and whether it was heard."""
        heard = np.bincount(bands[is_heard], minlength=BANDS)
        return cls(heard, np.bincount(bands[~is_heard], minlength=BANDS))

    def without(self, other: "Record") -> "Record":
        """Return this record without the approaches of another."""
        return Record(self.heard - other.heard, self.missed - other.missed)

    def chances(self) -> np.ndarray:
        """Return the chance to be heard in each band. An empty one is as the next beyond it."""
        made = self.heard + self.missed
        own = np.minimum(self.heard / (made + 1), SUREST)
        return np.maximum.accumulate(own[::-1])[::-1]

    def chances_of_misses(self, bands: np.ndarray, others: np.ndarray, weight: float) -> np.ndarray:
        """Return the chance of each miss in a run, given this record and the misses before it.

        The chances `others` count as `weight` more approaches in each band. Since every miss
        lowers what is expected of the next, a thin record never makes a run very unlikely.
        """
        so_far = np.cumsum(bands[:, None] == np.arange(BANDS), axis=0)
        earlier_misses = so_far[np.arange(len(bands)), bands] - 1
        made = (self.heard + self.missed)[bands] + earlier_misses
        return 1 - (self.heard[bands] + weight * others[bands]) / (made + weight)
