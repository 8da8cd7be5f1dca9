"""The named queries in sql/trends."""

from datetime import date

import polars as pl

from pipeline import bundled
from pipeline.config.options import flag, warn_of_no_effect
from pipeline.errors import SinkdriftError
from pipeline.warehouse import datasets, engine, views
from pipeline.warehouse.home import Home

NAMES = sorted(path.stem for path in (bundled.SQL / "trends").glob("*.sql"))


def trend(
    home: Home,
    name: str,
    first: date | None = None,
    last: date | None = None,
    scenario: str | None = None,
    method: str | None = None,
) -> pl.DataFrame:
    if name not in NAMES:
        raise SinkdriftError(f"There is no trend {name!r}. Choose from {', '.join(NAMES)}.")
    if first and last and last < first:
        raise SinkdriftError(f"The range ends ({last}) before it starts ({first}). Swap the dates.")
    scenario = scenario and scenario.lower()
    if scenario and scenario not in home.settings.scenarios:
        known = {*home.settings.scenarios}.union(
            *(v.meta["scenarios"] for v in datasets.RESULTS.by_day(home).values())
        )
        if scenario not in known:
            raise SinkdriftError(
                f"There is no scenario {scenario!r}. Choose from {', '.join(sorted(known))}."
            )
    statement = engine.sql(f"trends/{name}")
    for keyword, value in {"scenario": scenario, "method": method}.items():
        if value and f"${keyword}" not in statement:
            warn_of_no_effect(flag(keyword), f"the trend {name} is the same for every {keyword}.")
    rows = views.query(
        home,
        statement,
        first=first or date.min,
        last=last or date.max,
        scenario=scenario,
        method=method,
        day_count=str(len(datasets.RESULTS.keys(home))),
    )
    if name == "delivery" and datasets.UPLOAD_LOGS.keys(home):  # What was measured comes first.
        leading = ["day", "measured_share", "planned_share", "measured_hours_share"]
        return rows.select(*leading, pl.exclude(leading))
    return rows
