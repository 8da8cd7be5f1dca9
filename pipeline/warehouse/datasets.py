"""Every stored dataset, declared once: its tables, its record, and how it is kept.

The views, the data dictionary, `repair`, `forget` and `prune` all follow from this file. A dataset
stands after those that it is made from; `derivations` says which those are.
"""

from typing import Any

from pipeline.warehouse.columns import (
    BIGINT,
    BOOLEAN,
    DATE,
    DELAY_SCORE,
    DOUBLE,
    INSTANT,
    INTEGER,
    PLACE,
    RADIO,
    SELECTION,
    TEXT,
    Column,
    Table,
    table,
)
from pipeline.warehouse.dataset import Dataset, DayFolders, ExpiringTable, Key, R, Rebuild
from pipeline.warehouse.records import (
    ComparisonRecord,
    DayRecord,
    DevicesRecord,
    EditionRecord,
    FixesRecord,
    ForgottenRecord,
    HalfDayRecord,
    HearingDayRecord,
    HearingRecord,
    HearingWeekRecord,
    LedgerRecord,
    LogRecord,
    MendRecord,
    RollingRecord,
    RoutesRecord,
    StandingDayRecord,
    StandingRecord,
)


def _made_with_the_history(name: str, key: Key, record: type[R]) -> Dataset[R]:
    """Declare a derived dataset that has no view of its own."""
    return Dataset(name=name, key=key, record=record, rebuild=Rebuild.WITH_THE_HISTORY, tables={})


_QUARANTINE = {
    "source": Column(TEXT, "The file or reply that the row came from."),
    "row_number": Column(
        BIGINT, "The row's number among the data rows of its source, counted from 1."
    ),
    "reason": Column(TEXT, "Why the row could not be used."),
    "row": Column(TEXT, "The row as it was received."),
}
_COMPARISON = table(
    "a day's set of sinks, compared with the set of the sound day before",
    SELECTION,
    SELECTION,
    {
        "previous_day": Column(
            DATE, "The most recent earlier day that was published and not degraded."
        )
    },
    "degraded",
    {
        "added": Column(INTEGER, "The number of sinks that the previous day's set did not have."),
        "removed": Column(
            INTEGER, "The number of the previous day's sinks that are no longer chosen."
        ),
        "jaccard": Column(
            DOUBLE, "The number of sinks in both days' sets, divided by the number in either set."
        ),
        "moved": Column(
            INTEGER, "The number of removed sinks that were replaced by a stop across the street."
        ),
        "near_jaccard": Column(
            DOUBLE, "Like `jaccard`, but a sink that moved across the street counts as unchanged."
        ),
        "closest_jaccard": Column(
            DOUBLE, "Like `jaccard`, but for the optimal set that is most like the previous day's."
        ),
        "closest_proven": Column(
            BOOLEAN, "Whether it is proven that no optimal set is more like the previous day's."
        ),
        "carried_on_time_share": Column(
            DOUBLE, "The on-time share on this day with the previous day's sinks."
        ),
        "carried_stranded_share": Column(
            DOUBLE, "The stranded share on this day with the previous day's sinks."
        ),
        "carried_max_delay_s": Column(
            INTEGER, "The longest delay on this day with the previous day's sinks."
        ),
        "carried_p99_delay_s": Column(
            INTEGER, "The 99th percentile of delay on this day with the previous day's sinks."
        ),
    },
    "needed_additions",
    additions_proven=Column(
        BOOLEAN, "Whether it is proven that fewer additions would not be enough."
    ),
    day_kind=Column(TEXT, "`weekday`, `Saturday` or `Sunday`."),
    like_day=Column(
        DATE, "The most recent earlier sound day of the same type, such as a Saturday."
    ),
    like_on_time_share=Column(
        DOUBLE, "The on-time share on this day with the sinks of `like_day` and `previous_day`."
    ),
    fleet_change=Column(
        DOUBLE, "The relative change in the number of buses in service since the previous day."
    ),
    stops_changed=Column(
        INTEGER, "The number of stops that were added or removed since the previous day."
    ),
    feed_change=Column(DOUBLE, "The relative change in positions per bus since the previous day."),
    cause=Column(
        TEXT, "What changed notably since the previous day: the fleet, stops, feed or settings."
    ),
).columns
_CARRIED = {
    "carried_delivered_share": Column(
        DOUBLE, "The share that the previous day's sinks deliver on this day."
    )
}
_PASSING = {
    "instants": Column(INTEGER, "The number of times that a bus was seen in contact with a stop.")
}

