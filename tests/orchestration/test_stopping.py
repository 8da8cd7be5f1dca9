"""Airflow's LocalExecutor is left as it is, unless the home polls."""

import subprocess
import sys

import pytest

from tests.support import settings

PROGRAM = """
from airflow.executors.local_executor import LocalExecutor
from pipeline.orchestration import stopping
before = LocalExecutor.end
stopping.on_starting(type("Job", (), {})())
print(LocalExecutor.end is not before)
"""


@pytest.mark.parametrize("polls", [False, True])
def test_the_executor_is_patched_only_for_a_home_that_polls(home, tmp_path, monkeypatch, polls):
    settings(home, 'positions.url = "http://127.0.0.1:9/positions"' if polls else "")
    monkeypatch.setenv("SINKDRIFT_HOME", str(home))
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path / "airflow"))
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True)
    assert printed.split()[-1] == str(polls)
