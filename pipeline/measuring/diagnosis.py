"""Telling apart the reasons for which uploads can seem to come from far away.

- A gateway that forwards late has its uploads in short bunches, from buses all over the city.
- A sensor that is on another bus is far away for many gateways, and the other buses are not.
- A gateway that is on another pole has its uploads gathered around that pole.

The functions take located uploads, in order of time: `bus_id`, `stop_id`, `t`, the pole's `x` and
`y`, the mapped bus's `bus_x` and `bus_y`, and the distance `away_m` between the two.
"""

from collections.abc import Callable

import polars as pl

from pipeline.radio import MAX_RANGE_M
from pipeline.warehouse.records import DeviceFault, Diagnosis, FaultKind

ENOUGH_UPLOADS = 5
ENOUGH_VISITS = 4
SAMPLED_UPLOADS = 100_000
NEXT_POLE_M = 150
BUNCH_GAP_S = 120  # A longer pause in a gateway's uploads ends a bunch.
LONGEST_BUNCH_S = 600
DENSE_TIMES = 1.5
LATE_FROM_SHARE = 0.3  # Of a gateway's uploads, since it may have begun in the course of the day.
MOST_SUSPECTS = 20  # For this many sensors a day, the real bus is looked for.
EVERY_UPLOAD = pl.col("t").is_not_null()
# It is given some sensors' uploads and a reach, and returns the real bus of each mapped bus.
BusFinder = Callable[[pl.DataFrame, float], dict[str, str]]


def diagnose(uploads: pl.DataFrame, stops: pl.DataFrame, real_buses: BusFinder) -> Diagnosis:
    """Return which devices do not fit the maps. `stops` are all the stops, with `x` and `y`."""
    reach_m = _reach_m(uploads.drop_nulls("away_m"))
    moved = _moved_sensors(uploads, reach_m, real_buses)
    rest = uploads.filter(~pl.col("bus_id").is_in([fault.id for fault in moved]))
    rest = rest.drop_nulls("away_m")
    late = _late_gateways(rest, min(reach_m, MAX_RANGE_M))
    rest = rest.filter(~pl.col("stop_id").is_in([fault.id for fault in late]))
    misplaced = misplaced_gateways(rest, stops)
    rest = rest.filter(~pl.col("stop_id").is_in([fault.id for fault in misplaced]))
    return Diagnosis(
        [*moved, *late, *misplaced],
        fitting_stops=_mostly_near(rest, "stop_id", reach_m),
        fitting_buses=_mostly_near(rest, "bus_id", reach_m),
    )


def usual_pause_s(uploads: pl.DataFrame) -> float:
    """Return the usual time between two uploads of one sensor to one gateway."""
    sample = uploads.head(SAMPLED_UPLOADS)
    pause_s = pl.col("t").diff().over("stop_id", "bus_id")
    by_stop = sample.with_columns(pause_s=pause_s).group_by("stop_id").agg(pl.median("pause_s"))
    return max(by_stop["pause_s"].quantile(0.5) or 0, 1)


def in_bunches(
    uploads: pl.DataFrame, pause_s: float, counts: pl.Expr = EVERY_UPLOAD
) -> pl.DataFrame:
    """Number each gateway's `bunch`es of uploads, and say whether each upload `is_bunched`.

    It is if its bunch is short, and holds several buses or far more uploads than a sensor with this
    pause sends. Only the buses of the uploads for which `counts` holds are counted.
    """
    lasts_s = pl.max("t") - pl.min("t")
    is_dense = pl.len() > DENSE_TIMES * (1 + lasts_s / pause_s)
    has_several_buses = pl.col("bus_id").filter(counts).n_unique() > 1
    is_bunched = (lasts_s <= LONGEST_BUNCH_S) & (is_dense | has_several_buses)
    return _numbered(uploads).with_columns(is_bunched=is_bunched.over("bunch"))


def _numbered(uploads: pl.DataFrame) -> pl.DataFrame:
    """Return the uploads with the number of their `bunch`."""
    begins = (pl.col("t").diff().over("stop_id") > BUNCH_GAP_S).fill_null(True)
    return uploads.sort("stop_id", "t").with_columns(bunch=begins.cum_sum())


def misplaced_gateways(located: pl.DataFrame, stops: pl.DataFrame) -> list[DeviceFault]:
    """Return the gateways whose uploads gather around another place than their pole."""
    by_stop = located.group_by("stop_id").agg(
        uploads=pl.len(), usual_m=pl.median("away_m"), far_m=pl.quantile("away_m", 0.9)
    )
    by_stop = by_stop.filter(pl.col("uploads") >= ENOUGH_UPLOADS)
    suspects = by_stop.filter(pl.col("usual_m") > NEXT_POLE_M).sort("stop_id")
    faults = []
    for own in suspects.to_dicts():
        reach_m = _twice_the_usual(by_stop.filter(pl.col("stop_id") != own["stop_id"])["far_m"])
        if own["usual_m"] <= reach_m:
            continue
        own |= _visits(_numbered(located.filter(stop_id=own["stop_id"]))).row(0, named=True)
        is_gathered = own["spread_m"] <= min(reach_m, own["usual_m"] / 2)
        if is_gathered and own["visits"] >= ENOUGH_VISITS:
            squared = (pl.col("x") - own["bus_x"]) ** 2 + (pl.col("y") - own["bus_y"]) ** 2
            nearest = stops.sort(squared, "stop_id")["stop_id"][0]
            away_m = round(own["usual_m"])
            faults.append(DeviceFault(FaultKind.GATEWAY_MISPLACED, own["stop_id"], away_m, nearest))
    return faults


