"""What can be set, and its defaults. docs/settings.md explains each value."""

import re
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from pipeline import days, rio
from pipeline.errors import SinkdriftError
from pipeline.radio import Radio, range_from

DEFAULT_LIMIT_S = 1800
DEFAULT_SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {"model": "paper", "ends": "pinned", "max_delay_s": 1980},
    "service": {},
    "delivery": {"deliver": 0.99, "within_s": DEFAULT_LIMIT_S, "exact": False},
}
GOALS = ("max_delay_s", "budget", "deliver")
# With one of these, a scenario called "delivery" is the user's own, and takes no default.
_NOT_FOR_DELIVER = {"max_delay_s", "budget", "ends"}
RADIO_KEYS = ("range_m", "uptime")
OPTION_REMEDY = "Correct the option; --help lists them."
M = TypeVar("M", bound=BaseModel)


def zone_named(name: str) -> str:
    for zone in days.zone_names():
        if zone.lower() == name.strip().lower():
            return zone
    raise ValueError(f"{name!r} is not a time zone; use a name such as America/Sao_Paulo")


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _none_as_word(value: Any) -> Any:
    return None if _lower(value) == "none" else value


def share_from(given: Any) -> Any:
    """Read 99%, 99 and 0.99 as the same share."""
    try:
        value = float(str(given).rstrip("% ").replace(",", "."))
    except ValueError:
        value = 0
    if not 0 < value <= 100:
        raise ValueError("that is no share; write one over 0 and up to 100%, as 99% or 0.99")
    return round(value / 100, 12) if value > 1 or "%" in str(given) else value


def _ids(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not given:
        raise ValueError('list at least one id, as in ["101", "102"]')
    return tuple(sorted({str(each).strip() for each in given}))


def _http(url: str) -> str:
    if not url.lower().startswith(("http://", "https://")) or len(url.split()) > 1:
        raise ValueError("give a whole URL that starts with http:// or https://")
    return url


def _address(url: str) -> str:
    """An address with a key may also be one variable as a whole."""
    return url if url.startswith("${") else _http(url)


def _headers(given: dict[str, str]) -> dict[str, str]:
    if not all(re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) for name in given):
        raise ValueError("a header's name is one word, such as x-api-key")
    return given


def _route_types(given: Any) -> Any:
    """Return pairs of a first and a last type, from numbers, ranges such as "700-899", or "all"."""
    listed = given if isinstance(given, list | tuple) else str(given).strip("[]").split(",")
    spans = [
        re.fullmatch(r"(\d+)(?:-(\d+))?", str(_lower(each)).replace("all", "0-9999"))
        for each in listed
    ]
    if not spans or not all(spans):
        raise ValueError('list GTFS route types, as in [3, "700-899"], or say "all"')
    return tuple((int(span[1]), int(span[2] or span[1])) for span in spans if span)


