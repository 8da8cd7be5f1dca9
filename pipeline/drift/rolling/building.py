"""Working out the rolling plan of one sound day, from that of the sound day before."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipeline import geography
from pipeline.drift.rolling.window import Window, stops_of
from pipeline.drift.standing import standing_sets
from pipeline.selection.delivery import rolling
from pipeline.selection.delivery.rolling import Change, RollingGoal, RollingSearch
from pipeline.selection.traces import mask_of_located
from pipeline.warehouse import datasets, day_state, files, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import RollingRecord

NAMED_LINES = 3
NAMED_FROM = 0.25  # A line is named if it gains this part of what the first line gains.
SHARE_DIGITS = 9  # Under a radio, further digits depend on the order of the sums.
_PLACE = [*stops.FIELDS, "site_id"]


class RollingBuilder:
    """The builder of the dataset ROLLING. It is quickest if the days are asked for in order."""

    def __init__(self) -> None:
        self._window = Window()

    def __call__(self, home: Home, day: date, draft: Path) -> RollingRecord:
        same_place_m = home.settings.drift.same_place_m
        span = datasets.RESULTS.days(home)  # A builder sees only its window.
        first_plan = standing_sets.planned_sinks(home)
        before = None
        for previous in datasets.ROLLING.days(home):
            before = datasets.ROLLING.verified(home, previous)
        sinks_before = tables.read(before, "rolling_sinks") if before else first_plan
        day_share, first_plan_share = self._window.move_to(home, span, [sinks_before, first_plan])

        # Sinks whose stop is gone are numbered after today's stops, until they are removed.
        today = stops_of(home, day).select(_PLACE)
        numbers_today = stops.locate(sinks_before, today, same_place_m)
        gone = tables.shaped("rolling_sinks", sinks_before.filter(numbers_today < 0)).select(_PLACE)
        places = pl.concat([today, gone])
        sinks = mask_of_located(places.height, numbers_today)
        sinks[today.height :] = True
        window = self._window.days(places, same_place_m)
        price = before.record.price if before else rolling.price_of(window, sinks)
        search = RollingSearch(window, sinks, _goal(home), price)
        changes = [search.make(sink, None) for sink in range(today.height, places.height)]
        for each in window:
            each.leave_out(np.arange(today.height, places.height))
        changes += search.changes() if before else []

        plan = places.filter(search.sinks)
        gathered_s = search.delivery.gathered_s.total()
        scores = {
            "sink_count": plan.height,
            "window_share": _rounded(search.delivery.share_of() if window else None),
            "day_share": _rounded(day_share if before else None),
            "first_plan_share": _rounded(first_plan_share),
            "kept_from_first": int((stops.locate(first_plan, plan, same_place_m) >= 0).sum()),
        }
        rows = [
            _row(change, places, gathered_s) | {"step": step}
            for step, change in enumerate(changes if before else [], 1)
        ]
        tables.save(draft / "rolling_sinks.parquet", plan, day=day)
        tables.save(draft / "rolling_scores.parquet", [scores], day=day)
        if rows:  # Most days have none, and a view then has one file less to open.
            tables.save(draft / "rolling_changes.parquet", rows, day=day)
        return RollingRecord(
            of=day_state.results_of(home, day).record.identity,
            plan=files.fingerprint([plan.write_csv(), price]),
            price=price,
            changes=len(rows),
        )


def _goal(home: Home) -> RollingGoal:
    scenario = home.settings.standing_scenario
    return RollingGoal(share=scenario.deliver, budget=scenario.budget, each_line=scenario.each_line)


def _rounded(share: float | None) -> float | None:
    return None if share is None else round(float(share), SHARE_DIGITS)


def _row(change: Change, places: pl.DataFrame, gathered_s: float) -> dict[str, Any]:
    """Return a change as a row of `rolling_changes`."""
    gaining = sorted(change.won_s.items(), key=lambda line: (-round(line[1], 3), line[0]))
    least_s = max([1, *(NAMED_FROM * won_s for _, won_s in gaining[:1])])
    row: dict[str, Any] = {
        "share_won": _rounded(change.won_s.total() / max(gathered_s, 1)),
        "lines": [line for line, won_s in gaining[:NAMED_LINES] if won_s >= least_s],
    }
    ends = [
        places.row(stop, named=True) for stop in (change.source, change.target) if stop is not None
    ]
    if len(ends) == 1:
        return row | ends[0] | {"change": "removed" if change.target is None else "added"}
    source, target = ends
    degrees = geography.degrees_between(*((end["lat"], end["lon"]) for end in ends))
    row |= {"change": "moved", "distance_m": round(degrees * geography.METRES_PER_DEGREE)}
    return row | target | {f"from_{name}": value for name, value in source.items()}
