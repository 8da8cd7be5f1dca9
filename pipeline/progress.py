"""Progress of long work, as log lines: they reach a terminal and an Airflow task's log alike."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("sinkdrift")


class Ticker:
    """Logs at most one line every few seconds, however often it is called."""

    def __init__(self, every_s: float = 5) -> None:
        self._every_s = every_s
        self._last = time.monotonic()

    def __call__(self, message: str) -> None:
        if time.monotonic() - self._last >= self._every_s:
            log.info(message)
            self._last = time.monotonic()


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
