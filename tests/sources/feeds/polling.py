"""A home that polls the simulator, on a clock that the test moves."""

import threading
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pipeline import days
from pipeline.operations import problems
from pipeline.simulator import positions
from pipeline.sources.feeds.polled.poller import Poller
from pipeline.warehouse.home import Home
from tests.support import MONDAY, SMALL, cli, rows

FIXES = "SELECT bus_id, instant, line FROM fixes ORDER BY ALL"
MISSING = (
    "SELECT problem, count(*) FROM ledger WHERE state <> 'complete' AND minute >= '{}' GROUP BY 1"
)


class Clock:
    def __init__(self, monkeypatch, now):
        self.now = now
        monkeypatch.setattr(days, "now", lambda: self.now)

    def poll_until(self, home, end):
        """Poll as `capture --follow` does, but jump to each turn instead of sleeping."""
        with Poller(Home.open(home)) as poller:
            while self.now < end:
                self.now += timedelta(seconds=poller.take_turn(), microseconds=1)
        self.now = end


def init(home, simulator, *options):
    addresses = "--gtfs", simulator.stops_url, "--positions", simulator.positions_url
    return cli(home, "init", *addresses, *options)


def at(hour, minute=0, day=MONDAY):
    return days.start_of(day, SMALL.timezone) + timedelta(hours=hour, minutes=minute)


def asked(feed):
    return [status for _, path, status in feed.requests if path.startswith(positions.PATH)]


def missing_since(home, start):
    cli(home, "capture", MONDAY)
    return dict(rows(home, MISSING.format(start)))


def open_alerts(home, now):
    return {
        a.kind: a.message
        for a in problems.find(Home.open(home), now).problems
        if a.kind != "disk-low"
    }


@contextmanager
def serving(answer):
    """Yield a server's address and its requests. `answer` gives status, headers and body."""
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            heard.append((self.path, self.headers))
            status, headers, body = answer(self.path)
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode() if isinstance(body, str) else body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{own.server_port}", heard
        own.shutdown()
