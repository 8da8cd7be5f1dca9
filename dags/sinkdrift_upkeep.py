"""Every hour, runs the recent days that were missed or went stale, prunes, exports and backs up."""

from datetime import timedelta

from airflow.sdk import dag

from pipeline.orchestration import wiring
from pipeline.orchestration.wiring import FEED_POOL, MEMORY_POOL, step


@step(pool=FEED_POOL, outlets=[wiring.RAW], execution_timeout=timedelta(hours=6))
def pull_due_days() -> list[str]:
    """List the days that are due, and ask the feed for what it still has of them."""
    return wiring.tasks.pull_due_days()


@step(pool=MEMORY_POOL, outlets=[wiring.PUBLISHED], execution_timeout=timedelta(hours=3))
def run_due_days(due: list[str]) -> None:
    """Rebuild what is damaged, and publish each day. One that fails is tried again later."""
    wiring.tasks.run_due_days(due)


@step()
def apply_retention() -> None:
    """Delete the contacts and reports that are past their retention, if this home pulls a feed."""
    wiring.tasks.apply_retention()


@step(outlets=[wiring.history_asset()])
def export_history() -> None:
    """Export what has changed without a new day, and what could not be exported before."""
    wiring.tasks.export_history()


@step(execution_timeout=timedelta(hours=6))
def back_up() -> None:
    """Once a day, copy what is new to `backup.destination`, if that is set."""
    wiring.tasks.back_up()


@dag(
    schedule="35 * * * *",
    max_active_runs=1,
    description=__doc__,
    doc_md=__doc__,
    **wiring.dag_defaults(),
)
def sinkdrift_upkeep() -> None:
    run_due_days(pull_due_days())
    apply_retention()
    export_history()
    back_up()


sinkdrift_upkeep()
