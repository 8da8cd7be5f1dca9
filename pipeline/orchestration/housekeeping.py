"""Keeps the logs and the database of an Airflow of our own from growing for ever.

`sinkdrift up` does this daily, and Compose runs this module as a service. A task cannot, since
tasks may not reach Airflow's database. Nobody else's Airflow is touched.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from pipeline import days
from pipeline.progress import log
from pipeline.warehouse.home import Home

EVERY_S = 86_400
SERVICE_LOG_BYTES = 20_000_000


def clean(env: dict[str, str], retention_days: int | None) -> None:
    """Remove the runs and logs that are older than so many days, and shorten the services' logs."""
    for path in Path(env["AIRFLOW_HOME"]).glob("*.log") if "AIRFLOW_HOME" in env else ():
        if path.stat().st_size > SERVICE_LOG_BYTES:
            with path.open("r+b") as file:  # Its service appends, and so carries on at the new end.
                file.seek(-SERVICE_LOG_BYTES // 2, os.SEEK_END)
                path.with_suffix(".log.1").write_bytes(file.read())
                file.truncate(0)
    if retention_days is None:
        return
    before = days.now() - timedelta(days=retention_days)
    for path in sorted(Path(env["AIRFLOW__LOGGING__BASE_LOG_FOLDER"]).rglob("*"), reverse=True):
        with suppress(OSError):  # A folder that still holds something stays.
            if path.is_dir() and not path.is_symlink():
                # An empty folder may be about to get a task's log, unless it has just been emptied.
                if time.time() - path.stat().st_mtime > EVERY_S / 2:
                    path.rmdir()
            elif path.lstat().st_mtime < before.timestamp():
                path.unlink()
    command = [
        "db",
        "clean",
        "--clean-before-timestamp",
        before.isoformat(),
        "--yes",
        "--skip-archive",
        "--error-on-cleanup-failure",  # Without it, a failure ends with status 0.
    ]
    done = subprocess.run(
        [sys.executable, "-m", "airflow", *command],
        env=env,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        log.warning(f"Warning: `airflow db clean` failed: {done.stderr.strip()[-300:]}")


if __name__ == "__main__":
    while True:
        clean(dict(os.environ), Home.open().settings.retention.airflow_days)
        time.sleep(EVERY_S)
