import csv

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.errors import SinkdriftError
from pipeline.selection.delivery import holdout
from tests.support import (
    FRIDAY,
    MONDAY,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    attempt,
    cli,
    fill,
    local_hour,
    refusal,
    rows,
    settings,
)


def ids(sinks):
    return [sink["stop_id"] for sink in sinks]


def share(home, sinks, day=MONDAY, **options):
    return pipeline.evaluate(day, sinks=sinks, home=home, **options).delivered_share


def test_the_order_of_building_and_each_reason_are_what_evaluate_says(week):
    answer = cli(week, "select", MONDAY, "--deliver", "99%", "--method", "exact")
    order = ids(answer["sinks"])
    first = next(sink for sink in answer["sinks"] if sink["substitute_stop_id"])
    others = [stop_id for stop_id in order if stop_id != first["stop_id"]]
    assert 0.99 <= answer["delivered_share"] <= answer["upper_bound_share"]
    assert [sink["delivered_share"] for sink in answer["sinks"]] == [
        share(week, order[: n + 1]) for n in range(len(order))
    ]
    without = share(week, others)
    replaced = share(week, [*others, first["substitute_stop_id"]])
    assert answer["delivered_share"] - without == pytest.approx(first["share_lost_if_failed"])
    assert answer["delivered_share"] - replaced == pytest.approx(
        first["share_lost_with_substitute"]
    )
    assert first["dependent_lines"]
    assert answer["curve"][-1]["delivered_share"] == 1
    stored = (
        f"SELECT stop_id FROM sinks WHERE day = '{MONDAY}' AND scenario = 'delivery' ORDER BY rank"
    )
    assert [stop for (stop,) in rows(week, stored)] == order


def test_one_sink_flatters_the_on_time_share_and_not_the_delivered_one(week):
    score = pipeline.evaluate(MONDAY, sinks=["NEW-20"], home=week)
    assert score.delivered_share < 0.6 * score.on_time_share


def test_a_budget_with_a_limit_is_a_delivery_goal_and_alone_points_to_it(week):
    answer = cli(week, "select", MONDAY, "--budget", 2, "--within", 900)
    assert (answer["sink_count"], answer["within_s"]) == (2, 900)
    assert answer["delivered_share"] == share(week, ids(answer["sinks"]), within_s=900)
    assert "--within" in refusal(week, "select", MONDAY, "--budget", 1)
    assert "--deliver" in attempt(week, "select", MONDAY).out.splitlines()[-1]
    assert "--deliver" not in attempt(week, "select", MONDAY, "--max-delay", 1800).out


def test_required_forbidden_and_expensive_stops(week):
    def select(**options):
        return pipeline.select(MONDAY, week, deliver=0.95, **options).sinks["stop_id"].to_list()

    usual = select()
    assert select(require=["NEW-10"])[0] == "NEW-10"
    assert not set(usual) & set(select(forbid=usual))
    assert not set(usual) & set(select(costs=pl.DataFrame({"stop_id": usual, "cost": 50})))


def test_a_floor_lifts_the_worst_line(week):
    def worst(**options):
        return pipeline.select(MONDAY, week, deliver=0.6, **options).worst_lines[0].delivered_share

    assert worst() < 0.9 <= worst(each_line=0.9)


def test_buses_and_lines_restrict_a_question_and_a_scenario(week, home):
    by_line = pipeline.select(MONDAY, week, deliver=0.99, lines=[101])
    by_bus = pipeline.select(MONDAY, week, deliver=0.99, buses=[f"SIM-101-{n}" for n in range(3)])
    assert by_line.sinks.equals(by_bus.sinks)
    assert [each.line for each in by_line.worst_lines] == ["101"]
    settings(home, "[scenarios.delivery]\nlines = [101]")
    cli(fill(home, [MONDAY]), "run", MONDAY)
    assert rows(home, "SELECT delivered_share FROM selections WHERE scenario = 'delivery'") == [
        (by_line.delivered_share,)
    ]
    assert rows(home, "SELECT line FROM line_scores") == [("101",)]


