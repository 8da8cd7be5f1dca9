"""The reports folder: an index over time, and a page for each day."""

from datetime import date
from pathlib import Path

import pipeline
from pipeline import progress
from pipeline.drift import history as drift_history
from pipeline.errors import NoDataError
from pipeline.operations.overview import Overview
from pipeline.reports import data_docs, event, history, pages
from pipeline.reports import day as day_report
from pipeline.warehouse import datasets, files, views
from pipeline.warehouse.home import Home

RECENT_DAYS = 31


def build(home: Home, span: list[date] | None) -> list[Path]:
    """Write the days asked for, or else those recent or written before that have changed."""
    drift_history.after_an_upgrade(home)
    results = datasets.RESULTS.by_day(home)
    snapshot = views.Snapshot(home)
    drifts = snapshot.versions(datasets.COMPARISONS)
    hearings = snapshot.versions(datasets.HEARING_DAYS)
    if span and not results.keys() & set(span):
        raise NoDataError(f"{span[0]} has not been run, so it has no report. Use `run` first.")
    recent = list(results)[-RECENT_DAYS:]
    wanted = [
        day for day in results if day in (span or recent) or (not span and pages.has_day(home, day))
    ]
    written = []
    overview = Overview.of(home)
    settings = home.settings
    with home.lock("reports"):
        script = home.reports / "plotly.min.js"
        content = pages.plotly_js()
        if not script.exists() or script.read_text(encoding="utf-8") != content:
            files.write_atomically(script, content)
        for day in progress.counted(wanted, "Writing the reports"):
            version = results[day]
            drift = drifts.get(str(day))
            standing = overview.scores.filter(day=day)
            heard = hearings.get(str(day))
            shown = [
                heard and heard.checksums,
                standing.select("sink_count", "delivered_share").rows(),
                settings.credit,
                settings.map_tiles,
                settings.map_credit,
            ]
            stamp = files.fingerprint(
                [version.checksums, drift and drift.checksums, shown, pipeline.__version__]
            )
            page = home.reports / str(day) / "index.html"
            record = home.reports / str(day) / ".stamp"
            if span or not (page.exists() and record.exists() and record.read_text() == stamp):
                for each in filter(None, (version, drift, heard)):
                    each.verified()
                    data_docs.write(home, day, each)
                content = day_report.page(home, day, version, drift, heard, standing)
                files.write_atomically(page, content)
                files.write_atomically(record, stamp)
                written.append(page)
        written += _write_events(home, overview)
        files.write_atomically(home.reports / "index.html", history.page(home))
    return [*written, home.reports / "index.html"]


def _write_events(home: Home, overview: Overview) -> list[Path]:
    """Write each event's page, and remove those of events that a rerun has redrawn."""
    paths = {home.reports / each.page: each for each in overview.events}
    for path in set(home.reports.glob("events/*.html")) - set(paths):
        path.unlink()
    standing = datasets.STANDING.current(home)
    if standing:
        for path, each in paths.items():
            files.write_atomically(path, event.page(home, each, standing))
    return list(paths)
