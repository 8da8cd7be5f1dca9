"""What deserves an alert, and whether it is still open."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

from pipeline import days, words
from pipeline.operations import status
from pipeline.operations.overview import DriftEvent, Overview
from pipeline.warehouse import datasets, views
from pipeline.warehouse.home import Home

# An alert about one day stays open so long.
OPEN_DAYS = 7
# These say that sinkdrift itself needs care, and so hold back the heartbeat.
OPERATIONAL = (
    "capture-behind",
    "provider-silent",
    "days-degraded",
    "disk-low",
    "day-late",
    "day-blocked",
)


@dataclass(frozen=True)
class EventNotice:
    """One of the events that an alert announces, or whose end it does."""

    event_id: str
    line: str | None
    started: date
    confirmed: date
    ended: date | None
    message: str


@dataclass(frozen=True)
class Alert:
    """`kind` is also its section of the runbook. One without a day is a state, which can clear."""

    kind: str
    day: str | None
    message: str
    subject: str | None = None  # What tells it from others of its kind, if not the day.
    is_open: bool = True
    event: DriftEvent | None = None
    events: tuple[EventNotice, ...] = ()  # All that one message about drift announces.

    @property
    def key(self) -> str:
        return " ".join(filter(None, [self.kind, self.subject or self.day]))

    @property
    def runbook(self) -> str:
        return f"docs/runbook.md#{self.kind}"

    @property
    def text(self) -> str:
        return f"sinkdrift: {self.message} See {self.runbook}"


def current(home: Home, now: datetime) -> list[Alert]:
    """Return every alert that the home's state gives, the open and the past ones."""
    found = [
        *_capture(home, now),
        *_providers(home),
        *_days(home, now),
        *_drift(home),
        *_installed(home),
    ]
    free_gb = status.free_gb(home)
    if free_gb < home.settings.alerts.min_free_gb:
        found.append(Alert("disk-low", None, f"Only {free_gb} GB are free under the home."))
    return [labelled(home, alert) for alert in found]


def labelled(home: Home, alert: Alert) -> Alert:
    label = home.origin.label
    return replace(alert, message=f"({label}) {alert.message}") if label else alert


def all_is_well(home: Home, now: datetime) -> bool:
    """Say whether sinkdrift is doing its job. Drift is not its fault, nor is a day long past."""
    recent = str(_last_due(home, now))
    return not any(
        alert.kind in OPERATIONAL and (alert.day or recent) >= recent
        for alert in current(home, now)
    )


def _last_due(home: Home, now: datetime) -> date:
    within = timedelta(hours=home.settings.alerts.publish_within_h)
    return days.day_of(now - within, home.settings.timezone) - days.ONE_DAY


def _capture(home: Home, now: datetime) -> Iterator[Alert]:
    state = status.capture(home, now)
    if state and state.alarm:
        yield Alert("capture-behind", None, state.alarm)


def _providers(home: Home) -> Iterator[Alert]:
    """Only daytime counts, since a small provider's buses may all rest at night."""
    settings = home.settings
    ledgers = {day: each.record for day, each in datasets.LEDGERS.by_day(home).items()}
    last_heard = {name: at for each in ledgers.values() for name, at in each.last_heard.items()}
    if not (home.feed_url and last_heard):
        return
    newest = max(last_heard.values())
    zone = settings.timezone

    def is_expected(name: str, day: date) -> bool:
        """They may rest at weekends too, so those count only if it ran a week before."""
        week_ago = day - timedelta(days=7)
        before = ledgers.get(week_ago)
        then = before and before.last_heard.get(name)
        morning_s = settings.checks.daytime_s(week_ago, zone)[0]
        return days.kind_of(day) == "weekday" or bool(then and then.timestamp() > morning_s)

    for name, heard in sorted(last_heard.items()):
        span = days.between(
            max(days.day_of(heard, zone), days.day_of(newest, zone) - timedelta(OPEN_DAYS)),
            days.day_of(newest, zone),
        )
        daytimes = (settings.checks.daytime_s(day, zone) for day in span if is_expected(name, day))
        silent_s = sum(
            max(0, min(last, newest.timestamp()) - max(first, heard.timestamp()))
            for first, last in daytimes
        )
        if (
            silent_s > 3600 * settings.alerts.provider_silent_h
            and name not in settings.capture.optional_providers
        ):
            said = (
                f"The provider {name} has sent no positions since {words.local(heard, zone)}, "
                "while others have."
            )
            yield Alert("provider-silent", None, said, name)


def _days(home: Home, now: datetime) -> Iterator[Alert]:
    results = datasets.RESULTS.by_day(home)
    ledgers = datasets.LEDGERS.by_day(home)
    last_due = _last_due(home, now)
    oldest_open = last_due - timedelta(days=OPEN_DAYS)
    for day, version in results.items():
        if version.record.blocked:
            yield Alert("day-blocked", str(day), version.record.blocked, is_open=day >= oldest_open)
    last = list(results)[-(count := home.settings.alerts.degraded_days) :]
    if (
        len(last) == count
        and last[-1] >= oldest_open
        and all(results[day].record.degraded for day in last)
    ):
        yield Alert(
            "days-degraded",
            None,
            f"The last {count} days or more are degraded, so drift is not being measured.",
        )
    if not (home.pulls_feed and ledgers):
        return
    within = words.duration(3600 * home.settings.alerts.publish_within_h)
    for day in days.between(oldest_open, last_due):
        # The day on which capture began was never whole, and is not awaited.
        if day > min(ledgers) and day not in results:
            yield Alert("day-late", str(day), f"{day} is not published, {within} after its end.")


def _drift(home: Home) -> Iterator[Alert]:
    for event in Overview.of(home).events:
        yield Alert(
            "drift", str(event.confirmed), event.in_words(), event.event_id, not event.ended, event
        )


def _installed(home: Home) -> Iterator[Alert]:
    """A run of days under the threshold is one alert, named after its first day."""
    rules = home.settings.drift
    if "installed_threshold" not in rules.model_fields_set:  # Drift events cover everyone else.
        return
    scores = views.query(home, "FROM installed_scores WHERE NOT degraded ORDER BY day")
    runs = scores.with_columns(
        run=scores.select("valid_from", "under_threshold").to_struct().rle_id()
    )
    for row in (
        runs.filter("under_threshold").unique("run", keep="first", maintain_order=True).to_dicts()
    ):
        proposed = views.query(home, "FROM proposed_additions WHERE day = $day", day=row["day"])
        share = row["delivered_share"]
        delivered = "" if share is None else f" It delivered {words.percent(share)} of the data."
        yield Alert(
            "installed-under-threshold",
            str(row["day"]),
            f"On {row['day']} the installed set's on-time share was "
            f"{words.percent(row['on_time_share'])}, under "
            f"{words.goal_percent(rules.installed_threshold)}.{delivered} Proposed additions "
            f"({proposed.height}): {'; '.join(proposed['stop_id'][:30])}.",
            is_open=row["run"] == runs["run"][-1],
        )
