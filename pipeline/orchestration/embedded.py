"""An Airflow of the home's own: SQLite, on loopback, with the DAGs on."""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
from filelock import Timeout

from pipeline import bundled
from pipeline.errors import SinkdriftError
from pipeline.orchestration import housekeeping
from pipeline.progress import log
from pipeline.sources.feeds import http, keys, kinds
from pipeline.warehouse.home import Home

START_WITHIN_S = 240
STOP_WITHIN_S = 10
# Airflow's own 5 s, for SQLite's write lock and for a task's requests, is short on a busy machine.
PATIENCE_S = 60
CLEAN_AFTER_S = 600  # Out of the way of the runs that a start sets off.
# Every process of one start carries this variable, so that even orphans can be found.
MARK = "SINKDRIFT_AIRFLOW_START"

Services = dict[str, subprocess.Popen]


def folder_of(home: Home) -> Path:
    """Return the folder of the Airflow that belongs to a home."""
    return home.root / "airflow"


def environment(home: Home, port: int = 8080) -> dict[str, str]:
    """Return the environment of the home's Airflow.

    The caller's Airflow settings are left out, since they are meant for another Airflow. Its
    connections stay, for the notifiers.
    """
    address = f"http://127.0.0.1:{port}"
    database = folder_of(home) / "airflow.db"
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("AIRFLOW") or name.startswith("AIRFLOW_CONN_")
    }
    unproxied = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if unproxied != "*":  # Airflow's parts call each other over loopback.
        unproxied = ",".join(filter(None, [unproxied, *http.LOOPBACK]))
    return inherited | {
        "no_proxy": unproxied,
        "NO_PROXY": unproxied,
        "PYTHONSAFEPATH": "1",  # Or a pipeline.py in the current folder would hide this package.
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}",
        "SINKDRIFT_HOME": str(home.root),
        "AIRFLOW_HOME": str(folder_of(home)),
        "AIRFLOW__CORE__DAGS_FOLDER": str(bundled.DAGS),
        "AIRFLOW__CORE__PLUGINS_FOLDER": str(folder_of(home) / "plugins"),
        "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{database}?timeout={PATIENCE_S}",
        "AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT": str(PATIENCE_S),
        "AIRFLOW__LOGGING__BASE_LOG_FOLDER": str(folder_of(home) / "logs"),
        "AIRFLOW__LOGGING__DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY": str(
            folder_of(home) / "logs" / "dag_processor"
        ),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "false",
        "AIRFLOW__CORE__DEFAULT_TIMEZONE": home.settings.timezone,
        # The pools' three, and room for a fresh pull. A task that polls keeps one for itself.
        "AIRFLOW__CORE__PARALLELISM": "6" if home.settings.positions.url else "5",
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{address}/execution/",
        "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "120",
        "AIRFLOW__API__HOST": "127.0.0.1",
        "AIRFLOW__API__PORT": str(port),
        "AIRFLOW__API__BASE_URL": address,
    }


def airflow(env: dict[str, str], *arguments: str) -> str:
    """Run an Airflow command in this environment, and return its output."""
    return _module(env, "airflow", *arguments)


def _module(env: dict[str, str], *arguments: str) -> str:
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        last = (done.stderr.strip() or done.stdout.strip()).splitlines()[-1:]
        raise SinkdriftError(f"`{' '.join(arguments)}` failed: {''.join(last)}")
    return done.stdout


def prepare(env: dict[str, str]) -> None:
    """Make or upgrade Airflow's database, with the pools and the DAGs in it."""
    Path(env["AIRFLOW_HOME"]).mkdir(mode=0o700, parents=True, exist_ok=True)
    _module(env, "pipeline.orchestration.preparing")


def password(home: Home) -> str:
    """Return the password, made once, in the file where Airflow's simple auth manager looks."""
    path = folder_of(home) / "simple_auth_manager_passwords.json.generated"
    if not path.exists():
        path.touch(mode=0o600)
        path.write_text(json.dumps({"admin": secrets.token_urlsafe(12)}))
    return json.loads(path.read_text())["admin"]


