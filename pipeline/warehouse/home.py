"""The home folder: its format, its source, its settings and its folders."""

import json
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from filelock import FileLock, Timeout

from pipeline import addresses, days, rio
from pipeline.config.settings import Settings
from pipeline.errors import DamagedError, SinkdriftError
from pipeline.origin import Origin
from pipeline.warehouse import files, settings_file

if TYPE_CHECKING:
    from pipeline.warehouse.derived import Limit

FORMAT = 2  # The newest that this release can read.
PLAIN_FORMAT = 1  # A home has this one, until it holds something that would mislead its readers.
DEFAULT_ROOT = "sinkdrift-home"
RECORD = "home.json"


T = TypeVar("T")


@dataclass
class Snapshot:
    """What has been read of a home. Each pointer is followed once, so all readers agree."""

    versions: dict[str, dict[Any, Any]] = field(default_factory=lambda: defaultdict(dict))
    listed: set[str] = field(default_factory=set)  # The datasets of which all has been read.
    answers: dict[Any, Any] = field(default_factory=dict)  # See `once_per_snapshot`.


@dataclass(frozen=True)
class Home:
    root: Path
    settings: Settings
    zone_was_given: bool = False  # By the caller, so it must be recorded to be remembered.
    snapshot: Snapshot | None = None  # Without one, every read sees the latest state.
    limit: "Limit | None" = None  # For a builder of derived data: what it has declared.

    def frozen(self) -> "Home":
        """Return the home as a snapshot, unless it is one already."""
        return self if self.snapshot else replace(self, snapshot=Snapshot())

    def with_settings(self, **changed: Any) -> "Home":
        """Return the same home with some settings changed. Nothing is written."""
        snapshot = self.snapshot and replace(self.snapshot, answers={})
        return replace(self, settings=self.settings.model_copy(update=changed), snapshot=snapshot)

    @classmethod
    def open(cls, root: str | Path | None = None, timezone: str | None = None) -> "Home":
        """Open a home, which writes nothing. `timezone` is the zone for one that has none yet."""
        folder = Path(root or os.environ.get("SINKDRIFT_HOME") or DEFAULT_ROOT)
        addresses.refuse_as_a_file(folder)
        folder = folder.expanduser().resolve()
        if folder.is_file():
            raise SinkdriftError(f"The home {folder} is a file. Give --home a folder.")
        record = _read_record(folder)
        fixed = record.get("timezone")
        has_switched = "feed_changes" in record
        settings = settings_file.load(folder, fixed or timezone, fixed, has_switched=has_switched)
        if fixed and fixed != settings.timezone:
            raise SinkdriftError(
                f"The days in {folder} were stored in the time zone {fixed}, but the setting is "
                f"{settings.timezone}. Set it back, or use a new home for the other zone."
            )
        if timezone and timezone.strip().lower() != settings.timezone.lower():
            raise SinkdriftError(
                f"The home {folder} is in the time zone {settings.timezone}. Use a new home for "
                f"{timezone}."
            )
        return cls(folder, settings, timezone is not None)

    @property
    def has_zone(self) -> bool:
        """Whether the time zone was set, or fixed by an import, and is not just the default."""
        return "timezone" in self.settings.model_fields_set

    def free_zone(self) -> None:
        """Let a home that no longer has any day take another time zone."""
        with self.lock("record"):
            known = _read_record(self.root)
            if known.pop("timezone", None):
                files.write_json(self.root / RECORD, known)

    def record(
        self, source: str | None = None, *, has_days: bool = False, simulated: bool = False
    ) -> None:
        """Note what is being stored. The first source stays, and so does the label "simulated"."""
        with self.lock("record"):
            known = _read_record(self.root)
            facts = {
                "source": source,
                "timezone": (has_days or self.zone_was_given) and self.settings.timezone,
                "simulated": simulated,
            }
            updated = {"format": PLAIN_FORMAT} | {k: v for k, v in facts.items() if v} | known
            if updated != known:
                files.write_json(self.root / RECORD, updated)

    def raise_format(self) -> None:
        """Keep the releases that know only format 1 from opening the home."""
        with self.lock("record"):
            known = _read_record(self.root)
            if known.get("format") != FORMAT:
                files.write_json(self.root / RECORD, known | {"format": FORMAT})

    def become_timetable(self) -> None:
        """Make a home that has no days yet one of a timetable, also if it has stops."""
        self.record(has_days=True, simulated=True)
        with self.lock("record"):
            files.write_json(self.root / RECORD, _read_record(self.root) | {"source": "timetable"})

    def become_polled(self, feed_changes: list[dict[str, Any]]) -> None:
        """Make a home that is in use one that polls, and record its changes of feed so far."""
        self.record(has_days=True)
        with self.lock("record"):
            changed = {"source": "polled", "feed_changes": feed_changes}
            files.write_json(self.root / RECORD, _read_record(self.root) | changed)

    @property
    def feed_changes(self) -> list[dict[str, Any]]:
        """The home's changes of feed, as stored. `warehouse.feed_changes` reads them."""
        return _read_record(self.root).get("feed_changes", [])

    @property
    def origin(self) -> Origin:
        record = _read_record(self.root)
        if self.source == "timetable":
            return Origin.TIMETABLE
        if self.source == "simulated" or record.get("simulated"):
            return Origin.SIMULATED
        return Origin.REAL

    @property
    def source(self) -> str | None:
        """How the home gets its fixes: feed, polled, files, timetable or simulated."""
        recorded = _read_record(self.root).get("source")
        if recorded == "timetable":  # No setting can make it pull a feed.
            return recorded
        return self.settings.source or recorded

    @property
    def feed_url(self) -> str | None:
        """The endpoint of Rio's kind that this home may ask, if any."""
        if self.origin is Origin.TIMETABLE:
            return None
        has_other_feed = self.origin.is_simulated or self.settings.positions.url
        live = self.source in (None, "feed") and not has_other_feed
        return self.settings.feed_url or (rio.FEED_URL if live else None)

    @property
    def feed_setting(self) -> str | None:
        """Name the setting that gives this home a feed, if one does, and where it is set."""
        settings = self.settings
        given = {
            "feed_url": settings.feed_url,
            "positions.url": settings.positions.url,
            "source": settings.source == "feed",
        }
        name = next((name for name, value in given.items() if value), None)
        if name is None:
            return None
        variable = f"SINKDRIFT_{name.upper().replace('.', '__')}"
        if os.environ.get(variable):
            return f"The variable {variable}"
        return f"The setting {name} in {self.root / settings_file.FILE_NAME}"

    @property
    def pulls_feed(self) -> bool:
        return (
            bool(self.feed_url or self.settings.positions.url)
            and self.origin is not Origin.TIMETABLE
        )

    @property
    def stops_url(self) -> str | None:
        if self.origin is Origin.TIMETABLE:
            return None
        # A home of Rio that is given `positions.url` by hand still needs Rio's GTFS.
        has_left_rios_feed = (
            self.source == "feed"
            and self.settings.positions.url
            and self.settings.timezone == rio.ZONE
            and not self.origin.is_simulated
        )
        live = self.feed_url == rio.FEED_URL or has_left_rios_feed
        return self.settings.stops_url or (rio.STOPS_URL if live else None)

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def tables(self) -> Path:
        return self.root / "tables"

    def raw_folder(self, day: date) -> Path:
        """Return the folder of a day's raw replies."""
        return self.root / "raw" / str(day)

    def today(self) -> date:
        """Return today's date in the home's time zone."""
        return days.day_of(days.now(), self.settings.timezone)

    def last_due(self, now: datetime) -> date:
        """Return the last day that should have been published by now."""
        within = timedelta(hours=self.settings.alerts.publish_within_h)
        return days.day_of(now - within, self.settings.timezone) - days.ONE_DAY

    @property
    def has_tables(self) -> bool:
        """Whether anything is stored. What is noted about the pages does not count."""
        return any(not folder.parent.name.endswith("_pages") for folder in self.tables.glob("*/*/"))

    def lock(self, name: str) -> FileLock:
        """Return a lock that works across processes. The system releases it if its holder dies."""
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.root / "locks" / name)

    def is_locked(self, name: str) -> bool:
        """Return whether some process holds the lock of this name."""
        try:
            with self.lock(name).acquire(timeout=0):
                return False
        except Timeout:
            return True

    def free_gb(self) -> float:
        """Return the free space on the home's disk."""
        existing = next(folder for folder in (self.root, *self.root.parents) if folder.exists())
        return round(shutil.disk_usage(existing).free / 1e9, 1)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield a temporary folder on the home's own disk."""
        (self.root / "tmp").mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.root / "tmp") as folder:
            yield Path(folder)


def once_per_snapshot(function: Callable[..., T]) -> Callable[..., T]:
    """Remember what a function of a home returns, for as long as that home is a snapshot."""

    @wraps(function)
    def remembered(home: Home, *arguments: Any) -> T:
        if home.snapshot is None or home.limit:
            return function(home, *arguments)
        answers = home.snapshot.answers
        if (function, arguments) not in answers:
            answers[function, arguments] = function(home, *arguments)
        return answers[function, arguments]

    return remembered


def _read_record(root: Path) -> dict[str, Any]:
    path = root / RECORD
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_bytes())
        newer = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise DamagedError(f"{path} is damaged. Restore it from a backup.") from None
    if newer:
        raise SinkdriftError(
            f"{root} has format {record['format']}, newer than the format {FORMAT} that this "
            "sinkdrift knows. Nothing was touched. Upgrade sinkdrift to open it."
        )
    return record
