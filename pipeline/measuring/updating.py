"""Bringing the measured days and the silences up to date with the logs."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date, datetime
from pathlib import Path

import polars as pl

from pipeline import days
from pipeline.errors import DamagedError
from pipeline.measuring import measured_days, own_radios, silences
from pipeline.measuring.repairs import Repairs
from pipeline.measuring.silences import Silence
from pipeline.progress import log
from pipeline.sources.uploads import devices, logs
from pipeline.sources.uploads.device_maps import GATEWAY, KINDS
from pipeline.warehouse import datasets, derivations, derived, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version
from pipeline.warehouse.records import (
    HearingDayRecord,
    HearingRecord,
    HearingWeekRecord,
    OpenSilence,
    Stored,
    WeakenedGateway,
)


def update(home: Home) -> None:
    """Measure what needs it. Damage to a log is a problem of its own, and stops no command."""
    if not any(
        each.keys(home) for each in (datasets.UPLOAD_LOGS, datasets.HEARING, datasets.DEVICES)
    ):
        return
    devices.refresh(home)
    with home.lock("hearing"):
        snapshot = home.frozen()
        what = "Measuring the uploads"
        try:
            derived.update(snapshot, derivations.HEARING_DAYS, measured_days.build, what=what)
            derived.update(snapshot, derivations.HEARING_WEEKS, _build_week, what=what)
            derived.update(snapshot, derivations.HEARING, _build_whole, what=what)
        except DamagedError as error:
            log.warning(f"Warning: the uploads cannot be measured. {error}")


def _build_week(home: Home, monday: date, draft: Path) -> HearingWeekRecord:
    """Write a week's measured shares, and the silent and weakened devices at its end."""
    judged = {
        day: each.verified() for day, each in datasets.HEARING_DAYS.all_versions(home).items()
    }
    earlier = _silences_in(list(datasets.HEARING_WEEKS.all_versions(home).values()))
    known, weakened = _judge(home, judged, earlier)
    frames = {
        "measured_scores": _scores({day: each for day, each in judged.items() if day >= monday}),
        "silences": tables.shaped("silences", map(asdict, known)),
    }
    tables.save_in(draft, frames)
    return HearingWeekRecord(weakened)


def _build_whole(home: Home, key: str, draft: Path) -> HearingRecord:
    """Write every week's shares, and the silences as they stand now."""
    weeks = list(datasets.HEARING_WEEKS.all_versions(home).values())
    known = _silences_in(weeks[-1:])
    names = {}
    if any(not each.ended for each in known):
        last_day, measured = max(datasets.HEARING_DAYS.all_versions(home).items())
        signs = _later_signs_of_life(home, last_day)
        known = [
            replace(each, ended=each.ended or signs.get((each.kind, each.id))) for each in known
        ]
        poles = tables.read(measured, "deployed").filter(kind=GATEWAY.name)
        names = dict(poles.select("id", "name").rows())
    frames = {
        "measured_scores": tables.read_all(weeks, "measured_scores"),
        "silences": tables.shaped("silences", map(asdict, known)),
    }
    tables.save_in(draft, frames)
    zone = home.settings.timezone
    return HearingRecord(
        [
            OpenSilence(each.kind, each.id, each.since, each.in_words(zone, names.get(each.id)))
            for each in sorted(known, key=lambda each: -(each.share_lost or 0))
            if not each.ended
        ],
        weakened=weeks[-1].record.weakened if weeks else [],
    )


def _silences_in(weeks: list[Stored[HearingWeekRecord]]) -> list[Silence]:
    rows = tables.read_all((week.verified() for week in weeks), "silences")
    return [Silence(**row) for row in rows.to_dicts()]


def _scores(measured: dict[date, Stored[HearingDayRecord]]) -> pl.DataFrame:
    covered_s = pl.sum("measured_s")
    lines = tables.read_all(measured.values(), "measured_lines")
    by_day = lines.group_by("day", "within_s").agg(
        measured_share=(pl.sum("arrived_s") / covered_s).round(6),
        planned_share=(pl.sum("planned_s") / covered_s).round(6),
        measured_hours_share=(covered_s / pl.sum("gathered_s")).round(5),
    )
    by_day = by_day.filter(pl.col("measured_share").is_not_nan()).sort("day")
    buses = [measured[day].record.buses for day in by_day["day"]]
    return by_day.with_columns(buses=pl.Series(buses, dtype=pl.Int32))


def _judge(
    home: Home, judged: Mapping[date, Version], known: list[Silence]
) -> tuple[list[Silence], list[WeakenedGateway]]:
    """Return the silences and the weakened gateways that these days show.

    Of the known silences, those that began before these days are kept.
    """
    zone = home.settings.timezone
    start = days.start_of(min(judged), zone)
    earlier = [each for each in known if each.since < start]
    over = [each for each in earlier if each.ended and each.ended < start]
    approaches = measured_days.stored_approaches(judged.values())
    verdict = silences.find(approaches, [each for each in earlier if each not in over])
    deployed = tables.read(judged[max(judged)], "deployed")
    in_place = set(deployed.select("kind", "id").rows())

    def ended_by_removal(silence: Silence) -> Silence:
        if silence.ended or (silence.kind, silence.id) in in_place:
            return silence
        is_its_own = pl.col(KINDS[silence.kind].target) == silence.id
        last_t = approaches.filter(is_its_own)["t"].to_numpy().max(initial=int(start.timestamp()))
        return replace(silence, ended=silences.instant(last_t))

    furthest_m = verdict.approaches["least_m"].to_numpy().max(initial=1)
    radios = own_radios.fit(verdict.approaches, min(judged), (furthest_m, furthest_m))
    repairs = Repairs(tables.read_all(judged.values(), "late_data"), radios)
    costed = repairs.with_costs([*map(ended_by_removal, verdict.silences)])
    silent = [each.id for each in costed if each.kind == GATEWAY.name and not each.ended]
    working = deployed.filter(~pl.col("id").is_in(silent), kind=GATEWAY.name)
    return [*over, *costed], repairs.weakened(dict(working.select("id", "name").rows()))


def _later_signs_of_life(home: Home, last_day: date) -> dict[tuple[str, str], datetime]:
    """Return each device's first upload after the last measured day, by its kind and its target.

    No position can bear such an upload out yet, and its date may be wrong. So it counts only on the
    very next day, or if the log has come as far for another device too.
    """
    later = [each for day, each in datasets.UPLOAD_LOGS.by_day(home).items() if day > last_day]
    logged = logs.ids_of(later)
    known = devices.stored(home)
    signs: dict[tuple[str, str], datetime] = {}
    for kind in KINDS.values():
        targets = dict(known.on(kind, last_day + days.ONE_DAY).select("id", "target").rows())
        latest = pl.col("last_heard").max().over("day")
        second_latest = pl.col("last_heard").sort(descending=True).shift(-1).first().over("day")
        others_until = pl.when(pl.col("last_heard") == latest).then(second_latest).otherwise(latest)
        is_next_day = pl.col("day") == last_day + days.ONE_DAY
        is_borne_out = is_next_day | (pl.col("first_heard") <= others_until)
        borne_out = logged.filter(kind=kind.name).filter(is_borne_out)
        for device, first in borne_out.sort("first_heard").select("id", "first_heard").rows():
            signs.setdefault((kind.name, targets.get(device, "")), first)
    return signs
