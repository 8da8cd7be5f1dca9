"""Every hour, pulls the closed minutes that are missing, before the feed forgets them."""

from datetime import timedelta

from airflow.sdk import dag

from pipeline.orchestration.wiring import FEED_POOL, FIXES, RAW, calls, dag_defaults, step


@step(pool=FEED_POOL, outlets=[RAW], execution_timeout=timedelta(hours=3))
def pull_minutes() -> None:
    """Ask the feed for the minutes that are not complete, oldest first, and keep its replies."""
    calls().pull_recent()


@step(inlets=[RAW], outlets=[FIXES], trigger_rule="all_done")
def load_fixes() -> None:
    """Turn new replies into fixes, also if the pull failed halfway."""
    calls().load_recent()


@step(trigger_rule="all_done")
def send_alerts() -> None:
    """Alert if capture is behind, a day is not published in time, or the disk is low."""
    calls().send_alerts()


@step()
def confirm() -> None:
    """Gives the run the state of the pull and the load, which the alerts would hide."""
    calls().log.info("The pull and the load succeeded.")


@dag(schedule="5 * * * *", max_active_runs=1, description=__doc__, doc_md=__doc__, **dag_defaults())
def sinkdrift_capture() -> None:
    pulled, loaded = pull_minutes(), load_fixes()
    pulled >> [loaded, send_alerts()]
    [pulled, loaded] >> confirm()


sinkdrift_capture()
