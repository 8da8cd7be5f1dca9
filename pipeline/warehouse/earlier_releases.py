"""All that earlier releases stored differently. The rest of the code reads a home through this.

A column that is newer than a stored day needs nothing here. It reads as null, and a question that
would start from such a day's contacts finds them again.
"""

from collections.abc import Callable
from datetime import date

from pipeline.warehouse import datasets, flat_settings, records
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import DayRecord, LedgerRecord, Results

SCENARIOS_OF_0_1 = ("paper", "service")


def chosen_settings(record: DayRecord) -> list[str]:
    """List the settings that the user had changed when a day was run."""
    if record.customised is None:  # Release 0.1 did not record them. Its defaults are today's.
        then = {f"scenarios.{name}.enabled": False for name in SCENARIOS_OF_0_1}
        then |= flat_settings.of_record(record)
        defaults = flat_settings.defaults(then, SCENARIOS_OF_0_1)
        return [key for key, value in then.items() if value != defaults.get(key)]
    delivery = record.scenarios.get("delivery", {})
    if record.release is None and delivery.get("deliver"):
        # Where the user set that scenario's share, release 0.2 dropped its other defaults: the
        # bound was on, and the limit was left to follow.
        not_chosen = {"exact"} if delivery["within_s"] else {"exact", "within_s"}
        return [
            k for k in record.customised if k.removeprefix("scenarios.delivery.") not in not_chosen
        ]
    return record.customised


def looked_for_half_days(record: DayRecord) -> bool:
    """Release 0.1 did not have that check, and so stored some half days as sound."""
    return "daytime_gap_s" in record.figures.get("check_feed", {})


def is_half_day(home: Home, day: date, results: Results, check: Callable[[], bool]) -> bool:
    """Say whether a day that was stored as sound is not. `check` is asked at most once for it."""
    known = half_day_verdict(home, day, results.record)
    if known is not None:
        return known
    from pipeline.warehouse import tables  # `status` does without the libraries that it imports.

    is_flawed = check()
    verdict = records.StandingDayRecord(results.record.identity, sound=not is_flawed)
    tables.replace(datasets.STANDING_DAYS.partition(home, day), records.as_meta(verdict))
    return is_flawed


def half_day_verdict(home: Home, day: date, record: DayRecord) -> bool | None:
    """Return what `is_half_day` has found, or None if it has still to check."""
    if looked_for_half_days(record):
        return False
    known = datasets.STANDING_DAYS.current(home, day)
    return not known.record.sound if known and known.record.of == record.identity else None


def lacks_standing_set(home: Home) -> bool:
    """Release 0.1 had no standing set, so its homes get one when it is first needed."""
    if datasets.STANDING.partition(home).is_published:
        return False
    results = datasets.RESULTS.readable_by_day(home).values()
    return any(each.record.customised is None for each in results)


def unanswered_minutes(ledger: LedgerRecord) -> int:
    """Release 0.1 did not tell apart the minutes that a silent provider explains."""
    return ledger.incomplete if ledger.unanswered is None else ledger.unanswered
