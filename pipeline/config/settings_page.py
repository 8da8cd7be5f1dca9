"""`python -m pipeline.config.settings_page` prints the manual's page of settings."""

import inspect
import json
from collections.abc import Iterator
from typing import Any

from pydantic.fields import FieldInfo

from pipeline.config.options import DEFAULT_LIMIT_S
from pipeline.config.scenario import Scenario, Section
from pipeline.config.settings import DEFAULT_SCENARIOS, Settings

HEAD = """# Settings

sinkdrift keeps everything in one data directory, which its commands call the *home*. You choose it
with `--home DIR` or with the variable `SINKDRIFT_HOME`. The default is `./sinkdrift-home`.

To change a setting, write it in a file `sinkdrift.toml` in that directory. The file is optional. A
key that sinkdrift does not know is an error, so that a typing mistake cannot go unnoticed.

An environment variable overrides the file. The variable for `feed_rate` is `SINKDRIFT_FEED_RATE`,
and the variable for `webhook_url` under `[alerts]` is `SINKDRIFT_ALERTS__WEBHOOK_URL`.

This page shows every setting with its default. A setting that is commented out has no default, and
its value is only an example. The end of a name gives its unit: `_m` is metres, `_s` is seconds and
`_h` is hours. `make docs` writes this page from `pipeline/config/settings.py`.
"""
SCENARIOS = """## scenarios

A scenario is a question that the daily job answers for every day. It has exactly one goal. The
three scenarios below run by default. You can add your own under any other name, and it starts from
the values of `service`. The scenario `delivery` also sets the goal of the rolling plan and the
standing set, which [Following drift](../guides/drift.md) explains.
"""
OVER_THE_DEFAULTS = """\
If you set some keys of a default scenario, its other keys keep their values. There is one
exception. If you give `[scenarios.delivery]` a `max_delay_s`, a `budget` or `ends`, it starts from
the values of `service`, as your own scenarios do. If its goal is then a maximum delay, the standing
set keeps the default goal of 99% within 30 minutes.
"""
COMMENT_COLUMN = 32


def page() -> str:
    """Return the manual's page of settings, as Markdown."""
    parts = [HEAD, _block(_keys(Settings)), SCENARIOS, _block(_scenarios()), OVER_THE_DEFAULTS]
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, Section):
            section = type(field.default)
            parts.append(f"## {name}\n\n{inspect.getdoc(section)}\n")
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
