"""Timestamps in any common spelling to UTC instants, without a silent guess."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import polars as pl

from pipeline import days
from pipeline.config.value_types import zone_named
from pipeline.errors import RefusedError, SinkdriftError
from pipeline.formats import values
from pipeline.sources.columns import spellings, zones

DateOrder = Literal["mdy", "dmy", "ymd"]
RepeatedHour = Literal["first", "second"]
UTC = pl.Datetime("us", "UTC")
ORDER_WORDS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
# A spreadsheet counts days from 30 December 1899. These are the years 2000 and 2100.
SERIALS = (36_526, 73_051)
SERIAL_OF_1970 = 25_569


@dataclass(frozen=True)
class TimeOptions:
    """What the user said about a file's times."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    format: str | None = None
    repeated_hour: RepeatedHour | None = None

    @classmethod
    def of(
        cls,
        timezone: str | None,
        date_order: DateOrder | None,
        format: str | None,
        repeated_hour: RepeatedHour | None,
    ) -> "TimeOptions":
        """Return the options once they are checked."""
        try:
            zone = timezone and zone_named(timezone)
        except ValueError as error:
            raise SinkdriftError(f"--timezone: {error}.") from None
        if date_order not in (None, *ORDER_WORDS) or repeated_hour not in (None, "first", "second"):
            raise SinkdriftError(
                "The date order is dmy, mdy or ymd, and the repeated hour first or second."
            )
        if format and not (("%Y" in format or "%y" in format) and "%M" in format):
            raise SinkdriftError(
                f"--time-format {format!r} needs a year and a time of day, as in '%d/%m/%Y "
                "%H:%M:%S'."
            )
        return cls(zone, date_order, format, repeated_hour)


