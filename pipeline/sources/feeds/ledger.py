"""The ledger: what is known about each minute of a day, and what each provider sent in it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import polars as pl

from pipeline import days
from pipeline.sources.feeds.minutes.its import Pull
from pipeline.warehouse import datasets, records, tables
from pipeline.warehouse.home import Home

# Rows take up to 60 s to appear, and paging a minute that is still filling skips some.
SETTLED_AFTER = timedelta(seconds=150)
LATE_MINUTES = 15
STEADY_MINUTES = 5  # A provider counts as sending once it has rows in this many minutes in a row.
STUCK = "the feed is stuck"
_DOWN = "providers not ok: "


@dataclass
class Entry:
    state: str = "missing"
    tries: int = 0
    rows: int = 0
    problem: str | None = None


def settled_minutes(day: date, timezone: str, now: datetime) -> list[datetime]:
    """Return the minutes of a day that ended long enough ago to be pulled."""
    start, end = days.bounds_s(day, timezone)
    end = min(end, int((now - SETTLED_AFTER).timestamp()) + 1)
    return [datetime.fromtimestamp(t, UTC) for t in range(start, end, 60)]


@contextmanager
def editing(home: Home, day: date) -> Iterator["Ledger"]:
    """Yield the day's ledger under its lock, and save it. Ask the feed nothing meanwhile."""
    with home.lock(f"ledger-{day}"):
        ledger = Ledger(home, day)
        yield ledger
        ledger.save()


