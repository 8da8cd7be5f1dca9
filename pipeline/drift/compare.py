"""One day's drift: its selections against earlier ones, and the installed set's score."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from pipeline import days
from pipeline.daily.day_contacts import DayContacts
from pipeline.drift import installed, measures
from pipeline.drift.measures import ScenarioDay
from pipeline.drift.pending import EarlierDays
from pipeline.selection import exact
from pipeline.selection.problem import Problem
from pipeline.warehouse import schemas, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version

NOTABLE_CHANGE = 0.1
PLACE = ["stop_id", "name", "lat", "lon"]


class Comparison:
    def __init__(
        self, home: Home, work: DayContacts, results: Version, before: EarlierDays
    ) -> None:
        self._home, self._work, self._results, self._before = home, work, results, before
        self._rows: dict[str, list[pl.DataFrame]] = defaultdict(list)

    def tables(self) -> dict[str, pl.DataFrame]:
        selections = tables.read(self._results, "selections")
        for (name,), own in selections.group_by("scenario", maintain_order=True):
            traces = self._work.published_traces(self._results, name)
            for selection in own.iter_rows(named=True):
                self._compare(ScenarioDay(self._work, traces, selection["limit_s"]), selection, own)
            if name == self._home.settings.drift.installed_scenario:
                self._score_installed(ScenarioDay(self._work, traces, own["limit_s"][0]), name)
        return {
            table: pl.concat([tables.shaped(table, []), *self._rows[table]])
            for table in schemas.GROUPS["drift"]
        }

    def _keep(self, table: str, rows: Any, **same: Any) -> None:
        self._rows[table].append(tables.shaped(table, rows, day=self._work.day, **same))

    def _compare(self, today: ScenarioDay, selection: dict[str, Any], both: pl.DataFrame) -> None:
        key = {"scenario": selection["scenario"], "method": selection["method"]}
        previous = self._before.previous
        if previous is None or (then := _sinks(previous[1], key)) is None:
            return
        row: dict[str, Any] = {
            "previous_day": previous[0],
            "degraded": self._results.meta["degraded"],
            "day_kind": days.kind_of(self._work.day),
        }
        if row["degraded"]:
            self._keep("comparisons", [row | {"cause": "feed"}], **key)
            return
        carried, lost = today.carried(then)
        additions, proven = today.additions(carried)
        score = today.score(carried)
        row |= {f"carried_{name}": value for name, value in asdict(score).items()}
        row |= {"needed_additions": int(additions.sum()), "additions_proven": proven}
        row |= self._as_sets(today, key, carried, lost) | self._closest(
            today, both, carried, then.height
        )
        row |= _causes(previous[1], self._results)
        self._keep("late_places", today.late_places(carried), against="previous day", **key)
        if (like := self._before.like) and (like_sinks := _sinks(like[1], key)) is not None:
            row["like_day"] = like[0]
            if like[0] != previous[0]:
                # With the previous day's sinks too, a change that was flagged on a Friday is not
                # flagged again on the first Saturday and the first Sunday.
                carried = carried | today.carried(like_sinks)[0]
                score = today.score(carried)
                self._keep("late_places", today.late_places(carried), against="like day", **key)
            row["like_on_time_share"] = score.on_time_share
        self._keep("comparisons", [row], **key)

    def _own(self, key: dict[str, str]) -> np.ndarray:
        return self._work.mask_of(tables.read(self._results, "sinks").filter(**key))

    def _as_sets(
        self, today: ScenarioDay, key: dict[str, str], carried: np.ndarray, lost: pl.DataFrame
    ) -> dict[str, Any]:
        own, stops = self._own(key), self._work.stops.select(PLACE)
        added = stops.filter(own & ~carried)
        removed = pl.concat([stops.filter(carried & ~own), lost.select(PLACE)])
        self._keep("sink_changes", added, change="added", **key)
        self._keep("sink_changes", removed, change="removed", **key)
        moved = measures.moved(removed, added, self._work.settings.drift.across_street_m)
        common, sizes = (
            int((own & carried).sum()),
            (int(carried.sum()) + lost.height, int(own.sum())),
        )
        return {
            "added": added.height,
            "removed": removed.height,
            "moved": moved,
            "jaccard": measures.jaccard(common, *sizes),
            "near_jaccard": measures.jaccard(common + moved, *sizes),
        }

    def _closest(
        self, today: ScenarioDay, both: pl.DataFrame, carried: np.ndarray, size: int
    ) -> dict[str, Any]:
        """Under a budget, the optima are the smallest sets that reach the best delay."""
        best = both.sort("limit_s", "sink_count").row(0, named=True)
        scenario = self._results.meta["scenarios"][best["scenario"]]
        if not scenario["exact"]:
            return {}
        problem = Problem.of([today.traces], scenario["ends"], max_delay_s=best["limit_s"])
        valid = self._own({"scenario": best["scenario"], "method": best["method"]})
        found = exact.closest(problem, valid, carried, self._work.settings.exact)
        common = int((found.sinks & carried).sum())
        return {
            "closest_jaccard": measures.jaccard(common, size, int(found.sinks.sum())),
            "closest_proven": found.proven_optimal,
        }

    def _score_installed(self, today: ScenarioDay, scenario: str) -> None:
        if (in_force := installed.on(self._home, self._work.day)).is_empty():
            return
        sinks, lost = today.carried(in_force)
        score, degraded = today.score(sinks), self._results.meta["degraded"]
        additions = self._work.stops.filter(today.additions(sinks)[0])
        under = score.on_time_share < self._home.settings.drift.installed_threshold
        row = asdict(score) | {
            "valid_from": in_force["valid_from"][0],
            "degraded": degraded,
            "sink_count": in_force.height,
            "sinks_lost": lost.height,
            "under_threshold": None if degraded else under,
            "needed_additions": additions.height,
        }
        self._keep("installed_scores", [row], scenario=scenario)
        self._keep("proposed_additions", additions, scenario=scenario)


def _sinks(results: Version, key: dict[str, str]) -> pl.DataFrame | None:
    """None if that day did not run this scenario and method."""
    if tables.read(results, "selections").filter(**key).is_empty():
        return None
    return tables.read(results, "sinks").filter(**key)


def _causes(before: Version, after: Version) -> dict[str, Any]:
    then, now = (tables.read(v, "days").row(0, named=True) for v in (before, after))
    sites = [set(tables.read(v, "day_stops")["site_id"]) for v in (before, after)]
    fleet = now["buses_in_service"] / max(then["buses_in_service"], 1) - 1
    feed = (now["fixes"] / now["buses"]) / (then["fixes"] / then["buses"]) - 1
    changed = {
        "fleet": abs(fleet) > NOTABLE_CHANGE,
        "stops": sites[0] != sites[1],
        # Shorter weekend service also sends fewer fixes a bus.
        "feed": abs(feed) > NOTABLE_CHANGE and abs(fleet) <= NOTABLE_CHANGE,
        "settings": any(
            before.meta["inputs"][name] != after.meta["inputs"][name]
            for name in ("contact settings", "selection settings")
        ),
    }
    return {
        "fleet_change": fleet,
        "stops_changed": len(sites[0] ^ sites[1]),
        "feed_change": feed,
        "cause": ", ".join(name for name, did in changed.items() if did) or None,
    }
