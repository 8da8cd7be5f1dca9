"""The parts of the manual that can go out of date unnoticed."""

import re
import tomllib

from pipeline.settings import Settings
from pipeline.warehouse import views
from tests.support import ROOT


def test_the_settings_page_shows_the_defaults():
    block = re.search(r"```toml\n(.*?)```", (ROOT / "docs/settings.md").read_text(), re.S)[1]
    assert Settings(**tomllib.loads(block)) == Settings()


def test_the_views_page_names_every_view():
    page = (ROOT / "docs/views.md").read_text()
    assert [name for name in views.NAMES if f"`{name}`" not in page] == []
