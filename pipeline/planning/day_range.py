"""The days of a question: which of them are used, and their traces."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

from pipeline import days, memory, words
from pipeline.errors import NoDataError, SinkdriftError
from pipeline.mobility import day_contacts, feed_health
from pipeline.mobility.recent_traces import ScenarioTraces
from pipeline.planning.answers import LeftOut
from pipeline.progress import Ticker, log
from pipeline.selection.traces import Traces
from pipeline.settings import Scenario
from pipeline.warehouse import fixes, records, tables
from pipeline.warehouse.home import Home

KINDS = ("weekday", "saturday", "sunday")


class SpilledDays(Sequence[Traces]):
    """Days' traces. Past a size they wait on disk, so that memory does not grow with the range."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._contacts = folder, 0
        self._days: list[Traces | Path] = []

    def append(self, traces: Traces) -> None:
        self._contacts += len(traces.stops)
        if self._days and self._contacts > memory.HELD_CONTACTS:
            self._days.append(path := self._folder / str(len(self._days)))
            with path.open("wb") as file:
                pickle.dump(replace(traces), file, pickle.HIGHEST_PROTOCOL)  # Without its caches.
        else:
            self._days.append(traces)

    def __len__(self) -> int:
        return len(self._days)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(day := self._days[index], Traces):
            return day
        with day.open("rb") as file:
            return pickle.load(file)


@dataclass
class DayRange:
    traces: SpilledDays
    used: list[date] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def kinds_from(given: str | Sequence[str] | None) -> set[str]:
    """Read `weekday,saturday` or a list of such words. By default, every kind of day is used."""
    if given is None:
        return set(KINDS)
    listed = given.split(",") if isinstance(given, str) else given
    kinds = {word.strip().lower().removesuffix("s") for word in listed}
    if not kinds or kinds - set(KINDS):
        raise SinkdriftError(f"--days {given!r} is not a list of {', '.join(KINDS)}.")
    return kinds


def require_fixes(home: Home, span: list[date]) -> None:
    if len(span) == 1:
        fixes.of_day(home, span[0])
    elif not records.FIXES.by_day(home).keys() & set(span):
        raise NoDataError(
            f"There are no fixes for {span[0]} to {span[-1]}. `status` lists the stored days."
        )


@contextmanager
def read(
    home: Home,
    span: list[date],
    scenario: Scenario,
    *,
    only_sound: bool | None,
    kinds: set[str] | None = None,
    stops_day: date | None = None,
    at_most: int | None = None,
) -> Iterator[DayRange]:
    """Yield the days' traces, all against one edition of the stops: by default, the last day's.

    A day that is not sound is left out if `only_sound`, used with a warning if that is False, and
    not checked if it is None. Reading stops once `at_most` days are in use.
    """
    with tempfile.TemporaryDirectory(prefix="sinkdrift-") as folder:
        found, tick = DayRange(SpilledDays(Path(folder))), Ticker()
        for day in span:
            if len(found.used) == at_most:
                break
            try:
                if kinds and (kind := days.kind_of(day)).lower() not in kinds:
                    raise NoDataError(f"not asked for: a {kind}")
                cut = traces_of(home, day, scenario, stops_day or span[-1], only_sound=only_sound)
            except NoDataError as error:
                found.left_out.append(LeftOut(day, str(error)))
                continue
            found.traces.append(cut.arrays)
            found.used.append(day)
            tick(f"{day}: read the traces of {words.counted(len(found.used), 'day')}")
        if not found.used and at_most is None:
            first = found.left_out[0]
            raise NoDataError(
                first.reason
                if len(span) == 1 and str(span[0]) in first.reason
                else f"No day from {span[0]} to {span[-1]} can be used. {first.day} is "
                f"{first.reason}."
            )
        yield found


def traces_of(
    home: Home, day: date, scenario: Scenario, stops_day: date, *, only_sound: bool | None
) -> ScenarioTraces:
    """Return a day's traces. Raise NoDataError, with the reason, for a day that is left out."""
    flaw = None if only_sound is None else feed_health.flaw_of(home, day)
    if flaw and (only_sound or flaw.kind == "missing"):
        raise NoDataError(str(flaw))
    if flaw:
        log.warning(f"Warning: {day} is {flaw}. It is used as it is.")
    with_status = scenario.model == "service"
    with day_contacts.of_day(home, day, with_status=with_status, stops_day=stops_day) as contacts:
        in_service = tables.load(contacts.path("bus_status"))["in_service"].to_numpy().mean()
        if only_sound and in_service < home.settings.checks.min_in_service_share:
            raise NoDataError(f"blocked: {words.percent(in_service)} of the buses in service")
        return contacts.cut(scenario)
