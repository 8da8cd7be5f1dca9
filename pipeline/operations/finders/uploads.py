"""Problems that the gateways' logs show, and problems of those logs."""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import takewhile

from pipeline import words
from pipeline.measuring import device_faults
from pipeline.operations.problems import Kind, Problem
from pipeline.sources.uploads import folder_record
from pipeline.sources.uploads.folder_record import FolderRecord
from pipeline.warehouse import datasets, derivations
from pipeline.warehouse.dataset import WHOLE
from pipeline.warehouse.derived import MISSING
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import HearingDayRecord

KIND_OF_SILENCE = {"gateway": Kind.GATEWAY_SILENT, "sensor": Kind.SENSOR_SILENT}
RECENT_DAYS = 14


def silent_or_weak(home: Home, now: datetime) -> Iterator[Problem]:
    """Find the devices that are silent, and the gateways that have become weak."""
    taken = FolderRecord.of(home).files.values() if home.settings.uploads.folder else ()
    if any(each.problem and each.rows for each in taken):  # A log that was read is the problem.
        return
    stored = datasets.HEARING.current(home)
    if not stored:
        return
    # A device whose uploads do not fit the maps misses its approaches for that reason.
    explained = {(each.device, each.fault.id) for each in _open_faults(home)}
    for each in stored.record.open:
        if (each.kind, each.id) not in explained:
            yield Problem(KIND_OF_SILENCE[each.kind], each.message, each.since, subject=each.id)
    for weak in stored.record.weakened:
        if ("gateway", weak.stop_id) not in explained:
            yield Problem(Kind.GATEWAY_WEAK, weak.message, weak.since, subject=weak.stop_id)


def missing(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem if equipped buses have driven on the latest days, and nothing was logged."""
    if not home.settings.uploads.folder:
        return
    logged = set(datasets.UPLOAD_LOGS.days(home))
    measured = _measured(home)
    driven = [day for day, record in measured.items() if record.buses]
    if not logged and (
        home.settings.standing_scenario.buses or derivations.installed_on(home, date.max)
    ):
        scored = datasets.STANDING_DAYS.by_day(home)
        driven = [day for day, each in scored.items() if each.has("line_days")][-1:]
    streak = sorted(takewhile(lambda day: day not in logged, reversed(driven)))
    if streak:
        said = (
            f"Equipped buses drove on {words.day_ranges(streak)}, but no upload has come for that "
            "time."
        )
        yield Problem(Kind.UPLOADS_MISSING, said, streak[0])


def unmeasured(home: Home, now: datetime) -> Iterator[Problem]:
    """Find uploads or maps that were stored by an import that ended before it measured them."""
    reasons = derivations.due(home, derivations.HEARING).get(WHOLE, [])
    if {MISSING, "uploads", "maps"} & set(reasons) and not home.is_locked(folder_record.LOCK):
        said = (
            "Some stored uploads have not been measured, so a silent device may go unnoticed. "
            "Run `sinkdrift repair`."
        )
        yield Problem(Kind.UPLOADS_UNMEASURED, said, now)


def misread(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield the problems of the log itself, and of the devices whose uploads do not fit the
    maps.
    """
    measured = {day: record for day, record in _measured(home).items() if record.has_uploads}
    wrong = sorted(takewhile(lambda day: measured[day].clock_ahead_h, reversed(measured)))
    if wrong:
        from pipeline.measuring import log_faults

        said = log_faults.clock_in_words(measured[wrong[-1]].clock_ahead_h, wrong)
        yield Problem(Kind.UPLOADS_MISREAD, said, wrong[0], subject="clock")
    unknown = sorted(takewhile(lambda day: not measured[day].has_known_sensors, reversed(measured)))
    if unknown:
        said = (
            f"No sensor in the log of {words.day_ranges(unknown)} is a known bus, so nothing is "
            "measured. If their ids have changed, map them with `import uploads --sensors FILE`."
        )
        yield Problem(Kind.UPLOADS_MISREAD, said, unknown[0], subject="sensors")
    yield from _lost_rows(home)
    for each in _open_faults(home):
        yield Problem(Kind(each.fault.kind), each.in_words(), each.since, subject=each.fault.id)


def _open_faults(home: Home) -> list[device_faults.FaultyDays]:
    """Return the faults of devices that have been seen on the last days of the log."""
    diagnoses = {day: each.diagnosis for day, each in _measured(home).items() if each.has_uploads}
    recent = list(diagnoses)[-RECENT_DAYS:]
    faults = device_faults.over_days(diagnoses)
    return [each for each in faults if each.is_open and each.last_seen in recent]


def _lost_rows(home: Home) -> Iterator[Problem]:
    """Find the files whose faults touch the last days of the log. Each is one problem."""
    first_seen: dict[str, date] = {}
    messages = {}
    for day, each in list(datasets.UPLOAD_LOGS.by_day(home).items())[-RECENT_DAYS:]:
        for name, fault in each.record.faults.items():
            first_seen.setdefault(name, day)
            messages[name] = fault.message
    for name, said in messages.items():
        yield Problem(Kind.UPLOADS_MISREAD, said, first_seen[name], subject=f"file {name}")


def unreadable(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem if a file in `uploads.folder` cannot be imported."""
    if not home.settings.uploads.folder:
        return
    problems = [each.problem for each in FolderRecord.of(home).files.values() if each.problem]
    if problems:
        others = (
            f" So it is with {words.counted(len(problems) - 1, 'more file')}."
            if problems[1:]
            else ""
        )
        yield Problem(Kind.UPLOADS_MISREAD, problems[0] + others, now, subject="folder")


def _measured(home: Home) -> dict[date, HearingDayRecord]:
    return {day: each.record for day, each in datasets.HEARING_DAYS.by_day(home).items()}
