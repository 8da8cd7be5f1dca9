"""Bringing the measured days and the silences up to date with the logs."""

from dataclasses import asdict, replace
from datetime import date

import polars as pl

from pipeline import days, progress
from pipeline.errors import DamagedError
from pipeline.measuring import measured_days, pending, record, silences
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.silences import Silence
from pipeline.progress import log
from pipeline.sources.uploads import devices
from pipeline.sources.uploads.devices import GATEWAY, KINDS, SENSOR
from pipeline.warehouse import datasets, records, tables
from pipeline.warehouse.dataset import WHOLE
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import HearingDayRecord, HearingRecord, OpenSilence, Stored

# Silences are judged anew on the last days that have so many approaches, and on a week at least.
# Those from before are kept as they were found.
JUDGED_APPROACHES = 3_000_000
JUDGED_DAYS_AT_LEAST = 7
Measured = dict[date, Stored[HearingDayRecord]]


def update(home: Home) -> None:
    """Damage to a log holds back no day and no drift. It is a problem of its own."""
    if not (datasets.UPLOAD_LOGS.days(home) or datasets.DEVICES.partition(home).is_published):
        return
    try:
        with home.lock("hearing"):
            _update(home)
    except DamagedError as error:
        log.warning(f"Warning: the uploads cannot be measured. {error}")


def _update(home: Home) -> None:
    deployment = Deployment(home, devices.store(home), home.settings.standing_scenario.buses)
    due = pending.days_to_hear(home)
    for day in set(datasets.HEARING_DAYS.days(home)) - due.keys():
        datasets.HEARING_DAYS.remove(home, day)
    is_whole = due.keys() == set(datasets.HEARING_DAYS.days(home))
    if not datasets.UPLOAD_LOGS.days(home):
        datasets.HEARING.remove(home, WHOLE)
        return
    if is_whole and not pending.is_out_of_date(home):
        return
    digest = pending.inputs_digest(home)
    measured = {
        day: measured_days.measured(deployment, day, due[day])
        for day in progress.counted(list(due), "Measuring the uploads")
    }
    found = _silences(deployment, measured) if measured else []
    names = (
        dict(deployment.gateways(max(measured)).select("stop_id", "name").rows())
        if measured
        else {}
    )
    zone = home.settings.timezone
    still_open = [
        OpenSilence(each.kind, each.id, each.since, each.in_words(zone, names.get(each.id)))
        for each in sorted(found, key=lambda each: -(each.share_lost or 0))
        if not each.ended
    ]
    tables.replace(
        datasets.HEARING.partition(home),
        records.as_meta(HearingRecord(digest, still_open)),
        measured_scores=_scores(measured),
        silences=tables.shaped("silences", map(asdict, found)),
    )


def _scores(measured: Measured) -> pl.DataFrame:
    paths = [path for each in measured.values() for path in each.paths("measured_lines")]
    lines = tables.lazy(*paths).collect() if paths else tables.shaped("measured_lines", [])
    buses = {day: each.record.buses for day, each in measured.items()}
    covered_s = pl.sum("measured_s")
    by_day = lines.group_by("day", "within_s").agg(
        measured_share=(pl.sum("arrived_s") / covered_s).round(6),
        planned_share=(pl.sum("planned_s") / covered_s).round(6),
        measured_hours_share=(covered_s / pl.sum("gathered_s")).round(5),
    )
    by_day = by_day.filter(pl.col("measured_share").is_not_nan()).sort("day")
    return by_day.with_columns(
        buses=pl.Series([buses[day] for day in by_day["day"]], dtype=pl.Int32)
    )


def _silences(deployment: Deployment, measured: Measured) -> list[Silence]:
    home = deployment.home
    zone = home.settings.timezone
    judged = _last_days(measured)
    start = days.start_of(min(judged), zone)
    earlier = []
    if len(judged) < len(measured):
        stored = tables.read(datasets.HEARING.verified(home), "silences")
        earlier = [Silence(**row) for row in stored.to_dicts() if row["since"] < start]
    over = [each for each in earlier if each.ended and each.ended < start]
    approaches = pl.concat(tables.read(each, "approaches") for each in judged.values())
    approaches = approaches.with_columns(t=pl.col("instant").dt.epoch("s")).select(record.COLUMNS)
    found = silences.find(approaches, [each for each in earlier if each not in over]).silences
    last_day = max(measured)
    in_place = {
        GATEWAY: set(deployment.gateways(last_day)["stop_id"]),
        SENSOR: set(deployment.buses(last_day)),
    }
    later = deployment.first_uploads.filter(pl.col("day") > last_day)

    def with_its_end(silence: Silence) -> Silence:
        """An upload ends it even before its day is published, and so does the device's removal."""
        if silence.ended:
            return silence
        heard = later.filter(kind=silence.kind, id=silence.id)["t"].sort()
        if len(heard):
            return replace(silence, ended=silences.instant(heard[0]))
        kind = KINDS[silence.kind]
        if silence.id in in_place[kind]:
            return silence
        last_t = approaches.filter(pl.col(kind.target) == silence.id)["t"].to_numpy()
        return replace(silence, ended=silences.instant(last_t.max(initial=int(start.timestamp()))))

    stakes = pl.concat(tables.read(each, "stakes") for each in judged.values())
    return [*over, *silences.with_costs([*map(with_its_end, found)], stakes, zone)]


def _last_days(measured: Measured) -> Measured:
    chosen: list[date] = []
    count = 0
    for day in reversed(measured):
        count += measured[day].record.approaches
        if count > JUDGED_APPROACHES and len(chosen) >= JUDGED_DAYS_AT_LEAST:
            break
        chosen.append(day)
    return {day: measured[day] for day in reversed(chosen)}
