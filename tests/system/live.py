"""A running Airflow as its users meet it, and a webhook to hear it."""

import json
import re
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx

from tests.support import spawn

ENDED = {"success", "failed"}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, within_s=400):
    deadline = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(1)
    return result


class Api:
    def __init__(self, address, password):
        self.address = address
        self.password = password
        login = {"username": "admin", "password": password}
        token = httpx.post(f"{address}/auth/token", json=login, timeout=60).json()["access_token"]
        self.client = httpx.Client(
            base_url=f"{address}/api/v2", headers={"authorization": f"Bearer {token}"}, timeout=60
        )

    def get(self, path, **query):
        return self.client.get(path, params=query).raise_for_status().json()

    def start(self, dag_id, **conf):
        runs = f"/dags/{dag_id}/dagRuns"
        body = {"logical_date": None, "conf": conf}
        return f"{runs}/{self.client.post(runs, json=body).raise_for_status().json()['dag_run_id']}"

    def trigger(self, day):
        return self.start("sinkdrift_daily", day=str(day))

    def ended(self, run, within_s=400):
        return eventually(lambda: (state := self.get(run)["state"]) in ENDED and state, within_s)

    def outcomes(self, dag_id, at_least=1, within_s=400):
        """How a DAG's runs ended. The clock may add a run to a scheduled DAG at any moment."""

        def all_ended():
            states = [run["state"] for run in self.get(f"/dags/{dag_id}/dagRuns")["dag_runs"]]
            return len(states) >= at_least and set(states) <= ENDED and states

        return eventually(all_ended, within_s)

    def log(self, run, task, index=-1):
        lines = self.get(f"{run}/taskInstances/{task}/logs/1", map_index=index)["content"]
        return [line["event"] for line in lines if line.get("logger") == "sinkdrift"]


@contextmanager
def up(home, env, cwd=None):
    """`sinkdrift up`, stopped by Ctrl-C."""
    port = free_port()
    process = spawn(
        home, "up", "--port", port, env=env, cwd=cwd, safe_path=True, stderr=subprocess.DEVNULL
    )
    try:
        said = "".join(process.stdout.readline() for _ in range(5))
        assert f"http://127.0.0.1:{port}" in said
        yield Api(f"http://127.0.0.1:{port}", re.search(r"password (\S+)", said)[1]), process
    except Exception:
        for log in sorted(home.glob("airflow/*.log")):
            errors = [line for line in log.read_text().splitlines() if "error" in line.lower()]
            print(log.name, *(line[:300] for line in errors[-15:]), sep="\n")
        raise
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(60)


@contextmanager
def webhook():
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(204)
            self.end_headers()

        def do_GET(self):
            heard.append(self.path)
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/hook", heard
        server.shutdown()


@contextmanager
def refusing_proxy():
    """Yield the environment of a machine whose proxy takes no connection."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        yield {
            "http_proxy": f"http://{address}",
            "all_proxy": f"socks5://{address}",
            "no_proxy": "",
            "NO_PROXY": "",
        }


def log_in(page, api):
    """Log in to Airflow, open sinkdrift from its navigation, and return that page's frame."""
    page.set_default_timeout(90_000)
    page.goto(f"{api.address}/")
    page.fill("input[name=username]", "admin")
    page.fill("input[name=password]", api.password)
    page.click("button[type=submit]")
    page.click("a[href$='/plugin/sinkdrift']")
    return page.frame_locator("iframe")
