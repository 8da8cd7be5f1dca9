"""Real days against figures from a separate implementation."""

import os
from datetime import date
from unittest import mock

import pytest

import pipeline
from pipeline.config.scenario import Scenario
from pipeline.config.settings import Exact
from pipeline.mobility import day_contacts
from pipeline.operations.replay import as_feed
from pipeline.selection.delay import exact, greedy
from pipeline.selection.delay.problem import DelayProblem
from pipeline.simulator import server
from pipeline.warehouse.home import Home
from tests.support import DATA, cli, needs_data, rows, settings
from tests.system import live

pytestmark = needs_data
DAY = date(2018, 10, 3)
slow = pytest.mark.slow
# (filter, maximum delay): (greedy, optimum) for pinned, flush and open ends.
SINKS = {
    (1800, 1800): [(905, 887), (650, 572), (536, 456)],
    (1800, 1980): [(867, 851), (609, 533), (485, 407)],
    (3600, 3600): [(1032, 1026), (635, 556), (387, 329)],
    (3600, 3960): [(1013, 1009), (612, 529), (349, 294)],
    (7200, 7200): [(1057, 1056), (585, 516), (247, 210)],
    (7200, 7920): [(1042, 1041), (571, 505), (214, 182)],
}
KEPT = {1800: (2504, 6033, 655), 3600: (4274, 6054, 919), 7200: (4803, 6054, 1008)}


@pytest.fixture(scope="module")
def rio(tmp_path_factory):
    home = tmp_path_factory.mktemp("rio")
    cli(home, "import", "stops", DATA / "rio" / "stops-2015.zip")
    cli(home, "import", "gps", DATA / "rio" / "gps-2018-10-03.tar.xz")
    cli(home, "run", DAY)
    return home


def paper_traces(home, filter_s):
    with day_contacts.load(Home.open(home), DAY) as work:
        return work.needed_cut(Scenario(model="paper", filter_s=filter_s)).arrays


def test_rio_counts(rio):
    assert rows(rio, "SELECT count(*) FROM fixes GROUP BY day ORDER BY day") == [
        (8018,),
        (5_201_325,),
    ]
    ((contacts, *met),) = rows(
        rio, "SELECT count(*), count(DISTINCT bus_id), count(DISTINCT stop_id) FROM contacts"
    )
    assert contacts == pytest.approx(31_596_584, rel=1e-4)
    assert met == [5594, 6054]
    assert rows(rio, "SELECT state, degraded, buses, thin_hours FROM days") == [
        ("published", False, 5647, 2)
    ]
    traced = dict(rows(rio, "SELECT scenario, km_share FROM coverage WHERE reason = 'in traces'"))
    assert round(traced["paper"], 2) == 0.47
    assert traced["service"] >= 0.95
    assert (
        rows(rio, "SELECT round(sum(km), -4) FROM coverage GROUP BY scenario") == [(1_200_000,)] * 3
    )


@pytest.mark.parametrize(
    "case", [(1800, 1800), *(pytest.param(case, marks=slow) for case in list(SINKS)[1:])]
)
def test_rio_greedy_and_optimum(rio, case):
    traces = paper_traces(rio, case[0])
    assert (traces.count, traces.visited.sum(), traces.pinned.sum()) == KEPT[case[0]]
    for ends, (by_greedy, optimum) in zip(("pinned", "flush", "open"), SINKS[case], strict=True):
        problem = DelayProblem.of([traces], ends, max_delay_s=case[1])
        assert problem.least_delay_s() == case[0]
        assert greedy.select(problem).sinks.sum() == pytest.approx(by_greedy, rel=0.02)
        best = exact.select(problem, Exact())
        assert (best.sinks.sum(), best.proven_optimal) == (optimum, True)


@pytest.mark.parametrize(("budget", "delay_s"), [(700, 5611), (750, 3540), (800, 2430)])
def test_rio_budgets(rio, budget, delay_s):
    best = cli(
        rio,
        "select",
        DAY,
        "--model",
        "paper",
        "--ends",
        "pinned",
        "--method",
        "exact",
        "--budget",
        budget,
    )
    assert (best["max_delay_s"], best["lower_bound"], best["proven_optimal"]) == (
        delay_s,
        delay_s,
        True,
    )


