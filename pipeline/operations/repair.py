"""Finding damaged files, and rebuilding those whose source remains."""

import shutil
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from pipeline.daily import steps
from pipeline.drift import history
from pipeline.errors import SinkdriftError
from pipeline.sources.feeds import loading
from pipeline.warehouse import datasets
from pipeline.warehouse.dataset import Dataset, Rebuild
from pipeline.warehouse.home import Home

REBUILT = "rebuilt"


@dataclass(frozen=True)
class Damage:
    """The files of one partition that are gone, or not as they were written."""

    dataset: Dataset[Any]
    key: str
    paths: list[Path]


def find_damage(home: Home) -> list[Damage]:
    found = [
        Damage(dataset, key, stored.damaged())
        for dataset in datasets.ALL
        for key, stored in dataset.by_key(home).items()
    ]
    return [each for each in found if each.paths]


def repair(home: Home, span: list[date]) -> dict[str, str]:
    """Return each damaged file, with "rebuilt" or what to do. Reload those days' replies."""
    damage = find_damage(home)
    for each in damage:
        if each.dataset.rebuild is Rebuild.WITH_THE_HISTORY:
            shutil.rmtree(each.dataset.partition(home, each.key).folder)

    loading.reopen(home, span)
    to_load = {*span, *loading.unloaded(home), *_days(damage, Rebuild.FROM_REPLIES)}
    outcome = loading.load(home, sorted(to_load)).failed_files

    failed_runs = {}
    for day in _days(damage, Rebuild.BY_RUNNING):
        try:
            steps.run_day(home, day)
        except SinkdriftError as error:
            failed_runs[str(day)] = str(error)
    try:
        history.catch_up(home)
    except SinkdriftError as error:
        outcome["drift"] = str(error)

    for each in damage:
        outcome |= dict.fromkeys(map(str, each.paths), _state(home, each, failed_runs))
    return outcome


def _days(damage: list[Damage], rebuild: Rebuild) -> list[date]:
    return [date.fromisoformat(each.key) for each in damage if each.dataset.rebuild is rebuild]


def _state(home: Home, damage: Damage, failed_runs: dict[str, str]) -> str:
    stored = damage.dataset.current(home, damage.key)
    if stored is None or not stored.damaged():
        return REBUILT
    advice = stored.remedy
    if damage.dataset.rebuild is Rebuild.BY_RUNNING:
        advice = failed_runs.get(damage.key, advice)
    return f"damaged: {advice.rstrip('.')}"
