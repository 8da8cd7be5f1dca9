"""One run of one day: a draft that the steps fill in, and the published run that it becomes.

All of a run's state is in the home, so that any worker can take up its next step.
"""

import json
import shutil
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

import pipeline
from pipeline import days
from pipeline.errors import BlockedError, SinkdriftError
from pipeline.mobility import day_contacts
from pipeline.mobility.checks import suites
from pipeline.mobility.day_contacts import DayContacts
from pipeline.progress import log
from pipeline.warehouse import datasets, day_state, files, fixes, flat_settings, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import MANIFEST, Fingerprint, Version
from pipeline.warehouse.records import DayRecord, FixesRecord

# With the day's inputs, these tables tell whether what follows from a day must be made again.
_TELLING_TABLES = ("cuts", "bus_status", "traces", "selections", "sinks")


class Beginning(msgspec.Struct):
    """What a run pinned when it began."""

    inputs: Fingerprint
    fixes: FixesRecord
    stops_valid_from: date


@dataclass(frozen=True)
class Published:
    """A run that has ended, with the day published or blocked."""

    day: date
    folder: Path
    record: DayRecord

    def figures_of(self, step: str) -> dict[str, Any] | None:
        """Return what a step found, or None if the run had no such step.

        Raise BlockedError for the step that blocked the day, and for those after it.
        """
        figures = self.record.figures.get(step)
        if self.record.blocked and (figures is None or figures.get("blocked")):
            raise blocked_by(self.day, suites.stored(tables.load(self.folder / "checks.parquet")))
        return figures


@dataclass(frozen=True)
class Draft:
    """A run that is under way. Its steps work on `inputs`, which has only what is declared."""

    home: Home
    day: date
    folder: Path

    @cached_property
    def inputs(self) -> Home:
        return day_state.RESULTS.limited(self.home, self.day)

    @cached_property
    def contacts(self) -> DayContacts:
        return DayContacts.of(self.folder, self.day, self.inputs, lambda: self.pinned("fixes"))

    @property
    def parts(self) -> Path:
        """The folder of what the steps hand each other. It goes when the run is published."""
        return self.folder / "parts"

    def pinned(self, table: str) -> Path:
        """Return the path of the draft's own copy of an input table."""
        return self.parts / f"{table}.parquet"

    def refuse_changed_settings(self) -> None:
        """Raise an error if the settings have changed since this draft was begun."""
        now = day_state.RESULTS.fingerprint(self.home, self.day)
        if any(self._begun.inputs[kind] != now[kind] for kind in flat_settings.KINDS):
            raise SinkdriftError(f"The settings changed while {self.day} ran. Run it again.")

    def save_rows(self, table: str, part: str, rows: Any, **same: Any) -> None:
        """Set rows aside for a table that `publish` puts together."""
        tables.save(self.parts / f"{table}.{part}.part", rows, day=self.day, **same)

    def saved_rows(self, table: str, part: str = "*") -> pl.DataFrame:
        """Return the rows of a table that the earlier steps of this draft have saved."""
        paths = sorted(self.parts.glob(f"{table}.{part}.part"))
        return pl.concat([tables.shaped(table, []), *map(tables.load, paths)])

    def keep_figures(self, step: str, figures: dict[str, Any]) -> None:
        """Save a step's figures, so that they can be published with the day."""
        files.write_json(self.parts / f"{step}.figures", figures)

    def publish(self, gathered: list[str], blocked: str | None = None) -> Published:
        """Put the parts of these tables together, and swap the day's pointer."""
        figures = {p.stem: json.loads(p.read_bytes()) for p in sorted(self.parts.glob("*.figures"))}
        begun = self._begun
        settings = self.home.settings
        for table in gathered:
            self.contacts.save(table, self.saved_rows(table))
        degraded = figures["check_feed"]["degraded"]
        record = DayRecord(
            state="blocked" if blocked else "published",
            blocked=blocked,
            degraded=degraded,
            inputs=begun.inputs,
            identity=self._identity(blocked, degraded),
            scenarios={name: each.model_dump() for name, each in settings.daily_scenarios.items()},
            settings=flat_settings.recorded(settings),
            figures=figures,
            customised=flat_settings.customised(settings),
            release=pipeline.__version__,
            published_at=days.now(),
        )
        row = figures["check_feed"] | {
            "state": record.state,
            "simulated": self.home.origin.is_simulated,
            "fixes": begun.fixes.fixes,
            "buses": begun.fixes.buses,
            "buses_in_service": figures.get("flag_buses", {}).get("in_service"),
            "stops_valid_from": begun.stops_valid_from,
            "inputs": json.dumps(begun.inputs),
        }
        self.contacts.save("days", tables.shaped("days", [row]))
        datasets.RESULTS.partition(self.home, self.day).publish(self.folder, record)
        shutil.rmtree(self.parts)
        return Published(self.day, self.folder, record)

    def discard(self) -> None:
        """Remove the draft, unless it has been published."""
        datasets.RESULTS.partition(self.home, self.day).discard(self.folder)

    def _identity(self, blocked: str | None, degraded: bool) -> str:
        """Return a digest of the results. A check's threshold counts only by what it changed."""
        inputs = self._begun.inputs | {"check settings": None, "ledger": None}
        paths = [self.contacts.path(table) for table in _TELLING_TABLES]
        checksums = [files.checksum(path) for path in paths if path.exists()]
        return files.fingerprint([inputs, blocked, degraded, checksums])

    @cached_property
    def _begun(self) -> Beginning:
        try:
            return msgspec.json.decode((self.parts / "begun.json").read_bytes(), type=Beginning)
        except msgspec.ValidationError:  # Another release began it.
            raise _expired(self.day) from None


