"""Every pair of a question's options is refused, or is answered as a plain count has it."""

import re
from itertools import combinations

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.errors import ImpossibleGoalError, SinkdriftError
from pipeline.planning.question import SelectorOptions, TraceOptions
from pipeline.selection.goals.goal import flag
from tests import grid
from tests.support import MONDAY, ONLY_DELIVERY, TUESDAY, settings

INSTALLED = ["s00", "s01", "s11", "s21", "s22", "s41", "s53"]
COSTS = {"s11": 4, "s12": 3, "s21": 0.5, "s42": 2}
# Each option, with any other that it cannot do without.
OPTIONS = {
    "deliver": {"deliver": 0.9},
    "budget": {"budget": 9},
    "max_delay_s": {"max_delay_s": 1500},
    "within_s": {"within_s": 1200},
    "each_line": {"each_line": 0.85},
    "ends": {"ends": "pinned"},
    "method": {"method": "exact"},
    "model": {"model": "paper"},
    "filter_s": {"filter_s": None},
    "radius_m": {"radius_m": 200},
    "interpolate_s": {"interpolate_s": 20},
    "min_contact_s": {"interpolate_s": 20, "min_contact_s": 50},
    "range_m": {"range_m": (60, 340)},
    "uptime": {"uptime": 0.9},
    "buses": {"buses": ["b0", "b2"]},
    "lines": {"lines": ["A"]},
    "require": {"require": ["s03", "s50"]},
    "forbid": {"forbid": ["s12", "s31"]},
    "costs": {
        "costs": pl.DataFrame({"stop_id": list(COSTS), "cost": [*map(float, COSTS.values())]})
    },
    "tiers": {"tiers": pl.DataFrame({"bus_id": ["b2"], "max_delay_s": [900]})},
    "max_rounds": {"method": "exact", "max_rounds": 1, "max_nodes": 1, "time_limit_s": 60},
    "installed": {"installed": INSTALLED},
    "moves": {"installed": INSTALLED, "moves": 2},
    "on_time": {"on_time": 0.95},
    "days": {"days": "weekday"},
    "lower_mean": {"lower_mean": True},
}
ONLY_PLAN = {"installed", "moves", "on_time", "days"}
GOALS = {"deliver", "budget", "max_delay_s", "moves", "on_time"}
RADIO = {"range_m", "uptime"}
OF_A_DELAY = {"max_delay_s", "ends", "tiers", "on_time", "lower_mean"}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    home = tmp_path_factory.mktemp("town")
    settings(home, ONLY_DELIVERY)
    pipeline.import_stops(grid.STOPS, home)
    grid.import_days(home, [MONDAY, TUESDAY])
    pipeline.run(MONDAY, TUESDAY, home)
    return home


def is_for_a_share(options):
    return bool({"deliver", "moves"} & options.keys()) or {"budget", "within_s"} <= options.keys()


def must_be_refused(options):
    given = options.keys()
    if len(given & {"deliver", "budget", "max_delay_s"}) > 1:
        return True
    if given & RADIO and (given & {"interpolate_s", "method"} or not is_for_a_share(options)):
        return True
    if is_for_a_share(options):
        return bool(given & OF_A_DELAY)
    return "each_line" in given or ("budget" in given and bool(given & {"on_time", "tiers"}))


def ask(home, options):
    finds_contacts = options.keys() & {"radius_m", "interpolate_s"}  # One day of that is enough.
    if "lower_mean" in options or (finds_contacts and not options.keys() & ONLY_PLAN):
        return pipeline.select(MONDAY, home, **options), [MONDAY]
    return pipeline.plan(MONDAY, TUESDAY, home, **options), [MONDAY, TUESDAY]


def counted(answer, span, options):
    """Check an answer's figures, and return each day's seconds."""
    reach = ("radius_m", "interpolate_s", "min_contact_s", "buses", "lines", *RADIO)
    own = {name: options[name] for name in reach if name in options}
    by_day = [grid.count(day, answer.sinks["stop_id"], answer.within_s, **own) for day in span]
    waits = [np.concatenate([each.wait_s for each in day]) for day in by_day]
    stranded = [np.mean(np.concatenate([~each.arrives for each in day])) for day in by_day]
    delivered = np.concatenate([each.delivered for day in by_day for each in day])
    assert answer.within_s == options.get("within_s", options.get("max_delay_s", 1800))
    assert answer.delivered_share == pytest.approx(
        delivered.mean(), abs=1e-5 if own.keys() & RADIO else 1e-9
    )
    assert answer.max_delay_s == max(map(np.max, waits))
    assert answer.mean_delay_s == pytest.approx(max(map(np.mean, waits)) - 0.5, rel=1e-4)
    assert answer.on_time_share == pytest.approx(min(np.mean(w <= answer.limit_s) for w in waits))
    assert answer.stranded_share == pytest.approx(max(stranded))
    assert answer.sizing.memory_bytes == round(answer.max_delay_s * 717 / 7200)
    return by_day


