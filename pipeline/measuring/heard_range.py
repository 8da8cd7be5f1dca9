"""The log of a range of days, read and judged: its approaches, silences and faulty devices."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from statistics import mode

import polars as pl

from pipeline import days, progress, words
from pipeline.errors import NoDataError, RefusedError
from pipeline.measuring import (
    device_faults,
    diagnosis,
    hearing,
    log_faults,
    measured_days,
    silences,
)
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.device_faults import FaultyDays
from pipeline.measuring.hearing import Hearing
from pipeline.measuring.silences import Verdict
from pipeline.mobility.checks import suites
from pipeline.progress import log
from pipeline.sources.uploads import logs
from pipeline.sources.uploads.device_maps import KINDS, SENSOR
from pipeline.warehouse import datasets, derivations
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import Diagnosis

# The days before the range give each device its record, and a silence its true start. Those that
# the daily job has measured are simply read. Of the others, this many are measured now.
EARLIER_DAYS = 7


@dataclass(frozen=True)
class HeardRange:
    """No approach or located upload here is of a device while it has a fault."""

    days: list[Hearing]
    faults: list[FaultyDays]
    approaches: pl.DataFrame  # All those of the range.
    located: pl.DataFrame
    verdict: Verdict  # For the range alone.
    record: pl.DataFrame  # As the verdict's approaches, together with those of the days before.
    has_a_wrong_clock: bool

    @property
    def logged_days(self) -> list[Hearing]:
        return [each for each in self.days if each.approaches.height]

    def open_faults(self, device: str) -> dict[str, FaultyDays]:
        """Return the open faults of the sensors or of the gateways, by their bus or their stop."""
        return {
            each.fault.id: each for each in self.faults if each.is_open and each.device == device
        }


def days_to_hear(home: Home, span: list[date], kinds_of_day: Collection[str]) -> list[date]:
    """Return the days of the range that have both a log and fixes."""
    stored = datasets.UPLOAD_LOGS.days(home)
    logged = [day for day in stored if day in span and days.kind_of(day).lower() in kinds_of_day]
    if not logged:
        remedy = "Use `import uploads`."
        if stored:
            remedy = f"The stored logs run from {stored[0]} to {stored[-1]}."
        raise NoDataError(f"There are no uploads for {words.day_span(span)}.", remedy)
    with_fixes = set(datasets.FIXES.days(home))
    lacking = [day for day in logged if day not in with_fixes]
    cause = f"There are uploads and no fixes for {words.day_ranges(lacking)}."
    remedy = "Only the buses' positions show what was missed: use `import gps` or `capture`."
    if len(lacking) == len(logged):
        raise NoDataError(cause, remedy)
    if lacking:
        log.warning(f"Warning: {cause} {remedy}")
    return [day for day in logged if day in with_fixes]


def read(deployment: Deployment, asked: list[date], first_day: date) -> HeardRange:
    """Read and judge the logs of these days, and warn of all that is wrong with them."""
    home = deployment.home
    _warn_of_unknown_ids(deployment)
    with ThreadPoolExecutor(1) as meanwhile:
        if not set(asked) <= set(datasets.RESULTS.days(home)):
            meanwhile.submit(suites.library)  # A day that has not been run is checked later.
        heard_on = [
            hearing.of_day(deployment, day) for day in progress.counted(asked, "Reading the logs")
        ]
    _warn_of_wrong_clocks(heard_on)
    for said in dict.fromkeys(each.message for day in asked for each in logs.faults_on(home, day)):
        log.warning(f"Warning: {said}")
    earlier, diagnoses = _earlier(deployment, first_day)
    located = pl.concat(each.located.with_columns(day=each.day) for each in heard_on)
    faults = _faults(heard_on, diagnoses, located)
    for each in faults:
        log.warning(f"Warning: {each.in_words()}")
    fits = ~_has_a_fault(faults)
    approaches = pl.concat(each.approaches.with_columns(day=each.day) for each in heard_on)
    approaches = approaches.filter(fits)
    whole = silences.find(pl.concat([earlier.filter(fits), approaches], how="diagonal_relaxed"))
    start = days.start_of(first_day, home.settings.timezone)
    of_the_range = replace(
        whole,
        silences=[each for each in whole.silences if not each.ended or each.ended > start],
        approaches=whole.approaches.filter(pl.col("day") >= first_day),
    )
    return HeardRange(
        heard_on,
        faults,
        approaches,
        located.filter(fits),
        of_the_range,
        whole.approaches,
        any(each.clock_ahead_h for each in heard_on),
    )


def _warn_of_unknown_ids(deployment: Deployment) -> None:
    said = deployment.devices.unknown_in_words()
    if not deployment.devices.first_days(SENSOR):
        raise NoDataError(said)
    if said:
        log.warning(f"Warning: {said}")


def _warn_of_wrong_clocks(heard_on: list[Hearing]) -> None:
    wrong = [each for each in heard_on if each.clock_ahead_h]
    if not wrong:
        return
    usual_h = mode(each.clock_ahead_h for each in wrong)
    said = log_faults.clock_in_words(usual_h, [each.day for each in wrong])
    if not any(each.approaches.height for each in heard_on):
        raise RefusedError(said)
    log.warning(f"Warning: {said}")


def _faults(
    heard_on: list[Hearing], earlier: dict[date, Diagnosis], located: pl.DataFrame
) -> list[FaultyDays]:
    """Return the faults that were seen in the range, each with the day on which it began."""
    by_day = device_faults.over_days(earlier | {each.day: each.diagnosis for each in heard_on})
    faults = [each for each in by_day if each.last_seen >= heard_on[0].day]
    stops_m = next((each.stops_m for each in reversed(heard_on) if each.stops_m is not None), None)
    if stops_m is None or len(heard_on) == 1:
        return faults
    # A gateway with few uploads a day shows that it is misplaced only over all the days.
    known = [each.fault.id for each in faults if each.device == "gateway"]
    others = located.filter("names_gateway", ~pl.col("stop_id").is_in(known), ~_has_a_fault(faults))
    return faults + [
        FaultyDays(fault, heard_on[0].day, heard_on[-1].day)
        for fault in diagnosis.misplaced_gateways(others, stops_m)
    ]


def _has_a_fault(faults: list[FaultyDays]) -> pl.Expr:
    """Return whether a row's bus or stop has one of these faults on the row's day."""
    conditions = [
        (pl.col(KINDS[each.device].target) == each.fault.id)
        & pl.col("day").is_between(each.since, date.max if each.is_open else each.last_seen)
        for each in faults
    ]
    never = pl.col("day").is_null()  # A bare False makes Polars fail on some large frames.
    return pl.any_horizontal(never, *conditions).fill_null(False)


def _earlier(deployment: Deployment, first_day: date) -> tuple[pl.DataFrame, dict[date, Diagnosis]]:
    """Return the approaches of the logged days before the range, and their diagnoses."""
    home = deployment.home
    usable = set(datasets.UPLOAD_LOGS.days(home)) & set(datasets.FIXES.days(home))
    earlier = sorted(day for day in usable if day < first_day)
    stored = {}
    if earlier and deployment.listed_buses == home.settings.standing_scope.buses:
        measured = datasets.HEARING_DAYS.by_day(home)
        out_of_date = derivations.due(home, derivations.HEARING_DAYS)
        judged = derivations.judged_days_before(home, first_day)
        stored = {
            day: measured[day]
            for day in judged
            if day not in out_of_date and not measured[day].damaged()
        }
    unmeasured = [day for day in earlier[-EARLIER_DAYS:] if day not in stored]
    heard_on = [
        hearing.of_day(deployment, day)
        for day in progress.counted(unmeasured, "Reading earlier logs")
    ]
    parts = [measured_days.stored_approaches(stored.values())]
    parts += [each.approaches.with_columns(day=each.day) for each in heard_on]
    diagnoses = {day: each.record.diagnosis for day, each in stored.items()}
    diagnoses |= {each.day: each.diagnosis for each in heard_on}
    return pl.concat(parts, how="diagonal_relaxed").sort("day", maintain_order=True), diagnoses
