import pytest

from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from tests.sources.feeds.polling import Clock, at
from tests.support import SMALL


@pytest.fixture
def feed():
    with server.Simulator(Feed.of_city(SMALL)) as serving:
        yield serving


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, at(10))
