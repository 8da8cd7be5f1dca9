"""What the planner's questions return. An answer's attributes are its command's JSON keys."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pipeline.origin import Labelled
from pipeline.radio import Radio
from pipeline.selection.delivery.problem import FLOOR_FROM_S
from pipeline.selection.goals.goal import Goal
from pipeline.selection.goals.solutions import CurvePoint, SelectionFigures, SetFigures
from pipeline.selection.scoring import Delivery, Score, combined
from pipeline.selection.sizing import Needs

WORST_LINES = 10


@dataclass(frozen=True)
class LineShare:
    line: str
    hours: float  # On an average day.
    delivered_share: float


@dataclass(frozen=True, kw_only=True)
class DayScore(Score):
    day: date
    delivered_share: float
    within_s: int


@dataclass(frozen=True)
class LeftOut:
    day: date
    reason: str


@dataclass(frozen=True)
class Stop:
    stop_id: str
    name: str | None
    lat: float
    lon: float


@dataclass(frozen=True)
class Coverage:
    reason: str
    hours: float
    km: float
    km_share: float | None


@dataclass(frozen=True, kw_only=True)
class WorseRadio:
    """A row of what the set would deliver under other radios."""

    range_m: tuple[float, float]
    uptime: float
    along_legs: bool
    delivered_share: float

    @property
    def radio(self) -> Radio:
        return Radio(range_m=self.range_m, uptime=self.uptime, along_legs=self.along_legs)


@dataclass(frozen=True, kw_only=True)
class Counted(Labelled):
    """What part of its buses' kilometres an answer is about."""

    counted_km_share: float
    counted_km_note: str | None  # If that is little: the largest reason, and the remedy.


@dataclass(frozen=True, kw_only=True)
class Answer(SetFigures, Counted):
    """What every answer has. Under a delivery goal, `sinks` is in the order of building."""

    sinks: pl.DataFrame
    model: str
    worst_lines: list[LineShare]
    lines: list[LineShare]  # Every line, by name.
    sizing: Needs
    # A delay goal has none of these. Over a long range they come from a sample of its days.
    if_radio_is_worse: list[WorseRadio] | None = None
    worse_radio_days: list[date] | None = None

    @property
    def assumption(self) -> str:
        """The radio, in a sentence."""
        return self.radio.in_words()

    @property
    def caveat(self) -> str | None:
        return self.origin.caveat


@dataclass(frozen=True, kw_only=True)
class Chosen(Answer, SelectionFigures):
    """What `select` and `plan` both return."""

    asked: Goal  # This one is not in the JSON.
    goal: str  # In words.
    ends: str
    method: str
    cost: float
    curve: list[CurvePoint] | None  # Only under a delivery goal.

    @property
    def to_build(self) -> pl.DataFrame:
        """The sinks that are not on their poles yet."""
        return self.sinks


@dataclass(frozen=True, kw_only=True)
class OverDays:
    first_day: date
    last_day: date
    days: list[DayScore]
    days_used: list[date]
    days_left_out: list[LeftOut]


@dataclass(frozen=True, kw_only=True)
class Selection(Chosen):
    day: date
    traces: int
    coverage: list[Coverage]
    mean_delay_before_s: float | None  # Only with `lower_mean`.


@dataclass(frozen=True, kw_only=True)
class Plan(Chosen, OverDays):
    unseen_delivered_share: float | None
    estimate_note: str | None  # Why that estimate is missing or weak, or short of the goal.
    additions: list[Stop] | None  # These two only with `installed`.
    removable: list[Stop] | None
    holdout: list[DayScore]

    @property
    def to_build(self) -> pl.DataFrame:
        if self.additions is None:
            return self.sinks
        return self.sinks.filter(pl.col("stop_id").is_in([s.stop_id for s in self.additions]))


@dataclass(frozen=True, kw_only=True)
class Evaluation(Answer, OverDays):
    day: date
    unknown_stops: list[str]


def day_scores(
    days: list[date], scores: list[tuple[Score, Delivery]], within_s: int
) -> list[DayScore]:
    """Return each day's scores as a row of an answer."""
    return [
        DayScore(day=day, delivered_share=delivery.share_of(), within_s=within_s, **vars(score))
        for day, (score, delivery) in zip(days, scores, strict=True)
    ]


def every_line(scores: list[tuple[Score, Delivery]]) -> list[LineShare]:
    """Return the lines by name, each with its hours a day."""
    whole = combined(delivery for _, delivery in scores)
    return [
        LineShare(line, round(seconds / len(scores) / 3600, 1), whole.share_of(line))
        for line, seconds in sorted(whole.gathered_s.items())
    ]


def worst_lines(scores: list[tuple[Score, Delivery]]) -> list[LineShare]:
    """Return the lines that get the least, among those of ten hours a day if there are any."""
    gathered_s = combined(delivery for _, delivery in scores).gathered_s
    lines = every_line(scores)
    large = [each for each in lines if gathered_s[each.line] >= FLOOR_FROM_S * len(scores)]
    return sorted(large or lines, key=lambda each: each.delivered_share)[:WORST_LINES]
