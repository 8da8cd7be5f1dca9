"""One run of one day: a draft of the day's results, which the steps fill in and publish."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import polars as pl

import pipeline
from pipeline import days
from pipeline.errors import BlockedError, SinkdriftError
from pipeline.mobility import day_contacts
from pipeline.mobility.checks import suites
from pipeline.mobility.checks.suites import Validation
from pipeline.mobility.day_contacts import DayContacts
from pipeline.progress import log
from pipeline.warehouse import datasets, files, fixes, flat_settings, inputs, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import MANIFEST
from pipeline.warehouse.records import DayRecord, FixesRecord, Inputs

F = TypeVar("F")  # One of the classes in `figures`.


class Beginning(msgspec.Struct):
    """What a run pinned when it began."""

    inputs: Inputs
    fixes: FixesRecord
    stops_valid_from: date


@dataclass(frozen=True)
class Run:
    """All its state is in the home, so that any worker can take up its next step."""

    home: Home
    day: date
    name: str

    @classmethod
    def begin(cls, home: Home, day: date, *, force: bool = False) -> "Run":
        """Return a new draft, or the published run if that is whole and up to date."""
        given = inputs.current(home, day)
        day_fixes = fixes.of_day(home, day)
        day_fixes.verified()
        day_stops = stops.on(home, day)
        known = datasets.RESULTS.current(home, day)
        if known and not force and not inputs.changed(home, day, known.record, given):
            damaged = known.damaged()
            if not damaged:
                return cls(home, day, known.folder.name)
            log.warning(f"{damaged[0]} is damaged; rebuilding {day}.")
        garages = day_contacts.garages_of(home)
        run = cls(home, day, datasets.RESULTS.partition(home, day).new_draft().name)
        try:
            run.parts.mkdir()
            # A link keeps this version of the fixes readable, whatever is imported meanwhile.
            files.link(day_fixes.path("fixes"), run._pinned_fixes())
            tables.save(run.parts / "garages.parquet", garages)
            run.contacts.save("day_stops", day_stops)
            given = msgspec.structs.replace(given, fixes=day_fixes.record.digest)
            begun = Beginning(given, day_fixes.record, day_stops["valid_from"][0])
            files.write_atomically(run.parts / "begun.json", msgspec.json.encode(begun))
        except OSError:
            run.discard()
            raise
        return run

    @cached_property
    def contacts(self) -> DayContacts:
        folder = datasets.RESULTS.partition(self.home, self.day).folder / self.name
        return DayContacts.of(folder, self.day, self.home, self._pinned_fixes)

    @property
    def parts(self) -> Path:
        """The folder of what the steps hand each other. It goes when the run is published."""
        return self.contacts.folder / "parts"

    @property
    def sealed(self) -> DayRecord | None:
        """The record of the run, once it is published."""
        folder = self.contacts.folder
        current = datasets.RESULTS.current(self.home, self.day)
        if current and current.folder == folder:
            return current.record
        if self.parts.is_dir():
            return None
        if (folder / MANIFEST).exists():  # Published, and replaced since.
            return msgspec.convert(json.loads((folder / MANIFEST).read_bytes())["meta"], DayRecord)
        raise self._expired()

    def step(self, name: str, kind: type[F], work: Callable[[], F]) -> F | None:
        """Do a step and return its figures. On a published run, only repeat what it found.

        Return None for a step that did not exist when the published run was made.
        """
        sealed = self.sealed
        if not sealed:
            begun = self._begun.inputs
            now = inputs.current(self.home, self.day)
            if begun.settings != now.settings:
                raise SinkdriftError(f"The settings changed while {self.day} ran. Run it again.")
            figures = work()
            files.write_json(self.parts / f"{name}.figures", msgspec.to_builtins(figures))
        elif sealed.blocked and sealed.figures.get(name, {"blocked": True}).get("blocked"):
            raise self._blocked_by(suites.stored(tables.load(self.contacts.path("checks"))))
        elif name in sealed.figures:
            figures = msgspec.convert(sealed.figures[name], kind)
        else:
            return None
        return figures

    def keep(self, table: str, part: str, rows: Any, **same: Any) -> None:
        """Set rows aside for a table that `seal` puts together."""
        tables.save(self.parts / f"{table}.{part}.part", rows, day=self.day, **same)

    def kept(self, table: str, part: str = "*") -> pl.DataFrame:
        paths = sorted(self.parts.glob(f"{table}.{part}.part"))
        return pl.concat([tables.shaped(table, []), *map(tables.load, paths)])

    def judge(self, step: str, figures: F, *validations: Validation) -> F:
        """Keep the outcomes. If a critical one failed, publish the day as blocked and raise."""
        self.keep("checks", step, (vars(o) for each in validations for o in each.outcomes))
        documents = {each.name: each.document for each in validations}
        files.write_json(self.contacts.folder / f"{step}.validations", documents)
        failed = suites.failed(validations)
        if any(outcome.severity == "critical" for outcome in failed):
            error = self._blocked_by(failed)
            found = msgspec.to_builtins(figures) | {"blocked": True}
            files.write_json(self.parts / f"{step}.figures", found)
            self.seal(["checks"], blocked=str(error))
            raise error
        for outcome in {
            each.observed: each for each in failed if each.severity == "warning"
        }.values():
            log.warning(f"{self.day} warning. {outcome}.")
        return figures

    def seal(self, gathered: list[str], blocked: str | None = None) -> None:
        """Put the parts together and swap the day's pointer."""
        figures = {p.stem: json.loads(p.read_bytes()) for p in sorted(self.parts.glob("*.figures"))}
        begun = self._begun
        settings = self.home.settings
        for table in gathered:
            self.contacts.save(table, self.kept(table))
        given = msgspec.to_builtins(begun.inputs)
        sinks = self.kept("sinks").select("scenario", "method", "stop_id").write_csv()
        record = DayRecord(
            state="blocked" if blocked else "published",
            blocked=blocked,
            degraded=figures["check_feed"]["degraded"],
            inputs=begun.inputs,
            identity=files.fingerprint([given, sinks, figures["check_feed"]]),
            scenarios={name: each.model_dump() for name, each in settings.daily_scenarios.items()},
            settings=flat_settings.recorded(settings),
            figures=figures,
            customised=inputs.customised(settings),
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
            "inputs": json.dumps(given),
        }
        self.contacts.save("days", tables.shaped("days", [row]))
        partition = datasets.RESULTS.partition(self.home, self.day)
        partition.publish(self.contacts.folder, msgspec.to_builtins(record))
        shutil.rmtree(self.parts)

    def discard(self) -> None:
        datasets.RESULTS.partition(self.home, self.day).discard(self.contacts.folder)

    @cached_property
    def _begun(self) -> Beginning:
        try:
            return msgspec.json.decode((self.parts / "begun.json").read_bytes(), type=Beginning)
        except msgspec.ValidationError:  # Another release began it.
            raise self._expired() from None

    def _pinned_fixes(self) -> Path:
        return self.parts / "fixes.parquet"

    def _blocked_by(self, failed: list[suites.Outcome]) -> BlockedError:
        critical = [str(outcome) for outcome in failed if outcome.severity == "critical"]
        return BlockedError(
            f"{self.day} is blocked. {'. '.join(critical)}.",
            "Get the missing data and run it again; the day's report shows every check.",
        )

    def _expired(self) -> SinkdriftError:
        return SinkdriftError(
            f"This run of {self.day} has expired. Run the day again from its start."
        )
