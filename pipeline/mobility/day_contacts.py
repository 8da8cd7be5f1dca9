"""A day's contacts and bus status, from which its traces are cut. `load` is the way to get them."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from pipeline.config.scenario import Scope
from pipeline.config.settings import Settings
from pipeline.errors import NoDataError
from pipeline.mobility import annotation, passes, survey, traces
from pipeline.mobility.checks import buses, suites
from pipeline.mobility.checks.feed_gaps import FeedGaps
from pipeline.mobility.kilometres import Kilometres
from pipeline.mobility.legs import Legs
from pipeline.mobility.recent_traces import RECENT, ScenarioTraces
from pipeline.origin import Origin
from pipeline.radio import Radio
from pipeline.selection.traces import Outline, Traces
from pipeline.warehouse import datasets, day_state, fixes, stops, tables
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import Results

CONTACT_TABLES = ("day_stops", "cuts", "moments", "profiles", "activity", "bus_status")
_FOR_A_TIMETABLE = {"min_trace_s": 1, "min_fixes": 2, "min_driven_km": 0}
NO_TRACES_REMEDY = (
    "Check that stops, fixes and lists are of one city, or use a wider --filter or the other "
    "--model."
)


@dataclass(frozen=True)
class Cut:
    """A scope's traces on a day, which are followed along their legs."""

    rows: pl.DataFrame
    coverage: pl.DataFrame  # Where the whole fleet's hours and kilometres went.
    kilometres: Kilometres  # Of the scope's own buses.
    legs: Legs
    radio: Radio

    @property
    def outline(self) -> Outline:
        return self.legs.outline

    def under(self, radio: Radio) -> Self:
        """Return the same traces under another radio."""
        return replace(self, radio=radio)

    def reaching(self, stops: np.ndarray | None = None) -> Traces:
        """Return the traces as the radio sees them, for any set among these stops."""
        among = np.ones(self.outline.stop_count, bool) if stops is None else stops
        return passes.find(self.legs, self.radio, among)


@dataclass(frozen=True)
class ContactCut(Cut):
    """Those traces with their contacts within the radius, which a perfect radio goes by."""

    arrays: Traces

    def reaching(self, stops: np.ndarray | None = None) -> Traces:
        return super().reaching(stops) if self.radio.along_legs else self.arrays


@dataclass(frozen=True)
class DayContacts:
    folder: Path
    day: date
    settings: Settings
    fixes: Callable[[], Path]  # Most questions never read them, so they are checked when asked for.

    @classmethod
    def of(cls, folder: Path, day: date, home: Home, fixes: Callable[[], Path]) -> "DayContacts":
        """Return the contacts that are in this folder, or will be written to it."""
        settings = home.settings
        if home.origin is Origin.TIMETABLE:  # Every run counts, however short.
            service = settings.service.model_copy(update=_FOR_A_TIMETABLE)
            settings = settings.model_copy(update={"service": service})
        return cls(folder, day, settings, fixes)

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def save(self, table: str, frame: pl.DataFrame) -> None:
        tables.save(self.path(table), frame, day=self.day)

    @cached_property
    def stops(self) -> pl.DataFrame:
        return tables.load(self.path("day_stops")).drop("day")

    def mask_of(self, sinks: pl.DataFrame) -> np.ndarray:
        """Return the day's own stored sinks as a mask over its stops."""
        return self.stops["stop_id"].is_in(sinks["stop_id"].implode()).to_numpy()

    def locate(self, sinks: pl.DataFrame) -> np.ndarray:
        """Return the numbers that another day's sinks have on this day; -1 where a stop is gone."""
        return stops.locate(sinks, self.stops, self.settings.drift.same_place_m)

    def find_outages(self, home: Home) -> FeedGaps:
        """Find and store the feed's outages, at which traces are cut, and return them."""
        gaps = FeedGaps(home, self.day, self.fixes())
        tables.save(self.path("cuts"), gaps.cuts)
        return gaps

    def find_contacts(self, garages: pl.DataFrame) -> None:
        """Find each bus's contacts with the stops, and store them with the bus's profile."""
        with Engine(self.settings) as db:
            plane = annotation.Plane.of(db, self.stops)
        city = annotation.City(plane, garages, tables.load(self.path("cuts")).sort("started"))
        survey.survey(self.fixes(), self.day, city, self.settings, self.folder)

    def flag_buses(self) -> tuple[pl.DataFrame, suites.Validation]:
        """Store whether each bus is in service, and return that with its checks."""
        status, validation = buses.status(tables.load(self.path("profiles")), self.settings)
        self.save("bus_status", status)
        return status, validation

    def cut(self, scope: Scope) -> ContactCut | None:
        """Return the scope's traces, or None if it has none."""
        key = self.folder, scope.model, scope.filter_s, self.settings.service
        whole = RECENT.get(key, lambda: self._cut_all(scope))
        if not whole:
            return None
        rows = whole.rows
        arrays = whole.arrays
        is_in_scope = np.ones(whole.arrays.count, bool)
        if scope.buses:
            is_in_scope &= rows["bus_id"].is_in(scope.buses).to_numpy()
        if scope.lines:
            arrays = replace(arrays, lines=arrays.lines.counting(scope.lines))
            is_in_scope &= np.bincount(arrays.lines.trace, arrays.counted_seconds) > 0
        if not is_in_scope.any():
            return None
        if not is_in_scope.all():
            rows = rows.filter(is_in_scope)
            arrays = arrays.take(np.flatnonzero(is_in_scope))
        legs = Legs(
            self.fixes, self.stops, arrays.outline(), scope.model == "service", self.settings
        )
        own = whole.coverage
        if scope.buses or scope.lines:
            own_buses = rows["bus_id"].unique().to_list() if scope.lines else list(scope.buses)
            own = traces.coverage(self.folder, whole.candidates, scope, self.settings, own_buses)
        radio = scope.radio(self.settings.radius_m)
        return ContactCut(rows, whole.coverage, Kilometres.of(own), legs, radio, arrays)

    def step_m(self) -> float:
        """Return how far a moving bus in service gets from one fix to the next, on average."""
        status = tables.load(self.path("bus_status"))
        own = tables.load(self.path("profiles")).join(
            status.filter("in_service"), on="bus_id", how="semi"
        )
        driven_km, steps = own.select(pl.col("driven_km", "moving_steps").sum()).row(0)
        return 1000 * driven_km / steps if steps else 0.0

    def needed_cut(self, scope: Scope) -> ContactCut:
        """Return the scope's traces, which the caller cannot do without."""
        cut = self.cut(scope)
        if not cut:
            raise NoDataError(f"{self.day} has {why_no_traces(scope)}.", NO_TRACES_REMEDY)
        return cut

    def _cut_all(self, scope: Scope) -> ScenarioTraces | None:
        stints = traces.candidates(self.folder, scope, self.settings)
        rows = traces.as_table(stints)
        if rows.is_empty():
            return None
        arrays = traces.arrays(self.folder, rows, scope.model, self.stops.height)
        coverage = traces.coverage(self.folder, stints, scope, self.settings, None)
        return ScenarioTraces(rows, arrays, coverage, stints)


