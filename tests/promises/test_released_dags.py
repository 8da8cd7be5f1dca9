"""Copies of each release's DAG files keep working under a real Airflow."""

import json
import socketserver
import subprocess
import sys
import threading
import tomllib

import pytest

from pipeline.orchestration import embedded
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from pipeline.warehouse.home import Home
from tests import manual
from tests.support import MONDAY, NO_DELAY_SCENARIOS, ROOT, SMALL, fill, rows, settings

PULLING_DAGS = {
    "0.1": ["sinkdrift_capture"],
    "0.2": ["sinkdrift_capture", "sinkdrift_fresh", "sinkdrift_upkeep"],
    "0.4": ["sinkdrift_capture", "sinkdrift_fresh", "sinkdrift_upkeep"],
}
LITTLE_CHANGED = "0.3"
MAIL_SETTINGS = next(
    block.split("```")[0]
    for block in manual.PAGES["operating"].read_text().split("```toml\n")
    if "SmtpNotifier" in block
)


class Mailbox(socketserver.StreamRequestHandler):
    """Just enough SMTP to take a message."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.mail.append(b"".join(iter(self.rfile.readline, b".\r\n")).decode())
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


def folder_of(release):
    return ROOT / f"tests/promises/dags-{release}"


def changed_dags():
    """Return the DAGs of release 0.3 that differ from those of 0.2. The others run there."""
    return [
        path.stem
        for path in sorted(folder_of(LITTLE_CHANGED).glob("*.py"))
        if path.read_bytes() != (folder_of("0.2") / path.name).read_bytes()
    ]


def sender_of(release):
    sender = tomllib.loads(MAIL_SETTINGS)["alerts"]["notifier_args"]["from_email"]
    return sender, f"{release}-{sender}"


def runs_of(release, home, feed):
    """Prepare a release's home. Return its groups of runs, each with its variables."""
    own = {"SINKDRIFT_HOME": str(home), "AIRFLOW__CORE__DAGS_FOLDER": str(folder_of(release))}
    pulling = own | {
        "SINKDRIFT_FEED_URL": feed.feed_url,
        "SINKDRIFT_FEED_RATE": "5000",
        "SINKDRIFT_CAPTURE__HISTORY_H": "1",
    }
    if release == LITTLE_CHANGED:
        return [({name: {} for name in changed_dags()}, pulling)]
    fill(home, [MONDAY])
    never_enough_room = "min_free_gb = 1e9\n"
    alerts = MAIL_SETTINGS.replace(*sender_of(release)) + never_enough_room
    settings(home, alerts + NO_DELAY_SCENARIOS)
    pulling["SINKDRIFT_RETENTION__SCHEDULED"] = "false"
    return [
        ({"sinkdrift_daily": {"day": str(MONDAY)}, "sinkdrift_drift": {}}, own),
        ({name: {} for name in PULLING_DAGS[release]}, pulling),
    ]


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """Each release's home after its DAGs have run, and the mail that they sent."""
    homes = {
        release: tmp_path_factory.mktemp("dags") / "home"
        for release in [*PULLING_DAGS, LITTLE_CHANGED]
    }
    env = embedded.environment(Home.open(tmp_path_factory.mktemp("airflow")))
    with (
        server.Simulator(Feed.of_city(SMALL)) as feed,
        socketserver.TCPServer(("127.0.0.1", 0), Mailbox) as smtp,
    ):
        smtp.mail = []
        threading.Thread(target=smtp.serve_forever, daemon=True).start()
        address = f"smtp://127.0.0.1:{smtp.server_address[1]}?disable_ssl=true&disable_tls=true"
        env["AIRFLOW_CONN_SMTP_DEFAULT"] = address
        runs = [runs_of(release, home, feed) for release, home in homes.items()]
        command = [sys.executable, "-m", "tests.promises.run_dags", json.dumps(runs)]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        smtp.shutdown()
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return homes, smtp.mail


@pytest.mark.parametrize("release", PULLING_DAGS)
def test_copies_of_the_released_dag_files_work_and_send_the_manuals_email(ran, release):
    homes, mail = ran
    home = homes[release]
    assert len(rows(home, "FROM standing_scores")) == 1
    assert (home / "reports/index.html").exists()
    ((state, minutes),) = rows(home, "SELECT state, count(*) FROM ledger GROUP BY 1")
    assert state == "complete"
    assert 56 <= minutes <= 58
    _, sender = sender_of(release)
    assert [each for each in mail if "Subject: sinkdrift: disk-low" in each and sender in each]


def test_the_changed_dag_file_of_release_0_3_works(ran):
    homes, _ = ran
    assert "sinkdrift_fresh" in changed_dags()
    assert rows(homes[LITTLE_CHANGED], "FROM ledger WHERE state = 'complete'")
