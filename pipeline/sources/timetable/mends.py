"""Faults that published timetables have, mended so that the trips can be driven all the same."""

import numpy as np
import polars as pl

from pipeline.formats import values
from pipeline.geography import METRES_PER_DEGREE
from pipeline.sources.files.several_feeds import Files
from pipeline.sources.files.stops import CITY_DEGREES

# What the import's account calls them.
REPEATED_ID = "trips with a repeated trip_id, told apart"
NOT_A_STOP = "calls at a station or an entrance, driven to"
STRAY_POINT = "stray shape points, passed over"
NO_ONE_BUS = "blocks that no one bus could drive, split"

SHAPE_MARGIN_M = 20_000  # A shape stays so near its stops' bounding box, or within twice its size.
# A point is also astray if the shape goes this far out to it and straight back, far from any stop.
SPIKE_M = 2000
SPIKE_TIMES_THE_WAY = 5
STOP_NEAR_M = 1000


def with_distinct_trips(files: Files) -> tuple[Files, int]:
    """Give each trip that repeats an id one of its own, with its own stop times. Count them.

    The second row of trips.txt takes the second series of stop times, if there is one.
    """
    trips = files["trips.txt"].drop_nulls("trip_id")
    repeated = trips.filter(pl.col("trip_id").is_duplicated())
    if repeated.is_empty():
        return files | {"trips.txt": trips}, 0
    is_repeated = pl.col("trip_id").is_in(repeated["trip_id"].implode())
    rows = repeated.unique(["trip_id", "route_id", "service_id"], keep="first", maintain_order=True)
    rows = rows.with_columns(row=pl.int_range(pl.len()).over("trip_id"))
    calls = files["stop_times.txt"].filter(is_repeated).unique(keep="first", maintain_order=True)
    calls = calls.with_columns(order=values.number(calls, "stop_sequence"))
    calls = calls.with_columns(series=pl.int_range(pl.len()).over("trip_id", "order"))
    # Unless the file is sorted by sequence, a series lasts until the next begins, however long.
    is_interleaved = (pl.col("order").diff() >= 0).all().over("trip_id")
    series = (
        pl.when(is_interleaved).then("series").otherwise(pl.col("series").cum_max().over("trip_id"))
    )
    calls = calls.with_columns(series=series).drop("order")
    copies = (
        rows.group_by("trip_id", maintain_order=True)
        .agg(last_row=pl.max("row"))
        .join(calls.group_by("trip_id").agg(last_series=pl.max("series")), on="trip_id", how="left")
        .with_columns(pl.col("last_series").fill_null(0))
        .with_columns(copy=pl.int_ranges(pl.max_horizontal("last_row", "last_series") + 1))
        .explode("copy")
        .select(
            "trip_id",
            row=pl.min_horizontal("copy", "last_row"),
            series=pl.min_horizontal("copy", "last_series"),
            own_id=pl.when(pl.col("copy") > 0)
            .then(pl.format("{} #{}", "trip_id", "copy"))
            .otherwise("trip_id"),
        )
    )

    def mended(name: str, own: pl.DataFrame, *on: str) -> pl.DataFrame:
        renamed = own.join(copies, on=["trip_id", *on], maintain_order="left")
        renamed = renamed.with_columns(trip_id="own_id").select(files[name].columns)
        return pl.concat([files[name].filter(~is_repeated), renamed])

    changed = {
        "trips.txt": mended("trips.txt", rows, "row"),
        "stop_times.txt": mended("stop_times.txt", calls, "series"),
        "frequencies.txt": mended("frequencies.txt", files["frequencies.txt"]),
    }
    return files | changed, repeated.height - repeated["trip_id"].n_unique()


def places(listed: pl.DataFrame, stops: pl.DataFrame) -> pl.DataFrame:
    """Return all that a trip can call at: `stop_id`, `lat`, `lon`, and whether it `is_a_stop`.

    `listed` is stops.txt as it is written, and `stops` are those that can get a sink.
    """
    lat, lon = stops.select("lat", "lon").median().row(0)
    degrees_away = pl.max_horizontal((pl.col("lat") - lat).abs(), (pl.col("lon") - lon).abs())
    own = listed.with_columns(
        lat=values.number(listed, "stop_lat"), lon=values.number(listed, "stop_lon")
    )
    is_placed = (degrees_away <= CITY_DEGREES) & ((pl.col("lat") != 0) | (pl.col("lon") != 0))
    placed = own.drop_nulls(["lat", "lon"]).filter(is_placed).select("stop_id", "lat", "lon")
    at_their_station = listed.join(placed, left_on="parent_station", right_on="stop_id")
    likeliest_first = [placed, stops, at_their_station]
    candidates = pl.concat(each.select("stop_id", "lat", "lon") for each in likeliest_first)
    candidates = candidates.unique("stop_id", keep="first", maintain_order=True)
    others = listed.filter(pl.col("location_type").str.contains(r"^[1-4]$"))["stop_id"]
    return candidates.with_columns(is_a_stop=~pl.col("stop_id").is_in(others.implode()))


def stray_points(shape: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return a mask of the points that cannot be on the way. Both are rows of lat and lon."""
    scale = METRES_PER_DEGREE * np.array([1, np.cos(np.radians(stops[0, 0]))])
    points_m = shape * scale
    stops_m = stops * scale
    lowest = stops_m.min(axis=0)
    highest = stops_m.max(axis=0)
    margin_m = max(SHAPE_MARGIN_M, 2 * np.hypot(*(highest - lowest)))
    is_stray = ((points_m < lowest - margin_m) | (points_m > highest + margin_m)).any(axis=1)
    sound_calls = np.flatnonzero(~is_stray)
    steps_m = np.hypot(*np.diff(points_m[sound_calls], axis=0).T)
    shortcuts_m = np.hypot(*(points_m[sound_calls[2:]] - points_m[sound_calls[:-2]]).T)
    out_m = np.minimum(steps_m[:-1], steps_m[1:])
    for point in sound_calls[1:-1][out_m > np.maximum(SPIKE_M, SPIKE_TIMES_THE_WAY * shortcuts_m)]:
        is_stray[point] = np.hypot(*(stops_m - points_m[point]).T).min() > STOP_NEAR_M
    return is_stray
