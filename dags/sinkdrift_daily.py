"""After each local day: checks its fixes, finds contacts, selects sinks and publishes them."""

from datetime import timedelta

from airflow.sdk import CronDataIntervalTimetable, Param, dag

from pipeline.orchestration import schedule, wiring
from pipeline.orchestration.wiring import FEED_POOL, MEMORY_POOL, step


@step()
def service_day() -> str:
    """Work out which local day this run is for."""
    return wiring.tasks.service_day()


@step(outlets=[wiring.STOPS])
def refresh_stops() -> None:
    """Download the stops if they changed. If that fails, the last good edition stays."""
    wiring.tasks.refresh_stops()


@step(pool=FEED_POOL, outlets=[wiring.RAW], execution_timeout=timedelta(hours=3))
def pull_missing(day: str) -> None:
    """Ask the feed for the day's minutes that are still not complete, and for its late fixes."""
    wiring.tasks.pull_missing(day)


@step(pool=MEMORY_POOL, inlets=[wiring.RAW], outlets=[wiring.FIXES], trigger_rule="none_skipped")
def load_fixes(day: str) -> list[str]:
    """Turn new replies into fixes. A feed that is down does not hold back what was captured."""
    return wiring.tasks.load_fixes(day)


@step(inlets=[wiring.FIXES])
def check_feed(ticket: list[str]) -> list[str]:
    """Block a day that is too broken to trust; warn about a thin or degraded one."""
    return wiring.tasks.check_feed(ticket)


@step(pool=MEMORY_POOL, inlets=[wiring.FIXES, wiring.STOPS])
def find_contacts(ticket: list[str]) -> list[str]:
    """Find each instant at which a bus was within the radius of a stop."""
    return wiring.tasks.find_contacts(ticket)


@step()
def flag_buses(ticket: list[str]) -> list[str]:
    """Flag the buses that are out of service, each with its reason."""
    return wiring.tasks.flag_buses(ticket)


@step()
def scenario_names() -> list[str]:
    """List the scenarios in the settings."""
    return wiring.tasks.scenario_names()


@step(pool=MEMORY_POOL, map_index_template="{{ task.op_kwargs['scenario'] }}")
def select_sinks(ticket: list[str], scenario: str) -> None:
    """Cut one scenario's traces and select its sinks, by each method."""
    wiring.tasks.select_sinks(ticket, scenario)


@step(pool=MEMORY_POOL)
def check_selections(ticket: list[str]) -> list[str]:
    """Score each selection again in SQL, and block the day if one is not what it claims."""
    return wiring.tasks.check_selections(ticket)


@step(outlets=[wiring.PUBLISHED])
def publish(ticket: list[str]) -> None:
    """Make all of the day's results visible at once."""
    wiring.tasks.publish(ticket)


@step(trigger_rule="one_failed")
def send_alerts() -> None:
    """After a failure, alert that the day is blocked."""
    wiring.tasks.send_alerts()


@dag(
    schedule=CronDataIntervalTimetable(schedule.daily_cron(wiring.timezone()), wiring.timezone()),
    params={
        "day": Param(
            None, type=["null", "string"], format="date", description="By default, yesterday."
        ),
        "force": Param(False, type="boolean", description="Also redo a day that is up to date."),
    },
    max_active_runs=2,
    description=__doc__,
    doc_md=__doc__,
    **wiring.dag_defaults(),
)
def sinkdrift_daily() -> None:
    day = service_day()
    names = scenario_names()
    loaded = load_fixes(day)
    day >> refresh_stops() >> loaded
    pull_missing(day) >> loaded
    sound = check_feed(loaded)
    flagged = flag_buses(find_contacts(sound))
    checked = check_selections(flagged)
    select_sinks.partial(ticket=flagged).expand(scenario=names) >> checked
    wiring.link_to_the_report(day, sound, flagged, checked, publish(checked))
    checked >> send_alerts()


sinkdrift_daily()
