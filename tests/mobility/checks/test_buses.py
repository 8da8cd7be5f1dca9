"""The checks that flag buses as out of service."""

import polars as pl

from pipeline.simulator import city
from tests.support import (
    MONDAY,
    cli,
    fill,
    rows,
    settings,
)


def test_the_checks_find_every_planted_faulty_bus_and_no_sound_one(week):
    flagged = rows(
        week, "SELECT bus_id, reason, count(*) FROM bus_status WHERE NOT in_service GROUP BY ALL"
    )
    assert sorted(flagged) == sorted((bus, reason, 5) for bus, reason in city.FAULTY.items())


def test_more_buses_are_flagged_than_a_short_result_list_holds(home):
    def with_dead_trackers(day, fixes):
        return pl.concat(
            [fixes, fixes.head(300).with_columns(bus_id=pl.format("X{}", pl.int_range(300)))]
        )

    settings(home, "[checks]\nmin_in_service_share = 0")
    cli(fill(home, [MONDAY], change=with_dead_trackers), "run", MONDAY)
    assert rows(home, "SELECT count(*) FROM bus_status WHERE reason = 'too few fixes'") == [(301,)]
