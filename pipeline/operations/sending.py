"""Sending each alert once, by a record of what was sent."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import msgspec

from pipeline.drift.drift_event import DriftEvent, Outcome, subject_of
from pipeline.operations import problems
from pipeline.operations.alert import Alert, EventNotice
from pipeline.operations.problems import SILENCES, Findings, Kind, Problem
from pipeline.progress import log
from pipeline.warehouse import datasets, files
from pipeline.warehouse.home import Home

RECORD = "alerts.json"
# Chat services cut long messages. The alert's `events` has them all.
MOST_NAMED = 30
MOST_SILENCES_TOLD = 8


class Announced(msgspec.Struct):
    """An event as it was sent. A rerun may redraw its days, so it is known by line and overlap."""

    line: str | None
    started: date
    confirmed: date
    ended: date | None = None  # Once its end has been sent.
    event_id: str | None = None  # It stays when the line is renamed.

    def is_about(self, event: DriftEvent) -> bool:
        """Return whether this announcement was of that event, even if its first day has changed
        since.
        """
        is_its_line = event.line == self.line or event.event_id == self.event_id
        return is_its_line and self.started <= (event.ended or date.max)


class Sent(msgspec.Struct, omit_defaults=True):
    day: str | None
    sent: str
    event: Announced | None = None


def deliver(
    home: Home, now: datetime, send: Callable[[Alert], None], record_name: str = RECORD
) -> list[Alert]:
    """Send what has not been sent, and return it. An alert counts as sent once `send` returns."""
    path = home.root / record_name
    delivered = []
    with home.lock("alerts"):
        findings = problems.find(home, now)
        known = _read_record(path, findings, now)
        lasting = {problem.key for problem in findings.problems}
        record = {
            key: entry
            for key, entry in known.items()
            if entry.day or key in lasting or key.split()[0] in findings.unknown_kinds
        }
        if record != known:
            files.write_json(path, record)
        for alert, announced in _unsent(home, findings, record):
            log.warning(alert.text)
            send(alert)
            record |= {key: Sent(alert.day, now.isoformat(), e) for key, e in announced.items()}
            files.write_json(path, record)
            delivered.append(alert)
    return delivered


def _read_record(path: Path, findings: Findings, now: datetime) -> dict[str, Sent]:
    """Return what has been sent. If that is lost, what is still open is sent again."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, Sent])
    except FileNotFoundError:
        return {}
    except msgspec.DecodeError:
        log.warning(f"Warning: {path} is damaged, so the open problems are sent again.")
    past = [problem for problem in findings.problems if not (problem.is_open or problem.event)]
    record = {problem.key: Sent(str(problem.day), now.isoformat()) for problem in past}
    files.write_json(path, record)
    return record


def _unsent(
    home: Home, findings: Findings, record: dict[str, Sent]
) -> Iterator[tuple[Alert, dict[str, Announced | None]]]:
    """Yield each alert to send, with what to record for it by key.

    The ends of events come first, and are in the record before any event is taken for news.
    """
    events = [problem.event for problem in findings.problems if problem.event]
    # While the events cannot be read, or are being made again, none is known to have ended.
    are_known = Kind.DRIFT not in findings.unknown_kinds and not _awaits_its_events(home)
    ended = _ends(home, events, record) if are_known else []
    for ends in _grouped(ended, lambda notice: (notice.ended, notice.outcome)):
        alert = Alert(
            "drift",
            str(ends[0].ended),
            home.origin.before(_together(ends, "The same goes for")),
            f"{ends[0].event_id} ended",
            is_open=False,
            events=tuple(ends),
        )
        yield alert, _announced(ends)
    unsent = [each for each in findings.problems if not each.event and each.key not in record]
    for problem in unsent:
        if problem.kind not in SILENCES:
            yield Alert.of(problem), {problem.key: None}
    silent = [problem for problem in unsent if problem.kind in SILENCES]
    if silent:
        yield _as_one(silent), dict.fromkeys(problem.key for problem in silent)
    still_told = [each.event for each in record.values() if each.event and not each.event.ended]
    news = {
        EventNotice(e.event_id, e.line, e.started, e.confirmed, None, e.in_words()): e
        for e in events
        if not e.ended and not any(told.is_about(e) for told in still_told)
    }
    for notices in _grouped(news, lambda notice: notice.confirmed):
        alert = Alert(
            "drift",
            str(notices[0].confirmed),
            home.origin.before(_together(notices, "Also confirmed as behind that day:")),
            notices[0].event_id,
            event=news[notices[0]],
            events=tuple(notices),
        )
        yield alert, _announced(notices)


def _as_one(silent: list[Problem]) -> Alert:
    """Return one alert for devices that fell silent together. The costliest come first."""
    said = [problem.message for problem in silent[:MOST_SILENCES_TOLD]]
    if silent[MOST_SILENCES_TOLD:]:
        said.append(f"`sinkdrift status` lists {len(silent) - MOST_SILENCES_TOLD:,} more.")
    return replace(Alert.of(silent[0]), message=" ".join(said))


def _awaits_its_events(home: Home) -> bool:
    return not datasets.STANDING.listing(home)


def _ends(home: Home, events: list[DriftEvent], record: dict[str, Sent]) -> Iterator[EventNotice]:
    """Yield the announced events that are over or gone, and whose end has not been sent."""
    for key, entry in record.items():
        told = entry.event
        if not told or told.ended:
            continue
        # Of several events that overlap it, a later one is news of its own.
        event = next(filter(told.is_about, events), None)
        if event is None:
            day = told.confirmed
            outcome = Outcome.CANNOT_BE_JUDGED
        elif event.ended and event.outcome:
            day = event.ended
            outcome = event.outcome
        else:
            continue
        subject = subject_of(told.line, is_pilot=bool(home.settings.standing_scenario.buses))
        message = outcome.in_words(subject, told.started, day)
        event_id = key.removeprefix("drift ")
        yield EventNotice(event_id, told.line, told.started, told.confirmed, day, message, outcome)


def _grouped(
    notices: Iterable[EventNotice], key_of: Callable[[EventNotice], object]
) -> list[list[EventNotice]]:
    groups = defaultdict(list)
    for notice in notices:
        groups[key_of(notice)].append(notice)
    return list(groups.values())


def _together(notices: list[EventNotice], lead: str) -> str:
    """Say the first in full, and name the others."""
    first, *others = notices
    named = ["the whole city" if each.line is None else f"line {each.line}" for each in others]
    if len(named) > MOST_NAMED:
        named[MOST_NAMED:] = [f"and {len(named) - MOST_NAMED:,} more"]
    return f"{first.message} {lead} {', '.join(named)}." if others else first.message


def _announced(notices: list[EventNotice]) -> dict[str, Announced | None]:
    return {
        f"drift {each.event_id}": Announced(
            each.line, each.started, each.confirmed, each.ended, each.event_id
        )
        for each in notices
    }
