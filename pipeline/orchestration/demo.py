"""The demo: a simulated city pulled over HTTP, whose last days go through the real DAGs."""

import os
import subprocess
import sys
from datetime import date

import polars as pl

from pipeline import days
from pipeline.errors import SinkdriftError
from pipeline.feeds.minutes import capture
from pipeline.ingest import gtfs
from pipeline.orchestration import embedded
from pipeline.progress import log
from pipeline.simulator import city, server, sources
from pipeline.warehouse import views
from pipeline.warehouse.home import Home

DEFAULT_ROOT = "demo-home"
# The first week makes the standing set. Then a line changes, which takes two days to confirm.
FIRST_WEEK = days.between(date(2026, 3, 2), date(2026, 3, 8))
CHANGED_DAYS = days.between(date(2026, 3, 9), date(2026, 3, 11))
SHOWN = ["day", "weekday", "standing_sinks", "delivered_share", "lines_behind"]
PROGRESS = "demo: "


def run(root: str | None) -> Home:
    home = Home.open(root or os.environ.get("SINKDRIFT_HOME") or DEFAULT_ROOT)
    if home.from_timetable or (home.partitions() and not home.simulated):
        raise SinkdriftError(f"{home.root} holds real data. Give the demo another --home.")
    home.record("simulated", simulated=True)
    feed = sources.made_up(city.City(change_day=CHANGED_DAYS[0], timezone=home.settings.timezone))
    path = embedded.folder_of(home) / "demo.log"
    with server.Simulator(feed) as simulator:
        env = embedded.environment(home) | {
            "SINKDRIFT_FEED_URL": simulator.feed_url,
            "SINKDRIFT_STOPS_URL": simulator.stops_url,
            "SINKDRIFT_FEED_RATE": "2000",
            "SINKDRIFT_ALERTS__WEBHOOK_URL": "",  # A made-up city should alert nobody.
            "SINKDRIFT_ALERTS__NOTIFIER": "",
            "SINKDRIFT_ALERTS__HEARTBEAT_URL": "",
        }
        embedded.prepare(env)
        command = [sys.executable, "-m", "pipeline.orchestration.demo"]
        with (
            path.open("w") as record,
            subprocess.Popen(
                command, env=env, stdout=subprocess.PIPE, stderr=record, text=True
            ) as child,
        ):
            for line in child.stdout or ():
                record.write(line)
                if line.startswith(PROGRESS):
                    log.info(line.removeprefix(PROGRESS).rstrip())
    if child.returncode:
        raise SinkdriftError(f"A DAG run of the demo failed. See {path}.")
    return Home.open(home.root)


def summary(home: Home) -> pl.DataFrame:
    return views.query(
        home,
        """SELECT day, dayname(day) AS weekday, sink_count, max_delay_s, added, removed,
            round(jaccard, 2) AS jaccard, round(carried_on_time_share, 4) AS carried_on_time_share,
            needed_additions, verdict, standing_sinks, standing.delivered_share, lines_behind
        FROM selections LEFT JOIN drift USING (day, scenario, method)
        LEFT JOIN (SELECT day, sink_count AS standing_sinks, delivered_share FROM standing_scores)
            AS standing USING (day)
        LEFT JOIN (SELECT day, count(*) FILTER (behind) AS lines_behind
            FROM line_scores GROUP BY day)
            USING (day)
        WHERE scenario = 'service' AND method = 'exact' ORDER BY day""",
    )


def _run_dags() -> None:
    """Run the days in this process of its own, since Airflow reads its environment on import."""
    from airflow.dag_processing.dagbag import DagBag

    from pipeline.operations import catching_up

    print(f"{PROGRESS}Pulling and running the first week, without Airflow (simulated)", flush=True)
    home = Home.open()
    gtfs.refresh(home, FIRST_WEEK[0])
    capture.pull(home, capture.minutes_of(home, FIRST_WEEK, days.now()), scheduled=False)
    if catching_up.run(home, FIRST_WEEK, days.now()) != FIRST_WEEK:
        sys.exit(1)
    dags = DagBag().dags
    runs = [("sinkdrift_daily", {"day": str(day)}) for day in CHANGED_DAYS] + [
        ("sinkdrift_drift", {})
    ]
    for number, (dag_id, conf) in enumerate(runs, 1):
        print(
            f"{PROGRESS}[{number}/{len(runs)}] {dag_id} {conf.get('day', '')} (simulated)",
            flush=True,
        )
        if dags[dag_id].test(logical_date=None, run_conf=conf).state != "success":
            sys.exit(1)


if __name__ == "__main__":
    _run_dags()
