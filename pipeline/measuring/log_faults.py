"""What can be wrong with a log itself: a hole, or a wrong clock."""

from datetime import date

import numpy as np
import polars as pl

from pipeline import words
from pipeline.measuring import diagnosis, record
from pipeline.measuring.diagnosis import ENOUGH_UPLOADS, NEXT_POLE_M
from pipeline.measuring.record import HEARD, MISSED, Record
from pipeline.mobility.approaches import Ways
from pipeline.radio import MAX_RANGE_M

SHORTEST_HOLE_S = 300
# What a day with hardly any upload is judged by: approaches this near are heard half of the time.
USUALLY_HEARD_M = 100
OFFSETS_H = [hours for hours in range(-14, 15) if hours]
SAMPLED_UPLOADS = 2000
MOSTLY_BUNCHED = 0.8


def holes(
    approaches: pl.DataFrame,
    times: np.ndarray,
    bounds_s: tuple[int, int],
    is_edge: tuple[bool, bool],
) -> np.ndarray:
    """Return, as rows of two seconds, the times of a day in which the log is missing.

    Nothing at all is heard in a hole, though it would take more than chance, or one dead device,
    to miss all its approaches. `times` are those of all uploads, in order. `is_edge` says whether
    the log begins and whether it ends here, where less evidence will do.
    """
    start, end = bounds_s
    if not ((times >= start) & (times < end)).any():
        return np.array([[start, 2 * end - start]])
    edges = np.concatenate([[2 * start - end], times, [2 * end - start]])
    counted = approaches.filter(pl.col("outcome").is_in([HEARD, MISSED]))
    pause = np.searchsorted(edges, counted["t"].to_numpy(), side="right") - 1
    counted = counted.with_columns(pause=pause, band=record.band_of(counted["least_m"]))
    is_long = np.diff(edges)[pause] >= SHORTEST_HOLE_S
    unheard = counted.filter(pl.Series(is_long) & (pl.col("outcome") == MISSED))
    whole = Record.of(counted["band"].to_numpy(), (counted["outcome"] == HEARD).to_numpy())
    by_default = 0.5 * (np.append(record.BANDS_M, np.inf) <= USUALLY_HEARD_M)
    missing = []
    for (nth,), own in unheard.filter(pl.len().over("pause") > 2).group_by("pause"):
        bands = own["band"].to_numpy()
        rest = whole.without(Record.of(bands, np.zeros(len(bands), bool)))
        chances = (rest.heard + 2 * by_default) / (rest.heard + rest.missed + 2)
        chance = np.prod(1 - np.minimum(chances, record.SUREST)[bands])
        is_of_several = min(own["bus_id"].n_unique(), own["stop_id"].n_unique()) > 1
        is_at_the_edge = (nth == 0 and is_edge[0]) or (nth == len(times) and is_edge[1])
        least_chance = record.SUSPICIOUS if is_at_the_edge else record.NO_LONGER_CHANCE
        if (is_at_the_edge or is_of_several) and chance < least_chance:
            missing.append(edges[nth : nth + 2])
    return np.array(sorted(map(tuple, missing)), np.int64).reshape(-1, 2)


def distances_m(ways: Ways, uploads: pl.DataFrame) -> pl.DataFrame:
    """Add where each upload's bus was (`bus_x`, `bus_y`), and its `away_m` from `x` and `y`."""
    bus_x, bus_y = ways.at(uploads)
    placed = uploads.with_columns(bus_x=bus_x, bus_y=bus_y).fill_nan(None)
    squared = (pl.col("bus_x") - pl.col("x")) ** 2 + (pl.col("bus_y") - pl.col("y")) ** 2
    return placed.with_columns(away_m=squared.sqrt())


def clock_ahead_h(ways: Ways, uploads: pl.DataFrame, bounds_s: tuple[int, int]) -> int:
    """Return by how many hours the log is ahead, if only that puts buses near their gateways.

    `uploads` are those of the day and the days beside it, with their gateway's `x` and `y`.
    """

    if not _clearest_shift_h(ways, uploads, bounds_s):
        return 0
    # A gateway that forwards late has wrong times too, but no shift would correct them.
    bunched = diagnosis.in_bunches(uploads, diagnosis.usual_pause_s(uploads))
    on_time = bunched.filter(pl.mean("is_bunched").over("stop_id") < MOSTLY_BUNCHED)
    return _clearest_shift_h(ways, on_time, bounds_s)


def _clearest_shift_h(ways: Ways, uploads: pl.DataFrame, bounds_s: tuple[int, int]) -> int:
    """Return the shift in hours that clearly brings the uploads near their gateways, or else 0."""

    def usual_m(hours: int) -> float:
        moved = uploads.with_columns(pl.col("t") - 3600 * hours)
        own = moved.filter(pl.col("t").is_between(*bounds_s, closed="left"))
        sample = own.gather_every(own.height // SAMPLED_UPLOADS + 1)
        away_m = distances_m(ways, sample)["away_m"].drop_nulls().to_numpy()
        return float(np.median(away_m)) if len(away_m) >= 2 * ENOUGH_UPLOADS else np.inf

    uploads = uploads.gather_every(uploads.height // (10 * SAMPLED_UPLOADS) + 1)
    as_it_is = usual_m(0)
    if as_it_is <= NEXT_POLE_M:
        return 0
    best = min(OFFSETS_H, key=usual_m)
    is_clear = usual_m(best) < min(as_it_is / 3, MAX_RANGE_M)
    # Where no bus is on the road at the log's times, only a close fit is evidence.
    return best if is_clear and (np.isfinite(as_it_is) or usual_m(best) < 2 * NEXT_POLE_M) else 0


def clock_in_words(ahead_h: int, span: list[date]) -> str:
    """Say by how much a log's clock is wrong on these days, and how to correct that."""
    off = f"{words.counted(abs(ahead_h), 'hour')} {'ahead' if ahead_h > 0 else 'behind'}"
    dates = " ".join(map(str, dict.fromkeys([span[0], span[-1]])))
    return (
        f"The log's clock is {off} on {words.day_ranges(span)}: its uploads lie far from their "
        f"gateways, and only that shift brings them near. Use `forget {dates} --uploads`, and "
        f"import it again with the right --timezone, or with --clock-ahead {ahead_h}."
    )
