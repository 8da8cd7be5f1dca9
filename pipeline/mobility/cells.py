"""Cells: the squares of the plane that hold a stop or one of the planner's places."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pipeline.config.settings import Settings
from pipeline.geography import METRES_PER_DEGREE
from pipeline.mobility.annotation import Plane
from pipeline.warehouse.engine import Engine

# A cell's key is its column times this, plus its row.
ROWS = 2**32


@dataclass(frozen=True)
class Cells:
    side_m: float
    rows: pl.DataFrame  # In order of `key`: the centre's `lat` and `lon`, and the places' `names`.

    @classmethod
    def around(
        cls, places: pl.DataFrame, stops: pl.DataFrame, side_m: float, settings: Settings
    ) -> "Cells":
        """Return the cells that hold these places, on the plane of these stops."""
        with Engine(settings) as db:
            origin = Plane.of(db, stops).origin
            placed = db.attach(places=places.select("name", "lat", "lon")).rows("plane", **origin)
        column, row = ((pl.col(axis) / side_m).floor().cast(pl.Int64) for axis in "xy")
        east_m = (column + 0.5) * side_m - pl.col("x")
        north_m = (row + 0.5) * side_m - pl.col("y")
        # The far side of the Earth lands on the same plane, so it gets keys that no bus has.
        far = pl.when("near_side").then(0).otherwise(ROWS // 2)
        centres = placed.select(
            "name",
            key=column * ROWS + row + far,
            lat=pl.col("lat") + north_m / METRES_PER_DEGREE,
            lon=pl.col("lon") + east_m / METRES_PER_DEGREE / pl.col("lat").radians().cos(),
        )
        rows = centres.group_by("key").agg(pl.col("lat", "lon").first(), names="name")
        return cls(side_m, rows.sort("key"))

    @property
    def keys(self) -> np.ndarray:
        return self.rows["key"].to_numpy()
