"""Legs: the straight lines between a trace's fixes, along which a bus is followed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl

from pipeline.mobility import annotation, survey
from pipeline.selection.traces import Traces
from pipeline.settings import Service, Settings
from pipeline.warehouse import merging
from pipeline.warehouse.engine import Engine

LONGEST_LEG_S = 300
T = TypeVar("T")


def with_legs(fixes: pl.DataFrame, rules: Service) -> pl.DataFrame:
    """Give each fix the straight line to the next: `seconds`, `to_x` and `to_y`.

    The fixes are in the order of their `key`. No line is drawn across a long silence, or where no
    bus could have driven it in the time; the fix then has one of no length.
    """
    x, y, key = map(pl.col, ("x", "y", "key"))
    seconds = key.shift(-1) - key
    length_m = ((x.shift(-1) - x) ** 2 + (y.shift(-1) - y) ** 2).sqrt()
    is_leg = seconds.is_between(1, LONGEST_LEG_S) & (
        length_m - rules.jump_allowance_m <= rules.jump_kmh / 3.6 * seconds
    )
    return fixes.with_columns(
        seconds=pl.when(is_leg).then(seconds).otherwise(0),
        to_x=pl.when(is_leg).then(x.shift(-1)).otherwise(x),
        to_y=pl.when(is_leg).then(y.shift(-1)).otherwise(y),
    )


@dataclass(frozen=True)
class Legs:
    """What it takes to follow a day's traces again. It is small, and holds no contact.

    Times become *keys*, which are in order across buses, so that fixes and traces can share them.
    """

    fixes: Callable[[], Path]
    stops: pl.DataFrame
    outline: Traces  # The traces with their ends and lines, meeting no stop.
    drops_jumps: bool
    settings: Settings

    @cached_property
    def plane(self) -> annotation.Plane:
        with Engine(self.settings) as db:
            return annotation.Plane.of(db, self.stops)

    @cached_property
    def bus_keys(self) -> np.ndarray:
        """Per trace, what to add to a time to get its key."""
        buses = pl.DataFrame({"bus_id": self.outline.buses.tolist()})
        return buses.select(merging.bus_then_time(self._ids, pl.lit(0))).to_series().to_numpy()

    @cached_property
    def ends(self) -> np.ndarray:
        """Per trace, the keys of its first and its last instant."""
        starts = self.outline.starts
        times = self.outline.t[np.column_stack([starts[:-1], starts[1:] - 1])]
        return self.bus_keys[:, None] + times

    @cached_property
    def _ids(self) -> pl.Series:
        return pl.Series("bus_id", self.outline.buses.tolist()).unique(maintain_order=True)

    def in_batches(self, work: Callable[[pl.DataFrame], T], batch_fixes: int) -> Iterator[T]:
        """Yield what `work` makes of the legs, which it gets for some whole buses at a time.

        A row has `leg`, `key`, `seconds`, and `x`, `y`, `to_x` and `to_y` on the plane.
        """
        plane = self.plane
        ids = self._ids
        ends = self.ends  # Once, before the threads ask.

        def of_batch(fixes: pl.DataFrame) -> T:
            own = fixes.filter(pl.col("bus_id").is_in(ids.implode()))
            with Engine(self.settings) as db:
                placed = annotation.placed(db, own, plane, self.settings.service)
            return work(self._legs(placed, ids, ends))

        return survey.side_by_side(of_batch, self.fixes(), batch_fixes, "Following the buses")

    def _legs(self, fixes: pl.DataFrame, ids: pl.Series, ends: np.ndarray) -> pl.DataFrame:
        """Return the legs that touch a trace."""
        usable = fixes.filter("in_area")
        if self.drops_jumps:
            usable = usable.filter(~pl.col("jump"))
        keyed = usable.select("x", "y", key=merging.bus_then_time(ids, pl.col("t")))
        legs = with_legs(keyed, self.settings.service)
        since = legs["key"].to_numpy()
        until = (legs["key"] + legs["seconds"]).to_numpy()
        started = np.searchsorted(ends[:, 0], until, side="right")
        return legs.filter(started > np.searchsorted(ends[:, 1], since)).with_row_index("leg")