def _reach_m(located: pl.DataFrame) -> float:
    """Return a distance beyond which hardly any true upload of this log comes."""
    by_stop = located.group_by("stop_id").agg(pl.len(), far_m=pl.quantile("away_m", 0.9))
    return _twice_the_usual(by_stop.filter(pl.col("len") >= ENOUGH_UPLOADS)["far_m"])


def _twice_the_usual(far_m: pl.Series) -> float:
    usual_m = far_m.quantile(0.5, "lower")
    return MAX_RANGE_M / 2 if usual_m is None else max(NEXT_POLE_M, 2 * usual_m)


def _visits(bunched: pl.DataFrame) -> pl.DataFrame:
    """Return each gateway's number of `visits`, the middle of their places, and their `spread_m`.

    A visit is one bus in one bunch. It counts once, however many uploads it has.
    """
    places = bunched.group_by("stop_id", "bunch", "bus_id").agg(pl.median("bus_x", "bus_y"))
    east, north = (pl.col(axis) - pl.median(axis) for axis in ("bus_x", "bus_y"))
    return places.group_by("stop_id").agg(
        pl.median("bus_x", "bus_y"),
        visits=pl.len(),
        bunches=pl.n_unique("bunch"),
        spread_m=(east**2 + north**2).sqrt().quantile(0.75),
    )


def _late_gateways(located: pl.DataFrame, reach_m: float) -> list[DeviceFault]:
    is_far = pl.col("away_m") > reach_m
    suspects = located.filter(is_far.mean().over("stop_id") >= LATE_FROM_SHARE)
    if suspects.is_empty():
        return []
    suspects = in_bunches(suspects, usual_pause_s(located), counts=is_far)
    by_stop = suspects.group_by("stop_id").agg(
        uploads=pl.len(),
        bunched=(pl.col("is_bunched") & is_far).sum(),
        away_m=pl.col("away_m").filter(is_far).median().round(),
    )
    by_stop = by_stop.join(_visits(suspects.filter(is_far)), on="stop_id")
    is_bunched = pl.col("bunched") >= (LATE_FROM_SHARE * pl.col("uploads")).clip(ENOUGH_UPLOADS)
    # One that forwards at night finds all its buses in the garage, but all at the same time.
    is_no_pole = (pl.col("spread_m") > reach_m) | (2 * pl.col("bunches") < pl.col("visits"))
    late = by_stop.filter(is_bunched, is_no_pole).sort("stop_id")
    return [
        DeviceFault(FaultKind.GATEWAY_LATE, *row) for row in late.select("stop_id", "away_m").rows()
    ]


def _moved_sensors(
    uploads: pl.DataFrame, reach_m: float, real_buses: BusFinder
) -> list[DeviceFault]:
    """Return the sensors that are heard where their bus is not.

    If the mapped bus has no positions, its tracker may just be off. So that sensor counts as moved
    only if another bus fits its uploads.
    """
    is_far = pl.col("away_m") > reach_m
    pairs = uploads.group_by("bus_id", "stop_id").agg(
        uploads=pl.len(), far=is_far.sum(), near=(~is_far).sum(), away_m=pl.median("away_m")
    )
    is_far_there = pl.col("far") > pl.col("near")
    is_near_there = pl.col("near") > pl.col("far")
    gateway_fits_others = (is_near_there.sum() >= is_far_there.sum()).over("stop_id")
    by_bus = (
        pairs.with_columns(is_telling=is_far_there & gateway_fits_others)
        .group_by("bus_id")
        .agg(
            pl.sum("uploads", "far", "near"),
            gateways=pl.len(),
            telling_gateways=pl.sum("is_telling"),
            away_m=pl.median("away_m").round(),
        )
        .filter(pl.col("uploads") >= ENOUGH_UPLOADS, pl.col("gateways") > 1)
        .with_columns(is_far=(pl.col("telling_gateways") > 1) & (pl.col("far") > pl.col("near")))
    )
    is_hardly_near = 4 * pl.col("near") < pl.col("uploads")
    suspects = by_bus.filter(pl.col("is_far") | is_hardly_near)
    if suspects.is_empty():
        return []
    suspects = suspects.sort("is_far", "uploads", "bus_id", descending=True)
    searched = suspects["bus_id"].head(MOST_SUSPECTS)
    real = real_buses(uploads.filter(pl.col("bus_id").is_in(searched.implode())), reach_m)
    return [
        DeviceFault(FaultKind.SENSOR_MOVED, bus, away_m, real.get(bus))
        for bus, away_m, is_sure in sorted(suspects.select("bus_id", "away_m", "is_far").rows())
        if is_sure or bus in real
    ]


def _mostly_near(located: pl.DataFrame, device: str, reach_m: float) -> list[str]:
    by_device = located.group_by(device).agg(pl.len(), near=(pl.col("away_m") <= reach_m).mean())
    is_fitting = (pl.col("len") >= ENOUGH_UPLOADS) & (pl.col("near") > 1 - LATE_FROM_SHARE)
    return by_device.filter(is_fitting)[device].sort().to_list()
