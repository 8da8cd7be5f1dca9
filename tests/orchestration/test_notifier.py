"""Any Airflow notifier can be named in the settings. It needs no running Airflow."""

import os
import subprocess
import sys

SCRIPT = """
from airflow.sdk import BaseNotifier
from pipeline.operations.alert import Alert
from pipeline.orchestration.notifier import sender
from pipeline.config.settings import Alerts

class Printing(BaseNotifier):
    template_fields = ("text",)

    def __init__(self, text):
        super().__init__()
        self.text = text

    def notify(self, context):
        print(self.text)

send = sender(Alerts(notifier="__main__.Printing", notifier_args={"text": "{{ alert.text }}"}), {})
send(Alert("drift", "2026-03-06", "Stop {{ 6 * 7 }}."))
send(Alert("disk-low", None, "Little room."))
"""


def test_each_alert_fills_the_notifiers_templates_and_stays_text(tmp_path):
    env = os.environ | {"AIRFLOW_HOME": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=env, text=True)
    assert printed.splitlines()[-2:] == [
        "sinkdrift: Stop {{ 6 * 7 }}. See docs/runbook.md#drift",
        "sinkdrift: Little room. See docs/runbook.md#disk-low",
    ]
