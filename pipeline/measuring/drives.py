"""A first range from few approaches, by the distances at which uploads came and ceased."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from pipeline.mobility.approaches import Ways

FOLLOWED_PAIRS = 40  # Of a bus and a gateway on a day, those with the most uploads.
NEARLY_ALL = 0.98
CLEARLY_BEYOND = 1.25  # Times the furthest uploads.
LEAST_BEYOND_S = 60
NO_FLUKE = 3  # This many uploads from far away cannot be a GPS error.
# Uploads that come less often than this are not a steady stream, so none can be counted as lost.
STEADY_S = 120
AROUND_S = 600  # A bus is followed this long before its first upload and after its last.


@dataclass(frozen=True)
class Track:
    """One bus and one gateway: the distance at each second, and the seconds with an upload."""

    stop_id: str
    away_m: np.ndarray  # It is NaN where the bus's place is not known.
    heard: np.ndarray  # Places in `away_m`.


@dataclass(frozen=True)
class Reach:
    """What one gateway's uploads show."""

    far_m: float  # Nearly all come from within this.
    range_m: tuple[float, float] | None = None  # It is known only if the bus has left the reach.


def tracks(ways: Ways, located: pl.DataFrame, poles: pl.DataFrame) -> list[Track]:
    """Return the track of each of the busiest pairs of a bus and a gateway."""
    pairs = located.group_by("bus_id", "stop_id").agg("t").join(poles, on="stop_id")
    busiest = pairs.sort(pl.col("t").list.len(), "bus_id", "stop_id", descending=True)
    followed = []
    for pair in busiest.head(FOLLOWED_PAIRS).to_dicts():
        heard = np.unique(pair["t"])
        seconds = np.arange(heard[0] - AROUND_S, heard[-1] + AROUND_S)
        x, y = ways.at(pl.DataFrame({"t": seconds}).with_columns(bus_id=pl.lit(pair["bus_id"])))
        away_m = np.hypot(x - pair["x"], y - pair["y"])
        followed.append(Track(pair["stop_id"], away_m, heard - seconds[0]))
    return followed


def reach_of(own: list[Track]) -> Reach:
    """Return what the tracks of one gateway show."""
    heard_m = _heard_m(own)
    far_m = float(np.quantile(heard_m, NEARLY_ALL))
    every_s = _every_s(own)
    is_steady = every_s <= STEADY_S
    visits = np.array([visit for each in own for visit in _visits(each, CLEARLY_BEYOND * far_m)])
    beyond_s = sum((each.away_m > CLEARLY_BEYOND * far_m).sum() for each in own)
    has_left = beyond_s >= max(LEAST_BEYOND_S, 3 * every_s if is_steady else 0)
    # A sensor that sends only at the stop says nothing of how far it could.
    sends_on_the_way = len(visits) and np.median(visits[:, 1] - visits[:, 0]) > far_m / 5
    if not (has_left and (sends_on_the_way or _is_streaming(own, every_s))):
        return Reach(far_m)
    range_m = min(far_m, float(np.quantile(visits[:, 1], 0.75))), far_m
    if (heard_m > CLEARLY_BEYOND * far_m).sum() >= NO_FLUKE:  # The reach fades out slowly.
        range_m = float(np.quantile(heard_m, 0.9)), float(heard_m[-NO_FLUKE])
    return Reach(far_m, range_m)


def together(reaches: Iterable[Reach]) -> tuple[float, float] | None:
    """Return the range of several gateways, if most of their reaches have been left."""
    listed = list(reaches)
    left = [each.range_m for each in listed if each.range_m]
    if 2 * len(left) <= len(listed):
        return None
    near_m, far_m = np.array(left).T
    return float(round(np.quantile(near_m, 0.1))), float(round(np.quantile(far_m, 0.9)))


def missed_share(gateways: Iterable[list[Track]], within_m: float) -> float | None:
    """Return the part of a steady stream's uploads that was missed within this distance."""
    shares = []
    for own in gateways:
        every_s = _every_s(own)
        if every_s <= STEADY_S:
            far_m = min(within_m, float(np.quantile(_heard_m(own), NEARLY_ALL)))
            shares.append(_missed_share(own, far_m, every_s))
    return round(float(np.mean(shares)), 3) if shares else None


def _heard_m(own: list[Track]) -> np.ndarray:
    """Return the distances of a gateway's uploads, in order."""
    return np.sort(np.concatenate([each.away_m[each.heard] for each in own]))


def _every_s(own: list[Track]) -> float:
    """Return the usual time between two of a gateway's uploads."""
    pauses_s = np.concatenate([np.diff(each.heard) for each in own])
    return float(np.median(pauses_s)) if len(pauses_s) else np.inf


def _visits(track: Track, within_m: float) -> list[tuple[float, float]]:
    """Return, for each heard visit to the gateway, its least distance and its furthest upload."""
    is_within = ~(track.away_m > within_m)
    visit = np.cumsum(np.diff(is_within, prepend=False)) * is_within
    heard_visits = []
    for number in np.unique(visit[track.heard]):
        if number:
            heard = track.heard[visit[track.heard] == number]
            heard_visits.append(
                (np.nanmin(track.away_m[visit == number]), track.away_m[heard].max())
            )
    return heard_visits


def _is_streaming(own: list[Track], every_s: float) -> bool:
    """Say whether the sensor sends so often that its uploads cannot miss the edge of the reach."""
    return every_s <= STEADY_S / 8 and sum(len(each.heard) for each in own) >= 20


def _missed_share(own: list[Track], far_m: float, every_s: float) -> float:
    heard = 0
    within_s = 0
    for track in own:
        is_within = track.away_m <= far_m
        heard += is_within[track.heard].sum()
        within_s += is_within[track.heard[0] : track.heard[-1] + 1].sum()
    return round(max(0, 1 - heard * every_s / max(within_s, 1)), 3)