def check_choice(answer, span, options):
    seconds = [each for day in counted(answer, span, options) for each in day]
    sinks, installed = set(answer.sinks["stop_id"]), set(options.get("installed", []))
    assert set(options.get("require", [])) <= sinks and not sinks & set(options.get("forbid", []))
    assert len(installed - sinks) <= options.get("moves", 0)
    assert answer.sink_count == len(sinks) <= options.get("budget", 99)
    assert answer.cost == sum(COSTS.get(sink, 1) if "costs" in options else 1 for sink in sinks)
    if installed:
        assert {stop.stop_id for stop in answer.additions} == sinks - installed
    if "moves" in options and "budget" not in options:
        assert len(sinks) == len(installed | set(options.get("require", [])))
    elif "deliver" in options:
        assert answer.delivered_share >= options["deliver"]
    if "each_line" in options:
        lines = np.concatenate([each.line for each in seconds])
        delivered = np.concatenate([each.delivered for each in seconds])
        for line in set(lines):
            is_floored = (lines == line).sum() >= 36_000 * len(span)
            assert not is_floored or delivered[lines == line].mean() >= options["each_line"]
    if is_for_a_share(options):
        assert getattr(answer, "unseen_delivered_share", 0) <= answer.delivered_share
        return
    assert answer.stranded_share == 0 or options.get("ends") == "open"
    if "on_time" in options:
        assert answer.on_time_share >= options["on_time"]
    elif "budget" not in options:
        for each in seconds:
            has_tier = "tiers" in options and each.bus == "b2"
            assert each.wait_s.max() <= (900 if has_tier else options.get("max_delay_s", 1800))


def as_suggested(error):
    """Return the options that an error offers first."""
    (advice,) = re.findall(r"[Uu]se (--.*?)(?:, or| \(|, which|\.(?: |$))", str(error))
    keywords = {flag(name): name for name in OPTIONS}
    return {
        keywords[name]: float(value[:-1]) / 100
        if "%" in value
        else int(value)
        if value.isdigit()
        else value
        for name, value in re.findall(r"(--\S+) (\S+)", advice)
    }


def try_out(home, options):
    if must_be_refused(options):
        with pytest.raises(SinkdriftError, match="|".join(map(flag, options))):
            ask(home, options)
        return
    try:
        answer = ask(home, options)
    except ImpossibleGoalError as error:
        options = options | as_suggested(error)
        answer = ask(home, options)
    check_choice(*answer, options)


def test_every_option_is_among_the_pairs():
    tried = {name for options in OPTIONS.values() for name in options}
    assert SelectorOptions.__annotations__.keys() - tried == {"export", "report"}


@pytest.mark.parametrize("first", list(OPTIONS)[:-1])
def test_pairs_for_select_and_plan(town, first):
    for pair in combinations(OPTIONS, 2):
        if pair[0] != first or (pair[1] == "lower_mean" and first in ONLY_PLAN):
            continue
        options = OPTIONS[pair[0]] | OPTIONS[pair[1]]
        also_for_a_share = [] if GOALS & set(pair) else [options | OPTIONS["deliver"]]
        for each in [options, *also_for_a_share]:
            try:
                try_out(town, each)
            except BaseException as error:
                error.add_note(f"The options were {each}.")
                raise


def test_pairs_for_evaluate(town):
    for pair in combinations(TraceOptions.__annotations__, 2):
        options = OPTIONS[pair[0]] | OPTIONS[pair[1]]
        if options.keys() & RADIO and "interpolate_s" in options:
            with pytest.raises(SinkdriftError, match="Leave out --interpolate"):
                pipeline.evaluate(MONDAY, sinks=INSTALLED, home=town, **options)
        else:
            answer = pipeline.evaluate(MONDAY, sinks=INSTALLED, home=town, **options)
            counted(answer, [MONDAY], options)


@pytest.mark.parametrize(
    "options",
    [
        {"budget": 1, "within_s": 1200, "each_line": 0.9},
        {"budget": 1, "within_s": 1200, "each_line": 0.9, "require": ["s00", "s53"]},
        {"installed": INSTALLED, "moves": 1, "each_line": 0.97},
        {"deliver": 1, "each_line": 1, "within_s": 60},
        {"deliver": 0.1, "each_line": 1, "within_s": 60},
        {"deliver": 1, "each_line": 1, "uptime": 0.5},
        {"on_time": 1, "max_delay_s": 60},
        {"max_delay_s": 60, "lines": ["C"]},
        {"budget": 1, "ends": "open", "require": ["s00", "s53"]},
        {"budget": 1, "method": "exact"},
    ],
    ids=str,
)
def test_a_value_that_an_error_suggests_works(town, options):
    with pytest.raises(ImpossibleGoalError) as refusal:
        ask(town, options)
    options = options | as_suggested(refusal.value)
    check_choice(*ask(town, options), options)