def test_a_range_is_taken_as_it_comes(home):
    def with_flaws(day, fixes):
        return fixes.filter(
            {TUESDAY: local_hour() >= 14, THURSDAY: local_hour() == 9}.get(day, pl.lit(True))
        )

    saturday = FRIDAY + days.ONE_DAY
    fill(home, [MONDAY, TUESDAY, THURSDAY, saturday], change=with_flaws)
    plan = cli(home, "plan", MONDAY, saturday, "--deliver", "99%")
    assert plan["days_used"] == [str(MONDAY), str(saturday)]
    assert "weak" in plan["estimate_note"]
    assert [each["reason"].split(":")[0] for each in plan["days_left_out"]] == [
        "degraded",
        "missing",
        "blocked",
        "missing",
    ]
    score = pipeline.evaluate(MONDAY, saturday, sinks=ids(plan["sinks"]), home=home)
    assert (score.days_used, score.delivered_share) == ([MONDAY, saturday], plan["delivered_share"])
    weekdays = cli(home, "plan", MONDAY, saturday, "--deliver", "99%", "--days", "weekday")
    assert weekdays["days_used"] == [str(MONDAY)]
    assert weekdays["unseen_delivered_share"] is None
    for arguments in (["plan", TUESDAY, WEDNESDAY], ["select", TUESDAY, "--deliver", "99%"]):
        done = attempt(home, *arguments)
        assert not done.error
        assert "hardly any positions from 00:00 to 14:00" in done.err


def test_installed_sinks_get_additions_or_moves(week):
    old = pipeline.select(MONDAY, week, deliver=0.99).sinks["stop_id"].to_list()
    added = pipeline.plan(FRIDAY, home=week, deliver=0.99, installed=old)
    assert share(week, old, FRIDAY) < 0.99 <= added.delivered_share
    assert set(added.sinks["stop_id"][: len(old)]) == set(old)
    assert 1 <= len(added.additions) <= 3
    moved = pipeline.plan(FRIDAY, home=week, installed=[*old, "L100-00"], moves=1)
    assert (moved.sink_count, len(moved.additions), len(moved.removable)) == (len(old) + 1, 1, 1)
    assert moved.delivered_share > share(week, [*old, "L100-00"], FRIDAY)


