"""Measuring a published day by its log, with the checks of that log."""

from datetime import date
from pathlib import Path

import polars as pl

from pipeline.measuring import arrivals, hearing
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.hearing import Hearing
from pipeline.mobility import day_contacts
from pipeline.mobility.checks import suites
from pipeline.sources.uploads import devices
from pipeline.sources.uploads.devices import GATEWAY, SENSOR
from pipeline.warehouse import day_state, files, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import HearingDayRecord


def build(home: Home, day: date, draft: Path) -> HearingDayRecord:
    """Write a day's approaches, what arrived of its data, and the checks of its log."""
    results = day_state.results_of(home, day)
    home = day_state.as_run(home, results.record)
    deployment = Deployment(home, devices.stored(home), home.settings.standing_scope.buses)
    heard = hearing.of_day(deployment, day)
    frames = _arrivals(deployment, heard)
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
        buses=frames["stakes"].filter(kind=SENSOR.name).height if "stakes" in frames else 0,
        has_uploads=heard.uploads > 0,
        has_known_sensors=heard.known_share > 0,
        clock_ahead_h=heard.clock_ahead_h,
        misplaced=heard.placement.misplaced,
        well_placed=heard.placement.well_placed,
    )


def _arrivals(deployment: Deployment, heard: Hearing) -> dict[str, pl.DataFrame]:
    """Return `measured_lines` and `stakes`, or nothing if no equipped bus has a trace."""
    if not heard.buses:
        return {}
    within_s = deployment.home.settings.standing_within_s
    with day_contacts.load(deployment.home, heard.day, as_run_on=heard.day) as contacts:
        cut = contacts.cut(deployment.scope(heard.day))
        if not cut:
            return {}
        arrived = arrivals.of_day(deployment, heard, cut, within_s)
    return {
        "measured_lines": arrived.lines.with_columns(within_s=within_s),
        "stakes": arrived.stakes,
    }


def _summary(heard: Hearing, lines: pl.DataFrame | None) -> pl.DataFrame:
    covered = 1.0
    if lines is not None:
        covered = float(lines["measured_s"].sum()) / max(float(lines["gathered_s"].sum()), 1)
    return pl.DataFrame(
        {
            "known_share": float(heard.known_share),
            "clock_off_h": abs(heard.clock_ahead_h),
            "misplaced": len(heard.placement.misplaced),
            "measured_hours_share": covered,
        }
    )
