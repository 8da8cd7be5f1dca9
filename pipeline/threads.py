"""Working on several items at once, without reading further ahead than that takes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

USUAL_AT_ONCE = 2  # An item may hold a day's contacts, so more would take too much memory.


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], at_once: int = USUAL_AT_ONCE
) -> Iterator[Result]:
    """Yield each item's result. Work that has not begun is dropped if the caller stops early."""
    running: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(at_once)
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > at_once:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
