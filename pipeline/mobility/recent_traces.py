"""A scenario's traces, and a small store that spares a process cutting the same ones again."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, replace

import polars as pl

from pipeline import memory
from pipeline.selection.traces import Traces

# What an entry takes beside its contacts, so that tiny days cannot pile up without end.
ENTRY_OVERHEAD = 100_000


@dataclass(frozen=True)
class ScenarioTraces:
    """A scenario's traces as rows and as arrays, and where the day's hours and kilometres went."""

    rows: pl.DataFrame
    arrays: Traces
    coverage: pl.DataFrame
    candidates: pl.DataFrame  # Of the whole fleet, with those that are too short.


class RecentTraces:
    """The traces that were cut last. Scenarios that differ in their goal, and drift, share them."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Future[ScenarioTraces | None]] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, cut: Callable[[], ScenarioTraces | None]) -> ScenarioTraces | None:
        """Return the traces under a key.

        If they are not in memory, call `cut` once to make them.
        """
        with self._lock:
            known = self._kept.pop(key, None)
            if not known:
                self._shrink()
            self._kept[key] = future = known or Future()
        if not known:
            try:
                future.set_result(cut())
            except BaseException as error:
                self._kept.pop(key, None)
                future.set_exception(error)
                raise
        traces = future.result()
        if not traces:
            return None
        return replace(traces, arrays=replace(traces.arrays))  # What a user derives is not kept.

    def clear(self) -> None:
        with self._lock:
            self._kept.clear()

    def _shrink(self) -> None:
        """Forget the oldest traces, until the rest are few enough."""
        held = 0
        for key, future in reversed(list(self._kept.items())):
            if future.done() and not future.exception():
                traces = future.result()
                held += ENTRY_OVERHEAD + (len(traces.arrays.stops) if traces else 0)
                if held > memory.RECENT_CONTACTS:
                    self._kept.pop(key, None)


RECENT = RecentTraces()
