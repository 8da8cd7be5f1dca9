"""The parts of the manual that can go out of date unnoticed."""

import re
import tomllib

import pipeline
from pipeline.config import settings_page
from pipeline.config.settings import Settings
from pipeline.warehouse import datasets, dictionary, trends
from tests.manual import PAGES, blocks
from tests.support import ROOT


def test_the_settings_page_has_every_key_with_its_default():
    assert PAGES["settings"].read_text() == settings_page.page(), "run `make docs`"
    text = "".join(blocks("settings", "toml"))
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
    assert PAGES["dictionary"].read_text() == dictionary.page(), "run `make docs`"


def test_the_dictionary_gives_the_meaning_of_every_column():
    _, common, *sections = dictionary.page().split("\n## ")
    for section, view in zip(sections, datasets.VIEWS.values(), strict=True):
        for name, column in view.columns.items():
            assert f"`{name}`" in section
            assert column.meaning in section + common


def test_the_views_page_names_every_trend_and_function():
    page = PAGES["views"].read_text()
    names = {*trends.NAMES, *pipeline.__all__} - {"connect"}
    assert [name for name in names if f"`{name}`" not in page] == []


def test_every_link_in_the_manual_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *PAGES.values()]:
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
    for page in [*ROOT.glob("*.md"), *PAGES.values()]:
        for name in re.findall(rf"`((?:{folders})/[\w./*-]+)`", page.read_text()):
            assert any(ROOT.glob(name)), f"{page.name}: {name}"


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [
        name for name, path in PAGES.items() if f"({path.relative_to(ROOT)})" not in readme
    ] == []
