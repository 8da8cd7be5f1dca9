"""A scenario: a question that is asked every day. Its keys are declared in `options`."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, create_model, model_validator

from pipeline.config import options, value_types
from pipeline.config.options import (
    DEFAULT_LIMIT_S,
    RADIO_KEYS,
    Asked,
    Group,
    InScenario,
    NoEffect,
    Refused,
    ScenarioOptions,
)
from pipeline.radio import Radio

_OPTIONS = options.declared(ScenarioOptions)
GOALS = tuple(
    keyword for keyword, each in _OPTIONS.items() if each.group is Group.GOAL and each.in_scenario
)


class Section(BaseModel):
    """A part of the settings. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _keys_of(part: InScenario) -> Any:
    """Return a model with the options of one part as its fields."""
    fields: dict[str, Any] = {}
    for keyword, each in _OPTIONS.items():
        if each.in_scenario is part:
            kind = each.checked_as or value_types.Ids  # A list stands in the settings itself.
            if each.default is None:
                kind = kind | None
            description = Asked({}, is_scenario=True).spelled(each.help)
            field = Field(each.default, description=description, examples=[each.example])
            fields[keyword] = (kind, field)
    return create_model(part.name.title(), __base__=Section, **fields)


_ScopeKeys: Any = _keys_of(InScenario.SCOPE)
_GoalKeys: Any = _keys_of(InScenario.GOAL)


class Scope(_ScopeKeys):
    """Which of a day's data a question or a scenario is about, and under which radio."""

    @property
    def has_radio(self) -> bool:
        return self.range_m is not None or self.uptime is not None

    def radio(self, radius_m: float) -> Radio:
        """Return the radio that is assumed. With only an uptime, the range is the radius."""
        if not self.has_radio:
            return Radio.perfect(radius_m)
        range_m = self.range_m or (radius_m, radius_m)
        return Radio(range_m=range_m, uptime=self.uptime or 1.0, along_legs=True)

    def as_given(self, *keys: str) -> dict[str, Any]:
        """Return these keys and the radio's, if there is one. Stored digests are made of it."""
        return self.model_dump(include={*keys, *(RADIO_KEYS if self.has_radio else ())})


class Scenario(Scope, _GoalKeys):
    """A scope with the options of a goal, which `goals.kinds` reads."""

    exact: bool = Field(
        True,
        description=(
            "Whether the exact method runs as well as the greedy one. It never runs with a radio."
        ),
    )
    enabled: bool = Field(True, description="Whether the daily job runs the scenario.")

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if any(given.get(key) is not None for key in RADIO_KEYS):
            given = {"exact": False} | given
        if all(given.get(key) is None for key in GOALS):
            given = given | {"max_delay_s": DEFAULT_LIMIT_S}
        return given

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        for refusal in options.objections(self.asked, ScenarioOptions, Refused):
            raise ValueError(refusal.rstrip("."))
        return self

    @property
    def asked(self) -> Asked:
        """The scenario as the options of a question."""
        given = self.model_dump(include=self.model_fields_set, exclude_none=True)
        return Asked(given | {"method": "exact" if self.exact else "greedy"}, is_scenario=True)

    def keys_without_effect(self) -> list[str]:
        """Return a sentence for each key that was set, and that the goal ignores."""
        return options.objections(self.asked, ScenarioOptions, NoEffect)
