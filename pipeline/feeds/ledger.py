"""The ledger: what is known about each minute of a day."""

from collections import Counter
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, timedelta

from pipeline import days
from pipeline.feeds.its import Pull
from pipeline.warehouse import tables
from pipeline.warehouse.home import Home

# Rows take up to 60 s to appear, and paging a minute that is still filling skips some.
SETTLED_AFTER = timedelta(seconds=150)
LATE_MINUTES = 15
_DOWN = "providers not ok: "


@dataclass
class Entry:
    state: str = "missing"
    tries: int = 0
    rows: int = 0
    problem: str | None = None


def settled_minutes(day: date, timezone: str, now: datetime) -> list[datetime]:
    start, end = days.bounds_s(day, timezone)
    end = min(end, int((now - SETTLED_AFTER).timestamp()) + 1)
    return [datetime.fromtimestamp(t, UTC) for t in range(start, end, 60)]


class Ledger:
    """Hold the day's `ledger` lock from making one until its last `save`."""

    def __init__(self, home: Home, day: date) -> None:
        self._home, self._day, self._rules = home, day, home.settings.capture
        self._partition = home.partition("ledger", day)
        known = self._partition.current()
        rows = tables.read(None if known and known.damaged() else known, "ledger").drop("day")
        self.entries = {row.pop("minute").astimezone(UTC): Entry(**row) for row in rows.to_dicts()}
        self._saved = rows.to_dicts()
        for entry in self.entries.values():  # A provider may have been made optional since.
            if entry.problem and entry.problem.startswith(_DOWN):
                self._judge(entry, set(entry.problem.removeprefix(_DOWN).split(", ")))

    def wanted(self, minutes: list[datetime], *, scheduled: bool) -> list[datetime]:
        """Oldest first. The schedule passes over a minute that was tried and given up."""
        entries = [(minute, self.entries.setdefault(minute, Entry())) for minute in minutes]
        return [
            minute
            for minute, entry in entries
            if entry.state != "complete"
            and not (scheduled and entry.state == "given up" and entry.tries)
        ]

    def note(self, minute: datetime, pull: Pull) -> None:
        entry = self.entries[minute]
        entry.tries += 1
        entry.rows, entry.problem = max(entry.rows, pull.rows), pull.problem
        entry.state = "partial" if pull.pages or entry.rows else "missing"
        if not pull.problem:
            self._judge(entry, pull.providers_down)

    def give_up(self, now: datetime) -> None:
        oldest = now - timedelta(hours=self._rules.history_h)
        for minute, entry in self.entries.items():
            if entry.state != "complete" and (
                entry.tries >= self._rules.max_tries or minute < oldest
            ):
                entry.state = "given up"

    def save(self) -> None:
        ordered = sorted(self.entries.items())
        rows = [{"minute": minute, **asdict(entry)} for minute, entry in ordered]
        if rows == self._saved:
            return
        start, end = days.bounds_s(self._day, self._home.settings.timezone)
        states = Counter(entry.state for _, entry in ordered)
        meta = {
            "states": states,
            "incomplete": (end - start) // 60 - states["complete"],
            # The first minutes are also pulled for the day before.
            "captured": any(
                e.rows and m.timestamp() >= start + 60 * LATE_MINUTES for m, e in ordered
            ),
            "oldest_open": next((m for m, e in ordered if e.state in ("missing", "partial")), None),
            "newest_pulled": next(
                (m for m, e in ordered[::-1] if e.rows or e.state == "complete"), None
            ),
        }
        tables.replace(self._partition, meta, ledger=tables.shaped("ledger", rows, day=self._day))
        self._saved = rows

    def _judge(self, entry: Entry, down: set[str]) -> None:
        if needed := sorted(down - set(self._rules.optional_providers)):
            entry.problem = _DOWN + ", ".join(needed)
        else:
            entry.state, entry.problem = "complete", None
