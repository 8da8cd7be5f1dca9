"""The days of a question: which of them are used, and their traces."""

import pickle
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from pipeline import days, memory, progress, threads, words
from pipeline.config.scenario import Scope
from pipeline.config.value_types import KINDS_OF_DAY
from pipeline.errors import NoDataError
from pipeline.mobility import cached_days, day_contacts, passes
from pipeline.mobility.cached_days import ReadDay
from pipeline.mobility.day_contacts import Cut
from pipeline.mobility.kilometres import Kilometres
from pipeline.mobility.legs import Legs
from pipeline.planning.answers import LeftOut
from pipeline.progress import log
from pipeline.selection.days import BATCH_S, Days, batch_numbers
from pipeline.selection.traces import Outline, Traces
from pipeline.warehouse import datasets, engine, fixes
from pipeline.warehouse.home import Home

PROBED_EVERY = 7
MISSING = "missing: there are no fixes"


class SpilledDays(Sequence[Traces]):
    """Days' traces. Past a size they wait on disk, so that memory does not grow with the range."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._contacts = 0
        self._days: list[Traces | Path] = []

    def append(self, traces: Traces) -> None:
        """Add a day's traces, and move them to disk if too many contacts are in memory."""
        self._contacts += len(traces.stops)
        if self._days and self._contacts > memory.HELD_CONTACTS:
            path = self._folder / str(len(self._days))
            self._days.append(path)
            with path.open("wb") as file:
                pickle.dump(replace(traces), file, pickle.HIGHEST_PROTOCOL)  # Without its caches.
        else:
            self._days.append(traces)

    def __len__(self) -> int:
        return len(self._days)

    def __getitem__(self, index: Any) -> Any:
        day = self._days[index]
        if isinstance(day, Traces):
            return day
        with day.open("rb") as file:
            return pickle.load(file)


@contextmanager
def spilled(days: Iterable[Traces]) -> Iterator[SpilledDays]:
    """Yield the days as a sequence that can be read again and again."""
    with tempfile.TemporaryDirectory(prefix="sinkdrift-") as folder:
        spilled_days = SpilledDays(Path(folder))
        for traces in days:
            spilled_days.append(traces)
        yield spilled_days


class FollowedDays(Days):
    """Days under a radio, whose passes are found only for the stops that are asked for."""

    def __init__(self, cuts: Iterable[Cut], allowed: np.ndarray) -> None:
        self._cuts = list(cuts)
        self._allowed = allowed
        self._seconds = [int(cut.outline.seconds.sum()) for cut in self._cuts]
        if sum(self._seconds) > BATCH_S:
            engine.release_memory()  # The days have been read, and a large sample needs the room.

    def __len__(self) -> int:
        return len(self._cuts)

    def __getitem__(self, nth: Any) -> Any:
        return self._cuts[nth].reaching(self._allowed)

    def outline(self, nth: int) -> Outline:
        return self._cuts[nth].legs.outline

    def part(
        self, nth: int, stops: np.ndarray | None = None, which: np.ndarray | None = None
    ) -> Traces:
        cut = self._cuts[nth]
        legs = cut.legs if which is None else cut.legs.take(which)
        return passes.find(legs, cut.radio, self._allowed & (True if stops is None else stops))

    def batches(self, nth: int, stops: np.ndarray) -> Iterator[Traces]:
        cut = self._cuts[nth]
        legs = cut.legs.in_memory()
        for which in batch_numbers(legs.outline):
            yield passes.find(legs.take(which), cut.radio, self._allowed & stops)

    def load(self) -> float:
        """Estimate it from some traces of the longest day."""
        longest = int(np.argmax(self._seconds))
        probe = self.part(longest, which=np.arange(0, self.outline(longest).count, PROBED_EVERY))
        return probe.load * sum(self._seconds) / max(int(probe.seconds.sum()), 1)


def stored_days(home: Home, span: list[date]) -> list[date]:
    """Return the days of a range that have fixes. A range with none is refused."""
    if len(span) == 1:
        fixes.of_day(home, span[0])
    stored = sorted(set(datasets.FIXES.days(home)) & set(span))
    if not stored:
        raise NoDataError(
            f"There are no fixes for {span[0]} to {span[-1]}. `status` lists the stored days."
        )
    return stored


