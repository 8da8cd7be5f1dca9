"""The planner's lists, matched with the stops, buses and lines that are stored."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from pipeline import words
from pipeline.errors import SinkdriftError
from pipeline.planning.question import Question
from pipeline.progress import log
from pipeline.readers import lists, values
from pipeline.readers.lists import Listing
from pipeline.selection.traces import NO_LINE, mask
from pipeline.settings import Scenario
from pipeline.warehouse import records
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class Constraints:
    """Masks and costs are over the stops of one edition."""

    required: np.ndarray
    forbidden: np.ndarray
    costs: np.ndarray
    tiers: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, question: Question, stops: pl.DataFrame, span: list[date]) -> "Constraints":
        home, options = question.home, question.options
        strict = (
            question.scenario.has_delivery_goal
        )  # The older goals have always taken empty lists.
        required, forbidden = (
            np.zeros(stops.height, bool)
            if listing is None
            else listed_stops(home, listing, stops, at_least_one=strict)[0]
            for listing in (options.get("require"), options.get("forbid"))
        )
        costs, tiers = np.ones(stops.height), {}
        if (listing := options.get("costs")) is not None:
            rows = _some(home, listing, "stop_id", "stop", "cost")
            found = _located(home, listing, rows, stops)
            costs[found[found >= 0]] = rows["cost"].to_numpy()[found >= 0]
        if (listing := options.get("tiers")) is not None:
            rows = _known(home, listing, "bus_id", span, "max_delay_s")
            if (
                question.scenario.max_delay_s is None
                or not rows["max_delay_s"].is_between(1, 10**9).all()
            ):
                raise SinkdriftError("Tiers need --max-delay, and limits of at least 1 s each.")
            tiers = dict(rows.select("bus_id", pl.col("max_delay_s").cast(int)).iter_rows())
        return cls(required, forbidden, costs, tiers)


def with_fleet(question: Question, span: list[date]) -> Scenario:
    """Return the question's scenario, restricted to the buses and lines that it lists."""
    listings = {
        "buses": ("bus_id", question.options.get("buses")),
        "lines": ("line", question.options.get("lines")),
    }
    return question.scenario.model_copy(
        update={
            name: tuple(_known(question.home, listing, column, span)[column])
            for name, (column, listing) in listings.items()
            if listing is not None
        }
    )


def listed_stops(
    home: Home, listing: Listing, stops: pl.DataFrame, *, at_least_one: bool = False
) -> tuple[np.ndarray, list[str]]:
    """Return a list's stops as a mask, and those of its ids that the edition does not have."""
    if at_least_one:
        rows = _some(home, listing, "stop_id", "stop", None)
    elif (rows := lists.read(listing, home.settings.limits, "stop_id")).is_empty():
        log.warning(f"Warning: {lists.name_of(listing)} lists no stop.")
    found = _located(home, listing, rows, stops)
    return mask(stops.height, found[found >= 0]), rows[lists.AS_WRITTEN].filter(found < 0).to_list()


def _some(home: Home, listing: Listing, key: str, thing: str, amount: str | None) -> pl.DataFrame:
    if (rows := lists.read(listing, home.settings.limits, key, amount)).is_empty():
        raise SinkdriftError(
            f"{lists.name_of(listing)} lists no {thing}. Fill in the empty list, or leave its "
            "option out."
        )
    return rows


def _known(
    home: Home, listing: Listing, column: str, span: list[date], amount: str | None = None
) -> pl.DataFrame:
    """Read a list of buses or lines, and keep the rows that the days' fixes have."""
    thing, things = ("line", "lines") if column == "line" else ("bus", "buses")
    rows = _some(home, listing, column, thing, amount)
    stored = pl.concat(
        pl.scan_parquet(version.path("fixes"), glob=False).select(
            pl.col(column).fill_null(NO_LINE).unique()
        )
        for day in span
        if (version := records.FIXES.of_day(home, day))
    ).collect()[column]
    rows = rows.with_columns(values.as_stored(rows[column], rows[lists.AS_WRITTEN], stored))
    known = rows[column].is_in(stored.implode())
    _report_unknown(listing, rows[column], known, f"{things} of those days", "fixes")
    return rows.filter(known)


def _located(home: Home, listing: Listing, rows: pl.DataFrame, stops: pl.DataFrame) -> np.ndarray:
    """Return each row's stop, or -1. An id of another edition is followed to its place."""
    editions = stop_store.all_editions(home)
    ids = values.as_stored(rows["stop_id"], rows[lists.AS_WRITTEN], editions["stop_id"])
    others = editions.join(stops, on="stop_id", how="anti").unique("stop_id", keep="last")
    former = ids.to_frame().join(others, on="stop_id", how="left", maintain_order="left")
    wanted = former.select("stop_id", *(pl.coalesce(rows[axis], axis) for axis in ("lat", "lon")))
    found = stop_store.locate(wanted, stops, home.settings.drift.same_place_m)
    # A spreadsheet turns 007 into 7, which may be another stop. Coordinates show that.
    has_id = ids.is_in(stops["stop_id"].implode()).to_numpy()
    for row in np.flatnonzero(
        has_id & (stops["stop_id"].to_numpy()[found] != ids.to_numpy()) | has_id & (found < 0)
    ):
        said = f"In {lists.name_of(listing)}, the stop {ids[int(row)]!r} is not at its coordinates"
        if found[row] < 0:
            raise SinkdriftError(f"{said}, and no stop is. Correct the id or the coordinates.")
        log.warning(f"{said}. The stop there, {stops['stop_id'][int(found[row])]!r}, is used.")
    _report_unknown(listing, ids, pl.Series(found >= 0), "stops of that day", "stops")
    return found


def _report_unknown(
    listing: Listing, ids: pl.Series, known: pl.Series, what: str, view: str
) -> None:
    if unknown := ids.filter(~known).to_list():
        message = (
            f"Unknown in {lists.name_of(listing)}: {words.counted(len(unknown), 'id')}, such as "
            f"{unknown[0]!r}. They are no {what}"
        )
        if not known.any():
            raise SinkdriftError(f"{message}; compare them with the `{view}` view.")
        log.warning(f"{message}, and are left out.")