# Its record has each edition by its first day. Each later edition is a file of its own.
STOPS = Dataset(
    name="stops",
    key=Key.WHOLE,
    record=dict[str, EditionRecord],
    remedy="Import every edition of the stops again.",
    tables={
        "stops": table(
            "a stop in one version of the stops", "valid_from stop_id", PLACE, "valid_from site_id"
        )
    },
    working_tables={"sites": table("a pole, as it was last listed", "site_id", PLACE, "site_id")},
)

# A partition is the GTFS that is in force from that day on, as the tables of ROUTES.
ROUTE_EDITIONS = Dataset(
    name="route_editions",
    key=Key.DAY,
    record=RoutesRecord,
    remedy="Give that GTFS to `import stops --from {key}` again, or move its folder away.",
    tables={},
)

# The newest editions together.
ROUTES = Dataset(
    name="routes",
    key=Key.WHOLE,
    record=dict[str, int],
    remedy="Give the GTFS to `import stops` again.",
    tables={
        "routes": table(
            "a route in the newest versions of the GTFS timetable",
            "route_id",
            "line",
            route_id=Column(TEXT, "The route's id in the GTFS."),
            route_type=Column(
                INTEGER, "The GTFS number for the route's type of vehicle; 3 is a bus."
            ),
        ),
        "trips": table(
            "a trip in the newest versions of a polled feed's GTFS timetable",
            "trip_id",
            trip_id=Column(TEXT, "The trip's id in the GTFS."),
            route_id=Column(TEXT, "The id of the trip's route."),
        ),
    },
)

GARAGES = Dataset(
    name="garages",
    key=Key.WHOLE,
    record=dict[str, Any],
    remedy="Import the garages again.",
    tables={
        "garages": table(
            "a garage", "geojson", geojson=Column(TEXT, "The garage's polygon, as GeoJSON.")
        )
    },
)

# Its record has the digest of each set, by its first day.
INSTALLED = Dataset(
    name="installed",
    key=Key.WHOLE,
    record=dict[str, str],
    remedy="Record the installed set again.",
    may_be_withdrawn=True,
    tables={
        "installed": table("a sink of an installed set", "valid_from stop_id", PLACE, "valid_from")
    },
)

FIXES = Dataset(
    name="fixes",
    key=Key.DAY,
    record=FixesRecord,
    rebuild=Rebuild.FROM_REPLIES,
    remedy="Run `sinkdrift repair` if the day was captured, or import all that day's files "
    "again at once.",
    is_forgotten=True,
    tables={
        "fixes": table(
            "a GPS position",
            "bus_id instant lat lon",
            "day bus_id instant lat lon line",
            speed_kmh=Column("FLOAT", "The speed that the tracker reported, in km/h."),
        )
    },
)

# A day that `forget` has removed, or is removing. No schedule brings it back or misses it.
FORGOTTEN = Dataset(
    name="forgotten",
    key=Key.DAY,
    record=ForgottenRecord,
    remedy="Move its folder away.",
    tables={},
)

QUARANTINE = Dataset(
    name="quarantine",
    key=Key.DIGEST,
    record=dict[str, Any],
    remedy="Import its source again, or move its folder away.",
    tables={"quarantined": table("an unusable row of one import", "", _QUARANTINE)},
)

LEDGERS = Dataset(
    name="ledger",
    key=Key.DAY,
    record=LedgerRecord,
    rebuild=Rebuild.FROM_REPLIES,
    remedy="Run `sinkdrift repair` if the day was polled, or capture that day again.",
    tables={
        "ledger": table(
            "a minute of the feed",
            "minute",
            "day minute",
            state=Column(TEXT, "`complete`, `partial`, `missing` or `given up`."),
            tries=Column(INTEGER, "How often the minute was asked for."),
            rows=Column(INTEGER, "The most rows that one try gave."),
            problem=Column(TEXT, "What went wrong on the last try."),
        ),
        "provider_minutes": table(
            "a provider in a minute that was pulled",
            "minute provider",
            "day minute provider",
            rows=Column(INTEGER, "The most rows that one try gave from this provider."),
        ),
        "provider_buses": table(
            "a bus that a provider reported on a day", "day provider bus_id", "day provider bus_id"
        ),
    },
)

