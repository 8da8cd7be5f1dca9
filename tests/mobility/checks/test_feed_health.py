"""The checks that degrade a day whose feed had gaps."""

import pytest

from pipeline.mobility.checks import suites
from pipeline.mobility.checks.feed_gaps import FeedGaps
from pipeline.mobility.checks.feed_health import FeedHealth
from pipeline.simulator.city import City
from pipeline.warehouse import fixes, stops, tables
from pipeline.warehouse.home import Home
from tests.support import MONDAY, fill, local_hour


def health_of(root, first_hour, last_hour):
    """Return the checks of a day on which two buses were seen only between these hours."""
    is_seen = local_hour().is_between(first_hour, last_hour, "left")
    fill(root, [MONDAY], City(lines=2, buses_per_line=1), lambda day, rows: rows.filter(is_seen))
    home = Home.open(root)
    day_fixes = tables.read(fixes.of_day(home, MONDAY), "fixes")
    return FeedHealth(FeedGaps(home, MONDAY, day_fixes), stops.on(home, MONDAY))


@pytest.mark.parametrize(
    ("hours", "gap"), [((14, 24), "from 00:00 to 14:00"), ((0, 12), "from 12:00 to midnight")]
)
def test_a_half_day_is_degraded_also_on_a_small_fleet(home, hours, gap):
    health = health_of(home, *hours)
    assert health.figures.degraded
    assert any(gap in outcome.observed for outcome in suites.failed(health.validations))


def test_a_day_with_short_hours_of_service_is_not_degraded(home):
    assert not health_of(home, 8, 22).figures.degraded
