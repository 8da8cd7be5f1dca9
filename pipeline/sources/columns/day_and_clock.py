"""A date in one column and a time of that day in another, put together as one text."""

import polars as pl

from pipeline.formats import values
from pipeline.sources.columns.times import SERIAL_OF_1970, SERIALS

DAY_S = 86_400
# This many counts of seconds would not all look like HHMMSS by chance.
CONVINCING_COUNT = 20
_MIDNIGHT = r"(?i)[ T:_](00?:00(:00([.,]0+)?)?|12:00(:00)? ?AM)( ?Z| UTC|\+00(:?00)?)?$"
# A workbook shows a time of day on its first days: 1899-12-31 is day 0, and 1900-01-01 is day 1.
_ON_A_FIRST_DAY = r"^(?<day>1899-12-3[01]|190[04]-01-0[12])[ T](?<h>\d\d)(?<rest>:.*)$"
_DAYS_AFTER = {"1900-01-01": 1, "1904-01-02": 1}
_DURATION = r"^PT(?<h>\d+)H(?<m>\d+)M(?<s>\d+)(?:[.,]\d+)?S$"  # As OpenDocument has it.


def of_column(raw: pl.DataFrame, column: str, *, as_written: bool = False) -> pl.Series:
    """Return a column, or `date+clock` as one text, which --time-format needs `as_written`."""
    if "+" not in column:
        return raw[column]
    first, *others = column.split("+")
    date = values.as_written(raw, first).str.replace(_MIDNIGHT, "")
    if raw.schema[others[0]] == pl.Duration:
        raw = raw.with_columns(pl.col(others[0]).dt.total_seconds())
    clock = values.as_written(raw, "+".join(others))
    return date + " " + clock if as_written else _date(date) + " " + _clock(clock)


def has_no_date(column: pl.Series) -> bool:
    """Say whether a column holds only times of day, or numbers that could be such."""
    if column.dtype in (pl.Time, pl.Duration):
        return True
    written = values.label(column.head(1000).to_frame("time"), "time").drop_nulls()
    numbers = values.number(written.to_frame("time"), "time")
    is_clock = written.str.contains(rf"^\d\d?:\d\d[\d:.,APMapm Z+-]*$|{_ON_A_FIRST_DAY}|^PT\d")
    is_count = ((numbers < 2) | (numbers % 1 == 0) & (numbers < 240_000)).fill_null(False)
    return 2 * int((is_clock | is_count).sum()) > len(written)


def _date(written: pl.Series) -> pl.Series:
    serial = values.number(written.to_frame("date"), "date")
    days = (serial - SERIAL_OF_1970).set(~serial.is_between(*SERIALS).fill_null(False), None)
    return days.cast(pl.Int32).cast(pl.Date).cast(pl.String).fill_null(written)


def _clock(written: pl.Series) -> pl.Series:
    """Return hours, minutes and seconds with colons. The hours may pass 23."""
    on_a_day, lasting = (
        written.str.extract_groups(each).struct.unnest() for each in (_ON_A_FIRST_DAY, _DURATION)
    )
    hours = pl.col("h").cast(int) + 24 * pl.col("day").replace_strict(_DAYS_AFTER, default=0)
    from_workbook = on_a_day.select(pl.format("{}{}", hours, "rest")).to_series()
    h, m, s = (pl.col(name).cast(pl.Int64, strict=False) for name in "hms")
    seconds = _seconds(written).fill_null(lasting.select(3600 * h + 60 * m + s).to_series())
    parts = (
        each.cast(pl.String).str.zfill(2)
        for each in (seconds // 3600, seconds // 60 % 60, seconds % 60)
    )
    counted = pl.select(pl.concat_str(map(pl.lit, parts), separator=":")).to_series()
    return counted.fill_null(from_workbook).fill_null(written)


def _seconds(written: pl.Series) -> pl.Series:
    """Read numbers as parts of a day, as HHMMSS or HHMM, or else as seconds after midnight."""
    numbers = values.number(written.to_frame("clock"), "clock")
    numbers = numbers.set(~numbers.is_between(0, 480_000).fill_null(False), None)
    known = numbers.drop_nulls()
    whole = numbers.floor().cast(pl.Int64)
    if (known < 2).all() and (known % 1 > 0).any():
        return (numbers * DAY_S).round().cast(pl.Int64)
    widths = written.filter(numbers.is_not_null()).str.len_chars()
    if (known % 100 < 60).all() and (known % 1 == 0).all():
        is_convincing = known.n_unique() >= CONVINCING_COUNT
        if (known < 2400).all() and (is_convincing or (widths == 4).all()):
            return whole // 100 * 3600 + whole % 100 * 60
        if (known // 100 % 100 < 60).all() and (is_convincing or (widths == 6).all()):
            return whole // 10_000 * 3600 + whole // 100 % 100 * 60 + whole % 100
    return whole
