"""The kinds of value that options and settings share, as types that pydantic checks."""

import re
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol, runtime_checkable

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from pipeline import days
from pipeline.radio import range_from

Period = Literal["week", "month"]
KINDS_OF_DAY = ("weekday", "saturday", "sunday")


@runtime_checkable
class ArrowStream(Protocol):
    """A frame or a column of pandas, Polars, PyArrow, DuckDB and others."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Listing = str | Path | ArrowStream | Sequence[str | int]  # A file, a frame, or the ids themselves.


def zone_named(name: str) -> str:
    """Return a time zone's proper name, given that name in any letter case."""
    for zone in days.zone_names():
        if zone.lower() == name.strip().lower():
            return zone
    raise ValueError(f"{name!r} is not a time zone; use a name such as America/Sao_Paulo")


def share_from(given: Any) -> float:
    """Read 99%, 99 and 0.99 as the same share."""
    try:
        value = float(str(given).rstrip("% ").replace(",", "."))
    except ValueError:
        value = 0
    if not 0 < value <= 100:
        raise ValueError("that is not a share; write one over 0 and up to 100%, as 99% or 0.99")
    if value > 1 or "%" in str(given):
        return round(value / 100, 12)
    return value


def number_of(unit: str, least: int, most: int, kind: type = int) -> Any:
    """Return the type of a number between two limits, whose refusal names them."""

    def checked(given: Any) -> Any:
        is_in_range = isinstance(given, Real) and least <= float(given) <= most
        if not is_in_range or kind(given) != given:
            raise ValueError(f"give a whole number of {unit} from {least:,} to {most:,}")
        return kind(given)

    return Annotated[Any, PlainValidator(checked)]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _none_as_word(value: Any) -> Any:
    return None if _lower(value) == "none" else value


def _ids(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or not given:
        raise ValueError('list at least one id, as in ["101", "102"]')
    return tuple(sorted({str(each).strip() for each in given}))


def _kinds_of_day(given: Any) -> frozenset[str]:
    """Read `weekday,saturday`, or a list of such words."""
    listed = given.split(",") if isinstance(given, str) else given
    kinds = frozenset(word.strip().lower().removesuffix("s") for word in listed)
    if not kinds or kinds - set(KINDS_OF_DAY):
        raise ValueError(f"that is not a list of {', '.join(KINDS_OF_DAY)}")
    return kinds


def _http(url: str) -> str:
    if not url.lower().startswith(("http://", "https://")) or len(url.split()) > 1:
        raise ValueError("give a whole URL that starts with http:// or https://")
    return url


def _address(url: str) -> str:
    """Check an address, which may also be a single environment variable as a whole."""
    return url if url.startswith("${") else _http(url)


def _headers(given: dict[str, str]) -> dict[str, str]:
    if not all(re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) for name in given):
        raise ValueError("a header's name is one word, such as x-api-key")
    return given


def _route_types(given: Any) -> tuple[tuple[int, int], ...]:
    """Return pairs of a first and a last type, from numbers, ranges such as "700-899", or "all"."""
    listed = given if isinstance(given, list | tuple) else str(given).strip("[]").split(",")
    spans = [
        re.fullmatch(r"(\d+)(?:-(\d+))?", str(_lower(each)).replace("all", "0-9999"))
        for each in listed
    ]
    if not spans or not all(spans):
        raise ValueError('list GTFS route types, as in [3, "700-899"], or say "all"')
    return tuple((int(span[1]), int(span[2] or span[1])) for span in spans if span)


ANY_CASE = BeforeValidator(_lower)

Word = Annotated[str, ANY_CASE]
Model = Literal["paper", "service"]
Ends = Literal["pinned", "flush", "open"]
Method = Literal["greedy", "exact"]
Zone = Annotated[str, AfterValidator(zone_named)]
Url = Annotated[str, AfterValidator(_http)]
Address = Annotated[str, AfterValidator(_address)]
Headers = Annotated[dict[str, str], AfterValidator(_headers)]
RouteTypes = Annotated[Any, BeforeValidator(_route_types)]
Ids = Annotated[tuple[str, ...], BeforeValidator(_ids)]
KindsOfDay = Annotated[frozenset[str], PlainValidator(_kinds_of_day)]

Count = Annotated[int, Field(gt=0, lt=2**31)]
CountOrNone = Annotated[Count | None, BeforeValidator(_none_as_word)]
Budget = Annotated[int, Field(ge=0)]
Amount = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
Target = Annotated[float, BeforeValidator(share_from)]  # A share that may be written as 99%.
Range = Annotated[tuple[float, float], BeforeValidator(range_from)]
Radius = Annotated[float, Field(gt=0, le=2000)]
InterpolationStep = Annotated[int, Field(ge=5, le=300)]
ContactTime = Annotated[float, Field(ge=0, allow_inf_nan=False)]
