"""What each derived dataset of the history is built from. `derived` has the mechanism.

The daily results are declared in `day_state`, the pages in `reports.site`, and the cache in
`mobility.cached_days`.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

from pipeline import days
from pipeline.warehouse import datasets, day_state, derived, earlier_releases, editions, files
from pipeline.warehouse.dataset import WHOLE
from pipeline.warehouse.day_state import Quality
from pipeline.warehouse.derived import Derived, Input, every, same_day, settings
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.records import Stored

# Silences are judged each week, on its last days. Those from before are kept as they were found.
JUDGED_DAYS_AT_MOST = 56
JUDGED_DAYS_AT_LEAST = 7
JUDGED_APPROACHES = 3_000_000  # Between those limits, on as many days as have this many approaches.

WINDOW_DAYS = 7  # The rolling plan looks at this many sound days.

DaysOf = Callable[[Home, Any], list[date]]


def _traces_of(days_of: DaysOf) -> dict[str, Input]:
    """Return the inputs of some days' traces as they were run, even if the contacts are pruned."""

    def ledgers(home: Home, key: Any) -> str:
        return str([day_state.incomplete_minutes(home, day) for day in days_of(home, key)])

    def other_names_of_lines(home: Home, key: Any) -> str | None:
        if not _lists_lines(home):
            return None
        names = _line_names(home)
        scope = home.settings.standing_scope
        return files.fingerprint([names.scope_on(day, scope).lines for day in days_of(home, key)])

    return {
        "results": Input((datasets.RESULTS,), keys=days_of),
        "fixes": Input((datasets.FIXES,), keys=days_of),
        "garages": every(datasets.GARAGES),
        "ledger": Input((datasets.LEDGERS,), part=ledgers),
        "lines": Input((datasets.ROUTE_EDITIONS, datasets.ROUTES), part=other_names_of_lines),
    }


@once_per_snapshot
def _lists_lines(home: Home) -> bool:
    return bool(home.settings.standing_scenario.lines)


@once_per_snapshot
def _line_names(home: Home) -> Any:
    from pipeline.warehouse.line_names import LineNames  # It needs the heavy libraries.

    return LineNames(home)


def _route_names(home: Home, key: str) -> str:
    """Return a digest of the editions in which a route's id or name changed."""
    changes: dict[str, str] = {}
    for valid_from, each in datasets.ROUTE_EDITIONS.by_day(home).items():
        if [each.record.names_digest] != list(changes.values())[-1:]:
            changes[str(valid_from)] = each.record.names_digest
    return files.fingerprint(changes or every(datasets.ROUTES).digest(home, key))


@once_per_snapshot
def earlier_days(home: Home) -> dict[date, list[date | None]]:
    """Return, for each day, the last sound day before it, and the last such day of its kind."""
    earlier: dict[date, list[date | None]] = {}
    previous = None
    last_of_kind: dict[str, date] = {}
    for day, quality in day_state.qualities(home).items():
        earlier[day] = [previous, last_of_kind.get(days.kind_of(day))]
        if quality is Quality.SOUND:
            previous = last_of_kind[days.kind_of(day)] = day
    return earlier


def installed_on(home: Home, day: date) -> str | None:
    """Return the digest of the installed set that is in force on a day, if there is one."""
    version = datasets.INSTALLED.current(home)
    starts = [start for start in version.record if start <= str(day)] if version else []
    return version.record[max(starts)] if version and starts else None


_INSTALLED = Input((datasets.INSTALLED,), part=installed_on)
_OF_THE_DAY = _traces_of(lambda home, day: [day])
_SCORING = settings("standing_scope", "standing_within_s", "drift.same_place_m")


def _unchecked_days(home: Home) -> list[date]:
    results = datasets.RESULTS.by_day(home)
    published = day_state.published_days(home)
    return [
        day for day in published if not earlier_releases.looked_for_half_days(results[day].record)
    ]


HALF_DAYS = Derived(
    dataset=datasets.HALF_DAYS,
    keys=_unchecked_days,
    inputs=day_state.RESULTS.inputs | {"results": same_day(datasets.RESULTS)},
    waits_for=day_state.RESULTS,
    can_be_built=lambda home, day: day in datasets.FIXES.by_day(home),
)


