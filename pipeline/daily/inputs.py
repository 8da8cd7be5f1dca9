"""What a day's results depend on. Only manifests are read, so `status` can afford it."""

from datetime import date
from typing import Any

from pipeline.warehouse import editions, files
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version

# What contacts and bus status depend on; a what-if reuses them while these are unchanged.
CONTACT_INPUTS = ("fixes", "stops", "garages", "contact settings")


def current(home: Home, day: date) -> dict[str, Any]:
    settings = home.settings
    fixes, garages = home.partition("fixes", day).current(), home.partition("garages").current()
    return {
        "fixes": fixes and fixes.meta["digest"],
        "stops": " ".join(editions.edition_on(home, day)) if editions.editions(home) else None,
        "garages": garages and garages.meta["digest"],
        "ledger": incomplete_minutes(home, day),
        "contact settings": _digest(settings.reach, settings.service),
        "selection settings": _digest(
            list(settings.daily_scenarios), *settings.daily_scenarios.values(), settings.exact
        ),
        "check settings": _digest(settings.checks),
    }


def changed(home: Home, day: date, results: Version) -> list[str]:
    """The inputs that are no longer the ones that the results came from."""
    return [
        name for name, now in current(home, day).items() if results.meta["inputs"].get(name) != now
    ]


def incomplete_minutes(home: Home, day: date) -> int:
    """Zero for a day that came from files: its ledger, if it has one, says nothing about it."""
    ledger = home.partition("ledger", day).current()
    return ledger.meta["incomplete"] if ledger and ledger.meta["captured"] else 0


def _digest(*parts: Any) -> str:
    def canonical(part: Any) -> Any:  # So that 300 and 300.0 are one setting.
        if isinstance(part, list):
            return part
        return {k: float(v) if type(v) is int else v for k, v in part.model_dump().items()}

    return files.fingerprint([canonical(part) for part in parts])
