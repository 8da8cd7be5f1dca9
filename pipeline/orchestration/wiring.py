"""What the DAG files share. Parsing them imports nothing heavy."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import wraps
from typing import Any

import pendulum
from airflow.sdk import Asset, task
from airflow.sdk.exceptions import AirflowFailException

from pipeline.errors import FeedError, SinkdriftError
from pipeline.progress import log
from pipeline.settings import Settings
from pipeline.warehouse.home import Home

FEED_POOL, MEMORY_POOL = "sinkdrift_feed", "sinkdrift_work"

RAW = Asset("sinkdrift_raw_replies", group="sinkdrift")
STOPS = Asset("sinkdrift_stops", group="sinkdrift")
FIXES = Asset("sinkdrift_fixes", group="sinkdrift")
PUBLISHED = Asset("sinkdrift_published_day", group="sinkdrift")
DRIFT = Asset("sinkdrift_drift", group="sinkdrift")
REPORTS = Asset("sinkdrift_reports", group="sinkdrift")


def timezone() -> str:
    """A bad setting should fail tasks with its message, not make the DAGs vanish."""
    try:
        return Home.open().settings.timezone
    except SinkdriftError:
        return Settings().timezone


def dag_defaults() -> dict[str, Any]:
    start: datetime = pendulum.datetime(2010, 1, 1, tz=timezone())
    return {
        "start_date": start,
        "catchup": False,
        "tags": ["sinkdrift"],
        "default_args": {
            "owner": "sinkdrift",
            "retries": 2,
            "retry_delay": timedelta(seconds=30),
            "execution_timeout": timedelta(minutes=45),
        },
    }


def step(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A task whose docstring is its description, and which retries only what may pass."""

    def decorate(function: Callable[..., Any]) -> Any:
        @wraps(function)
        def run(*args: Any, **kwargs: Any) -> Any:
            try:
                return function(*args, **kwargs)
            except FeedError:
                raise
            except SinkdriftError as error:
                log.error(error)
                raise AirflowFailException(str(error)) from None

        return task(
            doc_md=function.__doc__,
            multiple_outputs=False,
            show_return_value_in_logs=False,
            **options,
        )(run)

    return decorate


def calls() -> Any:
    """The tasks' bodies, imported when a task runs."""
    from pipeline.orchestration import tasks

    return tasks
