import json
from dataclasses import replace
from datetime import date

import duckdb
import polars as pl
import pytest

import pipeline
from pipeline.mobility import annotation
from pipeline.selection import scoring
from pipeline.selection.delivery.holdout import Choice
from pipeline.selection.delivery.selector import DeliverySelector
from pipeline.selection.goals import delay
from pipeline.simulator import city
from pipeline.simulator.city import City
from pipeline.warehouse import views
from tests import grid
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


def test_every_view_exists_before_it_has_data_with_the_columns_it_will_have(home, week):
    for view in views.NAMES:
        assert rows(home, f"FROM {view}") == []
        assert (
            pipeline.query(f"FROM {view}", home).schema
            == pipeline.query(f"FROM {view} LIMIT 0", week).schema
        )
    assert not home.exists()


def test_plain_duckdb_gets_the_same_views(week):
    plain = duckdb.connect().execute(attempt(week, "views").out)
    assert (
        plain.sql("SELECT count(*) FROM drift").fetchall()
        == rows(week, "SELECT count(*) FROM drift")
        == [(20,)]
    )
    assert pipeline.connect(week).sql("SELECT count(*) FROM selections").fetchall() == [(25,)]


def test_a_query_may_give_any_type(week):
    sql = "SELECT INTERVAL 90 MINUTES AS a, [1, 2] AS a, sum(1) AS b, '=x' AS c, ST_Point(1, 2)"
    assert list(cli(week, "query", sql)[0].values())[:4] == ["1:30:00", [1, 2], 1, "=x"]
    assert attempt(week, "query", sql, "--csv").out.splitlines()[1].startswith("1:30:00,1 2,1,'=x,")


def test_a_home_may_have_any_name(week, tmp_path):
    odd = fill(tmp_path / "it's [a] home*", [MONDAY])
    cli(odd, "run", MONDAY)
    assert rows(odd, "FROM sinks ORDER BY ALL") == rows(
        week, f"FROM sinks WHERE day = '{MONDAY}' ORDER BY ALL"
    )


def test_service_traces_are_cut_at_a_break_and_open_at_midnight(week):
    def traces(bus):
        return rows(
            week,
            f"SELECT open_start, open_end FROM traces WHERE day = '{MONDAY}' AND "
            f"scenario = 'service' AND bus_id = '{bus}'",
        )

    assert traces("SIM-100-0") == [(True, True)]
    assert traces("SIM-100-1") == [(False, False)] * 2
    assert rows(
        week, "SELECT DISTINCT round(sum(km_share), 3) FROM coverage GROUP BY day, scenario"
    ) == [(1,)]


@pytest.mark.parametrize(
    ("west_deg", "is_rio"), [(0, True), (3.3, False)], ids=["Rio", "São Paulo"]
)
def test_rios_labels_and_credit_go_by_the_place_and_not_the_zone(home, tmp_path, west_deg, is_rio):
    moved = pl.col("lon") - west_deg
    line = pl.when(local_hour() == 9).then(pl.lit("0"))
    pipeline.import_stops(SMALL.stops.with_columns(moved), home)
    pipeline.import_gps(SMALL.fixes(MONDAY).with_columns(moved, line=line), home)
    answer = cli(home, "select", MONDAY, "--report", tmp_path / "page.html")
    assert any(row["reason"] == "off duty" and row["km"] for row in answer["coverage"]) == is_rio
    assert ("Prefeitura" in (tmp_path / "page.html").read_text()) == is_rio


def test_garages_and_off_duty_labels_cut_traces(home, tmp_path):
    def labelled(day, fixes):
        return fixes.with_columns(
            line=pl.when(local_hour() == 9).then(pl.lit("Garagem")).otherwise("line")
        )

    lat, lon = SMALL.stops.select("lat", "lon").row(10)
    ring = [
        [lon + x, lat + y]
        for x, y in [(-0.002, -0.002), (0.002, -0.002), (0, 0.003), (-0.002, -0.002)]
    ]
    (tmp_path / "g").write_text(
        json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}})
    )
    cli(fill(home, [MONDAY], change=labelled), "import", "garages", tmp_path / "g")
    left_out = {row["reason"]: row["km"] for row in cli(home, "select", MONDAY)["coverage"]}
    assert left_out["off duty"] > 50 and left_out["in a garage"] > 5


def test_results_do_not_depend_on_how_buses_are_batched(home, week, monkeypatch):
    monkeypatch.setattr(annotation, "BATCH_FIXES", 3000)
    cli(fill(home, [MONDAY]), "run", MONDAY)
    for view in ("contacts", "traces", "sinks", "bus_status"):
        assert rows(home, f"FROM {view} ORDER BY ALL") == rows(
            week, f"FROM {view} WHERE day = '{MONDAY}' ORDER BY ALL"
        )


def test_running_again_changes_nothing_and_forcing_gives_the_same(own_week):
    files = stored(own_week)
    before = contents(own_week)
    cli(own_week, "run", MONDAY, TUESDAY)
    assert stored(own_week) == files
    cli(own_week, "run", MONDAY, TUESDAY, "--force")
    assert stored(own_week) != files and contents(own_week) == before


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


def test_status_lists_the_days_missing_between_stored_ones(home):
    fill(home, [MONDAY, WEDNESDAY, date(2026, 3, 8)])
    assert cli(home, "status")["missing_days"] == [f"2026-03-0{n}" for n in (3, 5, 6, 7)]
    assert "2026-03-03, 2026-03-05 to 2026-03-07.\n" in attempt(home, "status").out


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


