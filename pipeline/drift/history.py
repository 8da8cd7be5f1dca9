"""Keeping the stored drift in step with the results, in whatever order the days ran."""

from datetime import date
from pathlib import Path

from pipeline.drift.comparisons import compare
from pipeline.drift.rolling.building import RollingBuilder
from pipeline.drift.standing import events, line_days, standing_sets
from pipeline.measuring import updating as measuring
from pipeline.mobility.checks import feed_health
from pipeline.mobility.survey import WORKERS
from pipeline.progress import log
from pipeline.warehouse import datasets, day_state, derivations, derived, earlier_releases
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import HalfDayRecord

# Days are worked on side by side while each has fewer fixes than this.
SIDE_BY_SIDE_FIXES = 2_000_000


def catch_up(home: Home) -> list[date]:
    """Bring all that follows from the days' results up to date. Return the days compared."""
    compared = score_days(home)
    roll_plan(home)
    return compared


def score_days(home: Home) -> list[date]:
    """Bring all but the rolling plan up to date. Return the days compared."""
    with home.lock("drift"):
        snapshot = home.frozen()
        _update_standing(snapshot)
        measuring.update(home)
        # The comparisons come last, so that a day counts as pending until all is done.
        at_once = workers_for(snapshot, day_state.published_days(snapshot))
        comparisons = derivations.COMPARISONS
        what = "Comparing the days"
        return derived.update(snapshot, comparisons, compare.build, what=what, at_once=at_once)


def roll_plan(home: Home) -> list[date]:
    """Bring the rolling plan up to date, and return the days that were worked out."""
    with home.lock("drift"):
        snapshot = home.frozen()
        derived.update(snapshot, derivations.STANDING_PLAN, standing_sets.build_plan)
        what = "Rolling the plan"
        return derived.update(snapshot, derivations.ROLLING, RollingBuilder(), what=what)


def after_an_upgrade(home: Home) -> None:
    """Give a home its standing set and events, if an earlier release left it without."""
    if earlier_releases.lacks_standing_set(home):
        with home.lock("drift"):
            _update_standing(home.frozen())


def workers_for(home: Home, span: list[date]) -> int:
    """Return how many of these days fit in memory at once."""
    stored = datasets.FIXES.by_day(home)
    largest = max((stored[day].record.fixes for day in span if day in stored), default=0)
    return WORKERS if largest < SIDE_BY_SIDE_FIXES else 1


def _update_standing(snapshot: Home) -> None:
    datasets.RESULTS.all_versions(snapshot)  # This raises if a day is damaged.
    for declared, build, what in (
        (derivations.HALF_DAYS, _check_for_half_day, "Checking the days"),
        (derivations.STANDING_PLAN, standing_sets.build_plan, "Planning the standing set"),
        (derivations.STANDING_DAYS, line_days.build, "Scoring the standing set"),
        (derivations.STANDING, events.build, "Finding the events"),
    ):
        derived.update(snapshot, declared, build, what=what)


def _check_for_half_day(home: Home, day: date, draft: Path) -> HalfDayRecord:
    flaw = feed_health.flaw_in_the_feed(home, day)
    if flaw:
        log.info(f"{day} was stored as sound, but is {flaw}. Drift leaves it out.")
    return HalfDayRecord(day_state.results_of(home, day).record.identity, flaw is not None)
