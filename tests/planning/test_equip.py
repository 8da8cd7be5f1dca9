"""`equip`, against a count by plain geometry in a made-up town."""

import json
import shlex
from collections import defaultdict
from datetime import timedelta
from functools import cache
from itertools import combinations

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline import days, memory
from pipeline.config.options import EquipOptions, flag
from pipeline.errors import SinkdriftError
from tests import grid
from tests.covering import covering_pairs
from tests.support import (
    FRIDAY,
    MONDAY,
    ONLY_DELIVERY,
    THURSDAY,
    TUESDAY,
    attempt,
    cli,
    refusal,
    settings,
    stored,
)

SPAN = [MONDAY, TUESDAY]
SINKS = ["s11", "s12", "s41"]
PLACES = grid.fixes(MONDAY)[5::250].select("lat", "lon", name=pl.format("school {}", "t"))
OPTIONS = {
    "budget": {"budget": 3},
    "sense": {"sense": 0.2},
    "buses": {"buses": ["b3", "b1"]},
    "every_s": {"every_s": 2730},
    "cell_m": {"cell_m": 400},
    "places": {"places": PLACES},
    "sinks": {"sinks": SINKS},
    "within_s": {"sinks": SINKS, "within_s": 400},
    "range_m": {"sinks": SINKS, "range_m": (60, 340)},
    "uptime": {"sinks": SINKS, "uptime": 0.7},
    "require": {"require": ["b3"]},
    "forbid": {"forbid": ["b2"]},
    "days": {"days": "weekday"},
}
GOALS = {"budget", "sense", "buses"}


@cache
def fixes(day):
    """The town's fixes, shaken by up to 80 m, so that legs cross cells at every angle."""
    rows = grid.fixes(day)
    north, east = np.random.default_rng(day.day).uniform(-7e-4, 7e-4, (2, rows.height))
    shaken = (pl.col("lat") + north).round(6), (pl.col("lon") + east).round(6)
    return rows.with_columns(*shaken, instant=pl.from_epoch("t").dt.replace_time_zone("UTC"))


def new_town(home, rows):
    settings(home, ONLY_DELIVERY)
    pipeline.import_stops(grid.STOPS, home)
    pipeline.import_gps(rows.drop("t"), home)
    return home


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    home = new_town(tmp_path_factory.mktemp("town"), pl.concat(map(fixes, SPAN)))
    pipeline.run(*SPAN, home)
    return home


