"""Each function here looks for one sort of problem. They read manifests, and seldom a table."""

from pipeline.operations.finders import capture, drift, published_days, storage, uploads
from pipeline.operations.problems import Finder, Kind

FINDERS = (
    Finder("capture", capture.behind, (Kind.CAPTURE_BEHIND, Kind.BRT_LOST)),
    Finder("quota", capture.too_slow, (Kind.QUOTA,)),
    Finder("replies", capture.flawed_replies, (Kind.MORE_DATA, Kind.SHARED_NUMBERS)),
    Finder("feed's clock", capture.wrong_clock, (Kind.FEED_CLOCK,)),
    Finder("providers", capture.silent_providers, (Kind.PROVIDER_SILENT,)),
    Finder("GTFS", capture.failing_downloads, (Kind.STOPS_NOT_REFRESHED,)),
    Finder("days", published_days.flawed, (Kind.DAY_BLOCKED, Kind.DAYS_DEGRADED)),
    Finder("deadlines", published_days.late, (Kind.DAY_LATE,)),
    Finder("scores", published_days.unscored, (Kind.DAYS_UNSCORED,)),
    Finder(
        "silences",
        uploads.silent_or_weak,
        (Kind.GATEWAY_SILENT, Kind.SENSOR_SILENT, Kind.GATEWAY_WEAK),
    ),
    Finder("logs", uploads.missing, (Kind.UPLOADS_MISSING,)),
    Finder("measurements", uploads.unmeasured, (Kind.UPLOADS_UNMEASURED,)),
    Finder(
        "uploads",
        uploads.misread,
        (Kind.UPLOADS_MISREAD, Kind.GATEWAY_MISPLACED, Kind.GATEWAY_LATE, Kind.SENSOR_MOVED),
    ),
    Finder("uploads' folder", uploads.unreadable, (Kind.UPLOADS_MISREAD,)),
    Finder("drift", drift.events, (Kind.DRIFT,)),
    Finder("threshold", drift.under_threshold, (Kind.INSTALLED_UNDER_THRESHOLD,)),
    Finder("home", storage.unfinished, (Kind.NOTHING_STORED, Kind.FORGET_UNFINISHED)),
    Finder("files", storage.damaged, (Kind.DAMAGED,)),
    Finder("copies", storage.failing_copies, (Kind.HISTORY_NOT_EXPORTED, Kind.BACKUP_FAILING)),
    Finder("disk", storage.low_disk, (Kind.DISK_LOW,)),
)
