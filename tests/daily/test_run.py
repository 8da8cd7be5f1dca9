from dataclasses import replace

import polars as pl
import pytest

from pipeline.simulator import city
from tests.support import (
    MONDAY,
    ONLY_DELIVERY,
    SMALL,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    contents,
    fill,
    local_hour,
    refusal,
    rows,
    settings,
    stored,
    write_fixes,
)


def states(home):
    return [day["state"] for day in cli(home, "status")["days"]]


def test_running_again_changes_nothing_and_forcing_gives_the_same(own_week):
    files = stored(own_week)
    before = contents(own_week)
    cli(own_week, "run", MONDAY, TUESDAY)
    assert stored(own_week) == files
    cli(own_week, "run", MONDAY, TUESDAY, "--force")
    assert stored(own_week) != files
    assert contents(own_week) == before


def test_a_day_goes_stale_when_fixes_stops_or_settings_change(own_week, tmp_path):
    cli(
        own_week,
        "import",
        "gps",
        write_fixes(tmp_path / "a", SMALL.fixes(MONDAY).head(1).with_columns(bus_id=pl.lit("X"))),
    )
    assert states(own_week) == ["stale"] + ["published"] * 4
    cli(own_week, "run", MONDAY)
    SMALL.stops[1:].write_csv(tmp_path / "stops.txt")
    cli(own_week, "import", "stops", tmp_path / "stops.txt", "--from", "2026-03-05")
    assert states(own_week) == ["published"] * 3 + ["stale"] * 2
    settings(own_week, "radius_m = 300\nfeed_rate = 1")
    assert states(own_week)[0] == "published"
    settings(own_week, "radius_m = 250")
    assert cli(own_week, "status")["days"][0]["changed"] == ["contact settings"]


def test_a_broken_day_is_blocked_and_a_thin_one_only_warns(home):
    fill(
        home,
        [MONDAY, TUESDAY],
        change=lambda day, f: f.filter(
            local_hour() >= 21
            if day == MONDAY
            else (local_hour() != 11)
            | (pl.col("instant").dt.second() < 2) & (pl.col("instant").dt.minute() % 20 == 0)
        ),
    )
    done = attempt(home, "run", MONDAY, TUESDAY)
    assert "saw fixes in 3 h of the day; it expected fixes in at least 6 hours" in done.error
    assert states(home) == ["blocked", "published"]
    assert rows(home, "SELECT DISTINCT day FROM selections") == [(TUESDAY,)]
    assert rows(
        home,
        "SELECT day, expectation, severity FROM checks WHERE NOT passed AND "
        "suite IN ('feed', 'hours') ORDER BY ALL",
    ) == [
        (MONDAY, "a whole day", "warning"),
        (MONDAY, "enough hours", "critical"),
        (TUESDAY, "no thin hour", "warning"),
    ]
    assert attempt(home, "run", MONDAY).error == done.error


def test_an_outage_that_empties_one_scenario_degrades_the_day_and_keeps_the_other(home):
    def with_an_outage(day, fixes):
        sound = fixes.filter(~pl.col("bus_id").is_in(list(city.FAULTY)))
        return sound.filter(local_hour() != 14) if day == TUESDAY else sound

    fill(home, [MONDAY, TUESDAY, WEDNESDAY], replace(SMALL, buses_per_line=5), with_an_outage)
    cli(home, "run", MONDAY, WEDNESDAY)
    on_the_day = f"WHERE day = '{TUESDAY}'"
    assert rows(home, f"SELECT state, degraded FROM days {on_the_day}") == [("published", True)]
    assert rows(home, f"SELECT DISTINCT scenario FROM selections {on_the_day} ORDER BY 1") == [
        ("delivery",),
        ("service",),
    ]
    assert rows(
        home, "SELECT day, observed FROM checks WHERE suite = 'scenarios' AND NOT passed"
    ) == [(TUESDAY, "1 of 3 scenarios fall short (paper has none)")]
    assert rows(
        home, f"SELECT count(*), max(previous_day) FROM drift WHERE day = '{WEDNESDAY}'"
    ) == [(5, MONDAY)]
    assert cli(home, "report", TUESDAY)["pages_written"] == 2


def test_fixes_far_apart_get_a_warning_that_names_the_remedy(home):
    fill(home, [MONDAY], change=lambda day, f: f.filter(pl.col("instant").dt.epoch("s") % 240 < 30))
    for text, warns in (("", True), ("interpolate_s = 30\n", False)):
        settings(home, text + ONLY_DELIVERY)
        assert ("interpolate_s" in attempt(home, "run", MONDAY).err) == warns


@pytest.mark.parametrize("limit", ["time_limit_s", "day_limit_s"])
def test_the_day_is_published_with_its_gap_when_the_exact_selector_runs_out_of_time(home, limit):
    settings(home, f"[exact]\n{limit} = 1e-9")
    cli(fill(home, [MONDAY]), "run", MONDAY)
    assert (
        rows(
            home, "SELECT timed_out, proven_optimal, gap > 0 FROM selections WHERE method = 'exact'"
        )
        == [(True, False, True)] * 2
    )


def test_a_day_without_stops_says_so(home, tmp_path):
    cli(home, "import", "gps", write_fixes(tmp_path / "a", SMALL.fixes(MONDAY)))
    assert "import stops" in refusal(home, "run", MONDAY)
    assert "import stops" in refusal(home, "select", MONDAY)


def test_a_range_names_each_failed_day_once_and_each_remedy_once(home):
    fill(home, [MONDAY], change=lambda day, fixes: fixes.filter(local_hour() == 9))
    for _ in range(2):
        done = attempt(home, "run", MONDAY, WEDNESDAY)
        said = (done.err + done.error).splitlines()
        assert said.count(f"There are no fixes for {TUESDAY}.") == 1
        assert sum("import gps" in line for line in said) == 1
        assert [line for line in said if line.endswith("at least 6 hours of the day.")]
