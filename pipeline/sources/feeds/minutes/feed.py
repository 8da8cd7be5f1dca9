"""Rio's minutes as a feed. The client is imported only when a request is to be made."""

import time
from datetime import date, datetime, timedelta

from pipeline import days, rio, words
from pipeline.errors import FeedError
from pipeline.progress import log
from pipeline.sources.feeds import notes, quiet
from pipeline.sources.feeds.feed import CaptureStatus, Feed, Pulled
from pipeline.warehouse import datasets

FOLLOW_EVERY_S = 60
_BRT_LOST = (
    " Minutes are not pulled while they are fresh, so the BRT's positions are being lost: "
    "the hourly DAG alone comes too late for them. Install and unpause sinkdrift_fresh."
)


class MinutesFeed(Feed):
    def pull_fresh(self, longest_s: float) -> str:
        from pipeline.sources.feeds.minutes import capture

        return str(capture.pull_fresh(self.home))

    def follow(self) -> None:
        while True:
            try:
                log.info(self.pull_fresh(FOLLOW_EVERY_S))
            except FeedError as error:
                log.warning(f"Warning: {error}")
            time.sleep(FOLLOW_EVERY_S)

    def pull_recent(self, *, scheduled: bool) -> str:
        from pipeline.sources.feeds.minutes import capture

        wanted = capture.recent_minutes(self.home, days.now())
        return str(capture.pull(self.home, wanted, scheduled=scheduled))

    def pull_days(self, span: list[date], *, scheduled: bool) -> Pulled:
        from pipeline.sources.feeds.minutes import capture

        wanted = capture.minutes_of(self.home, span, days.now())
        return capture.pull(self.home, wanted, scheduled=scheduled)

    def is_worth_running(self, day: date) -> bool:
        return True

    def status(self, now: datetime) -> CaptureStatus:
        settings = self.home.settings
        hour = timedelta(hours=1)
        ledgers = [version.record for version in datasets.LEDGERS.by_day(self.home).values()]
        newest = max((each.newest_pulled for each in ledgers if each.newest_pulled), default=None)
        # Whatever comes after the newest minute pulled is missing too.
        missing = [each.oldest_open for each in ledgers] + [
            newest and newest + timedelta(minutes=1)
        ]
        oldest = min(filter(None, missing), default=None)
        error = notes.feed_error(self.home).rstrip(".")
        cause = f" The last request to {self.address} failed: {error}." if error else ""
        if not oldest:
            return CaptureStatus(f"No minute has been pulled yet.{cause}")
        rules = settings.capture
        behind_h = round((now - (newest or oldest)) / hour, 1)
        left_h = max(0, round(rules.history_h - (now - oldest) / hour, 1))
        has_brt = rio.BRT_PROVIDER in set(rules.providers) - set(rules.optional_providers)
        loses_brt = has_brt and not notes.is_pulled_while_fresh(self.home, now)
        loss = f"will be lost in {left_h:g} h" if left_h else "may be lost already"
        alarm = None
        alarm_since = None
        if behind_h > settings.alerts.capture_behind_h:
            alarm = (
                f"Capture is {behind_h} h behind; the feed forgets the oldest missing minute "
                f"in {left_h} h.{cause}"
            )
            alarm_since = newest or oldest
        without_news = quiet.of_ledgers(self.home)
        if without_news and without_news.is_a_fault(self.home):
            alarm = alarm or without_news.in_words(settings.timezone)
            alarm_since = without_news.since
        summary = (
            f"The oldest missing minute, {words.local(oldest, settings.timezone)}, {loss}.{cause}"
        )
        return CaptureStatus(
            summary + _BRT_LOST if loses_brt else summary,
            alarm,
            newest,
            behind_h,
            oldest,
            left_h,
            loses_brt,
            alarm_since,
        )
