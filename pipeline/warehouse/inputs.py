"""What a day's results depend on, and what has changed since. Only manifests are read.

A setting counts as changed only if the user changed it. A default that a release adds or alters
leaves stored days as they are, until `run --force`.
"""

from datetime import date

from pipeline.config.settings import Service, Settings
from pipeline.warehouse import datasets, earlier_releases, editions, files, flat_settings
from pipeline.warehouse.flat_settings import KINDS, Flat, kind_of
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import DayRecord, Inputs

# What decides how a day's fixes become contacts and traces.
WAY_OF_RUNNING = frozenset({"garages", "contact settings"})
# What contacts and bus status depend on; a question reuses them while these are unchanged.
CONTACT_INPUTS = WAY_OF_RUNNING | {"fixes", "stops"}


def current(home: Home, day: date) -> Inputs:
    fixes = datasets.FIXES.current(home, day)
    garages = datasets.GARAGES.current(home)
    ledger = datasets.LEDGERS.current(home, day)
    now = flat_settings.of_settings(home.settings)
    return Inputs(
        fixes.record.digest if fixes else None,
        " ".join(editions.edition_on(home, day)) if editions.editions(home) else None,
        garages.meta["digest"] if garages else None,
        # A day that came from files has no ledger that says anything about it.
        ledger.record.incomplete if ledger and ledger.record.captured else 0,
        *(
            files.fingerprint({k: v for k, v in now.items() if kind_of(k) == kind})
            for kind in KINDS
        ),
    )


def changed(home: Home, day: date, record: DayRecord, now: Inputs | None = None) -> list[str]:
    """Name the inputs that are no longer those that the results came from."""
    now = now or current(home, day)
    then = record.inputs
    data = ("fixes", "stops", "garages", "ledger")
    found = [name for name in data if getattr(now, name) != getattr(then, name)]
    if now.settings == then.settings:
        return found
    settings = home.settings
    flat = flat_settings.of_settings(settings)
    return found + _differing(record, flat, customised(settings))


def settings_changed_between(earlier: DayRecord, later: DayRecord) -> list[str]:
    """Name the kinds of settings that the user changed between two runs."""
    chosen = earlier_releases.chosen_settings(later)
    return _differing(earlier, flat_settings.of_record(later), chosen)


def way_of_running(record: DayRecord) -> str:
    """Return a digest that two days share if their contacts and traces were found alike."""
    then = flat_settings.of_record(record)
    chosen = earlier_releases.chosen_settings(record)
    own = {key: then[key] for key in chosen if kind_of(key) == "contact settings"}
    return files.fingerprint([own, record.inputs.garages])


def as_run(home: Home, record: DayRecord) -> Home:
    """Return the home with the contact settings that a day was run with."""
    then = {key: record.settings[key] for key in KINDS["contact settings"]}
    then["service"] = Service(**then["service"])
    return Home(home.root, home.settings.model_copy(update=then))


def customised(settings: Settings) -> list[str]:
    """List the settings that are not at their defaults."""
    now = flat_settings.of_settings(settings)
    defaults = flat_settings.defaults(now)
    return sorted(key for key, value in now.items() if value != defaults[key])


def _differing(record: DayRecord, now: Flat, chosen: list[str]) -> list[str]:
    then = flat_settings.of_record(record)
    defaults = flat_settings.defaults(now)
    kinds = {
        kind_of(key)
        for key in {*chosen, *earlier_releases.chosen_settings(record)}
        if now.get(key, _if_absent(key, defaults)) != then.get(key, _if_absent(key, defaults))
    }
    return [kind for kind in KINDS if kind in kinds]


def _if_absent(key: str, defaults: Flat) -> object:
    """A scenario that is not listed did not run, and any other setting was at its default."""
    return False if key.endswith(".enabled") else defaults.get(key)
