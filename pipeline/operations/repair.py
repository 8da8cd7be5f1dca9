"""Finding damaged files, and rebuilding those whose source remains."""

import shutil
from datetime import date

from pipeline import days
from pipeline.daily import steps
from pipeline.drift import history
from pipeline.errors import SinkdriftError
from pipeline.feeds import loading, raw
from pipeline.warehouse.home import Home

REMEDIES = {
    "fixes": "import that day's files again",
    "stops": "import every edition of the stops again",
    "garages": "import the garages again",
    "installed": "record the installed set again",
    "quarantine": "import its source again, or move its folder away",
    "ledger": "capture that day again",
}


def repair(home: Home, span: list[date]) -> dict[str, str]:
    """Each damaged file, with "rebuilt" or what to do. Those days' raw replies are read again."""
    damaged = [
        (partition, paths)
        for partition in home.partitions()
        if (version := partition.current()) and (paths := version.damaged())
    ]
    reread, rerun = set(span), []
    for partition, _ in damaged:
        group = partition.folder.parent.name
        if group == "fixes" and raw.replies(home, day := date.fromisoformat(partition.key)):
            reread |= {day - days.ONE_DAY, day, day + days.ONE_DAY}
        elif group == "results":
            rerun.append(date.fromisoformat(partition.key))
        elif group == "drift":
            shutil.rmtree(partition.folder)
    outcome = loading.load(home, sorted(reread), again=True).failed_files if reread else {}
    failures = {}
    for day in rerun:
        try:
            steps.run_day(home, day)
        except SinkdriftError as error:
            failures[str(day)] = str(error)
    try:
        history.catch_up(home)
    except SinkdriftError as error:
        outcome["drift"] = str(error)
    for partition, paths in damaged:
        still = (version := partition.current()) and version.damaged()
        remedy = REMEDIES.get(partition.folder.parent.name) or failures.get(partition.key, "")
        outcome |= dict.fromkeys(map(str, paths), f"damaged: {remedy}" if still else "rebuilt")
    return outcome
