"""The reports folder: an index over time, and a page for each day."""

from datetime import date
from importlib import metadata
from pathlib import Path

from pipeline.errors import NoDataError
from pipeline.progress import Ticker
from pipeline.reports import data_docs, history, pages
from pipeline.reports import day as day_report
from pipeline.warehouse import files, views
from pipeline.warehouse.home import Home

RECENT_DAYS = 31


def build(home: Home, span: list[date] | None) -> list[Path]:
    """Write the days asked for, or else those recent or written before that have changed."""
    snapshot = views.Snapshot(home)
    results, drifts = snapshot.versions("results"), snapshot.versions("drift")
    if span and not any(str(day) in results for day in span):
        raise NoDataError(f"{span[0]} has not been run, so it has no report. Use `run` first.")
    wanted = {str(day) for day in span or list(results)[-RECENT_DAYS:]}
    if not span:
        wanted |= {folder.name for folder in home.reports.glob("????-??-??")}
    written, tick = [], Ticker()
    with home.lock("reports"):
        script, content = home.reports / "plotly.min.js", pages.plotly_js()
        if not script.exists() or script.read_text(encoding="utf-8") != content:
            files.write_atomically(script, content)
        drift = views.query(home, "FROM drift")
        for key in sorted(wanted & set(results)):
            day, version = date.fromisoformat(key), results[key]
            own = drift.filter(day=day).sort("scenario", "method")
            stamp = files.fingerprint(
                [
                    version.checksums,
                    own.write_csv(),
                    home.settings.credit,
                    metadata.version("sinkdrift"),
                ]
            )
            page, record = home.reports / key / "index.html", home.reports / key / ".stamp"
            if span or not (page.exists() and record.exists() and record.read_text() == stamp):
                for each in filter(None, (version, drifts.get(key))):
                    each.verified("Run `sinkdrift repair`.")
                data_docs.write(home, day, version)
                files.write_atomically(
                    page, day_report.page(home, day, version, drifts.get(key), own)
                )
                files.write_atomically(record, stamp)
                written.append(page)
                tick(f"Wrote the report of {day}")
        files.write_atomically(home.reports / "index.html", history.page(home))
    return [*written, home.reports / "index.html"]
