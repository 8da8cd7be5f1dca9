"""Requests that carry a key. `${NAME}` is read from the environment each time, and never kept."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from urllib.parse import parse_qsl, unquote, urlsplit

import httpx

from pipeline import addresses
from pipeline.config.settings import Settings
from pipeline.errors import SinkdriftError
from pipeline.sources.feeds import hiding, http

VARIABLE = re.compile(r"\$\{(\w+)\}")
_LIKE_A_KEY = re.compile(r"key|token|secret|pass|auth|subscription|app.?id|cookie", re.I)


class Caller:
    """Asks a home's addresses. Its headers go only to the host of the positions."""

    def __init__(self, settings: Settings) -> None:
        self._positions = settings.positions
        self._client = http.new_client(settings.capture.timeout_s)
        # The hook also sees each request that a redirect leads to.
        self._client.event_hooks = {"request": [self._set_headers]}

    def close(self) -> None:
        self._client.close()

    def get(
        self,
        url: str,
        max_mb: float,
        deadline_s: float,
        conditions: dict[str, str] | None = None,
        timeout_s: float | None = None,
    ) -> http.Reply:
        """Request an address with the feed's headers, and keep its keys out of the reply and of any
        error.
        """
        keys = _keys_in(url, self._positions.headers)
        return http.get(
            self._client,
            _address(url),
            max_mb,
            deadline_s,
            conditions,
            timeout_s=timeout_s,
            hide=partial(hiding.in_message, keys=keys) if keys else None,
        )

    def without_keys(self, reply: http.Reply) -> http.Reply:
        """Return a reply that can be stored, even if it repeats the request."""
        keys = _keys_in(self._positions.url or "", self._positions.headers)
        return replace(reply, body=hiding.in_reply(reply.body, keys))

    def _set_headers(self, request: httpx.Request) -> None:
        if not (self._positions.headers and self._positions.url):
            return
        own = httpx.URL(_address(self._positions.url))
        asked = request.url
        is_own = (asked.host, asked.port) == (own.host, own.port)
        for name, value in self._positions.headers.items():
            if not (is_own and asked.scheme in (own.scheme, "https")):
                request.headers.pop(name, None)
                continue
            value = VARIABLE.sub(lambda match: _value(match[1]), value)
            if not (value.isascii() and value.isprintable()):
                raise http.RequestError(f"the header {name} holds a character that HTTP forbids")
            request.headers[name] = value


def check_variables(settings: Settings) -> None:
    """Refuse to begin polling without a variable that it needs."""
    given = " ".join([*settings.positions.urls, *settings.positions.headers.values()])
    for name in VARIABLE.findall(given):
        if not os.environ.get(name, "").strip():
            raise SinkdriftError(f"The settings use the variable {name}, which is not set. Set it.")


def hidden(said: str, settings: Settings) -> str:
    """Return words that are about a reply of the feed, and may quote it, without any key."""
    positions = settings.positions
    return hiding.in_message(said, _keys_in(positions.url or "", positions.headers))


def written_out(urls: list[str], headers: dict[str, str]) -> list[str]:
    """Name the headers and parts of addresses that look like a key but are not a variable."""
    given = {name: value for url in urls for name, value in _like_keys(url, headers).items()}
    return [name for name, value in given.items() if not VARIABLE.search(value)]


def _like_keys(url: str, headers: dict[str, str]) -> dict[str, str]:
    given = dict(headers)
    with suppress(ValueError):  # Such an address is refused when it is asked.
        parts = urlsplit(addresses.with_escaped_password(url))
        given |= dict(parse_qsl(parts.query))
        given["the password"] = unquote(parts.password or "")
    return {name: value for name, value in given.items() if value and _LIKE_A_KEY.search(name)}


def _keys_in(url: str, headers: dict[str, str]) -> frozenset[str]:
    """Return all that is secret in a request: its variables' values, and what looks like a key."""
    names = VARIABLE.findall(" ".join([url, *headers.values()]))
    values = {os.environ.get(name, "").strip() for name in names}
    values |= {part for value in values for _, part in parse_qsl(value.partition("?")[2])}
    with suppress(http.RequestError, ValueError):
        address = _address(url)
        values |= set(_like_keys(address, headers).values())
        parts = urlsplit(address)
        if parts.password:  # The two travel together, in base64.
            values.add(unquote(f"{parts.username}:{parts.password}"))
    values |= {value.split()[-1] for value in values if value.strip()}  # Without "Bearer".
    return frozenset(value for value in values if value and not VARIABLE.search(value))


def _value(name: str) -> str:
    value = os.environ.get(name, "").strip()
    if not value:
        raise http.RequestError(f"the variable {name} is not set")
    return value


def _address(url: str) -> str:
    """Return an address with its environment variables filled in.

    A variable at the start is the address itself. Any other variable is a part of it, and is
    escaped.
    """

    def filled(match: re.Match[str]) -> str:
        value = _value(match[1])
        if match.start() == 0:
            return value
        is_before_the_host = re.match(r"[^/?]*@", url[match.end() :])
        is_in_the_path = url[: match.start()].count("/") > 2
        if is_before_the_host and not is_in_the_path:
            return addresses.escaped(value, safe=":")
        return addresses.escaped(value, safe="/:")

    return addresses.with_escaped_password(VARIABLE.sub(filled, url))
