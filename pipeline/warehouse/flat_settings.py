"""The settings that a day's results depend on, as values by dotted key."""

from collections.abc import Collection
from typing import Any

from pipeline.config.scenario import Scenario
from pipeline.config.settings import DEFAULT_SCENARIOS, Settings
from pipeline.warehouse.records import DayRecord

# Each kind of settings, with the keys and sections that belong to it.
KINDS = {
    "contact settings": ("radius_m", "interpolate_s", "min_contact_s", "service"),
    "selection settings": ("scenarios", "exact"),
    "check settings": ("checks", "capture.optional_providers"),
}

_DEFAULTS = Settings()

Flat = dict[str, Any]  # Values by dotted key, such as `checks.min_hours`.


def recorded(settings: Settings) -> dict[str, Any]:
    """Return the settings that a run records beside its scenarios."""
    keys = {key for kind in KINDS.values() for key in kind} - {"scenarios"}
    sections = settings.model_dump(mode="json", include=keys)
    if settings.capture.optional_providers:  # Left out otherwise, as releases before 0.5 did.
        sections["capture"] = {"optional_providers": list(settings.capture.optional_providers)}
    return sections


def of_settings(settings: Settings) -> Flat:
    """Return the settings that a day's results depend on, by their dotted names."""
    scenarios = {
        name: each.model_dump(mode="json") if each.enabled else {"enabled": False}
        for name, each in settings.scenarios.items()
    }
    return _flat(recorded(settings) | {"scenarios": scenarios})


def of_record(record: DayRecord) -> Flat:
    """Return the settings that a day was run with, by their dotted names."""
    scenarios = {n: Scenario(**s).model_dump(mode="json") for n, s in record.scenarios.items()}
    return _flat(record.settings | {"scenarios": scenarios})


def defaults(like: Flat, shipped: Collection[str] = DEFAULT_SCENARIOS) -> Flat:
    """Return the defaults, also for the scenarios of `like` that are not shipped."""
    plain = of_settings(_DEFAULTS)
    named = {key.split(".")[1] for key in like if key.startswith("scenarios.")}
    for name in named - set(shipped):
        plain |= _flat({"scenarios": {name: Scenario(enabled=False).model_dump(mode="json")}})
    return plain


def customised(settings: Settings) -> list[str]:
    """List the settings that are not at their defaults."""
    now = of_settings(settings)
    plain = defaults(now)
    return sorted(key for key, value in now.items() if value != plain.get(key))


def kind_of(key: str) -> str:
    """Return which kind of setting a dotted name is."""
    return next(kind for kind, sections in KINDS.items() if key.startswith(sections))


def _flat(nested: dict[str, Any], prefix: str = "") -> Flat:
    flat: Flat = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:  # 300 and 300.0 are one setting.
            flat[prefix + key] = float(value) if type(value) is int else value
    return flat
