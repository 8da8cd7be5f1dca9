"""Every hour, pulls the minutes that are still missing, loads the replies and sends alerts."""

from datetime import timedelta

from airflow.sdk import dag

from pipeline.orchestration import wiring
from pipeline.orchestration.wiring import FEED_POOL, FIXES, RAW, dag_defaults, step
from pipeline.progress import log


@step(pool=FEED_POOL, outlets=[RAW], execution_timeout=timedelta(hours=3))
def pull_minutes() -> None:
    """Ask the feed for the minutes that are not complete, and keep its replies."""
    wiring.tasks.pull_recent()


@step(inlets=[RAW], outlets=[FIXES], trigger_rule="all_done")
def load_fixes() -> None:
    """Turn new replies into fixes, also if the pull failed halfway, and take the gateways' logs."""
    wiring.tasks.load_recent()


@step(trigger_rule="all_done")
def send_alerts() -> None:
    """Alert on what needs care, and call the heartbeat if nothing does."""
    wiring.tasks.send_alerts()


@step()
def confirm() -> None:
    """Give the run the state of the pull and the load, which the alerts would hide."""
    log.info("The pull and the load succeeded.")


@dag(schedule="5 * * * *", max_active_runs=1, description=__doc__, doc_md=__doc__, **dag_defaults())
def sinkdrift_capture() -> None:
    pulled = pull_minutes()
    loaded = load_fixes()
    pulled >> loaded >> send_alerts()
    [pulled, loaded] >> confirm()


sinkdrift_capture()
