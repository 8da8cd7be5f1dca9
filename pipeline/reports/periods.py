"""Grouping a long history's days, so that a chart keeps a readable number of columns."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pipeline.config.value_types import Period
from pipeline.reports.charts import DAY_MS
from pipeline.warehouse import trends

MOST_COLUMNS = 100


@dataclass(frozen=True)
class Periods:
    """The sound days, each on its own or by week or by month."""

    sound: list[date]
    by: Period | None

    @classmethod
    def of(cls, sound: list[date]) -> "Periods":
        """Return days, weeks or months: the shortest of those with which all these days fit a
        chart.
        """
        choices: list[Period | None] = [None, "week"]
        fitting = (by for by in choices if len(cls(sound, by).starts) <= MOST_COLUMNS)
        return cls(sound, next(fitting, "month"))

    @property
    def unit(self) -> str:
        return self.by or "sound day"

    @property
    def starts(self) -> list[date]:
        return sorted(set(map(self.start_of, self.sound)))

    @property
    def bar_width_ms(self) -> float:
        return 0.8 * DAY_MS * {None: 1, "week": 7, "month": 30}[self.by]

    def start_of(self, day: date) -> date:
        """Return the first day of the period that a day is in."""
        return trends.start_of(day, self.by) if self.by else day

    def means(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the mean of each figure over each period's sound days, under its first `day`."""
        if self.by is None:
            return rows.filter(pl.col("day").is_in(self.sound))
        return trends.grouped(rows, trends.ByDay(), self.by, self.sound).rename({self.by: "day"})
