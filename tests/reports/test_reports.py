import csv
from urllib.parse import unquote

import polars as pl
import pytest

from pipeline import days
from pipeline.planning.paper import reproduction
from pipeline.reports import glance, manual, maps, paper
from pipeline.warehouse.home import Home
from tests.browser import browser_page, drawn, needs_chromium
from tests.support import FRIDAY, MONDAY, SMALL, THURSDAY, attempt, cli, fill, settings
from tests.system import live

NASTY = '=1+1</script><img src=x onerror="window.hacked=1"><b>'


@needs_chromium
@pytest.mark.parametrize("width", [1280, 390])
def test_the_reports_draw_offline_lead_with_the_answer_and_fit_the_screen(own_week, width):
    cli(own_week, "report", FRIDAY)
    standing = cli(own_week, "trend", "delivery")[-1]
    (own,) = cli(own_week, "trend", "--from", FRIDAY, "--scenario", "delivery")
    pages = {
        "index.html": (
            14,
            f"would deliver {standing['delivered_share']:.1%} of the data within 30 min",
        ),
        f"{FRIDAY}/index.html": (
            9,
            f"{own['sink_count']} sinks chosen for this day would deliver "
            f"{own['delivered_share']:.1%}",
        ),
    }
    with browser_page(width) as page:
        for path, (charts, lead) in pages.items():
            assert drawn(page, own_week / "reports" / path) == charts
            assert lead in page.inner_text(".lead")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert "km" in page.locator(".map .annotation").first.text_content()
            assert page.locator(".map image").count() == page.locator(".map").count()
        assert page.inner_text("h2").startswith("Scenario delivery")
        assert "SMTR" in page.inner_text("footer")
        assert "goal met" not in page.inner_text("main")
        links = {link.get_attribute("href") for link in page.locator("main a:not(.stop)").all()}
    assert len(links) == 11
    assert all((own_week / "reports" / str(FRIDAY) / unquote(link)).is_file() for link in links)


@needs_chromium
def test_a_single_days_history_has_a_sensible_axis_and_no_core(home):
    cli(fill(home, [MONDAY]), "run", MONDAY)
    cli(home, "report")
    with browser_page() as page:
        assert drawn(page, home / "reports" / "index.html") == 3
        ticks = page.locator(".chart").first.locator(".ytick").all_text_contents()
    assert len(ticks) > 2
    assert all(95 < float(tick.rstrip("%")) <= 100 for tick in ticks)


@needs_chromium
def test_on_a_phone_tables_of_prose_need_no_scrolling_sideways(own_week):
    cli(own_week, "report", FRIDAY)
    cut_off = "card => card.scrollWidth > card.clientWidth"
    with browser_page(390) as page:
        drawn(page, own_week / "reports" / str(FRIDAY) / "index.html")
        page.click("#passed summary")
        cards = page.locator(".card:has(.stacked)").all()
        assert len(cards) >= 2
        assert not any(card.evaluate(cut_off) for card in cards)
        page.set_content(manual.page(Home.open(own_week), "runbook", root="./"))
        assert not page.locator(".card").evaluate(cut_off)


def test_a_small_fleets_map_is_drawn_from_several_days(week):
    def picture(*span):
        background = maps.Background(Home.open(week), list(span), SMALL.stops)
        return background.map(maps.stops(SMALL.stops))["layout"]["images"]

    assert picture(MONDAY, FRIDAY) != picture(FRIDAY) != []


@needs_chromium
def test_a_plans_page_stands_alone_and_prints_within_the_paper(week, tmp_path):
    plan = cli(
        week, "plan", MONDAY, THURSDAY, "--deliver", "99%", "--report", tmp_path / "plan.html"
    )
    with browser_page() as page:
        assert drawn(page, tmp_path / "plan.html") == 3
        assert (
            f"{plan['sink_count']} sinks would deliver {plan['delivered_share']:.2%}"
            in page.inner_text(".lead")
        )
        assert plan["sinks"][0]["stop_id"] in page.locator(".long tr").nth(1).inner_text()
        assert f"Used: {MONDAY} to {THURSDAY}" in page.inner_text("main")
        page.emulate_media(media="print")
        page.evaluate("document.body.style.width = '700px'")
        assert all(0 < svg.bounding_box()["width"] < 700 for svg in page.locator(".main-svg").all())


