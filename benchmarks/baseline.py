"""What a capable analyst would write instead, and the paper's listing."""

import gc
import heapq
import tarfile
from datetime import date
from pathlib import Path

import numpy as np
import orjson
import polars as pl
from google.transit import gtfs_realtime_pb2
from numba import njit
from scipy.spatial import cKDTree

from pipeline.selection.traces import Traces

ZONE = "America/Sao_Paulo"


def parse(archive: Path) -> pl.DataFrame:
    """Return the distinct fixes of an archive of snapshots."""
    gc.disable()  # It would search millions of small lists that hold no cycle, again and again.
    try:
        return _parse(archive)
    finally:
        gc.enable()


def _parse(archive: Path) -> pl.DataFrame:
    frames = []
    with tarfile.open(archive) as tar:
        for member in tar:
            file = tar.extractfile(member)
            if file:
                when, bus, _, lat, lon, _ = zip(*orjson.loads(file.read())["DATA"], strict=True)
                schema = {
                    "when": pl.String,
                    "bus_id": pl.String,
                    "lat": pl.Float64,
                    "lon": pl.Float64,
                }
                frames.append(pl.DataFrame([when, bus, lat, lon], schema, orient="col"))
    instant = pl.col("when").str.to_datetime("%m-%d-%Y %H:%M:%S").dt.replace_time_zone(ZONE)
    return pl.concat(frames).unique().select("bus_id", "lat", "lon", instant=instant)


def contacts(fixes: pl.DataFrame, stops: pl.DataFrame, day: date, target: Path) -> int:
    """Find a day's contacts with a k-d tree, store them in order, and return how many they are."""
    fixes = fixes.filter(pl.col("instant").dt.date() == day).sort("bus_id", "instant")
    moment = fixes.select(pl.struct("bus_id", "instant").rle_id()).to_series().to_numpy()
    trees = cKDTree(_in_space(fixes), balanced_tree=False), cKDTree(_in_space(stops))
    pairs = trees[0].sparse_distance_matrix(trees[1], 300, output_type="ndarray")
    contact_keys = pl.DataFrame(
        {"key": moment[pairs["i"]].astype(np.int64) * stops.height + pairs["j"]}
    )
    keys = contact_keys["key"].sort().unique(maintain_order=True)
    moments = fixes.select("bus_id", "instant").unique(maintain_order=True)
    rows = moments[keys // stops.height].with_columns(stops["stop_id"].gather(keys % stops.height))
    rows.write_parquet(target)
    return rows.height


def _in_space(places: pl.DataFrame) -> np.ndarray:
    lat, lon = (np.radians(places[name].to_numpy()) for name in ("lat", "lon"))
    normal = 6378137 / np.sqrt(1 - 0.00669437999014 * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    return np.column_stack(
        [ring * np.cos(lon), ring * np.sin(lon), normal * 0.99330562000986 * np.sin(lat)]
    )


def listing(traces: Traces) -> np.ndarray:
    """Return the stops in the order in which the paper's Algorithm 1 removes them, with pinned
    ends.
    """
    moment_of = np.repeat(np.arange(len(traces.t), dtype=np.int32), np.diff(traces.offsets))
    return _listing(
        traces.stops, moment_of, traces.t, traces.is_end, traces.visited & ~traces.pinned
    )


@njit(cache=True)
def _listing(
    stops: np.ndarray,
    moment_of: np.ndarray,
    t: np.ndarray,
    is_end: np.ndarray,
    removable: np.ndarray,
) -> np.ndarray:
    """Run the algorithm as it is printed, in which each removal scans every stop and every path."""
    count = np.zeros(len(t), np.int64)
    owner = np.zeros(len(t), np.int64)
    for at, stop in enumerate(stops):
        count[moment_of[at]] += 1
        owner[moment_of[at]] += stop  # Where one sink is left, the sum is that sink.
    before = np.arange(len(t)) - 1
    after = np.arange(len(t)) + 1
    max_ts = np.zeros(len(removable), np.int64)

    def alone(moment: int) -> bool:
        return count[moment] == 1 and not is_end[moment]

    def refresh(moment: int) -> None:
        if alone(moment) and removable[owner[moment]]:
            stop = owner[moment]
            first = moment
            last = moment
            while alone(first) and owner[first] == stop:
                first = before[first]
            while alone(last) and owner[last] == stop:
                last = after[last]
            max_ts[stop] = max(max_ts[stop], t[last] - t[first])

    for moment in range(len(t)):
        refresh(moment)
    order = np.empty(removable.sum(), np.int64)
    for step in range(len(order)):
        order[step] = chosen = np.where(removable, max_ts, 2**62).argmin()
        removable[chosen] = False
        for at in range(len(stops)):
            if stops[at] == chosen:
                moment = moment_of[at]
                count[moment] -= 1
                owner[moment] -= chosen
                if count[moment] == 0 and not is_end[moment]:
                    after[before[moment]] = after[moment]
                    before[after[moment]] = before[moment]
                    refresh(before[moment])
                    refresh(after[moment])
                refresh(moment)
    return order


def lazy_greedy(traces: Traces, within_s: int, share: float) -> list[int]:
    """Add the stop that delivers the most until the share is reached. Return the order."""
    trace_of = np.repeat(np.arange(traces.count), np.diff(traces.starts))
    firsts = traces.t[traces.starts[:-1]]
    lasts = traces.t[traces.starts[1:] - 1]
    # The traces lie end to end on one axis, with a flag for each second.
    origins = np.concatenate([[0], np.cumsum(lasts - firsts)])
    until = origins[trace_of] + traces.t - firsts[trace_of]
    since = np.maximum(until - within_s, origins[trace_of])
    moments = np.repeat(np.arange(len(until), dtype=np.int32), np.diff(traces.offsets))
    moments = moments[np.argsort(traces.stops, kind="stable")]
    bounds = np.concatenate([[0], np.cumsum(np.bincount(traces.stops))])
    delivered = np.zeros(origins[-1], bool)

    def gain(stop: int, keep: bool = False) -> int:
        return _gain(delivered, since, until, moments[bounds[stop] : bounds[stop + 1]], keep)

    heap = sorted((-gain(stop), stop) for stop in range(len(bounds) - 1))
    order = []
    total = 0
    while total < share * len(delivered):
        stop = heapq.heappop(heap)[1]
        if heap and (fresh := (-gain(stop), stop)) > heap[0]:
            heapq.heappush(heap, fresh)
        else:
            total += gain(stop, keep=True)
            order.append(stop)
    return order


@njit(cache=True)
def _gain(
    delivered: np.ndarray, since: np.ndarray, until: np.ndarray, moments: np.ndarray, keep: bool
) -> int:
    won = reached = 0
    for moment in moments:
        seconds = delivered[max(since[moment], reached) : until[moment]]
        won += len(seconds) - int(np.count_nonzero(seconds))
        reached = until[moment]
        if keep:
            seconds[:] = True
    return won


def loop_over_polls(folder: Path) -> list[tuple[str, int, float, float, str]]:
    """Return the rows of a folder of GTFS-Realtime polls, by a plain loop over the bindings."""
    rows = []
    for path in sorted(folder.iterdir()):
        for entity in gtfs_realtime_pb2.FeedMessage.FromString(path.read_bytes()).entity:
            bus = entity.vehicle
            place = bus.position.latitude, bus.position.longitude
            rows.append((bus.vehicle.id, bus.timestamp, *place, bus.trip.route_id))
    return rows
