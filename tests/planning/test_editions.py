"""Questions across editions of the stops."""

import polars as pl
import pytest

import pipeline
from tests import grid
from tests.support import MONDAY, TUESDAY, WEDNESDAY, attempt, cli, rows

SINKS = grid.STOPS.filter(pl.col("stop_id").is_in(["s11", "s22", "s41"]))
IS_S11 = pl.col("stop_id") == "s11"
LATER = {
    "removed": grid.STOPS.filter(~IS_S11),
    "moved 178 m": grid.STOPS.with_columns(lat=pl.col("lat") + 0.0016 * IS_S11),
}


def town(home, editions):
    for day, edition in editions.items():
        pipeline.import_stops(edition, home, valid_from=day)
    grid.import_days(home, [MONDAY, TUESDAY, WEDNESDAY])
    export = home.parent / "export.csv"
    SINKS.write_csv(export)
    return export


def shares(scores):
    return [each.delivered_share for each in scores]


@pytest.mark.parametrize("change", LATER)
def test_a_day_is_scored_on_its_own_stops_wherever_the_range_ends(home, change):
    export = town(home, {MONDAY: grid.STOPS, WEDNESDAY: LATER[change]})
    span = MONDAY, TUESDAY, WEDNESDAY
    alone = [pipeline.evaluate(day, sinks=export, home=home) for day in span]
    together = pipeline.evaluate(MONDAY, WEDNESDAY, sinks=export, home=home)
    assert shares(together.days) == shares(alone)
    assert [each.unknown_stops for each in (*alone, together)] == [[], [], ["s11"], []]
    assert together.sinks.equals(SINKS)
    assert alone[2].sink_count == 2
    assert "counts as gone" in attempt(home, "evaluate", MONDAY, WEDNESDAY, "--sinks", export).err
    plan = pipeline.plan(TUESDAY, home=home, budget=3, within_s=1800, require=export)
    assert shares(plan.holdout) == shares(alone[::2])


@pytest.mark.parametrize("had_the_earlier", [True, False])
def test_a_stop_that_has_moved_counts_as_gone_in_every_list(home, had_the_earlier):
    earlier = {MONDAY: grid.STOPS} if had_the_earlier else {}
    export = town(home, earlier | {TUESDAY: LATER["moved 178 m"]})
    without = pipeline.evaluate(TUESDAY, sinks=["s22", "s41"], home=home).delivered_share
    assert cli(home, "evaluate", TUESDAY, "--sinks", export)["delivered_share"] == without
    for arguments in (
        ["evaluate", TUESDAY, "--sinks"],
        ["plan", TUESDAY, "--deliver", "90%", "--installed"],
        ["select", TUESDAY, "--forbid"],
        ["installed", "--from", TUESDAY],
    ):
        done = attempt(home, *arguments, export)
        assert not done.error
        assert "such as 's11'. Such a stop counts as gone" in done.err
    assert rows(home, "SELECT stop_id, lat FROM installed") == SINKS.select("stop_id", "lat").rows()
