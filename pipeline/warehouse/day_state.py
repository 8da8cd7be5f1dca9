"""The state of a day that has been run: its quality, whether it is stale, and how it was run.

Quality and staleness are separate facts. A blocked day stays blocked until it is run again, and a
stale day still counts with the results that it has.

A setting makes a day stale only if the user changed it. A default that a release adds or alters
leaves stored days as they are, until `run --force`.
"""

from datetime import date
from enum import StrEnum
from typing import Any

from pipeline.config.settings import Checks, Service
from pipeline.errors import NoDataError
from pipeline.warehouse import datasets, derived, earlier_releases, editions, files, flat_settings
from pipeline.warehouse.derived import Derived, Input
from pipeline.warehouse.flat_settings import KINDS, Flat, kind_of
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.records import DayRecord, Results

# The inputs that decide how a day's fixes become contacts and traces.
WAY_OF_RUNNING = frozenset({"garages", "contact settings"})
_WAYS: dict[tuple[Any, ...], str] = {}


class Quality(StrEnum):
    SOUND = "sound"  # Complete, and it passed its checks. Only such days count for drift.
    DEGRADED = "degraded"  # Published, but the feed missed too much of it.
    BLOCKED = "blocked"  # A critical check failed, so it has no selections.


def quality_of(home: Home, day: date, record: DayRecord) -> Quality:
    """Return whether a day that has been run is sound, degraded or blocked."""
    if record.state == "blocked":
        return Quality.BLOCKED
    if record.degraded:
        return Quality.DEGRADED
    if not earlier_releases.looked_for_half_days(record):
        checked = datasets.HALF_DAYS.by_day(home).get(day)
        if checked and checked.record.of == record.identity and checked.record.is_half_day:
            return Quality.DEGRADED
    return Quality.SOUND


@once_per_snapshot
def qualities(home: Home) -> dict[date, Quality]:
    """Return the quality of every day that has been run, oldest first."""
    results = datasets.RESULTS.by_day(home)
    return {day: quality_of(home, day, each.record) for day, each in results.items()}


@once_per_snapshot
def sound_days(home: Home) -> list[date]:
    """Return the days that have been run, and are complete and passed their checks."""
    return [day for day, quality in qualities(home).items() if quality is Quality.SOUND]


@once_per_snapshot
def degraded_days(home: Home) -> list[date]:
    """Return the days of which the feed missed too much. Some may also be blocked."""
    results = datasets.RESULTS.by_day(home)
    return [
        day
        for day, quality in qualities(home).items()
        if quality is Quality.DEGRADED or results[day].record.degraded
    ]


@once_per_snapshot
def published_days(home: Home) -> list[date]:
    """Return the days that have results, whether they are sound or degraded."""
    return [day for day, quality in qualities(home).items() if quality is not Quality.BLOCKED]


def results_of(home: Home, day: date) -> Results:
    """Return a day's results, which the caller cannot do without."""
    results = datasets.RESULTS.current(home, day)
    if results is None:
        raise NoDataError(f"{day} has not been run.", "Use `run` first.")
    return results


def changed_inputs(home: Home, day: date) -> list[str]:
    """Name what has changed since a day was run. The day is stale if there is anything."""
    return derived.out_of_date(home, RESULTS, [day]).get(day, [])


@once_per_snapshot
def stale_days(home: Home) -> dict[date, list[str]]:
    """Return each stale day, with the names of what has changed since it was run."""
    return derived.out_of_date(home, RESULTS)


def incomplete_minutes(home: Home, day: date) -> int:
    """Return how many minutes of a day were not captured. A day that came from files has none."""
    ledger = datasets.LEDGERS.current(home, day)
    return ledger.record.incomplete if ledger and ledger.record.captured else 0


def edition_digest(home: Home, day: date) -> str | None:
    """Return what identifies the edition of the stops that is in force on a day."""
    return " ".join(editions.edition_on(home, day)) if editions.editions(home) else None


