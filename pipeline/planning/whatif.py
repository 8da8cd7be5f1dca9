"""Questions about a stored day. None of them changes the history."""

from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipeline.daily import day_contacts, results
from pipeline.errors import SinkdriftError
from pipeline.mobility import contacts
from pipeline.progress import log
from pipeline.readers import lists
from pipeline.selection import refine, scoring, sizing
from pipeline.selection.problem import Problem, Selection
from pipeline.selection.traces import Traces, mask
from pipeline.settings import Scenario
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse import tables
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class Constraints:
    """The planner's files."""

    require: Path | None = None
    forbid: Path | None = None
    costs: Path | None = None
    tiers: Path | None = None

    def read(self, home: Home, stops: pl.DataFrame, scenario: Scenario) -> dict[str, Any]:
        """As arguments for `Problem.of`."""
        given: dict[str, Any] = {"max_delay_s": scenario.max_delay_s, "budget": scenario.budget}
        for name, path in (("required", self.require), ("forbidden", self.forbid)):
            if path:
                given[name] = listed_stops(home, path, stops)[0]
        if self.costs:
            rows = lists.read(self.costs, home.settings.limits, "stop_id", "cost")
            found = _located(home, self.costs, rows, stops)
            given["costs"] = np.ones(stops.height)
            given["costs"][found[found >= 0]] = rows["cost"].to_numpy()[found >= 0]
        if self.tiers:
            rows = lists.read(self.tiers, home.settings.limits, "bus_id", "max_delay_s")
            if scenario.max_delay_s is None or not rows["max_delay_s"].is_between(1, 10**9).all():
                raise SinkdriftError("Tiers need --max-delay, and limits of at least 1 s each.")
            given["tiers"] = dict(
                rows.select("bus_id", pl.col("max_delay_s").cast(int)).iter_rows()
            )
        return given


@dataclass(frozen=True)
class Answer:
    figures: dict[str, Any]
    sinks: pl.DataFrame


def listed_stops(home: Home, path: Path, stops: pl.DataFrame) -> tuple[np.ndarray, list[str]]:
    """A file's stops as a mask, and its ids that the edition does not have."""
    rows = lists.read(path, home.settings.limits, "stop_id")
    found = _located(home, path, rows, stops)
    return mask(stops.height, found[found >= 0]), rows["stop_id"].filter(found < 0).to_list()


def _located(home: Home, path: Path, rows: pl.DataFrame, stops: pl.DataFrame) -> np.ndarray:
    """An id of another edition is followed to the stop that now stands in its place."""
    others = stop_store.all_editions(home).join(stops, on="stop_id", how="anti")
    places = others.unique("stop_id", keep="last").select("stop_id", "lat", "lon")
    rows = rows.select("stop_id").join(places, on="stop_id", how="left", maintain_order="left")
    found = stop_store.locate(rows, stops, home.settings.drift.same_place_m)
    if unknown := rows["stop_id"].filter(found < 0).to_list():
        message = (
            f"{len(unknown):,} ids in {path} are no stops of that day, such as {unknown[0]!r}."
        )
        if len(unknown) == rows.height:
            raise SinkdriftError(f"{message} Compare them with the `stops` view.")
        log.warning(f"{message} They are left out.")
    return found


def select(
    home: Home,
    day: date,
    scenario: Scenario,
    method: str,
    constraints: Constraints,
    *,
    lower_mean: bool = False,
) -> Answer:
    given = constraints.read(home, stop_store.on(home, day), scenario)
    with day_contacts.of_day(home, day, with_status=scenario.model == "service") as work:
        spans, coverage = work.cut(scenario)
        traces, stops = work.traces(scenario, spans), work.stops
    if constraints.tiers and (absent := sorted(set(given["tiers"]) - set(traces.buses))):
        log.warning(
            f"{len(absent):,} buses in {constraints.tiers} have no trace, such as {absent[0]!r}."
        )
    problem = Problem.of([traces], scenario.ends, **given)
    floor_s = problem.floor_s()
    selection = results.choose(problem, method, home.settings.exact)
    extra: dict[str, Any] = {"traces": traces.count, "coverage": coverage.to_dicts()}
    if lower_mean:
        extra["mean_delay_before_s"] = scoring.score(traces, selection.sinks, 1).mean_delay_s
        selection = replace(selection, sinks=refine.lower_mean_delay(problem, selection.sinks))
    answer = answered(home, problem, selection, floor_s, stops)
    if every_s := home.settings.interpolate_s:
        contact_s = _contact_s(traces.only(selection.sinks), every_s)
        extra["sizing"] = asdict(
            sizing.needs(home.settings.sizing, answer.figures["max_delay_s"], contact_s)
        )
    asked = {"day": day, "model": scenario.model, "ends": scenario.ends, "method": method}
    return Answer(asked | answer.figures | extra, answer.sinks)


def answered(
    home: Home, problem: Problem, selection: Selection, floor_s: int, stops: pl.DataFrame
) -> Answer:
    figures = results.figures(problem, selection, floor_s)
    figures["cost"] = problem.cost(selection.sinks)
    if (bound := selection.lower_bound) is not None:
        reached = figures["cost"] if problem.budget is None else figures["max_delay_s"]
        figures["gap"] = (reached - bound) / reached if reached else 0.0
    figures["sizing"] = asdict(sizing.needs(home.settings.sizing, figures["max_delay_s"]))
    return Answer(
        figures, results.sink_rows(problem, selection.sinks, stops).drop("stop", "site_id")
    )


def _contact_s(traces: Traces, every_s: int) -> float:
    """The mean length of a pass by a sink."""
    lasting = contacts.contact_times_s(
        traces.trace_of, traces.t, traces.offsets, traces.stops, every_s
    )
    # A pass is listed once per step that it lasts, which the harmonic mean undoes.
    return round(len(lasting) / float((1 / lasting).sum()), 1) if len(lasting) else 0.0


def evaluate(home: Home, day: date, scenario: Scenario, path: Path) -> dict[str, Any]:
    sinks, unknown = listed_stops(home, path, stop_store.on(home, day))
    with day_contacts.of_day(home, day, with_status=scenario.model == "service") as work:
        traces = work.traces(scenario)
    limit_s = scenario.max_delay_s
    assert limit_s is not None
    score = scoring.score(traces, sinks, limit_s)
    return {
        "day": day,
        "model": scenario.model,
        "sink_count": int(sinks.sum()),
        "buses": len(set(traces.buses)),
        "limit_s": limit_s,
        **asdict(score),
        "unknown_stops": unknown,
        "sizing": asdict(sizing.needs(home.settings.sizing, score.max_delay_s)),
    }


def stored(home: Home, day: date, scenario: str, method: str) -> pl.DataFrame:
    """The sinks of a published selection, with the buses that each serves."""
    version = home.partition("results", day).current()
    rows = tables.read(version and version.verified(f"Run {day} again."), "sinks")
    rows = rows.filter(scenario=scenario, method=method)
    if not version or rows.is_empty():
        raise SinkdriftError(f"{day} has no published {scenario}/{method} sinks. See `status`.")
    rows = rows.drop("day", "scenario", "method", "site_id")
    if not version.has("moments"):
        return rows
    work = day_contacts.DayContacts(version.folder, day, home.settings)
    sinks = work.mask_of(rows)
    served = scoring.buses_served(work.published_traces(version, scenario), sinks)
    return rows.with_columns(bus_ids=pl.Series([list(b) for b in served], dtype=pl.List(pl.String)))
