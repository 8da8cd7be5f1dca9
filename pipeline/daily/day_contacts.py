"""A day's contacts and bus status in a folder: what every selection of that day starts from."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from pipeline import days
from pipeline.daily import inputs
from pipeline.errors import NoDataError
from pipeline.mobility import annotation, survey, traces
from pipeline.progress import log
from pipeline.quality import buses, suites
from pipeline.selection.traces import Traces
from pipeline.settings import Scenario, Settings
from pipeline.warehouse import fixes, stops, tables
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version


@dataclass(frozen=True)
class DayContacts:
    folder: Path
    day: date
    settings: Settings

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def save(self, table: str, frame: pl.DataFrame) -> None:
        tables.save(self.path(table), tables.shaped(table, frame, day=self.day))

    @cached_property
    def stops(self) -> pl.DataFrame:
        return tables.load(self.path("day_stops")).drop("day")

    def mask_of(self, sinks: pl.DataFrame) -> np.ndarray:
        """The day's own stored sinks, as a mask over its stops."""
        return self.stops["stop_id"].is_in(sinks["stop_id"].implode()).to_numpy()

    def find_outages(self, day_fixes: Path) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Stores the cuts; returns the day's minutes and outages."""
        minutes, outages = survey.feed_activity(day_fixes, self.day, self.settings)
        midnights = days.bounds_s(self.day, self.settings.timezone)
        cuts = pl.concat([outages, pl.DataFrame({"started": midnights, "ended": midnights})])
        tables.save(self.path("cuts"), cuts)
        return minutes, outages

    def find_contacts(self, day_fixes: Path, garages: pl.DataFrame) -> None:
        with Engine(self.settings) as db:
            city = annotation.City.of(db, self.stops, garages, tables.load(self.path("cuts")))
        survey.survey(day_fixes, self.day, city, self.settings, self.folder)

    def flag_buses(self) -> tuple[pl.DataFrame, suites.Validation]:
        status, validation = buses.status(tables.load(self.path("profiles")), self.settings)
        self.save("bus_status", status)
        return status, validation

    def cut(self, scenario: Scenario) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The scenario's traces as rows, and its coverage."""
        spans, coverage = traces.cut(self.folder, scenario, self.settings)
        if spans.is_empty():
            raise NoDataError(
                f"{self.day} has no traces under the {scenario.model} model: no bus that it keeps "
                "meets a stop for long enough. Check that stops and fixes are of one city, or use "
                "a wider --filter or the other --model."
            )
        return spans, coverage

    def traces(self, scenario: Scenario, spans: pl.DataFrame | None = None) -> Traces:
        spans = self.cut(scenario)[0] if spans is None else spans
        return traces.arrays(self.folder, spans, scenario.model, self.stops.height)

    def published_traces(self, results: Version, name: str) -> Traces:
        """The traces that a published scenario was selected on."""
        spans = (
            tables.read(results, "traces")
            .filter(scenario=name)
            .with_columns(
                first_t=pl.col("started").dt.epoch("s"), last_t=pl.col("ended").dt.epoch("s")
            )
        )
        return self.traces(Scenario(**results.meta["scenarios"][name]), spans)


def garages_of(home: Home) -> pl.DataFrame:
    version = home.partition("garages").current()
    return tables.read(version and version.verified("Import the garages again."), "garages")


@contextmanager
def of_day(
    home: Home, day: date, *, with_status: bool = True, stops_day: date | None = None
) -> Iterator[DayContacts]:
    """The published groundwork if it still holds, or else a temporary one. Nothing is stored."""
    day_fixes = fixes.of_day(home, day)
    day_stops = stops.on(home, stops_day or day)
    wanted = inputs.current(home, day) | {"stops": inputs.current(home, stops_day or day)["stops"]}
    published = home.partition("results", day).current()
    if (
        published
        and published.has("moments")
        and all(published.meta["inputs"][name] == wanted[name] for name in inputs.CONTACT_INPUTS)
        and not published.damaged()
    ):
        yield DayContacts(published.folder, day, home.settings)
        return
    log.info(f"{day}: finding contacts")
    path = day_fixes.verified(fixes.RESTORE).path("fixes")
    with tempfile.TemporaryDirectory(prefix="sinkdrift-") as folder:
        work = DayContacts(Path(folder), day, home.settings)
        work.save("day_stops", day_stops)
        work.find_outages(path)
        work.find_contacts(path, garages_of(home))
        if with_status:
            work.flag_buses()
        else:  # The paper model needs the gaps alone, and is spared the checks.
            tables.save(
                work.path("bus_status"),
                tables.load(work.path("profiles")).with_columns(in_service=True),
            )
        yield work
