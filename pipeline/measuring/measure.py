"""`measure`: what arrived on a range of days, the radios that fit, and what to repair first."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from pipeline import days, progress
from pipeline.config.value_types import KINDS_OF_DAY
from pipeline.measuring import (
    arrivals,
    device_table,
    heard_range,
    hearing,
    own_radios,
    radio_fit,
    timers,
)
from pipeline.measuring.answer import WEAK, MeasuredDay, MeasuredLine, Measurement, NewGateway
from pipeline.measuring.arrivals import Arrivals
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.heard_range import HeardRange
from pipeline.measuring.hearing import Hearing
from pipeline.measuring.record import HEARD
from pipeline.measuring.repairs import Repairs
from pipeline.measuring.trials import TRIED_DAYS, Trials
from pipeline.planning import constraints
from pipeline.planning.answers import LeftOut
from pipeline.planning.day_range import DayReader
from pipeline.planning.question import export_targets
from pipeline.radio import Radio
from pipeline.sources.uploads import devices
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home


def measure(home: Home, span: list[date], options: dict[str, Any]) -> Measurement:
    """Return what the gateways' logs show of a range of days. Nothing is stored."""
    scenario = home.settings.standing_scope
    zone = home.settings.timezone
    within_s = options.get("within_s", home.settings.standing_within_s)
    kinds_of_day = options.get("days", KINDS_OF_DAY)
    asked = heard_range.days_to_hear(home, span, kinds_of_day)
    buses = scenario.buses
    if "buses" in options:
        buses = tuple(constraints.known(home, options["buses"], "bus_id", asked)["bus_id"])
    deployment = Deployment(home.frozen(), devices.current(home), buses)
    heard = heard_range.read(deployment, asked, span[0])

    planned = scenario.radio(home.settings.radius_m)
    fit = radio_fit.of_range(deployment, heard)
    sends_every_s = timers.interval_s(heard.located, heard.verdict.approaches)
    range_m = fit.range_m or planned.range_m
    radios = own_radios.fit(heard.record, span[0], range_m, on_a_timer=bool(sends_every_s))
    tried_days = [each.day for each in heard.logged_days[-TRIED_DAYS:]]
    trials = Trials(radios, heard.verdict.silences, tried_days, within_s)
    reader = DayReader(home, scenario, len(span) > 1, kinds_of_day)
    arrived = _arrivals(deployment, reader, span, heard, fit.radio, trials)
    repairs = Repairs(arrived.late_data, radios)
    verdict = replace(heard.verdict, silences=repairs.with_costs(heard.verdict.silences))
    heard = replace(heard, verdict=verdict)

    # A gateway that has been taken down is no longer of interest.
    poles = (heard.logged_days or heard.days)[-1].gateways.drop("is_planned")
    stop_ids = poles["stop_id"].to_list()
    is_faulty = bool(heard.faults) or heard.has_a_wrong_clock
    columns = [
        poles,
        device_table.states(GATEWAY, stop_ids, heard, radios).drop("stop_id"),
        device_table.reaches(stop_ids, heard, fit.driven),
        device_table.own_radios(stop_ids, heard, radios, 1 if is_faulty else trials.tries(), zone),
        device_table.repair_gains(stop_ids, heard, repairs, zone),
    ]
    gateways = pl.DataFrame([column for frame in columns for column in frame])
    weak = gateways.filter(state=WEAK)
    best_new = trials.best_new_gateway()
    counted: dict[str, Any] = {"counted_km_share": None, "counted_km_note": None}
    if reader.used:
        counted = reader.what_counts()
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
        sends_every_s=sends_every_s,
        is_log_faulty=is_faulty,
        faults=[each.in_words() for each in heard.faults],
        approaches=verdict.approaches.height,
        approaches_heard=verdict.approaches.filter(outcome=HEARD).height,
        by_distance=radio_fit.by_distance(verdict.approaches),
        gateways=gateways.sort(
            "repair_gain", descending=True, nulls_last=True, maintain_order=True
        ),
        best_new_gateway=best_new and NewGateway.of(*best_new),
        sensors=device_table.states(SENSOR, heard.days[-1].buses, heard),
        silences=verdict.silences,
        weakened=repairs.weakened(dict(weak.select("stop_id", "name").rows())),
        days=[
            MeasuredDay(day=day, **_shares(arrived.lines.filter(day=day))) for day in reader.used
        ],
        lines=_by_line(arrived.lines, len(reader.used)),
        days_used=reader.used,
        days_left_out=sorted(reader.left_out, key=lambda each: each.day),
        unknown_sensors=deployment.devices.unknown(SENSOR),
        unknown_gateways=deployment.devices.unknown(GATEWAY),
        exported_to=next(iter(export_targets(options)), None),
        buses_file=options["buses"] if isinstance(options.get("buses"), str | Path) else None,
    )


def _arrivals(
    deployment: Deployment,
    reader: DayReader,
    span: list[date],
    heard_range: HeardRange,
    fitted: Radio | None,
    trials: Trials,
) -> Arrivals:
    """Return the arrivals of all the days that can be measured, and add each to the trials."""
    by_day = {each.day: each for each in heard_range.days}
    lines = [tables.shaped("measured_lines", []).with_columns(fitted_s=pl.lit(None, pl.Float64))]
    late_data = [tables.shaped("late_data", [])]
    for day in progress.counted(span, "Measuring the days"):
        heard = by_day.get(day)
        why = _why_unmeasured(deployment.home, day, heard, reader.kinds)
        if why:
            reader.left_out.append(LeftOut(day, why))
            continue
        reader.scope = deployment.scope(day, heard.measured_buses if heard else [])
        for cut in reader.read([day]):
            assert heard  # The reader leaves out the days that are not asked for, or lack fixes.
            uploads = hearing.uploads_around(deployment, day)
            own = arrivals.of_day(heard, uploads, cut, trials.within_s, fitted)
            lines.append(own.lines)
            late_data.append(own.late_data)
            trials.add(heard, uploads, cut.legs)
    return Arrivals(pl.concat(lines, how="diagonal_relaxed"), pl.concat(late_data))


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
    if not (heard.measured_buses and heard.known_share):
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
