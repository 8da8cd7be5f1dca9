"""What a day is judged against: what its set delivered on its first sound days."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import groupby

from pipeline.selection.scoring import Delivery, combined


@dataclass(frozen=True)
class ScoredDay:
    day: date
    valid_from: date  # Of the standing set that it was scored with.
    delivery: Delivery
    is_planned: bool = False  # Whether that set is the plan that stands in for an installed one.
    sink_ids: frozenset[str] = frozenset()
    way_of_running: str = ""  # Shares are compared only if they have the same.
    fleet: Delivery | None = None  # For a pilot: the same sinks, had every bus carried a sensor.


# Scores a day again in another way of running, or gives None if that cannot be done.
Rescore = Callable[[ScoredDay, str], ScoredDay | None]
# Scores a day again along its legs, or gives None if that cannot be done or would change nothing.
AlongLegs = Callable[[ScoredDay], ScoredDay | None]


@dataclass(frozen=True)
class Usual:
    days: list[ScoredDay]
    rescore: Rescore
    _by_way: dict[str, "Usual | None"] = field(default_factory=dict)

    def like(self, day: ScoredDay) -> "Usual | None":
        """Return the same days as if they had been run like this one, or None if they cannot be."""
        way = day.way_of_running
        if way not in self._by_way:
            alike = [d if d.way_of_running == way else self.rescore(d, way) for d in self.days]
            measured = [each for each in alike if each]
            self._by_way[way] = Usual(measured, self.rescore) if all(alike) else None
        return self._by_way[way]

    @cached_property
    def delivery(self) -> Delivery:
        return combined(each.delivery for each in self.days)

    @cached_property
    def fleet(self) -> Delivery:
        return combined(each.fleet or each.delivery for each in self.days)

    def late_share(self, line: str | None) -> float:
        """Return a line's usual late share, or the city's. It is 0 for a line not seen then."""
        return 1 - self.delivery.share_of(line)

    def excess_s(self, day: ScoredDay) -> float:
        """Return how many seconds of a day's data are late beyond the usual."""
        return day.delivery.late_s.total() - day.delivery.gathered_s.total() * self.late_share(None)

    def fleet_excess_s(self, day: ScoredDay) -> float:
        """Return that excess as the whole fleet bears it out, on the lines that a pilot ran."""
        if day.fleet is None:
            return self.excess_s(day)
        return sum(
            seconds * (self.fleet.share_of(line) - day.fleet.share_of(line))
            for line, seconds in day.delivery.gathered_s.items()
        )

    def moved_s(self, day: ScoredDay) -> float:
        """Return the excess that a pilot has only because its buses ran other lines than usual."""
        if day.fleet is None:
            return 0
        expected = self._fleets_share(self.delivery) - self._fleets_share(day.delivery)
        return expected * day.delivery.gathered_s.total()

    def _fleets_share(self, mix: Delivery) -> float:
        """Return what the fleet usually delivers, with each line weighed as in this mix."""
        delivered_s = sum(s * self.fleet.share_of(line) for line, s in mix.gathered_s.items())
        return delivered_s / max(mix.gathered_s.total(), 1)


@dataclass(frozen=True)
class Yardstick:
    """The usual that a day is shown against. A day that is part of it cannot open an event."""

    usual: Usual
    opens_events: bool


def yardsticks(days: list[ScoredDay], count: int, rescore: Rescore) -> dict[date, Yardstick]:
    """Return what each day is judged by.

    Until a set has its own usual, that of the installed set before it holds. A planned set's does
    not carry over: it was never on the poles, and a pilot's set may be far smaller.
    """
    by_day: dict[date, Yardstick] = {}
    inherited: Usual | None = None
    for _, group in groupby(days, lambda each: each.valid_from):
        period = list(group)
        first = period[:count]
        later = period[count:]
        own = Usual(first, rescore)
        is_complete = len(first) == count
        if inherited:
            by_day |= {each.day: Yardstick(inherited, opens_events=True) for each in first}
        elif is_complete:
            by_day |= {each.day: Yardstick(own, opens_events=False) for each in first}
        by_day |= {each.day: Yardstick(own, opens_events=True) for each in later}
        if is_complete and not first[0].is_planned:
            inherited = own
    return by_day