@once_per_snapshot
def _settings_digest(home: Home, kind: str) -> str:
    flat = flat_settings.of_settings(home.settings)
    return files.fingerprint({key: value for key, value in flat.items() if kind_of(key) == kind})


def _settings_of(kind: str) -> Input:
    return Input(settings=KINDS[kind], part=lambda home, day: _settings_digest(home, kind))


def _changes(home: Home, day: date, results: Results) -> list[str]:
    record = results.record
    changed = derived.differences(record.inputs, RESULTS.fingerprint(home, day))
    if KINDS.keys().isdisjoint(changed):
        return changed
    verdicts = _verdicts_on_settings(home)  # Most days were run with the same settings.
    alike = (*(record.inputs[kind] for kind in KINDS), record.release, str(record.customised))
    if alike not in verdicts:
        now = flat_settings.of_settings(home.settings)
        verdicts[alike] = _differing(record, now, flat_settings.customised(home.settings))
    return [name for name in changed if name not in KINDS] + verdicts[alike]


@once_per_snapshot
def _verdicts_on_settings(home: Home) -> dict[tuple[Any, ...], list[str]]:
    return {}


# The daily job builds this in several steps, and keeps the fingerprint in the day's record.
RESULTS = Derived(
    dataset=datasets.RESULTS,
    keys=lambda home: list(datasets.RESULTS.by_day(home)),
    inputs={
        "fixes": derived.same_day(datasets.FIXES),
        "stops": Input((datasets.STOPS,), part=edition_digest),
        "garages": derived.every(datasets.GARAGES),
        "ledger": Input((datasets.LEDGERS,), part=incomplete_minutes),
        **{kind: _settings_of(kind) for kind in KINDS},
    },
    judge=_changes,
)


def settings_changed_between(earlier: DayRecord, later: DayRecord) -> list[str]:
    """Name the kinds of settings that the user changed between two runs."""
    chosen = earlier_releases.chosen_settings(later)
    return _differing(earlier, flat_settings.of_record(later), chosen)


def way_of_running(record: DayRecord) -> str:
    """Return a digest that two days share if their contacts and traces were found alike."""
    garages = record.inputs["garages"]
    alike = record.inputs["contact settings"], garages, str(record.customised)
    if alike not in _WAYS:
        then = flat_settings.of_record(record)
        chosen = earlier_releases.chosen_settings(record)
        own = {key: then[key] for key in chosen if kind_of(key) == "contact settings"}
        _WAYS[alike] = files.fingerprint([own, garages])
    return _WAYS[alike]


def as_run(home: Home, record: DayRecord) -> Home:
    """Return the home with the contact and check settings that a day was run with."""
    then = {key: record.settings[key] for key in KINDS["contact settings"]}
    then["service"] = Service(**then["service"])
    then["checks"] = Checks(**record.settings["checks"])
    then["capture"] = derived.whole_of(home).settings.capture
    if not earlier_releases.unrecorded_settings(record):
        recorded = record.settings.get("capture", {"optional_providers": ()})
        then["capture"] = then["capture"].model_copy(update=recorded)
    return home.with_settings(**then)


def _differing(record: DayRecord, now: Flat, chosen: list[str]) -> list[str]:
    then = flat_settings.of_record(record)
    defaults = flat_settings.defaults(now)
    keys = {*chosen, *earlier_releases.chosen_settings(record)}
    kinds = {
        kind_of(key)
        for key in keys - earlier_releases.unrecorded_settings(record)
        if now.get(key, _if_absent(key, defaults)) != then.get(key, _if_absent(key, defaults))
    }
    return [kind for kind in KINDS if kind in kinds]


def _if_absent(key: str, defaults: Flat) -> object:
    """Return the value that a setting had if a day's record does not list it.

    A scenario that is not listed did not run, and any other setting was at its default.
    """
    return False if key.endswith(".enabled") else defaults.get(key)
