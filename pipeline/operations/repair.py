"""Finding damaged files, and rebuilding those whose source remains."""

import shutil
from datetime import date

from pipeline.daily import steps
from pipeline.drift import history
from pipeline.errors import SinkdriftError
from pipeline.sources.feeds import loading
from pipeline.warehouse.home import Home

REMEDIES = {
    "fixes": "import all that day's files again at once",
    "stops": "import every edition of the stops again",
    "routes": "give the GTFS to `import stops` again",
    "garages": "import the garages again",
    "installed": "record the installed set again",
    "quarantine": "import its source again, or move its folder away",
    "ledger": "capture that day again",
}


def repair(home: Home, span: list[date]) -> dict[str, str]:
    """Return each damaged file, with "rebuilt" or what to do. Reload those days' replies."""
    damaged = [
        (partition, paths)
        for partition in home.partitions()
        if (version := partition.current()) and (paths := version.damaged())
    ]
    loading.reopen(home, span)
    reread, rerun = {*span, *loading.unloaded(home)}, []
    for partition, _ in damaged:
        group = partition.folder.parent.name
        if group in ("fixes", "ledger"):  # A polled day's ledger is made from its replies.
            reread.add(date.fromisoformat(partition.key))
        elif group == "results":
            rerun.append(date.fromisoformat(partition.key))
        elif group in ("drift", "standing", "standing_days", "standing_plan"):
            shutil.rmtree(partition.folder)
    outcome = loading.load(home, sorted(reread)).failed_files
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