_HEARD_AT = {"instant": Column(INSTANT, "When the gateway received the upload.")}
_ALIAS = Column(TEXT, "Another id that the log has for the device, such as an EUI.")
_HEARD = {
    "alias": _ALIAS,
    "uploads": Column(BIGINT, "The number of the device's uploads."),
    "last_heard": Column(INSTANT, "The time of the device's latest upload."),
}
_FIRST_DAY = Column(DATE, "The day of the device's first upload.")
UPLOAD_LOGS = Dataset(
    name="upload_logs",
    key=Key.DAY,
    record=LogRecord,
    remedy="Import all the logs of {key} again at once.",
    is_forgotten=True,
    tables={
        "logged_uploads": table(
            "an upload as it is stored, before its bus and its stop are looked up",
            "instant sensor_id gateway_id",
            "day sensor_id gateway_id",
            _HEARD_AT,
            sensor_alias=_ALIAS,
            gateway_alias=_ALIAS,
        )
    },
    working_tables={
        "logged_ids": table(
            "a device on a day",
            "day kind id",
            "day kind",
            _HEARD,
            id=Column(TEXT, "Its id in the log."),
            first_heard=Column(INSTANT, "Its first upload."),
        )
    },
)

DEVICE_MAPS = Dataset(
    name="device_maps",
    key=Key.WHOLE,
    record=dict[str, int],
    remedy="Give `import uploads` the whole of --sensors and --gateways again.",
    tables={},
    working_tables={
        "device_maps": table(
            "a row of a user's map",
            "kind id valid_from",
            "kind",
            id=Column(TEXT, "The device's id, in the form in which ids are compared."),
            target=Column(TEXT, "Its bus or its stop; null if it was taken down."),
            valid_from=Column(DATE, "The first day on which the row holds; null for all days."),
        )
    },
)

DEVICES = Dataset(
    name="devices",
    key=Key.WHOLE,
    record=DevicesRecord,
    rebuild=Rebuild.WITH_THE_HISTORY,
    tables={
        "sensors": table(
            "a sensor in the logs", "sensor_id", "sensor_id bus_id", _HEARD, first_day=_FIRST_DAY
        ),
        "gateways": table(
            "a gateway in the logs",
            "gateway_id",
            "gateway_id stop_id",
            _HEARD,
            first_day=_FIRST_DAY,
        ),
        "device_periods": table(
            "a period in which a sensor was on one bus, or a gateway at one stop",
            "kind id valid_from",
            "kind",
            id=Column(TEXT, "The device's id in the logs, or in the map if it was never heard."),
            target=Column(TEXT, "The id of the device's bus or stop; null if that is not known."),
            valid_from=Column(DATE, "The period's first day; null for the device's first period."),
            valid_until=Column(DATE, "The period's last day; null for the device's last period."),
            first_day=Column(DATE, "The day of the device's first upload in this period."),
        ),
    },
)

