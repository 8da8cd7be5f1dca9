import csv
from urllib.parse import unquote

import polars as pl
import pytest

from pipeline import days
from pipeline.paper import reproduction
from pipeline.reports import glance
from pipeline.warehouse.home import Home
from tests.browser import browser_page, needs_chromium
from tests.support import FRIDAY, MONDAY, SMALL, THURSDAY, attempt, cli, fill, rows, settings

NASTY = '=1+1</script><img src=x onerror="window.hacked=1"><b>'


def drawn(page, path):
    page.goto(path.as_uri())
    for chart in page.locator(".chart, .map").all():
        chart.scroll_into_view_if_needed()
        chart.locator(".main-svg").first.wait_for()
    assert page.errors == page.outside == []
    return page.locator(".js-plotly-plot").count()


@needs_chromium
@pytest.mark.parametrize("width", [1280, 390])
def test_the_reports_draw_offline_and_fit_the_screen(own_week, width):
    cli(own_week, "report", FRIDAY)
    ((count,),) = rows(
        own_week,
        f"SELECT sink_count FROM selections WHERE day = '{FRIDAY}' AND scenario = "
        f"'service' AND method = 'exact'",
    )
    with browser_page(width) as page:
        for path, charts in {"index.html": 5, f"{FRIDAY}/index.html": 7}.items():
            assert drawn(page, own_week / "reports" / path) == charts
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert f"Scenario service: {count} sinks" in page.inner_text("main")
        assert "SMTR" in page.inner_text("footer")
        links = {link.get_attribute("href") for link in page.locator("main a").all()}
    assert len(links) == 10
    assert all((own_week / "reports" / str(FRIDAY) / unquote(link)).is_file() for link in links)


@needs_chromium
def test_names_from_outside_stay_text(home, tmp_path):
    fill(
        home,
        [THURSDAY, FRIDAY],
        change=lambda day, fixes: fixes.with_columns(
            line=pl.lit(NASTY), bus_id=pl.col("bus_id") + NASTY
        ),
    )
    SMALL.stops.with_columns(name=pl.lit(NASTY), stop_id="@" + pl.col("stop_id")).write_csv(
        tmp_path / "stops.txt"
    )
    cli(home, "import", "stops", tmp_path / "stops.txt", "--from", "2026-01-01")
    cli(home, "run", THURSDAY, FRIDAY), cli(home, "report")
    with browser_page() as page:
        drawn(page, home / "reports" / str(FRIDAY) / "index.html")
        page.locator(".map").first.scroll_into_view_if_needed()
        page.evaluate(
            "Plotly.Fx.hover(document.querySelector('.map'), [{curveNumber: 0, pointNumber: 0}])"
        )
        assert NASTY in page.locator(
            ".hovertext"
        ).first.text_content() and NASTY in page.inner_text("main")
        assert page.evaluate("window.hacked") is None and page.locator("img").count() == 0
    assert not any(
        "<img" in p.read_text() or "<script" in p.read_text()
        for p in home.glob("reports/data_docs/*/*")
    )
    cli(home, "export", FRIDAY, tmp_path / "sinks.csv")
    first = next(csv.DictReader((tmp_path / "sinks.csv").open()))
    assert first["name"] == "'" + NASTY and first["stop_id"].startswith("'@")
    assert cli(home, "evaluate", FRIDAY, "--sinks", tmp_path / "sinks.csv")["on_time_share"] == 1


def test_empty_and_blocked_states(home):
    cli(home, "report")
    assert "No day has been run yet" in (home / "reports" / "index.html").read_text()
    assert "No minute has been pulled yet" in glance.page(Home.open(home), days.now())
    settings(home, "[checks]\nmin_hours = 25")
    attempt(fill(home, [MONDAY]), "run", MONDAY)
    assert cli(home, "report")["pages_written"] == 2 and cli(home, "report")["pages_written"] == 1
    assert "is blocked" in (home / "reports" / str(MONDAY) / "index.html").read_text()
    assert "2026-03-02 blocked" in glance.page(Home.open(home), days.now())


@needs_chromium
def test_the_paper_page_stands_alone_and_agrees_with_select(own_week, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "DATASETS", 2)
    found = cli(own_week, "paper", MONDAY)
    chosen = cli(own_week, "select", MONDAY, "--model", "paper", "--ends", "pinned")
    assert found["table_2"][-1] == {"filter_s": 1800} | {
        k: chosen[k] for k in ("buses", "stops_visited", "pinned")
    }
    alone = (own_week / "reports" / f"paper-{MONDAY}.html").rename(tmp_path / "alone.html")
    with browser_page() as page:
        assert drawn(page, alone) == 5 and "6,683" in page.inner_text("main")
