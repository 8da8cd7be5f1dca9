"""Every setting, with its default and its description. The manual's page is made from these."""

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

    radius_m: Radius = setting(300, "A bus this near a stop is in contact with it. At most 2000.")
    interpolate_s: InterpolationStep | None = setting(
        None, "Add a position at this interval between the reported ones.", example=10
    )
    min_contact_s: ContactTime | None = setting(
        None, "With interpolate_s, ignore contacts shorter than this.", example=5
    )


class Service(Section):
    """These decide when a bus is [in service](model.md#from-positions-to-traces)."""

    min_fixes: Count = setting(10, "A bus that sends fewer positions in a day is out of service.")
    min_driven_km: Amount = setting(2, "A bus that drives less than this is out of service.")
    max_jump_share: Share = setting(
        0.5, "A bus is out of service if a larger part of its positions are jumps."
    )
    jump_kmh: Amount = setting(
        150, "A position is a jump if the bus would have to reach it and leave it faster than this."
    )
    jump_allowance_m: Amount = setting(
        100, "The GPS error that is allowed for when looking for jumps."
    )
    parked_m: Amount = setting(
        100, "A bus is parked if it stays within this distance for parked_s."
    )
    parked_s: Count = setting(1800, "A bus is parked if it stays within parked_m for this long.")
    min_trace_s: Count = setting(
        1800, "A stretch of driving that is shorter than this does not count."
    )
    area_margin_m: Annotated[float, Field(ge=2000)] = setting(
        20_000, "Positions that are this far outside the area of the stops are ignored."
    )
    outage_s: Annotated[int, Field(ge=120)] = setting(
        600, "It is an outage if the whole feed drops out for this long."
    )
    off_duty_lines: tuple[str, ...] = setting(
        rio.OFF_DUTY_LINES,
        "A bus that shows one of these lines is off duty. The last two apply by default only in "
        "Rio.",
    )


class Checks(Section):
    """These are the thresholds of the [daily checks](architecture.md#checks).

    A blocked day gets no results. A degraded day gets results, but plans and drift leave it out.
    """

    min_hours: Annotated[int, Field(ge=0, le=25)] = setting(
        6, "A day is blocked if it has positions in fewer hours than this."
    )
    min_in_area_share: Share = setting(
        0.5, "A day is blocked if a smaller part of its positions are near the stops."
    )
    min_in_service_share: Share = setting(
        0.1, "A day is blocked if a smaller part of its buses are in service."
    )
    thin_hour_share: Share = setting(
        0.05, "An hour counts as empty if it has less than this part of a typical hour's positions."
    )
    max_incomplete_share: Share = setting(
        0.02, "A day is degraded if a larger part of its minutes were not captured in full."
    )
    max_outage_s: Count = setting(
        1800, "A day is degraded if it has a longer outage, or a longer gap in the daytime."
    )
    max_unheard_share: Share = setting(
        0.4,
        "A day is degraded if a larger part of the fleet is missing because providers were down.",
    )
    min_traced_km_share: Share = setting(
        0.95, "There is a warning if a smaller part of the kilometres driven counts."
    )
    daytime_from_h: Hour = setting(9, "Buses are expected on the road from this hour.")
    daytime_until_h: Hour = setting(18, "Buses are expected on the road until this hour.")

    def daytime_s(self, day: date, timezone: str) -> tuple[int, int]:
        """Return the seconds since 1970 between which buses are expected on the road."""
        midnight = datetime.combine(day, time(), days.zone(timezone))
        first, last = (
            midnight + timedelta(hours=h) for h in (self.daytime_from_h, self.daytime_until_h)
        )
        return int(first.timestamp()), int(last.timestamp())


class Exact(Section):
    """These limit the [exact search](../guides/delays.md), which is used when the goal is a maximum
    delay.
    """

    max_rounds: Count = setting(400, "The most rounds of one search.")
    max_nodes: Count = setting(2000, "The most solver nodes in a round.")
    time_limit_s: Amount = setting(600, "The longest that one search may take.")
    stall_s: Amount = setting(
        3,
        "The solver's time for one round in the daily job. It gets five times as long when a proof "
        "is near.",
    )
    day_limit_s: Amount = setting(
        180,
        "The time for all of a day's selections. Its comparisons with earlier days get as much "
        "again.",
    )


class Capture(Section):
    """These control how [Rio's feed](../guides/feed.md) is pulled.

    The last three also apply to other feeds.
    """

    providers: tuple[Word, ...] = setting(
        rio.PROVIDERS, "A minute is complete when all of these providers have sent positions."
    )
    optional_providers: tuple[Word, ...] = setting(
        (), "A minute can be complete without these providers."
    )
    max_tries: Count = setting(6, "How often a minute is asked for before it is given up.")
    history_h: Amount = setting(24, "How long the feed keeps a minute.")
    timeout_s: Amount = setting(35, "How long a request may take.")
    backoff_s: Amount = setting(
        0.25, "The wait before the first retry. It doubles with each retry."
    )
    columns: str | None = setting(
        None, "Names the feed's columns, as `import gps --columns` does.", example="lat=new_name"
    )


