"""What long work is doing: lines for a task's log, and a state for a terminal's progress bar."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

log = logging.getLogger("sinkdrift")
# Lines that only say how far work has come. A command shows them with --verbose.
details = logging.getLogger("sinkdrift.progress")
LINE_EVERY_S = 5
T = TypeVar("T")


@dataclass(eq=False)
class Work:
    what: str
    total: int | None = None
    done: int = 0
    started: float = field(default_factory=time.monotonic)
    _lines: int = 0
    _reached: float = 0  # When `done` last rose.

    def reach(self, done: int) -> None:
        """Note how much is done. It is logged every few seconds at most."""
        self.done = done
        self._reached = time.monotonic()
        due = int((time.monotonic() - self.started) / LINE_EVERY_S)
        if due > self._lines:
            self._lines = due
            details.info(self)

    def left_s(self) -> float | None:
        """Return how long the rest will take at the pace so far, once that is known."""
        if not (self.total and self.done):
            return None
        whole_s = (self._reached - self.started) * self.total / self.done
        return max(0, self.started + whole_s - time.monotonic())

    def __str__(self) -> str:
        if self.total:
            return f"{self.what}: {self.done:,} of {self.total:,}"
        return f"{self.what}: {self.done:,}" if self.done else self.what


# The work that is going on, the oldest first, and what to call when the last of it has ended.
under_way: list[Work] = []
when_idle: list[Callable[[], None]] = []


@contextmanager
def working(what: str, total: int | None = None) -> Iterator[Work]:
    """Show that some work is under way, for as long as this context lasts."""
    work = Work(what, total)
    under_way.append(work)
    try:
        yield work
    finally:
        under_way.remove(work)
        if not under_way:
            for call in when_idle:
                call()


def counted(items: Iterable[T], what: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and count each as done when the next is asked for."""
    with working(what, len(items) if isinstance(items, Sized) else total) as work:
        for item in items:
            yield item
            work.reach(work.done + 1)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Drop repeats of a message, as when a file is read a second time."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        is_repeat = record.levelno >= logging.WARNING and record.getMessage() in said
        said.add(record.getMessage())
        return not is_repeat

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
