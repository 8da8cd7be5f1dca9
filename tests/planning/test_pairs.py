"""Every pair of a question's options is refused, or is answered as a plain count has it.

And each option can change the answer, or is refused, or warns that it has no effect.
"""

import re
from itertools import combinations

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.config.options import EvaluateOptions, PlanOptions, SelectOptions, flag
from pipeline.errors import ImpossibleGoalError, SinkdriftError
from pipeline.selection.delay import hitting
from tests import grid
from tests.covering import covering, covering_pairs, pairs
from tests.support import MONDAY, ONLY_DELIVERY, TUESDAY, attempt, settings

INSTALLED = ["s00", "s01", "s11", "s21", "s22", "s41", "s53"]
COSTS = {"s11": 4, "s12": 3, "s21": 0.5, "s42": 2}
EVERY_COST = {
    stop: float(1 + n % 3) for n, stop in enumerate(grid.STOPS["stop_id"]) if stop != "s02"
}
OWN_RADIOS = {"s11": (0, 90, 0.6), "s21": (100, 200, 0), "s41": (200, 420, 1)}
WITH_RADIOS = pl.DataFrame(
    [(stop, *OWN_RADIOS.get(stop, [None] * 3)) for stop in INSTALLED],
    {"stop_id": str, "range_low_m": float, "range_high_m": float, "uptime": float},
    orient="row",
)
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
    "spend": {
        "spend": 14,
        "costs": pl.DataFrame(list(EVERY_COST.items()), ["stop_id", "cost"], orient="row"),
    },
    "tiers": {"tiers": pl.DataFrame({"bus_id": ["b2"], "max_delay_s": [900]})},
    "max_rounds": {"method": "exact", "max_rounds": 1, "max_nodes": 1, "time_limit_s": 60},
    "installed": {"installed": INSTALLED},
    "moves": {"installed": INSTALLED, "moves": 2},
    "own radios": {"installed": WITH_RADIOS},
    "on_time": {"on_time": 0.95},
    "days": {"days": "weekday"},
    "lower_mean": {"lower_mean": True},
}
ONLY_PLAN = {"installed", "own radios", "moves", "on_time", "days"}
GOALS = {"deliver", "spend", "budget", "max_delay_s", "moves", "on_time"}
RADIO = {"range_m", "uptime"}
OF_A_DELAY = {"max_delay_s", "ends", "tiers", "on_time", "lower_mean"}


def town_of(home, span):
    settings(home, ONLY_DELIVERY)
    pipeline.import_stops(grid.STOPS, home)
    grid.import_days(home, span)
    pipeline.run(span[0], span[-1], home)
    return home


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return town_of(tmp_path_factory.mktemp("town"), [MONDAY, TUESDAY])


@pytest.fixture(scope="module")
def one_day(tmp_path_factory):
    """A plan here has no later day to be scored on."""
    return town_of(tmp_path_factory.mktemp("town"), [MONDAY])


def is_for_a_share(options):
    return (
        bool({"deliver", "spend", "moves"} & options.keys())
        or {"budget", "within_s"} <= options.keys()
    )


def must_be_refused(options):
    given = options.keys()
    if len(given & {"deliver", "budget", "spend", "max_delay_s"}) > 1:
        return True
    if "spend" in given and given & {"moves", "method"}:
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
    has_radios = options.get("installed", options.get("sinks")) is WITH_RADIOS
    can_use_them = "sinks" in options or is_for_a_share(options)
    if has_radios and can_use_them and not options.keys() & {"interpolate_s", "method"}:
        own["own_radios"] = OWN_RADIOS
    assert answer.own_radios == len(own.get("own_radios", []))
    by_day = [grid.count(day, answer.sinks["stop_id"], answer.within_s, **own) for day in span]
    waits = [np.concatenate([each.wait_s for each in day]) for day in by_day]
    stranded = [np.mean(np.concatenate([~each.arrives for each in day])) for day in by_day]
    delivered = np.concatenate([each.delivered for day in by_day for each in day])
    assert answer.within_s == options.get("within_s", options.get("max_delay_s", 1800))
    assert answer.delivered_share == pytest.approx(
        delivered.mean(), abs=1e-5 if answer.along_legs else 1e-9
    )
    assert answer.max_delay_s == max(map(np.max, waits))
    assert answer.mean_delay_s == pytest.approx(max(map(np.mean, waits)) - 0.5, rel=1e-4)
    assert answer.on_time_share == pytest.approx(min(np.mean(w <= answer.limit_s) for w in waits))
    assert answer.stranded_share == pytest.approx(max(stranded))
    assert answer.sizing.memory_bytes == round(answer.max_delay_s * 717 / 7200)
    return by_day


