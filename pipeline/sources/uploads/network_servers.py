"""The logs of LoRaWAN network servers: The Things Stack 3, and ChirpStack 3 and 4.

Only ids and times are taken from a message, so that no payload can reach the home.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from pipeline.formats import json_messages
from pipeline.formats.records import value_as_text

# A message inside a JSON string has its quotes escaped, and one in a CSV cell has them doubled.
_MARKS = re.compile(rb'"(end_device_ids|rxInfo|deviceInfo|devEUI)["\\]+\s*:')
# ChirpStack 4 takes its `time` from a gateway that has a clock. Further off, the server's is used.
CLOCKS_AGREE_S = 60
MAX_WRAPPERS = 5
# Where a reception names its gateway, the best first. Behind Packet Broker, every gateway's
# `gateway_ids` is "packetbroker".
_GATEWAY_PATHS = (
    (("packet_broker", "forwarder_gateway_id"), ("packet_broker", "forwarder_gateway_eui")),
    (("gateway_ids", "gateway_id"), ("gateway_ids", "eui")),
    (("gatewayId",),),  # ChirpStack 4
    (("gatewayID",),),  # ChirpStack 3
    (("gateway_id",),),
    (("mac",),),  # Milesight
)
_NO_GATEWAY = "packetbroker"
Message = dict[str, Any]


class Gateway(NamedTuple):
    """A gateway's id in a log, and another name for it, such as its EUI."""

    gateway_id: str | None = None
    gateway_alias: str | None = None


class Reception(NamedTuple):
    """One gateway's reception of one uplink. A device may have an alias, such as its EUI."""

    sensor_id: str | None
    sensor_alias: str | None
    gateway_id: str | None
    gateway_alias: str | None
    time: str | None


def is_their_log(head: bytes) -> bool:
    return bool(_MARKS.search(head.replace(b"\0", b"")))


def messages_in(document: Any, wrappers: int = MAX_WRAPPERS) -> Iterator[Message]:
    """Yield the messages in a JSON value, however an export has wrapped them."""
    if server_of(document):
        yield document
    elif wrappers:
        for part in _parts_of(document):
            yield from messages_in(part, wrappers - 1)


def server_of(message: Any) -> str | None:
    """Return the name of the server that writes such messages, or None if no server does."""
    if _at(message, "end_device_ids") is not None:
        return "The Things Stack"
    if _at(message, "deviceInfo") is not None:
        return "ChirpStack 4"
    if _at(message, "devEUI") or _at(message, "deviceName"):
        return "ChirpStack 3"
    return None


def receptions(message: Message) -> list[Reception]:
    """Return a reception for each gateway that heard an uplink.

    A join, a status message and a test message from the server's console have none.
    """
    if "end_device_ids" in message:
        return _of_the_things_stack(message)
    is_a_join = "devAddr" in message and not message.keys() & {"fCnt", "fPort", "data", "object"}
    if is_a_join or not message.keys() & {"rxInfo", "fPort"}:
        return []
    heard = _listed(message.get("rxInfo"))
    if "deviceInfo" in message:
        eui = _text(message, "deviceInfo", "devEui")
        name = _text(message, "deviceInfo", "deviceName")
        time = _servers_time(_text(message, "time"), _text(heard[0], "nsTime"))
    else:
        eui = _text(message, "devEUI")
        name = _text(message, "deviceName")
        # The middle one, since a gateway's own clock can be hours off.
        times = sorted(filter(None, (_text(each, "time") for each in heard)))
        gateways_time = times[len(times) // 2] if times else None
        time = _text(message, "publishedAt") or _text(message, "time") or gateways_time
    return [Reception(eui or name, name, *_gateway_of(each), time) for each in heard]


def gateways_in(cell: str | None) -> list[Gateway]:
    """Return the gateways that a cell of JSON names, such as ChirpStack's `rx_info`."""

    def within(value: Any, wrappers: int) -> list[Gateway]:
        gateway = _gateway_of(value)
        if gateway.gateway_id or not wrappers:
            return [gateway] if gateway.gateway_id else []
        return [each for part in _parts_of(value) for each in within(part, wrappers - 1)]

    return within(cell, MAX_WRAPPERS)


def _parts_of(value: Any) -> list[Any]:
    """Return what a list or an object holds, or the JSON that a text holds."""
    if isinstance(value, str):
        return json_messages.values_in(value) if value.lstrip().startswith(("{", "[")) else []
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else []


def _gateway_of(reception: Any) -> Gateway:
    for paths in _GATEWAY_PATHS:
        names = [name for path in paths if (name := _text(reception, *path))]
        if names and names[0] != _NO_GATEWAY:
            return Gateway(*names)
    return Gateway()


def _of_the_things_stack(message: Message) -> list[Reception]:
    if "uplink_message" not in message or message.get("simulated") is True:
        return []
    name = _text(message, "end_device_ids", "device_id")
    eui = _text(message, "end_device_ids", "dev_eui")
    time = _text(message, "received_at") or _text(message, "uplink_message", "received_at")
    heard = _listed(_at(message, "uplink_message", "rx_metadata"))
    return [Reception(name or eui, eui, *_gateway_of(each), time) for each in heard]


def _servers_time(stated: str | None, servers: str | None) -> str | None:
    if stated and servers:
        with suppress(ValueError, TypeError):
            apart = datetime.fromisoformat(stated) - datetime.fromisoformat(servers)
            return stated if abs(apart.total_seconds()) <= CLOCKS_AGREE_S else servers
    return stated or servers


def _listed(gateways: Any) -> list[Any]:
    """Return an uplink's receptions. One that names no gateway was still heard once."""
    return gateways if isinstance(gateways, list) and gateways else [None]


def _at(value: Any, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _text(value: Any, *path: str) -> str | None:
    field = _at(value, *path)
    return None if isinstance(field, dict | list) else value_as_text(field) or None
