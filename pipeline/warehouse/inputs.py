"""What a day's results depend on, and what has changed since. Only manifests are read.

A setting counts as changed only if the user changed it. A default that a release adds or alters
leaves stored days as they are, until `run --force`.
"""

from datetime import date
from typing import Any

from pipeline.settings import DEFAULT_SCENARIOS, RIO_OFF_DUTY_LINES, Scenario, Settings
from pipeline.warehouse import editions, files, records
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import DayRecord, Inputs

# Each kind of settings, with the keys and sections that belong to it.
KINDS = {
    "contact settings": ("radius_m", "interpolate_s", "min_contact_s", "service"),
    "selection settings": ("scenarios", "exact"),
    "check settings": ("checks",),
}
# What contacts and bus status depend on; a question reuses them while these are unchanged.
CONTACT_INPUTS = frozenset({"fixes", "stops", "garages", "contact settings"})
# Release 0.1 did not record which settings its user chose, so its defaults must be known.
# A default that is altered from what it was then is added here.
DEFAULTS_OF_0_1: dict[str, Any] = {"service.off_duty_lines": list(RIO_OFF_DUTY_LINES)}

Flat = dict[str, Any]  # Values by dotted key, such as `checks.min_hours`.


def current(home: Home, day: date) -> Inputs:
    fixes, garages = records.FIXES.of_day(home, day), home.partition("garages").current()
    ledger, now = records.LEDGERS.of_day(home, day), _flat_settings(home.settings)
    return Inputs(
        fixes.record.digest if fixes else None,
        " ".join(editions.edition_on(home, day)) if editions.editions(home) else None,
        garages.meta["digest"] if garages else None,
        # A day that came from files has no ledger that says anything about it.
        ledger.record.incomplete if ledger and ledger.record.captured else 0,
        *(files.fingerprint({k: v for k, v in now.items() if _kind(k) == kind}) for kind in KINDS),
    )


def changed(home: Home, day: date, record: DayRecord, now: Inputs | None = None) -> list[str]:
    """Name the inputs that are no longer those that the results came from."""
    now, then = now or current(home, day), record.inputs
    data = ("fixes", "stops", "garages", "ledger")
    found = [name for name in data if getattr(now, name) != getattr(then, name)]
    if now.settings == then.settings:
        return found
    settings = home.settings
    return found + _differing(settings, record, _flat_settings(settings), customised(settings))


def settings_changed_between(settings: Settings, earlier: DayRecord, later: DayRecord) -> list[str]:
    """Name the kinds of settings that the user changed between two runs."""
    return _differing(settings, earlier, _flat_record(later), _customised_in(later, settings))


def recorded(settings: Settings) -> dict[str, Any]:
    """Return the settings that a run records beside its scenarios."""
    keys = {key for kind in KINDS.values() for key in kind} - {"scenarios"}
    return settings.model_dump(mode="json", include=keys)


def customised(settings: Settings) -> list[str]:
    """List the settings that are not at their defaults."""
    now = _flat_settings(settings)
    defaults = _defaults(settings, now)
    return sorted(key for key, value in now.items() if value != defaults[key])


def _differing(settings: Settings, record: DayRecord, now: Flat, chosen: list[str]) -> list[str]:
    then, defaults = _flat_record(record), _defaults(settings, now)
    kinds = {
        _kind(key)
        for key in {*chosen, *_customised_in(record, settings)}
        if now.get(key, _if_absent(key, defaults)) != then.get(key, _if_absent(key, defaults))
    }
    return [kind for kind in KINDS if kind in kinds]


def _if_absent(key: str, defaults: Flat) -> Any:
    """A scenario that is not listed did not run, and any other setting was at its default."""
    return False if key.endswith(".enabled") else defaults.get(key)


def _customised_in(record: DayRecord, settings: Settings) -> list[str]:
    if record.customised is not None:
        return record.customised
    then = _flat_record(record)
    then = {f"scenarios.{name}.enabled": False for name in ("paper", "service")} | then
    defaults = _defaults(settings, then, ("paper", "service")) | DEFAULTS_OF_0_1
    return [key for key, value in then.items() if value != defaults.get(key)]


def _defaults(settings: Settings, like: Flat, shipped: tuple[str, ...] | None = None) -> Flat:
    """Return the defaults in the home's time zone, also for the user's own scenarios."""
    plain = _flat_settings(Settings.defaults(settings.timezone))
    named = {key.split(".")[1] for key in like if key.startswith("scenarios.")}
    for name in named - set(shipped or DEFAULT_SCENARIOS):
        plain |= _flat({"scenarios": {name: Scenario(enabled=False).model_dump(mode="json")}})
    return plain


def _flat_settings(settings: Settings) -> Flat:
    scenarios = {
        name: each.model_dump(mode="json") if each.enabled else {"enabled": False}
        for name, each in settings.scenarios.items()
    }
    return _flat(recorded(settings) | {"scenarios": scenarios})


def _flat_record(record: DayRecord) -> Flat:
    scenarios = {n: Scenario(**s).model_dump(mode="json") for n, s in record.scenarios.items()}
    return _flat(record.settings | {"scenarios": scenarios})


def _flat(nested: dict[str, Any], prefix: str = "") -> Flat:
    flat: Flat = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:  # 300 and 300.0 are one setting.
            flat[prefix + key] = float(value) if type(value) is int else value
    return flat


def _kind(key: str) -> str:
    return next(kind for kind, sections in KINDS.items() if key.split(".")[0] in sections)
