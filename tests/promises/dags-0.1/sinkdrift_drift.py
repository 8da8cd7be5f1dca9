"""When a day is published: measures its drift, sends alerts and writes the reports."""

from airflow.sdk import dag

from pipeline.orchestration import wiring
from pipeline.orchestration.wiring import calls, step


@step(pool=wiring.MEMORY_POOL, inlets=[wiring.PUBLISHED], outlets=[wiring.DRIFT])
def measure_drift() -> None:
    """Compare each new or changed day with those before it, and score the installed set."""
    calls().measure_drift()


@step(inlets=[wiring.DRIFT])
def send_alerts() -> None:
    """Alert on real drift, and when the installed set falls under its threshold."""
    calls().send_alerts()


@step(inlets=[wiring.DRIFT], outlets=[wiring.REPORTS])
def write_reports() -> None:
    """Write the pages of the days that changed, and the history."""
    calls().write_reports()


@dag(
    schedule=[wiring.PUBLISHED],
    max_active_runs=1,
    description=__doc__,
    doc_md=__doc__,
    **wiring.dag_defaults(),
)
def sinkdrift_drift() -> None:
    measure_drift() >> [send_alerts(), write_reports()]


sinkdrift_drift()
