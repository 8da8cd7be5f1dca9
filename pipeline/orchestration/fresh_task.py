"""The body of the task that runs every few minutes. It imports no more than a pull needs."""

from airflow.sdk.exceptions import AirflowSkipException

from pipeline.progress import log
from pipeline.sources.feeds import kinds
from pipeline.warehouse.home import Home


def pull_fresh(longest_s: float = 300) -> None:
    """The default fits the time limit in copies of the DAG file of release 0.2."""
    feed = kinds.of_home(Home.open())
    if not feed:
        raise AirflowSkipException("This home pulls no feed.")
    log.info(feed.pull_fresh(longest_s))
