"""A backfill over Celery, Postgres and Redis, on two workers of which one is killed."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from pipeline import days
from pipeline.orchestration import embedded
from pipeline.warehouse.home import Home
from tests.support import FRIDAY, MONDAY, contents, fill
from tests.system import live

pytestmark = pytest.mark.cluster


@contextmanager
def postgres():
    programs = Path(
        shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    ).parent
    user = "postgres" if os.geteuid() == 0 else None
    port = live.free_port()
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [programs / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        run("initdb", "--username=airflow", "--auth=trust")
        run("pg_ctl", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "-l", "log", "start")
        try:
            yield f"postgresql+psycopg://airflow@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


@contextmanager
def redis():
    port = live.free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            yield f"redis://127.0.0.1:{port}/0"
        finally:
            server.terminate()


@contextmanager
def worker(env, folder):
    """With a disk of its own for everything but the home. Yields a function that kills it."""
    folder.mkdir()
    env = embedded.marked(env | {"AIRFLOW_HOME": str(folder), "TMPDIR": str(folder)})
    command = [
        sys.executable,
        "-m",
        "airflow",
        "celery",
        "worker",
        "--skip-serve-logs",
        "-c",
        "1",
        "-H",
        folder.name,
    ]

    def kill():
        embedded.stop_marked(env[embedded.MARK], gently=False)
        shutil.rmtree(folder, ignore_errors=True)

    with (folder.parent / f"{folder.name}.log").open("w") as log:
        subprocess.Popen(command, env=env, cwd=folder, stdout=log, stderr=log)
    try:
        yield kill
    finally:
        kill()


def test_a_backfill_survives_a_killed_worker_and_equals_a_serial_run(week, home, tmp_path):
    own = Home.open(fill(home, days.between(MONDAY, FRIDAY)))
    with postgres() as database, redis() as broker:
        env = embedded.environment(own, live.free_port()) | {
            "AIRFLOW__CORE__EXECUTOR": "CeleryExecutor",
            "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": database,
            "AIRFLOW__CELERY__BROKER_URL": broker,
            "AIRFLOW__API_AUTH__JWT_SECRET": secrets.token_hex(32),
            "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "40",
        }
        embedded.prepare(env)
        password = embedded.password(own)
        with (
            embedded.running(env),
            worker(env, tmp_path / "one") as kill_one,
            worker(env, tmp_path / "two"),
        ):
            api = live.Api(env["AIRFLOW__API__BASE_URL"], password)
            dates = ["--from-date", str(MONDAY), "--to-date", str(FRIDAY + days.ONE_DAY)]
            embedded.airflow(
                env,
                "backfill",
                "create",
                "--dag-id",
                "sinkdrift_daily",
                *dates,
                "--max-active-runs",
                "3",
            )

            def heavy_tasks_running():
                running = api.get("/dags/sinkdrift_daily/dagRuns/~/taskInstances", state="running")
                names = [task["task_id"] for task in running["task_instances"]]
                return len(names) == 2 and set(names) <= {
                    "check_feed",
                    "find_contacts",
                    "flag_buses",
                    "select_sinks",
                }

            live.eventually(heavy_tasks_running)
            kill_one()
            assert set(api.outcomes("sinkdrift_daily", at_least=5, within_s=1200)) == {"success"}
            live.eventually(lambda: contents(home, ["drift"]) == contents(week, ["drift"]))
            retried = api.get("/dags/sinkdrift_daily/dagRuns/~/taskInstances", try_number=2)
            assert retried["total_entries"] >= 1
    assert contents(home) == contents(week)
