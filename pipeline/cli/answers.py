"""An answer to `select`, `plan`, `evaluate` or `equip`, as JSON or as text for a planner."""

from __future__ import annotations

from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline import words
from pipeline.cli import output
from pipeline.config.options import GoalKind

if TYPE_CHECKING:
    from pipeline.measuring.answer import Measurement
    from pipeline.planning.answers import Answer, LeftOut, OverDays
    from pipeline.planning.equip import Equipped

# These keys belong to an option or a goal, and are left out without it.
OPTIONAL = (
    "gap",
    "upper_bound_share",
    "mean_delay_before_s",
    "additions",
    "removable",
    "curve",
    "if_radio_is_worse",
    "worse_radio_days",
)
FIRST_SINKS = 10
WORST_LINES = 5
LISTED_DEVICES = 50
LISTED_DAYS = 14
FIRST_BUSES = 40
SENSOR_COLUMNS = ["bus_id", "state", "approaches", "heard_share", "silent_since", "share_lost"]
GATEWAY_COLUMNS = [
    *("stop_id", "name", "state", "repair_gain", "approaches", "heard_share"),
    *("range_low_m", "range_high_m", "uptime", "reach_m", "reach_at_least_m"),
]


def show(answer: Answer, options: dict[str, Any], json: bool) -> None:
    """Print the answer of `select`, `plan` or `evaluate`."""
    from pipeline.planning import answers, summary

    if json:
        values = {k: v for k, v in vars(answer).items() if v is not None or k not in OPTIONAL}
        values.pop("asked", None)
        values["assumption"] = answer.assumption
        values["own_radios"] = answer.own_radios
        if answer.caveat:
            values["caveat"] = answer.caveat
        output.as_json(values | {"sinks": answer.sinks.drop("bus_ids", strict=False)})
        return
    output.label(answer.origin)
    print(*map(output.cell, summary.sentences(answer)), sep="\n")
    if answer.if_radio_is_worse:
        shown = ["range_m", "uptime", "delivered_share"]
        output.section("If the radio is worse", answer.if_radio_is_worse, shown)
        print(summary.worse_radio_note(answer))
    output.section("Worst lines", answer.worst_lines[:WORST_LINES])
    small_lines = summary.small_lines_note(answer)
    if small_lines:
        print(output.cell(small_lines))
    if isinstance(answer, answers.OverDays):
        _days(answer)
    if isinstance(answer, answers.Plan):
        output.section("Add", answer.additions)
        output.section(answer.asked.removable_title, answer.removable)
        output.section(
            "On days outside the range", answer.holdout, ["day", "delivered_share", "max_delay_s"]
        )
    if isinstance(answer, answers.Chosen) and not answer.asked.bounds_every_delay:
        shown = ["rank", "stop_id", "name", "delivered_share", "share_lost_if_failed"]
        if "cost" in answer.sinks:
            shown += ["cost", "total_cost"]
        output.section("Build these first", answer.to_build.head(FIRST_SINKS).to_dicts(), shown)
    print(f"\n{summary.sizing_note(answer)}")
    if isinstance(answer, answers.Chosen):
        _next_steps(options)


def show_equipped(answer: Equipped, options: dict[str, Any], json: bool) -> None:
    """Print the answer of `equip`."""
    from pipeline.planning import equip

    if json:
        values = {k: v for k, v in vars(answer).items() if k not in ("cells", "gateways")}
        if answer.gateways:
            values |= output.keys_of(answer.gateways) | {"own_radios": answer.gateways.own_radios}
        output.as_json(values)
        return
    output.label(answer.origin)
    print(*map(output.cell, equip.sentences(answer)), sep="\n")
    _left_out(answer.days_left_out)
    title = "Equip in this order" if answer.is_chosen else "The list"
    output.section(title, answer.equipped.head(FIRST_BUSES).to_dicts())
    if answer.bus_count > FIRST_BUSES:
        print(f"... and {answer.bus_count - FIRST_BUSES:,} more, which --export and --json list.")
    print()
    written = _written(options)
    if written:
        print(f"Wrote {output.cell(written)}.")
    if options["export"] or options["buses"]:
        print("To place the gateways for these buses:")
    else:
        print("To place the gateways for these buses, add --export buses.csv, and then:")
    print(output.cell(answer.plan_command))


def show_measured(answer: Measurement, options: dict[str, Any], json: bool, timezone: str) -> None:
    """Print the answer of `measure`."""
    if json:
        values = {k: v for k, v in vars(answer).items() if k not in ("exported_to", "buses_file")}
        for to_paste in ("plan_options", "scenario_keys", "plan_command"):
            values[to_paste] = getattr(answer, to_paste)
        output.as_json(values | {"planned_radio": answer.planned_radio.as_keys()})
        return
    output.label(answer.origin)
    print(*map(output.cell, answer.of_the_data()), sep="\n")
    shares = ["measured_share", "planned_share", "measured_hours_share"]
    if 1 < len(answer.days) <= LISTED_DAYS:
        output.section("By day", answer.days, ["day", *shares])
    output.section(
        "The lines that get the least, of those that run an hour a day or more",
        answer.worst_lines,
        ["line", "hours", *shares],
    )
    _left_out(answer.days_left_out)
    print("", *answer.of_the_radio(), sep="\n")
    if answer.plan_options:
        print(f"For `plan`: {answer.plan_options}\nIn sinkdrift.toml:\n{answer.scenario_keys}")
    for paragraph in (answer.of_the_repairs(), answer.of_the_devices(timezone)):
        if paragraph:
            print("", *map(output.cell, paragraph), sep="\n")
    _devices("Gateways, the best repair first", answer.gateway_rows(timezone), GATEWAY_COLUMNS)
    _devices("Sensors", answer.sensor_rows(timezone), SENSOR_COLUMNS)
    written = _written(options)
    if written:
        print(f"\nWrote {output.cell(written)}.")
    if answer.plan_command:
        first = "" if answer.exported_to else " add --export gateways.csv, and then run"
        print(f"\nTo see which gateways to move, each with its own radio,{first or ' run'}:")
        print(output.cell(answer.plan_command))


def _devices(title: str, rows: list[dict[str, Any]], columns: list[str]) -> None:
    output.section(title, rows[:LISTED_DEVICES], columns)
    if len(rows) > LISTED_DEVICES:
        print(f"... and {len(rows) - LISTED_DEVICES:,} more, which --report and --json list.")


def _written(options: dict[str, Any]) -> list[Path]:
    return [*(options["export"] or []), *filter(None, [options["report"]])]


def _days(answer: OverDays) -> None:
    if 1 < len(answer.days) <= LISTED_DAYS:
        output.section("By day", answer.days, ["day", "delivered_share", "max_delay_s"])
    _left_out(answer.days_left_out)


def _left_out(days_left_out: list[LeftOut]) -> None:
    by_reason: dict[str, list[date]] = defaultdict(list)
    for each in days_left_out:
        by_reason[each.reason].append(each.day)
    output.section(
        "Days left out",
        [{"why": why, "days": words.day_ranges(days)} for why, days in by_reason.items()],
    )


def _next_steps(options: dict[str, Any]) -> None:
    written = _written(options)
    print(
        f"\nWrote {output.cell(written)}."
        if written
        else "\nFor all the sinks, add --export sinks.csv, --report plan.html or --json."
    )
    given = {keyword: value for keyword, value in options.items() if value is not None}
    if GoalKind.of(given) is GoalKind.MAX_DELAY and "max_delay_s" not in given:
        print(
            "This goal covers every second of the data. Delivering nearly all of it takes far "
            "fewer sinks: try --deliver 99%."
        )