class Positions(Section):
    """These describe a [polled feed](../guides/live.md), which says where every vehicle is now.

    `sinkdrift init` writes them for you.
    """

    url: Address | None = setting(None, "The feed's address.", example="https://...")
    more_urls: tuple[Address, ...] = setting(
        (),
        "More addresses, if the city's buses are spread over several feeds.",
        example=["https://..."],
    )
    headers: Headers = setting(
        {}, "HTTP headers to send with each request.", example={"x-api-key": "${KEY}"}
    )
    poll_s: Annotated[float, Field(gt=0, le=SLOWEST_POLL_S)] = setting(
        20, "The time between two polls, up to 300."
    )
    clock_ahead_h: Annotated[float, Field(ge=-24, le=24)] | Literal["local"] = setting(
        0.0,
        "How far the feed's clock is ahead, or behind if negative. "
        'Use "local" if the feed labels local time as UTC.',
    )
    route_types: Annotated[RouteTypes, AS_WRITTEN] = setting(
        (3, 11, "200-299", "700-899"),
        'The GTFS route types that count, or "all". This also applies to timetables.',
    )

    @property
    def urls(self) -> tuple[str, ...]:
        """All the addresses. Each is known by its place here, so add new ones at the end."""
        return (self.url, *self.more_urls) if self.url else ()

    def counts(self, route_type: int) -> bool:
        """Return whether vehicles of this GTFS route type count as buses."""
        return any(first <= route_type <= last for first, last in self.route_types)


class Drift(Section):
    """These decide [when an event begins and
    ends](../guides/drift.md#when-an-event-begins-and-ends), and how [the daily
    sets](../guides/drift.md#the-daily-sets) are compared.
    """

    usual_days: Count = setting(7, "The number of sound days in a baseline, and in the first plan.")
    line_min_hours: Amount = setting(
        2, "A line is not judged on a day on which it ran for fewer hours."
    )
    line_rise: Share = setting(0.1, "A line is behind if its share is this far under its baseline.")
    line_min_late_hours: Amount = setting(
        1, "A line is behind only if it also loses this many hours of data."
    )
    city_rise: Share = setting(
        0.01, "The city is behind if a week's share is this far under the baseline."
    )
    moved_rise: Share = setting(
        0.05, "There is an event if equipped buses lose this much by running other lines."
    )
    gone_days: Count = setting(14, "A line is gone if it has not run for this many sound days.")
    same_place_m: Amount = setting(
        30, "A stop with a new id is the same pole as an old stop within this distance."
    )
    across_street_m: Amount = setting(
        100, "A sink that is replaced by a stop within this distance counts as moved."
    )
    min_history: Count = setting(
        2, "The view `drift` judges a day only after this many days of the same type."
    )
    min_late_rise: Share = setting(
        0.01, "The smallest rise in late data that the view `drift` calls an anomaly."
    )
    installed_scenario: Word = setting(
        "service", "The scenario that the view `installed_scores` uses."
    )
    installed_threshold: Share = setting(
        0.99,
        "Send an alert when the on-time share in `installed_scores` is under this.",
        example=0.99,
    )


class Uploads(Section):
    """These say where the [gateways' logs](../guides/logs.md) arrive, and how they are read."""

    folder: str | None = setting(
        None,
        "Files in this folder are imported every hour, if they are new or have grown.",
        example="/var/log/gateways",
    )
    columns: str | None = setting(
        None,
        "Names the log's columns, as `import uploads --columns` does.",
        example="bus=mac,stop=ap",
    )
    timezone: Zone | None = setting(
        None, "The time zone of times that have no offset.", example="UTC"
    )
    clock_ahead_h: Annotated[float, Field(ge=-24, le=24)] = setting(
        0.0, "How far the logs' times are ahead, or behind if negative."
    )


class Sizing(Section):
    """These are used to estimate how much data a bus must store and unload.

    The defaults come from sections 3.2 and 3.3 of the paper.
    """

    sensors: Count = setting(1, "The number of sensors on a bus.")
    sensor_bytes_per_s: Amount = setting(
        717 / 7200, "What each sensor gathers. The default is 717 bytes in two hours."
    )
    link_bytes_per_s: Amount = setting(1.81e6, "The speed at which a bus unloads.")
    contact_s: Amount = setting(32, "How long a bus is within reach of a sink.")


