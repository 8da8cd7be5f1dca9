"""The body of the task that runs every few minutes. It imports no more than a pull needs."""

import signal

from airflow.sdk.exceptions import AirflowSkipException

from pipeline.progress import log
from pipeline.sources.feeds import kinds
from pipeline.warehouse.home import Home


class _StoppedError(BaseException):
    """SIGTERM came. No handler of ordinary errors may catch this."""


def _stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise _StoppedError


def pull_fresh(longest_s: float = 300) -> None:
    """Collect the newest positions, for at most `longest_s` seconds.

    The default fits the time limit in copies of the DAG file of release 0.2.
    """
    feed = kinds.of_home(Home.open())
    if not feed:
        raise AirflowSkipException("This home pulls no feed.")
    # Airflow's own handler only tells the operator, and then waits for the task to end.
    airflows_handler = signal.signal(signal.SIGTERM, _stop)
    try:
        log.info(feed.pull_fresh(longest_s))
    except _StoppedError:
        log.info("Stopped by SIGTERM. Every reply so far is kept.")
    finally:
        signal.signal(signal.SIGTERM, airflows_handler)