@contextmanager
def running(env: dict[str, str]) -> Iterator[Services]:
    """Yield the services once they are healthy. On the way out none of their processes is left."""
    env = marked(env)
    try:
        # A task that starts before the API server answers fails, so the scheduler comes second.
        services = _start(env, "api-server")
        _wait_until_healthy(env, services, "metadatabase")
        services |= _start(env, "scheduler", "--skip-serve-logs") | _start(env, "dag-processor")
        _wait_until_healthy(env, services, "scheduler")
        # No task of sinkdrift is deferred, but Airflow's home page is red without a triggerer.
        services |= _start(env, "triggerer", "--skip-serve-logs")
        yield services
    finally:
        stop_marked(env[MARK])


def serve(home: Home, port: int) -> None:
    """Run the home's own Airflow until it is interrupted, and then stop all its processes."""
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise SinkdriftError(f"Port {port} is in use. Choose another with --port.")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _interrupt_once)
    http.new_client(1).close()  # A proxy that cannot be used would crash the scheduler later.
    env = environment(home, port)
    feed = kinds.of_home(home)
    keys.check_variables(home.settings)
    try:
        with home.lock("airflow").acquire(timeout=0), suppress(KeyboardInterrupt):
            home.record()
            log.info("Preparing Airflow's database")
            prepare(env)
            secret = password(home)
            log.info("Starting Airflow")
            with running(env) as services:
                print(
                    f"Airflow is at http://127.0.0.1:{port}\n"
                    f"Log in as admin, with the password {secret}\n"
                    f"Home: {home.origin.titled(str(home.root))}\n"
                    f"Feed: {feed.address if feed else 'none; this home pulls no feed'}\nCtrl-C "
                    f"stops it.",
                    flush=True,
                )
                while True:
                    for second in range(housekeeping.EVERY_S):
                        _check_alive(services, folder_of(home))
                        if second == CLEAN_AFTER_S:
                            housekeeping.clean(env, home.settings.retention.airflow_days)
                        time.sleep(1)
    except Timeout:
        raise SinkdriftError(f"Airflow already runs on {home.root}. Stop it first.") from None


def marked(env: dict[str, str]) -> dict[str, str]:
    """Return an environment with a unique mark, by which its processes can be found later."""
    # Without SPT_NOENV, Airflow's process titles overwrite the variables that others can see.
    return env | {MARK: secrets.token_hex(8), "SPT_NOENV": "1"}


def stop_marked(mark: str, *, gently: bool = True) -> None:
    """Stop every process whose environment has this mark."""
    signals = [signal.SIGTERM, signal.SIGKILL] if gently else [signal.SIGKILL]
    for number in signals:
        processes = [
            p
            for p in psutil.process_iter(["environ"])
            if (p.info["environ"] or {}).get(MARK) == mark
        ]
        for process in processes:
            with suppress(psutil.Error):
                process.send_signal(number)
        psutil.wait_procs(processes, timeout=STOP_WITHIN_S)


def _interrupt_once(*_: object) -> None:
    """Raise KeyboardInterrupt, and ignore further signals so that the clean-up can finish."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _start(env: dict[str, str], name: str, *options: str) -> Services:
    with (Path(env["AIRFLOW_HOME"]) / f"{name}.log").open("a") as output:
        output.truncate(0)
        process = subprocess.Popen(
            [sys.executable, "-m", "airflow", name, *options],
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    return {name: process}


def _wait_until_healthy(env: dict[str, str], services: Services, part: str) -> None:
    folder = Path(env["AIRFLOW_HOME"])
    deadline = time.monotonic() + START_WITHIN_S
    with httpx.Client(trust_env=False) as client:
        while not _healthy(client, env["AIRFLOW__API__BASE_URL"], part):
            _check_alive(services, folder)
            if time.monotonic() > deadline:
                raise SinkdriftError(f"Airflow did not start in time. Its logs are in {folder}.")
            time.sleep(0.5)


def _healthy(client: httpx.Client, address: str, part: str) -> bool:
    try:
        health = client.get(f"{address}/api/v2/monitor/health").json()
    except (httpx.HTTPError, ValueError):
        return False
    return health[part]["status"] == "healthy"


def _check_alive(services: Services, folder: Path) -> None:
    for name, process in services.items():
        if process.poll() is not None:
            raise SinkdriftError(f"Airflow's {name} stopped. See {folder / name}.log.")
