"""The parts of the manual that can go out of date unnoticed."""

import re
import shlex
import shutil
import tomllib
from dataclasses import replace

import pytest

import pipeline
from pipeline import days
from pipeline.config import settings_page
from pipeline.config.settings import Settings
from pipeline.orchestration import demo
from pipeline.simulator.uploads import Street
from pipeline.warehouse import datasets, dictionary, trends
from pipeline.warehouse.home import Home
from tests.support import ONLY_DELIVERY, ROOT, SMALL, attempt, cli, fill, rows, settings


def test_the_settings_page_has_every_key_with_its_default():
    assert (ROOT / "docs/settings.md").read_text() == settings_page.page(), "run `make docs`"
    text = "".join(blocks("settings.md", "toml"))
    assert Settings(**tomllib.loads(text)).model_dump() == Settings().model_dump()
    with_examples = tomllib.loads(re.sub(r"(?m)^# ", "", text))
    for name, value in Settings().model_dump().items():
        if name == "scenarios":
            assert with_examples[name]["service"].keys() == value["service"].keys()
        elif isinstance(value, dict):
            assert with_examples[name].keys() == value.keys()
        else:
            assert name in with_examples


def test_the_dictionary_is_current():
    assert (ROOT / "docs/dictionary.md").read_text() == dictionary.page(), "run `make docs`"


def test_the_dictionary_gives_the_meaning_of_every_column():
    _, common, *sections = dictionary.page().split("\n## ")
    for section, view in zip(sections, datasets.VIEWS.values(), strict=True):
        for name, column in view.columns.items():
            assert f"`{name}`" in section
            assert column.meaning in section + common


def test_the_views_page_names_every_trend_and_function():
    page = (ROOT / "docs/views.md").read_text()
    names = {*trends.NAMES, *pipeline.__all__} - {"connect"}
    assert [name for name in names if f"`{name}`" not in page] == []


def test_every_link_in_the_manual_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings
                ], (page.name, anchor)


def test_every_file_that_the_manual_names_is_in_the_project():
    folders = "benchmarks|dags|docker|expectations|pipeline|sql|tests"
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name in re.findall(rf"`((?:{folders})/[\w./*-]+)`", page.read_text()):
            assert any(ROOT.glob(name)), f"{page.name}: {name}"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.fixture(scope="module")
def like_the_demo(tmp_path_factory):
    """The demo's days and change, in a city small enough to be quick."""
    span = demo.FIRST_WEEK + demo.CHANGED_DAYS
    home = tmp_path_factory.mktemp("demo") / "home"
    settings(home, ONLY_DELIVERY + blocks("tutorial.md", "toml")[0])
    fill(home, span, replace(SMALL, change_day=demo.CHANGED_DAYS[0]))
    pipeline.import_gps(SMALL.fixes(span[-1] + days.ONE_DAY).sort("instant").head(20), home)
    Home.open(home).record(simulated=True)
    cli(home, "run", span[0], span[-1])
    pipeline.import_uploads(Street().log(SMALL.fixes(span[0]), SMALL.stops[:3]), home)
    return home


@pytest.mark.parametrize("language", ["sh", "python"])
def test_the_tutorial(like_the_demo, home, tmp_path, monkeypatch, language):
    shutil.copytree(like_the_demo, home)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SINKDRIFT_HOME", str(home))
    steps = "".join(blocks("tutorial.md", language))
    if language == "python":
        exec(steps, {})
    else:
        for line in steps.splitlines():
            assert attempt(home, *shlex.split(line)[1:]).error is None, line
        assert {page.stem for page in tmp_path.glob("*.html")} == {"buses", "plan", "pilot"}
        silent = rows(home, "SELECT id LIKE 'NEW-%', since::DATE FROM silences")
        assert set(silent) == {(False, demo.CHANGED_DAYS[1]), (True, demo.CHANGED_DAYS[2])}
    assert rows(home, "SELECT line, started FROM drift_events") == [("101", demo.CHANGED_DAYS[0])]
    behind = rows(home, "SELECT behind FROM line_scores WHERE line = '101' ORDER BY day")
    assert behind[-3:] == [(True,), (True,), (False,)]
