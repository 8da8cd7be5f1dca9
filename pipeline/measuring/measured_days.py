"""Measuring a published day by its log, with the checks of that log."""

from datetime import date

import polars as pl

from pipeline.measuring import arrivals, hearing
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.hearing import Hearing
from pipeline.mobility import day_contacts
from pipeline.mobility.checks import suites
from pipeline.selection.goals import kinds
from pipeline.sources.uploads import logs
from pipeline.sources.uploads.devices import SENSOR
from pipeline.warehouse import datasets, files, records, tables
from pipeline.warehouse.records import HearingDayRecord, Results, Stored


def measured(deployment: Deployment, day: date, results: Results) -> Stored[HearingDayRecord]:
    """Return the day's measurements, making them unless those stored still hold."""
    home = deployment.home
    against = _digest(deployment, day)
    known = datasets.HEARING_DAYS.current(home, day)
    if known and (known.record.of, known.record.against) == (results.record.identity, against):
        return known.verified()
    heard = hearing.of_day(deployment, day)
    frames = _arrivals(deployment, heard, results)
    frames["approaches"] = heard.approaches.with_columns(
        instant=pl.from_epoch("t").dt.replace_time_zone("UTC")
    )
    lines = frames.get("measured_lines")
    record = HearingDayRecord(
        results.record.identity,
        against,
        approaches=heard.approaches.height,
        buses=frames["stakes"].filter(kind=SENSOR.name).height if "stakes" in frames else 0,
        has_uploads=heard.uploads > 0,
        clock_ahead_h=heard.clock_ahead_h,
        misplaced=heard.placement.misplaced,
        well_placed=heard.placement.well_placed,
    )
    partition = datasets.HEARING_DAYS.partition(home, day)
    with partition.draft() as folder:
        if heard.uploads:
            validation = suites.validate("uploads", _summary(heard, lines), home.settings)
            frames["checks"] = tables.shaped("checks", map(vars, validation.outcomes), day=day)
            files.write_json(folder / "uploads.validations", {validation.name: validation.document})
        for name, frame in frames.items():
            tables.save(folder / f"{name}.parquet", frame, day=day)
        partition.publish(folder, records.as_meta(record))
    stored = datasets.HEARING_DAYS.current(home, day)
    assert stored
    return stored


def _digest(deployment: Deployment, day: date) -> str:
    home = deployment.home
    around = [datasets.UPLOAD_LOGS.current(home, each) for each in logs.days_around(day)]
    logged_days = datasets.UPLOAD_LOGS.days(home)
    return files.fingerprint(
        [
            [each and each.record.digest for each in around],
            [logged_days[0] >= day, logged_days[-1] <= day],
            deployment.digest(day),
            home.settings.standing_scenario.as_given("model", "filter_s", "lines"),
            kinds.of_standing_set(home.settings).within_s,
        ]
    )


def _arrivals(deployment: Deployment, heard: Hearing, results: Results) -> dict[str, pl.DataFrame]:
    """Return `measured_lines` and `stakes`, or nothing if no equipped bus has a trace."""
    home = deployment.home
    if not heard.buses:
        return {}
    within_s = kinds.of_standing_set(home.settings).within_s
    with day_contacts.of_results(home, heard.day, results) as contacts:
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
