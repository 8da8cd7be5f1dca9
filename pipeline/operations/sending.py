"""Sending each alert once, by a record of what was sent."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime

import msgspec

from pipeline.errors import DamagedError
from pipeline.operations import alerts
from pipeline.operations.alerts import Alert, EventNotice
from pipeline.operations.overview import DriftEvent
from pipeline.progress import log
from pipeline.warehouse import files
from pipeline.warehouse.home import Home

# Chat services cut long messages. The alert's `events` has them all.
MOST_NAMED = 30


class Announced(msgspec.Struct):
    """An event as it was sent. A rerun may redraw its days, so it is known by line and overlap."""

    line: str | None
    started: date
    confirmed: date
    ended: date | None = None  # Once its end has been sent.

    def is_about(self, event: DriftEvent) -> bool:
        return event.line == self.line and self.started <= (event.ended or date.max)


class Sent(msgspec.Struct, omit_defaults=True):
    day: str | None
    sent: str
    event: Announced | None = None


def deliver(home: Home, now: datetime, send: Callable[[Alert], None]) -> list[Alert]:
    """Send what has not been sent, and return it. An alert counts as sent once `send` returns."""
    path = home.root / "alerts.json"
    delivered = []
    with home.lock("alerts"):
        found = alerts.current(home, now)
        try:
            known = (
                msgspec.json.decode(path.read_bytes(), type=dict[str, Sent])
                if path.exists()
                else {}
            )
        except msgspec.DecodeError:
            raise DamagedError(
                f"{path} is damaged. Restore it, or remove it to have alerts sent again."
            ) from None
        active = {alert.key for alert in found}
        record = {key: entry for key, entry in known.items() if entry.day or key in active}
        if record != known:
            files.write_json(path, msgspec.to_builtins(record))
        for alert, announced in _unsent(home, found, record):
            log.warning(alert.text)
            send(alert)
            record |= {key: Sent(alert.day, now.isoformat(), e) for key, e in announced.items()}
            files.write_json(path, msgspec.to_builtins(record))
            delivered.append(alert)
    return delivered


def _unsent(
    home: Home, found: list[Alert], record: dict[str, Sent]
) -> Iterator[tuple[Alert, dict[str, Announced | None]]]:
    """Yield each alert to send, with what to record for it by key.

    The ends of events come first, and are in the record before any event is taken for news.
    """
    events = [alert.event for alert in found if alert.event]
    for ends in _by_day(_ends(events, record), lambda notice: notice.ended):
        alert = Alert(
            "drift",
            str(ends[0].ended),
            _together(ends, "The same goes for"),
            f"{ends[0].event_id} ended",
            is_open=False,
            events=tuple(ends),
        )
        yield alerts.labelled(home, alert), _announced(ends)
    for alert in found:
        if not alert.event and alert.key not in record:
            yield alert, {alert.key: None}
    still_told = [each.event for each in record.values() if each.event and not each.event.ended]
    news = {
        EventNotice(e.event_id, e.line, e.started, e.confirmed, None, e.in_words()): e
        for e in events
        if not e.ended and not any(told.is_about(e) for told in still_told)
    }
    for notices in _by_day(news, lambda notice: notice.confirmed):
        alert = Alert(
            "drift",
            str(notices[0].confirmed),
            _together(notices, "Also confirmed as behind that day:"),
            notices[0].event_id,
            event=news[notices[0]],
            events=tuple(notices),
        )
        yield alerts.labelled(home, alert), _announced(notices)


def _ends(events: list[DriftEvent], record: dict[str, Sent]) -> Iterator[EventNotice]:
    """Yield the announced events that are over or gone, and whose end has not been sent."""
    for key, entry in record.items():
        told = entry.event
        if not told or told.ended:
            continue
        # Of several events that overlap it, a later one is news of its own.
        event = next(filter(told.is_about, events), None)
        if event is None:
            day = told.confirmed
            how = "is gone, now that its days have been run again or removed"
        elif event.ended:
            day = event.ended
            how = f"is over as of {event.ended}"
        else:
            continue
        subject = "The whole city" if told.line is None else f"Line {told.line}"
        message = f"{subject} is no longer behind: the drift since {told.started} {how}."
        event_id = key.removeprefix("drift ")
        yield EventNotice(event_id, told.line, told.started, told.confirmed, day, message)


def _by_day(
    notices: Iterable[EventNotice], day_of: Callable[[EventNotice], date | None]
) -> list[list[EventNotice]]:
    groups = defaultdict(list)
    for notice in notices:
        groups[day_of(notice)].append(notice)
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
        f"drift {each.event_id}": Announced(each.line, each.started, each.confirmed, each.ended)
        for each in notices
    }
