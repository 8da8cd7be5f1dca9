"""Any number of days in bounded memory: a sample to choose on, and batches to score on."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline import memory
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.traces import Traces, joined

SEED = 2017


class SampledDays:
    """Days of traces, as one `sample` to choose on and as `batches` that hold them all.

    If the days fit in memory, the sample is all of them. Otherwise it is the same part of each
    day's traces, drawn with a fixed seed. `days` is read one day at a time, so it may load them as
    they are asked for.
    """

    def __init__(self, days: Sequence[Traces], within_s: int, allowed: np.ndarray) -> None:
        self._days = days
        self._within_s = within_s
        self._allowed = allowed
        # One day has no folds to hold beside it, so its passes need no more room than contacts.
        load = len(days[0].stops) if len(days) == 1 else sum(map(_load, days))
        part = memory.SAMPLE_CONTACTS / max(load, 1)
        self.is_sampled = part < 1
        drawn = [
            _drawn(traces, part, n) if self.is_sampled else traces for n, traces in enumerate(days)
        ]
        day_of = np.repeat(np.arange(len(drawn)), [traces.count for traces in drawn])
        together = joined(drawn)
        del drawn
        self.sample = Layout.of(together, within_s, allowed, day_of)

    def batches(self) -> Iterator[Layout]:
        """Yield all the traces, in layouts no larger than the sample."""
        if not self.is_sampled:
            yield self.sample
            return
        for traces in self._days:
            for part in in_batches(traces):
                yield Layout.of(part, self._within_s, self._allowed)


def in_batches(traces: Traces) -> Iterator[Traces]:
    """Yield the traces in parts that are no larger than a sample."""
    for (part,) in batches_alike(traces):
        yield part


def batches_alike(*forms: Traces) -> Iterator[list[Traces]]:
    """Yield the same parts of several forms of the same traces, such as contacts and passes."""
    count = max(1, -(-_load(forms[0]) // memory.SAMPLE_CONTACTS))
    for batch in range(count):
        which = np.arange(batch, forms[0].count, count)
        yield [each if count == 1 else each.take(which) for each in forms]


def _load(traces: Traces) -> int:
    return len(traces.stops) * (memory.CONTACTS_PER_PASS if traces.passes else 1)


def _drawn(traces: Traces, part: float, day: int) -> Traces:
    order = np.random.default_rng([SEED, day]).permutation(traces.count)
    return traces.take(np.sort(order[: max(1, round(part * traces.count))]))
