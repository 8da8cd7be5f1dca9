"""Every setting, with its default and its description. docs/settings.md is made from these."""

import re
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, Field, ValidationError, field_validator, model_validator

from pipeline import days, rio
from pipeline.config.options import DEFAULT_LIMIT_S
from pipeline.config.scenario import GOALS, Scenario, Scope, Section
from pipeline.config.value_types import (
    ANY_CASE,
    Address,
    Amount,
    ContactTime,
    Count,
    CountOrNone,
    Headers,
    InterpolationStep,
    Radius,
    RouteTypes,
    Share,
    Url,
    Word,
    Zone,
)
from pipeline.errors import SinkdriftError

DEFAULT_SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {"model": "paper", "ends": "pinned", "max_delay_s": 1980},
    "service": {},
    "delivery": {"deliver": 0.99, "within_s": DEFAULT_LIMIT_S, "exact": False},
}
# With one of these, a scenario called "delivery" is the user's own, and takes no default.
_NOT_FOR_DELIVER = {"max_delay_s", "budget", "ends"}
_MAY_HOLD_A_KEY = re.compile(r"url|headers|tiles|notifier_args")
OPTION_REMEDY = "Correct the option; --help lists them."
SLOWEST_POLL_S = 300
M = TypeVar("M", bound=BaseModel)
AS_WRITTEN = Field(validate_default=True)  # For a default that is given as a user would write it.
Hour = Annotated[int, Field(ge=0, le=24)]


def setting(default: Any, description: str, example: Any = None) -> Any:
    """Declare a setting. One with an example stands on the settings page as a comment."""
    return Field(default, description=description, examples=[example])


class Reach(Section):
    """What counts as a contact. All of a home's scenarios share it."""

    radius_m: Radius = setting(300, "How near a fix must be to meet a stop, up to 2000.")
    interpolate_s: InterpolationStep | None = setting(
        None, "Add a position this often between fixes.", example=10
    )
    min_contact_s: ContactTime | None = setting(
        None, "With interpolate_s, ignore shorter contacts.", example=5
    )


class Service(Section):
    """When a bus is [in service](model.md#service)."""

    min_fixes: Count = setting(10, "A bus with fewer fixes in a day is out of service.")
    min_driven_km: Amount = setting(2, "So is one that drives less.")
    max_jump_share: Share = setting(0.5, "So is one with a larger part of jumps.")
    jump_kmh: Amount = setting(150, "A fix that is reached and left faster is a jump.")
    jump_allowance_m: Amount = setting(100, "The error of position allowed for in that speed.")
    parked_m: Amount = setting(100, "A bus that stays this near one place may be parked.")
    parked_s: Count = setting(1800, "It is parked once it has stayed this long.")
    min_trace_s: Count = setting(1800, "A shorter stint is no trace.")
    area_margin_m: Annotated[float, Field(ge=2000)] = setting(
        20_000, "Fixes further outside the stops' bounding box are ignored."
    )
    outage_s: Annotated[int, Field(ge=120)] = setting(
        600, "A fall of the whole feed that lasts this long is an outage."
    )
    off_duty_lines: tuple[str, ...] = setting(
        rio.OFF_DUTY_LINES, "Lines that mean off duty. The last two are a default only in Rio."
    )