RESULTS = Dataset(
    name="results",
    key=Key.DAY,
    record=DayRecord,
    rebuild=Rebuild.BY_RUNNING,
    remedy="Run {key} again, or `sinkdrift repair`.",
    is_forgotten=True,
    expiring=ExpiringTable("moments", kind="contacts", setting="contacts_days"),
    tables={
        "days": table(
            "a day that was run",
            "day",
            "day",
            {"state": Column(TEXT, "`published`, or `blocked` by a check.")},
            "degraded",
            simulated=Column(BOOLEAN, "Whether the data is made up."),
            fixes=Column(BIGINT, "The number of fixes."),
            buses=Column(INTEGER, "The number of buses that sent a fix."),
            buses_in_service=Column(
                INTEGER, "The number of buses that passed the checks for being in service."
            ),
            thin_hours=Column(
                INTEGER, "The number of hours with hardly any positions, including hours at night."
            ),
            outage_s=Column(INTEGER, "Seconds in which the whole feed had dropped out."),
            incomplete_minutes=Column(
                INTEGER, "The number of minutes that were not captured in full."
            ),
            stops_valid_from=Column(
                DATE, "The `valid_from` of the version of the stops that was used."
            ),
            inputs=Column(
                TEXT, "Checksums of the inputs that the results were made from, as JSON."
            ),
        ),
        "day_stops": table(
            "a stop that existed on a day",
            "day stop",
            "day",
            {"stop": Column(INTEGER, "The stop's number on this day, as `moments` uses it.")},
            PLACE,
            "site_id",
        ),
        "moments": table(
            "a moment at which a bus was in range of a stop. Old days' rows are pruned",
            "bus_id t",
            "day bus_id",
            {"t": Column(BIGINT, "The instant, in seconds since 1970 UTC.")},
            "line",
            stint=Column(
                INTEGER,
                "The number of this stretch of driving in the day; null at rest or at a jump.",
            ),
            odometer_km=Column(
                DOUBLE,
                "A running total of kilometres. Subtract two values to get the distance driven.",
            ),
            nearest=Column(INTEGER, "The number of the nearest stop."),
            in_range=Column("INTEGER[]", "The numbers of all stops in range."),
        ),
        "bus_status": table(
            "a bus on a day",
            "day bus_id",
            "day bus_id",
            in_service=Column(BOOLEAN, "Whether the bus passed every check for being in service."),
            reason=Column(TEXT, "The first check that the bus failed."),
            fixes=Column(INTEGER, "The number of positions that the bus sent."),
            driven_km=Column(DOUBLE, "Kilometres that the bus drove."),
            jump_share=Column(DOUBLE, "Part of the bus's positions that are impossible jumps."),
            contacts=Column(BIGINT, "The number of the bus's contacts with stops."),
            longest_gap_s=Column(INTEGER, "The longest time between two of the bus's contacts."),
        ),
        "checks": table(
            "the outcome of a check",
            "day suite expectation subject",
            "day",
            suite=Column(TEXT, "The file in expectations/ that holds the check."),
            expectation=Column(TEXT, "The check's name."),
            subject=Column(TEXT, "The scenario or selection that was checked, if any."),
            severity=Column(
                TEXT, "`critical` blocks the day, `warning` warns, `info` flags buses."
            ),
            expected=Column(TEXT, "What was expected, in words."),
            observed=Column(TEXT, "What was seen, in words."),
            passed=Column(BOOLEAN, "Whether the check passed."),
        ),
        "traces": table(
            "a trace, which is an unbroken series of one bus's contacts",
            "scenario bus_id started day",
            "day scenario bus_id",
            {
                "started": Column(INSTANT, "When the trace began."),
                "ended": Column(INSTANT, "When the trace ended."),
                "open_start": Column(
                    BOOLEAN, "Whether midnight or an outage cut off the trace's start."
                ),
                "open_end": Column(
                    BOOLEAN, "Whether midnight or an outage cut off the trace's end."
                ),
            },
            "km",
        ),
        "coverage": table(
            "the part of a day's driving that was counted, or that was left out for one reason",
            "day scenario reason",
            "day scenario",
            {
                "reason": Column(
                    TEXT, "`in traces` if this driving counts, or else why it was left out."
                )
            },
            "hours km",
            km_share=Column(DOUBLE, "Part of all the day's kilometres."),
        ),
        "selections": table(
            "a day's set of sinks",
            SELECTION,
            SELECTION,
            "sink_count",
            DELAY_SCORE,
            {
                "limit_s": Column(INTEGER, "The limit that the on-time share is for."),
                "budget": Column(INTEGER, "The most sinks allowed, if the goal is a budget."),
                "floor_s": Column(INTEGER, "The longest delay with a sink at every stop."),
                "buses": Column(INTEGER, "The number of buses with a trace."),
                "stops_visited": Column(INTEGER, "The number of stops that the traces meet."),
                "pinned": Column(INTEGER, "Stops that the `pinned` ends rule makes sinks."),
                "lower_bound": Column(
                    BIGINT,
                    "A proven lower bound on the number of sinks, or under a budget on the delay.",
                ),
                "proven_optimal": Column(BOOLEAN, "Whether the set is proven to be optimal."),
                "timed_out": Column(
                    BOOLEAN, "Whether the search ended because it reached its time limit."
                ),
            },
            "delivered_share within_s",
            upper_bound_share=Column(
                DOUBLE, "A proven upper bound on the share that any set of this size delivers."
            ),
            gap=Column(
                DOUBLE,
                "The largest possible relative difference between the result and the optimum.",
            ),
            **RADIO,
        ),
        "sinks": table(
            "a sink of a selection",
            f"{SELECTION} stop_id",
            SELECTION,
            PLACE,
            "site_id",
            {
                "buses_served": Column(INTEGER, "The number of buses that pass this sink."),
                "delay_if_failed_s": Column(INTEGER, "The longest delay without this sink."),
                "rank": Column(
                    INTEGER, "The sink's place in the order of building, counted from 1."
                ),
            },
            "delivered_share share_lost_if_failed",
            dependent_lines=Column(
                "VARCHAR[]", "The lines that lose more than 1% of their data without this sink."
            ),
            substitute_stop_id=Column(
                TEXT, "The stop that best takes over the data that only this sink delivers."
            ),
            substitute_name=Column(TEXT, "The name of the substitute stop."),
            share_lost_with_substitute=Column(
                DOUBLE, "Part of all the data that is lost if the substitute replaces this sink."
            ),
            substitute_share=Column(
                DOUBLE,
                "Part of the data that only this sink delivers which the substitute takes over.",
            ),
            substitute_distance_m=Column(DOUBLE, "The distance from this sink to its substitute."),
        ),
        "curves": table(
            "a number of sinks, with what the greedy selector achieves with that many",
            "day scenario sink_count",
            "day scenario sink_count",
            {"max_delay_s": Column(INTEGER, "The longest delay with this number of sinks.")},
            "delivered_share",
        ),
        "delays": table(
            "one bar in the histogram of a selection's delays",
            f"{SELECTION} delay_min",
            SELECTION,
            delay_min=Column(INTEGER, "The length of these delays, in whole minutes."),
            deliveries=Column(BIGINT, "The number of delays of this length."),
            seconds=Column(BIGINT, "The sum of the delays of this length, in seconds."),
        ),
    },
    working_tables={
        "cuts": table(
            "a time at which traces are cut: a midnight or an outage",
            "",
            started=Column(BIGINT, "Its start, in seconds since 1970."),
            ended=Column(BIGINT, "Its end, in seconds since 1970."),
            bus_id=Column(TEXT, "The one bus that it is for; null if it is for all."),
        ),
        "profiles": table(
            "a bus, as the bus checks see it",
            "bus_id",
            {
                "fixes": Column(BIGINT, "The number of positions that the bus sent."),
                "driven_km": Column(
                    DOUBLE, "Kilometres that it drove; null outside the stops' area."
                ),
                "moving_steps": Column(BIGINT, "How often it drove from one fix to the next."),
                "jump_share": Column(
                    DOUBLE, "Part of the bus's positions that are impossible jumps."
                ),
                "position_changes": Column(BOOLEAN, "Whether it reported more than one position."),
                "contacts": Column(BIGINT, "The number of the bus's contacts with stops."),
                "longest_gap_s": Column(
                    BIGINT, "The longest time between two of the bus's contacts."
                ),
            },
            "bus_id",
        ),
        "activity": table(
            "a stint or a kind of rest of a bus",
            "bus_id stint resting",
            {
                "stint": Column(INTEGER, "The stint's number in the day; null at rest."),
                "resting": Column(TEXT, "`parked`, `in a garage` or `off duty`, if it rests."),
                "first_t": Column(BIGINT, "Its first instant, in seconds since 1970."),
                "last_t": Column(BIGINT, "Its last instant, in seconds since 1970."),
                "seconds": Column(BIGINT, "How long it lasts."),
            },
            "km bus_id",
        ),
    },
)

