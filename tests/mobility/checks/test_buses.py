"""The checks that flag buses as out of service."""

import polars as pl
import pytest

from pipeline.config.settings import Settings
from pipeline.mobility.checks import buses
from pipeline.simulator import city
from tests.support import (
    rows,
)


def test_the_checks_find_every_planted_faulty_bus_and_no_sound_one(week):
    flagged = rows(
        week, "SELECT bus_id, reason, count(*) FROM bus_status WHERE NOT in_service GROUP BY ALL"
    )
    assert sorted(flagged) == sorted((bus, reason, 5) for bus, reason in city.FAULTY.items())


def reasons_for(*faults):
    """Return why each bus is flagged. A bus is healthy except for the figures that are given."""
    healthy = {"fixes": 500, "jump_share": 0.0, "position_changes": True}
    healthy |= {"driven_km": 80.0, "contacts": 900}
    profiles = pl.DataFrame([healthy | fault for fault in faults]).with_row_index("bus_id")
    flagged, _ = buses.status(profiles, Settings())
    return flagged["reason"].to_list()


@pytest.mark.parametrize(
    ("figure", "last_good", "first_bad", "reason"),
    [
        ("fixes", 10, 9, "too few fixes"),
        ("jump_share", 0.5, 0.51, "mostly jumps"),
        ("position_changes", True, False, "frozen"),
        ("driven_km", 2.0, 1.9, "never moved"),
        ("contacts", 1, 0, "never near a stop"),
    ],
)
def test_a_bus_is_flagged_just_past_each_threshold(figure, last_good, first_bad, reason):
    assert reasons_for({figure: last_good}, {figure: first_bad}) == [None, reason]


def test_a_bus_with_several_faults_gets_the_first_reason():
    assert reasons_for({"position_changes": False, "driven_km": 0.0}) == ["frozen"]


def test_more_buses_are_flagged_than_a_short_result_list_holds():
    assert reasons_for(*[{"fixes": 1}] * 300) == ["too few fixes"] * 300
