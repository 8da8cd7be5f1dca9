"""The steps of the daily job. The DAG and `sinkdrift run` call the same ones, through `perform`."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

import polars as pl

from pipeline import memory, progress
from pipeline.daily import rescoring, run, scenarios
from pipeline.daily.run import Draft, Published
from pipeline.errors import ImpossibleGoalError, NoDataError
from pipeline.mobility.checks import suites
from pipeline.mobility.checks.feed_health import FeedHealth
from pipeline.mobility.survey import WORKERS
from pipeline.origin import Origin
from pipeline.progress import log
from pipeline.sources.files import two_places
from pipeline.warehouse import engine, files, tables
from pipeline.warehouse.home import Home

GATHERED = ["checks", "traces", "coverage", "selections", "sinks", "curves", "delays"]


@dataclass(frozen=True)
class Findings:
    """What a step found. The figures go to its task's log, and into the day's manifest."""

    figures: dict[str, Any]
    validations: list[suites.Validation] = field(default_factory=list)


def run_day(home: Home, day: date, *, force: bool = False) -> pl.DataFrame:
    """Run every step unless the day is up to date, and return the day's selections."""
    begun = run.begin(home, day, force=force)
    if isinstance(begun, Published):
        begun.figures_of(check_selections.__name__)  # This raises for a blocked day.
        return announce(begun)
    try:
        perform(begun, check_feed)
        contacts = perform(begun, find_contacts)["contacts"]
        perform(begun, flag_buses)
        daily = home.settings.daily_scenarios
        if contacts >= memory.ONE_AT_A_TIME_CONTACTS:
            # Scenarios of one model follow each other, and so share their traces.
            for name in sorted(daily, key=lambda name: daily[name].model):
                engine.release_memory()
                perform(begun, select_sinks, name)
        else:
            with ThreadPoolExecutor(WORKERS) as threads:
                list(threads.map(lambda name: perform(begun, select_sinks, name), daily))
        perform(begun, check_selections)
        return announce(begun.publish(GATHERED))
    finally:
        begun.discard()


def perform(draft: Draft, step: Callable[..., Findings], *arguments: str) -> dict[str, Any]:
    """Do a step, keep what it found in the draft, and return its figures.

    If one of its critical checks fails, the day is published as blocked, and BlockedError raised.
    """
    name = " ".join([step.__name__, *arguments])
    draft.refuse_changed_settings()
    findings = step(draft, *arguments)
    if findings.validations:
        outcomes = [vars(outcome) for each in findings.validations for outcome in each.outcomes]
        draft.save_rows("checks", name, outcomes)
        documents = {each.name: each.document for each in findings.validations}
        files.write_json(draft.folder / f"{name}.validations", documents)
    failed = suites.failed(findings.validations)
    if any(outcome.severity == "critical" for outcome in failed):
        error = run.blocked_by(draft.day, failed)
        draft.keep_figures(name, findings.figures | {"blocked": True})
        draft.publish(["checks"], blocked=str(error))
        raise error
    warnings = {each.observed: each for each in failed if each.severity == "warning"}
    for outcome in warnings.values():
        log.warning(f"{draft.day} warning. {outcome}.")
    draft.keep_figures(name, findings.figures)
    return findings.figures


def check_feed(draft: Draft) -> Findings:
    """Find the feed's outages, and check how complete the day is."""
    health = FeedHealth(draft.contacts.find_outages(draft.inputs), draft.contacts.stops)
    return Findings(asdict(health.figures), health.validations)


def find_contacts(draft: Draft) -> Findings:
    """Find and store each bus's contacts with the stops."""
    draft.contacts.find_contacts(tables.load(draft.pinned("garages")))
    contacts = tables.load(draft.contacts.path("profiles"))["contacts"]
    return Findings({"contacts": int(contacts.sum()), "buses": int((contacts > 0).sum())})


def flag_buses(draft: Draft) -> Findings:
    """Decide which buses were in service, and check the fleet as a whole."""
    settings = draft.inputs.settings
    status, by_bus = draft.contacts.flag_buses()
    step_m = draft.contacts.step_m()
    daily = settings.daily_scenarios.values()
    sees_only_fixes = not settings.interpolate_s and not all(each.has_radio for each in daily)
    doubled = two_places.stored_in_two_places(draft.pinned("fixes"))
    life_share = 1.0  # A timetable's ids are made up, and follow a bus as far as it goes.
    if draft.inputs.origin is not Origin.TIMETABLE:
        life_share = two_places.life_share(draft.pinned("fixes"))
    fleet = status.select(
        ids_in_two_places=pl.lit(len(doubled)),
        examples=pl.lit(f" ({two_places.in_words(doubled)})" if doubled else ""),
        id_life_share=pl.lit(life_share),
        share_in_service=pl.col("in_service").mean(),
        step_m=pl.lit(step_m),
        step_in_ranges=pl.lit(step_m / (2 * settings.radius_m) if sees_only_fixes else 0.0),
    )
    reasons = status["reason"].drop_nulls().value_counts().sort("reason")
    figures = {
        "in_service": int(status["in_service"].sum()),
        "out_of_service": dict(reasons.rows()),
    }
    return Findings(figures, [by_bus, suites.validate("fleet", fleet, settings)])


def select_sinks(draft: Draft, name: str) -> Findings:
    """Choose the sinks for one scenario."""
    try:
        return Findings(scenarios.select(draft, name))
    except ImpossibleGoalError as error:
        raise ImpossibleGoalError(
            f"Scenario {name}, {draft.day}: {error} For `run`, see [scenarios.{name}] in the "
            "settings."
        ) from None


def check_selections(draft: Draft) -> Findings:
    """Check that every scenario's sinks really meet its goal."""
    settings = draft.inputs.settings
    validations = rescoring.validations(draft)
    if not validations:
        raise NoDataError(
            f"{draft.day} has no traces in any scenario: no bus in service stays in contact with "
            "the stops for long enough. Give them a wider filter_s or a shorter "
            "service.min_trace_s."
        )
    figures = {"rescored": len(validations)}
    counts = {name: draft.saved_rows("traces", name).height for name in settings.daily_scenarios}
    by_scenario = pl.DataFrame({"scenario": list(counts), "traces": list(counts.values())})
    validations.append(suites.validate("scenarios", by_scenario, settings))
    # Scenarios with one filter have one coverage, and one warning is enough for them.
    by_filter = {
        scenario.filter_s: name
        for name, scenario in settings.daily_scenarios.items()
        if scenario.model == "service" and counts[name]
    }
    for name in by_filter.values():
        traced = draft.saved_rows("coverage", name).filter(reason="in traces").select("km_share")
        validations.append(suites.validate("coverage", traced, settings, subject=name))
    return Findings(figures, validations)


def announce(published: Published) -> pl.DataFrame:
    """Log that a day is published, and return its selections."""
    selections = tables.load(published.folder / "selections.parquet")
    fewest = selections.group_by("scenario").agg(pl.min("sink_count")).sort("scenario")
    counts = ", ".join(f"{scenario} {count:,}" for scenario, count in fewest.rows())
    degraded = ", degraded" if published.record.degraded else ""
    progress.details.info(f"{published.day} is published{degraded}. Sinks: {counts}.")
    return selections