# Release 0.1 did not look for half days. This is what a later look has found for each of its days.
HALF_DAYS = _made_with_the_history("half_days", Key.DAY, HalfDayRecord)

COMPARISONS = Dataset(
    name="drift",
    key=Key.DAY,
    record=ComparisonRecord,
    rebuild=Rebuild.WITH_THE_HISTORY,
    is_forgotten=True,
    follows_results=True,
    tables={
        "comparisons": table(
            "a comparison of two days' sets. The view `drift` adds a verdict to these rows",
            SELECTION,
            _COMPARISON,
            _CARRIED,
        ),
        "sink_changes": table(
            "a sink added or removed since the previous day",
            f"{SELECTION} change stop_id",
            SELECTION,
            {"change": Column(TEXT, "`added` or `removed`.")},
            PLACE,
        ),
        "late_places": table(
            "a line and stop where an earlier day's set is late",
            f"{SELECTION} against line stop_id",
            SELECTION,
            {
                "against": Column(
                    TEXT, "The day that the set comes from: `previous day` or `like day`."
                )
            },
            "line",
            PLACE,
            "late_s",
        ),
        "installed_scores": table(
            "the installed set on a day",
            "day",
            "day scenario valid_from degraded sink_count",
            {"sinks_lost": Column(INTEGER, "The number of sinks whose stop no longer exists.")},
            DELAY_SCORE,
            {
                "under_threshold": Column(
                    BOOLEAN, "Whether the on-time share is under `drift.installed_threshold`."
                )
            },
            "needed_additions delivered_share within_s",
            RADIO,
        ),
        "proposed_additions": table(
            "a stop that the installed set needs for a day's delay limit",
            "day stop_id",
            "day scenario",
            PLACE,
        ),
    },
)