def on_the_plane(places):
    middle = grid.STOPS.select(pl.col("lat", "lon").quantile(0.5, "lower"))
    lat, lon = np.radians(middle.row(0))
    east = [-np.sin(lon), np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return (grid.in_space(places) @ np.array([east, north]).T).round(6)


def stays(t, points, places, cell_m):
    """Yield each cell with the times between which a leg is in it, by clipping every leg."""
    start = points[:-1]
    step = np.diff(points, axis=0)
    for cell in {*map(tuple, np.floor(places / cell_m))}:
        borders = np.sort([(cell_m * (np.array(cell) + n) - start) / step for n in (0, 1)], axis=0)
        enters = borders[0].max(axis=1).clip(0)
        leaves = borders[1].min(axis=1).clip(max=1)
        for leg in np.flatnonzero(enters < leaves):
            yield cell, t[leg] + 60 * enters[leg], t[leg] + 60 * leaves[leg]


def plain_share(equipped, every_s=86400, cell_m=250, places=grid.STOPS, sinks=None, **radio):
    within_s = radio.get("within_s", 1800)
    low, high = radio.get("range_m", (300, 300))
    stops = on_the_plane(grid.STOPS)
    best = defaultdict(lambda: defaultdict(float))
    for day in SPAN:
        midnight = days.bounds_s(day, "America/Sao_Paulo")[0]
        for (bus,), own in fixes(day).group_by("bus_id"):
            t = own["t"].to_numpy() - midnight
            points = on_the_plane(own)
            away = np.linalg.norm(points[:, None] - stops, axis=2)
            first, last = np.flatnonzero(away.min(axis=1) <= 300)[[0, -1]]
            t, points, away = (each[first : last + 1] for each in (t, points, away))
            passes = {
                stop: grid.passes_of(t, points, stops[stop])
                if radio.keys() & {"range_m", "uptime"}
                else (t, away[:, stop])
                for stop in grid.STOPS["stop_id"].is_in(sinks or []).arg_true()
            }
            for cell, since, until in stays(t, points, on_the_plane(places), cell_m):
                for slot in range(int(since // every_s), int(np.ceil(until / every_s))):
                    chances = best[day, cell, slot]
                    if bus not in equipped:
                        continue
                    chances["no sinks"] = float(sinks is None)
                    begin = max(since, slot * every_s)
                    end = min(until, (slot + 1) * every_s)
                    for stop, (at, away_m) in passes.items():
                        least = away_m[(at > begin) & (at <= end + within_s)].min(initial=1e9)
                        reach = least <= high if low == high else (high - least) / (high - low)
                        chance = radio.get("uptime", 1) * min(reach, 1)
                        chances[stop] = max(chances[stop], chance)
    return np.mean([1 - np.prod([1 - c for c in each.values()]) for each in best.values()])


def merged(names):
    return {keyword: value for name in names for keyword, value in OPTIONS[name].items()}


def is_refused(options):
    given = options.keys()
    return len(given & GOALS) > 1 or ("buses" in given and given & {"require", "forbid"})


def check(town, options):
    given = options.keys()
    if is_refused(options):
        with pytest.raises(SinkdriftError, match="|".join(map(flag, options))):
            pipeline.equip(*SPAN, town, **options)
        return
    answer = pipeline.equip(*SPAN, town, **{} if given & GOALS else {"budget": 2}, **options)
    chosen = answer.equipped["bus_id"].to_list()
    about = {k: v for k, v in options.items() if k not in {*GOALS, "require", "forbid", "days"}}
    assert answer.sensed_share == pytest.approx(plain_share(chosen, **about), abs=5e-4), options
    assert answer.sensed_share == answer.equipped["sensed_share"][-1]
    if "buses" in given:
        assert (chosen, answer.unseen_sensed_share) == (options["buses"], None)
        return
    assert options.get("sense", 0) <= answer.unseen_sensed_share <= answer.sensed_share
    assert "sense" in given or len(chosen) == options.get("budget", 2)
    assert "require" not in given or chosen[0] == "b3"
    assert "forbid" not in given or "b2" not in chosen


def test_pairs_for_equip(town):
    assert EquipOptions.__annotations__.keys() - OPTIONS.keys() == {"export", "report"}
    refused = [pair for pair in combinations(OPTIONS, 2) if is_refused(merged(pair))]
    for names in refused + covering_pairs(OPTIONS, lambda names: not is_refused(merged(names))):
        check(town, merged(names))


def test_each_option_of_equip_changes_the_answer(town):
    def outcome_of(options):
        answer = pipeline.equip(*SPAN, town, **options)
        return answer.equipped["bus_id"].to_list(), answer.sensed_share

    for name in OPTIONS.keys() - GOALS - {"days"}:
        options = {"budget": 2, "every_s": 3600} | OPTIONS[name]
        assert outcome_of(options) != outcome_of({k: v for k, v in options.items() if k != name}), (
            name
        )


def test_every_option_at_once(town):
    names = OPTIONS.keys() - {"sense", "buses"}
    check(town, merged(names))


def test_a_gateway_that_is_down_is_down_for_every_bus(town):
    asked = {"buses": list(grid.BUSES), "sinks": ["s11"], "range_m": 300}
    sure, half = (pipeline.equip(*SPAN, town, **asked, uptime=up).sensed_share for up in (1, 0.5))
    assert 0 < sure < 1
    assert half == pytest.approx(sure / 2)


def test_an_open_end_delivers(home):
    # The buses drive on until midnight, and never near the one sink.
    rows = fixes(MONDAY).filter(bus_id="b0")
    new_town(home, rows.with_columns(pl.col("instant") + timedelta(hours=4, minutes=59)))
    asked = {"budget": 1, "sinks": ["s53"], "every_s": 3600}
    hour, day = (pipeline.equip(MONDAY, home=home, **asked, within_s=s) for s in (3600, 86400))
    assert 0 < hour.sensed_share < 0.25
    assert day.sensed_share == 1


def test_the_export_is_a_list_for_the_command_that_ends_the_text(town, tmp_path):
    before = stored(town)
    listed = tmp_path / "our buses.csv"
    pl.DataFrame({"stop_id": SINKS}).write_csv(sinks := tmp_path / "sinks.csv")
    asked = ["equip", *SPAN, "--budget", 2, "--sinks", sinks, "--range", "200-300"]
    text = attempt(town, *asked, "--export", listed).out
    assert "on later days" in text.splitlines()[0]
    assert "2 days are too few" in text
    plan = cli(town, *shlex.split(text.splitlines()[-1])[1:])
    assert (plan["buses"], plan["range_m"], plan["days_used"]) == (2, [200, 300], [*map(str, SPAN)])
    answer = cli(town, *asked)
    assert [bus["bus_id"] for bus in answer["equipped"]] == pl.read_csv(listed)["bus_id"].to_list()
    assert (answer["sink_count"], answer["choice_matters"]) == (3, None)
    assert stored(town) == before


def test_one_day_cannot_tell(town):
    assert cli(town, "equip", MONDAY, "--sense", "80%")["unseen_sensed_share"] is None
    assert "Warning: a single day cannot tell" in attempt(town, "equip", MONDAY, "--budget", 1).out


def test_days_in_service_and_usual_lines(home):
    rows = pl.concat(map(fixes, SPAN)).filter(
        (pl.col("bus_id") != "b1") | (pl.col("instant").dt.date() == MONDAY)
    )
    is_brief = (pl.col("bus_id") == "b0") & (pl.col("instant").dt.hour() == 12)
    new_town(home, rows.with_columns(line=pl.when(is_brief).then(pl.lit("X")).otherwise("line")))
    both = pipeline.equip(*SPAN, home, buses=["b1", "b0"]).equipped
    assert both["days_in_service"].to_list() == [1, 2]
    assert both["usual_lines"].list.sort().to_list() == [["B", "C"], ["A", "B"]]
    absent = pipeline.equip(TUESDAY, home=home, buses=["b1"])
    assert (absent.sensed_share, absent.equipped["days_in_service"][0]) == (0, 0)


def test_a_choice_matters_where_buses_keep_their_lines(week):
    answer = pipeline.equip(MONDAY, THURSDAY, week, budget=3)
    assert sorted(lines[0] for lines in answer.equipped["usual_lines"]) == ["100", "101", "102"]
    assert answer.choice_matters
    assert answer.unseen_sensed_share > 0.95
    whole_fleet = attempt(week, "equip", MONDAY, FRIDAY, "--budget", 99).out
    assert "Only the number of buses matters" in whole_fleet


def test_places_far_from_any_route(town, tmp_path):
    far = {"type": "Point", "coordinates": [-43.0, -22.5]}
    near = {"type": "Point", "coordinates": PLACES.select("lon", "lat").row(0)}
    features = [
        {"type": "Feature", "geometry": place, "properties": {"Name": name}}
        for name, place in {"Far": far, "Near": near, "Nowhere": None}.items()
    ]
    path = tmp_path / "schools.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    done = attempt(town, "equip", MONDAY, "--sense", "100%", "--places", path, "--json")
    assert "1 place is too far from any route, such as 'Far'" in done.err
    assert "1 place is not usable and left out, such as 'Nowhere'" in done.err
    answer = json.loads(done.out)
    assert (answer["places_not_visited"], answer["cell_count"]) == (["Far"], 1)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features[:1]}))
    said = refusal(town, "equip", MONDAY, "--budget", 1, "--places", path)
    assert "Every place is too far from any route" in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "exactly one of --budget"),
        ({"budget": 0}, "from 1 to"),
        ({"sense": "120%"}, "--sense 120%: that is not a share"),
        ({"budget": 1, "cell_m": 10}, "--cell 10: .* metres from 50 to 5,000"),
        ({"budget": 1, "cell_m": float("nan")}, "--cell nan"),
        ({"budget": 1, "every_s": 90_000}, "--every 90000: .* seconds from 60 to 86,400"),
        ({"budget": 1, "uptime": 0.9}, "--uptime .* needs --sinks"),
        ({"buses": ["b9"]}, "Unknown in the list: 1 id, such as 'b9'"),
        ({"budget": 1, "require": ["b0", "b1"]}, "Use --budget 2"),
        ({"budget": 1, "require": ["b0"], "forbid": ["b0"]}, "both required and forbidden"),
        ({"budget": 1, "forbid": list(grid.BUSES)}, "best possible is 0%"),
        ({"sense": 1, "forbid": ["b1", "b2"]}, r"on days held out: the best possible is \d\d"),
        ({"budget": 1, "export": "buses.geojson"}, "ends with .csv"),
        ({"budget": 1, "places": pl.DataFrame({"name": ["x"]})}, "has no column 'latitude'"),
    ],
)
def test_bad_input_gets_one_clear_message(town, options, words):
    with pytest.raises(SinkdriftError, match=words):
        pipeline.equip(*SPAN, town, **options)


@pytest.mark.parametrize(("hours", "words"), [(1, "change with each trip: on"), (24, "No bus id")])
def test_ids_that_change_are_refused(home, hours, words):
    own_id = pl.format("{}-{}", "bus_id", pl.col("t") // (3600 * hours))
    new_town(home, pl.concat(map(fixes, SPAN)).with_columns(bus_id=own_id))
    assert words in refusal(home, "equip", *SPAN, "--budget", 2)


def test_too_many_visits_are_refused_after_the_first_day(town, monkeypatch):
    monkeypatch.setattr(memory, "BUS_VISITS", 80)
    assert "Give at most 1 day" in refusal(town, "equip", *SPAN, "--budget", 2)