@needs_chromium
def test_map_tiles_are_asked_for_only_if_they_are_set(own_week):
    with live.webhook() as (url, asked), browser_page() as page:
        settings(own_week, f'map_tiles = "{url}/{{z}}/{{x}}/{{y}}.png"\nmap_credit = "Tiles by us"')
        cli(own_week, "report", FRIDAY)
        with page.expect_response(f"{url}/13/3110/4631.png"):
            drawn(page, own_week / "reports" / "index.html")
        assert "Tiles by us" in page.locator(".map").first.text_content()
    assert "/hook/13/3110/4631.png" in asked  # The tile that holds the city's centre.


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
    cli(home, "run", THURSDAY, FRIDAY)
    cli(home, "report")
    with browser_page() as page:
        drawn(page, home / "reports" / str(FRIDAY) / "index.html")
        page.locator(".map").first.scroll_into_view_if_needed()
        page.evaluate(
            "Plotly.Fx.hover(document.querySelector('.map'), [{curveNumber: 0, pointNumber: 0}])"
        )
        assert NASTY in page.locator(".hovertext").first.text_content()
        assert NASTY in page.inner_text("main")
        assert page.evaluate("window.hacked") is None
        assert page.locator("img").count() == 0
    assert not any(
        "<img" in p.read_text() or "<script" in p.read_text()
        for p in home.glob("reports/data_docs/*/*")
    )
    cli(home, "export", FRIDAY, tmp_path / "sinks.csv")
    first = next(csv.DictReader((tmp_path / "sinks.csv").open()))
    assert first["name"] == "'" + NASTY
    assert first["stop_id"].startswith("'@")
    assert cli(home, "evaluate", FRIDAY, "--sinks", tmp_path / "sinks.csv")["on_time_share"] == 1


def test_empty_and_blocked_states(home):
    cli(home, "report")
    assert "No day has been run yet" in (home / "reports" / "index.html").read_text()
    assert "No minute has been pulled yet" in glance.page(Home.open(home), days.now())
    settings(home, "[checks]\nmin_hours = 25")
    attempt(fill(home, [MONDAY]), "run", MONDAY)
    assert cli(home, "report")["pages_written"] == 1  # The run has written the day's own page.
    assert "is blocked" in (home / "reports" / str(MONDAY) / "index.html").read_text()
    assert "2026-03-02 blocked" in glance.page(Home.open(home), days.now())


@needs_chromium
def test_the_paper_page_stands_alone_and_agrees_with_select(own_week, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "DATASETS", 2)
    figures = cli(own_week, "paper", MONDAY)
    chosen = cli(own_week, "select", MONDAY, "--model", "paper", "--ends", "pinned")
    assert figures["table_2"][-1] == {"filter_s": 1800} | {
        k: chosen[k] for k in ("buses", "stops_visited", "pinned")
    }
    alone = (own_week / "reports" / f"paper-{MONDAY}.html").rename(tmp_path / "alone.html")
    with browser_page() as page:
        assert drawn(page, alone) == 5
        assert "6,683" in page.inner_text("main")
        (case,) = (each for each in figures["city_gaps"] if each["max_delay_s"] == 1980)
        assert f"greedy keeps {case['greedy']} of" in page.inner_text(".lead")


def test_the_papers_results_carry_their_units():
    case = {"filter_s": 1800, "ends": "pinned", "proven_optimal": True, "gap": 0.1}
    rows = paper.gaps_in_words(
        [
            case | {"max_delay_s": 1980, "budget": None, "greedy": 1100, "optimum": 1000},
            case | {"max_delay_s": None, "budget": 700, "greedy": 3300, "optimum": 3000},
        ]
    )
    assert [(row["goal"], row["greedy"]) for row in rows] == [
        ("within 33 min", "1,100 sinks"),
        ("700 sinks", "55 min"),
    ]


@needs_chromium
def test_the_page_of_buses_to_equip_fits_a_phone_and_keeps_names_as_text(week, tmp_path):
    places = SMALL.stops.select("lat", "lon", name=pl.lit(NASTY))
    far = places.head(1).with_columns(pl.col("lat") + 1)
    pl.concat([places, far]).write_csv(listed := tmp_path / "places.csv")
    asked = ["--budget", 2, "--places", listed, "--report", tmp_path / "buses.html"]
    answer = cli(week, "equip", MONDAY, THURSDAY, *asked)
    with browser_page(390) as page:
        assert drawn(page, tmp_path / "buses.html") == 2
        assert f"{answer['unseen_sensed_share']:.1%}" in page.inner_text(".big")
        assert "picked at random" in page.inner_text(".chart")
        assert "missed (" in page.inner_text(".map")
        assert NASTY in page.inner_text("main")
        assert page.locator(".stacked tbody tr").count() == 2
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate("window.hacked") is None
