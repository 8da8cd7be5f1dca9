"""Timestamps in any common spelling to UTC instants, without a silent guess."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from pipeline.errors import RefusedError

DateOrder = Literal["mdy", "dmy"]
RepeatedHour = Literal["first", "second"]
UTC = pl.Datetime("us", "UTC")
_STAMP = (
    r"^(?<a>\d{1,4})(?<mark>[-/. ])(?<b>\d{1,2})[-/. ](?<c>\d{1,4}),?[T ]+"
    r"(?<h>\d{1,2}):(?<m>\d\d)(?::(?<s>\d\d)(?:[.,]\d+)?)? ?(?<half>[AP]M)? ?"
    r"(?<zone>Z|UTC|GMT)?(?:(?<sign>[+-])(?<oh>\d\d):?(?<om>\d\d)?)?$"
)
_MONTHS = (
    *("JAN", "FEB|FEV", "MAR", "APR|ABR", "MAY|MAI", "JUN"),
    *("JUL", "AUG|AGO", "SEP|SET", "OCT|OUT", "NOV", "DEC|DEZ"),
)


@dataclass
class Clock:
    """How one file tells time. It remembers the date order once a row has shown it."""

    timezone: str
    order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
    datario: bool = False
    false_z: bool = False

    def read(self, values: pl.Series, source: str) -> pl.DataFrame:
        """For each value an `instant`, or the `problem` with it."""
        values = values.alias("value")
        if isinstance(values.dtype, pl.Datetime):
            if values.dtype.time_zone and not self.false_z:
                return self._placed(pl.DataFrame({"exact": values.dt.convert_time_zone("UTC")}))
            return self._placed(pl.DataFrame({"local": values.dt.replace_time_zone(None)}))
        values = values.cast(pl.String, strict=False)
        distinct = values.unique().to_frame()
        placed = self._placed(self._parsed(distinct, source)).hstack(distinct)
        joined = values.to_frame().join(
            placed, on="value", how="left", nulls_equal=True, maintain_order="left"
        )
        return joined.drop("value")

    def _parsed(self, distinct: pl.DataFrame, source: str) -> pl.DataFrame:
        spelled = pl.col("value").str.strip_chars().str.to_uppercase()
        spelled = spelled.str.replace(
            r"^(20\d\d)(\d\d)(\d\d)[T ]?(\d\d)(\d\d)(\d\d)(Z?)$", "$1-$2-$3 $4:$5:$6$7"
        )
        if distinct.select(spelled.str.contains(r"^(\d+[-/ ])?[A-Z]{3}").any()).item():
            for number, names in enumerate(_MONTHS, 1):
                name = f"(?:{names})[A-Z]*\\.?"
                spelled = spelled.str.replace(
                    rf"^(\d\d?)[-/ ]{name}[-/ ](\d{{4}})", f"${{2}}-{number}-${{1}}"
                ).str.replace(rf"^{name} (\d\d?),? (\d{{4}})", f"${{2}}-{number}-${{1}}")
        parts = distinct.select(
            spelled.str.extract_groups(_STAMP).struct.unnest(),
            "value",
            epoch=spelled.str.replace(",", ".").cast(pl.Float64, strict=False),
        ).with_columns(
            pl.col("a", "b", "c", "h", "m", "s", "oh", "om").cast(pl.Int64, strict=False)
        )
        a, b, c, hour, half = (pl.col(name) for name in ("a", "b", "c", "h", "half"))
        month, day = (b, a) if self._order(parts.filter(a < 100), source) == "dmy" else (a, b)
        date = (
            pl.when(a >= 100)
            .then(pl.format("{}-{}-{}", a, b, c))
            .otherwise(pl.format("{}-{}-{}", c + 2000 * (c < 100), month, day))
        )
        hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "PM"))
        wall = pl.format("{} {}:{}:{}", date, hour, "m", pl.col("s").fill_null(0)).str.to_datetime(
            "%Y-%m-%d %H:%M:%S", time_unit="us", strict=False
        )
        offset = (pl.col("oh") * 60 + pl.col("om").fill_null(0)) * (
            1 - 2 * (pl.col("sign") == "-").cast(pl.Int64)
        )
        if not self.false_z:
            offset = pl.coalesce(offset, pl.when(pl.col("zone").is_not_null()).then(0))
        epoch = pl.col("epoch")
        seconds = pl.coalesce(  # Seconds, milli-, micro- and nanoseconds cannot be confused.
            pl.when(epoch.is_between(1e8 * unit, 1e10 * unit)).then(epoch / unit)
            for unit in (1, 1e3, 1e6, 1e9)
        )
        return parts.select(
            local=pl.when(offset.is_null()).then(wall),
            exact=pl.coalesce(
                (wall - pl.duration(minutes=offset)).dt.replace_time_zone("UTC"),
                (seconds.floor().cast(pl.Int64, strict=False) * 1_000_000).cast(UTC),
            ),
        )

    def _order(self, dates: pl.DataFrame, source: str) -> DateOrder | None:
        if self.order or dates.is_empty():
            return self.order
        a, b = dates["a"], dates["b"]
        day_first, month_first = ((a > 12) & (b <= 12)).sum(), ((b > 12) & (a <= 12)).sum()
        # A spreadsheet rewrites data.rio's dashes when it changes the order.
        as_published = self.datario and (dates["mark"] == "-").sum() > len(dates) / 2
        if as_published and day_first <= len(dates) / 2:
            return "mdy"
        if day_first > 10 * month_first:
            self.order = "dmy"
        elif month_first > 10 * day_first:
            self.order = "mdy"
        elif not (unclear := dates.filter(a != b)).is_empty():
            raise RefusedError(
                f"In {source}, is {unclear['value'].min()!r} day first or month first? "
                "Say which with --date-order dmy or --date-order mdy."
            )
        return self.order

    def _placed(self, times: pl.DataFrame) -> pl.DataFrame:
        local = pl.col("local") if "local" in times else pl.lit(None, pl.Datetime("us"))
        exact = pl.col("exact") if "exact" in times else pl.lit(None, UTC)
        local = pl.when(local.dt.year().is_between(1900, 2200)).then(local)
        first, second = (
            local.dt.replace_time_zone(self.timezone, ambiguous=which, non_existent="null")
            .dt.convert_time_zone("UTC")
            .cast(UTC)
            for which in ("earliest", "latest")
        )
        chosen = {"first": first, "second": second, None: pl.when(first == second).then(first)}
        instant = pl.coalesce(exact.cast(UTC), chosen[self.repeated_hour]).dt.truncate("1s")
        return times.select(
            instant=instant,
            problem=pl.when(instant.is_not_null())
            .then(None)
            .when(local.is_null())
            .then(pl.lit("unreadable time"))
            .when(first.is_null())
            .then(pl.lit("local time that the clocks skipped"))
            .otherwise(pl.lit("local time that occurred twice (see --repeated-hour)")),
        )
