"""The body of the task that runs every few minutes. It imports no more than a pull needs."""

from airflow.sdk.exceptions import AirflowSkipException

from pipeline.progress import log
from pipeline.warehouse.home import Home


def pull_fresh() -> None:
    if not (home := Home.open()).feed_url:
        raise AirflowSkipException("This home pulls no feed.")
    from pipeline.feeds.minutes import capture

    log.info(capture.pull_fresh(home))
