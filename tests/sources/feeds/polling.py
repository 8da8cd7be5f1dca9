"""A home that polls the simulator, on a clock that the test moves."""

from datetime import timedelta

from pipeline import days
from pipeline.sources.feeds.polled.poller import Poller
from pipeline.warehouse.home import Home
from tests.support import cli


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
