"""What each step of the daily job found. A published day's manifest keeps them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ContactFigures:
    contacts: int
    buses: int


@dataclass(frozen=True)
class BusFigures:
    in_service: int
    out_of_service: dict[str, int] = field(default_factory=dict)  # By reason.


@dataclass(frozen=True)
class ScenarioFigures:
    traces: int
    results: dict[str, str] = field(default_factory=dict)  # By method, in words.


@dataclass(frozen=True)
class CheckFigures:
    rescored: int


def in_words(figures: object) -> str:
    """List a step's figures for its task's log."""
    flat: dict[str, object] = {}
    for name, value in vars(figures).items():
        flat |= value if isinstance(value, dict) else {name: value}
    return ", ".join(f"{name} {value}" for name, value in flat.items())