def test_a_published_delivery_set_exports_in_the_order_of_building(week, tmp_path):
    cli(week, "export", MONDAY, tmp_path / "a.csv", "--scenario", "delivery")
    ranks = [int(row["rank"]) for row in csv.DictReader((tmp_path / "a.csv").open())]
    assert ranks == list(range(1, len(ranks) + 1))
    assert len(ranks) > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--deliver 100% --within 5", "Use --deliver"),
        ("--deliver lots", "is not a share"),
        ("--deliver 0", "is not a share"),
        ("--deliver 99% --budget 5", "not both"),
        ("--deliver 99% --ends pinned", "--ends belongs to a maximum delay"),
        ("--deliver 99% --on-time 99%", "--on-time belongs"),
        ("--each-line 95%", "--each-line needs"),
        ("--moves 2", "--moves needs --installed"),
        ("--days holiday", "weekday, saturday, sunday"),
        ("--deliver 99% --lines empty", "lists no line"),
        ("--deliver 99% --require empty", "lists no stop"),
        ("--deliver 99% --lines odd", "such as '999'"),
        ("--buses odd", "such as 'X'"),
        ("--report plan.txt", "ends with .html"),
    ],
)
def test_bad_input_gets_one_clear_message(week, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").write_text("line,stop_id\n")
    (tmp_path / "odd").write_text("line,bus_id\n999,X\n")
    assert message in refusal(week, "plan", MONDAY, *options.split())


def test_a_plan_for_installed_sinks_does_not_contradict_itself(week, tmp_path):
    def text(*options):
        return attempt(week, "plan", MONDAY, "--installed", tmp_path / "a.csv", *options).out

    cli(week, "select", MONDAY, "--deliver", "99%", "--export", tmp_path / "a.csv")
    said = text("--deliver", "50%", "--method", "exact")
    assert "0 additions" in said
    assert "which keeps all the installed sinks" in said
    assert "proven optimum" not in said
    assert "Build these first" not in said
    cli(week, "select", MONDAY, "--deliver", "50%", "--export", tmp_path / "a.csv")
    plan = pipeline.plan(MONDAY, home=week, deliver=0.9, installed=tmp_path / "a.csv")
    listed = text("--deliver", "90%").split("Build these first:")[1].split("\n\n")[0]
    assert {row.split()[1] for row in listed.splitlines()[2:]} == {
        s.stop_id for s in plan.additions
    }


def test_the_installed_sinks_that_can_go_can_go_together_and_no_other_can(week):
    installed = pipeline.select(MONDAY, week, deliver=0.99).sinks["stop_id"].to_list()
    plan = pipeline.plan(
        MONDAY, home=week, deliver=0.8, installed=installed, require=installed[-1:]
    )
    kept = set(installed) - {stop.stop_id for stop in plan.removable}
    assert installed[-1] in kept
    assert len(kept) < len(installed)
    assert share(week, [*kept]) >= 0.8
    assert all(share(week, [*kept - {sink}]) < 0.8 for sink in kept - {installed[-1]})


def test_days_without_the_listed_buses_are_named_once(home, tmp_path):
    fill(home, [MONDAY, TUESDAY])
    (tmp_path / "a").write_text("bus_id\nSIM-PARKED")
    said = refusal(home, "plan", MONDAY, TUESDAY, "--deliver", "99%", "--buses", tmp_path / "a")
    assert f"can be used. {MONDAY} is empty: it has no traces of the buses" in said


def test_what_later_days_need_of_the_installed_sinks_cannot_go(week, monkeypatch):
    def plan(unseen_share):
        monkeypatch.setattr(holdout, "_refit", lambda *_: unseen_share)
        return pipeline.plan(MONDAY, TUESDAY, week, deliver=0.6, installed=installed)

    installed = pipeline.select(MONDAY, week, deliver=0.99).sinks
    lucky = plan(1)
    wary = plan(0.85)
    assert lucky.unseen_delivered_share == lucky.delivered_share < 1
    assert 0 < len(wary.removable) < len(lucky.removable)


def test_a_budget_lets_moves_add_and_a_forbidden_sink_cannot_stay_installed(week):
    asked = {"home": week, "installed": ["L100-00"], "moves": 1}
    assert pipeline.plan(MONDAY, budget=3, **asked).sink_count == 3
    with pytest.raises(SinkdriftError, match="also required or installed"):
        pipeline.plan(MONDAY, forbid=["L100-00"], **asked)


def test_a_plan_is_tried_on_later_days_first(week, monkeypatch):
    monkeypatch.setattr("pipeline.planning.plan.HOLDOUT_DAYS", 2)
    plan = pipeline.plan(WEDNESDAY, home=week, deliver=0.9)
    assert [each.day for each in plan.holdout] == [THURSDAY, FRIDAY]


def test_a_day_with_too_few_buses_in_service_is_left_out_before_it_is_run(home):
    settings(home, "[checks]\nmin_in_service_share = 0.9")
    said = refusal(fill(home, [MONDAY, TUESDAY]), "plan", MONDAY, TUESDAY, "--deliver", "99%")
    assert "is blocked: 64.3% of the buses in service" in said


def test_an_answer_that_leaves_many_kilometres_out_says_so_first(week, tmp_path):
    whole = pipeline.select(MONDAY, week, deliver=0.9, buses=["SIM-100-0", "SIM-101-1"])
    assert whole.counted_km_share > 0.99
    assert whole.counted_km_note is None
    asked = ["plan", MONDAY, FRIDAY, "--deliver", "90%", "--model", "paper"]
    share = cli(week, *asked, "--report", tmp_path / "plan.html")["counted_km_share"]
    counted = rows(
        week,
        "SELECT sum(km) FILTER (reason = 'in traces') / sum(km) FROM coverage "
        "WHERE scenario = 'paper'",
    )
    assert share == pytest.approx(counted[0][0], abs=1e-4)
    assert share < 0.95
    said = f"That counts only {share:.1%} of the kilometres"
    assert said in attempt(week, *asked).out.splitlines()[1]
    assert said in (tmp_path / "plan.html").read_text()
