"""Devices that move or forward late get the right diagnosis, and a dated map corrects the moves."""

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.simulator.uploads import Street
from tests.measuring.test_blame import open_problems
from tests.measuring.test_measure import DEAD_GATEWAY, GATEWAYS, WEEK, at, log_of
from tests.support import FRIDAY, MONDAY, SMALL, THURSDAY, WEDNESDAY, attempt, rows, settings

OLD_BUS = "SIM-100-0"
NEW_BUS = "SIM-102-1"
NEW_STOP = "L101-16"
HAS_MOVED = pl.col("instant") >= at(THURSDAY, 0)


@pytest.fixture
def pilot(own_week):
    settings(own_week, "alerts.min_free_gb = 1e-9")
    return own_week


def states(answer, devices):
    unusual = getattr(answer, devices).filter(pl.col("state") != "working")
    return dict(unusual.select(pl.first(), "state").rows())


def test_a_moved_sensor_blames_no_gateway_and_a_dated_map_leaves_the_past_alone(pilot):
    carrier = pl.when(HAS_MOVED).then(pl.lit(NEW_BUS)).otherwise(pl.lit(OLD_BUS))
    log = log_of(WEEK).filter(
        ~pl.col("bus_id").is_in([OLD_BUS, NEW_BUS]) | (pl.col("bus_id") == carrier)
    )
    log = log.with_columns(pl.col("bus_id").replace({OLD_BUS: "s1", NEW_BUS: "s1"}))
    pipeline.import_uploads(
        log, pilot, sensors=pl.DataFrame({"sensor_id": "s1", "bus_id": OLD_BUS})
    )
    before = pipeline.measure(MONDAY, WEDNESDAY, pilot).measured_share
    answer = pipeline.measure(THURSDAY, FRIDAY, pilot)
    assert states(answer, "gateways") == {}
    assert states(answer, "sensors") == {OLD_BUS: "on another bus"}
    assert (answer.plan_options, answer.plan_command) == (None, None)
    problems = open_problems(pilot)
    assert list(problems) == [f"sensor-moved {OLD_BUS}"]
    assert f"valid_from {THURSDAY}" in problems[f"sensor-moved {OLD_BUS}"]

    moved = pl.DataFrame({"sensor_id": "s1", "bus_id": NEW_BUS, "valid_from": THURSDAY})
    pipeline.import_uploads(home=pilot, sensors=moved)
    assert open_problems(pilot) == {}
    assert pipeline.measure(MONDAY, WEDNESDAY, pilot).measured_share == before
    buses = pipeline.measure(FRIDAY, home=pilot).sensors["bus_id"]
    assert (NEW_BUS in buses, OLD_BUS in buses) == (True, False)
    of_s1 = "SELECT bus_id, min(day) FROM uploads WHERE sensor_id = 's1' GROUP BY ALL ORDER BY 2"
    assert rows(pilot, of_s1) == [(OLD_BUS, MONDAY), (NEW_BUS, THURSDAY)]
    assert rows(pilot, "SELECT bus_id FROM sensors WHERE sensor_id = 's1'") == [(NEW_BUS,)]


def test_a_moved_gateway_with_a_dated_map_invents_no_silence(pilot):
    fixes = pl.concat(map(SMALL.fixes, WEEK)).filter(pl.col("bus_id").str.contains(r"\d$"))
    elsewhere = Street().log(fixes, SMALL.stops.filter(stop_id=NEW_STOP)).filter(HAS_MOVED)
    log = log_of(WEEK).filter(~HAS_MOVED | (pl.col("stop_id") != DEAD_GATEWAY))
    pipeline.installed(GATEWAYS, pilot, valid_from=MONDAY)
    pipeline.import_uploads(
        pl.concat([log, elsewhere.with_columns(stop_id=pl.lit(DEAD_GATEWAY))]), pilot
    )
    assert list(open_problems(pilot)) == [f"gateway-misplaced {DEAD_GATEWAY}"]
    moved = pl.DataFrame({"gateway_id": DEAD_GATEWAY, "stop_id": NEW_STOP, "valid_from": THURSDAY})
    pipeline.import_uploads(home=pilot, gateways=moved)
    assert open_problems(pilot) == {}
    assert rows(pilot, "FROM silences") == []
    assert states(pipeline.measure(MONDAY, FRIDAY, pilot), "gateways") == {}


@pytest.mark.parametrize("every", ["6h", "1h"])
def test_a_late_gateway_gets_no_reach_and_its_log_recommends_no_radio(pilot, every):
    is_late = HAS_MOVED & (pl.col("stop_id") == DEAD_GATEWAY)
    in_the_bunch = pl.duration(seconds=pl.int_range(pl.len()) % 100)
    forwarded = pl.col("instant").dt.truncate(every).dt.offset_by(every) + in_the_bunch
    log = log_of(WEEK).with_columns(instant=pl.when(is_late).then(forwarded).otherwise("instant"))
    pipeline.import_uploads(log, pilot)
    assert list(open_problems(pilot)) == [f"gateway-late {DEAD_GATEWAY}"]
    answer = pipeline.measure(THURSDAY, FRIDAY, pilot)
    assert states(answer, "gateways") == {DEAD_GATEWAY: "forwards late"}
    late = answer.gateways.filter(stop_id=DEAD_GATEWAY)
    assert late.select("reach_m", "reach_at_least_m", "uptime").row(0) == (None, None, None)
    assert "--range" not in attempt(pilot, "measure", THURSDAY, FRIDAY).out


def test_a_gateway_that_loses_its_reach_is_a_problem_and_leads_the_repairs(pilot, tmp_path):
    """With a gateway at each end of a line alone, there is none to stand in for it."""
    weak = "L100-04"
    log = log_of(WEEK).filter(~pl.col("stop_id").str.contains("L100-(12|20|28)"))
    is_lost = HAS_MOVED & (pl.col("stop_id") == weak) & (pl.col("instant").dt.hour() % 2 == 0)
    is_lost |= HAS_MOVED & (pl.col("stop_id") == weak) & (pl.col("instant").dt.minute() < 25)
    pipeline.import_uploads(log.filter(~is_lost), pilot)
    export = tmp_path / "gateways.csv"
    answer = pipeline.measure(MONDAY, FRIDAY, pilot, export=export)
    assert answer.gateways.select("stop_id", "state").row(0) == (weak, "weak")
    assert open_problems(pilot) == {f"gateway-weak {weak}": answer.weakened[0].message}
    later = pipeline.evaluate(
        THURSDAY, FRIDAY, sinks=export, home=pilot, buses=answer.sensors["bus_id"]
    )
    measured = [
        day.measured_share for day in answer.days if day.day in days.between(THURSDAY, FRIDAY)
    ]
    assert later.delivered_share == pytest.approx(sum(measured) / 2, abs=0.015)
    *_, command = attempt(pilot, "measure", MONDAY, FRIDAY, "--export", export).out.splitlines()
    assert "the uptime that the list gives" in attempt(pilot, *command.split()[1:]).out