class Checks(Section):
    """The thresholds of the [daily checks](architecture.md#checks)."""

    min_hours: Annotated[int, Field(ge=0, le=25)] = setting(
        6, "A day with fixes in fewer hours is blocked."
    )
    min_in_area_share: Share = setting(0.5, "So is one with less of its fixes near the stops.")
    min_in_service_share: Share = setting(0.1, "So is one with less of its buses in service.")
    thin_hour_share: Share = setting(0.05, "An hour with less of a usual hour's fixes is thin.")
    max_incomplete_share: Share = setting(
        0.02, "A day with more of its minutes not captured in full is degraded."
    )
    max_outage_s: Count = setting(1800, "So is one with a longer outage, or gap in the daytime.")
    max_unheard_share: Share = setting(0.4, "So is one whose silent providers hide more buses.")
    min_traced_km_share: Share = setting(0.95, "Days and answers warn if traces hold less km.")
    daytime_from_h: Hour = setting(9, "Buses are expected on the road from this hour.")
    daytime_until_h: Hour = setting(18, "They are expected until this hour.")

    def daytime_s(self, day: date, timezone: str) -> tuple[int, int]:
        """Return the seconds since 1970 between which buses are expected on the road."""
        midnight = datetime.combine(day, time(), days.zone(timezone))
        first, last = (
            midnight + timedelta(hours=h) for h in (self.daytime_from_h, self.daytime_until_h)
        )
        return int(first.timestamp()), int(last.timestamp())


class Exact(Section):
    """The limits of the [exact search](delays.md) for a delay goal."""

    max_rounds: Count = setting(400, "The most rounds of one search.")
    max_nodes: Count = setting(2000, "The most solver nodes in a round.")
    time_limit_s: Amount = setting(600, "The longest that one search may take.")
    stall_s: Amount = setting(
        3, "The solver's time for a round of the daily job; five times that near a proof."
    )
    day_limit_s: Amount = setting(
        180, "The time for a day's selections together, and again for its comparisons."
    )


class Capture(Section):
    """Pulling [Rio's feed](feed.md). The last three keys also hold for a polled feed."""

    providers: tuple[Word, ...] = setting(rio.PROVIDERS, "A minute is complete when all answered.")
    optional_providers: tuple[Word, ...] = setting((), "A minute does not wait for these.")
    max_tries: Count = setting(6, "How often a minute is asked for before it is given up.")
    history_h: Amount = setting(24, "How long the feed keeps a minute.")
    timeout_s: Amount = setting(35, "How long a request may take.")
    backoff_s: Amount = setting(0.25, "The first wait before a retry; it doubles.")
    columns: str | None = setting(
        None, "Names the feed's columns, as `import gps --columns` does.", example="lat=new_name"
    )


class Positions(Section):
    """A [polled feed](live.md), which says where every vehicle is now. `init` writes this."""

    url: Address | None = setting(None, "The feed's address.", example="https://...")
    more_urls: tuple[Address, ...] = setting(
        (), "Further addresses, each with other buses.", example=["https://..."]
    )
    headers: Headers = setting({}, "Sent with each request.", example={"x-api-key": "${KEY}"})
    poll_s: Annotated[float, Field(gt=0, le=SLOWEST_POLL_S)] = setting(
        20, "The time between two polls, up to 300."
    )
    clock_ahead_h: Annotated[float, Field(ge=-24, le=24)] | Literal["local"] = setting(
        0.0,
        'How far the feed\'s times are ahead, or behind if negative; "local" if it gives local '
        "time as UTC.",
    )
    route_types: Annotated[RouteTypes, AS_WRITTEN] = setting(
        (3, 11, "200-299", "700-899"),
        'The GTFS route types that count, or "all". It also holds for timetables.',
    )

    @property
    def urls(self) -> tuple[str, ...]:
        """All the addresses. Each is known by its place here, so add new ones at the end."""
        return (self.url, *self.more_urls) if self.url else ()

    def counts(self, route_type: int) -> bool:
        """Return whether vehicles of this GTFS route type count as buses."""
        return any(first <= route_type <= last for first, last in self.route_types)


