"""The state of a home as numbers, for Prometheus and for Airflow's own metrics."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

from pipeline import days
from pipeline.errors import DamagedError
from pipeline.operations.problems import Kind
from pipeline.operations.status import Status
from pipeline.warehouse import datasets, day_state, tables
from pipeline.warehouse.home import Home

MEANINGS = {
    "open_problems": "The number of open problems of each kind.",
    "capture_behind_seconds": "How far capture is behind the feed.",
    "disk_free_bytes": "The free space on the disk of the data directory.",
    "stale_days": "The days whose inputs or settings have changed since they were run.",
    "simulated": "1 if the home's data is simulated.",
    "last_published_day_timestamp_seconds": "The start of the last published day.",
    "buses_flagged": "The buses that the checks flagged on the last published day.",
    "buses_in_service": "The buses that passed the checks on that day.",
    "sinks": "The sinks of each scenario on that day, of the standing set and of the rolling plan.",
    "delivered_share": "The part of the data that those sinks would deliver in time, from 0 to 1.",
    "measured_share": "The part that really arrived in time, on the last day that was measured.",
}


@dataclass(frozen=True)
class Metric:
    name: str  # A key of MEANINGS.
    value: float
    labels: dict[str, str] = field(default_factory=dict)


def of_home(home: Home, state: Status) -> list[Metric]:
    """Return the metrics. One that is not known is left out, and never given as 0."""
    home = home.frozen()
    open_kinds = Counter(problem.kind for problem in state.problems)
    metrics = [Metric("open_problems", open_kinds[kind], {"kind": kind.value}) for kind in Kind]
    metrics.append(Metric("disk_free_bytes", round(1e9 * state.free_gb)))
    metrics.append(Metric("stale_days", sum(row.state == "stale" for row in state.days)))
    metrics.append(Metric("simulated", int(home.origin.is_simulated)))
    if state.capture and state.capture.behind_h is not None:
        metrics.append(Metric("capture_behind_seconds", round(3600 * state.capture.behind_h)))
    for read in (_of_the_last_day, _of_the_sets):
        with suppress(DamagedError):  # That is among the problems.
            metrics += list(read(home))
    return [each for each in metrics if each.value is not None]


def as_prometheus(metrics: list[Metric]) -> str:
    """Return metrics in Prometheus's text format."""
    from prometheus_client import CollectorRegistry, Gauge, generate_latest

    registry = CollectorRegistry()
    gauges: dict[str, Gauge] = {}
    for each in metrics:
        if each.name not in gauges:
            name = f"sinkdrift_{each.name}"
            gauges[each.name] = Gauge(name, MEANINGS[each.name], [*each.labels], registry=registry)
        gauge = gauges[each.name].labels(**each.labels) if each.labels else gauges[each.name]
        gauge.set(each.value)
    return generate_latest(registry).decode()


def of_day(home: Home, day: date) -> dict[str, Any]:
    """Return the state and the main figures of a day that has been run, as plain values."""
    results = day_state.results_of(home, day)
    needed = [*results.paths("days"), *results.paths("selections")]
    facts = tables.read(results.verified(needed), "days").row(0, named=True)
    best = (
        tables.read(results, "selections")
        .sort("sink_count", "method")
        .unique("scenario", keep="first")
    )
    in_service = facts["buses_in_service"]
    return {
        "day": str(day),
        "state": results.record.state,
        "quality": str(day_state.quality_of(home, day, results.record)),
        "simulated": home.origin.is_simulated,
        "fixes": facts["fixes"],
        "buses_in_service": in_service,
        "buses_flagged": None if in_service is None else facts["buses"] - in_service,
        "sinks": dict(sorted(best["scenario", "sink_count"].rows())),
        "delivered_share": dict(sorted(best["scenario", "delivered_share"].rows())),
    }


def _of_the_last_day(home: Home) -> Iterator[Metric]:
    for day in day_state.published_days(home)[-1:]:
        figures = of_day(home, day)
        start = days.start_of(day, home.settings.timezone)
        yield Metric("last_published_day_timestamp_seconds", start.timestamp())
        for name in ("buses_flagged", "buses_in_service"):
            yield Metric(name, figures[name])
        for name in ("sinks", "delivered_share"):
            for scenario, value in figures[name].items():
                yield Metric(name, value, {"set": "day", "scenario": scenario})


def _of_the_sets(home: Home) -> Iterator[Metric]:
    last_rolled = datasets.ROLLING.days(home)[-1:]
    rolled = datasets.ROLLING.verified(home, last_rolled[0]) if last_rolled else None
    scores = {
        "standing": tables.read(datasets.STANDING.verified(home), "standing_scores"),
        "rolling": tables.read(rolled, "rolling_scores").with_columns(
            delivered_share=pl.col("day_share")
        ),
    }
    for name, rows in scores.items():
        for last in rows.tail(1).to_dicts():
            labels = {"set": name, "scenario": "delivery"}
            yield Metric("sinks", last["sink_count"], labels)
            yield Metric("delivered_share", last["delivered_share"], labels)
    measured = tables.read(datasets.HEARING.verified(home), "measured_scores")
    for share in measured["measured_share"].tail(1):
        yield Metric("measured_share", share)
