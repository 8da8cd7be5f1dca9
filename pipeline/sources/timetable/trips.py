"""A GTFS's trips, ready to be driven, and why any of them cannot be."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from pipeline.config.settings import Positions
from pipeline.days import DAY_S
from pipeline.errors import UnreadableError
from pipeline.formats import values
from pipeline.sources.files import gtfs
from pipeline.sources.files.several_feeds import Files
from pipeline.sources.timetable import mends, paths

FIELDS = {
    "routes.txt": ("route_id", "route_short_name", "route_long_name", "route_type", "agency_id"),
    "trips.txt": ("trip_id", "route_id", "service_id", "shape_id", "block_id"),
    "stop_times.txt": ("trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time"),
    "stops.txt": ("stop_id", "stop_lat", "stop_lon", "location_type", "parent_station"),
    "frequencies.txt": ("trip_id", "start_time", "end_time", "headway_secs"),
    "shapes.txt": ("shape_id", "shape_pt_sequence", "shape_pt_lat", "shape_pt_lon"),
}
LONGEST_S = 3 * DAY_S  # From the start of a service day to the end of its last trip.


@dataclass(frozen=True)
class Trips:
    """`rows` has a trip's `first_knot` and `end_knot`, and its `first_point` and `end_point`."""

    rows: pl.DataFrame
    knots: np.ndarray  # Rows of seconds from a trip's start, and metres along its path.
    points: np.ndarray  # All the paths, one after another.
    departures: pl.DataFrame  # trip_id, first_s, headway_s, count
    left_out: Counter[str]
    mended: Counter[str]


def of_files(files: Files, stops: pl.DataFrame, modes: Positions) -> Trips:
    """Return a timetable's trips of these modes, each with its stops and its times."""
    for name in ("trips.txt", "stop_times.txt"):
        if files[name].is_empty():
            raise UnreadableError(
                f"The GTFS has no {name}, or no row in it, so there is no timetable to drive. For "
                f"its stops alone, use `import stops`."
            )
    left_out = Counter[str]()
    mended = Counter[str]()
    files, mended[mends.REPEATED_ID] = mends.with_distinct_trips(files)
    trips = _with_lines(files)

    def keep(those: pl.Expr, otherwise: str) -> pl.DataFrame:
        kept = trips.filter(those)
        left_out[otherwise] += trips.height - kept.height
        return kept

    def among(rows: pl.DataFrame) -> pl.Expr:
        return pl.col("trip_id").is_in(rows["trip_id"].unique().implode())

    for kind in trips["route_type"].drop_nulls().unique().sort():
        if not modes.counts(kind):
            trips = keep(pl.col("route_type").ne_missing(kind), f"they are {gtfs.mode_of(kind)}")
    trips = keep(among(files["stop_times.txt"]), "no stop times")
    places = mends.places(files["stops.txt"], stops)
    calls = _calls(files["stop_times.txt"].filter(among(trips)), places)
    mended[mends.NOT_A_STOP] = calls.filter(~pl.col("is_a_stop")).height
    trips = keep(among(calls.filter(pl.len().over("trip_id") > 1)), "under two known stops")
    trips = keep(~among(calls.filter("is_unreadable")), "an unreadable time or stop_sequence")
    calls = calls.filter(among(trips))
    trips, calls, points = _with_paths(trips, calls, files["shapes.txt"], mended)
    knots = _knots(calls)
    spans = (
        knots.with_row_index("knot")
        .group_by("trip_id")
        .agg(
            first_knot=pl.min("knot"),
            end_knot=pl.max("knot") + 1,
            start_s=pl.min("t"),
            lasts_s=pl.max("t") - pl.min("t"),
            from_m=pl.first("m"),
            to_m=pl.last("m"),
        )
    )
    trips = trips.join(spans, on="trip_id", how="left").sort("trip_id")
    trips = keep(pl.col("lasts_s") > 0, "no two different times")
    departures = _departures(trips, files["frequencies.txt"])
    trips = keep(among(departures), "no usable frequency")
    ends_s = pl.col("first_s") + (pl.col("count") - 1) * pl.col("headway_s") + pl.col("lasts_s")
    # Frequencies that go on for too long are refused by the limit on fixes, or cut short.
    trips = keep(
        ~among(departures.filter(pl.col("count") == 1, ends_s > LONGEST_S)), "it ends after 72:00"
    )
    from_start = (pl.col("t") - pl.min("t").over("trip_id")).cast(pl.Float64)
    return Trips(
        trips,
        knots.select(from_start, "m").to_numpy(order="c"),
        points,
        departures.drop("lasts_s"),
        +left_out,
        +mended,
    )


