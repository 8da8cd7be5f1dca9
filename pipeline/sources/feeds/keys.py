"""Requests that carry a key. `${NAME}` is read from the environment each time, and never kept."""

import os
import re
from dataclasses import replace
from urllib.parse import parse_qsl, quote, quote_plus, urlsplit

import httpx

from pipeline.errors import SinkdriftError
from pipeline.settings import Settings
from pipeline.sources.feeds import http

VARIABLE = re.compile(r"\$\{(\w+)\}")
# A shorter value could be part of the data by chance, so it is hidden in messages only.
SHORTEST_IN_REPLIES = 8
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
        keys = self._keys(url)
        return http.get(
            self._client,
            _address(url),
            max_mb,
            deadline_s,
            conditions,
            timeout_s=timeout_s,
            hide=lambda said: _hidden(said.encode(), keys).decode(errors="replace"),
        )

    def without_keys(self, reply: http.Reply) -> http.Reply:
        """Return a reply that can be stored, even if it repeats the request."""
        keys = self._keys(self._positions.url or "")
        long_keys = [key for key in keys if len(key) >= SHORTEST_IN_REPLIES]
        return replace(reply, body=_hidden(reply.body, long_keys))

    def _keys(self, url: str) -> list[bytes]:
        """List the variables' values in each spelling, the longest first."""
        given = " ".join([url, *self._positions.headers.values()])
        values = {os.environ.get(name, "").strip() for name in VARIABLE.findall(given)}
        values |= {part for value in values for _, part in parse_qsl(value.partition("?")[2])}
        values |= {value.split()[-1] for value in values if value}  # Without "Bearer".
        spelled = {spell(v) for v in values if v for spell in (str, _quoted, quote_plus)}
        return sorted(map(os.fsencode, spelled), key=len, reverse=True)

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
            value = VARIABLE.sub(lambda found: _value(found[1]), value)
            if not (value.isascii() and value.isprintable()):
                raise http.RequestError(f"the header {name} holds a character that HTTP forbids")
            request.headers[name] = value


def check_variables(settings: Settings) -> None:
    """Refuse to begin polling without a variable that it needs."""
    given = " ".join([settings.positions.url or "", *settings.positions.headers.values()])
    for name in VARIABLE.findall(given):
        if not os.environ.get(name, "").strip():
            raise SinkdriftError(f"The settings use the variable {name}, which is not set. Set it.")


def written_out(urls: list[str], headers: dict[str, str]) -> list[str]:
    """Name the headers and parts of addresses that look like a key and are no variable."""
    given = dict(headers)
    for url in map(urlsplit, urls):
        given |= dict(parse_qsl(url.query)) | {"the password": url.password or ""}
    return [
        name
        for name, value in given.items()
        if value and _LIKE_A_KEY.search(name) and not VARIABLE.search(value)
    ]


def _value(name: str) -> str:
    value = os.environ.get(name, "").strip()
    if not value:
        raise http.RequestError(f"the variable {name} is not set")
    return value


def _address(url: str) -> str:
    """A variable at the start is the address itself. Any other is a part, and is escaped."""
    return VARIABLE.sub(lambda m: _quoted(_value(m[1])) if m.start() else _value(m[1]), url)


def _quoted(value: str) -> str:
    return quote(value, safe="%/:")


def _hidden(content: bytes, keys: list[bytes]) -> bytes:
    """Stars take as many bytes as the key, so that a binary reply keeps its shape."""
    for key in keys:
        content = content.replace(key, b"*" * len(key))
    return content
