"""A planner's list of stops, and where those stops are in any edition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pipeline import words
from pipeline.config.value_types import Listing
from pipeline.errors import SinkdriftError
from pipeline.formats import values
from pipeline.progress import log
from pipeline.radio import OWN_RADIO_COLUMNS, Radio
from pipeline.selection.traces import mask_of_located
from pipeline.sources.files import lists
from pipeline.warehouse import stops as stop_store
from pipeline.warehouse.home import Home


@dataclass(frozen=True)
class PlacedSinks:
    """A set of sinks as a mask over one edition of the stops, and its radio on that edition."""

    sinks: np.ndarray
    radio: Radio


class StopList:
    """An id of another edition is followed to its place. A stop that has left its place is gone."""

    def __init__(
        self, home: Home, listing: Listing, amount: str | None = None, *, may_be_empty: bool = False
    ) -> None:
        self.name = lists.name_of(listing)
        self._same_place_m = home.settings.drift.same_place_m
        self._editions = stop_store.all_editions(home)
        rows = lists.read(listing, home.settings.limits, "stop_id", amount)
        if rows.is_empty() and not may_be_empty:
            raise lists.empty(listing, "stop")
        if rows.is_empty():
            log.warning(f"Warning: {self.name} lists no stop.")
        ids = values.as_stored(rows["stop_id"], rows[lists.AS_WRITTEN], self._editions["stop_id"])
        self.rows = rows.with_columns(stop_id=ids)

    def places(self, edition: pl.DataFrame) -> pl.DataFrame:
        """Return each row's id and place: as listed, or else as another edition has it."""
        others = self._editions.join(edition, on="stop_id", how="anti")
        return (
            self.rows.select("stop_id", "lat", "lon")
            .join(
                others.unique("stop_id", keep="last"),
                on="stop_id",
                how="left",
                maintain_order="left",
            )
            .select(
                "stop_id", "name", *(pl.coalesce(axis, f"{axis}_right") for axis in ("lat", "lon"))
            )
        )

    def find(self, editions: Sequence[pl.DataFrame]) -> list[np.ndarray]:
        """Return each row's stop in each edition, or -1. Warn once of all that is not as listed."""
        located = [
            stop_store.locate(self.places(each), each, self._same_place_m) for each in editions
        ]
        is_located = np.array(located) >= 0
        moved = np.zeros(self.rows.height, bool)
        said: dict[int, str] = {}
        ids = self.rows["stop_id"]
        for edition, own in zip(editions, located, strict=True):
            # A spreadsheet turns 007 into 7, which may be another stop. Coordinates show that.
            has_id = ids.is_in(edition["stop_id"].implode()).to_numpy()
            is_other = edition["stop_id"].to_numpy()[own] != ids.to_numpy()
            moved |= has_id & (own < 0)
            for row in np.flatnonzero(has_id & (own >= 0) & is_other).tolist():
                said[row] = edition["stop_id"][int(own[row])]
        for row, other in said.items():
            log.warning(
                f"In {self.name}, the stop {ids[row]!r} is not at its coordinates. The stop there, "
                f"{other!r}, is used."
            )
        unknown = ~is_located.any(axis=0) & ~moved
        if moved.any() and not is_located.any():
            raise SinkdriftError(
                f"In {self.name}, the stop {ids.filter(moved)[0]!r} is not at its coordinates, and "
                "no other row is a stop either. Correct the ids or the coordinates."
            )
        lists.report_unknown(self.name, ids, pl.Series(~unknown), "stops of that day", "stops")
        gone = ids.filter(~is_located.all(axis=0) & ~unknown).to_list()
        if gone:
            when = "on some of the days" if len(editions) > 1 else "on that day"
            log.warning(
                f"Warning: in {self.name}, {words.counted(len(gone), 'stop is', 'stops are')} not "
                f"in the listed place {when}, such as {gone[0]!r}. Such a stop counts as gone."
            )
        return located

    def mask(self, edition: pl.DataFrame) -> np.ndarray:
        """Return, for each stop of an edition, whether it is listed."""
        return mask_of_located(edition.height, self.find([edition])[0])

    @property
    def has_radios(self) -> bool:
        """Whether any row gives its gateway a radio of its own."""
        return any(self.rows[column].count() for column in OWN_RADIO_COLUMNS)

    def radios(self, stops: np.ndarray, otherwise: Radio) -> dict[int, Radio]:
        """Return the rows' own radios by their stops, which `find` has given for one edition.

        A blank cell takes its value from the radio `otherwise`.
        """
        radios = {}
        cells = self.rows.select(lists.AS_WRITTEN, *OWN_RADIO_COLUMNS).rows()
        for stop, (stop_id, *written) in zip(stops.tolist(), cells, strict=True):
            if stop < 0 or not any(written):
                continue
            try:
                radios[stop] = otherwise.changed_to(*written)
            except ValueError as error:
                raise SinkdriftError(
                    f"In {self.name}, the radio of the stop {stop_id!r} cannot be used: {error}."
                ) from None
        return radios
