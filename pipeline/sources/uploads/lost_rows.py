"""Finding out whether so much of a log was lost that working devices would seem silent."""

from collections import defaultdict
from datetime import date
from pathlib import PurePosixPath

import polars as pl

from pipeline import text, words
from pipeline.sources.uploads.reading import NO_MESSAGE, Batch
from pipeline.warehouse import fixes
from pipeline.warehouse.records import LogFault

# A file, or one device in it, has lost too much from this part of its rows on, and this many rows.
LOST_SHARE = 0.1
LOST_ROWS = 10
Faults = dict[str, LogFault | None]  # By the name of a file. It is None for a whole one.
_REMEDY = (
    "Import that file again once it is corrected, under the same name, or take its days out with "
    "`forget --uploads`."
)


def faults_of(batches: list[Batch], failures: dict[str, str], timezone: str) -> dict[date, Faults]:
    """Return, for each day that one input has uploads of, the faults of the input's files.

    An unreadable file counts if its name ends like a readable one's, so that a README does not.
    """
    parts: dict[str, list[pl.DataFrame]] = defaultdict(list)
    for batch in batches:
        parts[PurePosixPath(batch.source).name].append(batch.rows)
    endings = {PurePosixPath(name).suffix for name in parts}
    of_all_days: Faults = {}
    for source, why in failures.items():
        path = PurePosixPath(source)
        if path.suffix in endings or any(each.source.startswith(f"{source}/") for each in batches):
            said = (
                f"{text.printable(source)} could not be read ({why}), so its days are not measured."
            )
            of_all_days[path.name] = LogFault(f"{said} {_REMEDY}")
    by_day: dict[date, Faults] = defaultdict(dict)
    for name, own in parts.items():
        # An unusable row is taken to be of the day of the usable row before it.
        instant = pl.when(pl.col("reason").is_null()).then("instant")
        rows = pl.concat(own).with_columns(instant.forward_fill().backward_fill())
        of_all_days[name] = of_all_days.get(name) or _fault_in(name, rows)
        for day, part in fixes.by_day(rows, timezone) if rows["instant"].count() else []:
            by_day[day][name] = of_all_days[name] or _fault_in(name, part)
    return {day: of_all_days | own for day, own in by_day.items()}


def _fault_in(name: str, rows: pl.DataFrame) -> LogFault | None:
    rows = rows.filter(pl.col("reason").ne_missing(NO_MESSAGE))
    reasons = rows["reason"].drop_nulls()
    if len(reasons) < LOST_ROWS:
        return None
    lost = f"rows of {text.printable(name)} could not be used ({reasons.mode().min()!s})"
    if len(reasons) >= LOST_SHARE * rows.height:
        said = f"{len(reasons):,} of the {rows.height:,} {lost}, so its days are not measured."
        return LogFault(f"{said} {_REMEDY}")
    has_lost = pl.count("reason") >= pl.max_horizontal(LOST_ROWS, LOST_SHARE * pl.len())
    sensor_ids, gateway_ids = (
        sorted(rows.filter(has_lost.over(column))[column].drop_nulls().unique())
        for column in ("sensor_id", "gateway_id")
    )
    if not (sensor_ids or gateway_ids):
        return None
    named = text.printable(words.listed([*gateway_ids, *sensor_ids], 4))
    said = f"For {named}, many {lost}. Those devices are not judged, and the shares are too low."
    return LogFault(f"{said} {_REMEDY}", sensor_ids, gateway_ids)
