"""A scenario's traces: cut by SQL, then laid out as arrays for the selectors."""

from pathlib import Path

import numpy as np
import polars as pl
from numba import njit

from pipeline.config.scenario import Scope
from pipeline.config.settings import Settings
from pipeline.selection.traces import NO_LINE, Lines, Traces, offsets_of
from pipeline.warehouse import merging, tables
from pipeline.warehouse.engine import Engine


def candidates(folder: Path, scope: Scope, settings: Settings) -> pl.DataFrame:
    """Return the traces of a surveyed day, with those that are too short to be `is_wanted`."""
    with Engine(settings) as db:
        names = ("moments", "bus_status", "activity")
        cuts = tables.load(folder / "cuts.parquet")
        db.attach(cuts=cuts.select("started", "ended", cut_bus="bus_id"))
        db.attach(**{name: folder / f"{name}.parquet" for name in names})
        if scope.model == "paper":
            return db.rows("paper_traces", filter_s=scope.filter_s)
        shortest_s = settings.service.min_trace_s
        return db.rows("service_traces", filter_s=scope.filter_s, min_trace_s=shortest_s)


def as_table(stints: pl.DataFrame) -> pl.DataFrame:
    """Return the stints that count as traces, as rows of the table `traces`."""
    return stints.filter("kept").with_columns(
        pl.col("km").round(3),
        started=pl.from_epoch("first_t").dt.replace_time_zone("UTC"),
        ended=pl.from_epoch("last_t").dt.replace_time_zone("UTC"),
    )


def coverage(
    folder: Path, stints: pl.DataFrame, scope: Scope, settings: Settings, buses: list[str] | None
) -> pl.DataFrame:
    """Return where the hours and kilometres of these buses went, or of all."""
    with Engine(settings) as db:
        db.attach(**{name: folder / f"{name}.parquet" for name in ("bus_status", "activity")})
        db.attach(candidates=stints)
        return db.rows("coverage", model=scope.model, filter_s=scope.filter_s, buses=buses)


def arrays(folder: Path, spans: pl.DataFrame, model: str, stop_count: int) -> Traces:
    """Return these traces with their contacts, as arrays.

    `spans` must be in order of bus and time.
    """
    ids = spans["bus_id"].unique(maintain_order=True)

    def key(frame: pl.DataFrame, t: str) -> np.ndarray:
        return frame.select(merging.bus_then_time(ids, pl.col(t))).to_series().to_numpy()

    firsts = key(spans, "first_t")
    lasts = key(spans, "last_t")
    path = folder / "moments.parquet"
    columns = ["bus_id", "t", "stint", "line", "nearest", "in_range"]
    # Filled in place, since joining parts at the end would take twice the memory.
    most = tables.load(folder / "profiles.parquet", ["contacts"])["contacts"].sum()
    stops = np.empty(int(most), np.int32)
    per_trace = np.zeros(spans.height, np.int64)
    rows = tables.row_count(path)
    t = np.empty(rows, int)
    nearest = np.empty(rows, np.int32)
    offsets = np.zeros(rows + 1, int)
    filled = 0
    changes = []
    for batch in tables.batches(path, 1_000_000, columns):
        moments = pl.DataFrame(batch.drop_columns("in_range"))
        keys = key(moments, "t")
        trace = np.searchsorted(firsts, keys, side="right") - 1
        inside = (trace >= 0) & (keys <= lasts[trace])
        if model == "service":
            inside &= moments["stint"].is_not_null().to_numpy()
        per_trace += np.bincount(trace[inside], minlength=spans.height)
        first = filled
        filled = filled + int(inside.sum())
        t[first:filled] = moments["t"].to_numpy()[inside]
        nearest[first:filled] = moments["nearest"].to_numpy()[inside]
        shown = moments.select(pl.col("line").fill_null(NO_LINE), "t", trace=trace).filter(inside)
        changes.append(_changes(shown))
        lists = batch["in_range"]
        _append(lists.offsets.to_numpy(), lists.values.to_numpy(), inside, offsets[first:], stops)
    t = t[:filled]
    offsets = offsets[: filled + 1]
    stops = stops[: offsets[filled]]
    starts = offsets_of(per_trace)
    end_stops = np.column_stack([nearest[starts[:-1]], nearest[starts[1:] - 1]])
    end_stops[spans.select("open_start", "open_end").to_numpy()] = -1
    buses = spans["bus_id"].to_numpy()
    shown = _changes(pl.concat(changes))
    lines = Lines.of(*(shown[name].to_numpy() for name in ("trace", "t", "line")))
    return Traces(
        stop_count=stop_count,
        buses=buses,
        starts=starts,
        t=t,
        offsets=offsets,
        stops=stops,
        end_stops=end_stops,
        lines=lines,
    )


def _changes(shown: pl.DataFrame) -> pl.DataFrame:
    """Keep the rows at which a trace begins or its line changes."""
    both = pl.col("trace", "line")
    return shown.filter(pl.any_horizontal(both.ne_missing(both.shift())))


@njit(cache=True, nogil=True)
def _append(
    starts: np.ndarray,
    values: np.ndarray,
    is_wanted: np.ndarray,
    offsets: np.ndarray,
    stops: np.ndarray,
) -> None:
    """Copy the kept lists into `stops` from offsets[0] on, and continue the offsets."""
    row = 0
    end = offsets[0]
    for given in range(len(is_wanted)):
        if is_wanted[given]:
            for at in range(starts[given], starts[given + 1]):
                stops[end] = values[at]
                end += 1
            row += 1
            offsets[row] = end
