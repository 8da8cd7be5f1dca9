"""The demo: a simulated week, pulled over HTTP by the real DAGs."""

import os
import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl

from pipeline import days
from pipeline.errors import SinkdriftError
from pipeline.orchestration import embedded
from pipeline.progress import log
from pipeline.simulator import city, server, sources
from pipeline.warehouse import views
from pipeline.warehouse.home import Home

DEFAULT_ROOT = "demo-home"
WEEK = days.between(date(2026, 3, 2), date(2026, 3, 8))
CHANGE_DAY = date(2026, 3, 6)
PROGRESS = "demo: "


def run(root: Path | None) -> Home:
    home = Home.open(root or os.environ.get("SINKDRIFT_HOME") or DEFAULT_ROOT)
    if home.partitions() and not home.simulated:
        raise SinkdriftError(f"{home.root} holds real data. Give the demo another --home.")
    home.record("simulated", simulated=True)
    feed = sources.made_up(city.City(change_day=CHANGE_DAY, timezone=home.settings.timezone))
    path = embedded.folder_of(home) / "demo.log"
    with server.Simulator(feed) as simulator:
        env = embedded.environment(home) | {
            "SINKDRIFT_FEED_URL": simulator.feed_url,
            "SINKDRIFT_STOPS_URL": simulator.stops_url,
            "SINKDRIFT_FEED_RATE": "2000",
            "SINKDRIFT_ALERTS__WEBHOOK_URL": "",  # A made-up city should alert nobody.
            "SINKDRIFT_ALERTS__NOTIFIER": "",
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
            needed_additions, verdict
        FROM selections LEFT JOIN drift USING (day, scenario, method)
        WHERE scenario = 'service' AND method = 'exact' ORDER BY day""",
    )


def _run_dags() -> None:
    """Runs in a process of its own, since Airflow reads its environment when it is imported."""
    from airflow.dag_processing.dagbag import DagBag

    dags = DagBag().dags
    runs = [("sinkdrift_daily", {"day": str(day)}) for day in WEEK] + [("sinkdrift_drift", {})]
    for number, (dag_id, conf) in enumerate(runs, 1):
        print(
            f"{PROGRESS}[{number}/{len(runs)}] {dag_id} {conf.get('day', '')} (simulated)",
            flush=True,
        )
        if dags[dag_id].test(logical_date=None, run_conf=conf).state != "success":
            sys.exit(1)


if __name__ == "__main__":
    _run_dags()
