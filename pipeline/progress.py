"""Progress of long work, as log lines: they reach a terminal and an Airflow task's log alike."""

import logging
import time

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