def check_choice(answer, span, options):
    seconds = [each for day in counted(answer, span, options) for each in day]
    sinks = set(answer.sinks["stop_id"])
    installed = set(INSTALLED if "installed" in options else [])
    assert set(options.get("require", [])) <= sinks
    assert not sinks & set(options.get("forbid", []))
    assert len(installed - sinks) <= options.get("moves", 0)
    assert answer.sink_count == len(sinks) <= options.get("budget", 99)
    costs = dict(options["costs"].rows()) if "costs" in options else {}
    paid_for = sinks - installed if "spend" in options else sinks
    assert answer.cost == sum(costs.get(sink, 1) for sink in paid_for)
    if "spend" in options:
        assert paid_for <= costs.keys()
        assert answer.cost <= options["spend"]
    if costs:
        assert answer.sinks["total_cost"][-1] == answer.cost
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


def merged(names):
    """Where two options both give a list, the one that is declared later gives it."""
    in_order = [name for name in OPTIONS if name in names]
    return {keyword: value for name in in_order for keyword, value in OPTIONS[name].items()}


def has_a_command(names):
    return not ("lower_mean" in names and ONLY_PLAN & set(names))


def pairs_in(names):
    """A pair under a goal for a share is another case than that pair under a goal for a delay."""
    options = merged(names)
    if must_be_refused(options) or not has_a_command(names):
        return set()
    return {(pair, is_for_a_share(options)) for pair in pairs(names)}


def smallest_cases():
    for pair in filter(has_a_command, combinations(OPTIONS, 2)):
        yield pair
        if not GOALS & set(pair):
            yield (*pair, "deliver")


ANSWERED = covering(
    {
        (frozenset(case[:2]), is_for_a_share(merged(case))): case
        for case in smallest_cases()
        if pairs_in(case)
    },
    pairs_in,
    list(OPTIONS),
)


def test_every_option_is_among_the_pairs():
    declared = PlanOptions.__annotations__.keys() | SelectOptions.__annotations__.keys()
    assert declared - merged(OPTIONS).keys() == {"export", "report"}


def test_pairs_that_are_refused(town):
    refused = [options for options in map(merged, smallest_cases()) if must_be_refused(options)]
    assert len(refused) > 100
    for options in refused:
        with pytest.raises(SinkdriftError, match="|".join(map(flag, options))):
            ask(town, options)


def as_near_as_possible(home, options):
    """Return the answer, its days and its options, which follow the advice of any refusal."""
    try:
        return *ask(home, options), options
    except ImpossibleGoalError as error:
        advised = options | as_suggested(error)
        assert advised != options, error
        return as_near_as_possible(home, advised)


@pytest.mark.parametrize("names", ANSWERED, ids="+".join)
def test_pairs_for_select_and_plan(town, names):
    check_choice(*as_near_as_possible(town, merged(names)))


def test_pairs_for_evaluate(town):
    def can_be_asked(names):
        options = merged(names)
        return not (options.keys() & RADIO and "interpolate_s" in options)

    names = list(EvaluateOptions.__annotations__)
    for row in covering_pairs([*names, "own radios"], can_be_asked):
        options = merged(row)
        options["sinks"] = options.pop("installed", INSTALLED)
        counted(pipeline.evaluate(MONDAY, home=town, **options), [MONDAY], options)
    for pair in combinations(names, 2):
        if not can_be_asked(pair):
            with pytest.raises(SinkdriftError, match="Leave out --interpolate"):
                pipeline.evaluate(MONDAY, sinks=INSTALLED, home=town, **merged(pair))


# One question of each kind. The exact method is what the limits of a search are about.
QUESTIONS = {
    "evaluate": {},
    "max delay": {"max_delay_s": 1500},
    "exact max delay": {"max_delay_s": 1500, "method": "exact"},
    "on time": {"on_time": 0.95},
    "delay budget": {"budget": 9},
    "deliver": {"deliver": 0.9},
    "exact deliver": {"deliver": 0.9, "method": "exact"},
    "delivery budget": {"budget": 5, "within_s": 1200},
    "spend": OPTIONS["spend"] | {"spend": 3},
    "moves": {"installed": INSTALLED, "moves": 2},
}
# Values that are tried where the one of the pairs happens to leave an answer as it is.
STRONGER = {
    "filter_s": [120],
    "radius_m": [100],
    "costs": [grid.STOPS.select("stop_id", cost=2.0)],
    "days": ["sunday"],
    "min_contact_s": [120],
    "each_line": [0.99],
    "tiers": [pl.DataFrame({"bus_id": list(grid.BUSES), "max_delay_s": 400})],
    "forbid": [["s10", "s11", "s12", "s21", "s22", "s31", "s32", "s41", "s42"]],
    "ends": ["open"],
}
NEEDED = {"min_contact_s": {"interpolate_s": 20}, "moves": {"installed": INSTALLED}}
# The town is too small for the two models to differ, since each bus is one trace under either.
SAME_IN_THIS_TOWN = {"model"}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_an_option_changes_the_answer_or_is_refused_or_warns(one_day, kind, caplog, monkeypatch):
    limits = set()
    search = hitting.SolverBudget.__init__

    def watched_search(budget, given, *rest):
        limits.add(given)
        search(budget, given, *rest)

    def outcome(options, name):
        """Return what was found and the limits of its search, without any echo of the options."""
        limits.clear()
        try:
            if kind == "evaluate":
                answer = pipeline.evaluate(MONDAY, sinks=INSTALLED, home=one_day, **options)
            elif name == "lower_mean":
                answer = pipeline.select(MONDAY, one_day, **options)
            else:
                answer = pipeline.plan(MONDAY, home=one_day, **options)
        except (SinkdriftError, TypeError) as error:
            return str(error)
        figures = ["delivered_share", "on_time_share", "mean_delay_before_s"]
        figures += ["lower_bound", "upper_bound_share", "cost"]
        values = [getattr(answer, figure, None) for figure in figures]
        return answer.sinks["stop_id"].to_list(), values, set(limits)

    monkeypatch.setattr(hitting.SolverBudget, "__init__", watched_search)
    names = EvaluateOptions.__annotations__ if kind == "evaluate" else merged(OPTIONS)
    plain = outcome(QUESTIONS[kind], None)
    silently_ignored = []
    for name in sorted(names.keys() - QUESTIONS[kind].keys() - SAME_IN_THIS_TOWN):
        question = QUESTIONS[kind] | NEEDED.get(name, {})
        without = outcome(question, name) if name in (*NEEDED, "lower_mean") else plain
        for value in [merged(OPTIONS)[name], *STRONGER.get(name, [])]:
            caplog.clear()
            changed = outcome(question | {name: value}, name)
            if f"{flag(name)} has no effect" in caplog.text:
                assert changed == without, f"{name} warns, but it has an effect"
                break
            if changed != without or isinstance(changed, str):
                break
        else:
            silently_ignored.append(name)
    assert silently_ignored == []


