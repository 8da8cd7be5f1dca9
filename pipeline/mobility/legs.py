"""Legs: the straight lines between a trace's fixes, along which a bus is followed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl

from pipeline import threads
from pipeline.config.settings import Service, Settings
from pipeline.mobility import annotation, survey
from pipeline.selection.traces import Outline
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


def corners_of(legs: pl.DataFrame) -> np.ndarray:
    """Return the two ends of each leg, as rows of four coordinates."""
    return legs.select("x", "y", "to_x", "to_y").cast(pl.Float64).to_numpy(order="c")


@dataclass(frozen=True)
class Legs:
    """What it takes to follow a day's traces again. It is small, and holds no contact.

    Times become *keys*, which are in order across buses, so that fixes and traces can share them.
    """

    fixes: Callable[[], Path]
    stops: pl.DataFrame
    outline: Outline
    drops_jumps: bool
    settings: Settings
    read_stored: Callable[[], pl.DataFrame] | None = None  # Given if the rows are stored.
    whole: "Legs | None" = None  # If this is a part of the day, which shares its keys.

    def take(self, which: np.ndarray) -> "Legs":
        """Return the legs of the traces with these numbers."""
        return replace(self, outline=self.outline.take(which), whole=self.whole or self)

    def all_rows(self) -> pl.DataFrame:
        """Return all the legs as one frame."""
        if self.read_stored and not self.whole:
            return self.read_stored()
        return pl.concat(self.in_batches(lambda rows: rows, annotation.BATCH_FIXES))

    def in_memory(self) -> "Legs":
        """Return the same legs, read once for work that goes through them many times."""
        rows = self.all_rows()
        return replace(self, read_stored=lambda: rows)

    @cached_property
    def plane(self) -> annotation.Plane:
        if self.whole:
            return self.whole.plane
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
        if self.whole:
            return self.whole._ids
        return pl.Series("bus_id", self.outline.buses.tolist()).unique(maintain_order=True)

    def in_batches(self, work: Callable[[pl.DataFrame], T], batch_fixes: int) -> Iterator[T]:
        """Yield what `work` makes of the legs, which it gets for some whole buses at a time.

        A row has `key`, `seconds`, and `x`, `y`, `to_x` and `to_y` on the plane.
        """
        if self.read_stored:
            return self._of_stored(self.read_stored(), work, batch_fixes)
        plane = self.plane
        ids = self._ids
        ends = self.ends  # Once, before the threads ask.

        def of_batch(fixes: pl.DataFrame) -> T:
            own = fixes.filter(pl.col("bus_id").is_in(ids.implode()))
            with Engine(self.settings) as db:
                placed = annotation.placed(db, own, plane, self.settings.service)
            return work(self._legs(placed, ids, ends))

        return survey.side_by_side(of_batch, self.fixes(), batch_fixes, "Following the buses")

    def _of_stored(
        self, rows: pl.DataFrame, work: Callable[[pl.DataFrame], T], batch_fixes: int
    ) -> Iterator[T]:
        if self.whole:
            keys = rows["key"].to_numpy()
            firsts = np.searchsorted(keys, self.ends[:, 0] - LONGEST_LEG_S)
            afters = np.searchsorted(keys, self.ends[:, 1], side="right")
            firsts[1:] = np.maximum(firsts[1:], afters[:-1])
            spans = map(np.arange, firsts, afters)
            rows = rows[np.concatenate([np.empty(0, np.int64), *spans])]
        keys = rows["key"].to_numpy()
        # A batch begins with the first leg of a bus.
        begun = self.bus_keys[np.searchsorted(self.bus_keys, keys[::batch_fixes], side="right") - 1]
        cuts = sorted({0, *np.searchsorted(keys, begun).tolist()})
        batches = [rows[first:after] for first, after in pairwise([*cuts, rows.height])]
        return threads.in_order(work, batches, survey.WORKERS)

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
        touching = legs.filter(started > np.searchsorted(ends[:, 1], since))
        # Single precision keeps a few millimetres, and halves what a day takes in the cache.
        return touching.cast({pl.Float64: pl.Float32}).cast({"seconds": pl.Int16})
