"""`measure`: what arrived on a range of days, the radio that fits, and the state of each device."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from statistics import mode
from typing import Any

import polars as pl

from pipeline import days, progress, words
from pipeline.config.value_types import KINDS_OF_DAY
from pipeline.errors import NoDataError, RefusedError
from pipeline.measuring import arrivals, device_table, hearing, log_faults, radio_fit, silences
from pipeline.measuring.answer import MeasuredDay, MeasuredLine, Measurement
from pipeline.measuring.arrivals import Arrivals
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.hearing import Hearing
from pipeline.measuring.record import HEARD
from pipeline.mobility.checks import suites
from pipeline.planning import constraints
from pipeline.planning.answers import LeftOut
from pipeline.planning.day_range import DayReader
from pipeline.progress import log
from pipeline.radio import Radio
from pipeline.sources.uploads import devices, logs
from pipeline.sources.uploads.devices import GATEWAY, SENSOR
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home

# So many days before the range give each device its record, and a silence its true start.
EARLIER_DAYS = 7


def measure(home: Home, span: list[date], options: dict[str, Any]) -> Measurement:
    scenario = home.settings.standing_scope
    within_s = options.get("within_s", home.settings.standing_within_s)
    kinds_of_day = options.get("days", KINDS_OF_DAY)
    asked = _days_to_hear(home, span, kinds_of_day)
    buses = scenario.buses
    if "buses" in options:
        buses = tuple(constraints.known(home, options["buses"], "bus_id", asked)["bus_id"])
    deployment = Deployment(home.frozen(), devices.current(home), buses)
    _warn_of_unknown_ids(deployment.devices)
    with ThreadPoolExecutor(1) as meanwhile:
        if not set(asked) <= set(datasets.RESULTS.days(home)):
            meanwhile.submit(suites.library)  # A day that has not been run is checked later.
        heard_on = [
            hearing.of_day(deployment, day) for day in progress.counted(asked, "Reading the logs")
        ]
    _warn_of_wrong_clocks(heard_on)
    for said in dict.fromkeys(each.message for day in asked for each in logs.faults_on(home, day)):
        log.warning(f"Warning: {said}")
    located = pl.concat([hearing.NOT_LOCATED, *(each.located for each in heard_on)])
    misplaced = _misplaced(heard_on, located)

    is_well_placed = ~pl.col("stop_id").is_in(list(misplaced)).fill_null(False)
    approaches = pl.concat(each.approaches for each in heard_on).filter(is_well_placed)
    earlier = _earlier_approaches(deployment, span[0]).filter(is_well_placed)
    verdict = _of_the_range(silences.find(pl.concat([earlier, approaches])), span[0], home)
    logged_on = [each for each in heard_on if each.approaches.height]
    fit = radio_fit.of_days(deployment, logged_on, verdict.approaches, verdict.silences)

    planned = scenario.radio(home.settings.radius_m)
    reader = DayReader(home, scenario, len(span) > 1, kinds_of_day)
    arrived = _arrivals(deployment, reader, span, heard_on, fit.radio, within_s)
    costed = silences.with_costs(verdict.silences, arrived.stakes, home.settings.timezone)
    verdict = replace(verdict, silences=costed)
    # A gateway that has been taken down is no longer of interest.
    poles = (logged_on or heard_on)[-1].gateways.drop("is_planned")
    stop_ids = poles["stop_id"].to_list()
    states = device_table.states(GATEWAY, stop_ids, approaches, verdict, misplaced)
    reaches = device_table.reaches(
        stop_ids, verdict.approaches, located.filter(is_well_placed), fit.driven
    )
    counted = (
        reader.what_counts() if reader.used else {"counted_km_share": None, "counted_km_note": None}
    )
    return Measurement(
        **_shares(arrived.lines),
        **counted,
        origin=home.origin,
        first_day=span[0],
        last_day=span[-1],
        within_s=within_s,
        planned_radio=planned,
        has_installed_set=deployment.has_installed_set(span[-1]),
        range_m=fit.range_m,
        range_at_least_m=fit.at_least_m,
        uptime=fit.uptime,
        missed_share=fit.missed_share,
        radio_note=fit.note,
        approaches=verdict.approaches.height,
        approaches_heard=verdict.approaches.filter(outcome=HEARD).height,
        by_distance=radio_fit.by_distance(verdict.approaches),
        gateways=poles.hstack(states.drop("stop_id")).hstack(reaches),
        sensors=device_table.states(SENSOR, heard_on[-1].buses, approaches, verdict),
        silences=verdict.silences,
        days=[
            MeasuredDay(day=day, **_shares(arrived.lines.filter(day=day))) for day in reader.used
        ],
        lines=_by_line(arrived.lines, len(reader.used)),
        days_used=reader.used,
        days_left_out=sorted(reader.left_out, key=lambda each: each.day),
        unknown_sensors=deployment.devices.unknown(SENSOR),
        unknown_gateways=deployment.devices.unknown(GATEWAY),
    )


def _days_to_hear(home: Home, span: list[date], kinds_of_day: Collection[str]) -> list[date]:
    """Return the days of the range that have both a log and fixes."""
    stored = datasets.UPLOAD_LOGS.days(home)
    logged = [day for day in stored if day in span and days.kind_of(day).lower() in kinds_of_day]
    if not logged:
        remedy = (
            f"The stored logs run from {stored[0]} to {stored[-1]}."
            if stored
            else "Use `import uploads`."
        )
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


def _warn_of_unknown_ids(found: devices.Devices) -> None:
    said = found.unknown_in_words()
    if not found.first_days(SENSOR):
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


def _misplaced(heard_on: list[Hearing], located: pl.DataFrame) -> list[str]:
    """A gateway with few uploads a day shows only over all the days."""
    stops_m = next((each.stops_m for each in reversed(heard_on) if each.stops_m is not None), None)
    if stops_m is None:
        return []
    found = log_faults.placement(located, stops_m).misplaced
    found = heard_on[-1].placement.misplaced | found
    for said in found.values():
        log.warning(f"Warning: {said}")
    return list(found)


def _earlier_approaches(deployment: Deployment, first: date) -> pl.DataFrame:
    home = deployment.home
    usable = set(datasets.UPLOAD_LOGS.days(home)) & set(datasets.FIXES.days(home))
    earlier = sorted(day for day in usable if day < first)[-EARLIER_DAYS:]
    found = (
        hearing.of_day(deployment, day) for day in progress.counted(earlier, "Reading earlier logs")
    )
    return pl.concat([hearing.NO_APPROACHES, *(each.approaches for each in found)])


def _of_the_range(verdict: silences.Verdict, first: date, home: Home) -> silences.Verdict:
    start = days.start_of(first, home.settings.timezone)
    return silences.Verdict(
        [each for each in verdict.silences if not each.ended or each.ended > start],
        verdict.doubtful,
        verdict.approaches.filter(pl.col("t") >= start.timestamp()),
    )


def _arrivals(
    deployment: Deployment,
    reader: DayReader,
    span: list[date],
    heard_on: list[Hearing],
    fitted: Radio | None,
    within_s: int,
) -> Arrivals:
    """Return the arrivals of all the days that can be measured."""
    by_day = {each.day: each for each in heard_on}
    lines = [tables.shaped("measured_lines", []).with_columns(fitted_s=pl.lit(None, pl.Float64))]
    stakes = [tables.shaped("stakes", [])]
    for day in progress.counted(span, "Measuring the days"):
        heard = by_day.get(day)
        why = _why_unmeasured(deployment.home, day, heard, reader.kinds)
        if why:
            reader.left_out.append(LeftOut(day, why))
            continue
        reader.scope = deployment.scope(day)
        for cut in reader.read([day]):
            assert heard  # The reader leaves out the days that are not asked for, or lack fixes.
            own = arrivals.of_day(deployment, heard, cut, within_s, fitted)
            lines.append(own.lines)
            stakes.append(own.stakes)
    return Arrivals(pl.concat(lines, how="diagonal_relaxed"), pl.concat(stakes))


def _why_unmeasured(
    home: Home, day: date, heard: Hearing | None, kinds_of_day: Collection[str]
) -> str | None:
    """Return the reason that lies in the log, if there is one."""
    if days.kind_of(day).lower() not in kinds_of_day or not datasets.FIXES.current(home, day):
        return None
    if heard is None:
        return "not logged: there is no upload"
    if heard.clock_ahead_h:
        return "not measured: the log's clock is wrong"
    if heard.is_incomplete:
        return "not measured: a part of its log could not be read"
    if not (heard.buses and heard.known_share):
        return "not measured: no upload is of a known bus"
    return None


def _shares(lines: pl.DataFrame) -> dict[str, Any]:
    measured_s = float(lines["measured_s"].sum())
    gathered_s = float(lines["gathered_s"].sum())

    def share(column: str) -> float | None:
        is_known = measured_s and lines[column].count()
        return round(float(lines[column].sum()) / measured_s, 6) if is_known else None

    return {
        "measured_share": share("arrived_s"),
        "planned_share": share("planned_s"),
        "fitted_share": share("fitted_s"),
        "measured_hours_share": round(measured_s / gathered_s, 5) if gathered_s else None,
    }


def _by_line(lines: pl.DataFrame, day_count: int) -> list[MeasuredLine]:
    return [
        MeasuredLine(
            line=line,
            hours=round(float(own["gathered_s"].sum()) / 3600 / day_count, 1),
            **_shares(own),
        )
        for (line,), own in sorted(lines.partition_by("line", as_dict=True).items())
    ]
