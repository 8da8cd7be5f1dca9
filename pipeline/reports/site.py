"""The reports folder: a page over time with those of its events, and a page for each day.

Pages are derived data. Their fingerprints are kept in datasets without tables.
"""

import re
import shutil
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pipeline
from pipeline.drift.history import after_an_upgrade
from pipeline.errors import DamagedError, NoDataError
from pipeline.operations import overview
from pipeline.progress import log
from pipeline.reports import data_docs, event, history, pages, paper
from pipeline.reports import day as day_report
from pipeline.warehouse import datasets, day_state, derived, files, views
from pipeline.warehouse.dataset import WHOLE
from pipeline.warehouse.derived import Derived, Input, every, same_day
from pipeline.warehouse.home import Home

RECENT_DAYS = 31
_DAY_IN_A_NAME = re.compile(r"(?:data_docs/)?(\d{4}-\d\d-\d\d)/.+")

_OF_EVERY_PAGE = {
    "release": Input(part=lambda home, key: f"{pipeline.__version__} {home.origin}"),
    "credit": Input(
        (datasets.STOPS,),
        settings=("credit", "feed_url", "positions"),
        part=lambda home, key: pages.credit_of(home),
    ),
    "maps": derived.settings("map_tiles", "map_credit"),
}

DAY_PAGES = Derived(
    dataset=datasets.DAY_PAGES,
    keys=lambda home: [day for day in datasets.RESULTS.by_day(home) if pages.has_day(home, day)],
    inputs=_OF_EVERY_PAGE
    | {
        # It shows the checks too, which the results' own digest leaves out.
        "results": Input(
            (datasets.RESULTS,),
            keys=lambda home, day: [day],
            part=lambda home, day: day_state.results_of(home, day).folder.name,
        ),
        "fixes": same_day(datasets.FIXES),
        "comparisons": same_day(datasets.COMPARISONS),
        "standing day": same_day(datasets.STANDING_DAYS),
        "measured day": same_day(datasets.HEARING_DAYS),
        "rolling plan": same_day(datasets.ROLLING),
        "neighbours": Input(part=lambda home, day: str(day_report.neighbours(home, day))),
    },
)

HISTORY_PAGES = Derived(
    dataset=datasets.HISTORY_PAGES,
    inputs=_OF_EVERY_PAGE
    | {
        "days": Input(
            (datasets.FIXES, datasets.LEDGERS),
            part=lambda home, key: files.fingerprint(history.listed_days(home)),
        ),
        "last day": Input(part=lambda home, key: str(overview.last_day(home))),
        "papers": Input(part=lambda home, key: str(history.paper_pages(home))),
        "results": every(datasets.RESULTS),
        "stops": every(datasets.STOPS),
        "standing": every(datasets.STANDING),
        "hearing": every(datasets.HEARING),
        "rolling plan": every(datasets.ROLLING),
        "comparisons": every(datasets.COMPARISONS),
        "settings": derived.settings(
            "standing_scenario", "scenarios", "drift", "checks", "alerts.publish_within_h"
        ),
    },
)


def build(home: Home, span: list[date] | None) -> list[Path]:
    """Write the history and the days asked for, or else the new and recent days that need it."""
    after_an_upgrade(home)
    run = list(datasets.RESULTS.all_versions(home))
    asked = [day for day in run if day in span] if span else run[-RECENT_DAYS:]
    if span and not asked:
        raise NoDataError(f"{span[0]} has not been run, so it has no report. Use `run` first.")
    with home.lock("reports"):
        snapshot = home.frozen()
        if not span:
            asked = sorted({*asked, *_newly_run(snapshot)})
        written = _update_days(snapshot, asked, force=bool(span))
        written = sorted({*written, *_update_days(snapshot, DAY_PAGES.keys(snapshot))})
        _update_history(snapshot, force=True)
    events = sorted(home.reports.glob("events/*.html"))
    return [*(pages.of_day(home, day) for day in written), *events, home.reports / "index.html"]