class Alerts(Section):
    """These say where [alerts](../guides/operating.md#alerts) go, and when they are sent."""

    webhook_url: Url | None = setting(
        None, "Each alert is posted to this address as JSON.", example="https://..."
    )
    urls: tuple[str, ...] = setting(
        (), "Apprise addresses, which also get each alert.", example=["discord://${HOOK}"]
    )
    notifier: str | None = setting(
        None, "An Airflow notifier to use in place of the webhook.", example="package.Notifier"
    )
    notifier_args: dict[str, Any] = setting({}, "The notifier's arguments.", example={"to": "..."})
    heartbeat_url: Url | None = setting(
        None, "This address is called every hour while there is no problem.", example="https://..."
    )
    capture_behind_h: Amount = setting(3, "Alert when capture is this far behind.")
    publish_within_h: Amount = setting(
        6, "Alert when a day has not been published this long after its end."
    )
    min_free_gb: Amount = setting(10, "Alert when less disk is free.")
    provider_silent_h: Amount = setting(
        6, "Alert when a provider has sent nothing for this many hours of daytime."
    )
    degraded_days: Count = setting(3, "Alert when this many days in a row are degraded.")


class History(Section):
    """This says where the [history is exported](../guides/platform.md#exporting-the-history) to."""

    destination: str = setting(
        "history", "A folder (relative to the data directory), or an s3:// or gs:// address."
    )


class Backup(Section):
    """This turns on the daily [backup](../guides/platform.md#backups)."""

    destination: str | None = setting(
        None, "If it is set, upkeep makes a backup once a day.", example="s3://bucket/backups"
    )


class Retention(Section):
    """These say for how many days each kind of file is kept [on
    disk](../guides/operating.md#disk-space). Use "none" to keep it for ever.
    """

    contacts_days: CountOrNone = setting(
        35, "Contacts. They can be worked out again from the positions."
    )
    reports_days: CountOrNone = setting(90, "The days' pages.")
    raw_days: Annotated[CountOrNone, AS_WRITTEN] = setting("none", "A feed's raw replies.")
    airflow_days: CountOrNone = setting(14, "Airflow's runs and logs, under `up` or Compose.")
    scheduled: bool = setting(
        True, "Whether upkeep deletes old files. If not, only `sinkdrift prune` does."
    )


class CatchUp(Section):
    """Upkeep runs recent days that were missed, or whose results are out of date."""

    days: Annotated[int, Field(ge=0, le=366)] = setting(
        7, "How many days back upkeep looks. 0 turns this off."
    )
    max_tries: Count = setting(3, "Upkeep gives up on a day after this many failures.")


class Limits(Section):
    """sinkdrift refuses [input](../guides/files.md#limits) that is larger than these limits."""

    reply_mb: Amount = setting(64, "One reply of a feed.")
    document_mb: Amount = setting(512, "A file that must be read whole.")
    file_mb: Amount = setting(20_000, "Any file.")
    unpacked_mb: Amount = setting(500_000, "An archive, once it is unpacked.")
    unpack_ratio: Amount = setting(
        500, "An archive may unpack to at most this many times its own size."
    )
    timetable_day_fixes: Count = setting(
        50_000_000, "The positions that one day of a timetable may produce."
    )
    cache_mb: Annotated[int, Field(ge=0)] = setting(
        3000, "The cache that speeds up questions with a radio. 0 turns it off."
    )
    duckdb_mb: Annotated[int, Field(ge=256)] = setting(
        2000, "The memory of one DuckDB connection. Past it, DuckDB spills to disk."
    )


class Settings(Reach):
    timezone: Zone = setting(
        rio.ZONE, "The city's time zone. It cannot change once positions are stored."
    )
    source: Annotated[Literal["feed", "files", "simulated"], ANY_CASE] | None = setting(
        None,
        '"feed" pulls Rio\'s feed even after files were imported. "files" never pulls it.',
        example="feed",
    )
    feed_url: Url | None = setting(
        None, "The full URL of a service that answers as Rio's feed does.", example="https://..."
    )
    feed_rate: Amount = setting(5, "The most requests per second that are sent to the feed.")
    stops_url: Address | None = setting(
        None,
        "The URL of the GTFS timetable. Its stops are refreshed every day.",
        example="https://...",
    )
    credit: str | None = setting(
        None,
        "The owner of the data, who is credited on the pages.",
        example="Toronto Transit Commission",
    )
    map_tiles: Url | None = setting(
        None, "Map tiles to draw under the stops.", example="https://tiles.example/{z}/{x}/{y}.png"
    )
    map_credit: str | None = setting(
        None, "The owner of the map tiles, who is credited on the maps.", example="The tiles' owner"
    )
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
