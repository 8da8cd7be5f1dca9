"""One rate limit for every process that uses a home."""

import time

from pipeline.warehouse.home import Home

# Requests bunch up on their way, so stay a little under the limit.
HEADROOM = 1.1
MAX_PAUSE_S = 300


class Pacer:
    """The earliest time for the next request is kept in a file, under a lock."""

    def __init__(self, home: Home) -> None:
        self._lock = home.lock("feed-rate")
        self._path = home.root / "locks" / "feed-next"
        self._interval_s = HEADROOM / home.settings.feed_rate

    def wait(self) -> None:
        """Take the next turn, and sleep until it outside the lock, so that nobody is starved."""
        with self._lock:
            now = time.time()
            turn = min(max(now, self._next()), now + MAX_PAUSE_S + self._interval_s)
            self._set(turn + self._interval_s)
        time.sleep(max(0.0, turn - time.time()))

    def pause(self, seconds: float) -> None:
        """Hold everyone back, as a 429 asks."""
        with self._lock:
            self._set(max(self._next(), time.time() + min(seconds, MAX_PAUSE_S)))

    def _next(self) -> float:
        try:
            return float(self._path.read_text())
        except (FileNotFoundError, ValueError):
            return 0.0

    def _set(self, instant: float) -> None:
        self._path.touch()
        with self._path.open("r+") as file:  # Truncating would wait for the disk every time.
            file.write(f"{instant:024.6f}")
