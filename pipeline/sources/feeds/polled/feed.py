"""An address that is polled, as a feed. The poller is imported only when it is to run."""

import os
import secrets
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

from pipeline import words
from pipeline.config.settings import SLOWEST_POLL_S
from pipeline.sources.feeds import quiet
from pipeline.sources.feeds.feed import CaptureStatus, Feed, Pulled
from pipeline.sources.feeds.polled import naming, packs
from pipeline.sources.feeds.polled.state import State
from pipeline.sources.feeds.quiet import Quiet
from pipeline.warehouse import datasets, files
from pipeline.warehouse.home import RECORD, Home

LATE_AFTER_POLLS = 3


def baton_of(home: Home) -> Path:
    """Return the file that names the task which polls, by its process id and then a token."""
    return home.root / "raw" / "poller-task"


class PolledFeed(Feed):
    def pull_fresh(self, longest_s: float) -> str:
        """Poll until the next task has begun to, so that no gap opens between the two."""
        from pipeline.sources.feeds.polled.poller import Poller

        baton = baton_of(self.home)
        own = f"{os.getpid()} {secrets.token_hex(8)}"
        with Poller(self.home) as poller:
            files.write_atomically(baton, own)
            deadline = time.monotonic() + longest_s
            poller.follow(lambda: baton.read_text() != own or time.monotonic() > deadline)
        return str(poller)

    def follow(self) -> None:
        from pipeline.sources.feeds.polled.poller import Poller

        with Poller(self.home) as poller:
            poller.follow(lambda: False)

    def pull_recent(self, *, scheduled: bool) -> str:
        return "This feed keeps no history, so there is nothing to ask it for."

    def pull_days(self, span: list[date], *, scheduled: bool) -> Pulled:
        ledgers = filter(None, (datasets.LEDGERS.current(self.home, day) for day in span))
        return Pulled(None, dict(sum((Counter(each.record.states) for each in ledgers), Counter())))

    def is_worth_running(self, day: date) -> bool:
        """Return whether a day could be complete. The day on which polling began never is."""
        began = next(
            (
                each
                for each in datasets.RAW_REPLIES.days(self.home)
                if packs.of_day(self.home, each)
            ),
            None,
        )
        # The packs of that day may have been pruned.
        had_ledger = min(datasets.LEDGERS.days(self.home), default=date.max)
        return day > min(began or date.max, had_ledger)

    def status(self, now: datetime) -> CaptureStatus:
        """Return how polling is going.

        Of several addresses, the one that is furthest behind counts.
        """
        each = [self._status(state, now) for state in State.of_each(self.home)]
        if len(each) == 1:
            return each[0]
        summaries = []
        alarms = []
        for nth, own in enumerate(each):
            name = naming.in_words(self.home.settings, nth)
            summaries.append(f"Of {name}: {own.summary}")
            if own.alarm:
                alarms.append(f"Of {name}: {own.alarm}")
        worst = max(each, key=lambda own: (bool(own.alarm), own.behind_h or 0))
        return replace(worst, summary=" ".join(summaries), alarm=" ".join(alarms) or None)

    def _status(self, state: State, now: datetime) -> CaptureStatus:
        settings = self.home.settings
        # Every silent minute is lost, so the alarm comes as soon as the day is degraded.
        patience_s = min(settings.checks.max_outage_s, 3600 * settings.alerts.capture_behind_h)
        if state.pace.slowed_s > SLOWEST_POLL_S:  # That is a problem of its own.
            patience_s += state.pace.slowed_s
        since_s, summary = self._last_good(state, now.timestamp())
        is_behind = now.timestamp() - since_s > patience_s
        without_news = self._quiet(state, now)
        if without_news and without_news.is_a_fault(self.home):
            if not is_behind:
                summary = without_news.in_words(settings.timezone)
            since_s = min(since_s, without_news.since.timestamp())
            is_behind = True
        minute = datetime.fromtimestamp(since_s // 60 * 60, UTC)
        return CaptureStatus(
            summary,
            f"{summary} Those minutes cannot be fetched later." if is_behind else None,
            minute if state.answered_s else None,
            round(max(0, now.timestamp() - since_s) / 3600, 1) if state.polled_s else None,
            alarm_since=minute if is_behind else None,
            fitting_poll_s=state.pace.fitting_poll_s(settings.positions.poll_s),
        )

    def _quiet(self, state: State, now: datetime) -> Quiet | None:
        """Return since when the feed has given no new position, or None if it is giving them.

        The ledger knows only what has been loaded, while the poller knows whether the last reply
        was empty.
        """
        loaded = quiet.of_ledgers(self.home)
        if loaded and state.refilled_s > loaded.until.timestamp() - 60 and not loaded.stuck_since:
            loaded = None
        if not state.empty_since_s:
            return loaded
        since = datetime.fromtimestamp(state.empty_since_s, UTC)
        # An answer holds until the next poll is due.
        until = min(now, datetime.fromtimestamp(state.due_s, UTC))
        if loaded:
            return replace(loaded, since=min(loaded.since, since), until=until)
        return Quiet(since, until)

    def _last_good(self, state: State, now_s: float) -> tuple[float, str]:
        """Return when the feed last gave what it should, and what has happened since."""
        settings = self.home.settings
        record = self.home.root / RECORD
        since_s = state.answered_s or (record.stat().st_mtime if record.exists() else now_s)

        def local(second: float) -> str:
            return words.local(datetime.fromtimestamp(second, UTC), settings.timezone)

        if not state.polled_s:
            return since_s, "Nothing has polled the feed yet."
        late_s = LATE_AFTER_POLLS * settings.positions.poll_s + 2 * settings.capture.timeout_s
        if now_s > state.next_s + late_s:
            return since_s, f"Nothing has polled the feed since {local(state.polled_s)}."
        if state.problem:
            said = f"The feed has not answered since {local(since_s)}: {state.problem}."
        else:
            every = words.duration(state.pace.interval_s(settings.positions.poll_s))
            said = f"The feed is polled every {every}, and last answered at {local(since_s)}."
        return since_s, said + self._of_the_quota(state)

    def _of_the_quota(self, state: State) -> str:
        poll_s = self.home.settings.positions.poll_s
        fitting_s = state.pace.fitting_poll_s(poll_s)
        if state.pace.refusals and state.pace.answered:
            expected_s = state.pace.spread_s(poll_s)
            return f" The polls will slow down by themselves; so far poll_s = {expected_s} fits."
        if fitting_s and fitting_s <= SLOWEST_POLL_S:
            return (
                f" Its quota has slowed the polls: poll_s = {fitting_s} under [positions] fits it."
            )
        return ""