def _with_lines(files: Files) -> pl.DataFrame:
    """Return the routes with their lines' names.

    A name that two agencies use gets the agency's id added.
    """
    routes = files["routes.txt"].unique("route_id", keep="first").with_columns(line=gtfs.LINE_NAME)
    is_shared = pl.col("agency_id").drop_nulls().n_unique().over("line") > 1
    routes = routes.with_columns(
        pl.col("route_type").cast(pl.Int32, strict=False),
        line=pl.when(is_shared).then(pl.format("{} ({})", "line", "agency_id")).otherwise("line"),
    )
    trips = files["trips.txt"].drop_nulls("trip_id")
    return trips.join(routes, on="route_id", how="left").select(
        "trip_id",
        "service_id",
        "shape_id",
        "route_type",
        line=pl.coalesce("line", "route_id", pl.lit("?")),
        agency=pl.col("agency_id").fill_null(""),
        block=pl.format("{} {}", pl.col("agency_id").fill_null(""), "block_id"),
    )


def _seconds(column: str) -> pl.Expr:
    parts = pl.col(column).str.extract_groups(r"^(\d{1,6}):([0-5]?\d)(?::([0-5]?\d)(?:[.,]\d+)?)?$")
    h, m, s = (parts.struct[n].cast(pl.Int64, strict=False) for n in range(3))
    return 3600 * h + 60 * m + s.fill_null(0)