def begin(home: Home, day: date, *, force: bool = False) -> Draft | Published:
    """Return a new draft, or the published run if that is whole and up to date."""
    home = home.frozen()
    day_fixes = fixes.of_day(home, day).verified()
    day_stops = stops.on(home, day)
    known = datasets.RESULTS.current(home, day)
    if known and not force and not day_state.changed_inputs(home, day):
        damaged = known.damaged()
        if not damaged:
            return Published(day, known.folder, known.record)
        log.warning(f"{damaged[0]} is damaged; rebuilding {day}.")
    garages = day_contacts.garages_of(home)
    inputs = day_state.RESULTS.fingerprint(home, day)
    draft = Draft(home, day, datasets.RESULTS.partition(home, day).new_draft())
    try:
        draft.parts.mkdir()
        # A link keeps this version of the fixes readable, whatever is imported meanwhile.
        files.link(day_fixes.path("fixes"), draft.pinned("fixes"))
        tables.save(draft.pinned("garages"), garages)
        draft.contacts.save("day_stops", day_stops)
        begun = Beginning(inputs, day_fixes.record, day_stops["valid_from"][0])
        files.write_json(draft.parts / "begun.json", begun)
    except OSError:
        draft.discard()
        raise
    return draft


def resume(home: Home, day: date, name: str) -> Draft | Published:
    """Return the run whose folder has this name, which is all that Airflow's tasks hand on."""
    folder = datasets.RESULTS.partition(home, day).folder / name
    current = datasets.RESULTS.current(home, day)
    if current and current.folder == folder:
        return Published(day, folder, current.record)
    if (folder / "parts").is_dir():
        return Draft(home.frozen(), day, folder)
    if (folder / MANIFEST).exists():  # It was published, and has been replaced since.
        return Published(day, folder, msgspec.convert(Version.read(folder).meta, DayRecord))
    raise _expired(day)


def blocked_by(day: date, failed: list[suites.Outcome]) -> BlockedError:
    """Return the error that says which critical checks have blocked a day."""
    critical = [str(outcome) for outcome in failed if outcome.severity == "critical"]
    return BlockedError(
        f"{day} is blocked. {'. '.join(critical)}.",
        "Get the missing data and run it again; the day's report shows every check.",
    )


def _expired(day: date) -> SinkdriftError:
    return SinkdriftError(f"This run of {day} has expired. Run the day again from its start.")
