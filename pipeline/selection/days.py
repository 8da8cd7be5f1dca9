"""Days of traces, of which a selector asks only for the part that it needs."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from pipeline import progress, threads
from pipeline.selection.traces import Outline, Traces

# A tenth of Rio's day. Work on so few traces stays in the processor's cache.
BATCH_S = 7000 * 3600
T = TypeVar("T")


def batch_numbers(traces: Outline) -> list[np.ndarray]:
    """Split the numbers of these traces into batches of about BATCH_S."""
    count = min(traces.count, 1 + int(traces.seconds.sum()) // BATCH_S)
    return np.array_split(np.arange(traces.count), count)


class Days(Sequence[Traces]):
    """A sequence of whole days with every stop. Making one of them may be slow."""

    @staticmethod
    def of(days: Sequence[Traces]) -> "Days":
        """Return these days behind the common interface, if they are a plain list."""
        return days if isinstance(days, Days) else _Held(days)

    @abstractmethod
    def outline(self, nth: int) -> Outline:
        """Return a day's traces, without finding their contacts."""

    @abstractmethod
    def part(
        self, nth: int, stops: np.ndarray | None = None, which: np.ndarray | None = None
    ) -> Traces:
        """Return a day's traces with these numbers, meeting only these stops. None means all."""

    @abstractmethod
    def load(self) -> float:
        """Return about how much room all the days would take in a sample."""

    def batches(self, nth: int, stops: np.ndarray) -> Iterator[Traces]:
        """Yield a day's traces with only these stops, a few at a time."""
        traces = self.part(nth, stops)
        for which in batch_numbers(traces):
            yield traces.take(which)

    def each(self, work: Callable[[Traces], T], stops: np.ndarray, what: str) -> Iterator[T]:
        """Yield what `work` makes of each day with only these stops."""
        return self.side_by_side(lambda nth: work(self.part(nth, stops)), what)

    def side_by_side(self, work: Callable[[int], T], what: str) -> Iterator[T]:
        """Yield what `work` makes of each day's number."""
        results = threads.in_order(work, range(len(self)))
        return progress.counted(results, what, len(self))


class _Held(Days):
    """Days whose contacts have all been found."""

    def __init__(self, days: Sequence[Traces]) -> None:
        self._days = days

    def __len__(self) -> int:
        return len(self._days)

    def __getitem__(self, nth: Any) -> Any:
        return self._days[nth]

    def outline(self, nth: int) -> Outline:
        return self._days[nth]

    def part(
        self, nth: int, stops: np.ndarray | None = None, which: np.ndarray | None = None
    ) -> Traces:
        traces = self._days[nth] if which is None else self._days[nth].take(which)
        return traces if stops is None else traces.only(stops)

    def load(self) -> float:
        return sum(traces.load for traces in self._days)
