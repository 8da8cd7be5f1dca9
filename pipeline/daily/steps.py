"""The steps of the daily job. The DAG and `sinkdrift run` call the same ones."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import polars as pl

from pipeline.daily import inputs, results
from pipeline.daily.run import Figures, Run
from pipeline.errors import ImpossibleGoalError, NoDataError
from pipeline.mobility.survey import WORKERS
from pipeline.progress import log
from pipeline.quality import suites
from pipeline.selection import greedy
from pipeline.selection.problem import Problem
from pipeline.settings import Scenario
from pipeline.warehouse import tables
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home

DEGRADING = ("no long outage", "minutes captured")
# Each scenario holds the contacts in memory, so on a very large day they take turns.
ONE_AT_A_TIME_CONTACTS = 120_000_000
GATHERED = ["checks", "traces", "coverage", "selections", "sinks", "curves", "delays"]


def run_day(home: Home, day: date, *, force: bool = False) -> Figures:
    run = Run.begin(home, day, force=force)
    try:
        check_feed(run)
        contacts = find_contacts(run)["contacts"]
        flag_buses(run)
        with ThreadPoolExecutor(WORKERS if contacts < ONE_AT_A_TIME_CONTACTS else 1) as pool:
            list(pool.map(lambda name: select_sinks(run, name), home.settings.daily_scenarios))
        check_selections(run)
        return publish(run)
    finally:
        run.discard()


def check_feed(run: Run) -> Figures:
    def work() -> Figures:
        settings, fixes = run.home.settings, run.parts / "fixes.parquet"
        minutes, outages = run.work.find_outages(fixes)
        with Engine(settings) as db:
            hours = db.attach(minutes=minutes, fixes=fixes, stops=run.work.stops).rows("feed_hours")
            summary = db.rows("in_area", margin_m=settings.service.area_margin_m)
        lasting_s = (outages["ended"] - outages["started"]).to_numpy()
        incomplete = inputs.incomplete_minutes(run.home, run.day)
        by_hour = suites.validate("hours", hours, settings, key="hour")
        thin_hours = len(by_hour.outcomes[0].failing_rows)
        summary = summary.with_columns(
            hours_with_fixes=hours.height - thin_hours,
            longest_outage_s=lasting_s.max(initial=0),
            share_incomplete=incomplete / minutes.height,
        )
        whole = suites.validate("feed", summary, settings)
        figures = {
            "thin_hours": thin_hours,
            "outage_s": int(lasting_s.sum()),
            "incomplete_minutes": incomplete,
            "degraded": any(o.expectation in DEGRADING and not o.passed for o in whole.outcomes),
        }
        return run.judge("check_feed", figures, whole, by_hour)

    return run.step("check_feed", work)


def find_contacts(run: Run) -> Figures:
    def work() -> Figures:
        garages = tables.load(run.parts / "garages.parquet")
        run.work.find_contacts(run.parts / "fixes.parquet", garages)
        contacts = tables.load(run.work.path("profiles"))["contacts"]
        return {"contacts": contacts.sum(), "buses": (contacts > 0).sum()}

    return run.step("find_contacts", work)


def flag_buses(run: Run) -> Figures:
    def work() -> Figures:
        status, by_bus = run.work.flag_buses()
        share = status.select(share_in_service=pl.col("in_service").mean())
        reasons = status["reason"].drop_nulls().value_counts().sort("reason")
        figures = {"in_service": status["in_service"].sum(), **dict(reasons.iter_rows())}
        return run.judge(
            "flag_buses", figures, by_bus, suites.validate("fleet", share, run.home.settings)
        )

    return run.step("flag_buses", work)


def select_sinks(run: Run, name: str) -> Figures:
    def work() -> Figures:
        try:
            return _select(run, name, run.home.settings.daily_scenarios[name])
        except NoDataError:  # One outage can fail every bus at the paper's filter.
            return {"traces": 0}
        except ImpossibleGoalError as error:
            where = f"[scenarios.{name}] in the settings"
            raise ImpossibleGoalError(
                f"Scenario {name}, {run.day}: {error} For `run`, see {where}."
            ) from None

    return run.step(f"select_sinks {name}", work)


def _select(run: Run, name: str, scenario: Scenario) -> Figures:
    spans, coverage = run.work.cut(scenario)
    traces = run.work.traces(scenario, spans)
    problem = Problem.of(
        [traces], scenario.ends, max_delay_s=scenario.max_delay_s, budget=scenario.budget
    )
    floor_s, curve = problem.floor_s(), greedy.curve(problem)
    run.keep("traces", name, spans, scenario=name)
    run.keep("coverage", name, coverage, scenario=name)
    run.keep("curves", name, results.curve_rows(curve), scenario=name)
    figures: Figures = {"traces": traces.count}
    for method in ("greedy", "exact") if scenario.exact else ("greedy",):
        selection = results.choose(problem, method, run.home.settings.exact, curve)
        row = results.figures(problem, selection, floor_s)
        for table, rows in {
            "selections": [row],
            "sinks": results.sink_rows(problem, selection.sinks, run.work.stops),
            "delays": results.delay_rows(traces, selection.sinks),
        }.items():
            run.keep(table, f"{name}.{method}", rows, scenario=name, method=method)
        unproven = f" (bound {row['lower_bound']})" * (row["proven_optimal"] is False)
        figures[method] = f"{row['sink_count']} sinks at {row['max_delay_s']} s{unproven}"
    return figures


def check_selections(run: Run) -> Figures:
    def rescored(claim: Figures) -> suites.Validation:
        name, method = claim["scenario"], claim["method"]
        scenario = run.home.settings.daily_scenarios[name]
        chosen = run.work.stops.join(
            run.kept("sinks", f"{name}.{method}"), on="stop_id", how="semi"
        )
        with Engine(run.home.settings) as db:
            db.attach(
                moments=run.work.path("moments"), traces=run.kept("traces", name), chosen=chosen
            )
            score = db.rows("rescore", model=scenario.model, ends=scenario.ends)
        score = score.with_columns(
            delay_mismatch_s=pl.col("max_delay_s") - claim["max_delay_s"],
            over_goal=pl.col("sink_count") - scenario.budget
            if scenario.max_delay_s is None
            else pl.col("max_delay_s") - scenario.max_delay_s,
        )
        return suites.validate("selections", score, run.home.settings, subject=f"{name}/{method}")

    def work() -> Figures:
        validations = [rescored(claim) for claim in run.kept("selections").iter_rows(named=True)]
        if not validations:
            raise NoDataError(
                f"{run.day} has no traces in any scenario: no bus that they keep meets a stop for "
                "long enough. Give them a wider filter_s or a shorter service.min_trace_s."
            )
        figures, settings = {"rescored": len(validations)}, run.home.settings
        counts = {name: run.kept("traces", name).height for name in settings.daily_scenarios}
        by_scenario = pl.DataFrame({"scenario": list(counts), "traces": list(counts.values())})
        validations.append(suites.validate("scenarios", by_scenario, settings, key="scenario"))
        for name, scenario in settings.daily_scenarios.items():
            if scenario.model == "service" and counts[name]:
                traced = run.kept("coverage", name).filter(reason="in traces")
                validations.append(
                    suites.validate("coverage", traced.select("km_share"), settings, subject=name)
                )
        return run.judge("check_selections", figures, *validations)

    return run.step("check_selections", work)


def publish(run: Run) -> Figures:
    """Returns the day's selections."""
    if not run.sealed:
        run.seal(GATHERED)
    selections = tables.load(run.work.path("selections"))
    counts = selections.select(pl.format("{}/{} {}", "scenario", "method", "sink_count"))
    log.info(f"{run.day} published, sinks: {', '.join(counts.to_series())}")
    return {"day": run.day, "selections": selections.drop("day").to_dicts()}
