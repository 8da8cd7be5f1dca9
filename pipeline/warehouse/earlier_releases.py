"""All that earlier releases stored differently. The rest of the code reads a home through this.

A column that is newer than a stored day needs nothing here. It reads as null, and a question that
would start from such a day's contacts finds them again.
"""

from datetime import date

from pipeline.config.options import RADIO_KEYS
from pipeline.config.scenario import Scenario
from pipeline.warehouse import datasets, files, flat_settings
from pipeline.warehouse.derived import EARLIER_RELEASE
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.records import DayRecord, LedgerRecord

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


def unrecorded_settings(record: DayRecord) -> set[str]:
    """Return the settings that a day's results may depend on, though its release kept none."""
    is_before_0_5 = (record.release or "0.2").startswith(("0.2", "0.3", "0.4"))
    return {"capture.optional_providers"} if is_before_0_5 else set()


def looked_for_half_days(record: DayRecord) -> bool:
    """Release 0.1 did not have that check, and so stored some half days as sound."""
    return "daytime_gap_s" in record.figures.get("check_feed", {})


def lacks_standing_set(home: Home) -> bool:
    """Release 0.1 had no standing set, so its homes get one when it is first needed."""
    if datasets.STANDING.listing(home):
        return False
    return any(each.record.customised is None for each in datasets.RESULTS.by_day(home).values())


def unanswered_minutes(ledger: LedgerRecord) -> int:
    """Release 0.1 did not tell apart the minutes that a silent provider explains."""
    return ledger.incomplete if ledger.unanswered is None else ledger.unanswered


# Before release 0.5, derived data had no fingerprint, but digests of its own in its record. By
# those, each function below names what has changed for such a version, or returns nothing.


def comparison_changes(home: Home, day: date, earlier: list[date | None]) -> list[str]:
    """Return what has changed since an earlier release stored a day's comparison.

    `earlier` holds the previous sound day, and the last one of the same type.
    """
    stored = datasets.COMPARISONS.current(home, day)
    if stored is None or stored.record.of != _identity(home, day):
        return ["results"]
    version = datasets.INSTALLED.current(home)
    installed = version.record if version else {}
    since = max((first for first in installed if first <= str(day)), default=None)
    read = {"same_place_m", "across_street_m", "installed_scenario", "installed_threshold"}
    settings = home.settings.drift.model_dump(include=read)
    others = [_identity(home, each) for each in earlier]
    against = files.fingerprint([others, since, installed.get(since or ""), settings])
    return [] if stored.meta.get("against") == against else ["earlier days"]


def standing_day_changes(home: Home, day: date, earlier: list[date | None]) -> list[str]:
    """Return what has changed since an earlier release scored the standing set on a day.

    The day's comparison was made last of all, so a valid comparison shows that the score is valid
    too.
    """
    stored = datasets.STANDING_DAYS.current(home, day)
    if stored is None or stored.record.of != _identity(home, day) or not stored.meta.get("against"):
        return ["results"]
    plan = datasets.STANDING_PLAN.current(home)
    is_planned_anew = plan is not None and "of" not in plan.meta
    is_pilot = home.settings.standing_scenario.buses and stored.has("line_days")
    if is_planned_anew or (is_pilot and not stored.has("fleet_line_days")):
        return [EARLIER_RELEASE]
    return standing_settings_changes(home) or comparison_changes(home, day, earlier)


@once_per_snapshot
def standing_settings_changes(home: Home) -> list[str]:
    """Release 0.2 did not note the settings of its standing set, so they are taken as unchanged."""
    settings = home.settings
    scenario = settings.standing_scenario.model_dump(
        exclude={"exact", "enabled"}, exclude_none=True
    )
    now = files.fingerprint([scenario, settings.drift.model_dump(exclude_defaults=True)])
    stored = datasets.STANDING.current(home)
    holds = stored and not stored.manifest.built_from and stored.meta.get("settings", now) == now
    return [] if holds else ["settings"]


def plan_changes(home: Home, first_days: list[date]) -> list[str]:
    """Return what has changed since an earlier release made the first plan."""
    keys = Scenario.model_fields.keys() - {"exact", "enabled", *RADIO_KEYS}
    identities = [_identity(home, day) for day in first_days]
    now = files.fingerprint([identities, home.settings.standing_scenario.as_given(*keys)])
    stored = datasets.STANDING_PLAN.current(home)
    return [] if stored and stored.meta["of"] == now else ["results"]


def hearing_changes(home: Home) -> list[str]:
    """Release 0.4 could leave measurements out of date unnoticed, so all are made again."""
    given = [*datasets.UPLOAD_LOGS.by_day(home).values(), datasets.DEVICE_MAPS.current(home)]
    has_newer_logs = any(each and each.manifest.published_ns for each in given)
    return ["uploads"] if has_newer_logs else [EARLIER_RELEASE]


def _identity(home: Home, day: date | None) -> str | None:
    results = datasets.RESULTS.current(home, day) if day else None
    return results.record.identity if results else None