_LINE_DAYS = table(
    "a line's totals on a sound day, from which `line_scores` is worked out",
    "day line",
    "day line",
    {"gathered_s": Column(BIGINT, "Seconds of data that the line gathered.")},
    "late_s",
    _PASSING,
    buses=Column(INTEGER, "The number of buses that showed the line."),
)
STANDING_DAYS = Dataset(
    name="standing_days",
    key=Key.DAY,
    record=StandingDayRecord,
    rebuild=Rebuild.WITH_THE_HISTORY,
    is_forgotten=True,
    follows_results=True,
    tables={
        "line_days": _LINE_DAYS,
        "line_places": table(
            "a line near a stop on a sound day",
            "day line stop_id",
            "day line stop_id late_s",
            _PASSING,
        ),
        "sink_days": table(
            "a standing sink on a sound day",
            "day stop_id",
            "day stop_id",
            only_s=Column(
                BIGINT, "Seconds of data that only this sink delivered; null if its stop is gone."
            ),
        ),
    },
    # For a pilot: what its sinks would deliver if every bus carried a sensor.
    working_tables={"fleet_line_days": _LINE_DAYS},
)

# A day as in STANDING_DAYS, measured again under the contact settings of others, or along its legs.
USUAL_DAYS = _made_with_the_history("usual_days", Key.DIGEST, StandingDayRecord)

# It keeps the planned set as `standing_sinks`, so that it is not planned anew each day.
STANDING_PLAN = _made_with_the_history("standing_plan", Key.WHOLE, dict[str, str])

# It keeps the stops that would mend an event, as `event_stops`.
MENDS = _made_with_the_history("mends", Key.DIGEST, MendRecord)

STANDING = Dataset(
    name="standing",
    key=Key.WHOLE,
    record=StandingRecord,
    rebuild=Rebuild.WITH_THE_HISTORY,
    tables={
        "standing_sinks": table(
            "a sink of a standing set",
            "valid_from stop_id",
            "valid_from",
            PLACE,
            origin=Column(TEXT, "`installed`, or `planned` from the first sound days."),
            provisional=Column(BOOLEAN, "Whether the plan still waits for more sound days."),
            idle=Column(
                BOOLEAN,
                "Whether the data that only this sink delivers has fallen to a tenth or less.",
            ),
        ),
        "standing_scores": table(
            "the standing set on a sound day",
            "day",
            "day valid_from sink_count hours delivered_share usual_share within_s",
            week_share=Column(DOUBLE, "The delivered share over the last seven sound days."),
            **RADIO,
            buses=Column(
                INTEGER, "The number of equipped buses that ran; null if the whole fleet counts."
            ),
            counted_km_share=Column(
                DOUBLE, "Part of the equipped buses' kilometres that is in traces, and so counts."
            ),
            moved_share=Column(
                DOUBLE, "Part of the data that is late because the equipped buses ran other lines."
            ),
        ),
        "line_scores": table(
            "a line under the standing set on a sound day",
            "day line",
            "day line hours delivered_share usual_share",
            behind=Column(
                BOOLEAN,
                "Whether the line was clearly under its baseline; null if it was not judged.",
            ),
            note=Column(
                TEXT, "`new` or `returned` if the line began to run, or `stopped` on its last day."
            ),
        ),
        "drift_events": table(
            "an event, in which a line or the city has stayed under its baseline",
            "event_id",
            "event_id",
            line=Column(TEXT, "The line that is behind; null for the whole city."),
            started=Column(DATE, "The first day on which the line or the city was behind."),
            confirmed=Column(DATE, "The day on which sinkdrift opened the event."),
            ended=Column(DATE, "The day on which the event ended; null while it is open."),
            late_share=Column(
                DOUBLE,
                "Part of the data that was late, on the days on which the line or city was behind.",
            ),
            usual_late_share=Column(DOUBLE, "Part of the data that was late before the event."),
            late_hours_per_day=Column(
                DOUBLE, "How many more hours of data are late each day than before the event."
            ),
            place=Column(TEXT, "The stop near which the most data is late."),
            cause=Column(TEXT, "The likely cause."),
            additions=Column(INTEGER, "The number of stops that sinkdrift suggests adding."),
            mended_late_share=Column(
                DOUBLE,
                "Part of the data that is still late with the additions, on the days they were "
                "chosen from.",
            ),
            outcome=Column(
                TEXT, "`recovered`, `line gone` or `cannot be judged`; null while it is open."
            ),
            is_pilot=Column(BOOLEAN, "Whether the event is about the equipped buses only."),
        ),
        "event_stops": table(
            "a stop that belongs to an event",
            "event_id role stop_id",
            "event_id",
            {
                "role": Column(
                    TEXT,
                    "`route` for a stop of the line, `late` where data is late, or `mend` for an "
                    "addition.",
                )
            },
            PLACE,
            "late_s",
        ),
    },
)

