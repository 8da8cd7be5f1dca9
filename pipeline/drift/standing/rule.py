"""The rule for lasting drift: from each sound day's late seconds by line, to events.

A set's first sound days are its usual. A line that is clearly later than that on two of its days in
a row has an event, until it is well on two. What the lines' events do not explain can add up to an
event of the city. `judge` returns each line's scores and the events.

It is worked out afresh over the whole history, so the order in which days ran cannot matter.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from pipeline.selection.scoring import Delivery, combined
from pipeline.settings import Drift

DAYS_IN_A_ROW = 2
WEEK = 7


@dataclass(frozen=True)
class ScoredDay:
    day: date
    valid_from: date  # Of the standing set that it was scored with.
    delivery: Delivery
    is_planned: bool = False  # Whether that set is the plan that stands in for an installed one.
    sink_ids: frozenset[str] = frozenset()
    way_of_running: str = ""  # Days are compared only if they share it.


@dataclass(frozen=True)
class Usual:
    """What a set delivered on its first sound days."""

    days: list[ScoredDay]
    delivery: Delivery

    def late_share(self, line: str | None) -> float:
        """Return a line's usual late share, or the city's. It is 0 for a line not seen then."""
        return 1 - self.delivery.share_of(line)


@dataclass(frozen=True)
class Yardstick:
    """The usual that a day is shown against. A day that is part of it cannot open an event."""

    usual: Usual
    opens_events: bool


@dataclass
class Event:
    """Until it is confirmed, it is only a suspicion."""

    line: str | None
    usual: Usual
    behind: list[ScoredDay]
    confirmed: date | None = None
    ended: date | None = None
    days_well: int = 0  # In a row.
    excess_s: Counter[date] = field(default_factory=Counter)  # A line's late data beyond the usual.

    @property
    def started(self) -> date:
        return self.behind[0].day

    @property
    def event_id(self) -> str:
        return f"{self.started}-{'city' if self.line is None else f'line-{self.line}'}"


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
    events: list[Event] = field(default_factory=list)


def judge(days: list[ScoredDay], rules: Drift) -> Judgement:
    found = Judgement()
    histories = defaultdict(list)
    for each in days:
        histories[each.way_of_running].append(each)
    for alike in histories.values():
        yardsticks = _yardsticks(alike, rules.usual_days)
        lines = _LineWatch(rules)
        for each in alike:
            found.line_scores += lines.judge(each, yardsticks.get(each.day))
        city = _CityWatch(rules, yardsticks, lines.explained_s())
        for nth, each in enumerate(alike):
            usual = city.judge(alike[max(0, nth + 1 - WEEK) : nth + 1])
            if usual:
                found.usual_shares[each.day] = 1 - usual.late_share(None)
        events = [event for event in lines.suspicions if event.confirmed] + city.events
        # Days that were run in another way say nothing of these events, as if their lines rested.
        later = [each.day for each in days if each.day > alike[-1].day]
        for event in events:
            if not event.ended and len(later) >= rules.gone_days:
                event.ended = later[rules.gone_days - 1]
        found.events += events
    found.line_scores.sort(key=lambda score: score.day)
    _note_absences(days, found.line_scores, rules)
    found.events.sort(key=lambda event: (event.started, event.line or ""))
    return found


def _yardsticks(days: list[ScoredDay], count: int) -> dict[date, Yardstick]:
    """Return what each day is judged by.

    Until a set has its own usual, that of the installed set before it holds. A planned set's does
    not carry over: it was never on the poles, and a pilot's set may be far smaller.
    """
    found: dict[date, Yardstick] = {}
    inherited: Usual | None = None
    for _, group in groupby(days, lambda each: each.valid_from):
        period = list(group)
        first = period[:count]
        later = period[count:]
        own = Usual(first, combined(each.delivery for each in first))
        is_complete = len(first) == count
        if inherited:
            found |= {each.day: Yardstick(inherited, opens_events=True) for each in first}
        elif is_complete:
            found |= {each.day: Yardstick(own, opens_events=False) for each in first}
        found |= {each.day: Yardstick(own, opens_events=True) for each in later}
        if is_complete and not first[0].is_planned:
            inherited = own
    return found


class _LineWatch:
    """Follows every line through the days, oldest first."""

    def __init__(self, rules: Drift) -> None:
        self.suspicions: list[Event] = []
        self._rules = rules
        self._open: dict[str, Event] = {}
        self._days_absent: Counter[str] = Counter()

    def judge(self, day: ScoredDay, yardstick: Yardstick | None) -> list[LineScore]:
        if not (yardstick and yardstick.opens_events):
            # Today cannot confirm a suspicion from before, if some of its sinks were not built.
            for line, event in list(self._open.items()):
                if not event.confirmed and not day.sink_ids >= event.behind[-1].sink_ids:
                    del self._open[line]
        self._days_absent.update(self._open.keys())
        scores = [self._score(day, line, yardstick) for line in sorted(day.delivery.gathered_s)]
        for line in list(self._open):
            if self._days_absent[line] >= self._rules.gone_days:
                self._open.pop(line).ended = day.day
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
            usual = event.usual
            is_judged = True
        elif yardstick:
            usual = yardstick.usual
            is_judged = yardstick.opens_events
        else:
            return LineScore(day.day, line, hours, share, usual_share=None, behind=None)
        usual_share = 1 - usual.late_share(line)
        if not is_judged:
            return LineScore(day.day, line, hours, share, usual_share, behind=None)
        rise = 1 - share - usual.late_share(line)
        behind = runs and rise > rules.line_rise and rise * hours >= rules.line_min_late_hours
        if behind:
            event = self._fall_behind(day, line, usual)
        elif event and runs:
            event.days_well += 1
            if not event.confirmed or event.days_well == DAYS_IN_A_ROW:
                self._open.pop(line).ended = day.day
        if event:
            event.excess_s[day.day] = round(3600 * hours * max(rise, 0))
        if runs:
            self._days_absent[line] = 0
        return LineScore(day.day, line, hours, share, usual_share, behind)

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
            return self.events[-1].usual
        today = week[-1]
        yardstick = self._yardsticks.get(today.day)
        if not yardstick:
            return None
        known = [d for d in week if d.day in self._yardsticks and d.is_planned == today.is_planned]
        if yardstick.opens_events and len(known) == WEEK and self._is_over(week):
            behind = [each for each in week if self._is_over([each])]
            self.events.append(Event(None, yardstick.usual, behind, confirmed=today.day))
        return yardstick.usual

    def _follow(self, event: Event, week: list[ScoredDay]) -> None:
        today = week[-1]
        if self._is_over([today], event.usual):
            event.behind.append(today)
        event.days_well = 0 if self._is_over(week, event.usual) else event.days_well + 1
        any_day_over = any(self._is_over([each], event.usual) for each in week)
        if not any_day_over or event.days_well == WEEK:
            event.ended = today.day

    def _is_over(self, days: list[ScoredDay], kept: Usual | None = None) -> bool:
        """Say whether the days together are too late, by the usual `kept` or else by their own."""
        gathered_s = excess_s = 0.0
        for each in days:
            usual = kept or self._yardsticks[each.day].usual
            own_s = each.delivery.gathered_s.total()
            gathered_s += own_s
            excess_s += each.delivery.late_s.total() - own_s * usual.late_share(None)
            excess_s -= self._explained_s[each.day]
        return excess_s > self._rules.city_rise * gathered_s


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
