"""An alert: the message that tells of a problem, or of an event's end. Notifiers see its fields."""

from dataclasses import dataclass
from datetime import date

from pipeline.drift.drift_event import DriftEvent, Outcome
from pipeline.operations.problems import Problem


@dataclass(frozen=True)
class EventNotice:
    """One of the events that an alert announces, or whose end it does."""

    event_id: str
    line: str | None
    started: date
    confirmed: date
    ended: date | None
    message: str
    outcome: Outcome | None = None


@dataclass(frozen=True)
class Alert:
    kind: str
    day: str | None
    message: str
    subject: str | None = None
    is_open: bool = True
    event: DriftEvent | None = None
    events: tuple[EventNotice, ...] = ()  # All that one message about drift announces.

    @classmethod
    def of(cls, problem: Problem) -> "Alert":
        """Return the alert that announces a problem."""
        day = str(problem.day) if problem.day else None
        return cls(problem.kind.value, day, problem.message, problem.subject, problem.is_open)

    @property
    def key(self) -> str:
        return " ".join(filter(None, [self.kind, self.subject or self.day]))

    @property
    def runbook(self) -> str:
        return f"docs/runbook.md#{self.kind}"

    @property
    def text(self) -> str:
        return f"sinkdrift: {self.message} See {self.runbook}"
