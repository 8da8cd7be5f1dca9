"""The manual's examples print what the manual shows."""

import shutil
from datetime import timedelta

import polars as pl
import pytest

import pipeline
from pipeline import days
from pipeline.orchestration import demo
from pipeline.simulator.city import City
from pipeline.simulator.uploads import Street
from pipeline.warehouse.home import Home
from tests import manual
from tests.support import (
    DATA,
    NO_DELAY_SCENARIOS,
    ONLY_DELIVERY,
    attempt,
    fill,
    needs_data,
    rows,
    settings,
)

STREETS = DATA / "uploads" / "streets"


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """The examples read and write files in the current folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def like_the_demo(tmp_path_factory):
    """The demo's city, days and log, stored without Airflow and not yet run."""
    city = City(change_day=demo.CHANGED_DAYS[0])
    first_day = demo.FIRST_WEEK[0]
    home = fill(tmp_path_factory.mktemp("demo") / "home", demo.FIRST_WEEK + demo.CHANGED_DAYS, city)
    # The demo also gets the fixes that reach its feed in the first 15 minutes of the next day.
    next_day = demo.CHANGED_DAYS[-1] + days.ONE_DAY
    until = days.start_of(next_day, city.timezone) + timedelta(minutes=14, seconds=20)
    pipeline.import_gps(city.fixes(next_day).filter(pl.col("instant") < until), home)
    Home.open(home).record(simulated=True)
    pipeline.import_uploads(Street().log(city.fixes(first_day), city.stops[:3]), home)
    return home


def test_the_tutorial_prints_what_it_shows(like_the_demo, home, tmp_path):
    shutil.copytree(like_the_demo, home)
    for language, code in manual.all_blocks("tutorial"):
        if language == "toml":
            settings(home, NO_DELAY_SCENARIOS + code)
        if language == "console":
            for example in manual.examples(code):
                example.check(home)
    assert {page.stem for page in tmp_path.glob("*.html")} == {"buses", "plan", "pilot"}
    silent = rows(home, "SELECT id LIKE 'NEW-%', since::DATE FROM silences")
    assert set(silent) == {(False, demo.CHANGED_DAYS[1]), (True, demo.CHANGED_DAYS[2])}


def test_the_tutorial_in_python_finds_the_changed_line_and_mends_it(
    like_the_demo, home, monkeypatch
):
    shutil.copytree(like_the_demo, home)
    settings(home, NO_DELAY_SCENARIOS + manual.blocks("tutorial", "toml")[0])
    monkeypatch.setenv("SINKDRIFT_HOME", str(home))
    exec(manual.blocks("tutorial", "python")[0], {})
    assert rows(home, "SELECT line, started FROM drift_events") == [("101", demo.CHANGED_DAYS[0])]
    behind = rows(home, "SELECT behind FROM line_scores WHERE line = '101' ORDER BY day")
    assert behind[-3:] == [(True,), (True,), (False,)]


def imported(home, city, zone):
    settings(home, ONLY_DELIVERY)
    pipeline.import_stops(DATA / city / "stops.txt", home, timezone=zone)
    pipeline.import_gps(sorted(DATA.glob(f"{city}/*.parquet")), home)
    return home


@pytest.fixture(scope="module")
def brt(tmp_path_factory):
    home = imported(tmp_path_factory.mktemp("brt"), "rio-brt", "America/Sao_Paulo")
    attempt(home, "run", "2022-06-30", "2022-08-19")
    return home


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("valley"), "pvta", "America/New_York")


@needs_data
def test_each_question_has_the_answer_that_is_shown(brt):
    questions = manual.blocks_with_results("questions", "sql")
    assert len(questions) >= 12
    for sql, result in questions:
        assert attempt(brt, "query", sql).out == result, sql


@needs_data
def test_another_tool_reads_the_exported_history(brt, capsys):
    assert attempt(brt, "export", "history", "history/").error is None
    ((script, result),) = manual.blocks_with_results("questions", "python")
    exec(script, {})
    assert capsys.readouterr().out == result


@needs_data
def test_the_guide_to_drift(brt):
    manual.check_examples("drift", brt)


@needs_data
def test_the_guide_to_importing_files(home):
    for name in ("stops.txt", "gps-2015-11-03.parquet"):
        shutil.copy(DATA / "pvta" / name, name)
    manual.check_examples("files", home)


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("page", ["delays", "equip", "measuring", "planning", "radio"])
def test_the_guides_that_use_pioneer_valley(valley, home, page):
    shutil.copytree(valley, home)
    for name in ("buses.csv", "costs.csv", "sensors.csv"):
        shutil.copyfile(STREETS / name, name)
    shutil.copyfile(STREETS / "simulated-faulty.parquet", "log.parquet")
    manual.check_examples(page, home)
