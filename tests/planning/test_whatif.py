import json

import polars as pl
import pytest

from tests.support import (
    MONDAY,
    TUESDAY,
    cli,
    fill,
    local_hour,
    refusal,
    rows,
    settings,
    stored,
    write_fixes,
)


def ids(answer):
    return [sink["stop_id"] for sink in answer["sinks"]]


def listed(path, header, lines):
    path.write_text("\n".join([header, *lines]))
    return path


def test_select_gives_what_run_stored_and_touches_nothing(week, home):
    before = stored(week)
    published = rows(
        week,
        f"SELECT stop_id FROM sinks WHERE day = '{MONDAY}' AND scenario = "
        f"'service' AND method = 'greedy'",
    )
    assert [(stop,) for stop in ids(cli(week, "select", MONDAY))] == published
    assert cli(fill(home, [MONDAY]), "select", MONDAY) == cli(week, "select", MONDAY)
    assert (
        cli(week, "select", MONDAY, "--radius", 100)["floor_s"]
        > cli(week, "select", MONDAY)["floor_s"]
    )
    assert stored(week) == before


@pytest.mark.parametrize("suffix", ["csv", "geojson"])
def test_an_export_scores_as_it_was_selected(week, tmp_path, suffix):
    path = tmp_path / f"sinks.{suffix}"
    chosen = cli(week, "select", MONDAY, "--method", "exact", "--export", path)
    score = cli(week, "evaluate", MONDAY, "--sinks", path)
    assert (score["max_delay_s"], score["on_time_share"]) == (chosen["max_delay_s"], 1)
    cli(week, "export", MONDAY, tmp_path / f"stored.{suffix}")
    assert (tmp_path / f"stored.{suffix}").read_text() == path.read_text()


def test_the_delay_if_a_sink_fails_is_what_the_others_give(week, tmp_path):
    chosen = cli(week, "select", MONDAY)
    (tmp_path / "rest.json").write_text(json.dumps({"sinks": chosen["sinks"][1:]}))
    score = cli(week, "evaluate", MONDAY, "--sinks", tmp_path / "rest.json")
    assert score["max_delay_s"] == chosen["sinks"][0]["delay_if_failed_s"]


@pytest.mark.parametrize("method", ["greedy", "exact"])
def test_required_forbidden_expensive_stops_and_tiers(week, tmp_path, method):
    def select(*options):
        return cli(week, "select", MONDAY, "--method", method, "--ends", "open", *options)

    usual = ids(select())
    path = tmp_path / "list.csv"
    assert "NEW-10" in ids(select("--require", listed(path, "stop_id", ["NEW-10"])))
    assert not set(usual) & set(ids(select("--forbid", listed(path, "stop_id", usual))))
    assert select("--costs", listed(path, "stop_id,cost", [f"{s},50" for s in usual]))["cost"] < 50
    assert select("--tiers", listed(path, "bus_id,max_delay_s", ["SIM-100-0,600"]))[
        "sink_count"
    ] > len(usual)
    assert "are not stops" in refusal(
        week, "select", MONDAY, "--require", listed(path, "stop_id", ["?"])
    )


def test_lower_mean(week):
    usual = cli(week, "select", MONDAY)
    lowered = cli(week, "select", MONDAY, "--lower-mean")
    assert lowered["mean_delay_s"] < usual["mean_delay_s"] == lowered["mean_delay_before_s"]
    assert lowered["sink_count"] == usual["sink_count"]
    assert lowered["max_delay_s"] <= usual["max_delay_s"]


def test_interpolation_sees_a_stop_passed_between_fixes_if_the_pass_is_long_enough(home, tmp_path):
    # The bus drives 2 km in 120 s. It is within 300 m of "middle" for about 36 s.
    stops = listed(
        tmp_path / "stops",
        "stop_id,lat,lon",
        ["a,-22.9,-43.2", "middle,-22.9,-43.19", "z,-22.9,-43.18"],
    )
    cli(home, "import", "stops", stops)
    seconds = [0, 100, 220, 320]
    lons = [-43.2, -43.2, -43.18, -43.18]
    fixes = pl.DataFrame(
        {
            "bus_id": "b",
            "instant": [1772463600 + s for s in seconds],
            "lat": -22.9,
            "lon": lons,
            "line": "1",
        }
    )
    cli(home, "import", "gps", write_fixes(tmp_path / "fixes", fixes))

    def select(*options):
        return cli(home, "select", MONDAY, "--model", "paper", *options)

    assert select()["stops_visited"] == 2
    assert select("--interpolate", 5)["stops_visited"] == 3
    assert select("--interpolate", 5, "--min-contact", 30)["stops_visited"] == 3
    assert select("--interpolate", 5, "--min-contact", 45)["stops_visited"] == 2
    assert select("--interpolate", 5)["sizing"]["contact_s"] == pytest.approx(118, abs=5)


def test_the_setting_that_a_refusal_names_admits_degraded_days(home):
    fill(home, [MONDAY, TUESDAY], change=lambda day, fixes: fixes.filter(local_hour() < 14))
    question = ["plan", MONDAY, TUESDAY, "--deliver", "90%"]
    assert "checks.daytime_until_h" in refusal(home, *question)
    settings(home, "checks.daytime_until_h = 14\nchecks.max_outage_s = 86400")
    assert len(cli(home, *question)["days_used"]) == 2
