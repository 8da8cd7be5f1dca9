"""Finding damaged files, and rebuilding those whose source remains."""

import shutil
from contextlib import suppress
from datetime import date

from pipeline.daily import steps
from pipeline.drift import history
from pipeline.errors import DamagedError, SinkdriftError
from pipeline.sources.feeds import loading
from pipeline.warehouse import index
from pipeline.warehouse.damage import Damage
from pipeline.warehouse.damage import find as find_damage
from pipeline.warehouse.dataset import Rebuild
from pipeline.warehouse.home import Home

REBUILT = "rebuilt"


def repair(home: Home, span: list[date]) -> dict[str, str]:
    """Return each damaged file, with "rebuilt" or what to do. Reload those days' replies."""
    shutil.rmtree(home.root / index.FOLDER, ignore_errors=True)  # So every manifest is read.
    loading.bring_back(home, span)
    return rebuild(home, find_damage(home), span)


def can_rebuild(home: Home, damage: Damage) -> bool:
    """Return whether damaged data can be made again from what the home still has."""
    if damage.has_lost_only_its_pointer:
        return True
    if damage.dataset.rebuild is Rebuild.FROM_REPLIES:
        return loading.has_replies(home, damage.key)
    return damage.dataset.rebuild is not None


def rebuild(home: Home, damage: list[Damage], span: list[date]) -> dict[str, str]:
    """Rebuild what can be of this damage, and bring the history up to date. No input is deleted."""
    for each in damage:
        is_of_no_use = each.dataset.rebuild is Rebuild.WITH_THE_HISTORY or not each.has_manifest
        if each.has_lost_only_its_pointer:
            each.partition.restore_pointer()
        elif is_of_no_use and not each.dataset.is_input:
            each.partition.remove()
        elif is_of_no_use and can_rebuild(home, each):
            each.partition.set_aside("damaged")
            span = [*span, *loading.bring_back(home, [each.key])]

    loading.reopen(home, span)
    to_load = {*span, *loading.unloaded(home), *_days(damage, Rebuild.FROM_REPLIES)}
    outcome = loading.load(home, sorted(to_load)).failed_files

    failed_runs = {}
    for day in _days(damage, Rebuild.BY_RUNNING):
        try:
            steps.run_day(home, day)
        except SinkdriftError as error:
            failed_runs[day] = str(error)
    try:
        history.catch_up(home)
    except SinkdriftError as error:
        outcome["drift"] = str(error)

    for each in damage:
        outcome |= dict.fromkeys(map(str, each.paths), _state(home, each, failed_runs))
    return outcome


def _days(damage: list[Damage], rebuild: Rebuild) -> list[date]:
    return [each.key for each in damage if each.dataset.rebuild is rebuild]


def _state(home: Home, damage: Damage, failed_runs: dict[date, str]) -> str:
    with suppress(DamagedError):
        stored = damage.dataset.current(home, damage.key)
        if not (stored and stored.damaged()) and damage.key not in failed_runs:
            return REBUILT
    advice = damage.remedy
    if damage.dataset.rebuild is Rebuild.BY_RUNNING:
        advice = failed_runs.get(damage.key, advice)
    return f"damaged: {advice.rstrip('.')}"