Word = BeforeValidator(_lower)
Model = Annotated[Literal["paper", "service"], Word]
Ends = Annotated[Literal["pinned", "flush", "open"], Word]
Method = Literal["greedy", "exact"]
Source = Annotated[Literal["feed", "files", "simulated"], Word]
Url = Annotated[str, AfterValidator(_http)]
Address = Annotated[str, AfterValidator(_address)]
Count = Annotated[int, Field(gt=0, lt=2**31)]
Budget = Annotated[int, Field(ge=0)]
Amount = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Target = Annotated[float, BeforeValidator(share_from)]
Ids = Annotated[tuple[str, ...], BeforeValidator(_ids)]
Days = Annotated[Count | None, BeforeValidator(_none_as_word)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Scope(Section):
    """Which of a day's data a question or a scenario is about, and under which radio."""

    model: Model = "service"
    filter_s: Annotated[Count | None, BeforeValidator(_none_as_word)] = 1800
    buses: Ids | None = None
    lines: Ids | None = None
    range_m: Annotated[tuple[float, float], BeforeValidator(range_from)] | None = None
    uptime: Target | None = None

    @property
    def has_radio(self) -> bool:
        return self.range_m is not None or self.uptime is not None

    def radio(self, radius_m: float) -> Radio:
        """Return the radio that is assumed. With only an uptime, the range is the radius."""
        if not self.has_radio:
            return Radio.perfect(radius_m)
        range_m = self.range_m or (radius_m, radius_m)
        return Radio(range_m=range_m, uptime=self.uptime or 1.0, along_legs=True)

    def as_given(self, *keys: str) -> dict[str, Any]:
        """Return these keys and the radio's, if there is one. Stored digests are made of it."""
        return self.model_dump(include={*keys, *(RADIO_KEYS if self.has_radio else ())})


class Scenario(Scope):
    """A scope with the options of a goal, which `goals.kinds` reads."""

    ends: Ends = "flush"
    max_delay_s: Count | None = None
    budget: Budget | None = None
    exact: bool = True
    enabled: bool = True
    deliver: Target | None = None
    within_s: Count | None = None
    each_line: Target | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_goal(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        goals = [key for key in GOALS if given.get(key) is not None]
        if len(goals) > 1:
            raise ValueError(f"give {goals[0]} or {goals[1]}, not both")
        if any(given.get(key) is not None for key in RADIO_KEYS):
            given = {"exact": False} | given
        return given if goals else {**given, "max_delay_s": DEFAULT_LIMIT_S}

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        for key in ("each_line", *RADIO_KEYS):
            if getattr(self, key) and not self._asks_for_a_share:
                raise ValueError(f"{key} needs deliver, or budget with within_s")
        if self.has_radio and self.exact:
            raise ValueError("there is no upper bound under a radio; set exact = false")
        return self

    @property
    def _asks_for_a_share(self) -> bool:
        return self.deliver is not None or None not in (self.budget, self.within_s)


class Reach(Section):
    """What counts as a contact. All of a home's scenarios share it."""

    radius_m: Annotated[float, Field(gt=0, le=2000)] = 300
    interpolate_s: Annotated[int, Field(ge=5, le=300)] | None = None
    min_contact_s: Annotated[float, Field(ge=0)] | None = None


class Service(Section):
    min_fixes: Count = 10
    min_driven_km: Amount = 2
    max_jump_share: Share = 0.5
    jump_kmh: Amount = 150
    jump_allowance_m: Amount = 100
    parked_m: Amount = 100
    parked_s: Count = 1800
    min_trace_s: Count = 1800
    area_margin_m: Annotated[float, Field(ge=2000)] = 20_000
    outage_s: Annotated[int, Field(ge=120)] = 600
    off_duty_lines: tuple[str, ...] = rio.OFF_DUTY_LINES


class Checks(Section):
    min_hours: Annotated[int, Field(ge=0, le=25)] = 6
    min_in_area_share: Share = 0.5
    min_in_service_share: Share = 0.1
    thin_hour_share: Share = 0.05
    max_incomplete_share: Share = 0.02
    max_outage_s: Count = 1800
    min_traced_km_share: Share = 0.95
    daytime_from_h: Annotated[int, Field(ge=0, le=24)] = 9
    daytime_until_h: Annotated[int, Field(ge=0, le=24)] = 18
    max_unheard_share: Share = 0.4

    def daytime_s(self, day: date, timezone: str) -> tuple[int, int]:
        """Return the seconds since 1970 between which buses are expected on the road."""
        midnight = datetime.combine(day, time(), days.zone(timezone))
        first, last = (
            midnight + timedelta(hours=h) for h in (self.daytime_from_h, self.daytime_until_h)
        )
        return int(first.timestamp()), int(last.timestamp())


class Exact(Section):
    max_rounds: Count = 400
    max_nodes: Count = 2000
    time_limit_s: Amount = 600
    stall_s: Amount = 3
    day_limit_s: Amount = 180


class Capture(Section):
    providers: tuple[Annotated[str, Word], ...] = rio.PROVIDERS
    optional_providers: tuple[Annotated[str, Word], ...] = ()
    max_tries: Count = 6
    history_h: Amount = 24
    timeout_s: Amount = 35
    backoff_s: Amount = 0.25
    columns: str | None = None


class Positions(Section):
    """A feed that says where every vehicle is now. `init` writes this section."""

    url: Address | None = None
    headers: Annotated[dict[str, str], AfterValidator(_headers)] = {}
    poll_s: Annotated[float, Field(gt=0, le=300)] = 20
    # Buses and trolleybuses.
    route_types: Annotated[Any, BeforeValidator(_route_types)] = (
        (3, 3),
        (11, 11),
        (200, 299),
        (700, 899),
    )

    def counts(self, route_type: int) -> bool:
        return any(first <= route_type <= last for first, last in self.route_types)


class Drift(Section):
    same_place_m: Amount = 30
    across_street_m: Amount = 100
    min_history: Count = 2
    min_late_rise: Share = 0.01
    installed_scenario: Annotated[str, Word] = "service"
    installed_threshold: Share = 0.99
    usual_days: Count = 7
    line_min_hours: Amount = 2
    line_rise: Share = 0.1
    line_min_late_hours: Amount = 1
    city_rise: Share = 0.01
    gone_days: Count = 14


class Sizing(Section):
    """The paper's values, from its sections 3.2 and 3.3."""

    sensors: Count = 1
    sensor_bytes_per_s: Amount = 717 / 7200
    link_bytes_per_s: Amount = 1.81e6
    contact_s: Amount = 32


class Alerts(Section):
    webhook_url: Url | None = None
    notifier: str | None = None
    notifier_args: dict[str, Any] = {}
    capture_behind_h: Amount = 3
    publish_within_h: Amount = 6
    min_free_gb: Amount = 10
    heartbeat_url: Url | None = None
    provider_silent_h: Amount = 6
    degraded_days: Count = 3


class Retention(Section):
    """Days to keep; None keeps for good."""

    contacts_days: Days = 35
    reports_days: Days = 90
    raw_days: Days = None
    airflow_days: Days = 14
    scheduled: bool = True


class CatchUp(Section):
    days: Annotated[int, Field(ge=0, le=366)] = 7
    max_tries: Count = 3


class Limits(Section):
    reply_mb: Amount = 64
    document_mb: Amount = 512
    file_mb: Amount = 20_000
    unpacked_mb: Amount = 500_000
    unpack_ratio: Amount = 500
    timetable_day_fixes: Count = 50_000_000
    duckdb_mb: Annotated[int, Field(ge=256)] = 2000


class Settings(Reach):
    timezone: Annotated[str, AfterValidator(zone_named)] = rio.ZONE
    source: Source | None = None
    feed_url: Url | None = None
    stops_url: Address | None = None
    feed_rate: Amount = 5
    credit: str | None = None
    map_tiles: Url | None = None
    map_credit: str | None = None
    scenarios: dict[Annotated[str, Field(pattern=r"^\w[\w -]{0,39}$")], Scenario] = Field(
        default={}, validate_default=True
    )
    service: Service = Service()
    checks: Checks = Checks()
    exact: Exact = Exact()
    capture: Capture = Capture()
    positions: Positions = Positions()
    drift: Drift = Drift()
    sizing: Sizing = Sizing()
    alerts: Alerts = Alerts()
    retention: Retention = Retention()
    catch_up: CatchUp = CatchUp()
    limits: Limits = Limits()

    @field_validator("scenarios", mode="before")
    @classmethod
    def _over_the_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        merged = DEFAULT_SCENARIOS | given
        for name, default in DEFAULT_SCENARIOS.items():
            if not isinstance(own := merged[name], dict):
                continue
            if name == "delivery" and own.keys() & _NOT_FOR_DELIVER:
                continue
            own_goal = dict.fromkeys(GOALS) if own.keys() & set(GOALS) else {}
            merged[name] = default | own_goal | own
        return merged

    @model_validator(mode="after")
    def _one_feed(self) -> Self:
        if self.positions.url and (self.feed_url or self.source == "feed"):
            raise ValueError(
                'feed_url and source = "feed" mean Rio\'s feed; remove them or positions.url'
            )
        return self

    @model_validator(mode="after")
    def _something_runs(self) -> Self:
        if not self.daily_scenarios:
            raise ValueError("every scenario is disabled; enable at least one")
        return self

    @model_validator(mode="after")
    def _a_radio_needs_no_interpolation(self) -> Self:
        for name, scenario in self.scenarios.items():
            if scenario.has_radio and (self.interpolate_s or self.min_contact_s):
                raise ValueError(
                    f"the radio of scenarios.{name} follows buses between fixes by itself; remove "
                    "interpolate_s and min_contact_s"
                )
        return self

    @property
    def daily_scenarios(self) -> dict[str, Scenario]:
        return {name: each for name, each in sorted(self.scenarios.items()) if each.enabled}

    @property
    def reach(self) -> Reach:
        return Reach(**self.model_dump(include=set(Reach.model_fields)))

    @property
    def standing_scenario(self) -> Scenario:
        """The scenario that the standing set is planned and scored on."""
        own = self.scenarios["delivery"]
        if own._asks_for_a_share:
            return own
        return Scenario(**DEFAULT_SCENARIOS["delivery"], buses=own.buses, lines=own.lines)


def validated(model: type[M], given: dict[str, Any], remedy: str) -> M:
    """Return the model, or raise one message that names the first bad value."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(str(part) for part in first["loc"])
        why = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            why = "there is no such setting"
        elif not isinstance(first["input"], dict):
            name += f" = {first['input']!r}"
        raise SinkdriftError(f"Bad setting{' ' * bool(name)}{name}: {why}. {remedy}") from None
