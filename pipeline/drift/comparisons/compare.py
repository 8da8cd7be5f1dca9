"""One day's drift: its selections against earlier ones, and the installed set's score."""

from collections import defaultdict
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipeline import days
from pipeline.config.scenario import Scenario
from pipeline.drift import installed
from pipeline.drift.comparisons import measures
from pipeline.drift.comparisons.measures import ScenarioDay
from pipeline.mobility import day_contacts
from pipeline.mobility.day_contacts import DayContacts
from pipeline.selection.delay import exact
from pipeline.selection.delay.hitting import Deadline
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.delay.stretches import Row
from pipeline.selection.goals import kinds
from pipeline.warehouse import datasets, day_state, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version
from pipeline.warehouse.records import ComparisonRecord, Results

# From one day to the next, the fleet or the feed has changed if it differs by this part.
DAY_TO_DAY_CHANGE = 0.1
PLACE = ["stop_id", "name", "lat", "lon"]


def build(home: Home, day: date, draft: Path) -> ComparisonRecord:
    """Write a day's comparisons. The first day has none, unless a set is installed."""
    results = {
        each: stored.verified() for each, stored in datasets.RESULTS.all_versions(home).items()
    }
    own = results.pop(day)
    if results or not installed.on(home, day).is_empty():
        with day_contacts.load(home, day, as_run_on=day) as contacts:
            frames = Comparison(home, contacts, own, results).tables()
        tables.save_in(draft, {table: frame for table, frame in frames.items() if frame.height})
    return ComparisonRecord(own.record.identity)


