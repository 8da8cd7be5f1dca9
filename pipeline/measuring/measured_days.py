"""Measuring a published day by its log, with the checks of that log."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

import polars as pl

from pipeline.measuring import arrivals, hearing, record
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.hearing import Hearing
from pipeline.mobility import day_contacts
from pipeline.mobility.checks import suites
from pipeline.sources.uploads import devices
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR
from pipeline.warehouse import day_state, files, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version
from pipeline.warehouse.records import FaultKind, HearingDayRecord


def build(home: Home, day: date, draft: Path) -> HearingDayRecord:
    """Write a day's approaches, what arrived of its data, and the checks of its log."""
    results = day_state.results_of(home, day)
    home = day_state.as_run(home, results.record)
    deployment = Deployment(home, devices.stored(home), home.settings.standing_scope.buses)
    heard = hearing.of_day(deployment, day)
    frames, buses = _arrivals(deployment, heard)
    frames["approaches"] = heard.approaches.with_columns(
        instant=pl.from_epoch("t").dt.replace_time_zone("UTC")
    )
    gateways = heard.gateways.select("name", kind=pl.lit(GATEWAY.name), id="stop_id")
    sensors = tables.shaped("deployed", [{"id": bus} for bus in heard.buses], kind=SENSOR.name)
    frames["deployed"] = pl.concat([tables.shaped("deployed", gateways), sensors])
    if heard.uploads:
        summary = _summary(heard, frames.get("measured_lines"))
        validation = suites.validate("uploads", summary, home.settings)
        frames["checks"] = tables.shaped("checks", map(vars, validation.outcomes))
        files.write_json(draft / "uploads.validations", {validation.name: validation.document})
    tables.save_in(draft, frames, day=day)
    return HearingDayRecord(
        results.record.identity,
        approaches=heard.approaches.height,
        buses=buses,
        has_uploads=heard.uploads > 0,
        has_known_sensors=heard.known_share > 0,
        clock_ahead_h=heard.clock_ahead_h,
        diagnosis=heard.diagnosis,
    )


def _arrivals(deployment: Deployment, heard: Hearing) -> tuple[dict[str, pl.DataFrame], int]:
    """Return the tables of what arrived, and the number of equipped buses that have a trace."""
    if not heard.measured_buses:
        return {}, 0
    within_s = deployment.home.settings.standing_within_s
    with day_contacts.load(deployment.home, heard.day, as_run_on=heard.day) as contacts:
        cut = contacts.cut(deployment.scope(heard.day, heard.measured_buses))
        if not cut:
            return {}, 0
        arrived = arrivals.of_day(
            heard, hearing.uploads_around(deployment, heard.day), cut, within_s
        )
    frames = {
        "measured_lines": arrived.lines.with_columns(within_s=within_s),
        "late_data": arrived.late_data,
    }
    return frames, len(set(cut.outline.buses))


def stored_approaches(versions: Iterable[Version]) -> pl.DataFrame:
    """Return the approaches of these measured days, with their seconds since 1970 as `t`."""
    approaches = tables.read_all(versions, "approaches")
    return approaches.with_columns(t=pl.col("instant").dt.epoch("s")).select("day", *record.COLUMNS)


def _summary(heard: Hearing, lines: pl.DataFrame | None) -> pl.DataFrame:
    covered = 1.0
    if lines is not None:
        covered = float(lines["measured_s"].sum()) / max(float(lines["gathered_s"].sum()), 1)
    return pl.DataFrame(
        {
            "known_share": float(heard.known_share),
            "clock_off_h": abs(heard.clock_ahead_h),
            "misplaced": len(heard.diagnosis.ids(FaultKind.GATEWAY_MISPLACED)),
            "measured_hours_share": covered,
        }
    )
