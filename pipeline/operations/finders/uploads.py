"""Problems that the gateways' logs show, and problems of those logs."""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import takewhile

from pipeline import words
from pipeline.operations.problems import Kind, Problem
from pipeline.sources.uploads.folder_record import FolderRecord
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import HearingDayRecord

KIND_OF_SILENCE = {"gateway": Kind.GATEWAY_SILENT, "sensor": Kind.SENSOR_SILENT}
RECENT_DAYS = 14


def silent(home: Home, now: datetime) -> Iterator[Problem]:
    stored = datasets.HEARING.current(home)
    for each in stored.record.open if stored else []:
        yield Problem(KIND_OF_SILENCE[each.kind], each.message, each.since, subject=each.id)


def missing(home: Home, now: datetime) -> Iterator[Problem]:
    """A streak of days on which equipped buses drove and nothing was logged is one problem."""
    if not home.settings.uploads.folder:
        return
    logged = set(datasets.UPLOAD_LOGS.days(home))
    measured = _measured(home)
    driven = [day for day, record in measured.items() if record.buses]
    if not logged and (home.settings.standing_scenario.buses or datasets.INSTALLED.current(home)):
        scored = datasets.STANDING_DAYS.readable_by_day(home)
        driven = [day for day, each in scored.items() if each.has("line_days")][-1:]
    streak = sorted(takewhile(lambda day: day not in logged, reversed(driven)))
    if streak:
        said = (
            f"Equipped buses drove on {words.day_ranges(streak)}, and no upload has come for then."
        )
        yield Problem(Kind.UPLOADS_MISSING, said, streak[0])


def misread(home: Home, now: datetime) -> Iterator[Problem]:
    measured = {day: record for day, record in _measured(home).items() if record.has_uploads}
    wrong = sorted(takewhile(lambda day: measured[day].clock_ahead_h, reversed(measured)))
    if wrong:
        from pipeline.measuring import log_faults

        said = log_faults.clock_in_words(measured[wrong[-1]].clock_ahead_h, wrong)
        yield Problem(Kind.UPLOADS_MISREAD, said, wrong[0], subject="clock")
    misplaced: dict[str, tuple[date, str]] = {}
    for day, record in list(measured.items())[-RECENT_DAYS:]:
        for stop_id in record.well_placed:
            misplaced.pop(stop_id, None)
        for stop_id, said in record.misplaced.items():
            misplaced[stop_id] = misplaced.get(stop_id, (day,))[0], said
    for stop_id, (since, said) in misplaced.items():
        yield Problem(Kind.GATEWAY_MISPLACED, said, since, subject=stop_id)


def unreadable(home: Home, now: datetime) -> Iterator[Problem]:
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
    return {day: each.record for day, each in datasets.HEARING_DAYS.readable_by_day(home).items()}
