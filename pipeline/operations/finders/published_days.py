"""Problems of the days: blocked, degraded, late, or sound and never scored."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from itertools import takewhile

from pipeline import days, words
from pipeline.operations.problems import OPEN_DAYS, Kind, Problem
from pipeline.warehouse import datasets, day_state, derivations, earlier_releases, forgotten
from pipeline.warehouse.derived import MISSING
from pipeline.warehouse.home import Home

# The drift DAG scores a day within minutes, and the hourly upkeep makes up for it if it does not.
SCORED_WITHIN = timedelta(hours=2)


def flawed(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each blocked day, and for a streak of degraded days."""
    results = {day: each.record for day, each in datasets.RESULTS.by_day(home).items()}
    oldest_open = home.last_due(now) - timedelta(days=OPEN_DAYS)
    for day, record in results.items():
        if record.blocked:
            # An old day is news too, for as long after the run that blocked it.
            is_news = record.published_at and now - record.published_at < timedelta(days=OPEN_DAYS)
            is_open = day >= oldest_open or bool(is_news)
            yield Problem(Kind.DAY_BLOCKED, record.blocked, day, day, is_open=is_open)
    streak = list(takewhile(lambda day: results[day].degraded, reversed(results)))
    if len(streak) >= home.settings.alerts.degraded_days and streak[0] >= oldest_open:
        said = f"The last {len(streak)} days are degraded, so drift is not being measured."
        yield Problem(Kind.DAYS_DEGRADED, said, streak[-1])


def late(home: Home, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each captured day that should have results by now, and has none."""
    captured = [*datasets.LEDGERS.days(home), *datasets.RAW_REPLIES.days(home)]
    if not (home.pulls_feed and captured):
        return
    last_due = home.last_due(now)
    settled = {*datasets.RESULTS.days(home), *forgotten.days_of(home)}
    within = words.duration(3600 * home.settings.alerts.publish_within_h)
    for day in days.between(last_due - timedelta(days=OPEN_DAYS), last_due):
        # The day on which capture began was never whole, and is not awaited.
        if day > min(captured) and day not in settled:
            said = f"{day} is not published, {within} after its end."
            yield Problem(Kind.DAY_LATE, said, day, day)


def unscored(home: Home, now: datetime) -> Iterator[Problem]:
    """Find the sound days that the standing set has no score for, since the last that it has."""
    if earlier_releases.lacks_standing_set(home):
        return
    results = datasets.RESULTS.by_day(home)
    sound = {day: results[day].record for day in day_state.sound_days(home)}
    # The comparisons are made last, so they tell which days the step has been through.
    uncompared = derivations.due(home, derivations.COMPARISONS)
    waiting = {day for day, reasons in uncompared.items() if {MISSING, "results"} & set(reasons)}
    if not datasets.STANDING.listing(home):
        waiting = set(sound)
    overdue = [
        day
        for day, record in sound.items()
        if day in waiting and (not record.published_at or now - record.published_at > SCORED_WITHIN)
    ]
    measured = datasets.STANDING_DAYS.by_day(home)
    scored = {day for day, each in measured.items() if each.has("line_days")}
    done = [day for day in sound if day not in waiting]
    streak = sorted(takewhile(lambda day: day not in scored, reversed(done)))
    if any(_should_have_a_score(day, scored) for day in streak):
        why = "no standing set could be planned"
        if streak[-1] in measured:
            why = "no bus or line that scenarios.delivery lists ran, or their ids have changed"
        yield _problem(streak, why)
    elif overdue:
        yield _problem(overdue, "the step that measures drift has not finished")


def _should_have_a_score(day: date, scored: set[date]) -> bool:
    """Return whether the standing set should have a score on a day.

    A pilot's buses may rest at weekends, so a weekend day counts only if they ran a week before.
    """
    return days.kind_of(day) == "weekday" or day - timedelta(days=7) in scored


def _problem(span: list[date], why: str) -> Problem:
    said = f"Drift is not known for the sound days {words.day_ranges(span)}: {why}."
    return Problem(Kind.DAYS_UNSCORED, said, span[0])