class Drift(Section):
    """The rule for [events](drift.md#the-rule), and the [comparison of days](delays.md)."""

    usual_days: Count = setting(7, "How many sound days make the usual, and a planned set.")
    line_min_hours: Amount = setting(2, "A line that ran less on a day is not judged.")
    line_rise: Share = setting(0.1, "A line is behind if it is this far under its usual share.")
    line_min_late_hours: Amount = setting(1, "That must also be this many hours of data.")
    city_rise: Share = setting(0.01, "The city is behind if a week is this far under its usual.")
    moved_rise: Share = setting(0.05, "So is a pilot whose buses' change of lines costs this much.")
    gone_days: Count = setting(14, "A line that has not run for so many sound days is gone.")
    same_place_m: Amount = setting(30, "A stop with a new id is the same pole this near.")
    across_street_m: Amount = setting(100, "A sink that is replaced this near has only moved.")
    min_history: Count = setting(2, "The like days that `drift` needs before it judges a day.")
    min_late_rise: Share = setting(0.01, "The least rise in late data that it calls an anomaly.")
    installed_scenario: Word = setting("service", "The scenario of `installed_scores`.")
    installed_threshold: Share = setting(
        0.99, "If it is set, an alert comes when the on-time share there is lower.", example=0.99
    )


class Uploads(Section):
    """Where the [gateways' logs](measuring.md) arrive, and how they are read."""

    folder: str | None = setting(
        None, "Its new and grown files are imported every hour.", example="/var/log/gateways"
    )
    columns: str | None = setting(None, "As in `import uploads`.", example="bus=mac,stop=ap")
    timezone: Zone | None = setting(None, "That of times without an offset.", example="UTC")
    clock_ahead_h: Annotated[float, Field(ge=-24, le=24)] = setting(
        0.0, "How far the logs' times are ahead, or behind if negative."
    )


class Sizing(Section):
    """What a bus must store and unload. The values are the paper's, from sections 3.2 and 3.3."""

    sensors: Count = setting(1, "The number of sensors on a bus.")
    sensor_bytes_per_s: Amount = setting(717 / 7200, "What each gathers: 717 bytes in two hours.")
    link_bytes_per_s: Amount = setting(1.81e6, "The speed at which a bus unloads.")
    contact_s: Amount = setting(32, "How long a bus is within reach of a sink.")


class Alerts(Section):
    """Where [alerts](operating.md#alerts) go, and when."""

    webhook_url: Url | None = setting(None, "Gets each alert as JSON.", example="https://...")
    urls: tuple[str, ...] = setting(
        (), "Apprise addresses, which also get each alert.", example=["discord://${HOOK}"]
    )
    notifier: str | None = setting(
        None, "An Airflow notifier, in the webhook's place.", example="package.Notifier"
    )
    notifier_args: dict[str, Any] = setting({}, "Its arguments.", example={"to": "..."})
    heartbeat_url: Url | None = setting(
        None, "Is called every hour while all is well.", example="https://..."
    )
    capture_behind_h: Amount = setting(3, "Alert when capture is this far behind.")
    publish_within_h: Amount = setting(6, "Alert when a day is not published so long after it.")
    min_free_gb: Amount = setting(10, "Alert when less disk is free.")
    provider_silent_h: Amount = setting(6, "Alert when a provider is silent for so much daytime.")
    degraded_days: Count = setting(3, "Alert when so many days in a row are degraded.")


class History(Section):
    """The [exported history](platform.md#the-history-for-other-tools)."""

    destination: str = setting("history", "A folder, from the home, or s3://... or gs://...")


class Backup(Section):
    """The scheduled [backup](platform.md#backups)."""

    destination: str | None = setting(
        None, "If it is set, upkeep makes a backup once a day.", example="s3://bucket/backups"
    )


class Retention(Section):
    """How many days are kept on [disk](operating.md#disk), or "none" to keep for good."""

    contacts_days: CountOrNone = setting(35, "Contacts, which can be found again.")
    reports_days: CountOrNone = setting(90, "The days' pages.")
    raw_days: Annotated[CountOrNone, AS_WRITTEN] = setting("none", "A feed's raw replies.")
    airflow_days: CountOrNone = setting(14, "Airflow's runs and logs, under `up` or Compose.")
    scheduled: bool = setting(True, "Whether upkeep applies this. False leaves it to `prune`.")


class CatchUp(Section):
    """Running the days that were missed, or that went stale."""

    days: Annotated[int, Field(ge=0, le=366)] = setting(7, "How far back; 0 turns it off.")
    max_tries: Count = setting(3, "A day is given up after so many failures.")