# The standing set.


def first_days(home: Home, key: str = WHOLE) -> list[date]:
    """Return the first sound days, from which the first plan is made."""
    return day_state.sound_days(home)[: home.settings.drift.usual_days]


def _plan_if_needed(home: Home) -> list[str]:
    """Return the key of the first plan, if there should be one.

    The first plan stands in for an installed set, and the rolling plan begins with it.
    """
    first = first_days(home)
    stands_in = first and not _INSTALLED.digest(home, first[0])
    return [WHOLE] if stands_in or len(first) == home.settings.drift.usual_days else []


def _plan_on(home: Home, day: date) -> list[str]:
    return [] if installed_on(home, day) else [WHOLE]


def _days_with_a_set(home: Home) -> list[date]:
    plan = datasets.STANDING_PLAN.listing(home).get(WHOLE)
    sound = day_state.sound_days(home)
    if isinstance(plan, Stored) and not plan.has("standing_sinks"):
        return [day for day in sound if _INSTALLED.digest(home, day)]
    return sound


def _standing_if_any(home: Home) -> list[str]:
    """Return the key of the standing set, if there should be one.

    Once it exists it stays, because the alerts learn from it that an event is gone.
    """
    others = (datasets.INSTALLED, datasets.STANDING)
    return [WHOLE] if day_state.sound_days(home) or any(d.listing(home) for d in others) else []


STANDING_PLAN = Derived(
    dataset=datasets.STANDING_PLAN,
    keys=_plan_if_needed,
    inputs=_traces_of(first_days) | {"settings": settings("standing_scenario", "exact")},
    waits_for=day_state.RESULTS,
    judge=lambda home, key, stored: earlier_releases.plan_changes(home, first_days(home)),
)

STANDING_DAYS = Derived(
    dataset=datasets.STANDING_DAYS,
    keys=_days_with_a_set,
    inputs=_OF_THE_DAY
    | {
        "installed": _INSTALLED,
        "plan": Input((datasets.STANDING_PLAN,), keys=_plan_on),
        "settings": _SCORING,
    },
    waits_for=day_state.RESULTS,
    judge=lambda home, day, stored: earlier_releases.standing_day_changes(
        home, day, earlier_days(home)[day]
    ),
)

# The builder of STANDING asks for the next two, by keys that say what it needs.
USUAL_DAYS = Derived(
    dataset=datasets.USUAL_DAYS,
    inputs=_traces_of(lambda home, key: [key.day])
    | {
        "like": Input((datasets.RESULTS,), keys=lambda home, key: [key.like], part=lambda *_: None),
        "set": Input(part=lambda home, key: key.standing.digest),
        "settings": _SCORING,
    },
)

MENDS = Derived(
    dataset=datasets.MENDS,
    inputs=_traces_of(lambda home, key: key.days)
    | {
        "line names": Input(part=_route_names),
        "settings": settings("standing_scope", "standing_within_s", "drift", "exact"),
    },
)

STANDING = Derived(
    dataset=datasets.STANDING,
    keys=_standing_if_any,
    inputs={
        "results": Input((datasets.RESULTS,), keys=lambda home, key: day_state.sound_days(home)),
        "standing days": every(datasets.STANDING_DAYS),
        "installed": every(datasets.INSTALLED),
        "plan": every(datasets.STANDING_PLAN),
        "changes of feed": Input(part=lambda home, key: len(home.feed_changes)),
        "garages": every(datasets.GARAGES),
        "line names": Input((datasets.ROUTE_EDITIONS, datasets.ROUTES), part=_route_names),
        "settings": settings("standing_scenario", "drift"),
    },
    waits_for=day_state.RESULTS,
    judge=lambda home, key, stored: (
        earlier_releases.standing_settings_changes(home) or [derived.EARLIER_RELEASE]
    ),
)


# The rolling plan.


@once_per_snapshot
def _rolling_days(home: Home) -> list[date]:
    """Return the sound days from the last of the first plan's on, if there is such a plan."""
    plan = datasets.STANDING_PLAN.listing(home).get(WHOLE)
    if isinstance(plan, Stored) and not plan.has("standing_sinks"):
        return []
    return day_state.sound_days(home)[home.settings.drift.usual_days - 1 :]


