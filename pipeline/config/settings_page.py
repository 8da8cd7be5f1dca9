"""`python -m pipeline.config.settings_page` prints docs/settings.md from the declared settings."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic.fields import FieldInfo

from pipeline.config.options import DEFAULT_LIMIT_S
from pipeline.config.scenario import Scenario, Section
from pipeline.config.settings import DEFAULT_SCENARIOS, Settings

HEAD = """# Settings

The home is `--home DIR`, else `$SINKDRIFT_HOME`, else `./sinkdrift-home`. Its `sinkdrift.toml` is
optional. The environment overrides it: `feed_rate` is `SINKDRIFT_FEED_RATE`, and
`alerts.webhook_url` is `SINKDRIFT_ALERTS__WEBHOOK_URL`. An unknown key is an error.

These are the defaults; a commented key is unset. `make docs` writes this page from
`pipeline/config/settings.py`.
"""
SCENARIOS = """## scenarios

A scenario is a question that is asked every day, with one goal. One of your own starts from the
values of `service`. The scenario `delivery` is also the goal of the [standing set](drift.md).
"""
OVER_THE_DEFAULTS = """\
The keys that you give a default scenario replace only those values. `[scenarios.delivery]` with
`max_delay_s`, `budget` or `ends` is the exception: it is then a scenario of your own. If its goal
is a delay, the standing set keeps the default goal.
"""
COMMENT_COLUMN = 32


def page() -> str:
    """Return the manual's page of settings, as Markdown."""
    parts = [HEAD, _block(_keys(Settings)), SCENARIOS, _block(_scenarios()), OVER_THE_DEFAULTS]
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, Section):
            section = type(field.default)
            parts.append(f"## {name}\n\n{section.__doc__}\n")
            parts.append(_block([f"[{name}]", *_keys(section)]))
    return "\n".join(parts)


def _scenarios() -> Iterator[str]:
    yield "[scenarios.service]"
    yield from _keys(Scenario, max_delay_s=DEFAULT_LIMIT_S)
    for name, keys in DEFAULT_SCENARIOS.items():
        if keys:
            yield f"\n[scenarios.{name}]"
            yield from (f"{key} = {_toml(value)}" for key, value in keys.items())


def _keys(section: type[Section], **defaults: Any) -> Iterator[str]:
    for name, field in section.model_fields.items():
        if name != "scenarios" and not isinstance(field.default, Section):
            yield _line(name, field, defaults.get(name, field.default))


def _line(name: str, field: FieldInfo, default: Any) -> str:
    assert field.description, f"The setting {name} has no description."
    (example,) = field.examples or [None]
    written = f"{name} = {_toml(default)}" if example is None else f"# {name} = {_toml(example)}"
    if len(written) >= COMMENT_COLUMN:
        return f"{written}\n{' ' * COMMENT_COLUMN}# {field.description}"
    return f"{written.ljust(COMMENT_COLUMN)}# {field.description}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_toml(each)}" for key, each in value.items())
        return f"{{ {pairs} }}"
    return json.dumps(value)


def _block(lines: Iterator[str] | list[str]) -> str:
    return "\n".join(["```toml", *lines, "```\n"])


if __name__ == "__main__":
    print(page(), end="")
