"""Reading the settings: sinkdrift.toml, overridden by SINKDRIFT_* variables."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from pipeline.errors import SinkdriftError
from pipeline.readers.text import decode
from pipeline.settings import Settings, validated

FILE_NAME = "sinkdrift.toml"


def load(root: Path, defaults: dict[str, Any]) -> Settings:
    given = _merge(defaults | _from_file(root / FILE_NAME), _from_environment())
    return validated(Settings, given, f"Correct it in {root / FILE_NAME} or the environment.")


def _from_file(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        return _lower_keys(
            tomllib.loads(decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
        )
    except tomllib.TOMLDecodeError as error:
        raise SinkdriftError(
            f"{path} is not valid TOML: {error}. Quote text, and write decimals with a point."
        ) from None


def _from_environment() -> dict[str, Any]:
    class Variables(BaseSettings, Settings):  # type: ignore[misc]
        pass

    source = EnvSettingsSource(
        Variables, env_prefix="SINKDRIFT_", env_nested_delimiter="__", env_ignore_empty=True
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
