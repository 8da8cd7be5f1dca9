"""Where some buses were at each second of a day, and their approaches to the gateways.

Unlike passes, these need no trace, so that a test drive has them too.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from pipeline import threads
from pipeline.config.settings import Settings
from pipeline.mobility import annotation, survey
from pipeline.mobility.legs import with_legs
from pipeline.warehouse import merging, tables
from pipeline.warehouse.engine import Engine

AWAY_S = 180  # This long away from a gateway ends an approach.
NEAR_A_FIX_S = 30  # Where no leg is drawn, a bus is taken to be at its fix for this long.
Metres = tuple[np.ndarray, np.ndarray]  # East and north on the plane.


@dataclass(frozen=True)
class Ways:
    """The legs of some buses, in order of bus and time."""

    ids: pl.Series
    legs: pl.DataFrame  # As `with_legs` gives them, with `is_resting`.
    plane: annotation.Plane
    settings: Settings

    @classmethod
    def of(
        cls,
        fixes: Path,
        buses: list[str],
        stops: pl.DataFrame,
        garages: pl.DataFrame,
        settings: Settings,
    ) -> "Ways":
        """Read the legs of these buses from a day's fixes."""
        ids = pl.Series("bus_id", sorted(buses), pl.String)
        with Engine(settings) as db:
            plane = annotation.Plane.of(db, stops)
        city = annotation.City(plane, garages, tables.shaped("cuts", []))

        def of_batch(batch: pl.DataFrame) -> pl.DataFrame:
            own = batch.filter(pl.col("bus_id").is_in(ids.implode()))
            with Engine(settings, spatial=True) as db:
                placed = annotation.placed(db, own, plane, settings.service)
                usable = placed.filter("in_area", ~pl.col("jump"))
                keyed = usable.select(
                    "x",
                    "y",
                    key=merging.bus_then_time(ids, pl.col("t")),
                    is_resting=annotation.resting(db, usable, city, settings.service).is_not_null(),
                )
            return with_legs(keyed, settings.service).cast({pl.Float64: pl.Float32})

        parts = survey.side_by_side(of_batch, fixes, annotation.BATCH_FIXES, "Following the buses")
        return cls(ids, pl.concat(parts, rechunk=True), plane, settings)

    def on_the_plane(self, places: pl.DataFrame) -> pl.DataFrame:
        """Return rows that have `lat` and `lon` with their `x` and `y`."""
        with Engine(self.settings) as db:
            return db.attach(places=places).rows("plane", **self.plane.origin)

    def at(self, moments: pl.DataFrame) -> Metres:
        """Return where each row's `bus_id` was at its `t`. It is NaN where that is not known."""
        keys = moments.select(merging.bus_then_time(self.ids, pl.col("t"))).to_series().to_numpy()
        starts = self.legs["key"].to_numpy()
        if not len(starts):
            return np.full(len(keys), np.nan), np.full(len(keys), np.nan)
        in_order = np.argsort(keys)  # A search for millions of keys is far quicker in order.
        leg = np.empty(len(keys), np.int64)
        leg[in_order] = np.maximum(np.searchsorted(starts, keys[in_order], side="right") - 1, 0)
        following = np.minimum(leg + 1, len(starts) - 1)
        seconds = self.legs["seconds"].to_numpy()
        is_past = keys - starts[leg] > seconds[leg] + NEAR_A_FIX_S
        leg = np.where(is_past, following, leg)
        after_s = keys - starts[leg]
        is_known = (after_s >= -NEAR_A_FIX_S) & (after_s <= seconds[leg] + NEAR_A_FIX_S)
        part = np.where(is_known, np.clip(after_s / np.maximum(seconds[leg], 1), 0, 1), np.nan)
        x, y, to_x, to_y = (self.legs[name].to_numpy()[leg] for name in ("x", "y", "to_x", "to_y"))
        return x + part * (to_x - x), y + part * (to_y - y)

    def approaches(self, poles: pl.DataFrame, near_m: float) -> pl.DataFrame:
        """Return the stays near these poles, which have `stop_id`, `x` and `y`.

        A row has `bus_id`, `stop_id`, `first_t`, `last_t`, `least_m` and its `t`, and `is_resting`.
        """
        bus, t = merging.bus_and_time(pl.col("key"))
        legs = self.legs.with_columns(bus=bus, t=t)
        numbered = poles.select("x", "y").with_row_index("gateway")

        def of_buses(own: pl.DataFrame) -> pl.DataFrame:
            with Engine(self.settings, spatial=True) as db:
                db.attach(legs=own.drop("key").cast({pl.Float32: pl.Float64}), poles=numbered)
                return db.rows("approaches", near_m=near_m, away_s=AWAY_S)

        batch = pl.first("batch").over("bus") // annotation.BATCH_FIXES
        numbered_legs = legs.with_row_index("batch").with_columns(batch)
        batches = numbered_legs.partition_by("batch", include_key=False)
        stays = pl.concat(threads.in_order(of_buses, batches or [legs], survey.WORKERS))
        return stays.with_columns(
            bus_id=self.ids[stays["bus"]], stop_id=poles["stop_id"][stays["gateway"]]
        ).drop("bus", "gateway")
