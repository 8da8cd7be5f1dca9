"""Chromium, kept to loopback and to local files."""

import atexit
import os
import shutil
from contextlib import contextmanager
from functools import cache

import pytest
from playwright.sync_api import sync_playwright

# The headless shell comes first, since it opens a page without building a window around it.
_INSTALLED = map(shutil.which, ["chromium-headless-shell", "chromium", "google-chrome"])
CHROMIUM = os.environ.get("CHROMIUM") or next(filter(None, _INSTALLED), None)
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")


@cache
def _browser():
    """One Chromium serves all the tests of a process. Each page has its own cookies."""
    playwright = sync_playwright().start()
    atexit.register(playwright.stop)
    return playwright.chromium.launch(
        executable_path=CHROMIUM,
        args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    )


@contextmanager
def browser_page(width=1280, height=900):
    """A page, with `errors` (uncaught in scripts) and `outside` (requests that were stopped)."""

    def keep_local(route):
        if route.request.url.startswith(("file:", "http://127.0.0.1:")):
            return route.continue_()
        page.outside.append(route.request.url)
        return route.abort()

    with _browser().new_page(viewport={"width": width, "height": height}) as page:
        page.errors = []
        page.outside = []
        page.on("pageerror", lambda error: page.errors.append(error))
        page.route("**/*", keep_local)
        yield page


def drawn(page, path):
    """Open a page and count its charts. All are drawn without scrolling, so that they print."""
    page.goto(path.as_uri())
    for chart in page.locator(".chart, .map").all():
        chart.locator(".main-svg").first.wait_for()
    assert page.errors == page.outside == []
    return page.locator(".js-plotly-plot").count()
