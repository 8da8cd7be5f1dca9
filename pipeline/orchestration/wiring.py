"""What the DAG files share. Parsing them imports nothing heavy."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import pendulum
from airflow.sdk import Asset, BaseOperatorLink, conf, task
from airflow.sdk.exceptions import AirflowFailException

from pipeline import addresses, importing
from pipeline.config.settings import Settings
from pipeline.errors import FeedError, SinkdriftError
from pipeline.progress import log
from pipeline.warehouse.home import Home

P = ParamSpec("P")
R = TypeVar("R")

FEED_POOL = "sinkdrift_feed"
MEMORY_POOL = "sinkdrift_work"

RAW = Asset("sinkdrift_raw_replies", group="sinkdrift")
STOPS = Asset("sinkdrift_stops", group="sinkdrift")
FIXES = Asset("sinkdrift_fixes", group="sinkdrift")
PUBLISHED = Asset("sinkdrift_published_day", group="sinkdrift")
DRIFT = Asset("sinkdrift_drift", group="sinkdrift")
REPORTS = Asset("sinkdrift_reports", group="sinkdrift")
HISTORY_NAME = "sinkdrift_history"


def _settings() -> Settings:
    """Return the home's settings, or the defaults if they cannot be read.

    A bad setting should fail the tasks with its message, and not make the DAGs vanish.
    """
    try:
        return Home.open().settings
    except SinkdriftError:
        return Settings()


def history_asset() -> Asset:
    """Return the exported history as an asset, whose URI says where other tools find it."""
    try:
        home = Home.open()
        address = addresses.of_a_destination(home.settings.history.destination, home.root)
    except SinkdriftError:
        return Asset(HISTORY_NAME, group="sinkdrift")
    uri = address if addresses.is_an_address(address) else Path(address).as_uri()
    return Asset(HISTORY_NAME, uri=uri, group="sinkdrift")


def timezone() -> str:
    """Return the time zone that the DAGs are scheduled in."""
    return _settings().timezone


def polls() -> bool:
    """Return whether the home polls a feed."""
    return bool(_settings().positions.url)


def dag_defaults() -> dict[str, Any]:
    """Return the arguments that all of sinkdrift's DAGs share."""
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


class DayReport(BaseOperatorLink):
    """A button on a task of the daily DAG, which opens the page of the run's day."""

    name = "The day's report"

    def get_link(self, operator: Any, *, ti_key: Any) -> str:
        day = ti_key.xcom_pull(task_ids="service_day")  # Airflow gives the running task itself.
        return report_address(day) if day else ""


def report_address(day: object) -> str:
    """Return the address of a day's report in Airflow."""
    base = conf.get("api", "base_url", fallback="").rstrip("/")
    return f"{base}/sinkdrift/reports/{day}/index.html"


def link_to_the_report(*tasks: Any) -> None:
    """Give these tasks a button that opens their day's report."""
    for each in tasks:
        each.operator.operator_extra_links = (DayReport(),)


def step(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator for a task that shows its docstring and retries only what may pass."""

    def decorate(function: Callable[P, R]) -> Any:
        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            log.setLevel(logging.INFO)
            logging.getLogger("httpx").setLevel(logging.WARNING)  # It logs every request's address.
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


if TYPE_CHECKING:
    from pipeline.orchestration import tasks as tasks
else:

    def __getattr__(name: str) -> ModuleType:
        """Import `wiring.tasks`, the tasks' bodies, when a task runs and not when it is parsed."""
        if name == "tasks":
            return calls()
        raise AttributeError(name)


def calls() -> ModuleType:
    """Return the tasks' bodies. Copies of the DAG files of release 0.1 reach them this way."""
    with importing.quickly():
        return import_module("pipeline.orchestration.tasks")