def _calls(stop_times: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    """Return each trip's known stops in order, with their places and times."""
    written = pl.concat([stop_times["arrival_time"], stop_times["departure_time"]]).unique()
    times = written.to_frame("time").drop_nulls().with_columns(s=_seconds("time"))
    arrives, leaves = (
        pl.col(name).replace_strict(times["time"], times["s"], default=None, return_dtype=pl.Int64)
        for name in ("arrival_time", "departure_time")
    )
    rows = stop_times.with_columns(
        order=values.number(stop_times, "stop_sequence"), arrives=arrives, leaves=leaves
    ).with_columns(
        is_unreadable=(pl.col("arrival_time").is_not_null() & pl.col("arrives").is_null())
        | (pl.col("departure_time").is_not_null() & pl.col("leaves").is_null())
        | (pl.col("order").is_null() & pl.col("order").is_not_null().any())
    )
    rows = rows.join(places.with_row_index("stop"), on="stop_id", maintain_order="left")
    columns = "trip_id", "stop", "lat", "lon", "arrives", "leaves", "is_unreadable", "is_a_stop"
    return rows.sort("trip_id", "order", maintain_order=True).select(columns)


def _with_paths(
    trips: pl.DataFrame, calls: pl.DataFrame, shapes: pl.DataFrame, mended: Counter[str]
) -> tuple[pl.DataFrame, pl.DataFrame, np.ndarray]:
    """Return the trips with their paths, the calls with their metres `m`, and the paths' points."""
    numbers = {name: values.number(shapes, name) for name in shapes.columns[1:]}
    shapes = shapes.with_columns(**numbers).drop_nulls().sort("shape_pt_sequence")
    by_id = shapes.partition_by("shape_id", as_dict=True)
    listed = calls.group_by("trip_id", maintain_order=True).agg("stop", "lat", "lon")
    listed = listed.join(trips.select("trip_id", "shape_id"), on="trip_id", maintain_order="left")
    listed = listed.with_row_index("like").with_columns(
        pl.first("like").over("shape_id", "stop").cast(pl.Int64)
    )
    by_pattern: dict[int, paths.Path] = {}
    strays: set[tuple[str, int]] = set()
    for like, shape_id, lat, lon in (
        listed.unique("like").sort("like").select("like", "shape_id", "lat", "lon").iter_rows()
    ):
        shape = by_id.get((shape_id,))
        stops = np.column_stack([lat, lon])
        points = None
        if shape is not None:
            points = shape.select("shape_pt_lat", "shape_pt_lon").to_numpy()
            is_stray = mends.stray_points(points, stops)
            # Where most are far off, the shape is longer than this trip, or is another's.
            if is_stray.mean() < 0.5:
                strays.update((shape_id, int(point)) for point in np.flatnonzero(is_stray))
            points = points[~is_stray]
        by_pattern[like] = paths.through(stops, points)
    mended[mends.STRAY_POINT] = len(strays)
    sizes = np.array([len(path.points) for path in by_pattern.values()], np.int64)
    places = pl.DataFrame(
        {
            "like": list(by_pattern),
            "first_point": sizes.cumsum() - sizes,
            "end_point": sizes.cumsum(),
        },
        schema_overrides={"like": pl.Int64},
    )
    metres = np.concatenate([[], *(by_pattern[like].stops_m for like in listed["like"])])
    return (
        trips.join(listed.select("trip_id", "like").join(places, on="like"), on="trip_id"),
        calls.with_columns(m=metres),
        np.concatenate([np.empty((0, 3)), *(path.points for path in by_pattern.values())]),
    )


def _knots(calls: pl.DataFrame) -> pl.DataFrame:
    """Return the times `t` at which a trip's place is known. Between them its speed is even.

    So a blank time is filled in by distance, and so is one that only repeats the last stop's.
    """
    t = pl.col("t")
    rows = (
        calls.select("trip_id", "m", t=pl.concat_list("arrives", "leaves"))
        .explode("t")
        .drop_nulls()
    )
    # Some feeds write 00:10 for 24:10.
    rows = rows.with_columns(
        t + DAY_S * (t.diff() < -DAY_S / 2).fill_null(False).cum_sum().over("trip_id")
    )
    rows = rows.with_columns(t.cum_max().over("trip_id"))
    is_last_time = (t == t.max()).over("trip_id")
    is_kept = pl.when(is_last_time).then(pl.col("trip_id").ne_missing(pl.col("trip_id").shift(-1)))
    return rows.filter(
        is_kept.otherwise(
            t.ne_missing(t.shift()) | pl.col("trip_id").ne_missing(pl.col("trip_id").shift())
        )
    )


def _departures(trips: pl.DataFrame, frequencies: pl.DataFrame) -> pl.DataFrame:
    """Return each trip's even series of departures. One without frequencies has a series of one."""
    span_s = _seconds("end_time") - _seconds("start_time")
    repeated = frequencies.unique().select(
        "trip_id",
        first_s=_seconds("start_time"),
        headway_s=pl.col("headway_secs").cast(pl.Int64, strict=False),
        span_s=pl.when(span_s < 0).then(span_s + DAY_S).otherwise(span_s.clip(1)),
    )
    count = (pl.col("span_s") / pl.col("headway_s")).ceil().cast(pl.Int64)
    repeated = (
        repeated.drop_nulls()
        .filter(pl.col("headway_s") > 0, pl.col("span_s") > 0)
        .select(pl.exclude("span_s"), count=count)
    )
    once = trips.join(frequencies, on="trip_id", how="anti").select(
        "trip_id", first_s="start_s", headway_s=pl.lit(0, pl.Int64), count=pl.lit(1, pl.Int64)
    )
    return pl.concat([once, repeated]).join(trips.select("trip_id", "lasts_s"), on="trip_id")
