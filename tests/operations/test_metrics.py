"""`status --prometheus`, as Prometheus's own parser reads it."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

import pipeline
from pipeline import days
from tests.support import ROLLED_DAYS, SMALL, attempt, rows


def samples(home):
    families = text_string_to_metric_families(attempt(home, "status", "--prometheus").out)
    return {
        (each.name.removeprefix("sinkdrift_"), *sorted(each.labels.values())): each.value
        for family in families
        for each in family.samples
    }


def test_the_metrics_agree_with_the_views(rolled):
    metrics_by_name = samples(rolled)
    last = ROLLED_DAYS[-1]
    assert metrics_by_name["open_problems", "drift"] == 1
    assert metrics_by_name["open_problems", "damaged"] == 0
    start_s = days.start_of(last, SMALL.timezone).timestamp()
    assert metrics_by_name["last_published_day_timestamp_seconds",] == start_s
    ((flagged,),) = rows(rolled, f"SELECT count(reason) FROM bus_status WHERE day = '{last}'")
    assert metrics_by_name["buses_flagged",] == flagged > 0
    rolling = pipeline.trend("rolling", rolled).row(-1, named=True)
    assert metrics_by_name["sinks", "delivery", "rolling"] == rolling["sink_count"]
    standing = pipeline.trend("delivery", rolled)["delivered_share"][-1]
    assert metrics_by_name["delivered_share", "delivery", "standing"] == pytest.approx(standing)
    assert metrics_by_name["disk_free_bytes",] > 0
    assert ("measured_share",) not in metrics_by_name


def test_an_empty_home_has_its_problem_and_no_made_up_figure(home):
    metrics_by_name = samples(home)
    assert metrics_by_name["open_problems", "nothing-stored"] == 1
    assert not {"sinks", "delivered_share", "buses_flagged"} & {key[0] for key in metrics_by_name}