def refresh(home: Home) -> None:
    """Write the pages that are new or out of date, if the home has reports at all."""
    if not (home.reports / "index.html").exists():
        return
    try:
        with home.lock("reports"):
            snapshot = home.frozen()
            _update_days(snapshot, _newly_run(snapshot))
            _update_days(snapshot, DAY_PAGES.keys(snapshot))
            _update_history(snapshot)
    except DamagedError as error:  # That is a problem of its own.
        log.warning(f"Warning: the reports are out of date. {error}")


def up_to_date(home: Home, name: str) -> Path | None:
    """Return a file under reports/ by its name, after writing it again if it is out of date."""
    folder = home.reports.resolve()
    path = (folder / name.replace("\0", "")).resolve()
    if not path.is_relative_to(folder):
        return None
    name = path.relative_to(folder).as_posix()
    of_a_day = _DAY_IN_A_NAME.fullmatch(name)
    snapshot = home.frozen()
    if of_a_day:
        named = [day for day in datasets.RESULTS.days(snapshot) if str(day) == of_a_day[1]]
        if not named:
            return None
        with home.lock("reports"):
            _update_days(snapshot, named)
    elif name == "index.html" or name.startswith("events/"):
        with home.lock("reports"):
            _update_history(snapshot)
    elif name.startswith("paper-") and not paper.is_up_to_date(snapshot, name):
        return None
    return path if path.is_file() else None


def write_day(home: Home, day: date) -> None:
    """Write the page of a day that has just been run."""
    up_to_date(home, f"{day}/index.html")


def _newly_run(home: Home) -> list[date]:
    """Return the days that have had no page since they were run, however old they are."""
    written = datasets.DAY_PAGES.by_day(home)
    return [
        day
        for day, results in datasets.RESULTS.by_day(home).items()
        if results.manifest.published_ns
        > (written[day].manifest.published_ns if day in written else 0)
    ]


def _update_days(home: Home, span: Sequence[date], *, force: bool = False) -> list[date]:
    what = "Writing the reports"
    lacking = [day for day in span if force or not pages.has_day(home, day)]
    written = derived.update(home, DAY_PAGES, _write_day, lacking, what=what, force=True)
    return written + derived.update(home, DAY_PAGES, _write_day, span, what=what)


def _update_history(home: Home, *, force: bool = False) -> None:
    for day in set(datasets.REPORTS.days(home)) - set(datasets.RESULTS.days(home)):
        for folder in datasets.REPORTS.folders(home, day):
            shutil.rmtree(folder, ignore_errors=True)
    derived.keep_only(home, DAY_PAGES, datasets.RESULTS.days(home))
    force = force or not (home.reports / "index.html").exists()
    what = "Writing the history"
    derived.update(home, HISTORY_PAGES, _write_history, [WHOLE], what=what, force=force)


def _write_day(home: Home, day: date, draft: Path) -> dict[str, str]:
    results = day_state.results_of(home, day)
    derived_from_it = (
        datasets.COMPARISONS,
        datasets.STANDING_DAYS,
        datasets.HEARING_DAYS,
        datasets.ROLLING,
    )
    drift, standing, heard, rolled = (
        views.shown_versions(home, each).get(day) for each in derived_from_it
    )
    shutil.rmtree(home.reports / "data_docs" / str(day), ignore_errors=True)
    for each in filter(None, (results, drift, heard)):
        data_docs.write(home, day, each.verified())
    _write_script(home)
    content = day_report.page(home, day, results, drift, standing, heard, rolled)
    files.write_atomically(pages.of_day(home, day), content)
    return {}


def _write_history(home: Home, key: str, draft: Path) -> dict[str, str]:
    """Write the page over time and each event's, and remove those of events that are gone."""
    _write_script(home)
    summary = overview.Overview.of(home)
    paths = {home.reports / each.page: each for each in summary.events}
    for path in set(home.reports.glob("events/*.html")) - set(paths):
        path.unlink()
    for path, each in paths.items():
        files.write_atomically(path, event.page(home, each, summary.assumption))
    files.write_atomically(home.reports / "index.html", history.page(home, summary))
    return {}


def _write_script(home: Home) -> None:
    script = home.reports / "plotly.min.js"
    content = pages.plotly_js().encode()
    if not script.exists() or script.read_bytes() != content:
        files.write_atomically(script, content)
