"""A made-up log of uploads, under a radio that is not the model's.

Each pole has its own reach, from a log-normal spread. Each approach fades anew, and some are lost
whole. A bus uploads on coming into reach, and again at even times while it stays.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import polars as pl

from pipeline.geography import METRES_PER_DEGREE

STEP_S = 5
LONGEST_LEG_S = 300
AWAY_S = 180
MOST_GATEWAYS_AT_ONCE = 3
# By a stop's or a bus's id: when its device stops, and when it works again.
Dead = Mapping[str, tuple[datetime, datetime | None]]


@dataclass(frozen=True)
class Street:
    """How far the poles of a made-up city reach, and which of its devices are dead."""

    seed: int = 1
    usual_reach_m: float = 200
    pole_sigma: float = 0.3
    fading_sigma: float = 0.2
    lost_share: float = 0.03
    every_s: int = 60
    dead: Dead = field(default_factory=dict)

    def log(self, fixes: pl.DataFrame, gateways: pl.DataFrame) -> pl.DataFrame:
        """Return `bus_id`, `stop_id` and `instant` of the uploads of all these buses."""
        from scipy.spatial import KDTree

        gateways = gateways.sort("stop_id")
        scale = METRES_PER_DEGREE * np.array([1, np.cos(np.radians(gateways["lat"][0]))])
        poles = KDTree(gateways.select("lat", "lon").to_numpy() * scale)
        rng = np.random.default_rng(self.seed)
        reach_m = self.usual_reach_m * rng.lognormal(0, self.pole_sigma, gateways.height)
        timed = fixes.with_columns(t=pl.col("instant").dt.epoch("s"))
        timed = timed.unique(["bus_id", "t"], keep="first").sort("bus_id", "t")
        parts = []
        for own in timed.partition_by("bus_id"):
            t, places = _way(own)
            away_m, pole = poles.query(
                places * scale, MOST_GATEWAYS_AT_ONCE, distance_upper_bound=2 * reach_m.max()
            )
            moment = np.nonzero(np.isfinite(away_m))
            near = pl.DataFrame({"t": t[moment[0]], "pole": pole[moment], "away_m": away_m[moment]})
            heard = self._heard(near.sort("pole", "t"), reach_m, rng)
            parts.append(heard.with_columns(bus_id=pl.lit(own["bus_id"][0])))
        uploads = pl.concat(parts)
        uploads = uploads.select(
            "bus_id",
            stop_id=gateways["stop_id"][uploads["pole"]],
            instant=pl.from_epoch("t").dt.replace_time_zone("UTC"),
        )
        return without_the_dead(uploads, self.dead).sort("instant", "bus_id", "stop_id")

    def _heard(
        self, near: pl.DataFrame, reach_m: np.ndarray, rng: np.random.Generator
    ) -> pl.DataFrame:
        begins = (pl.col("t").diff().over("pole") > AWAY_S).fill_null(True)
        approach = near.select(begins.cum_sum() - 1).to_series().to_numpy()
        count = int(approach.max(initial=0)) + 1
        fading = rng.lognormal(0, self.fading_sigma, count) * (rng.random(count) > self.lost_share)
        own_reach_m = reach_m[near["pole"].to_numpy()] * fading[approach]
        within = near.with_columns(approach=approach).filter(
            near["away_m"].to_numpy() < own_reach_m
        )
        turn = (pl.col("t") - pl.min("t").over("approach")) // self.every_s
        return within.filter(pl.struct("approach", turn).is_first_distinct()).select("t", "pole")


def without_the_dead(uploads: pl.DataFrame, dead: Dead) -> pl.DataFrame:
    """Return the uploads for which both the sensor and the gateway worked."""
    t = pl.col("instant").dt.epoch("s")
    for device, (since, until) in dead.items():
        is_its = (pl.col("stop_id") == device) | (pl.col("bus_id") == device)
        is_dead = t.is_between(since.timestamp(), until.timestamp() if until else np.inf)
        uploads = uploads.filter(~(is_its & is_dead))
    return uploads


def _way(fixes: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return even seconds, and a bus's latitude and longitude at each. Long pauses are left out."""
    known = fixes["t"].to_numpy()
    t = np.arange(known[0], known[-1], STEP_S)
    t = t[np.diff(known)[np.searchsorted(known, t, side="right") - 1] <= LONGEST_LEG_S]
    return t, np.column_stack([np.interp(t, known, fixes[axis]) for axis in ("lat", "lon")])