class Limits(Section):
    """Larger [input](files.md#limits) is refused."""

    reply_mb: Amount = setting(64, "One reply of a feed.")
    document_mb: Amount = setting(512, "A file that must be read whole.")
    file_mb: Amount = setting(20_000, "Any file.")
    unpacked_mb: Amount = setting(500_000, "An archive, once it is unpacked.")
    unpack_ratio: Amount = setting(500, "How many times its packed size that may be.")
    timetable_day_fixes: Count = setting(50_000_000, "The fixes of one day of a timetable.")
    cache_mb: Annotated[int, Field(ge=0)] = setting(
        3000, "The home's cache of days for questions with a radio; 0 turns it off."
    )
    duckdb_mb: Annotated[int, Field(ge=256)] = setting(
        2000, "The memory of one DuckDB connection. Past it, DuckDB spills to disk."
    )


class Settings(Reach):
    timezone: Zone = setting(rio.ZONE, "The city's. It is fixed once the home has fixes.")
    source: Annotated[Literal["feed", "files", "simulated"], ANY_CASE] | None = setting(
        None, 'Lets a home of files pull Rio\'s feed; "files" stops one.', example="feed"
    )
    feed_url: Url | None = setting(
        None, "The whole URL of an endpoint like Rio's.", example="https://..."
    )
    feed_rate: Amount = setting(5, "The most requests a second to that endpoint.")
    stops_url: Address | None = setting(
        None, "The GTFS, which is refreshed every day.", example="https://..."
    )
    credit: str | None = setting(
        None, "Whose data it is, for the pages.", example="Toronto Transit Commission"
    )
    map_tiles: Url | None = setting(
        None, "Streets to draw under the maps.", example="https://tiles.example/{z}/{x}/{y}.png"
    )
    map_credit: str | None = setting(None, "Whose tiles they are.", example="The tiles' owner")
    scenarios: dict[Annotated[str, Field(pattern=r"^\w[\w -]{0,39}$")], Scenario] = Field(
        default={}, validate_default=True
    )
    service: Service = Service()
    checks: Checks = Checks()
    exact: Exact = Exact()
    capture: Capture = Capture()
    positions: Positions = Positions()
    drift: Drift = Drift()
    uploads: Uploads = Uploads()
    sizing: Sizing = Sizing()
    alerts: Alerts = Alerts()
    history: History = History()
    backup: Backup = Backup()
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
            own = merged[name]
            if not isinstance(own, dict):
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

    def for_address(self, nth: int) -> Self:
        """Return the settings as if only one of the polled addresses were there."""
        urls = self.positions.urls[nth : nth + 1] or (None,)
        positions = self.positions.model_copy(update={"url": urls[0], "more_urls": ()})
        return self.model_copy(update={"positions": positions})

    @property
    def reach(self) -> Reach:
        return Reach(**{name: getattr(self, name) for name in Reach.model_fields})

    @property
    def standing_scenario(self) -> Scenario:
        """The scenario that the standing set is planned and scored on."""
        own = self.scenarios["delivery"]
        if own.asked.goal.is_for_a_share:
            return own
        return Scenario(**DEFAULT_SCENARIOS["delivery"], buses=own.buses, lines=own.lines)

    @property
    def standing_scope(self) -> Scope:
        """The data and the radio of that scenario, without its goal."""
        return Scope(**self.standing_scenario.model_dump(include=set(Scope.model_fields)))

    @property
    def standing_within_s(self) -> int:
        """How soon data must arrive under that scenario."""
        return self.standing_scenario.within_s or DEFAULT_LIMIT_S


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
        elif not isinstance(first["input"], dict) and not _MAY_HOLD_A_KEY.search(name):
            name += f" = {first['input']!r}"
        which = f"Bad setting {name}" if name else "Bad setting"
        raise SinkdriftError(f"{which}: {why}. {remedy}") from None
