"""The paper's measurements, made again on a stored day."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from pipeline import progress, words
from pipeline.config.scenario import Scenario
from pipeline.config.settings import Settings
from pipeline.errors import NoDataError
from pipeline.mobility import day_contacts
from pipeline.planning.paper import grids
from pipeline.selection import scoring
from pipeline.selection.delay import exact, greedy
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.goals import solutions
from pipeline.selection.traces import Traces
from pipeline.warehouse import tables
from pipeline.warehouse.home import Home

FILTERS_S = (None, 7200, 3600, 1800)
GRIDS = ((25, 5), (100, 10))  # Stops and buses.
DATASETS = 30
SEED = 2017
BUDGET_STEPS = (0.25, 0.5, 0.75)


@dataclass
class Filtered:
    """What one filter gives. Without a filter, the paper selects no sinks."""

    filter_s: int | None
    table_row: dict[str, int]
    delays: pl.DataFrame
    curve: pl.DataFrame | None
    gaps: list[dict[str, Any]]


@dataclass
class Reproduction:
    stops: int
    longest_gaps_s: np.ndarray
    filtered: list[Filtered]
    grids: dict[tuple[int, int], list[grids.Gap]]


def name_of(filter_s: int | None) -> str:
    """Return the label of a maximum gap in the paper's tables."""
    return f"filter {words.duration(filter_s)}" if filter_s else "no filter"


def measure(home: Home, day: date) -> Reproduction:
    """Work out all of the paper's figures on a stored day."""
    with day_contacts.load(home, day, with_status=False) as contacts:
        status = tables.load(contacts.path("bus_status")).filter(pl.col("contacts") > 0)
        longest_s = status["longest_gap_s"].fill_null(0).sort().to_numpy()
        reproduced = Reproduction(contacts.stops.height, longest_s, [], {})
        for filter_s in progress.counted(FILTERS_S, "Trying the filters"):
            if filter_s and not (longest_s <= filter_s).any():
                continue
            traces = contacts.needed_cut(Scenario(model="paper", filter_s=filter_s)).arrays
            reproduced.filtered.append(_filtered(traces, filter_s, home.settings))
    if len(traces.t) == traces.count:
        raise NoDataError(f"On {day} no bus has two contacts, so there are no delays to sample.")
    for stops, buses in progress.counted(GRIDS, "Trying the grids"):  # With the tightest filter.
        reproduced.grids[stops, buses] = grids.experiment(traces, stops, buses, DATASETS, SEED)
    return reproduced


def _filtered(traces: Traces, filter_s: int | None, settings: Settings) -> Filtered:
    row = {
        "buses": traces.count,
        "stops_visited": int(traces.visited.sum()),
        "pinned": int(traces.pinned.sum()),
    }
    delays = solutions.delay_rows(traces, traces.visited)
    if filter_s is None:
        return Filtered(None, row, delays, None, [])
    limits_s = (filter_s, filter_s * 11 // 10)
    curve = greedy.curve(DelayProblem.of([traces], "pinned", max_delay_s=filter_s))
    problems = [DelayProblem.of([traces], "pinned", max_delay_s=limit_s) for limit_s in limits_s]
    spare = int(greedy.select(problems[0], curve).sinks.sum()) - row["pinned"]
    for budget in sorted({row["pinned"] + int(step * spare) for step in BUDGET_STEPS}):
        problems.append(DelayProblem.of([traces], "pinned", budget=budget))
    problems += [DelayProblem.of([traces], "flush", max_delay_s=filter_s)]
    gaps = [_gap(p, curve if p.ends == "pinned" else greedy.curve(p), settings) for p in problems]
    return Filtered(filter_s, row, delays, solutions.curve_rows(curve), gaps)


def _gap(problem: DelayProblem, curve: greedy.Curve, settings: Settings) -> dict[str, Any]:
    """Return how far the greedy method is from the optimum: in sinks, or under a budget in
    seconds.
    """
    best = exact.select(problem, settings.exact, curve)
    ours, optimum = (
        int(sinks.sum()) if problem.budget is None else scoring.max_delay_s(problem.days[0], sinks)
        for sinks in (greedy.select(problem, curve).sinks, best.sinks)
    )
    return {
        "ends": problem.ends,
        "max_delay_s": problem.max_delay_s,
        "budget": problem.budget,
        "greedy": ours,
        "optimum": optimum,
        "proven_optimal": bool(best.proven_optimal),
        "gap": ours / optimum - 1 if optimum else 0.0,
    }
