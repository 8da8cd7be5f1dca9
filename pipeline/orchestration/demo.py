"""The demo: a simulated city, whose last days are pulled over HTTP by the real DAGs."""

import os
import subprocess
import sys
from contextlib import ExitStack
from datetime import date
from typing import IO

import polars as pl

import pipeline
from pipeline import days, progress
from pipeline.errors import SinkdriftError
from pipeline.operations import replay
from pipeline.orchestration import embedded
from pipeline.origin import Origin
from pipeline.progress import log
from pipeline.simulator import city, server
from pipeline.simulator.feed import Feed
from pipeline.sources.feeds import fresh_stops
from pipeline.warehouse import views
from pipeline.warehouse.home import Home

DEFAULT_ROOT = "demo-home"
# The first week makes the standing set. Then a line changes, which takes two days to confirm.
FIRST_WEEK = days.between(date(2026, 3, 2), date(2026, 3, 8))
CHANGED_DAYS = days.between(date(2026, 3, 9), date(2026, 3, 11))
SHOWN = ["day", "weekday", "standing_sinks", "measured_share", "delivered_share", "lines_behind"]
DAG_RUN_DONE = "demo: a DAG run is done"


def run(root: str | None) -> Home:
    """Fill a home with ten days of the simulated city, and return it.

    The first week runs in one process, while another sets Airflow up and runs the DAGs.
    """
    home = Home.open(root or os.environ.get("SINKDRIFT_HOME") or DEFAULT_ROOT)
    if home.origin is Origin.TIMETABLE or (home.has_tables and not home.origin.is_simulated):
        held = "a timetable" if home.origin is Origin.TIMETABLE else "real data"
        raise SinkdriftError(f"{home.root} holds {held}. Give the demo another --home.")
    if home.settings.positions.url:
        raise SinkdriftError(f"{home.root} polls a feed. Give the demo another --home.")
    home.record("simulated", simulated=True)
    log.info("Running ten days of a simulated city, the last three through Airflow.")
    path = embedded.folder_of(home) / "demo.log"
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with ExitStack() as stack:
        work = stack.enter_context(progress.working("Running the demo", len(CHANGED_DAYS) + 2))
        simulator = stack.enter_context(server.Simulator(Feed.of_city(_city(home))))
        record = stack.enter_context(path.open("w", buffering=1))
        env = embedded.environment(home) | {
            "SINKDRIFT_FEED_URL": simulator.feed_url,
            "SINKDRIFT_STOPS_URL": simulator.stops_url,
            "SINKDRIFT_FEED_RATE": "2000",
            "SINKDRIFT_ALERTS__WEBHOOK_URL": "",  # A made-up city should alert nobody.
            "SINKDRIFT_ALERTS__NOTIFIER": "",
            "SINKDRIFT_ALERTS__HEARTBEAT_URL": "",
        }
        fresh_stops.refresh(home.with_settings(stops_url=simulator.stops_url), FIRST_WEEK[0])
        week = _started(stack, "week", env, record)
        embedded.prepare(env)
        work.reach(1)
        dags = _started(stack, "dags", env, record, waits_for=week)
        for line in dags.stdout or ():
            record.write(line)
            work.reach(work.done + line.startswith(DAG_RUN_DONE))
        if dags.wait() or week.wait():
            raise SinkdriftError(f"A run of the demo failed. See {path}.")
    return Home.open(home.root)


def _city(home: Home) -> city.City:
    return city.City(change_day=CHANGED_DAYS[0], timezone=home.settings.timezone)


def _started(
    stack: ExitStack,
    part: str,
    env: dict[str, str],
    record: IO[str],
    waits_for: subprocess.Popen | None = None,
) -> subprocess.Popen:
    """Start a part of the demo. Its input ends when the process that it waits for does."""
    child = subprocess.Popen(
        [sys.executable, "-m", "pipeline.orchestration.demo", part],
        env=env,
        stdin=waits_for.stdout if waits_for else subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=record,
        text=True,
    )
    stack.enter_context(child)
    stack.callback(child.kill)
    return child


def summary(home: Home) -> pl.DataFrame:
    """Return a row for each day of the demo, with its sinks and its shares."""
    return views.query(
        home,
        """SELECT day, dayname(day) AS weekday, sink_count, max_delay_s, added, removed,
            round(jaccard, 2) AS jaccard, round(carried_on_time_share, 4) AS carried_on_time_share,
            needed_additions, verdict, standing_sinks, standing.delivered_share, lines_behind,
            measured_share
        FROM selections LEFT JOIN drift USING (day, scenario, method)
        LEFT JOIN (SELECT day, sink_count AS standing_sinks, delivered_share FROM standing_scores)
            AS standing USING (day)
        LEFT JOIN (SELECT day, count(*) FILTER (behind) AS lines_behind
            FROM line_scores GROUP BY day)
            USING (day)
        LEFT JOIN (SELECT day, measured_share FROM measured_scores) USING (day)
        WHERE scenario = 'service' AND method = 'exact' ORDER BY day""",
    )


def _run_first_week() -> None:
    """Import and run the first week, and import a simulated log for all the days.

    The gateways stand at the week's standing set, and one of them dies on the last day but one.
    """
    made_up = _city(Home.open())
    week = pl.concat(map(made_up.fixes, FIRST_WEEK))
    pipeline.import_gps(week)
    pipeline.run(FIRST_WEEK[0], FIRST_WEEK[-1])
    fixes = pl.concat([week, *map(made_up.fixes, CHANGED_DAYS)])
    pipeline.import_uploads(replay.simulated_log(Home.open(), fixes, CHANGED_DAYS[-2]))


def _run_dags() -> None:
    """Run the days in this process of its own, since Airflow reads its environment on import."""
    from airflow.dag_processing.dagbag import DagBag

    dags = DagBag().dags

    def run_dag(dag_id: str, conf: dict[str, str]) -> None:
        if dags[dag_id].test(logical_date=None, run_conf=conf).state != "success":
            sys.exit(1)
        print(DAG_RUN_DONE, flush=True)

    for day in CHANGED_DAYS:
        run_dag("sinkdrift_daily", {"day": str(day)})
    sys.stdin.read()  # Drift needs the first week.
    del os.environ["SINKDRIFT_FEED_URL"]  # With a feed, the history would wait for yesterday.
    run_dag("sinkdrift_drift", {})


if __name__ == "__main__":
    {"week": _run_first_week, "dags": _run_dags}[sys.argv[1]]()
