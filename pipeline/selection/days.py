"""Days of traces, of which a selector asks only for the part that it needs."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from pipeline import memory, progress
from pipeline.selection.traces import Traces

DAYS_AT_ONCE = 2
T = TypeVar("T")


def load_of(traces: Traces) -> int:
    """Return the room that traces take in a sample, in contacts."""
    return len(traces.stops) * (memory.CONTACTS_PER_PASS if traces.passes else 1)


class Days(Sequence[Traces]):
    """An item is a whole day with every stop, which may be dear to make."""

    @staticmethod
    def of(days: Sequence[Traces]) -> "Days":
        return days if isinstance(days, Days) else _Held(days)

    @abstractmethod
    def outline(self, nth: int) -> Traces:
        """Return a day's traces, which need not have their contacts."""

    @abstractmethod
    def part(
        self, nth: int, stops: np.ndarray | None = None, which: np.ndarray | None = None
    ) -> Traces:
        """Return a day's traces with these numbers, meeting only these stops. None means all."""

    @abstractmethod
    def load(self) -> float:
        """Return about how much room all the days would take in a sample."""

    def each(self, work: Callable[[Traces], T], stops: np.ndarray, what: str) -> Iterator[T]:
        """Yield what `work` makes of each day with only these stops. Days are done side by side."""
        running: deque[Future[T]] = deque()
        with ThreadPoolExecutor(DAYS_AT_ONCE) as threads:
            for nth in progress.counted(range(len(self)), what):
                running.append(threads.submit(lambda nth: work(self.part(nth, stops)), nth))
                if len(running) > DAYS_AT_ONCE:
                    yield running.popleft().result()
            yield from (future.result() for future in running)


class _Held(Days):
    """Days whose contacts have all been found."""

    def __init__(self, days: Sequence[Traces]) -> None:
        self._days = days

    def __len__(self) -> int:
        return len(self._days)

    def __getitem__(self, nth: Any) -> Any:
        return self._days[nth]

    def outline(self, nth: int) -> Traces:
        return self._days[nth]

    def part(
        self, nth: int, stops: np.ndarray | None = None, which: np.ndarray | None = None
    ) -> Traces:
        traces = self._days[nth] if which is None else self._days[nth].take(which)
        return traces if stops is None else traces.only(stops)

    def load(self) -> float:
        return sum(map(load_of, self._days))