ROLLING = Dataset(
    name="rolling",
    key=Key.DAY,
    record=RollingRecord,
    rebuild=Rebuild.WITH_THE_HISTORY,
    is_forgotten=True,
    follows_results=True,
    tables={
        "rolling_sinks": table(
            "a sink that is in the rolling plan after a sound day",
            "day stop_id",
            "day stop_id site_id name lat lon",
        ),
        "rolling_changes": table(
            "a change to the rolling plan",
            "day step",
            "day",
            {
                "change": Column(TEXT, "`added`, `removed` or `moved`."),
                "stop_id": Column(
                    TEXT, "The stop that got the sink. For a removal, the stop that lost the sink."
                ),
                "from_stop_id": Column(TEXT, "For a move, the stop that the sink left."),
                "distance_m": Column(DOUBLE, "For a move, the distance between the two stops."),
                "share_won": Column(
                    DOUBLE,
                    "The share that the change wins on the last seven sound days; 0 or less for a "
                    "removal.",
                ),
                "lines": Column(
                    "VARCHAR[]", "Up to three lines that gain the most from the change."
                ),
                "step": Column(
                    INTEGER, "The change's place among the changes of its day, counted from 1."
                ),
            },
            "site_id name lat lon",
            from_site_id=Column(TEXT, "For a move, the pole that the sink left."),
            from_name=Column(TEXT, "For a move, the name of the stop that the sink left."),
            from_lat=Column(DOUBLE, "For a move, the latitude of the stop that the sink left."),
            from_lon=Column(DOUBLE, "For a move, the longitude of the stop that the sink left."),
        ),
        "rolling_scores": table(
            "the rolling plan on a sound day",
            "day",
            "day sink_count",
            window_share=Column(DOUBLE, "What the plan delivers on the last seven sound days."),
            day_share=Column(
                DOUBLE, "What the plan delivers on this day, before it is updated with this day."
            ),
            first_plan_share=Column(DOUBLE, "What the first plan delivers on this day."),
            kept_from_first=Column(
                INTEGER, "The number of the first plan's sinks that are still in the plan."
            ),
        ),
    },
)

HEARING_DAYS = Dataset(
    name="hearing_days",
    key=Key.DAY,
    record=HearingDayRecord,
    rebuild=Rebuild.WITH_THE_HISTORY,
    is_forgotten=True,
    follows_results=True,
    adds_to=("checks",),
    tables={
        "measured_lines": table(
            "a line of the equipped buses on a day",
            "day line",
            "day line within_s",
            gathered_s=Column(BIGINT, "Seconds of data that the line gathered."),
            measured_s=Column(
                BIGINT, "Seconds of data that were gathered while the log was being kept."
            ),
            arrived_s=Column(
                BIGINT, "The part of `measured_s` that really arrived in time, in seconds."
            ),
            planned_s=Column(
                DOUBLE,
                "The part of `measured_s` that the scenario's radio predicts to arrive in time.",
            ),
        ),
        "approaches": table(
            "one time that a bus came near a gateway. An upload at any other time also has a row",
            "",
            "day bus_id stop_id",
            instant=Column(INSTANT, "When the bus was nearest to the gateway."),
            least_m=Column(
                DOUBLE, "How near the bus came; null for an upload outside any approach."
            ),
            outcome=Column(
                TEXT,
                "`heard`, `missed`, `excused`, `unnamed` (heard by an unknown gateway) or `lone`.",
            ),
        ),
    },
    working_tables={
        "late_data": table(
            "an hour's data that did not arrive in time: of one bus, or that passed one gateway",
            "day hour_s kind id distance_m",
            "day kind",
            hour_s=Column(BIGINT, "The start of the hour, in seconds since 1970."),
            id=Column(TEXT, "The stop's or the bus's id."),
            distance_m=Column(DOUBLE, "How near to the gateway the data came within the limit."),
            late_s=Column(DOUBLE, "Seconds of data that did not arrive in time."),
            measured_s=Column(DOUBLE, "For a bus, all its seconds of data that the log covers."),
        ),
        "deployed": table(
            "a gateway or a sensor that is in place on a day",
            "day kind id",
            "day kind name",
            id=Column(TEXT, "The stop's or the bus's id."),
        ),
    },
)