class Comparison:
    """`earlier` has the last sound day before this one, and the last sound day of its kind."""

    def __init__(
        self, home: Home, contacts: DayContacts, results: Results, earlier: dict[date, Results]
    ) -> None:
        self._home = home
        self._contacts = contacts
        self._results = results
        latest_first = sorted(earlier.items(), reverse=True)
        kind = days.kind_of(contacts.day)
        self._previous = next(iter(latest_first), None)
        self._like = next((each for each in latest_first if days.kind_of(each[0]) == kind), None)
        self._known_rows: dict[str, list[Row]] = defaultdict(list)  # By scenario.
        self._rows: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self._tables: dict[tuple[Path, str], pl.DataFrame] = {}
        self._late: list[pl.DataFrame] = []

    def tables(self) -> dict[str, pl.DataFrame]:
        """Compare each of the day's selections, and return the resulting tables by name."""
        selections = self._read(self._results, "selections")
        settings = self._home.settings
        scenarios = {
            name: Scenario(**each) for name, each in self._results.record.scenarios.items()
        }
        deadline = Deadline.part_of_day(settings.exact, kinds.searching(scenarios) + 1)
        by_name = selections.partition_by("scenario", as_dict=True)
        # Scenarios of one model follow each other, and so share their traces.
        for (name,), own in sorted(by_name.items(), key=lambda each: scenarios[each[0][0]].model):
            goal = kinds.of_scenario(scenarios[name])
            cut = self._contacts.needed_cut(scenarios[name])
            for selection in own.iter_rows(named=True):
                today = ScenarioDay(
                    self._contacts, cut, selection["limit_s"], goal.delivery_limit_s, deadline
                )
                self._compare(today, selection, own, searches=goal.bounds_every_delay)
            if name == settings.drift.installed_scenario:
                self._score_installed(replace(today, limit_s=own["limit_s"][0]), name)
        if self._late:
            self._keep("late_places", measures.late_places(self._contacts, pl.concat(self._late)))
        return {
            table: pl.concat([tables.shaped(table, []), *self._rows[table]])
            for table in datasets.COMPARISONS.tables
        }

    def _keep(self, table: str, rows: Any, **same: Any) -> None:
        self._rows[table].append(tables.shaped(table, rows, day=self._contacts.day, **same))

    def _compare(
        self, today: ScenarioDay, selection: dict[str, Any], both: pl.DataFrame, *, searches: bool
    ) -> None:
        """Compare one selection with the previous day's, and add the rows that result.

        The searches for additions and for the closest optimum are made only for a maximum delay.
        """
        key = {"scenario": selection["scenario"], "method": selection["method"]}
        previous = self._previous
        then = self._sinks(previous[1], key) if previous else None
        if previous is None or then is None:
            return
        row: dict[str, Any] = {
            "previous_day": previous[0],
            "degraded": self._results.record.degraded,
            "day_kind": days.kind_of(self._contacts.day),
        }
        if row["degraded"]:
            self._keep("comparisons", [row | {"cause": "feed"}], **key)
            return
        carried, lost = today.carried(then)
        score, share = today.score(carried)
        row |= {f"carried_{name}": value for name, value in asdict(score).items()}
        row |= {"carried_delivered_share": share}
        row |= self._as_sets(today, key, carried, lost)
        if searches:
            additions, proven = today.additions(carried)
            row |= {"needed_additions": int(additions.sum()), "additions_proven": proven}
            row |= self._closest(today, both, carried, then.height)
        row |= self._causes(previous[1], self._results)
        self._late.append(today.late_delays(carried, against="previous day", **key))
        like = self._like
        like_sinks = self._sinks(like[1], key) if like else None
        if like and like_sinks is not None:
            row["like_day"] = like[0]
            if like[0] != previous[0]:
                # With the previous day's sinks too, a change that was flagged on a Friday is not
                # flagged again on the first Saturday and the first Sunday.
                carried = carried | today.carried(like_sinks)[0]
                score, _ = today.score(carried)
                self._late.append(today.late_delays(carried, against="like day", **key))
            row["like_on_time_share"] = score.on_time_share
        self._keep("comparisons", [row], **key)

    def _own(self, key: dict[str, str]) -> np.ndarray:
        return self._contacts.mask_of(self._read(self._results, "sinks").filter(**key))

    def _as_sets(
        self, today: ScenarioDay, key: dict[str, str], carried: np.ndarray, lost: pl.DataFrame
    ) -> dict[str, Any]:
        own = self._own(key)
        stops = self._contacts.stops.select(PLACE)
        added = stops.filter(own & ~carried)
        removed = pl.concat([stops.filter(carried & ~own), lost.select(PLACE)])
        self._keep("sink_changes", added, change="added", **key)
        self._keep("sink_changes", removed, change="removed", **key)
        moved = measures.moved(removed, added, self._contacts.settings.drift.across_street_m)
        common = int((own & carried).sum())
        sizes = (int(carried.sum()) + lost.height, int(own.sum()))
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
        """Return the figures of the optimal set that is closest to the previous day's set.

        Under a budget, the optimal sets are the smallest ones that reach the best delay.
        """
        best = both.sort("limit_s", "sink_count").row(0, named=True)
        scenario = self._results.record.scenarios[best["scenario"]]
        if not scenario["exact"]:
            return {}
        problem = DelayProblem.of([today.traces], scenario["ends"], max_delay_s=best["limit_s"])
        valid = self._own({"scenario": best["scenario"], "method": best["method"]})
        if both["timed_out"].any():  # Where no optimum was found, none can be the closest.
            return {"closest_proven": False}
        closest = exact.closest(
            problem,
            valid,
            carried,
            self._contacts.settings.exact,
            today.deadline,
            self._known_rows[best["scenario"]],
            is_smallest=bool(best["proven_optimal"]) and best["budget"] is None,
        )
        common = int((closest.sinks & carried).sum())
        return {
            "closest_jaccard": measures.jaccard(common, size, int(closest.sinks.sum())),
            "closest_proven": closest.proven_optimal,
        }

    def _score_installed(self, today: ScenarioDay, scenario: str) -> None:
        in_force = installed.on(self._home, self._contacts.day)
        if in_force.is_empty():
            return
        sinks, lost = today.carried(in_force)
        score, share = today.score(sinks)
        degraded = self._results.record.degraded
        additions = self._contacts.stops.filter(today.additions(sinks)[0])
        under = score.on_time_share < self._home.settings.drift.installed_threshold
        row = asdict(score) | {
            "valid_from": in_force["valid_from"][0],
            "degraded": degraded,
            "sink_count": in_force.height,
            "sinks_lost": lost.height,
            "under_threshold": None if degraded else under,
            "needed_additions": additions.height,
            "delivered_share": share,
            **today.cut.radio.as_keys(),
            "within_s": today.within_s,
        }
        self._keep("installed_scores", [row], scenario=scenario)
        self._keep("proposed_additions", additions, scenario=scenario)

    def _read(self, version: Version, table: str) -> pl.DataFrame:
        """Return a stored table, which is read only once for all the day's selections."""
        key = (version.folder, table)
        if key not in self._tables:
            self._tables[key] = tables.read(version, table)
        return self._tables[key]

    def _sinks(self, results: Version, key: dict[str, str]) -> pl.DataFrame | None:
        """Return a selection's sinks, or None if that day did not run this scenario and method."""
        if self._read(results, "selections").filter(**key).is_empty():
            return None
        return self._read(results, "sinks").filter(**key)

    def _causes(self, before: Results, after: Results) -> dict[str, Any]:
        then, now = (self._read(v, "days").row(0, named=True) for v in (before, after))
        sites = [set(self._read(v, "day_stops")["site_id"]) for v in (before, after)]
        fleet = now["buses_in_service"] / max(then["buses_in_service"], 1) - 1
        feed = (now["fixes"] / now["buses"]) / (then["fixes"] / then["buses"]) - 1
        changed = {
            "fleet": abs(fleet) > DAY_TO_DAY_CHANGE,
            "stops": sites[0] != sites[1],
            # Shorter weekend service also sends fewer fixes a bus.
            "feed": abs(feed) > DAY_TO_DAY_CHANGE and abs(fleet) <= DAY_TO_DAY_CHANGE,
            "settings": bool(
                set(day_state.settings_changed_between(before.record, after.record))
                - {"check settings"}
            ),
        }
        return {
            "fleet_change": fleet,
            "stops_changed": len(sites[0] ^ sites[1]),
            "feed_change": feed,
            "cause": ", ".join(name for name, did in changed.items() if did) or None,
        }