def test_a_budget_of_sinks_warns_that_it_ignores_the_costs(one_day, caplog):
    pipeline.plan(MONDAY, home=one_day, **merged(["budget", "within_s", "costs"]))
    assert "For a budget in money, use --spend AMOUNT" in caplog.text


def test_a_dead_gateway_is_moved_before_one_that_is_merely_of_no_use(one_day):
    """No bus comes within 1 m of s00, so moving it would win as much."""
    listed = WITH_RADIOS.update(
        pl.DataFrame({"stop_id": "s00", "range_high_m": 0.01, "uptime": 1.0}), on="stop_id"
    )
    answer = pipeline.plan(MONDAY, home=one_day, installed=listed, moves=1, within_s=600)
    assert [stop.stop_id for stop in answer.removable] == ["s21"]


def test_equip_uses_the_own_radios_of_its_sinks(one_day):
    def sensed(sinks):
        return pipeline.equip(
            MONDAY, home=one_day, buses=list(grid.BUSES), sinks=sinks, uptime=1
        ).sensed_share

    one_is_dead = WITH_RADIOS.filter(pl.col("stop_id").is_in(["s21", "s53"]))
    assert sensed(one_is_dead) == pytest.approx(sensed(["s53"]))
    assert sensed(one_is_dead) < sensed(["s21", "s53"])


@pytest.mark.parametrize(
    ("cells", "cause"),
    [("9,3,1", "reversed"), ("1,2,95", "from 0 to 1"), ("1,far,1", "not a number")],
)
def test_a_bad_radio_in_a_list_is_refused_with_its_stop(one_day, tmp_path, cells, cause):
    (tmp_path / "list.csv").write_text(f"stop_id,range_low_m,range_high_m,uptime\ns11,{cells}")
    with pytest.raises(SinkdriftError, match=f"'s11'.*{cause}"):
        pipeline.evaluate(MONDAY, sinks=tmp_path / "list.csv", home=one_day)


def test_only_a_plan_with_no_goal_says_that_it_promises_every_second(town):
    said = "This goal covers every second"
    assert said in attempt(town, "plan", MONDAY).out
    assert said not in attempt(town, "plan", MONDAY, "--on-time", "99.5%").out


@pytest.mark.parametrize(
    ("arguments", "ignored"),
    [
        (["export", "standing", "sinks.csv", "--method", "exact"], "--method"),
        (["trend", "delivery", "--scenario", "paper"], "--scenario"),
        (["trend", "sinks", "--json", "--csv"], "--csv"),
        (["plan", MONDAY, "--deliver", "90%", "--ends", "open"], "--ends"),
    ],
)
def test_a_command_warns_of_a_flag_without_effect(town, tmp_path, monkeypatch, arguments, ignored):
    monkeypatch.chdir(tmp_path)
    done = attempt(town, *arguments)
    assert not done.error
    assert f"{ignored} has no effect" in done.err


def test_a_scenario_warns_of_a_key_without_effect(home):
    settings(home, '[scenarios.mine]\ndeliver = 0.9\nends = "pinned"')
    assert "scenarios.mine.ends has no effect" in attempt(home, "status").err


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
        OPTIONS["spend"] | {"spend": 1, "require": ["s00", "s53"]},
        OPTIONS["spend"] | {"spend": 1, "each_line": 0.9},
    ],
    ids=str,
)
def test_a_value_that_an_error_suggests_works(town, options):
    with pytest.raises(ImpossibleGoalError) as refusal:
        ask(town, options)
    options = options | as_suggested(refusal.value)
    check_choice(*ask(town, options), options)
