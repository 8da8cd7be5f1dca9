"""Time zones by the rules of the tzdata package alone, and where on Earth they are."""

import math
import re
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import resources

import polars as pl

from pipeline import days
from pipeline.geography import Place, degrees_between

# Letters that mean one offset wherever they are written, in minutes. CST, BST and IST do not.
_UNAMBIGUOUS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 60, "CET": 60, "CEST": 120},
    **{"EET": 120, "EEST": 180, "BRT": -180, "BRST": -120, "EST": -300, "EDT": -240, "CDT": -300},
    **{"MST": -420, "MDT": -360, "PST": -480, "PDT": -420, "JST": 540, "KST": 540},
    **{"AEST": 600, "AEDT": 660, "NZST": 720, "NZDT": 780},
}
CLEARLY_DEG = 3


def instants(local: pl.Series, timezone: str) -> tuple[pl.Series, pl.Series]:
    """Return each local time in UTC, by the offsets before and after a change of the clocks.

    They differ only around a change. The first is then the later one if the time was skipped.
    """
    quarters = local.dt.truncate("15m")
    zone = days.zone(timezone)
    distinct = quarters.drop_nulls().unique()

    def by_fold(fold: int) -> pl.Series:
        offsets = [each.replace(tzinfo=zone, fold=fold).utcoffset() for each in distinct]
        known = pl.Series(offsets, dtype=pl.Duration("us"))
        offset = quarters.replace_strict(distinct, known, default=None, return_dtype=known.dtype)
        return (local - offset).dt.replace_time_zone("UTC")

    if distinct.is_empty():
        nothing = local.dt.replace_time_zone("UTC")
        return nothing, nothing
    return by_fold(0), by_fold(1)


@cache
def abbreviations(timezone: str) -> dict[str, int]:
    """Return the offsets in minutes of the letters after a time, with this zone's own on top."""
    return _UNAMBIGUOUS | {
        str(each.tzname()): (each.utcoffset() or timedelta()) // timedelta(minutes=1)
        for each in _seasons(timezone)
    }


@cache
def places() -> dict[str, Place]:
    """Return each zone's main city."""
    table = (resources.files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    rows = re.findall(r"\t([+-]\d\d)(\d\d)\d*([+-]\d\d\d)(\d\d)\d*\t(\S+)", table)
    return {
        zone: (_degrees(lat, north), _degrees(lon, east)) for lat, north, lon, east, zone in rows
    }


def keep_same_time(one: str, other: str) -> bool:
    """Return whether two time zones have the same offset in every season."""
    return [t.utcoffset() for t in _seasons(one)] == [t.utcoffset() for t in _seasons(other)]


def clearly_elsewhere(place: Place, timezone: str) -> str | None:
    """Return the likely zone of a place that clearly does not keep this zone's time."""
    away = {zone: degrees_between(place, city) for zone, city in places().items()}
    nearest = min(away, key=away.__getitem__)
    close = [
        zone for zone, degrees in away.items() if degrees <= max(CLEARLY_DEG, 2 * away[nearest])
    ]
    return None if any(keep_same_time(zone, timezone) for zone in close) else nearest


def _seasons(timezone: str) -> list[datetime]:
    return [
        datetime(days.now().year, month, 15, tzinfo=UTC).astimezone(days.zone(timezone))
        for month in (1, 7)
    ]


def _degrees(whole: str, minutes: str) -> float:
    return float(whole) + math.copysign(int(minutes) / 60, float(whole))
