"""The file of settings, sinkdrift.toml, which SINKDRIFT_* variables override."""

import json
import os
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from pipeline import days, rio
from pipeline.config.settings import Positions, Settings, validated
from pipeline.errors import SinkdriftError
from pipeline.progress import log
from pipeline.text import decode

PREFIX = "SINKDRIFT_"
FILE_NAME = "sinkdrift.toml"


def load(root: Path, zone: str | None, recorded_zone: str | None) -> Settings:
    """Return a home's settings. `zone` is its time zone unless they name one."""
    in_file = _from_file(root / FILE_NAME)
    stated = str(in_file.get("timezone", rio.ZONE)).strip().lower()
    if (
        recorded_zone == rio.ZONE
        and stated != rio.ZONE.lower()
        and stated in map(str.lower, days.zone_names())
    ):
        _warn_of_zone(root, str(in_file.pop("timezone")))
    given = _merge(({"timezone": zone} if zone else {}) | in_file, _from_environment())
    settings = validated(Settings, given, f"Correct it in {root / FILE_NAME} or the environment.")
    for name, scenario in settings.scenarios.items():
        own_keys = given.get("scenarios", {}).get(name, {})
        for reason in scenario.keys_without_effect():
            if reason.split()[0] in own_keys:
                _warn_once(root, f"Warning: scenarios.{name}.{reason}")
    return settings


@cache
def _warn_once(root: Path, warning: str) -> None:
    """A command opens its home several times."""
    log.warning(warning)


def _warn_of_zone(root: Path, ignored: str) -> None:
    """The Compose file of earlier releases set Rio's zone over the one in the settings."""
    _warn_once(
        root,
        f"Warning: the days in {root} were cut in the time zone {rio.ZONE}, which stays in use, "
        f"though {FILE_NAME} says {ignored}. For {ignored}, import the files again into a new "
        "home. Otherwise remove that setting.",
    )


def with_feed(root: Path, top: dict[str, Any], positions: Positions, columns: str | None) -> str:
    """Return the settings file of a home that polls. What the user has written in it stays."""
    path = root / FILE_NAME
    own = text_of(path).strip() if path.is_file() else ""
    written = _lower_keys(tomllib.loads(own))
    if "positions" in written:
        raise SinkdriftError(
            f"{path} has a section [positions] already. Remove it, or add its url."
        )
    lines = [f"{key} = {_toml(v)}" for key, v in top.items() if v and key not in written]
    if columns:
        line = f"columns = {_toml(columns)}"
        heading = re.search(r"(?im)^\s*\[capture\].*", own)
        if "capture" not in written:
            own = f"{own}\n\n[capture]\n{line}"
        elif heading and "columns" not in written["capture"]:
            own = f"{own[: heading.end()]}\n{line}{own[heading.end() :]}"
        else:
            raise SinkdriftError(f"Set {line} under [capture] in {path}, and run this again.")
    section = positions.model_dump(exclude_defaults=True) | {"poll_s": float(positions.poll_s)}
    del section["route_types"]
    if positions.route_types != Positions().route_types:
        section["route_types"] = [f"{first}-{last}" for first, last in positions.route_types]
    lines += [*filter(None, [own]), "", "[positions]"]
    lines += [f"{key} = {_toml(value)}" for key, value in section.items()]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def text_of(path: Path) -> str:
    return _text(path, path.read_bytes())


def _from_file(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        return _lower_keys(tomllib.loads(text_of(path)))
    except tomllib.TOMLDecodeError as error:
        raise SinkdriftError(
            f"{path} is not valid TOML: {error}. Quote text, and write decimals with a point."
        ) from None


@cache
def _text(path: Path, content: bytes) -> str:
    """A command opens its home several times, and should warn of a code page only once."""
    return decode(content, str(path)).replace("\r\n", "\n").replace("\r", "\n")


class _Variables(BaseSettings, Settings):  # type: ignore[misc]
    """The settings, as variables of the environment."""


def _from_environment() -> dict[str, Any]:
    if not any(name.upper().startswith(PREFIX) for name in os.environ):
        return {}  # Looking for each setting's variable takes longer than all the rest.
    source = EnvSettingsSource(
        _Variables, env_prefix=PREFIX, env_nested_delimiter="__", env_ignore_empty=True
    )
    try:
        return source()
    except SettingsError as error:
        raise SinkdriftError(f"Bad SINKDRIFT_ variable: {error}. Write lists as JSON.") from None


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {
        key.lower(): _lower_keys(value)
        if isinstance(value, dict) and key.lower() != "notifier_args"
        else value
        for key, value in table.items()
    }


def _merge(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both_tables else value
    return merged
