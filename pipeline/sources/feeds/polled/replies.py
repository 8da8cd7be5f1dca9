"""From polled replies to the fixes of buses, through the readers of `import gps`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from pipeline.errors import RefusedError, UnreadableError
from pipeline.formats import containers
from pipeline.formats.archives import InMemory
from pipeline.geography import Place
from pipeline.settings import Settings
from pipeline.sources.columns import roles
from pipeline.sources.files import gps, gps_files
from pipeline.warehouse.routes import Routes


@dataclass(frozen=True)
class Vehicles:
    """A batch's fixes, which still have their `source` and `trip_id`, without those left out."""

    batch: gps.Batch
    fixes: pl.DataFrame
    left_out_types: pl.Series


@dataclass(frozen=True)
class FirstLook:
    why_unusable: str | None
    has_vehicles: bool = False


def first_look(body: bytes, settings: Settings) -> FirstLook:
    """Return what keeps a reply from being read, without typing its values."""
    has_vehicles = False
    wanted = roles.FIXES.named(settings.capture.columns)
    failures = dict[str, str]()
    items = containers.walk(InMemory("the reply", body), settings.limits, failures.__setitem__)
    try:
        for table in (table for item in items if body for table in containers.tables(item, wanted)):
            if table.frame.height and not wanted.fits(table.columns):
                lacking = wanted.lacking(list(table.names.values()))
                return FirstLook(f"it is {table.format}, and {lacking}")
            has_vehicles |= table.frame.height > 0
    except (UnreadableError, RefusedError) as error:
        return FirstLook(str(error).rstrip("."))
    except Exception as error:  # noqa: BLE001  Not even a reader's defect may stop the polling.
        return FirstLook(f"reading it failed ({type(error).__name__})")
    return FirstLook(next(iter(failures.values()), None), has_vehicles)


def read(
    bodies: Iterable[InMemory],
    settings: Settings,
    near: Place | None,
    routes: Routes,
    failures: dict[str, str],
    latest: datetime,
) -> Iterator[Vehicles]:
    """Yield the vehicles of replies. One that cannot be read is added to `failures`."""
    named = roles.FIXES.named(settings.capture.columns)
    options = gps.Options(settings.timezone, near, named, with_origin=True, latest=latest)
    for batch in gps_files.read_replies(bodies, settings.limits, options, failures):
        fixes = routes.with_lines(batch.fixes, by_id="GTFS-Realtime" in batch.reading.format)
        types = fixes["route_type"]
        unwanted = [
            each for each in types.drop_nulls().unique() if not settings.positions.counts(each)
        ]
        is_out = types.is_in(unwanted).fill_null(False)
        yield Vehicles(batch, fixes.filter(~is_out), types.filter(is_out))