def test_rio_delivery(rio):
    ((count, share),) = rows(
        rio, "SELECT sink_count, delivered_share FROM selections WHERE scenario = 'delivery'"
    )
    assert count <= 184
    assert share >= 0.99
    curve = dict(
        rows(rio, "SELECT sink_count, delivered_share FROM curves WHERE scenario = 'delivery'")
    )
    assert [round(100 * curve[n], 1) for n in (25, 50, 100, 150, 200, 300)] == [
        65.8,
        84.4,
        95.2,
        98.1,
        99.1,
        99.7,
    ]


def test_rio_under_worse_radios(rio):
    sinks = pipeline.export(DAY, home=rio, scenario="delivery").sinks
    plain = pipeline.evaluate(DAY, sinks=sinks, home=rio)
    shares = [each.delivered_share for each in plain.if_radio_is_worse]
    assert shares == pytest.approx([0.9755, 0.8880, 0.7793, 0.9841], abs=0.002)


@slow
def test_rio_planned_for_a_radio(rio):
    sinks = pipeline.export(DAY, home=rio, scenario="delivery").sinks
    for range_m, plain, planned in (((100, 300), 0.9587, 0.970), ((50, 150), 0.8700, 0.943)):
        radio = {"home": rio, "range_m": range_m, "uptime": 0.95}
        assert pipeline.evaluate(DAY, sinks=sinks, **radio).delivered_share == pytest.approx(
            plain, abs=0.002
        )
        assert pipeline.select(DAY, budget=181, within_s=1800, **radio).delivered_share >= planned
    assert (
        pipeline.select(DAY, rio, deliver=0.99, range_m=(100, 300), uptime=0.95).sink_count <= 318
    )


@slow
def test_rio_budget_and_bound(rio):
    assert cli(rio, "select", DAY, "--budget", 100, "--within", 1800)["delivered_share"] >= 0.955
    best = cli(rio, "select", DAY, "--deliver", "99%", "--method", "exact")
    assert 0 <= best["upper_bound_share"] - best["delivered_share"] <= 0.003


@slow
def test_rio_replayed_and_pulled_under_a_scheduler_ends_with_the_same_sinks(rio, home):
    with server.Simulator(as_feed(Home.open(rio))) as replay:
        env = {
            "SINKDRIFT_FEED_URL": replay.feed_url,
            "SINKDRIFT_STOPS_URL": replay.stops_url,
            "SINKDRIFT_FEED_RATE": "500",
        }
        with live.up(home, env) as (api, _):
            assert api.ended(api.trigger(DAY), within_s=1200) == "success"
    assert rows(home, "FROM sinks ORDER BY ALL") == rows(rio, "FROM sinks ORDER BY ALL")


def test_toronto(home):
    monday, thursday, friday = (date(2016, 12, n) for n in (12, 15, 16))
    settings(
        home,
        '[scenarios.paper]\nends = "flush"\nmax_delay_s = '
        "1800\n[scenarios.service]\nenabled = false\n[scenarios.delivery]\nenabled = false",
    )
    with mock.patch.dict(os.environ, SINKDRIFT_TIMEZONE="America/Toronto"):
        cli(home, "import", "stops", DATA / "toronto" / "stops.txt")
        cli(home, "import", "gps", *sorted((DATA / "toronto").glob("*.parquet")))
    cli(home, "run", monday, friday)
    optima = rows(
        home, "SELECT buses, sink_count FROM selections WHERE proven_optimal ORDER BY day"
    )
    assert optima == [(434, 188), (410, 167), (427, 165), (427, 222), (410, 182)]
    for day, share, anomaly in rows(home, "SELECT day, carried_on_time_share, anomaly FROM drift"):
        assert (share < 0.985 and anomaly) if day == thursday else (share > 0.995 and not anomaly)
    for method in ("greedy", "exact"):
        (holdout,) = cli(home, "plan", monday, thursday, "--model", "paper", "--method", method)[
            "holdout"
        ]
        assert holdout["day"] == str(friday)
        assert holdout["on_time_share"] >= 0.998


@slow
def test_thirty_buses_sense_nine_tenths_of_rio(rio):
    answer = pipeline.equip(DAY, home=rio, sense=0.9)
    assert answer.bus_count <= 30
    assert answer.unseen_sensed_share is None