@dataclass
class Clock:
    """How one file tells time. It remembers the date order once a row has shown it."""

    source: str
    timezone: str
    options: TimeOptions = field(default_factory=TimeOptions)
    dashes_mean_month_first: bool = False
    z_means_local: bool = False
    order: DateOrder | None = None  # As it was found.
    has_local_times: bool = False
    unreadable: str | None = None  # An example.

    def read(self, given: pl.Series) -> pl.DataFrame:
        """Return for each value an `instant`, or the `problem` with it."""
        given = given.alias("value")
        if isinstance(given.dtype, pl.Datetime):
            if given.dtype.time_zone and not self.z_means_local:
                return self._placed(pl.DataFrame({"exact": given.dt.convert_time_zone("UTC")}))
            return self._placed(pl.DataFrame({"local": given.dt.replace_time_zone(None)}))
        if given.dtype == pl.Float32:
            raise values.digits_lost(self.source, "time", f"{given.max()!s}, in single precision")
        given = values.as_written(given.to_frame(), "value").alias("value")
        distinct = given.unique().to_frame()
        parsed = (
            self._by_format(distinct["value"])
            if self.options.format
            else self._parsed(distinct["value"], len(given))
        )
        placed = self._placed(parsed).hstack(distinct)
        self.unreadable = self.unreadable or placed.filter(problem="unreadable time")["value"].min()  # type: ignore[assignment]
        joined = given.to_frame().join(
            placed, on="value", how="left", nulls_equal=True, maintain_order="left"
        )
        return joined.drop("value")

    def _by_format(self, written: pl.Series) -> pl.DataFrame:
        def parsed(value: str | None) -> datetime | None:
            try:
                return datetime.strptime((value or "").strip(), self.options.format or "")
            except ValueError:
                return None

        instants = [parsed(value) for value in written]
        local = [each if each and not each.tzinfo else None for each in instants]
        exact = [each if each and each.tzinfo else None for each in instants]
        return pl.DataFrame(
            {
                "local": pl.Series(local, dtype=pl.Datetime("us")),
                "exact": pl.Series(exact, dtype=UTC),
            }
        )

    def _parsed(self, written: pl.Series, rows: int) -> pl.DataFrame:
        parts = spellings.parts(written, self.options.date_order)
        self._refuse_lost_digits(parts, rows)
        a, b, c, hour, half = (pl.col(name) for name in ("a", "b", "c", "h", "half"))
        order = self._order(parts.filter(a < 100))
        year, month, day = {"dmy": (c, b, a), "ymd": (a, b, c)}.get(order or "", (c, a, b))
        date = (
            pl.when(a >= 100)
            .then(pl.format("{}-{}-{}", a, b, c))
            .otherwise(pl.format("{}-{}-{}", year + 2000 * (year < 100), month, day))
        )
        hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "PM"))
        # Timetables count on past 24:00 into the night after a service day.
        next_day = hour.is_between(24, 47)
        hour = pl.when(next_day).then(hour - 24).otherwise(hour)
        wall = pl.format("{} {}:{}:{}", date, hour, "m", pl.col("s").fill_null(0)).str.to_datetime(
            "%Y-%m-%d %H:%M:%S", time_unit="us", strict=False
        ) + pl.duration(days=next_day.cast(pl.Int64))
        offset = (pl.col("oh") * 60 + pl.col("om").fill_null(0)) * (
            1 - 2 * (pl.col("sign") == "-").cast(pl.Int64)
        )
        letters = pl.col("zone").replace("Z", None) if self.z_means_local else pl.col("zone")
        known = zones.abbreviations(self.timezone)
        offset = pl.coalesce(
            offset, letters.replace_strict(known, default=None, return_dtype=pl.Int64)
        )
        number = pl.col("number")
        seconds = pl.coalesce(  # Seconds, milli-, micro- and nanoseconds cannot be confused.
            pl.when(number.is_between(1e8 * unit, 1e10 * unit)).then(number / unit)
            for unit in (1, 1e3, 1e6, 1e9)
        )
        serial_s = pl.when(number.is_between(*SERIALS)).then(
            ((number - SERIAL_OF_1970) * 86400).round()
        )
        return parts.select(
            local=pl.coalesce(
                pl.when(offset.is_null() & letters.is_null()).then(wall),
                (serial_s.cast(pl.Int64) * 1_000_000).cast(pl.Datetime("us")),
            ),
            exact=pl.coalesce(
                (wall - pl.duration(minutes=offset)).dt.replace_time_zone("UTC"),
                (seconds.floor().cast(pl.Int64, strict=False) * 1_000_000).cast(UTC),
            ),
        )

    def _refuse_lost_digits(self, parts: pl.DataFrame, rows: int) -> None:
        numbers = parts.drop_nulls("number")
        if numbers.is_empty():
            return
        number = pl.col("number")
        ten_digits = number / 10 ** (number.abs().log10().floor() - 9)
        serials = numbers.filter(number.is_between(*SERIALS))
        # Whole seconds need five decimals of a day, unless they fall on round fractions.
        coarse = (number.round(4) == number).all() & (
            (number * 1440 - (number * 1440).round()).abs() > 1e-4
        ).any()
        rounded = numbers.filter(values.lacks_digits(pl.col("value"), 10))
        if rounded.is_empty():
            rounded = serials.filter(coarse | (number % 1 == 0).all())
        if rounded.is_empty() and rows > 2:
            rounded = numbers.filter(((number > 1e8) & (ten_digits % 10_000 == 0)).all())
        if rounded.height:
            raise values.digits_lost(self.source, "time", str(rounded["value"].min()).strip())

    def _order(self, dates: pl.DataFrame) -> DateOrder | None:
        if dates.is_empty():
            return None
        self.order = self.order or self.options.date_order
        if self.order:
            return self.order
        a = dates["a"]
        b = dates["b"]
        day_first = ((a > 12) & (b <= 12)).sum()
        month_first = ((b > 12) & (a <= 12)).sum()
        # A spreadsheet rewrites the dashes when it changes the order.
        has_dashes = (dates["mark"] == "-").sum() > len(dates) / 2
        as_published = self.dashes_mean_month_first and has_dashes
        if (as_published and day_first <= len(dates) / 2) or month_first > 10 * day_first:
            self.order = "mdy"
        elif self._may_be_year_first(dates):
            if dates["c"].n_unique() <= 2 or dates["a"].n_unique() > 1:
                raise self._question(dates, "year first or year last", "ymd, dmy or mdy")
            self.order = "ymd"  # Otherwise it would be one date in many years.
        elif day_first > 10 * month_first:
            self.order = "dmy"
        elif not (unclear := dates.filter(a != b)).is_empty():
            raise self._question(unclear, "day first or month first", "dmy or --date-order mdy")
        return self.order

    def _may_be_year_first(self, dates: pl.DataFrame) -> bool:
        """Return whether dates such as 24-03-14 could begin with the year.

        They cannot if their first number changes more often than their last.
        """
        could = pl.col("a").is_between(1, days.now().year % 100) & pl.col("c").is_between(1, 31)
        could &= pl.col("value").str.contains(r"^\D*\d\d\D") & (pl.col("a") != pl.col("c"))
        return dates.select(could.all()).item() and dates["a"].n_unique() <= dates["c"].n_unique()

    def _question(self, dates: pl.DataFrame, which: str, orders: str) -> RefusedError:
        return RefusedError(
            f"In {self.source}, is {dates['value'].min()!r} {which}? Say which with --date-order "
            f"{orders}."
        )

    def _placed(self, times: pl.DataFrame) -> pl.DataFrame:
        times = times.select(
            local=pl.col("local").cast(pl.Datetime("us"))
            if "local" in times
            else pl.lit(None, pl.Datetime("us")),
            exact=pl.col("exact").cast(UTC) if "exact" in times else pl.lit(None, UTC),
        ).with_columns(pl.when(pl.col("local").dt.year().is_between(1900, 2200)).then("local"))
        self.has_local_times |= times["local"].null_count() < times.height
        first, second = zones.instants(times["local"], self.timezone)
        chosen = {
            "first": pl.when(first <= second).then(first),
            "second": pl.when(first <= second).then(second),
        }
        placed = chosen.get(self.options.repeated_hour or "", pl.when(first == second).then(first))
        instant = pl.coalesce("exact", placed).dt.truncate("1s")
        return times.select(
            instant=instant,
            problem=pl.when(instant.is_not_null())
            .then(None)
            .when(pl.col("local").is_null())
            .then(pl.lit("unreadable time"))
            .when(first > second)
            .then(pl.lit("local time that the clocks skipped"))
            .otherwise(pl.lit("local time that occurred twice (see --repeated-hour)")),
        )
