"""The planner's questions, and the installed set.

Where a command takes a file, its function also takes a frame or a list of ids.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal, TypeVar, Unpack, overload

import polars as pl

from pipeline import days as calendar
from pipeline.api import Day, Folder
from pipeline.config.options import (
    EquipOptions,
    EvaluateOptions,
    MeasureOptions,
    PlanOptions,
    SelectOptions,
    flag,
    warn_of_no_effect,
)
from pipeline.config.value_types import Listing, Method
from pipeline.drift import history, stored_sets
from pipeline.drift import installed as installed_sets
from pipeline.drift.installed import InstalledSet
from pipeline.drift.rolling.stored import RollingHistory
from pipeline.errors import SinkdriftError
from pipeline.measuring import measure as measuring
from pipeline.measuring.answer import Measurement
from pipeline.operations import exported_history
from pipeline.operations.destinations import Destination
from pipeline.operations.exported_history import ExportedHistory
from pipeline.origin import Labelled
from pipeline.planning import equip as equipping
from pipeline.planning import evaluate as evaluating
from pipeline.planning import plan as planning
from pipeline.planning import select as selecting
from pipeline.planning.answers import Evaluation, Plan, Selection
from pipeline.planning.equip import Equipped, EquipQuestion
from pipeline.planning.question import Question, export_targets, given_options
from pipeline.reports import answer_page, equip_page, exports, measure_page, site
from pipeline.warehouse.home import Home

A = TypeVar("A", Selection, Plan)


@dataclass(frozen=True)
class Installed(Labelled):
    valid_from: date
    sink_count: int
    days_scored: int


@dataclass(frozen=True)
class InstalledSets(Labelled):
    sets: list[InstalledSet]
    removed: date | None


@dataclass(frozen=True)
class Exported(Labelled):
    file: Path | None
    sink_count: int
    sinks: pl.DataFrame


def select(day: Day, home: Folder = None, **options: Unpack[SelectOptions]) -> Selection:
    """Choose sinks for one stored day. The history is untouched.

    The goal is `deliver` (the fewest sinks for a share), `budget` with `within_s` (the largest
    share), `spend` with `costs` (the largest share for that money), `max_delay_s` (the default, at
    1,800) or `budget` alone (the shortest maximum delay).
    The first three also take a radio, such as `range_m=(100, 300), uptime=0.95`.

    >>> answer = select("2026-03-02", home, deliver=0.95)
    >>> answer.delivered_share >= 0.95, answer.sinks.columns[:4]
    (True, ['stop_id', 'name', 'lat', 'lon'])
    """
    asked = _checked(Question.of(Home.open(home), given_options(options, SelectOptions)))
    return _written(asked, selecting.select(asked, calendar.parse(day)))


def plan(
    day: Day, end: Day | None = None, home: Folder = None, **options: Unpack[PlanOptions]
) -> Plan:
    """Choose one set of sinks for a range of days. The goals are those of `select`.

    With `deliver` and four days or more, the set is sized so that later days get that share.
    `installed` sinks stay, except that up to `moves` of them may be moved.

    >>> answer = plan("2026-03-02", "2026-03-05", home, deliver=0.99)
    >>> len(answer.days_used), answer.unseen_delivered_share >= 0.99
    (4, True)
    """
    asked = _checked(Question.of(Home.open(home), given_options(options, PlanOptions)))
    return _written(asked, planning.plan(asked, calendar.between(day, end)))


def evaluate(
    day: Day,
    end: Day | None = None,
    *,
    sinks: Listing,
    home: Folder = None,
    **options: Unpack[EvaluateOptions],
) -> Evaluation:
    """Score a given set of sinks on a day, or on the sound days of a range.

    >>> score = evaluate("2026-03-02", "2026-03-03", sinks=["L100-20"], home=home)
    >>> score.sink_count, 0 < score.delivered_share < 1
    (1, True)
    """
    asked = Question.of_score(Home.open(home), given_options(options, EvaluateOptions))
    return evaluating.evaluate(asked, calendar.between(day, end), sinks)


def equip(
    day: Day, end: Day | None = None, home: Folder = None, **options: Unpack[EquipOptions]
) -> Equipped:
    """Choose the buses that carry sensors, from a range of days.

    The goal is `budget` (the buses that sense the most) or `sense` (the fewest for a share).
    `buses` scores a list instead. The answer's `equipped` can be the `buses` of `plan`.

    >>> answer = equip("2026-03-02", "2026-03-05", home, budget=2)
    >>> answer.equipped.height, answer.unseen_sensed_share <= answer.sensed_share
    (2, True)
    """
    _check_targets(options, exports.TABLE_SUFFIXES)
    opened = Home.open(home)
    given = given_options(options, EquipOptions)
    answer = equipping.equip(EquipQuestion.of(opened, calendar.between(day, end), given))
    for target in export_targets(options):
        exports.write(answer.equipped, target, answer.origin)
    report = options.get("report")
    if report:
        equip_page.write(opened, answer, Path(report))
    return answer


def measure(
    day: Day, end: Day | None = None, home: Folder = None, **options: Unpack[MeasureOptions]
) -> Measurement:
    """Say what the gateways really heard on a range of days, and which radio fits that.

    It needs a log from `import_uploads`, and the buses' fixes. Nothing is stored.

    >>> _ = import_uploads(uploads, home)
    >>> answer = measure("2026-03-02", "2026-03-03", home)
    >>> 0 < answer.measured_share <= 1, answer.gateways["state"][0]
    (True, 'working')
    """
    _check_targets(options, exports.SUFFIXES)
    opened = Home.open(home)
    given = given_options(options, MeasureOptions)
    answer = measuring.measure(opened, calendar.between(day, end), given)
    for target in export_targets(options):
        exports.write(answer.gateways, target, answer.origin)
    report = options.get("report")
    if report:
        measure_page.write(opened, answer, Path(report))
    return answer


_ONE_OF_A_KIND = {"standing": "standing set", "rolling": "rolling plan"}


@overload
def export(  # type: ignore[overload-overlap]
    day: Literal["history"], file: str | Path | None = None, home: Folder = None
) -> ExportedHistory: ...
@overload
def export(
    day: Day,
    file: str | Path | None = None,
    home: Folder = None,
    *,
    scenario: str | None = None,
    method: Method | None = None,
    mends: bool = False,
    mend: str | None = None,
    on: Day | None = None,
) -> Exported: ...
def export(
    day: Day,
    file: str | Path | None = None,
    home: Folder = None,
    *,
    scenario: str | None = None,
    method: Method | None = None,
    mends: bool = False,
    mend: str | None = None,
    on: Day | None = None,
) -> Exported | ExportedHistory:
    """Return a published day's sinks, the "standing" set, or the "rolling" plan.

    The rolling plan is that of the last day, or of the day `on`.
    A day's sinks are those of a `scenario`, by default "service".
    `mends` adds the mends of all open events to the standing set, and `mend` that of one event.
    Given a .csv, .xlsx or .geojson `file`, it also writes them there.

    With "history", it writes the result views as Parquet to `file`, which is then a folder or an
    s3:// or gs:// address, and by default the setting `history.destination`.

    >>> export("standing", home=home).sinks["origin"][0]
    'planned'
    """
    opened = Home.open(home)
    which = str(day).lower()
    if which == "history":
        if scenario or method or mends or mend or on:
            raise SinkdriftError(
                "`export history` always writes the whole history, and takes no other option."
            )
        return _export_history(opened, file)
    path = None if file is None else Path(file)
    if path:
        exports.check_target(path)
    if which in _ONE_OF_A_KIND:
        for keyword, value in {"scenario": scenario, "method": method}.items():
            if value:
                warn_of_no_effect(flag(keyword), f"there is only one {_ONE_OF_A_KIND[which]}.")
    if on and which != "rolling":
        raise SinkdriftError("--day applies only to the rolling plan. Use `export rolling FILE`.")
    if which == "standing":
        sinks = stored_sets.standing(opened, mends=mends, mend=mend)
    elif mends or mend:
        raise SinkdriftError(
            "Suggested additions apply only to the standing set. Use `export standing FILE`."
        )
    elif which == "rolling":
        sinks = RollingHistory.of(opened).sinks_on(calendar.parse(on) if on else date.max)
    else:
        name = (scenario or "service").lower()
        sinks = stored_sets.published(opened, calendar.parse(day), name, method)
    if path:
        exports.write(sinks, path, opened.origin)
    return Exported(path, sinks.height, sinks, origin=opened.origin)


def _export_history(home: Home, given: str | Path | None) -> ExportedHistory:
    if given is None:
        return exported_history.as_scheduled(home)
    return exported_history.export(home, Destination.of(given))


@overload
def installed(
    sinks: Listing, home: Folder = None, *, valid_from: Day | None = None
) -> Installed: ...
@overload
def installed(
    *, home: Folder = None, list: bool = False, remove: Day | None = None
) -> InstalledSets: ...
def installed(
    sinks: Listing | None = None,
    home: Folder = None,
    *,
    valid_from: Day | None = None,
    list: bool = False,
    remove: Day | None = None,
) -> Installed | InstalledSets:
    """Record the gateways that are on poles, from today or from `valid_from`.

    In place of `sinks`, `list` returns the recorded sets, and `remove` takes out the one that
    starts on that day.

    >>> installed(["L100-20", "L101-05"], home, valid_from="2026-03-06").sink_count
    2
    >>> installed(home=home, remove="2026-03-06").sets
    []
    """
    opened = Home.open(home)
    if [sinks is not None, list, remove is not None].count(True) != 1:
        raise SinkdriftError(
            "Give exactly one of these: a list of sinks, --list, or --remove DATE."
        )
    if sinks is not None:
        first = calendar.parse(valid_from) if valid_from else opened.today()
        count = installed_sets.record(opened, sinks, first)
        scored = history.catch_up(opened)
        site.refresh(opened)
        return Installed(first, count, len(scored), origin=opened.origin)
    if valid_from:
        raise SinkdriftError("--from is the first day of a list of sinks. Leave it out here.")
    removed = None if remove is None else calendar.parse(remove)
    if removed:
        installed_sets.remove(opened, removed)
        history.catch_up(opened)
        site.refresh(opened)
    return InstalledSets(installed_sets.listed(opened), removed, origin=opened.origin)


def _check_targets(options: Mapping[str, Any], suffixes: tuple[str, ...]) -> None:
    """Refuse a bad file name before the work, so that it costs nothing."""
    for target in export_targets(options):
        exports.check_target(target, suffixes)
    report = options.get("report")
    if report:
        exports.check_target(Path(report), (".html", ".htm"))


def _checked(asked: Question) -> Question:
    _check_targets(asked.options, exports.SUFFIXES)
    return asked


def _written(asked: Question, answer: A) -> A:
    for target in export_targets(asked.options):
        exports.write(answer.sinks, target, answer.origin)
    report = asked.options.get("report")
    if report:
        answer_page.write(asked.home, answer, Path(report))
    return answer