# By its Monday, a week's `measured_scores`, and the `silences` that are known at its end.
HEARING_WEEKS = _made_with_the_history("hearing_weeks", Key.DAY, HearingWeekRecord)

HEARING = Dataset(
    name="hearing",
    key=Key.WHOLE,
    record=HearingRecord,
    rebuild=Rebuild.WITH_THE_HISTORY,
    tables={
        "measured_scores": table(
            "a published day whose log covers some of the equipped buses' data",
            "day",
            "day within_s",
            measured_share=Column(DOUBLE, "Part of the covered data that really arrived in time."),
            planned_share=Column(
                DOUBLE,
                "Part of the covered data that the scenario's radio predicts to arrive in time.",
            ),
            measured_hours_share=Column(DOUBLE, "Part of the data that the log covers."),
            buses=Column(INTEGER, "How many equipped buses ran."),
        ),
        "silences": table(
            "a time in which a device was not heard, though it should have been",
            "kind id since",
            "kind",
            id=Column(TEXT, "The stop's or the bus's id."),
            since=Column(
                INSTANT, "The time of the first approach at which the device was not heard."
            ),
            confirmed=Column(
                INSTANT,
                "The time at which so many approaches had been missed that chance was ruled out.",
            ),
            ended=Column(
                INSTANT,
                "When the device was heard again or removed; null while it is still silent.",
            ),
            share_lost=Column(
                DOUBLE,
                "The device's repair gain: the part of the data that a repair would win back.",
            ),
            cost_first_day=Column(
                DATE, "The first of the days on which `share_lost` was measured."
            ),
            cost_last_day=Column(DATE, "The last of the days on which `share_lost` was measured."),
        ),
    },
)

# These note what the pages under reports/ were written from. `Home.has_tables` goes by the names.
DAY_PAGES = _made_with_the_history("day_pages", Key.DAY, dict[str, Any])
PAPER_PAGES = _made_with_the_history("paper_pages", Key.DAY, dict[str, Any])
HISTORY_PAGES = _made_with_the_history("history_pages", Key.WHOLE, dict[str, Any])

ALL: list[Dataset[Any]] = [each for each in globals().values() if isinstance(each, Dataset)]

REPORTS = DayFolders("report", ("reports", "reports/data_docs"), setting="reports_days")
RAW_REPLIES = DayFolders("raw replies", ("raw",), setting="raw_days")

# These views are not stored. Each has its SELECT in sql/views.
DERIVED: dict[str, Table] = {
    "contacts": table(
        "a contact between a bus and a stop. Old days' rows are pruned",
        "bus_id instant stop_id",
        "day bus_id instant stop_id",
    ),
    "drift": table(
        "a day's set of sinks, compared with the set of the sound day before",
        SELECTION,
        _COMPARISON,
        {
            "like_days": Column(
                BIGINT, "The number of days of the same type in the last eight weeks."
            ),
            "usual_on_time_share": Column(
                DOUBLE, "The median `like_on_time_share` of the recent days of the same type."
            ),
            "anomaly": Column(
                BOOLEAN,
                "Whether this day has clearly more late data than recent days of the same type.",
            ),
            "verdict": Column(TEXT, "`drift`, `usual`, `too little history` or `degraded feed`."),
        },
        _CARRIED,
    ),
    "uploads": table(
        "an upload. Its bus or its stop is null if the device is not in a map",
        "instant sensor_id gateway_id",
        "day bus_id stop_id",
        _HEARD_AT,
        "sensor_id gateway_id",
    ),
    "quarantine": table(
        "an unusable row. It is listed once, even if it was imported several times",
        " ".join(_QUARANTINE),
        _QUARANTINE,
    ),
}


DATASET_OF_VIEW = {name: dataset for dataset in ALL for name in dataset.tables}
_PUBLIC = {name: dataset.tables[name] for name, dataset in DATASET_OF_VIEW.items()} | DERIVED
TABLES = _PUBLIC | {name: each for dataset in ALL for name, each in dataset.working_tables.items()}

# These views take their column `degraded` from each day's quality, and not from a file.
# It keeps its released place, after the column that is named here.
WITH_QUALITY = {
    "days": "state",
    "selections": "along_legs",
    "sinks": "share_lost_with_substitute",
}
VIEWS = _PUBLIC | {
    name: _PUBLIC[name].with_column("degraded", after) for name, after in WITH_QUALITY.items()
}
