"""The many ways to write a time, each rewritten as the one that is then taken apart."""

import polars as pl

_STAMP = (
    r"^(?<a>\d{1,4})(?<mark>[-/. ])(?<b>\d{1,2})[-/. ](?<c>\d{1,4}),?[T ]+"
    r"(?<h>\d{1,2}):(?<m>\d\d)(?::(?<s>\d\d)(?:[.,]\d+)?)? ?(?<half>[AP]M)? ?"
    r"(?<zone>[A-Z]{1,5})? ?(?:(?<sign>[+-])(?<oh>\d\d?):?(?<om>\d\d)?)?$"
)
_NUMBER = r"^[1-9]\d*([.,]\d+)?(E\+?\d+)?$"
_MONTHS = (
    *("JAN|ENE", "FEB|FEV", "MAR", "APR|ABR", "MAY|MAI", "JUN"),
    *("JUL", "AUG|AGO", "SEP|SET", "OCT|OUT", "NOV", "DEC|DEZ|DIC"),
)
_CLOCK = r"[T _-]?(\d\d):?(\d\d):?(\d\d)?((?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)?)$"
_TIDYING = (
    (r"[\s\u00a0\u202f]+", " "),
    (r"([AP])\. ?M\.?", "${1}M"),
    (r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? ", ""),
    (r"([+-]\d\d:?\d\d|Z) ?(\[.*\]|\(.*\)|[A-Z]{3,4})$", "$1"),  # A zone's name after its offset.
    (r"^\\?/DATE\((\d+)([+-]\d{4})?\)\\?/$", "$1"),  # .NET
    (r"^([A-Z]{3} \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", "$1 $3 $2"),  # Java and C
    (r"(\d)(ST|ND|RD|TH)\b", "$1"),
    (r" (DE|AT|ÀS|-) ", " "),
)
_CLOCKS = (
    (r"^(\d+-\d+-\d+)[:_]", "$1 "),  # SAS, and web servers' logs
    (r"([ T]\d\d?)[.H-](\d\d)[.M-](\d\d)S?", "$1:$2:$3"),  # Oracle
    (r"( \d\d?)[.H](\d\d)( ?[AP]M)?$", "$1:$2$3"),
    (r"(:\d\d:\d\d):\d{3}", "$1"),  # SQL Server
)


def parts(written: pl.Series, date_order: str | None) -> pl.DataFrame:
    """Return the numbers of each value's date, its clock and its zone, or its one `number`."""
    frame = written.to_frame("value").with_columns(
        spelled=pl.col("value").str.strip_chars().str.to_uppercase()
    )
    spelled = pl.col("spelled")
    is_epoch = spelled.str.contains(r"^1\d{9}(\d{3})?$")
    if not frame.select((spelled.str.contains(_STAMP) | is_epoch).all()).item():
        for pattern, replacement in _rewritings(date_order):
            frame = frame.with_columns(spelled.str.replace_all(pattern, replacement))
    number = pl.when(spelled.str.contains(_NUMBER)).then(spelled.str.replace(",", "."))
    return frame.select(
        spelled.str.extract_groups(_STAMP).struct.unnest(),
        "value",
        number=number.cast(pl.Float64, strict=False),
    ).with_columns(pl.col("a", "b", "c", "h", "m", "s", "oh", "om").cast(pl.Int64, strict=False))


def _rewritings(date_order: str | None) -> list[tuple[str, str]]:
    by_name = []
    for number, names in enumerate(_MONTHS, 1):
        name = f"(?:{names})[A-Z]*\\.?"
        by_name += [
            (rf"^(\d{{4}})[-/ ]?{name}[-/ ]?(\d\d?)\b", f"${{1}}-{number}-${{2}}"),
            (rf"^(\d\d?)[-/. ]*{name}[-/, ]*(?:20)?(\d\d)\b", f"20${{2}}-{number}-${{1}}"),
            (rf"^{name}[-/ ](\d\d?)[-/, ]+(?:20)?(\d\d)\b", f"20${{2}}-{number}-${{1}}"),
        ]
    year_first = (r"^(20\d\d)(0\d|1[012])([0-3]\d)" + _CLOCK, "$1-$2-$3 $4:$5:$6$7")
    year_last = (r"^([0-3]\d)([0-3]\d)(20\d\d)" + _CLOCK, "$1/$2/$3 $4:$5:$6$7")
    compact = [year_last, year_first] if date_order in ("dmy", "mdy") else [year_first, year_last]
    return [*_TIDYING, *by_name, *compact, (r"(\d\d:\d\d):(Z?)$", "$1$2"), *_CLOCKS]
