"""The history's answer in a browser: its sentence, its sliders, the search, and the links."""

import shutil
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

import pipeline
from pipeline import days
from pipeline.reports import glance, site
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import RollingRecord
from tests.browser import browser_page, drawn, needs_chromium
from tests.measuring.test_measure import DEAD_GATEWAY, GATEWAYS, at, log_of
from tests.support import (
    FRIDAY,
    MONDAY,
    ROLLED_DAYS,
    SMALL,
    THURSDAY,
    WEDNESDAY,
    attempt,
    cli,
    rows,
)

pytestmark = needs_chromium
SATURDAY = FRIDAY + days.ONE_DAY


@pytest.fixture(scope="module")
def reported(rolled, tmp_path_factory):
    home = shutil.copytree(rolled, tmp_path_factory.mktemp("rolled") / "home")
    cli(home, "report")
    return home


@pytest.fixture
def page(reported):
    with browser_page() as opened:
        drawn(opened, reported / "reports/index.html")
        yield opened
        assert opened.errors == []


def layers(page, selector):
    """Return the stops that each layer of a map shows, by the layer's name without its count."""
    data = page.eval_on_selector(selector, "map => map.data.filter(each => each.customdata)")
    return {each["name"].rpartition(" (")[0]: set(each["customdata"]) for each in data}


def pointed_at(page, selector):
    notes = page.eval_on_selector(selector, "map => map.layout.annotations")
    (pointer,) = (each for each in notes if each.get("name") == "found")
    return pointer["y"], pointer["x"]


def place_of(stop_id):
    return pytest.approx(SMALL.stops.filter(stop_id=stop_id)["lat", "lon"].row(0), abs=1e-5)


def test_the_history_and_the_page_in_airflow_lead_with_the_same_sentence(page, reported):
    said = page.inner_text(".lead .big")
    assert said.startswith("The best set has changed")
    assert "since 2 March 2026. On" in said
    assert "Line 101 has been behind" in page.inner_text(".lead")
    page.set_content(glance.page(Home.open(reported), days.now()))
    assert page.inner_text(".lead .big") == said


def test_the_sliders_mark_what_has_changed_between_two_days(page, reported):
    def plan(day):
        return set(pipeline.export("rolling", home=reported, on=day).sinks["stop_id"])

    for first, last in [(0, 2), (0, 3), (0, 6), (6, 6)]:
        page.fill("#until", str(last))
        page.fill("#since", str(first))
        before, after = (plan(WEDNESDAY + timedelta(n)) for n in (first, last))
        shown = layers(page, "#plan .map")
        assert shown["kept"] == before & after
        assert shown["added"] | shown["moved"] == after - before
        assert shown["removed"] | shown["moved from"] == before - after
        assert (before != after) == (first < 3 <= last)
        expect(page.locator("#plan-counts")).to_contain_text(f"{len(before & after)} kept")
    page.fill("#until", "1")
    assert page.input_value("#since") == "1"


def test_any_stop_is_found_by_its_name_or_id_and_a_row_shows_its_mark(page, reported):
    search = page.locator("#plan input[type=search]")
    search.fill("l102-17")
    search.press("Enter")
    assert pointed_at(page, "#plan .map") == place_of("L102-17")
    search.fill(SMALL.stops.filter(stop_id="L100-03")["name"].item().upper())
    page.click("#plan .search button >> text=L100-03")
    assert pointed_at(page, "#plan .map") == place_of("L100-03")
    search.fill("<nowhere>")
    expect(page.locator("#plan .search output")).to_have_text("No stop has that name or id.")
    page.click("#changes tbody td >> nth=0")
    last_change = pipeline.trend("changes", reported)["stop_id"][-1]
    assert pointed_at(page, "#plan .map") == place_of(last_change)


def test_every_mark_has_its_lists_number_and_no_two_numbers_overlap(page):
    labels = page.locator("#plan .numbers text")
    listed = page.locator("#timeline .numbered tbody td:first-child").all_text_contents()
    assert sorted(labels.all_text_contents()) == sorted(each.partition(".")[0] for each in listed)
    boxes = [each.bounding_box() for each in labels.all()]
    corners = np.array([(box["x"], box["y"]) for box in boxes])
    apart = (np.abs(corners[:, None] - corners) > [5, 9]).any(axis=2)
    assert apart.sum() == len(boxes) * (len(boxes) - 1)


def test_a_long_list_shows_its_rest_when_asked(page, reported):
    ((count,),) = rows(reported, f"SELECT count(*) FROM sinks WHERE day = '{FRIDAY}'")
    path = reported / f"reports/{FRIDAY}/index.html"
    shorter = path.with_name("shorter.html")
    shorter.write_text(path.read_text().replace('data-first="10"', 'data-first="2"'))
    drawn(page, shorter)
    shown = page.locator("table.numbered tbody tr:visible")
    assert count > 2 == shown.count()
    page.emulate_media(media="print")
    assert shown.count() == count
    page.emulate_media(media="screen")
    page.click(f"text=Show all {count}")
    assert shown.count() == count


