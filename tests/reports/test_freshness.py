"""Pages are derived data: none that is served is out of date, and each says when it was written."""

import re
import shutil

import polars as pl
import pytest

import pipeline
from pipeline.reports import site
from pipeline.warehouse.home import Home
from tests.measuring.test_measure import DEAD_GATEWAY, GATEWAYS, WEEK, at, log_of
from tests.support import (
    FRIDAY,
    MONDAY,
    SMALL,
    THURSDAY,
    WRITTEN_AT,
    attempt,
    cli,
    served_pages,
    settings,
)


@pytest.fixture(scope="module")
def with_reports(week, tmp_path_factory):
    home = shutil.copytree(week, tmp_path_factory.mktemp("reports") / "home")
    cli(home, "report")
    return home


@pytest.fixture
def reported(with_reports, home):
    return shutil.copytree(with_reports, home)


def history_on_disk(home):
    return WRITTEN_AT.sub("", (home / "reports/index.html").read_text())


CHANGES = {
    "forget": lambda home: pipeline.forget(FRIDAY, home=home),
    "installed": lambda home: pipeline.installed(GATEWAYS, home, valid_from=MONDAY),
    "import uploads": lambda home: pipeline.import_uploads(
        log_of(WEEK, dead={DEAD_GATEWAY: (at(THURSDAY, 0), None)}), home
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_writes_the_pages_again(reported, change):
    before = history_on_disk(reported)
    CHANGES[change](reported)
    after = history_on_disk(reported)
    assert after != before
    assert (DEAD_GATEWAY in after.partition('class="grid"')[0]) == (change == "import uploads")
    links = re.findall(r'href="(2026[^"]+)"', after)
    assert links
    assert all((reported / "reports" / link).exists() for link in links)
    served = served_pages(reported)
    shutil.rmtree(reported / "reports")
    cli(reported, "report")
    assert served_pages(reported) == served
    assert history_on_disk(reported) == after


def test_a_page_is_written_again_when_it_is_asked_for_and_only_then(reported):
    name = f"{MONDAY}/index.html"
    written = site.up_to_date(Home.open(reported), name).stat().st_ino
    assert site.up_to_date(Home.open(reported), name).stat().st_ino == written
    settings(reported, 'credit = "Simulated transit office"')
    assert all("Simulated transit office" in page for page in served_pages(reported).values())


def test_every_page_says_when_it_was_written(reported):
    pages = [*reported.glob("reports/**/*.html")]
    assert len(pages) > 6
    assert [path for path in pages if not WRITTEN_AT.search(path.read_text())] == []


def test_a_blocked_day_that_goes_stale_is_still_listed_as_blocked(reported):
    day = FRIDAY + (FRIDAY - MONDAY)
    pipeline.import_gps(SMALL.fixes(day).filter(pl.col("instant") < at(day, 3)), reported)
    assert "blocked" in attempt(reported, "run", day).error
    settings(reported, "radius_m = 250")
    (*_, last) = cli(reported, "status")["days"]
    assert (last["state"], last["quality"]) == ("stale", "blocked")
    row = served_pages(reported)["index.html"].partition(f"{day} Tue")[2]
    row = row or served_pages(reported)["index.html"].partition(f"{day}</a> Tue")[2]
    assert "blocked, stale" in row.partition("<tr>")[0]
