"""A selection as figures and rows, for storing and for printing alike."""

from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from pipeline.selection import exact, greedy, scoring
from pipeline.selection.problem import Problem, Selection
from pipeline.selection.traces import Traces
from pipeline.settings import Exact


def choose(
    problem: Problem, method: str, limits: Exact, whole: greedy.Curve | None = None
) -> Selection:
    """Call `problem.floor_s` first: it is what refuses an impossible goal."""
    return (
        exact.select(problem, limits, whole) if method == "exact" else greedy.select(problem, whole)
    )


def figures(problem: Problem, selection: Selection, floor_s: int) -> dict[str, Any]:
    """Over several days, each score is the worst day's."""
    limit_s = problem.max_delay_s or problem.delay_s(selection.sinks)
    buses: set[str] = set()
    scores = []
    visited, pinned = np.zeros((2, len(selection.sinks)), bool)
    for traces in problem.days:
        buses.update(traces.buses)
        visited |= traces.visited
        pinned |= traces.pinned & (problem.ends == "pinned")
        scores.append(asdict(scoring.score(traces, selection.sinks, limit_s)))
    bound = selection.lower_bound
    return {
        "sink_count": int(selection.sinks.sum()),
        **{k: (min if k == "on_time_share" else max)(s[k] for s in scores) for k in scores[0]},
        "limit_s": limit_s,
        "budget": problem.budget,
        "floor_s": floor_s,
        "buses": len(buses),
        "stops_visited": int(visited.sum()),
        "pinned": int(pinned.sum()),
        "lower_bound": int(bound) if bound is not None and bound == int(bound) else bound,
        "proven_optimal": None if bound is None else bool(selection.proven_optimal),
        "timed_out": selection.timed_out,
    }


def sink_rows(problem: Problem, sinks: np.ndarray, stops: pl.DataFrame) -> pl.DataFrame:
    """Each sink with the buses that it serves, and the longest delay if it alone failed."""
    buses: list[set[str]] = [set() for _ in range(sinks.sum())]
    failed_s = np.zeros(len(buses), np.int64)
    for traces in problem.days:
        few = traces.only(sinks)
        for known, more in zip(buses, scoring.buses_served(few, sinks), strict=True):
            known.update(more)
        failed_s = np.maximum(failed_s, greedy.removal_delays_s(few, sinks))
        failed_s = np.maximum(failed_s, scoring.max_delay_s(few, sinks))
    return stops.filter(sinks).with_columns(
        buses_served=pl.Series(map(len, buses), dtype=pl.Int32),
        delay_if_failed_s=failed_s,
        bus_ids=pl.Series([sorted(each) for each in buses], dtype=pl.List(pl.String)),
    )


def curve_rows(curve: greedy.Curve) -> pl.DataFrame:
    """For each delay on the curve, the fewest sinks that reach it."""
    points = pl.DataFrame({"sink_count": curve.sink_counts, "max_delay_s": curve.delays_s})
    return points.unique("max_delay_s", keep="last", maintain_order=True)


def delay_rows(traces: Traces, sinks: np.ndarray) -> pl.DataFrame:
    """The distribution of delays, by whole minutes."""
    seconds = scoring.gaps(traces, sinks).seconds
    counts, totals = np.bincount(seconds // 60), np.bincount(seconds // 60, seconds)
    rows = pl.DataFrame({"deliveries": counts, "seconds": totals}).with_row_index("delay_min")
    return rows.filter(pl.col("deliveries") > 0)
