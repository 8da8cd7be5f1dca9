"""From polled replies to the fixes of buses, through the readers of `import gps`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

import polars as pl

from pipeline import days
from pipeline.config.settings import Settings
from pipeline.errors import NoVehiclesError, RefusedError, UnreadableError
from pipeline.formats import containers
from pipeline.formats.archives import InMemory
from pipeline.geography import Place
from pipeline.sources.columns import roles
from pipeline.sources.feeds import keys
from pipeline.sources.feeds.polled import clock
from pipeline.sources.feeds.polled.flaws import Flaw
from pipeline.sources.files import gps, gps_files, vehicle_ids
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
    vehicles: int = 0
    flaws: dict[Flaw, str] = field(default_factory=dict)  # Each with its message.
    joined_bus: str | None = None  # The columns that name a bus, if numbers are shared.


def are_buses_due(now: datetime, settings: Settings) -> bool:
    """Say whether it is the daytime of a weekday."""
    today = days.day_of(now, settings.timezone)
    first_s, last_s = settings.checks.daytime_s(today, settings.timezone)
    return days.kind_of(today) == "weekday" and first_s <= now.timestamp() < last_s


def first_look(body: bytes, settings: Settings) -> FirstLook:
    """Return what a reply holds, or what keeps it from being read, without typing its values."""
    if not body:
        return FirstLook(None)
    try:
        return _look(body, settings)
    except NoVehiclesError:
        return FirstLook(None)
    except (UnreadableError, RefusedError) as error:
        return FirstLook(keys.hidden(str(error).rstrip("."), settings))
    except Exception as error:  # noqa: BLE001  Not even a reader's defect may stop the polling.
        return FirstLook(f"reading it failed ({type(error).__name__})")


def _look(body: bytes, settings: Settings) -> FirstLook:
    def fail(name: str, why: str) -> None:
        raise UnreadableError(why)

    wanted = roles.FIXES.named(settings.capture.columns)
    vehicles = 0
    flaws = {}
    joined_bus = None
    for item in containers.walk(InMemory("the reply", body), settings.limits, fail):
        for table in containers.tables(item, wanted):
            if table.more_follow:
                flaws[Flaw.MORE_DATA] = (
                    f"The feed's reply is only its first page. {table.more_follow}"
                )
            if table.frame.is_empty():
                continue
            if not wanted.fits(table.columns):
                lacking = wanted.lacking(list(table.names.values()))
                raise UnreadableError(f"it is {table.format}, and {lacking}")
            vehicles += table.frame.height
            joined_bus = joined_bus or vehicle_ids.with_operator(table, wanted)
    if joined_bus:
        flaws[Flaw.SHARED_NUMBERS] = (
            "Several operators use the same vehicle numbers, so their buses are taken for one. Set "
            f'columns = "bus={joined_bus}" under [capture].'
        )
    return FirstLook(None, vehicles, flaws, joined_bus)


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
        fixes = fixes.with_columns(clock.corrected(pl.col("instant"), settings))
        types = fixes["route_type"]
        unwanted = [
            each for each in types.drop_nulls().unique() if not settings.positions.counts(each)
        ]
        is_out = types.is_in(unwanted).fill_null(False)
        yield Vehicles(batch, fixes.filter(~is_out), types.filter(is_out))
