"""Every three minutes, pulls the minutes that have just closed, before the feed drops the BRT."""

from datetime import timedelta

from airflow.sdk import dag

from pipeline.orchestration import fresh_task
from pipeline.orchestration.wiring import dag_defaults, step


# It is in no pool and first in the queue, so that a backfill cannot make it wait.
@step(
    priority_weight=1000,
    weight_rule="absolute",
    retries=1,
    execution_timeout=timedelta(minutes=6),
)
def pull_fresh() -> None:
    """Ask the feed for the last quarter of an hour, and keep its replies for the hourly load."""
    fresh_task.pull_fresh()


@dag(
    schedule="*/3 * * * *", max_active_runs=1, description=__doc__, doc_md=__doc__, **dag_defaults()
)
def sinkdrift_fresh() -> None:
    pull_fresh()


sinkdrift_fresh()
