"""The one progress bar of a terminal, with messages printed above it."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pipeline import progress
from pipeline.progress import details, log

SHOWN_AFTER_S = 0.5
REDRAWN_EVERY_S = 0.2
_WITH_TOTAL = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"


def _format_of(work: progress.Work) -> str:
    if (work.total or 0) <= 1:
        return "{desc} ... {elapsed}"
    left_s = work.left_s()
    if left_s is None:
        return _WITH_TOTAL
    minutes, seconds = divmod(math.ceil(left_s), 60)
    return f"{_WITH_TOTAL}, {minutes}:{seconds:02} left"


class _Bar(logging.StreamHandler):
    def __init__(self) -> None:
        super().__init__()
        self._drawn = 0
        self._drawing = threading.RLock()
        self.stopped = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        with self._drawing:
            self.clear()
            super().emit(record)

    def clear(self) -> None:
        self._write("")

    def keep_drawing(self) -> None:
        from tqdm import tqdm

        while not self.stopped.wait(REDRAWN_EVERY_S):
            with self._drawing:
                works = list(progress.under_way)
                if not works:
                    continue
                # The oldest work that can be counted holds all that is newer.
                work = next((each for each in works if (each.total or 0) > 1), works[-1])
                elapsed_s = time.monotonic() - works[0].started
                if elapsed_s < SHOWN_AFTER_S:
                    continue
                width = (os.get_terminal_size(self.stream.fileno()).columns or 80) - 1
                line = tqdm.format_meter(
                    work.done,
                    work.total,
                    elapsed_s,
                    ncols=min(width, 100),
                    prefix=work.what if work.total else str(work),
                    ascii=True if "utf" not in self.stream.encoding.lower() else None,
                    bar_format=_format_of(work),
                )
                self._write(line)

    def _write(self, line: str) -> None:
        with self._drawing, suppress(OSError):  # The terminal may be gone.
            if line or self._drawn:
                self.stream.write(f"\r{line.ljust(self._drawn)}\r")
                self.stream.flush()
            self._drawn = len(line)


@contextmanager
def messages_and_progress() -> Iterator[None]:
    """Send messages to the standard error. If that is a terminal, also draw the bar there."""
    bar = _Bar()
    log.handlers = [bar]
    log.propagate = False
    log.setLevel(logging.INFO)
    details.setLevel(logging.WARNING)
    if bar.stream and bar.stream.isatty():
        progress.when_idle[:] = [bar.clear]
        threading.Thread(target=bar.keep_drawing, daemon=True).start()
    try:
        yield
    finally:
        bar.stopped.set()
        bar.clear()
        details.setLevel(logging.NOTSET)
