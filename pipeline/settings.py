"""What can be set, and its defaults. docs/settings.md explains each value."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

LIVE_FEED_URL = "https://its.mobilidade.rio/v1/geolocalizacao/veiculos"
LIVE_STOPS_URL = "https://dados.mobilidade.rio/gtfs/schedule"
DEFAULT_SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {"model": "paper", "ends": "pinned", "max_delay_s": 1980},
    "service": {},
}


def zone_named(name: str) -> str:
    for zone in available_timezones():
        if zone.lower() == name.strip().lower():
            return zone
    raise ValueError(f"{name!r} is not a time zone; use a name such as America/Sao_Paulo")


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _none_as_word(value: Any) -> Any:
    return None if _lower(value) == "none" else value


def _http(url: str) -> str:
    if not url.lower().startswith(("http://", "https://")) or len(url.split()) > 1:
        raise ValueError("give a whole URL that starts with http:// or https://")
    return url


Word = BeforeValidator(_lower)
Model = Annotated[Literal["paper", "service"], Word]
Ends = Annotated[Literal["pinned", "flush", "open"], Word]
Method = Literal["greedy", "exact"]
Source = Annotated[Literal["feed", "files", "simulated"], Word]
Url = Annotated[str, AfterValidator(_http)]
Count = Annotated[int, Field(gt=0, lt=2**31)]
Amount = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Scenario(Section):
    model: Model = "service"
    filter_s: Annotated[Count | None, BeforeValidator(_none_as_word)] = 1800
    ends: Ends = "flush"
    max_delay_s: Count | None = None
    budget: Annotated[int, Field(ge=0)] | None = None
    exact: bool = True
    enabled: bool = True

    @model_validator(mode="before")
    @classmethod
    def _one_goal(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        goals = [key for key in ("max_delay_s", "budget") if given.get(key) is not None]
        if len(goals) > 1:
            raise ValueError("give a maximum delay or a budget, not both")
        return given if goals else {**given, "max_delay_s": 1800}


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
    off_duty_lines: tuple[str, ...] = (
        *("GARAGEM", "RESERVADO", "ESPECIAL", "TREINO", "VISTORIA", "MANUTENCAO"),
        *("FORA DE OP", "0", "000"),
    )


class Checks(Section):
    min_hours: Annotated[int, Field(ge=0, le=25)] = 6
    min_in_area_share: Share = 0.5
    min_in_service_share: Share = 0.1
    thin_hour_share: Share = 0.05
    max_incomplete_share: Share = 0.02
    max_outage_s: Count = 1800
    min_traced_km_share: Share = 0.95


class Exact(Section):
    max_rounds: Count = 400
    max_nodes: Count = 2000
    time_limit_s: Amount = 600


class Capture(Section):
    providers: tuple[Annotated[str, Word], ...] = ("conecta", "maxtrack", "sonda", "zirix")
    optional_providers: tuple[Annotated[str, Word], ...] = ()
    max_tries: Count = 6
    history_h: Amount = 24
    timeout_s: Amount = 35
    backoff_s: Amount = 0.25
    columns: str | None = None


class Drift(Section):
    same_place_m: Amount = 30
    across_street_m: Amount = 100
    min_history: Count = 2
    min_late_rise: Share = 0.01
    installed_scenario: Annotated[str, Word] = "service"
    installed_threshold: Share = 0.99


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


class Retention(Section):
    """Days to keep; None keeps for good."""

    contacts_days: Annotated[Count | None, BeforeValidator(_none_as_word)] = 35
    reports_days: Annotated[Count | None, BeforeValidator(_none_as_word)] = 90
    raw_days: Annotated[Count | None, BeforeValidator(_none_as_word)] = None


class Limits(Section):
    reply_mb: Amount = 64
    document_mb: Amount = 512
    file_mb: Amount = 20_000
    unpacked_mb: Amount = 500_000
    unpack_ratio: Amount = 500
    duckdb_mb: Annotated[int, Field(ge=256)] = 2000


class Settings(Reach):
    timezone: Annotated[str, AfterValidator(zone_named)] = "America/Sao_Paulo"
    source: Source | None = None
    feed_url: Url | None = None
    stops_url: Url | None = None
    feed_rate: Amount = 5
    credit: str | None = None
    scenarios: dict[Annotated[str, Field(pattern=r"^\w[\w -]{0,39}$")], Scenario] = Field(
        default={}, validate_default=True
    )
    service: Service = Service()
    checks: Checks = Checks()
    exact: Exact = Exact()
    capture: Capture = Capture()
    drift: Drift = Drift()
    sizing: Sizing = Sizing()
    alerts: Alerts = Alerts()
    retention: Retention = Retention()
    limits: Limits = Limits()

    @field_validator("scenarios", mode="before")
    @classmethod
    def _over_the_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        merged = DEFAULT_SCENARIOS | given
        for name, default in DEFAULT_SCENARIOS.items():
            if isinstance(own := merged[name], dict):
                merged[name] = default | ({"max_delay_s": None} if "budget" in own else {}) | own
        return merged

    @model_validator(mode="after")
    def _something_runs(self) -> Self:
        if not self.daily_scenarios:
            raise ValueError("every scenario is disabled; enable at least one")
        return self

    @property
    def daily_scenarios(self) -> dict[str, Scenario]:
        return {name: each for name, each in sorted(self.scenarios.items()) if each.enabled}

    @property
    def reach(self) -> Reach:
        return Reach(**self.model_dump(include=set(Reach.model_fields)))
