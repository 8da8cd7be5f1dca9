"""A batch of buses' fixes, with what each fix says about its bus."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numba import njit

from pipeline import rio
from pipeline.config.settings import Service
from pipeline.warehouse import merging, tables
from pipeline.warehouse.engine import Engine

BATCH_FIXES = 500_000
REST = pl.Enum(["parked", "in a garage", "off duty"])


@dataclass(frozen=True)
class Plane:
    """The plane and the service area follow from the stops."""

    origin: dict[str, float]
    stops: pl.DataFrame

    @classmethod
    def of(cls, db: Engine, stops: pl.DataFrame) -> "Plane":
        """Return the stops on a plane that touches the Earth at the median stop."""
        lat, lon = stops.select(pl.col("lat", "lon").quantile(0.5, "lower")).row(0)
        origin = {"origin_lat": lat, "origin_lon": lon}
        on_plane = db.attach(places=stops.select("stop", "lat", "lon")).rows("plane", **origin)
        return cls(origin, on_plane)


@dataclass(frozen=True)
class City:
    plane: Plane
    garages: pl.DataFrame
    cuts: pl.DataFrame  # In order of their starts.


def batches(path: Path, size: int) -> Iterator[pl.DataFrame]:
    """Yield a day's fixes, some whole buses at a time, so that memory does not grow with
    the fleet.
    """
    held = None
    left = tables.row_count(path)
    columns = ["bus_id", "instant", "lat", "lon", "line"]
    for batch in tables.batches(path, size, columns):
        frame = pl.DataFrame(batch) if held is None else pl.concat([held, pl.DataFrame(batch)])
        left -= batch.num_rows
        cut = frame["bus_id"].search_sorted(frame["bus_id"][-1]) if left else frame.height
        if cut:
            yield frame[:cut]
        held = frame[cut:]


def placed(db: Engine, fixes: pl.DataFrame, plane: Plane, rules: Service) -> pl.DataFrame:
    """Return the fixes on the plane, with `in_area` and `jump`. `bus` numbers the buses."""
    fixes = fixes.with_columns(bus=pl.col("bus_id").rle_id(), t=pl.col("instant").dt.epoch("s"))
    metres = db.attach(places=fixes.select("lat", "lon")).rows("plane", **plane.origin)
    near = plane.stops.filter("near_side")
    margin = rules.area_margin_m
    in_area = pl.all_horizontal(
        "near_side",
        *(
            pl.col(axis).is_between(
                near[axis].to_numpy().min() - margin, near[axis].to_numpy().max() + margin
            )
            for axis in "xy"
        ),
    )
    fixes = fixes.hstack(metres.select("x", "y", in_area=in_area)).with_row_index("fix")

    inside = fixes.filter("in_area")
    jumps = db.attach(fixes=inside.select("bus", "t", "x", "y")).rows(
        "jumps", allowance_m=rules.jump_allowance_m, jump_kmh=rules.jump_kmh
    )
    return _widened(fixes, jumps, fixes["in_area"])


def annotate(db: Engine, fixes: pl.DataFrame, city: City, rules: Service) -> pl.DataFrame:
    """Return the fixes as `placed` does, with rests, steps and stints."""
    fixes = placed(db, fixes, city.plane, rules)
    plausible = (fixes["in_area"] & ~fixes["jump"]).fill_null(False)
    moving = fixes.filter(plausible)
    moving = moving.select(
        "bus",
        "t",
        "x",
        "y",
        rest=resting(db, moving, city, rules),
        cuts_passed=_cuts_passed(moving, city.cuts),
    )
    return _widened(fixes, db.attach(fixes=moving).rows("steps"), plausible)


def _cuts_passed(fixes: pl.DataFrame, cuts: pl.DataFrame) -> pl.Series:
    """Return a number for each fix that rises whenever a cut of its bus begins."""
    common = cuts.filter(pl.col("bus_id").is_null())
    own = cuts.drop_nulls("bus_id")
    passed = np.searchsorted(common["started"].to_numpy(), fixes["t"].to_numpy(), side="right")
    if own.height:
        ids = fixes["bus_id"].unique(maintain_order=True)
        starts, keys = (
            frame.select(merging.bus_then_time(ids, pl.col(t))).to_series().to_numpy()
            for frame, t in ((own, "started"), (fixes, "t"))
        )
        passed += np.searchsorted(np.sort(starts), keys, side="right")
    return pl.Series(passed)


def _widened(fixes: pl.DataFrame, columns: pl.DataFrame, where: pl.Series) -> pl.DataFrame:
    """Add columns that were computed for some of the rows; the others get nulls."""
    rows = pl.select(pl.when(where).then(where.cum_sum() - 1)).to_series()
    return fixes.hstack(columns.select(pl.all().gather(rows)))


def kernel_arrays(rows: pl.DataFrame, *columns: str) -> list[np.ndarray]:
    """Return columns as arrays for a kernel, all of which can be written.

    Polars hands out read-only arrays where it can, and Numba compiles again for each mix.
    """
    return [rows[name].to_numpy(writable=True) for name in columns]


def resting(db: Engine, fixes: pl.DataFrame, city: City, rules: Service) -> pl.Expr:
    """Return how each of the `placed` fixes rests, or null where its bus is at work."""
    arrays = kernel_arrays(fixes, "bus", "t", "x", "y")
    is_parked = pl.Series(parked(*arrays, float(rules.parked_m), rules.parked_s))
    in_garage = pl.lit(False)
    if city.garages.height:
        db.attach(fixes=fixes.select("fix", "lat", "lon"), garages=city.garages)
        in_garage = pl.col("fix").is_in(db.rows("garaged")["fix"].implode())
    place = city.plane.origin.values()
    labels = {label.upper() for label in rio.off_duty_lines(rules.off_duty_lines, *place)}
    off_duty = [line for line in fixes["line"].drop_nulls().unique() if line.upper() in labels]
    return (
        pl.when(is_parked)
        .then(pl.lit("parked", REST))
        .when(in_garage)
        .then(pl.lit("in a garage", REST))
        .when(pl.col("line").is_in(off_duty))
        .then(pl.lit("off duty", REST))
    )


@njit(cache=True, nogil=True)
def parked(
    bus: np.ndarray, t: np.ndarray, x: np.ndarray, y: np.ndarray, within_m: float, for_s: int
) -> np.ndarray:
    """Return, for each fix, whether its bus is parked.

    A bus is parked while it stays near one fix for long enough.
    """
    result = np.zeros(len(t), np.bool_)
    first = 0
    while first < len(t):
        last = first
        while (
            last + 1 < len(t)
            and bus[last + 1] == bus[first]
            and (x[last + 1] - x[first]) ** 2 + (y[last + 1] - y[first]) ** 2 <= within_m**2
        ):
            last += 1
        if t[last] - t[first] >= for_s:
            result[first : last + 1] = True
            # The stay may have begun at its edge: let one that starts later carry it further.
            first = max(first, np.searchsorted(t[first:last], t[last] - for_s) + first - 1)
        first += 1
    return result
