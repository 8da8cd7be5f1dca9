"""One set of sinks for several days."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.daily import day_contacts, results
from pipeline.errors import ImpossibleGoalError, NoDataError, SinkdriftError
from pipeline.planning import whatif
from pipeline.progress import log
from pipeline.selection import greedy, refine, scoring
from pipeline.selection.problem import Problem, Selection
from pipeline.selection.traces import Traces
from pipeline.settings import Scenario
from pipeline.warehouse import fixes
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home

HOLDOUT_DAYS = 7


class DaysOnDisk(Sequence[Traces]):
    """Days' traces, loaded one at a time, so that memory does not grow with the range."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder, 0

    def append(self, traces: Traces) -> None:
        arrays = {field.name: getattr(traces, field.name) for field in fields(traces)}
        np.savez(
            self._folder / f"{self._count}.npz", **arrays | {"buses": traces.buses.astype(str)}
        )
        self._count += 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        with np.load(self._folder / f"{range(self._count)[index]}.npz") as arrays:
            plain = {
                "stop_count": int(arrays["stop_count"]),
                "buses": arrays["buses"].astype(object),
            }
            return Traces(**dict(arrays) | plain)


def plan(
    home: Home,
    span: list[date],
    scenario: Scenario,
    method: str,
    constraints: whatif.Constraints,
    *,
    installed: Path | None = None,
    on_time_share: float | None = None,
) -> whatif.Answer:
    """Every day is read against the stops of the last, which are the ones there to build on."""
    if on_time_share and scenario.max_delay_s is None:
        raise SinkdriftError("An on-time share needs a limit. Use --max-delay, not --budget.")
    for day in span:
        fixes.of_day(home, day)
    stops = stop_store.on(home, span[-1]).drop("valid_from")
    given = constraints.read(home, stops, scenario)
    wanted = given.get("required", np.zeros(stops.height, bool))
    on_poles = (
        whatif.listed_stops(home, installed, stops)[0] if installed else np.zeros_like(wanted)
    )

    def traces_of(day: date) -> Traces:
        with_status = scenario.model == "service"
        with day_contacts.of_day(home, day, with_status=with_status, stops_day=span[-1]) as work:
            return work.traces(scenario)

    with tempfile.TemporaryDirectory(prefix="sinkdrift-") as folder:
        stored = DaysOnDisk(Path(folder))
        for day in span:
            log.info(f"{day}: reading traces")
            stored.append(traces_of(day))
        problem = Problem.of(stored, scenario.ends, **given | {"required": wanted | on_poles})
        selection, floor_s = _choose(home, problem, method, on_time_share)
        answer = whatif.answered(home, problem, selection, floor_s, stops)
        sinks, limit_s = selection.sinks, answer.figures["limit_s"]
        figures = {"first_day": span[0], "last_day": span[-1], "method": method, **answer.figures}
        figures["days"] = [_scored(d, t, sinks, limit_s) for d, t in zip(span, stored, strict=True)]
        if installed:
            # With the additions in place, which of the installed sinks does the goal not need?
            needed = Problem.of(
                stored, scenario.ends, **given | {"required": wanted | (sinks & ~on_poles)}
            )
            if on_time_share:
                kept = refine.thin_to_share(needed, sinks, limit_s, on_time_share)
            else:
                kept = greedy.prune(needed, sinks, limit_s)
            for name, which in (("additions", sinks & ~on_poles), ("removable", sinks & ~kept)):
                figures[name] = stops.filter(which).drop("stop", "site_id").to_dicts()
    figures["holdout"] = []
    for day in _other_days(home, span):
        try:
            figures["holdout"].append(_scored(day, traces_of(day), sinks, limit_s))
        except NoDataError:
            log.info(f"{day} has no traces to try the plan on.")
    return whatif.Answer(figures, answer.sinks)


def _choose(
    home: Home, problem: Problem, method: str, share: float | None
) -> tuple[Selection, int]:
    limit_s = problem.max_delay_s
    if share is None or limit_s is None:
        floor_s = problem.floor_s()
        return results.choose(problem, method, home.settings.exact), floor_s
    floor_s = replace(problem, max_delay_s=None).floor_s()
    start = problem.allowed
    if floor_s <= limit_s:
        problem.floor_s()  # A tier's limit may still be out of reach.
        start = results.choose(problem, method, home.settings.exact).sinks
    elif (
        best := min(scoring.score(t, start, limit_s).on_time_share for t in problem.days)
    ) < share:
        raise ImpossibleGoalError(
            f"No selection delivers {share:.2%} within {limit_s:,} s on every day. "
            f"Use --on-time {int(best * 1e4) / 100}%, or a longer --max-delay."
        )
    # The share is met by a local search, which proves nothing beyond the required stops.
    sinks = refine.thin_to_share(problem, start, limit_s, share)
    bound = problem.cost(problem.required) if method == "exact" else None
    return Selection(sinks, bound, bound == problem.cost(sinks)), floor_s


def _scored(day: date, traces: Traces, sinks: np.ndarray, limit_s: int) -> dict[str, Any]:
    return {"day": day, **asdict(scoring.score(traces, sinks, limit_s))}


def _other_days(home: Home, span: list[date]) -> list[date]:
    """The nearest stored days outside the range, leaving out scraps and days known to be bad."""
    stored, ran = home.days("fixes"), home.days("results")
    enough = min(stored[day].meta["fixes"] for day in span) / 10
    others = [
        day
        for day, version in stored.items()
        if day not in span
        and version.meta["fixes"] >= enough
        and not (day in ran and (ran[day].meta["blocked"] or ran[day].meta["degraded"]))
    ]
    others.sort(key=lambda day: (day < span[0], abs(day - span[-1])))
    return sorted(others[:HOLDOUT_DAYS])
