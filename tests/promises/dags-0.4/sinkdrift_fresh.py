"""Every three minutes, keeps what the feed is about to forget: its positions, or Rio's BRT."""

from datetime import timedelta

from airflow.sdk import dag

from pipeline.orchestration import fresh_task
from pipeline.orchestration.wiring import dag_defaults, polls, step

# A task that polls goes on until the next has begun, so their runs must be able to overlap.
LONGEST, RUNS_AT_ONCE = (timedelta(hours=3), 3) if polls() else (timedelta(minutes=5), 1)


# It is in no pool and first in the queue, so that a backfill cannot make it wait.
@step(
    priority_weight=1000,
    weight_rule="absolute",
    retries=1,
    execution_timeout=1.2 * LONGEST,
)
def pull_fresh() -> None:
    """Poll the positions, or ask Rio's feed for its last minutes, and keep the replies."""
    fresh_task.pull_fresh(LONGEST.total_seconds())


@dag(
    schedule="*/3 * * * *",
    max_active_runs=RUNS_AT_ONCE,
    description=__doc__,
    doc_md=__doc__,
    **dag_defaults(),
)
def sinkdrift_fresh() -> None:
    pull_fresh()


sinkdrift_fresh()