def _window(home: Home, day: date) -> list[date]:
    sound = day_state.sound_days(home)
    until = bisect_right(sound, day)
    return sound[max(until - WINDOW_DAYS, 0) : until]


def _rolled_before(home: Home, day: date) -> list[date]:
    rolled = _rolling_days(home)
    nth = bisect_left(rolled, day)
    return rolled[max(nth - 1, 0) : nth]


def _plan_before(home: Home, day: date) -> list[str | None]:
    """Return what identifies the rolling plan before a day.

    Only its sinks count, so that new scores for one day leave the later days as they are.
    """
    versions = (datasets.ROLLING.current(home, each) for each in _rolled_before(home, day))
    return [each.record.plan if each else None for each in versions]


ROLLING = Derived(
    dataset=datasets.ROLLING,
    keys=_rolling_days,
    inputs=_traces_of(_window)
    | {
        "first plan": every(datasets.STANDING_PLAN),
        "plan before": Input((datasets.ROLLING,), keys=_rolled_before, part=_plan_before),
        "settings": settings(
            "standing_scenario", "standing_scope", "standing_within_s", "drift.same_place_m"
        ),
    },
    waits_for=day_state.RESULTS,
)


# Each day against earlier ones.


def _has_its_contacts(home: Home, day: date) -> bool:
    """Say whether the contacts that a day's sinks were chosen on are stored, or can be found."""
    results = datasets.RESULTS.current(home, day)
    is_stored = results is not None and results.has("moments")
    return is_stored or {"fixes", "garages"}.isdisjoint(day_state.changed_inputs(home, day))


COMPARISONS = Derived(
    dataset=datasets.COMPARISONS,
    keys=day_state.published_days,
    inputs={name: each for name, each in _OF_THE_DAY.items() if name != "lines"}
    | {
        "earlier days": Input(
            (datasets.RESULTS,), keys=lambda home, day: [*filter(None, earlier_days(home)[day])]
        ),
        "installed": _INSTALLED,
        "selection settings": settings("exact"),
        "settings": settings(
            "drift.same_place_m",
            "drift.across_street_m",
            "drift.installed_scenario",
            "drift.installed_threshold",
        ),
    },
    waits_for=day_state.RESULTS,
    can_be_built=_has_its_contacts,
    judge=lambda home, day, stored: earlier_releases.comparison_changes(
        home, day, earlier_days(home)[day]
    ),
)


# What the gateways heard.


@once_per_snapshot
def _logged_days(home: Home) -> list[date]:
    return datasets.UPLOAD_LOGS.days(home)


def _if_logged(home: Home) -> list[str]:
    return [WHOLE] if _logged_days(home) else []


def _days_to_hear(home: Home) -> list[date]:
    """Return the published days from the first log on, if they still have their fixes."""
    first = min(_logged_days(home), default=date.max)
    fixes = datasets.FIXES.listing(home)
    return [day for day in day_state.published_days(home) if day >= first and day in fixes]


def _logs_around(home: Home, day: date) -> list[date]:
    """Return a day and those beside it. Where one has no log, the next that has is added."""
    logged = _logged_days(home)
    first_on = bisect_left(logged, day)
    first_after = bisect_right(logged, day)
    before = logged[max(first_on - 1, 0) : first_on]
    after = logged[first_after : first_after + 1]
    return sorted({*before, day - days.ONE_DAY, day, day + days.ONE_DAY, *after})


def _devices_until(home: Home, day: date) -> str | None:
    version = datasets.DEVICES.current(home)
    mappings = version.record.mappings if version else {}
    next_day = str(day + days.ONE_DAY)
    return mappings.get(max((first for first in mappings if first <= next_day), default=""))


def _editions_until(home: Home, day: date) -> str | None:
    known = editions.editions(home)
    return _editions_from_the_first(home, editions.in_force(known, day)) if known else None


@once_per_snapshot
def _editions_from_the_first(home: Home, last: str) -> str:
    known = editions.editions(home)
    return files.fingerprint({start: known[start].digest for start in known if start <= last})


def _has_whole_inputs(home: Home, day: date) -> bool:
    return derived.DAMAGED not in HEARING_DAYS.fingerprint(home, day).values()