class Ledger:
    def __init__(self, home: Home, day: date) -> None:
        self._home = home
        self._day = day
        self._rules = home.settings.capture
        self._partition = datasets.LEDGERS.partition(home, day)
        known = self._partition.current()
        self._saved = {
            name: tables.read(None if known and known.damaged() else known, name)
            for name in ("ledger", "provider_minutes", "provider_buses")
        }
        rows = self._saved["ledger"].drop("day").to_dicts()
        self.entries = {row.pop("minute").astimezone(UTC): Entry(**row) for row in rows}
        self.is_polled = bool(known and known.meta.get("polled"))
        # A polled feed can repeat old positions, so its loader says when the last new one came.
        self.last_new_minute: datetime | None = None
        self._saved_ahead_s = known.meta.get("clock_ahead_s", 0) if known else 0
        self.clock_ahead_s = self._saved_ahead_s
        self._counts: list[dict[str, object]] = []
        self._heard: set[tuple[str, str]] = set()
        for entry in self.entries.values():  # A provider may have been made optional since.
            if entry.problem and entry.problem.startswith(_DOWN):
                self._judge(entry, set(entry.problem.removeprefix(_DOWN).split(", ")))

    def wanted(self, minutes: list[datetime], *, scheduled: bool) -> list[datetime]:
        """Return those to ask for. The schedule passes over one that was tried and given up."""
        entries = [(minute, self.entries.setdefault(minute, Entry())) for minute in minutes]
        return [
            minute
            for minute, entry in entries
            if entry.state != "complete"
            and not (scheduled and entry.state == "given up" and entry.tries)
        ]

    def note(self, minute: datetime, pull: Pull) -> None:
        """Record one more attempt at a minute, with what it brought."""
        entry = self.entries.setdefault(minute, Entry())
        entry.tries += 1
        entry.rows = max(entry.rows, pull.rows)
        if entry.state == "given up" and not entry.rows and self._is_forgotten(minute, days.now()):
            # The feed says ok for a minute that it has forgotten, so an empty reply proves nothing.
            entry.problem = pull.problem or "past the feed's history"
            return
        if pull.pages:
            providers = {*self._rules.providers, *pull.by_provider}
            self._counts += [
                {"minute": minute, "provider": p, "rows": pull.by_provider[p]} for p in providers
            ]
            self._heard |= pull.heard
        if entry.state != "complete":  # Another capture may have completed it meanwhile.
            entry.state = "partial" if pull.pages or entry.rows else "missing"
            entry.problem = pull.problem
            if not pull.problem:
                self._judge(entry, pull.providers_down)

    def take_polled(self, polled: dict[datetime, Entry]) -> None:
        """Take the minutes as the polls have them. One that only an earlier feed tried stays."""
        earlier = {
            minute: entry
            for minute, entry in self.entries.items()
            if entry.tries and minute in polled and not polled[minute].tries
            if polled[minute].state != "complete"
        }
        self.entries = polled | earlier
        self.is_polled = True

    def note_provider(self, name: str, minutes: dict[datetime, Entry], bus_ids: set[str]) -> None:
        """Note the rows and the buses of one among several polled addresses."""
        rows = 0
        for minute, entry in sorted(minutes.items()):
            if entry.state != "complete" or entry.tries:  # Between two slow polls, the last holds.
                rows = entry.rows if entry.state == "complete" else 0
            self._counts.append({"minute": minute, "provider": name, "rows": rows})
        self._heard |= {(name, bus_id) for bus_id in bus_ids}

    def give_up(self, now: datetime, unlisted: Iterable[datetime] = ()) -> None:
        """Stop asking for minutes that were tried enough or are too old, also `unlisted` ones."""
        self.entries = {minute: Entry() for minute in unlisted} | self.entries
        for minute, entry in self.entries.items():
            if entry.state != "complete" and (
                entry.tries >= self._rules.max_tries or self._is_forgotten(minute, now)
            ):
                entry.state = "given up"

    def save(self) -> None:
        """Store the ledger, with the rows and the buses of each provider."""
        ordered = sorted(self.entries.items())
        heard = ({"provider": provider, "bus_id": bus} for provider, bus in self._heard)
        counts, buses = (
            pl.concat([self._saved[name], tables.shaped(name, rows, day=self._day)])
            for name, rows in (("provider_minutes", self._counts), ("provider_buses", heard))
        )
        rows = ({"minute": minute, **vars(entry)} for minute, entry in ordered)
        frames = {
            "ledger": tables.shaped("ledger", rows, day=self._day),
            "provider_minutes": counts.group_by("day", "minute", "provider")
            .max()
            .sort("minute", "provider"),
            "provider_buses": buses.unique().sort("provider", "bus_id"),
        }
        is_same = all(frames[name].equals(self._saved[name]) for name in frames)
        if not is_same or self.clock_ahead_s != self._saved_ahead_s:
            record = self._record(ordered, frames["provider_minutes"])
            tables.replace(self._partition, record, **frames)

    def _record(
        self, ordered: list[tuple[datetime, Entry]], counts: pl.DataFrame
    ) -> records.LedgerRecord:
        start, end = days.bounds_s(self._day, self._home.settings.timezone)
        states = Counter(entry.state for _, entry in ordered)
        counted = set(counts["minute"])
        incomplete = (end - start) // 60 - states["complete"]
        explained = sum(m in counted and (e.problem or "").startswith(_DOWN) for m, e in ordered)
        is_streak = pl.col("minute").diff(STEADY_MINUTES - 1).over("provider") == timedelta(
            minutes=STEADY_MINUTES - 1
        )
        steady = counts.filter(pl.col("rows") > 0).filter(is_streak.any().over("provider"))
        last_new = self.last_new_minute
        if not self.is_polled:  # A stray row now and then does not show that buses are heard.
            steady_rows = (
                m for (_, e), (m, following) in pairwise(ordered) if e.rows and following.rows
            )
            last_new = max(steady_rows, default=None)
        quiet = [(m, e) for m, e in ordered if e.tries and (last_new is None or m > last_new)]
        return records.LedgerRecord(
            states=dict(states),
            incomplete=incomplete,
            # The first minutes are also pulled for the day before.
            captured=any(e.rows and m.timestamp() >= start + 60 * LATE_MINUTES for m, e in ordered),
            oldest_open=next((m for m, e in ordered if e.state in ("missing", "partial")), None),
            newest_pulled=next(
                (m for m, e in ordered[::-1] if e.rows or e.state == "complete"), None
            ),
            unanswered=incomplete - explained,
            polled=self.is_polled,
            quiet_since=quiet[0][0] if quiet else None,
            stuck_since=next((m for m, e in quiet if e.problem == STUCK), None),
            had_positions=last_new is not None,
            clock_ahead_s=self.clock_ahead_s,
            last_heard=dict(
                steady.group_by("provider").agg(pl.max("minute")).sort("provider").rows()
            ),
        )

    def _is_forgotten(self, minute: datetime, now: datetime) -> bool:
        return minute < now - timedelta(hours=self._rules.history_h)

    def _judge(self, entry: Entry, down: set[str]) -> None:
        needed = sorted(down - set(self._rules.optional_providers))
        if needed:
            entry.problem = _DOWN + ", ".join(needed)
        else:
            entry.state = "complete"
            entry.problem = None
