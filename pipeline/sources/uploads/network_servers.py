"""The logs of LoRaWAN network servers: The Things Stack 3, and ChirpStack 3 and 4.

Only ids and times are taken from a message, so that no payload can reach the home.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from pipeline.formats.records import value_as_text

_MARKS = re.compile(rb'"(end_device_ids|rxInfo|deviceInfo|devEUI)"\s*:')
# ChirpStack 4 takes its `time` from a gateway that has a clock. Further off, the server's is used.
CLOCKS_AGREE_S = 60
Message = dict[str, Any]


class Reception(NamedTuple):
    """One gateway's hearing of one uplink. A device may have an alias, such as its EUI."""

    sensor_id: str | None
    sensor_alias: str | None
    gateway_id: str | None
    gateway_alias: str | None
    time: str | None


def is_their_log(head: bytes) -> bool:
    return bool(_MARKS.search(head.replace(b"\0", b"")))


def messages_in(document: Any) -> Iterator[Any]:
    """Yield the messages of a line or a file, out of the wrappers that exports put around them."""
    if isinstance(document, list):
        for each in document:
            yield from messages_in(each)
        return
    for wrapper in ("result", "data"):
        inner = _at(document, wrapper)
        if isinstance(inner, dict | list) and server_of(document) is None:
            yield from messages_in(inner)
            return
    yield document


def server_of(message: Any) -> str | None:
    if _at(message, "end_device_ids") is not None:
        return "The Things Stack"
    if _at(message, "deviceInfo") is not None:
        return "ChirpStack 4"
    if _at(message, "devEUI") or _at(message, "deviceName"):
        return "ChirpStack 3"
    return None


def receptions(message: Message) -> list[Reception]:
    """Return one for each gateway that heard an uplink, and none for a join or a status."""
    if "end_device_ids" in message:
        return _of_the_things_stack(message)
    is_a_join = "devAddr" in message and not message.keys() & {"fCnt", "fPort", "data", "object"}
    if is_a_join or not message.keys() & {"rxInfo", "fPort"}:
        return []
    heard = _listed(message.get("rxInfo"))
    if "deviceInfo" in message:
        sensor = [_text(message, "deviceInfo", key) for key in ("devEui", "deviceName")]
        time = _servers_time(_text(message, "time"), _text(heard[0], "nsTime"))
        gateways = [_text(each, "gatewayId") for each in heard]
    else:
        sensor = [_text(message, key) for key in ("devEUI", "deviceName")]
        # The middle one, since a gateway's own clock can be hours off.
        times = sorted(filter(None, (_text(each, "time") for each in heard)))
        time = _text(message, "publishedAt") or (times[len(times) // 2] if times else None)
        gateways = [_text(each, "gatewayID") for each in heard]
    return [Reception(sensor[0] or sensor[1], sensor[1], each, None, time) for each in gateways]


def _of_the_things_stack(message: Message) -> list[Reception]:
    if "uplink_message" not in message:
        return []
    name = _text(message, "end_device_ids", "device_id")
    eui = _text(message, "end_device_ids", "dev_eui")
    time = _text(message, "received_at") or _text(message, "uplink_message", "received_at")
    return [
        Reception(
            name or eui,
            eui,
            _text(each, "gateway_ids", "gateway_id") or _text(each, "gateway_ids", "eui"),
            _text(each, "gateway_ids", "eui"),
            time,
        )
        for each in _listed(_at(message, "uplink_message", "rx_metadata"))
    ]


def _servers_time(stated: str | None, servers: str | None) -> str | None:
    if stated and servers:
        with suppress(ValueError, TypeError):
            apart = datetime.fromisoformat(stated) - datetime.fromisoformat(servers)
            return stated if abs(apart.total_seconds()) <= CLOCKS_AGREE_S else servers
    return stated or servers


def _listed(gateways: Any) -> list[Any]:
    """An uplink that names no gateway was still heard."""
    return gateways if isinstance(gateways, list) and gateways else [None]


def _at(value: Any, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _text(value: Any, *path: str) -> str | None:
    found = _at(value, *path)
    return None if isinstance(found, dict | list) else value_as_text(found) or None