@dataclass
class DayReader:
    """Reads days in order, and keeps account of those that it used and left out.

    A blocked or degraded day is left out if `skips_flawed`, and else used with a warning.
    """

    home: Home
    scope: Scope
    skips_flawed: bool
    kinds: Collection[str] = KINDS_OF_DAY
    delivers: bool = True  # Whether the question is about data that reaches a sink.
    used: list[date] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    remedies: dict[date, str] = field(default_factory=dict)  # What would admit a day left out.
    legs: list[Legs] = field(default_factory=list)  # Of each day used.
    steps_m: list[float] = field(default_factory=list)
    kilometres: list[Kilometres] = field(default_factory=list)

    def what_counts(self) -> dict[str, Any]:
        """Return the arguments that make the `Counted` part of an answer."""
        driven = Kilometres.together(self.kilometres)
        return {
            "counted_km_share": driven.counted_share,
            "counted_km_note": driven.warning(self.home.settings.checks.min_traced_km_share),
        }

    def read(self, span: list[date], stops_day: date | None = None) -> Iterator[Cut]:
        """Yield each usable day against its own stops, or against those of `stops_day`."""

        def read_one(day: date) -> ReadDay | LeftOut:
            return self._read(day, stops_day or day)

        results: Iterator[ReadDay | LeftOut] = map(read_one, span)
        if self.scope.has_radio:  # Such a day holds no contacts, so there is room for more.
            results = threads.in_order(read_one, span)
        counted = progress.counted(results, "Reading the days", len(span))
        for read, day in zip(counted, span, strict=True):
            usable = read if isinstance(read, LeftOut) else self._traces(day, read)
            if isinstance(usable, LeftOut):
                self.left_out.append(usable)
                continue
            self.used.append(day)
            self.legs.append(usable.legs)
            self.kilometres.append(usable.kilometres)
            yield usable

    def read_some(self, span: list[date], stops_day: date | None = None) -> Iterator[Cut]:
        """Do as `read`, and refuse a range of which no day can be used."""
        yield from self.read(span, stops_day)
        if self.used:
            if self.delivers:
                self._warn_of_long_steps()
            return
        first = next((each for each in self.left_out if each.reason != MISSING), self.left_out[0])
        cause = f"{first.day} is {first.reason}."
        if len(span) > 1:
            cause = f"No day from {span[0]} to {span[-1]} can be used. {cause}"
        remedy = None
        if first.reason == self._emptiness:
            remedy = day_contacts.NO_TRACES_REMEDY
        elif self.remedies.get(first.day):
            remedy = f"To use such days anyway, {self.remedies[first.day]}, in sinkdrift.toml."
        raise NoDataError(cause, remedy)

    def _warn_of_long_steps(self) -> None:
        """Warn if the fixes are so far apart that a bus can pass a stop without being seen
        there.
        """
        settings = self.home.settings
        step_m = fmean(self.steps_m)
        if step_m > 2 * settings.radius_m and not (self.scope.has_radio or settings.interpolate_s):
            log.warning(
                f"Warning: a moving bus's positions are {step_m:,.0f} m apart, so with a radius of "
                f"{settings.radius_m:g} m it passes stops unseen, and too much data seems late. "
                f"For a delivered share, --range {settings.radius_m:g} follows it between fixes."
            )

    @property
    def _emptiness(self) -> str:
        return f"empty: it has {day_contacts.why_no_traces(self.scope)}"

    def _read(self, day: date, stops_day: date) -> ReadDay | LeftOut:
        home = self.home
        kind = days.kind_of(day)
        if kind.lower() not in self.kinds:
            return LeftOut(day, f"not asked for: a {kind}")
        if not datasets.FIXES.current(home, day):
            return LeftOut(day, MISSING)
        read = cached_days.read(home, day, stops_day, self.scope, skips_flawed=self.skips_flawed)
        if isinstance(read, ReadDay):
            return read
        self.remedies[day] = read.remedy
        return LeftOut(day, str(read))

    def _traces(self, day: date, read: ReadDay) -> Cut | LeftOut:
        if read.flaw:
            log.warning(f"Warning: {day} is {read.flaw}. It is used as it is.")
        least_share = self.home.settings.checks.min_in_service_share
        if self.skips_flawed and read.in_service_share < least_share:
            in_service = words.percent(read.in_service_share)
            self.remedies[day] = "lower checks.min_in_service_share"
            return LeftOut(day, f"blocked: {in_service} of the buses in service")
        self.steps_m.append(read.step_m)
        return read.cut or LeftOut(day, self._emptiness)
