"""When a day is published: measures drift, rolls the plan, sends alerts and writes the reports."""

from airflow.sdk import dag

from pipeline.orchestration import wiring
from pipeline.orchestration.wiring import step


@step(pool=wiring.MEMORY_POOL, inlets=[wiring.PUBLISHED], outlets=[wiring.DRIFT])
def measure_drift() -> None:
    """Compare new days with those before them, score the standing set, and find events."""
    wiring.tasks.score_days()


@step(pool=wiring.MEMORY_POOL, inlets=[wiring.DRIFT])
def roll_plan() -> None:
    """Start from yesterday's plan, and change it where that pays on several days."""
    wiring.tasks.roll_plan()


@step(inlets=[wiring.DRIFT])
def send_alerts() -> None:
    """Alert when an event is confirmed, and when it ends."""
    wiring.tasks.send_alerts()


@step(inlets=[wiring.DRIFT], outlets=[wiring.REPORTS])
def write_reports() -> None:
    """Write the pages of the days that changed, and the history."""
    wiring.tasks.write_reports()


@step(inlets=[wiring.DRIFT], outlets=[wiring.history_asset()])
def export_history() -> None:
    """Write the months that have changed as Parquet, for other tools."""
    wiring.tasks.export_history()


@dag(
    schedule=[wiring.PUBLISHED],
    max_active_runs=1,
    description=__doc__,
    doc_md=__doc__,
    **wiring.dag_defaults(),
)
def sinkdrift_drift() -> None:
    measured = measure_drift()
    measured >> send_alerts()
    measured >> roll_plan() >> [write_reports(), export_history()]


sinkdrift_drift()
