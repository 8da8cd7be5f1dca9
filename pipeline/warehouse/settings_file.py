"""The file of settings, sinkdrift.toml, which SINKDRIFT_* variables override."""

import os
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
_OF_RIOS_FEED = ("feed_url", "source")


def load(
    root: Path, zone: str | None, recorded_zone: str | None, *, has_switched: bool = False
) -> Settings:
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
    if has_switched and given.get("positions", {}).get("url"):
        for key in _OF_RIOS_FEED:  # A worker's environment may still name the old feed.
            given.pop(key, None)
    settings = validated(Settings, given, f"Correct it in {root / FILE_NAME} or the environment.")
    for name, scenario in settings.scenarios.items():
        own_keys = given.get("scenarios", {}).get(name, {})
        for reason in scenario.keys_without_effect():
            if reason.split()[0] in own_keys:
                _warn_once(root, f"Warning: scenarios.{name}.{reason}")
    return settings


@cache
def _warn_once(root: Path, warning: str) -> None:
    """Give a warning only once, although a command opens its home several times."""
    log.warning(warning)


def _warn_of_zone(root: Path, ignored: str) -> None:
    """Warn that a home's days were cut in Rio's time zone, and not in that of its settings.

    The Compose file of earlier releases caused that.
    """
    _warn_once(
        root,
        f"Warning: the days in {root} were stored in the time zone {rio.ZONE}, which stays in use, "
        f"though {FILE_NAME} says {ignored}. For {ignored}, import the files again into a new "
        "home. Otherwise remove that setting.",
    )


def with_feed(
    root: Path, top: dict[str, Any], positions: Positions, columns: str | None, *, replaces: bool
) -> str:
    """Return the settings file of a home that polls. What else the user has written stays.

    If this feed `replaces` another, so do its keys.
    """
    import tomlkit

    path = root / FILE_NAME
    document = tomlkit.parse(text_of(path) if path.is_file() else "")
    spelled = {key.lower(): key for key in document}
    if "positions" in spelled and not replaces:
        raise SinkdriftError(
            f"{path} has a section [positions] already. Remove it, or add its url."
        )
    if replaces:
        for key in spelled.keys() & {*_OF_RIOS_FEED, "positions", *top.keys() & {"stops_url"}}:
            del document[spelled.pop(key)]
    document.update({key: value for key, value in top.items() if value and key not in spelled})
    capture_key = spelled.get("capture", "capture")
    if columns:
        document.setdefault(capture_key, {})["columns"] = columns
    elif replaces:
        document.get(capture_key, {}).pop("columns", None)
    section = positions.model_dump(exclude_defaults=True) | {"poll_s": positions.poll_s}
    del section["route_types"]
    if positions.route_types != Positions().route_types:
        section["route_types"] = [f"{first}-{last}" for first, last in positions.route_types]
    document["positions"] = section
    return tomlkit.dumps(document)


def text_of(path: Path) -> str:
    """Return the text of a settings file, in whichever encoding it is."""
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
    """Return the text of the settings file.

    It is cached, so that a code page is warned of only once.
    """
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