@once_per_snapshot
def _measured_days(home: Home) -> dict[date, int]:
    """Return each measured day's number of approaches."""
    return {day: each.record.approaches for day, each in datasets.HEARING_DAYS.by_day(home).items()}


@once_per_snapshot
def _weeks(home: Home) -> list[date]:
    return sorted({day - timedelta(days=day.weekday()) for day in _measured_days(home)})


def _judged_days(home: Home, monday: date) -> list[date]:
    """Return the last measured days up to a week's end, on which its silences are judged."""
    return judged_days_before(home, monday + timedelta(weeks=1))


def judged_days_before(home: Home, day: date) -> list[date]:
    """Return the last measured days before a day, which give the devices their record."""
    approaches = _measured_days(home)
    measured = list(approaches)
    until = bisect_left(measured, day)
    judged = measured[max(0, until - JUDGED_DAYS_AT_MOST) : until]
    count = sum(approaches[day] for day in judged)
    while count > JUDGED_APPROACHES and len(judged) > JUDGED_DAYS_AT_LEAST:
        count -= approaches[judged.pop(0)]
    return judged


def _week_before(home: Home, monday: date) -> list[date]:
    return [each for each in _weeks(home) if each < monday][-1:]


DEVICES = Derived(
    dataset=datasets.DEVICES,
    keys=_if_logged,
    inputs={
        "uploads": every(datasets.UPLOAD_LOGS),
        "maps": every(datasets.DEVICE_MAPS),
        "stops": every(datasets.STOPS),
        "fixes": every(datasets.FIXES),
    },
)

HEARING_DAYS: Derived = Derived(
    dataset=datasets.HEARING_DAYS,
    keys=_days_to_hear,
    inputs=_OF_THE_DAY
    | {
        "stops": Input((datasets.STOPS,), part=_editions_until),
        "uploads": Input((datasets.UPLOAD_LOGS,), keys=_logs_around),
        "devices": Input((datasets.DEVICES,), part=_devices_until),
        "installed": _INSTALLED,
        "settings": _SCORING,
    },
    waits_for=day_state.RESULTS,
    can_be_built=_has_whole_inputs,
)

HEARING_WEEKS = Derived(
    dataset=datasets.HEARING_WEEKS,
    keys=_weeks,
    inputs={
        "measured days": Input((datasets.HEARING_DAYS,), keys=_judged_days),
        "week before": Input((datasets.HEARING_WEEKS,), keys=_week_before),
    },
)

HEARING = Derived(
    dataset=datasets.HEARING,
    keys=_if_logged,
    inputs={
        "uploads": every(datasets.UPLOAD_LOGS),
        "maps": every(datasets.DEVICE_MAPS),
        "devices": every(datasets.DEVICES),
        "measured days": every(datasets.HEARING_DAYS),
        "weeks": every(datasets.HEARING_WEEKS),
    },
    judge=lambda home, key, stored: earlier_releases.hearing_changes(home),
)


@once_per_snapshot
def due(home: Home, declared: Derived) -> dict[Any, list[str]]:
    """Return a dataset's partitions that are out of date, each with its reasons."""
    datasets.FIXES.listing(home)  # One look at each index spares a look at each manifest.
    datasets.LEDGERS.listing(home)
    return derived.out_of_date(home, declared)


def needs_work(home: Home) -> bool:
    """Say whether any of the history is out of date."""
    home = home.frozen()
    every_kind = [each for each in globals().values() if isinstance(each, Derived)]
    return any(due(home, declared) for declared in every_kind)


def pending_days(home: Home) -> set[date]:
    """Return the days whose drift or measurement is known to be out of date.

    What covers the whole history counts for the last day that was run.
    """
    home = home.frozen()
    last = max(day_state.qualities(home), default=None)
    pending = set()
    # An earlier release had no rolling plan, and its days are not out of date for that.
    rolling = [ROLLING] if datasets.ROLLING.listing(home) else []
    for declared in (STANDING_DAYS, STANDING, COMPARISONS, HEARING_DAYS, HEARING, *rolling):
        for key, reasons in due(home, declared).items():
            if last and reasons != [derived.EARLIER_RELEASE]:
                pending.add(last if key == WHOLE else key)
    return pending