@pytest.mark.parametrize(
    ("hours", "seen"),
    [((14, 24), "from 00:00 to 14:00"), ((0, 12), "from 12:00 to midnight"), ((8, 22), None)],
)
def test_a_half_day_is_degraded_also_on_a_small_fleet_and_a_short_day_is_not(home, hours, seen):
    settings(home, ONLY_DELIVERY)
    fill(
        home,
        [MONDAY],
        City(lines=2, buses_per_line=1),
        lambda day, f: f.filter(local_hour().is_between(*hours, "left")),
    )
    said = attempt(home, "run", MONDAY).err
    assert rows(home, "SELECT degraded FROM days") == [(bool(seen),)]
    assert (seen in said) if seen else ("degraded" not in said)


def test_fixes_far_apart_get_a_warning_that_names_the_remedy(home):
    fill(home, [MONDAY], change=lambda day, f: f.filter(pl.col("instant").dt.epoch("s") % 240 < 30))
    for text, warns in (("", True), ("interpolate_s = 30\n", False)):
        settings(home, text + ONLY_DELIVERY)
        assert ("interpolate_s" in attempt(home, "run", MONDAY).err) == warns


def test_a_share_that_sql_cannot_confirm_is_not_published(home, monkeypatch):
    settings(home, ONLY_DELIVERY)
    monkeypatch.setattr(scoring.Delivery, "share_of", lambda *_: 0.999)
    assert "share confirmed" in attempt(fill(home, [MONDAY]), "run", MONDAY).error


def test_a_set_over_its_budget_is_not_published(home, monkeypatch):
    settings(
        home, ONLY_DELIVERY + "[scenarios.delivery]\nbudget = 2\nwithin_s = 900\nexact = false"
    )
    monkeypatch.setattr(DeliverySelector, "choose", lambda self: Choice(self.problem.allowed, None))
    assert "goal met" in attempt(fill(home, [MONDAY]), "run", MONDAY).error


def test_a_selection_that_sql_cannot_confirm_is_not_published(home, monkeypatch):
    honest = delay.select

    def careless(*arguments):
        chosen = honest(*arguments)
        return replace(chosen, sinks=chosen.sinks & (chosen.sinks.cumsum() % 2 == 0))

    monkeypatch.setattr(delay, "select", careless)
    assert "goal met" in attempt(fill(home, [MONDAY]), "run", MONDAY).error
    assert rows(home, "FROM selections") == []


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


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", ["run", date(2026, 1, 1)], "no fixes for 2026-01-01"),
        ("", ["run", "yesterday"], "YYYY-MM-DD"),
        ("", ["run", TUESDAY, MONDAY], "Swap the dates"),
        ("", ["select", MONDAY, "--max-delay", 5], "Use --max-delay"),
        ("", ["select", MONDAY, "--budget", 1], "Use --budget"),
        ("", ["select", MONDAY, "--budget", 9, "--max-delay", 9], "not both"),
        ("", ["select", MONDAY, "--radius", -1], "--radius -1.0: it should be greater than 0"),
        ("", ["query", "DROP VIEW fixes"], "read-only"),
        ("", ["query", "COPY fixes TO 'x.csv'"], "read-only"),
        ("", ["query", f"FROM read_text('{__file__}')"], "Permission"),
        ("", ["query", "FROM nothing"], "The views are"),
        ("", ["trend", "nothing"], "Choose from"),
        ("[scenarios.paper]\nmax_delay_s = 5", ["run", MONDAY], "Scenario paper"),
        (
            "[scenarios.paper]\nenabled = false\n[service]\nmin_trace_s = 90000",
            ["run", MONDAY],
            "no traces in any scenario",
        ),
        ("radius = 3", ["status"], "radius: there is no such setting"),
        ("radius_m = ", ["status"], "not valid TOML"),
        ('timezone = "Mars"', ["status"], "not a time zone"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(own_week, text, arguments, message):
    settings(own_week, text)
    assert message in refusal(own_week, *arguments)


def test_a_day_without_stops_says_so(home, tmp_path):
    cli(home, "import", "gps", write_fixes(tmp_path / "a", SMALL.fixes(MONDAY)))
    assert "import stops" in refusal(home, "run", MONDAY) and "import stops" in refusal(
        home, "select", MONDAY
    )


@pytest.mark.parametrize("ends", ["flush", "pinned"])
def test_sql_confirms_a_delay_scenario_for_one_line_of_buses_that_change_lines(home, ends):
    settings(home, f"[scenarios.one]\nlines = ['A']\nends = '{ends}'\n" + ONLY_DELIVERY)
    pipeline.import_stops(grid.STOPS, home)
    grid.import_days(home, [MONDAY])
    stored = pipeline.run(MONDAY, home=home).selections.filter(scenario="one", method="exact")
    asked = pipeline.select(MONDAY, home, lines=["A"], ends=ends, method="exact")
    whole = pipeline.select(MONDAY, home, buses=["b0", "b2", "b3"], ends=ends, method="exact")
    assert stored["sink_count"].item() == asked.sink_count < whole.sink_count


def test_a_range_names_each_failed_day_once_and_each_remedy_once(home):
    fill(home, [MONDAY], change=lambda day, fixes: fixes.filter(local_hour() == 9))
    for _ in range(2):
        done = attempt(home, "run", MONDAY, WEDNESDAY)
        said = (done.err + done.error).splitlines()
        assert said.count(f"There are no fixes for {TUESDAY}.") == 1
        assert sum("import gps" in line for line in said) == 1
        assert [line for line in said if line.endswith("at least 6 hours of the day.")]
