"""An Airflow listener that ends the polling task when its scheduler stops.

A stopping LocalExecutor waits for its tasks and tells them nothing. The polling task in turn waits
for the next one, which that scheduler will never start. Airflow's own `before_stopping` comes only
after that wait, so the executor's `end` is wrapped, but only if the home polls.
"""

import threading
from contextlib import suppress
from functools import wraps
from typing import Any

from airflow.listeners import hookimpl

from pipeline.errors import SinkdriftError

LOOK_EVERY_S = 1


@hookimpl
def on_starting(component: object) -> None:
    """Make a scheduler's LocalExecutor stop the polling task when the scheduler stops."""
    if type(component).__name__ != "Job":  # Tasks start too, and have no executor.
        return
    from pipeline.orchestration import wiring

    if not wiring.polls():
        return
    from airflow.executors.local_executor import LocalExecutor

    airflows_end = LocalExecutor.end

    @wraps(airflows_end)
    def end(executor: Any) -> None:
        has_ended = threading.Event()
        threading.Thread(target=_stop_polling_until, args=[has_ended], daemon=True).start()
        try:
            airflows_end(executor)
        finally:
            has_ended.set()

    LocalExecutor.end = end  # type: ignore[method-assign, assignment]


def _stop_polling_until(has_ended: threading.Event) -> None:
    """Keep stopping any polling task until the executor has ended.

    One look is not enough, because a task that was queued may begin to poll only now.
    """
    import psutil

    from pipeline.sources.feeds.polled.feed import baton_of
    from pipeline.warehouse.home import Home

    while not has_ended.wait(LOOK_EVERY_S):
        with suppress(SinkdriftError, OSError, psutil.Error):
            polling = baton_of(Home.open()).read_text().partition(" ")[0]
            for process in psutil.Process().children(recursive=True):
                if str(process.pid) == polling:
                    process.terminate()