def test_a_day_marks_its_new_and_dropped_sinks_and_leads_to_its_neighbours(page, reported):
    page.click(f"a:text-is('{FRIDAY}')")
    page.click("text=Next day")
    expect(page.locator("h1")).to_contain_text(str(SATURDAY))
    assert "to serve line 101" in page.inner_text(".lead")
    page.wait_for_selector(".map .main-svg")
    changes = pipeline.query(f"FROM sink_changes WHERE day = '{SATURDAY}'", reported)
    shown = layers(page, ".map")
    for layer, change in (("new", "added"), ("dropped", "removed")):
        assert shown[layer] == set(changes.filter(change=change)["stop_id"]) != set()
    page.click("text=Previous day")
    expect(page.locator("h1")).to_contain_text(str(FRIDAY))
    expect(page.get_by_text("At a glance")).to_be_hidden()
    page.click("text=History")
    expect(page.locator("h1")).to_have_text("The best set over time")


def test_a_silent_gateway_is_marked_and_one_that_cannot_be_judged_is_not(rolled, home, tmp_path):
    shutil.copytree(rolled, home)
    unvisited = SMALL.stops.filter(stop_id="NEW-20")
    pipeline.installed(pl.concat([GATEWAYS, unvisited]), home, valid_from=MONDAY)
    log = log_of(ROLLED_DAYS[:4], dead={DEAD_GATEWAY: (at(WEDNESDAY, 0), None)})
    pipeline.import_uploads(log, home)
    pipeline.measure(MONDAY, THURSDAY, home, report=tmp_path / "measure.html")
    with browser_page() as page:
        drawn(page, site.up_to_date(Home.open(home), "index.html"))
        assert layers(page, "#standing ~ .grid .map")["silent"] == {DEAD_GATEWAY}
        drawn(page, tmp_path / "measure.html")
        assert "✕" in page.inner_text(f"tr:has-text('{DEAD_GATEWAY}')")
        assert "✕" not in page.inner_text("tr:has-text('NEW-20')")


def test_an_old_day_and_a_blocked_one_get_their_pages(reported, home, monkeypatch):
    shutil.copytree(reported, home)
    monkeypatch.setattr(site, "RECENT_DAYS", 1)
    old, blocked = MONDAY - timedelta(days=90), MONDAY - timedelta(days=91)
    pipeline.import_gps(SMALL.fixes(old), home)
    pipeline.import_gps(SMALL.fixes(blocked).filter(pl.col("instant") < at(blocked, 3)), home)
    assert "blocked" in attempt(home, "run", blocked, old).error
    assert "enough hours" in (home / f"reports/{blocked}/index.html").read_text()
    cli(home, "prune")
    cli(home, "report")
    assert not (home / f"reports/{old}").exists()
    assert site.up_to_date(Home.open(home), f"{old}/index.html").exists()


def years_like(source, home, day_count, sink_count):
    """Store a day's results under many dates, with made-up sinks of which one moves each day."""
    rng = np.random.default_rng(0)
    ids = [f"simulated-{n:05}" for n in range(7000)]
    stops = pl.DataFrame({"stop_id": ids, "site_id": ids}).with_columns(
        name="Simulated avenue at the corner of " + pl.col("stop_id"),
        lat=rng.uniform(-23, -22.8, len(ids)),
        lon=rng.uniform(-43.6, -43.2, len(ids)),
    )
    pipeline.import_stops(stops.drop("site_id"), home, valid_from=MONDAY)
    opened = Home.open(home)
    results = datasets.RESULTS.current(Home.open(source), MONDAY)
    of = results.record.identity
    own = {"scenario": "delivery", "method": "greedy"}
    for n in range(day_count):
        day = MONDAY + timedelta(days=n)

        def store(dataset, record, day=day, **frames):
            dated = {name: tables.shaped(name, rows, day=day) for name, rows in frames.items()}
            tables.replace(dataset.partition(opened, day), record, **dated)

        daily = (
            stops[:2500]
            .sample(sink_count, seed=n)
            .with_columns(**{k: pl.lit(v) for k, v in own.items()})
        )
        store(
            datasets.RESULTS,
            results.meta,
            sinks=daily,
            selections=[own | {"sink_count": sink_count}],
        )
        compared = own | {"added": 250, "removed": 250, "carried_delivered_share": 0.98}
        store(datasets.COMPARISONS, {"of": of}, comparisons=[compared])
        move = {"change": "moved", "distance_m": 900, "share_won": 0.001, "lines": ["100"]}
        move |= {f"from_{key}": value for key, value in stops.row(n - 1, named=True).items()}
        store(
            datasets.ROLLING,
            RollingRecord(of, str(n), 0.001, changes=int(n > 0)),
            rolling_sinks=stops[n : n + sink_count],
            rolling_scores=[{"day_share": 0.99, "first_plan_share": 0.99 - n / 1e4}],
            rolling_changes=[move | stops.row(n + sink_count - 1, named=True)] if n else [],
        )


def test_three_years_of_300_sinks_make_a_page_under_5_mb(rolled, home):
    years_like(rolled, home, day_count=1096, sink_count=300)
    path = site.up_to_date(Home.open(home), "index.html")
    print(path.stat().st_size)
    assert path.stat().st_size < 5e6
    with browser_page(390, 800) as page:
        drawn(page, path)
        assert "by month" in page.inner_text("#timeline h3")
        expect(page.locator("#plan-counts")).to_contain_text(
            "0 kept, 0 added, 300 moved, 0 removed"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
