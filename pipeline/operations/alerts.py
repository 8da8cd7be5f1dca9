"""What deserves an alert, and sending each once."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from pipeline import days
from pipeline.operations import status
from pipeline.progress import log
from pipeline.warehouse import files, views
from pipeline.warehouse.home import Home

LATE_LOOKBACK_DAYS = 7


@dataclass(frozen=True)
class Alert:
    """`kind` is also its section of the runbook. One without a day is a state, which can clear."""

    kind: str
    day: str | None
    message: str

    @property
    def key(self) -> str:
        return f"{self.kind} {self.day}" if self.day else self.kind

    @property
    def runbook(self) -> str:
        return f"docs/runbook.md#{self.kind}"

    @property
    def text(self) -> str:
        return f"sinkdrift: {self.message} See {self.runbook}"


def current(home: Home, now: datetime) -> list[Alert]:
    found = [*_capture(home, now), *_days(home, now), *_drift(home), *_installed(home)]
    if (free_gb := status.free_gb(home)) < home.settings.alerts.min_free_gb:
        found.append(Alert("disk-low", None, f"Only {free_gb} GB are free under the home."))
    label = "(simulated data) " * home.simulated
    return [Alert(alert.kind, alert.day, label + alert.message) for alert in found]


def deliver(home: Home, now: datetime, send: Callable[[Alert], None]) -> list[Alert]:
    """Send what has not been sent. An alert counts as sent only once `send` has returned."""
    record, delivered = home.root / "alerts.json", []
    with home.lock("alerts"):
        alerts = current(home, now)
        known = json.loads(record.read_bytes()) if record.exists() else {}
        active = {alert.key for alert in alerts}
        sent = {key: entry for key, entry in known.items() if entry["day"] or key in active}
        if sent != known:
            files.write_json(record, sent)
        for alert in alerts:
            if alert.key not in sent:
                log.warning(alert.text)
                send(alert)
                sent[alert.key] = {"day": alert.day, "sent": now}
                files.write_json(record, sent)
                delivered.append(alert)
    return delivered


def _capture(home: Home, now: datetime) -> Iterator[Alert]:
    state = status.capture(home, now)
    if state and (state["behind_h"] or 0) > home.settings.alerts.capture_behind_h:
        yield Alert(
            "capture-behind",
            None,
            f"Capture is {state['behind_h']} h behind; the feed forgets the oldest missing minute "
            f"in {state['hours_until_loss']} h.",
        )


def _days(home: Home, now: datetime) -> Iterator[Alert]:
    results, ledgers = home.days("results"), home.days("ledger")
    for day, version in results.items():
        if version.meta["blocked"]:
            yield Alert("day-blocked", str(day), version.meta["blocked"])
    if not (home.feed_url and ledgers):
        return
    within = timedelta(hours=home.settings.alerts.publish_within_h)
    last_due = days.day_of(now - within, home.settings.timezone) - days.ONE_DAY
    for day in days.between(last_due - timedelta(days=LATE_LOOKBACK_DAYS), last_due):
        # The day on which capture began was never whole, and is not awaited.
        if day > min(ledgers) and day not in results:
            yield Alert("day-late", str(day), f"{day} is not published, {within} after its end.")


def _drift(home: Home) -> Iterator[Alert]:
    flagged = views.query(home, "FROM drift WHERE anomaly ORDER BY day, like_on_time_share")
    for row in flagged.unique("day", keep="first", maintain_order=True).iter_rows(named=True):
        yield Alert(
            "drift",
            str(row["day"]),
            f"Drift on {row['day']}: the earlier {row['scenario']} sinks deliver "
            f"{row['like_on_time_share']:.1%} on time, "
            f"where {row['usual_on_time_share']:.1%} is usual.",
        )


def _installed(home: Home) -> Iterator[Alert]:
    """A run of days under the threshold is one event, named after its first day."""
    scores = views.query(home, "FROM installed_scores WHERE NOT degraded ORDER BY day")
    under_since = None
    for row in scores.iter_rows(named=True):
        if row["under_threshold"] and under_since != row["valid_from"]:
            proposed = views.query(home, "FROM proposed_additions WHERE day = $day", day=row["day"])
            yield Alert(
                "installed-under-threshold",
                str(row["day"]),
                f"On {row['day']} the installed set delivered {row['on_time_share']:.1%} on time, "
                f"under {home.settings.drift.installed_threshold:.1%}, and left "
                f"{row['stranded_share']:.1%} stranded. Proposed additions "
                f"({proposed.height}): {'; '.join(proposed['stop_id'][:30])}.",
            )
        under_since = row["valid_from"] if row["under_threshold"] else None
