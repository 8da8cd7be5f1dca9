"""Sending each alert once, by a record of what was sent."""

from collections.abc import Callable, Iterator
from datetime import date, datetime

import msgspec

from pipeline.errors import DamagedError
from pipeline.operations import alerts
from pipeline.operations.alerts import Alert
from pipeline.operations.overview import DriftEvent
from pipeline.progress import log
from pipeline.warehouse import files
from pipeline.warehouse.home import Home


class Announced(msgspec.Struct):
    """An event as it was sent. A rerun may redraw its days, so it is known by line and overlap."""

    line: str | None
    started: date
    confirmed: date
    ended: date | None = None  # Once its end has been sent.

    def is_about(self, event: DriftEvent) -> bool:
        return (
            event.line == self.line
            and self.started <= (event.ended or date.max)
            and event.started <= (self.ended or date.max)
        )


class Sent(msgspec.Struct, omit_defaults=True):
    day: str | None
    sent: str
    event: Announced | None = None


def deliver(home: Home, now: datetime, send: Callable[[Alert], None]) -> list[Alert]:
    """Send what has not been sent, and return it. An alert counts as sent once `send` returns."""
    path, delivered = home.root / "alerts.json", []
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
        for alert, key, event in _unsent(home, found, record):
            log.warning(alert.text)
            send(alert)
            record[key] = Sent(alert.day, now.isoformat(), event)
            files.write_json(path, msgspec.to_builtins(record))
            delivered.append(alert)
    return delivered


def _unsent(
    home: Home, found: list[Alert], record: dict[str, Sent]
) -> Iterator[tuple[Alert, str, Announced | None]]:
    """Yield each alert to send, with what to record for it. The ends of events come first."""
    events = [alert.event for alert in found if alert.event]
    for key, entry in list(record.items()):
        if not (told := entry.event) or told.ended:
            continue
        # Of several events that overlap it, a later one is news of its own.
        if (event := next(filter(told.is_about, events), None)) and not event.ended:
            continue
        subject = "The whole city" if told.line is None else f"Line {told.line}"
        day = event.ended if event and event.ended else told.confirmed
        how = (
            f"is over as of {day}"
            if event
            else "is gone, now that its days have been run again or removed"
        )
        message = f"{subject} is no longer behind: the drift since {told.started} {how}."
        ended = Alert(
            "drift", str(day), message, f"{key.removeprefix('drift ')} ended", is_open=False
        )
        yield alerts.labelled(home, ended), key, msgspec.structs.replace(told, ended=day)
    for alert in found:
        if not (event := alert.event):
            if alert.key not in record:
                yield alert, alert.key, None
        elif alert.is_open and not any(
            each.event and each.event.is_about(event) for each in record.values()
        ):
            yield alert, alert.key, Announced(event.line, event.started, event.confirmed)
