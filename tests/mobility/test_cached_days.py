"""The cache of days, and the passes that are found from it."""

import shutil

import polars as pl
import pytest

import pipeline
from pipeline import memory
from pipeline.mobility import day_contacts
from pipeline.selection import days, scoring
from tests import grid
from tests.support import MONDAY, TUESDAY, WEDNESDAY, attempt, cli, settings, write_garage

RADIO = {"range_m": (100, 300), "uptime": 0.9}
SINKS = grid.STOPS[::3]


@pytest.fixture
def town(home):
    pipeline.import_stops(grid.STOPS, home, valid_from=MONDAY)
    grid.import_days(home, [MONDAY, TUESDAY, WEDNESDAY])
    return home


def answer(home, **options):
    score = pipeline.evaluate(MONDAY, sinks=SINKS, home=home, **RADIO | options)
    return score.delivered_share, score.counted_km_share, score.lines


def test_another_radio_reads_no_day_again(town, monkeypatch):
    expected = answer(town, range_m=(50, 150))
    shutil.rmtree(town / "cache")
    answer(town)
    monkeypatch.delattr(day_contacts, "load")
    assert answer(town, range_m=(50, 150)) == expected


@pytest.mark.parametrize("change", ["fixes", "stops", "garages", "settings", "damage"])
def test_an_entry_is_never_stale(town, tmp_path, change):
    before = answer(town)
    if change == "fixes":
        grid.import_days(town, [MONDAY], minutes_a_block=5)
    elif change == "stops":
        pipeline.import_stops(pl.concat([SINKS, grid.STOPS[1:3]]), town, valid_from=MONDAY)
    elif change == "garages":
        garage = write_garage(tmp_path / "garage")
        garage.write_text(garage.read_text().replace("-43.2", "-43.4").replace("-43.1", "-43.28"))
        cli(town, "import", "garages", garage)
    elif change == "settings":
        settings(town, 'service.off_duty_lines = ["C"]')
    else:
        (entry,) = town.glob("cache/*")
        entry.write_bytes(entry.read_bytes().replace(b"\x3c\x00\x3c\x00", b"\x01\x00\x01\x00"))
    cached = answer(town)
    shutil.rmtree(town / "cache")
    assert cached == answer(town)
    assert (cached == before) == (change == "damage")


def test_an_import_during_a_question_leaves_no_stale_entry(town, monkeypatch):
    load = day_contacts.load

    def overtaken(*arguments, **keywords):
        loaded = load(*arguments, **keywords)
        grid.import_days(town, [MONDAY], minutes_a_block=5)
        return loaded

    with monkeypatch.context() as patched:
        patched.setattr(day_contacts, "load", overtaken)
        during = answer(town)
    after = answer(town)
    shutil.rmtree(town / "cache")
    assert during != after == answer(town)


def test_a_day_that_run_blocks_is_not_served_from_the_cache(town, monkeypatch):
    def days_used():
        score = pipeline.evaluate(MONDAY, TUESDAY, sinks=SINKS, home=town, **RADIO)
        return len(score.days)

    before = days_used()
    with monkeypatch.context() as patched:  # Only a run finds that SQL gives another share.
        patched.setattr(scoring.Delivery, "share_of", lambda *_: 0.999)
        assert "blocked" in attempt(town, "run", TUESDAY).error
    cached = days_used()
    shutil.rmtree(town / "cache")
    assert (before, cached, days_used()) == (2, 1, 1)


def test_the_cache_keeps_its_bound_and_forgets_with_the_home(town):
    (town / "cache").mkdir()
    (town / "cache/old").write_bytes(bytes(900_000))
    settings(town, "limits.cache_mb = 1")
    pipeline.evaluate(MONDAY, WEDNESDAY, sinks=SINKS, home=town, **RADIO)
    assert sorted(path.name[:10] for path in town.glob("cache/*")) == [
        *map(str, [MONDAY, TUESDAY, WEDNESDAY])
    ]
    pipeline.forget(TUESDAY, home=town)
    assert len([*town.glob("cache/*")]) == 2
    settings(town, "limits.cache_mb = 0")
    assert answer(town, buses=["b0"])[0] > 0
    assert [*town.glob("cache/*")] == []


def test_a_plan_from_a_sample_has_the_true_figures(town, monkeypatch):
    span = MONDAY, WEDNESDAY
    whole = pipeline.plan(*span, town, deliver=0.97, **RADIO)
    monkeypatch.setattr(memory, "SAMPLE_CONTACTS", 2000)
    monkeypatch.setattr(days, "BATCH_S", 20 * 3600)
    plan = pipeline.plan(*span, town, deliver=0.97, **RADIO)
    assert (plan.floor_s, plan.stops_visited) == (whole.floor_s, whole.stops_visited)

    def share(stop_ids):
        return pipeline.evaluate(*span, sinks=stop_ids, home=town, **RADIO).delivered_share

    first, *others = plan.sinks.to_dicts()
    without = [each["stop_id"] for each in others]
    assert 0.97 <= plan.delivered_share == pytest.approx(share(plan.sinks))
    assert first["share_lost_if_failed"] == pytest.approx(plan.delivered_share - share(without))
    exchanged = plan.delivered_share - share([*without, first["substitute_stop_id"]])
    assert first["share_lost_with_substitute"] == pytest.approx(exchanged)
    with pytest.raises(pipeline.errors.ImpossibleGoalError, match="every allowed stop"):
        pipeline.plan(*span, town, deliver=0.99999, **RADIO)
