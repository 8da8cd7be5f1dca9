"""The steps of the daily job. The DAG and `sinkdrift run` call the same ones."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import polars as pl

from pipeline import memory, progress
from pipeline.daily import rescoring, scenarios
from pipeline.daily.figures import (
    BusFigures,
    CheckFigures,
    ContactFigures,
    ScenarioFigures,
)
from pipeline.daily.run import Run
from pipeline.errors import ImpossibleGoalError, NoDataError
from pipeline.mobility.checks import suites
from pipeline.mobility.checks.feed_health import FeedFigures, FeedHealth
from pipeline.mobility.survey import WORKERS
from pipeline.origin import Origin
from pipeline.sources.files import two_places
from pipeline.warehouse import engine, tables
from pipeline.warehouse.home import Home

GATHERED = ["checks", "traces", "coverage", "selections", "sinks", "curves", "delays"]


def run_day(home: Home, day: date, *, force: bool = False) -> pl.DataFrame:
    """Run every step, and return the day's selections."""
    run = Run.begin(home, day, force=force)
    try:
        check_feed(run)
        found = find_contacts(run)
        flag_buses(run)
        daily = home.settings.daily_scenarios
        if found and found.contacts >= memory.ONE_AT_A_TIME_CONTACTS:
            # Scenarios of one model follow each other, and so share their traces.
            for name in sorted(daily, key=lambda name: daily[name].model):
                engine.release_memory()
                select_sinks(run, name)
        else:
            with ThreadPoolExecutor(WORKERS) as threads:
                list(threads.map(lambda name: select_sinks(run, name), daily))
        check_selections(run)
        return publish(run)
    finally:
        run.discard()


def check_feed(run: Run) -> FeedFigures | None:
    def work() -> FeedFigures:
        gaps = run.contacts.find_cuts(run.home)
        health = FeedHealth(gaps, run.contacts.stops)
        return run.judge("check_feed", health.figures, *health.validations)

    return run.step("check_feed", FeedFigures, work)


def find_contacts(run: Run) -> ContactFigures | None:
    def work() -> ContactFigures:
        run.contacts.find_contacts(tables.load(run.parts / "garages.parquet"))
        contacts = tables.load(run.contacts.path("profiles"))["contacts"]
        return ContactFigures(int(contacts.sum()), int((contacts > 0).sum()))

    return run.step("find_contacts", ContactFigures, work)


def flag_buses(run: Run) -> BusFigures | None:
    def work() -> BusFigures:
        settings = run.home.settings
        status, by_bus = run.contacts.flag_buses()
        step_m = run.contacts.step_m()
        daily = settings.daily_scenarios.values()
        sees_only_fixes = not settings.interpolate_s and not all(each.has_radio for each in daily)
        doubled = two_places.stored_in_two_places(run.contacts.fixes())
        life_share = 1.0  # A timetable's ids are made up, and follow a bus as far as it goes.
        if run.home.origin is not Origin.TIMETABLE:
            life_share = two_places.life_share(run.contacts.fixes())
        fleet = status.select(
            ids_in_two_places=pl.lit(len(doubled)),
            examples=pl.lit(f" ({two_places.in_words(doubled)})" if doubled else ""),
            id_life_share=pl.lit(life_share),
            share_in_service=pl.col("in_service").mean(),
            step_m=pl.lit(step_m),
            step_in_ranges=pl.lit(step_m / (2 * settings.radius_m) if sees_only_fixes else 0.0),
        )
        reasons = status["reason"].drop_nulls().value_counts().sort("reason")
        figures = BusFigures(int(status["in_service"].sum()), dict(reasons.iter_rows()))
        return run.judge("flag_buses", figures, by_bus, suites.validate("fleet", fleet, settings))

    return run.step("flag_buses", BusFigures, work)


def select_sinks(run: Run, name: str) -> ScenarioFigures | None:
    def work() -> ScenarioFigures:
        try:
            return scenarios.select(run, name)
        except ImpossibleGoalError as error:
            raise ImpossibleGoalError(
                f"Scenario {name}, {run.day}: {error} For `run`, see [scenarios.{name}] in the "
                "settings."
            ) from None

    return run.step(f"select_sinks {name}", ScenarioFigures, work)


def check_selections(run: Run) -> CheckFigures | None:
    def work() -> CheckFigures:
        settings = run.home.settings
        validations = rescoring.validations(run)
        if not validations:
            raise NoDataError(
                f"{run.day} has no traces in any scenario: no bus that they keep meets a stop for "
                "long enough. Give them a wider filter_s or a shorter service.min_trace_s."
            )
        figures = CheckFigures(len(validations))
        counts = {name: run.kept("traces", name).height for name in settings.daily_scenarios}
        by_scenario = pl.DataFrame({"scenario": list(counts), "traces": list(counts.values())})
        validations.append(suites.validate("scenarios", by_scenario, settings))
        # Scenarios with one filter have one coverage, and one warning is enough for them.
        by_filter = {
            scenario.filter_s: name
            for name, scenario in settings.daily_scenarios.items()
            if scenario.model == "service" and counts[name]
        }
        for name in by_filter.values():
            traced = run.kept("coverage", name).filter(reason="in traces").select("km_share")
            validations.append(suites.validate("coverage", traced, settings, subject=name))
        return run.judge("check_selections", figures, *validations)

    return run.step("check_selections", CheckFigures, work)


def publish(run: Run) -> pl.DataFrame:
    """Make the day's results visible, and return its selections."""
    if not run.sealed:
        run.seal(GATHERED)
    selections = tables.load(run.contacts.path("selections"))
    best = selections.sort("scenario", "sink_count").unique(
        "scenario", keep="first", maintain_order=True
    )
    counts = ", ".join(f"{row['scenario']} {row['sink_count']:,}" for row in best.to_dicts())
    degraded = ", degraded" if run.sealed and run.sealed.degraded else ""
    progress.details.info(f"{run.day} is published{degraded}. Sinks: {counts}.")
    return selections
