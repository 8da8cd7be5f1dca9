"""One run of one day: a draft of the day's results, which the steps fill in and publish."""

import json
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from pipeline.daily import day_contacts, inputs
from pipeline.daily.day_contacts import DayContacts
from pipeline.errors import BlockedError, SinkdriftError
from pipeline.progress import log
from pipeline.quality.suites import Validation
from pipeline.warehouse import files, fixes, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import MANIFEST

Figures = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """All its state is in the home, so that any worker can take up its next step."""

    home: Home
    day: date
    name: str

    @classmethod
    def begin(cls, home: Home, day: date, *, force: bool = False) -> "Run":
        """A new draft; or the published run, if that is whole and its inputs are unchanged."""
        given = inputs.current(home, day)
        day_fixes = fixes.of_day(home, day).verified(fixes.RESTORE)
        day_stops = stops.on(home, day)
        partition = home.partition("results", day)
        known = partition.current()
        if known and known.meta["inputs"] == given and not force:
            if not (damaged := known.damaged()):
                return cls(home, day, known.folder.name)
            log.warning(f"{damaged[0]} is damaged; rebuilding {day}.")
        garages = day_contacts.garages_of(home)
        run = cls(home, day, partition.new_draft().name)
        try:
            run.parts.mkdir()
            # A link keeps this version of the fixes readable, whatever is imported meanwhile.
            files.link(day_fixes.path("fixes"), run.parts / "fixes.parquet")
            tables.save(run.parts / "garages.parquet", garages)
            run.work.save("day_stops", day_stops)
            given["fixes"] = day_fixes.meta["digest"]
            facts = {"fixes": day_fixes.meta["fixes"], "buses": day_fixes.meta["buses"]}
            facts["stops_valid_from"] = day_stops["valid_from"][0]
            files.write_json(run.parts / "begun.json", {"inputs": given, "facts": facts})
        except OSError:
            run.discard()
            raise
        return run

    @cached_property
    def work(self) -> DayContacts:
        folder = self.home.partition("results", self.day).folder / self.name
        return DayContacts(folder, self.day, self.home.settings)

    @property
    def parts(self) -> Path:
        """What the steps hand each other. It goes when the run is published."""
        return self.work.folder / "parts"

    @property
    def sealed(self) -> dict[str, Any] | None:
        """The record of the run, once it is published."""
        current = self.home.partition("results", self.day).current()
        if current and current.folder == self.work.folder:
            return current.meta
        if self.parts.is_dir():
            return None
        if (self.work.folder / MANIFEST).exists():  # Published, and replaced since.
            return json.loads((self.work.folder / MANIFEST).read_bytes())["meta"]
        raise SinkdriftError(
            f"This run of {self.day} has expired. Run the day again from its start."
        )

    def step(self, name: str, work: Callable[[], Figures]) -> Figures:
        """Do a step and log its figures. On a published run, only repeat what it found."""
        if not (sealed := self.sealed):
            begun, now = self._begun["inputs"], inputs.current(self.home, self.day)
            if any(begun[key] != now[key] for key in now if key.endswith("settings")):
                raise SinkdriftError(f"The settings changed while {self.day} ran. Run it again.")
            figures = work()
            files.write_json(self.parts / f"{name}.figures", figures)
        elif (figures := sealed["figures"].get(name, {})).get("blocked") or not figures:
            raise BlockedError(sealed["blocked"])
        log.info(f"{self.day} {name}: " + ", ".join(f"{k} {v}" for k, v in figures.items()))
        return figures

    def keep(self, table: str, part: str, rows: Any, **same: Any) -> None:
        """Rows for a table that `seal` puts together."""
        frame = tables.shaped(table, rows, day=self.day, **same)
        tables.save(self.parts / f"{table}.{part}.part", frame)

    def kept(self, table: str, part: str = "*") -> pl.DataFrame:
        paths = sorted(self.parts.glob(f"{table}.{part}.part"))
        return pl.concat([tables.shaped(table, []), *map(tables.load, paths)])

    def judge(self, step: str, figures: Figures, *validations: Validation) -> Figures:
        """Keep the outcomes. If a critical one failed, publish the day as blocked and raise."""
        outcomes = [outcome for each in validations for outcome in each.outcomes]
        self.keep("checks", step, map(asdict, outcomes))
        files.write_json(
            self.work.folder / f"{step}.validations", {v.name: v.document for v in validations}
        )
        failed = [outcome for outcome in outcomes if not outcome.passed]
        for outcome in failed:
            if outcome.severity == "warning":
                log.warning(f"{self.day} warning, {outcome}")
        if critical := [str(outcome) for outcome in failed if outcome.severity == "critical"]:
            message = (
                f"{self.day} is blocked. {'. '.join(critical)}. Get the missing data and run it "
                "again; the `checks` view has every outcome."
            )
            files.write_json(self.parts / f"{step}.figures", figures | {"blocked": True})
            self.seal(["checks"], blocked=message)
            raise BlockedError(message)
        return figures

    def seal(self, gathered: list[str], blocked: str | None = None) -> None:
        """Put the parts together and swap the day's pointer."""
        figures = {p.stem: json.loads(p.read_bytes()) for p in sorted(self.parts.glob("*.figures"))}
        for table in gathered:
            self.work.save(table, self.kept(table))
        state = "blocked" if blocked else "published"
        row = self._begun["facts"] | figures["check_feed"] | {"state": state, "day": self.day}
        row |= {
            "stops_valid_from": date.fromisoformat(row["stops_valid_from"]),
            "buses_in_service": figures.get("flag_buses", {}).get("in_service"),
            "simulated": self.home.simulated,
            "inputs": json.dumps(self._begun["inputs"]),
        }
        self.work.save("days", tables.shaped("days", [row]))
        scenarios = {n: s.model_dump() for n, s in self.home.settings.daily_scenarios.items()}
        sinks = self.kept("sinks").select("scenario", "method", "stop_id").write_csv()
        meta = {
            "state": state,
            "blocked": blocked,
            "degraded": row["degraded"],
            "inputs": self._begun["inputs"],
            "identity": files.fingerprint([self._begun["inputs"], sinks]),
            "scenarios": scenarios,
            "settings": self.home.settings.model_dump(
                include={"radius_m", "interpolate_s", "min_contact_s", "service", "checks", "exact"}
            ),
            "figures": figures,
        }
        self.home.partition("results", self.day).publish(self.work.folder, meta)
        shutil.rmtree(self.parts)

    def discard(self) -> None:
        self.home.partition("results", self.day).discard(self.work.folder)

    @cached_property
    def _begun(self) -> dict[str, Any]:
        return json.loads((self.parts / "begun.json").read_bytes())
