"""The rule for lasting drift: from each sound day's late seconds by line, to events.

It is worked out afresh over the whole history, so the order in which days ran cannot matter.
"""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from pipeline.selection.scoring import Delivery, pooled
from pipeline.settings import Drift

DAYS_IN_A_ROW = 2
WEEK = 7


@dataclass(frozen=True)
class ScoredDay:
    day: date
    valid_from: date  # Of the standing set that it was scored with.
    delivery: Delivery


@dataclass(frozen=True)
class Usual:
    """What a set delivered on its first sound days."""

    days: list[date]
    delivery: Delivery

    def late_share(self, line: str | None) -> float:
        """Return a line's usual late share, or the city's. It is 0 for a line not seen then."""
        return 1 - self.delivery.share_of(line)


@dataclass
class Event:
    """Until it is confirmed, it is only a suspicion."""

    line: str | None
    usual: Usual
    behind: list[ScoredDay]
    confirmed: date | None = None
    ended: date | None = None
    days_well: int = 0  # In a row.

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
    found, (shown, judged_by) = Judgement(), _usuals(days, rules.usual_days)
    explained = _judge_lines(days, shown, judged_by, rules, found)
    _judge_city(days, shown, judged_by, explained, rules, found)
    _note_absences(days, found.line_scores, rules)
    found.events.sort(key=lambda event: (event.started, event.line or ""))
    return found


def _usuals(days: list[ScoredDay], count: int) -> tuple[dict[date, Usual], set[date]]:
    """Return each day's usual, and the days that are judged by it.

    The days that make a set's usual are judged by the one before it, or not at all.
    """
    shown: dict[date, Usual] = {}
    judged, usual = set(), None
    for _, group in groupby(days, lambda each: each.valid_from):
        own, first = None, (period := list(group))[:count]
        if len(first) == count:
            own = Usual([each.day for each in first], pooled(each.delivery for each in first))
        for nth, each in enumerate(period):
            if applies := (usual if nth < count else own):
                judged.add(each.day)
            if applies := applies or own:
                shown[each.day] = applies
        usual = own or usual
    return shown, judged


def _judge_lines(
    days: list[ScoredDay],
    usuals: dict[date, Usual],
    judged: set[date],
    rules: Drift,
    found: Judgement,
) -> list[tuple[Event, date, float]]:
    """Return, for each suspicion and each of its days, the late seconds beyond the usual."""
    watched: dict[str, Event] = {}
    last_ran: dict[str, int] = {}
    explained = []
    for nth, each in enumerate(days):
        for line, gathered_s in sorted(each.delivery.gathered_s.items()):
            event, share = watched.get(line), each.delivery.share_of(line)
            usual = event.usual if event else usuals.get(each.day)
            rise = 1 - share - usual.late_share(line) if usual else 0
            runs = gathered_s >= 3600 * rules.line_min_hours
            behind = (
                runs
                and rise > rules.line_rise
                and rise * gathered_s >= 3600 * rules.line_min_late_hours
            )
            found.line_scores.append(
                LineScore(
                    each.day,
                    line,
                    gathered_s / 3600,
                    share,
                    1 - usual.late_share(line) if usual else None,
                    behind if each.day in judged else None,
                )
            )
            if usual and each.day in judged and behind:
                event = watched.setdefault(line, Event(line, usual, []))
                event.behind.append(each)
                event.days_well = 0
                if len(event.behind) == DAYS_IN_A_ROW:
                    event.confirmed = each.day
                    found.events.append(event)
            elif event and runs:
                event.days_well += 1
                if not event.confirmed or event.days_well == DAYS_IN_A_ROW:
                    watched.pop(line).ended = each.day
            if event:
                explained.append((event, each.day, max(rise, 0) * gathered_s))
            if runs:
                last_ran[line] = nth
        for line in [line for line in watched if nth - last_ran[line] >= rules.gone_days]:
            watched.pop(line).ended = each.day
    return explained


def _judge_city(
    days: list[ScoredDay],
    usuals: dict[date, Usual],
    judged: set[date],
    explained: list[tuple[Event, date, float]],
    rules: Drift,
    found: Judgement,
) -> None:
    # A line's first day behind is no reason for the city's alarm: its own may follow tomorrow.
    by_lines: Counter[date] = Counter()
    for suspicion, day, excess_s in explained:
        if suspicion.confirmed or not suspicion.ended:
            by_lines[day] += round(excess_s)

    def rise(pool: list[ScoredDay], kept: Usual | None) -> float:
        gathered_s = [each.delivery.gathered_s.total() for each in pool]
        excess_s = sum(
            each.delivery.late_s.total()
            - by_lines[each.day]
            - seconds * (kept or usuals[each.day]).late_share(None)
            for each, seconds in zip(pool, gathered_s, strict=True)
        )
        return excess_s / max(sum(gathered_s), 1)

    event: Event | None = None
    for nth, each in enumerate(days):
        kept = event.usual if event else None
        if usual := kept or usuals.get(each.day):
            found.usual_shares[each.day] = 1 - usual.late_share(None)
        week = [other for other in days[max(0, nth + 1 - WEEK) : nth + 1] if other.day in usuals]
        if each.day not in judged or not usual or len(week) < WEEK:
            continue
        over = [other for other in week if rise([other], kept) > rules.city_rise]
        is_over = rise(week, kept) > rules.city_rise
        if event:
            event.behind += [each] * (each in over)
            event.days_well = 0 if is_over else event.days_well + 1
            if not over or event.days_well == WEEK:
                event.ended, event = each.day, None
        elif is_over:
            event = Event(None, usual, over, confirmed=each.day)
            found.events.append(event)


def _note_absences(days: list[ScoredDay], scores: list[LineScore], rules: Drift) -> None:
    """Note lines that are new, that stop for a week or more, and that return."""
    nth = {each.day: n for n, each in enumerate(days)}
    last: dict[str, LineScore] = {}
    for score in scores:
        if score.hours < rules.line_min_hours:
            continue
        if not (before := last.get(score.line)):
            score.note = "new" if nth[score.day] >= rules.usual_days else None
        elif nth[score.day] - nth[before.day] > WEEK:
            before.note, score.note = "stopped", "returned"
        last[score.line] = score
    for score in last.values():
        if len(days) - nth[score.day] > WEEK:
            score.note = "stopped"
