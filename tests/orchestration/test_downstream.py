"""What leaves Airflow for a city's other tools: asset events, metrics and chat messages."""

import json
import shutil
import socket

from pipeline import bundled
from pipeline.orchestration import embedded
from pipeline.warehouse.home import Home
from tests.support import FRIDAY
from tests.system import live

USERS_DAG = """
from pathlib import Path
from airflow.sdk import Asset, dag, task

PUBLISHED = Asset("sinkdrift_published_day", group="sinkdrift")

@dag(schedule=[PUBLISHED])
def city_report():
    @task
    def read_the_day(triggering_asset_events=None):
        for events in triggering_asset_events.values():
            Path({path!r}).write_text(events[-1].extra["day"])
    read_the_day()

city_report()
"""


def test_a_users_dag_reads_the_day_and_alerts_and_metrics_get_out(rolled, home, tmp_path):
    shutil.copytree(rolled, home)
    dags = shutil.copytree(bundled.DAGS, tmp_path / "dags", ignore=shutil.ignore_patterns("__*"))
    (dags / "city_report.py").write_text(USERS_DAG.format(path=str(tmp_path / "day")))
    port = live.free_port()
    with live.webhook() as (url, heard), socket.socket(type=socket.SOCK_DGRAM) as statsd:
        statsd.bind(("127.0.0.1", 0))
        chats = [f"json://127.0.0.1:{live.free_port()}/down", url.replace("http", "json")]
        env = embedded.environment(Home.open(home), port) | {
            "AIRFLOW__CORE__DAGS_FOLDER": str(dags),
            "AIRFLOW__METRICS__STATSD_ON": "true",
            "AIRFLOW__METRICS__STATSD_HOST": "127.0.0.1",
            "AIRFLOW__METRICS__STATSD_PORT": str(statsd.getsockname()[1]),
            "AIRFLOW__METRICS__METRICS_ALLOW_LIST": "sinkdrift.open_problems.drift",
            "SINKDRIFT_ALERTS__URLS": json.dumps(chats),
        }
        embedded.prepare(env)
        password = embedded.password(Home.open(home))
        with embedded.running(env):
            api = live.Api(f"http://127.0.0.1:{port}", password)
            assert api.ended(api.trigger(FRIDAY)) == "success"
            assert api.outcomes("city_report") == ["success"]
            live.eventually(lambda: heard)
            statsd.settimeout(120)
            assert statsd.recv(1000) == b"airflow.sinkdrift.open_problems.drift:1|g"
    assert (tmp_path / "day").read_text() == str(FRIDAY)
    (message,) = heard
    assert "Line 101 has been behind" in message["message"]