def why_no_traces(scope: Scope) -> str:
    """Say why a scope has no traces on a day, as the end of a sentence."""
    if scope.buses or scope.lines:
        return "no traces of the buses and lines that were listed"
    return (
        f"no traces under the {scope.model} model, since no bus stays in contact with the stops "
        "for long enough"
    )


def garages_of(home: Home) -> pl.DataFrame:
    """Return the home's garages, which may be none."""
    return tables.read(datasets.GARAGES.verified(home), "garages")


@contextmanager
def load(
    home: Home,
    day: date,
    *,
    stops_day: date | None = None,
    as_run_on: date | None = None,
    with_status: bool = True,
) -> Iterator[DayContacts]:
    """Yield a day's contacts, from which any of its traces can be cut. Nothing is stored.

    They are the published ones if those fit, and are otherwise found again. A question gets them
    under today's inputs and settings. The history gives `as_run_on`, and gets them under the
    settings that this day was run with. The stops are the day's own, or those of `stops_day`.
    """
    home = home.frozen()
    stops_day = stops_day or day
    day_fixes = partial(fixes.verified_path, home, day)
    published = datasets.RESULTS.current(home, day)
    if as_run_on:
        model = day_state.results_of(home, as_run_on)
        with_stops = day_state.results_of(home, stops_day)
        home = day_state.as_run(home, model.record)
        day_stops = tables.read(with_stops.verified([with_stops.path("day_stops")]), "day_stops")
        edition = with_stops.record.inputs["stops"]
        way = day_state.way_of_running(model.record)
        holds = published and day_state.way_of_running(published.record) == way
    else:
        fixes.of_day(home, day)
        day_stops = stops.on(home, stops_day)
        edition = day_state.edition_digest(home, stops_day)
        holds = published and _is_as_today(home, day)
    if published and holds and published.record.inputs["stops"] == edition and _is_whole(published):
        yield DayContacts.of(published.folder, day, home, day_fixes)
        return
    with tempfile.TemporaryDirectory(prefix="sinkdrift-") as folder:
        contacts = DayContacts.of(Path(folder), day, home, day_fixes)
        contacts.save("day_stops", day_stops)
        contacts.find_outages(home)
        contacts.find_contacts(garages_of(home))
        if with_status:
            contacts.flag_buses()
        else:  # The paper model needs the gaps alone, and is spared the checks.
            profiles = tables.load(contacts.path("profiles"))
            contacts.save("bus_status", profiles.with_columns(in_service=True))
        yield contacts


def _is_as_today(home: Home, day: date) -> bool:
    """Say whether nothing but the stops has changed that would give a day other contacts."""
    harmless = {"stops", "selection settings"}
    if not datasets.LEDGERS.current(home, day):  # The checks decide where a feed's gaps are.
        harmless.add("check settings")
    return harmless.issuperset(day_state.changed_inputs(home, day))


def _is_whole(published: Results) -> bool:
    if not published.has("moments") or published.damaged():
        return False
    return not any(tables.lacks_columns(published.path(table)) for table in CONTACT_TABLES)
