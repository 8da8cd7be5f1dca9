"""The rule for lasting drift: from each sound day's late seconds by line, to events.

A set's first sound days are its usual. A line that is clearly later than that on two of its days in
a row has an event, until it is well on two. What the lines' events do not explain can add up to an
event of the city. `judge` returns each line's scores and the events.

A few buses are a noisy sample of their lines. So a pilot is behind only if the whole fleet would
be too, under the same sinks, or if its buses have moved to lines that get much less.

Where fixes are far apart, a bus meets a stop only by chance. So a line is behind only if it also is
when its buses are followed along their legs.

It is worked out afresh over the whole history, so the order in which days ran cannot matter.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

from pipeline.config.settings import Drift
from pipeline.drift.drift_event import Outcome
from pipeline.drift.standing.usual import (
    AlongLegs,
    Rescore,
    ScoredDay,
    Usual,
    Yardstick,
    yardsticks,
)
from pipeline.selection.scoring import Delivery

DAYS_IN_A_ROW = 2
WEEK = 7


@dataclass
class Event:
    """Until it is confirmed, it is only a suspicion."""

    line: str | None
    baseline: Usual  # The baseline that the event began with.
    behind: list[ScoredDay]
    name_at_start: str | None = None  # If its line has been renamed since.
    confirmed: date | None = None
    ended: date | None = None
    outcome: Outcome | None = None
    has_moved_buses: bool = False  # Whether a pilot is behind only for that reason.
    days_unjudged: int = 0  # In a row.
    days_well: int = 0  # In a row.
    excess_s: Counter[date] = field(default_factory=Counter)  # A line's late data beyond the usual.

    @property
    def started(self) -> date:
        return self.behind[0].day

    @property
    def event_id(self) -> str:
        if self.line is None:
            return f"{self.started}-city"
        return f"{self.started}-line-{self.name_at_start or self.line}"

    @property
    def usual(self) -> Usual:
        """Its usual, as scored like its last day behind."""
        usual = self.baseline.like(self.behind[-1])
        assert usual, "A day that cannot be judged is never behind."
        return usual

    @property
    def behind_alike(self) -> list[ScoredDay]:
        """Its days behind that were run like the last."""
        way = self.behind[-1].way_of_running
        return [each for each in self.behind if each.way_of_running == way]

    def end(self, day: date, outcome: Outcome) -> None:
        """Mark the event as having ended on this day, with this outcome."""
        self.ended = day
        self.outcome = outcome


@dataclass
class LineScore:
    day: date
    line: str
    hours: float
    delivered_share: float
    usual_share: float | None
    behind: bool | None
    note: str | None = None


@dataclass
class Judgement:
    line_scores: list[LineScore] = field(default_factory=list)
    usual_shares: dict[date, float] = field(default_factory=dict)
    moved_shares: dict[date, float] = field(default_factory=dict)  # For a pilot.
    events: list[Event] = field(default_factory=list)


def judge(
    days: list[ScoredDay], rules: Drift, rescore: Rescore, along_legs: AlongLegs = lambda day: None
) -> Judgement:
    """Judge the sound days, which come oldest first."""
    judgement = Judgement()
    by_day = yardsticks(days, rules.usual_days, rescore)
    lines = _LineWatch(rules, along_legs)
    for each in days:
        judgement.line_scores += lines.judge(each, by_day.get(each.day))
    city = _CityWatch(rules, by_day, lines.explained_s())
    for nth, each in enumerate(days):
        usual = city.judge(days[max(0, nth + 1 - WEEK) : nth + 1])
        if usual:
            judgement.usual_shares[each.day] = 1 - usual.late_share(None)
        if usual and each.fleet:
            judgement.moved_shares[each.day] = (
                usual.moved_s(each) / each.delivery.gathered_s.total()
            )
    _note_absences(days, judgement.line_scores, rules)
    judgement.events = [event for event in lines.suspicions if event.confirmed] + city.events
    judgement.events.sort(key=lambda event: (event.started, event.line or ""))
    return judgement


class _LineWatch:
    """Follows every line through the days, oldest first."""

    def __init__(self, rules: Drift, along_legs: AlongLegs) -> None:
        self.suspicions: list[Event] = []
        self._along_legs = along_legs
        self._rules = rules
        self._open: dict[str, Event] = {}
        self._last_ran: dict[str, date] = {}  # With any bus, also one that carries no sensor.
        self._days: list[date] = []

    def judge(self, day: ScoredDay, yardstick: Yardstick | None) -> list[LineScore]:
        if not (yardstick and yardstick.opens_events):
            # Today cannot confirm a suspicion from before, if some of its sinks were not built.
            for line, event in list(self._open.items()):
                if not event.confirmed and not day.sink_ids >= event.behind[-1].sink_ids:
                    del self._open[line]
        self._days.append(day.day)
        for line, seconds in (day.fleet or day.delivery).gathered_s.items():
            if seconds >= 3600 * self._rules.line_min_hours:
                self._last_ran[line] = day.day
        for event in self._open.values():
            event.days_unjudged += 1
        scores = [self._score(day, line, yardstick) for line in sorted(day.delivery.gathered_s)]
        for line, event in list(self._open.items()):
            if event.days_unjudged >= self._rules.gone_days:
                is_gone = self._last_ran[line] < self._days[-self._rules.gone_days]
                outcome = Outcome.LINE_GONE if is_gone else Outcome.CANNOT_BE_JUDGED
                self._open.pop(line).end(day.day, outcome)
        return scores

    def explained_s(self) -> Counter[date]:
        """Return each day's late seconds that belong to lines, and so not to the city.

        A line's first day behind counts until a good day follows: its event may yet come.
        """
        total: Counter[date] = Counter()
        for event in self.suspicions:
            if event.confirmed or not event.ended:
                total.update(event.excess_s)
        return total

    def _score(self, day: ScoredDay, line: str, yardstick: Yardstick | None) -> LineScore:
        rules = self._rules
        event = self._open.get(line)
        hours = day.delivery.gathered_s[line] / 3600
        share = day.delivery.share_of(line)
        runs = hours >= rules.line_min_hours
        if event:
            yardstick = Yardstick(event.baseline, opens_events=True)
        usual = yardstick.usual.like(day) if yardstick else None
        if yardstick is None or usual is None:
            return LineScore(day.day, line, hours, share, usual_share=None, behind=None)
        usual_share = 1 - usual.late_share(line)
        if not yardstick.opens_events:
            return LineScore(day.day, line, hours, share, usual_share, behind=None)
        behind = self._is_behind(line, day, usual) and self._holds_along_legs(line, day, usual)
        if behind:
            event = self._fall_behind(day, line, yardstick.usual)
        elif event and runs:
            event.days_well += 1
            if not event.confirmed or event.days_well == DAYS_IN_A_ROW:
                self._open.pop(line).end(day.day, Outcome.RECOVERED)
        if event:
            event.excess_s[day.day] = round(3600 * hours * max(usual_share - share, 0))
        if event and runs:
            event.days_unjudged = 0
        return LineScore(day.day, line, hours, share, usual_share, behind)

    def _is_behind(self, line: str, day: ScoredDay, usual: Usual) -> bool:
        if day.fleet and not self._is_later(line, day.fleet, usual.fleet):
            return False
        return self._is_later(line, day.delivery, usual.delivery)

    def _holds_along_legs(self, line: str, day: ScoredDay, usual: Usual) -> bool:
        """Say whether a line is still behind along its legs. If that is not known, it is."""
        followed = self._along_legs(day)
        usual_days = [each for each in map(self._along_legs, usual.days) if each]
        if followed is None or len(usual_days) < len(usual.days):
            return True
        return self._is_behind(line, followed, Usual(usual_days, usual.rescore))

    def _is_later(self, line: str, today: Delivery, usual: Delivery) -> bool:
        rules = self._rules
        hours = today.gathered_s[line] / 3600
        rise = usual.share_of(line) - today.share_of(line)
        is_clear = rise > rules.line_rise and rise * hours >= rules.line_min_late_hours
        return hours >= rules.line_min_hours and is_clear

    def _fall_behind(self, day: ScoredDay, line: str, usual: Usual) -> Event:
        if line not in self._open:
            self._open[line] = Event(line, usual, [])
            self.suspicions.append(self._open[line])
        event = self._open[line]
        event.behind.append(day)
        event.days_well = 0
        if len(event.behind) == DAYS_IN_A_ROW:
            event.confirmed = day.day
        return event


class _CityWatch:
    """Follows the city's late share through the weeks that end on each day, oldest first."""

    def __init__(
        self, rules: Drift, yardsticks: dict[date, Yardstick], explained_s: Counter[date]
    ) -> None:
        self.events: list[Event] = []
        self._rules = rules
        self._yardsticks = yardsticks
        self._explained_s = explained_s

    def judge(self, week: list[ScoredDay]) -> Usual | None:
        """Judge the week's last day, and return the usual that it is shown against."""
        if self.events and not self.events[-1].ended:
            self._follow(self.events[-1], week)
            return self.events[-1].baseline.like(week[-1])
        today = week[-1]
        yardstick = self._yardsticks.get(today.day)
        if not yardstick:
            return None
        known = [d for d in week if self._usual(d) and d.is_planned == today.is_planned]
        if yardstick.opens_events and len(known) == WEEK and self._is_over(week):
            behind = [d for d in week if self._is_over([d]) and yardstick.usual.like(d)] or [today]
            event = Event(None, yardstick.usual, behind, confirmed=today.day)
            event.has_moved_buses = not self._is_borne_out(week)
            self.events.append(event)
        return self._usual(today)

    def _follow(self, event: Event, week: list[ScoredDay]) -> None:
        today = week[-1]
        if not event.baseline.like(today):
            event.days_unjudged += 1
            if event.days_unjudged >= self._rules.gone_days:
                event.end(today.day, Outcome.CANNOT_BE_JUDGED)
            return
        event.days_unjudged = 0
        week = [each for each in week if event.baseline.like(each)]
        if self._is_over([today], event.baseline):
            event.behind.append(today)
        event.days_well = 0 if self._is_over(week, event.baseline) else event.days_well + 1
        any_day_over = any(self._is_over([each], event.baseline) for each in week)
        if not any_day_over or event.days_well == WEEK:
            # The loss may only have passed to the events of single lines.
            still_late = self._share(week, Usual.excess_s, event.baseline) > self._rules.city_rise
            has_passed_on = still_late and any(self._explained_s[each.day] for each in week)
            event.end(today.day, Outcome.CANNOT_BE_JUDGED if has_passed_on else Outcome.RECOVERED)

    def _is_over(self, days: list[ScoredDay], baseline: Usual | None = None) -> bool:
        """Return whether the days together are too far under this baseline, or under their own."""
        rise = self._share(days, Usual.excess_s, baseline) - self._explained_share(days)
        if rise <= self._rules.city_rise:
            return False
        has_moved = min(rise, self._share(days, Usual.moved_s, baseline)) > self._rules.moved_rise
        return has_moved or self._is_borne_out(days, baseline)

    def _is_borne_out(self, days: list[ScoredDay], baseline: Usual | None = None) -> bool:
        rise = self._share(days, Usual.fleet_excess_s, baseline) - self._explained_share(days)
        return rise > self._rules.city_rise

    def _share(
        self,
        days: list[ScoredDay],
        seconds_of: Callable[[Usual, ScoredDay], float],
        baseline: Usual | None,
    ) -> float:
        """Return those seconds, each day's by its usual, as a part of the days' data."""
        usuals = [baseline.like(each) if baseline else self._usual(each) for each in days]
        seconds = sum(seconds_of(usual, d) for usual, d in zip(usuals, days, strict=True) if usual)
        return seconds / _gathered_s(days)

    def _explained_share(self, days: list[ScoredDay]) -> float:
        return sum(self._explained_s[each.day] for each in days) / _gathered_s(days)

    def _usual(self, day: ScoredDay) -> Usual | None:
        yardstick = self._yardsticks.get(day.day)
        return yardstick.usual.like(day) if yardstick else None


def _gathered_s(days: list[ScoredDay]) -> float:
    return max(sum(each.delivery.gathered_s.total() for each in days), 1)


def _note_absences(days: list[ScoredDay], scores: list[LineScore], rules: Drift) -> None:
    """Note lines that are new, that stop for a week or more, and that return."""
    nth = {each.day: n for n, each in enumerate(days)}
    last: dict[str, LineScore] = {}
    for score in scores:
        if score.hours < rules.line_min_hours:
            continue
        before = last.get(score.line)
        if not before:
            score.note = "new" if nth[score.day] >= rules.usual_days else None
        elif nth[score.day] - nth[before.day] > WEEK:
            before.note = "stopped"
            score.note = "returned"
        last[score.line] = score
    for score in last.values():
        if len(days) - nth[score.day] > WEEK:
            score.note = "stopped"
