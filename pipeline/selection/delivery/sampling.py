"""Any number of days in bounded memory: a sample to choose on, and batches to score on."""

import operator
from collections.abc import Callable, Iterator
from functools import reduce
from typing import TypeVar

import numpy as np

from pipeline import memory, progress
from pipeline.selection.days import Days
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.traces import Traces, joined

SEED = 2017
T = TypeVar("T")


class SampledDays:
    """Days of traces, as one `sample` to choose on and as `batches` that hold them all.

    If the days fit in memory, the sample is all of them. Otherwise it is the same part of each
    day's traces, drawn with a fixed seed.
    """

    def __init__(self, days: Days, within_s: int, allowed: np.ndarray) -> None:
        self._days = days
        self._within_s = within_s
        self._allowed = allowed
        load = days.load()
        if len(days) == 1:  # One day has no folds to hold beside it.
            load /= days.part(0, which=np.arange(1)).ROOM_PER_CONTACT
        part = memory.SAMPLE_CONTACTS / max(load, 1)
        self.is_sampled = part < 1
        parts = [
            days.part(
                nth, which=drawn(days.outline(nth).count, part, nth) if self.is_sampled else None
            )
            for nth in progress.counted(range(len(days)), "Drawing a sample")
        ]
        day_of = np.repeat(np.arange(len(parts)), [traces.count for traces in parts])
        together = joined(parts)
        del parts
        self.visited = together.visited  # The stops that the sample meets.
        self.sample = Layout.of(together, within_s, allowed, day_of)

    def batches(self) -> Iterator[Layout]:
        """Yield all the traces, in layouts no larger than the sample."""
        if not self.is_sampled:
            yield self.sample
            return
        for traces in self._days:
            for part in in_batches(traces):
                yield Layout.of(part, self._within_s, self._allowed)

    def summed(self, work: Callable[[Layout], T], stops: np.ndarray, what: str) -> T:
        """Add up what `work` makes of each of some layouts, which hold all the traces.

        Under a radio they have only these stops, since every stop's passes would cost far more.
        """
        if self.sample.is_sure or not self.is_sampled:
            return reduce(operator.add, map(work, self.batches()))

        def of_day(nth: int) -> T:
            batches = self._days.batches(nth, stops)
            layouts = (Layout.of(traces, self._within_s, stops) for traces in batches)
            return reduce(operator.add, map(work, layouts))

        return reduce(operator.add, self._days.side_by_side(of_day, what))


def in_batches(traces: Traces) -> Iterator[Traces]:
    """Yield the traces in parts that are no larger than a sample."""
    for (part,) in batches_alike(traces):
        yield part


def batches_alike(*forms: Traces) -> Iterator[list[Traces]]:
    """Yield the same parts of several forms of the same traces, such as contacts and passes."""
    count = max(1, -(-forms[0].load // memory.SAMPLE_CONTACTS))
    for batch in range(count):
        which = np.arange(batch, forms[0].count, count)
        yield [each if count == 1 else each.take(which) for each in forms]


def drawn(count: int, part: float, day: int) -> np.ndarray:
    """Return the numbers of a part of a day's traces, which are the same each time."""
    order = np.random.default_rng([SEED, day]).permutation(count)
    return np.sort(order[: max(1, round(part * count))])
