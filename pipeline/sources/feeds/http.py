"""A GET with a size limit and a deadline, and its failures sorted by what to do about them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache

import httpx

from pipeline import days
from pipeline.errors import SinkdriftError

LOOPBACK = ("127.0.0.1", "localhost")


class RequestError(Exception):
    """Asking again will not help."""


class PassingError(RequestError):
    """Asking again may help, after `wait_s` if the server has asked for that."""

    def __init__(self, problem: str, wait_s: float | None = None) -> None:
        super().__init__(problem)
        self.wait_s = wait_s


class ThrottledError(PassingError):
    def __init__(self, wait_s: float | None) -> None:
        super().__init__("HTTP 429, too many requests", wait_s)


@dataclass(frozen=True)
class Reply:
    status: int
    headers: httpx.Headers
    body: bytes

    @property
    def conditions(self) -> dict[str, str]:
        """The headers that ask for a body only if it has changed since this one."""
        asked_by = {"if-none-match": "etag", "if-modified-since": "last-modified"}
        given = {name: self.headers.get(own, "") for name, own in asked_by.items()}
        return {name: value for name, value in given.items() if value and value.isascii()}


# Reading the system's certificates takes longer than pulling a few minutes.
_trusted = cache(httpx.create_ssl_context)


def new_client(timeout_s: float) -> httpx.Client:
    """Return a client that uses the environment's proxy, except for loopback."""
    direct = {f"all://{host}": None for host in LOOPBACK}
    try:
        return httpx.Client(
            timeout=timeout_s,
            follow_redirects=True,
            headers={"user-agent": "sinkdrift"},
            mounts=direct,
            verify=_trusted(),
        )
    except (ValueError, httpx.InvalidURL):
        raise SinkdriftError(
            "A proxy in the environment (http_proxy, https_proxy or all_proxy) cannot be used. Its "
            "address must start with http://, https://, socks5:// or socks5h://."
        ) from None


def get(
    client: httpx.Client,
    url: httpx.URL | str,
    max_mb: float,
    deadline_s: float,
    headers: dict[str, str] | None = None,
    *,
    timeout_s: float | None = None,
    hide: Callable[[str], str] = str,
) -> Reply:
    """Return the reply. Whatever an error repeats from elsewhere goes through `hide` first."""
    too_large = RequestError(f"the reply is over the limit of {max_mb:g} MB")
    body = bytearray()
    deadline = time.monotonic() + deadline_s
    try:
        with client.stream(
            "GET", url, headers=headers, timeout=timeout_s or client.timeout
        ) as response:
            if int(response.headers.get("content-length", 0)) > max_mb * 1e6:
                raise too_large
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > max_mb * 1e6:
                    raise too_large
                if time.monotonic() > deadline:
                    raise PassingError(f"the reply took over {deadline_s:g} s")
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        raise PassingError(hide(f"{type(error).__name__}: {error}")) from None
    status = response.status_code
    wait_s = _retry_after_s(response.headers.get("retry-after", ""))
    if status == 429:
        raise ThrottledError(wait_s)
    if status >= 400:
        problem = f"HTTP {status} {hide(body[:4000].decode(errors='replace'))[:120]!r}"
        raise (
            PassingError(problem, wait_s)
            if status >= 500 or status == 408
            else RequestError(problem)
        )
    return Reply(status, response.headers, bytes(body))


def _retry_after_s(header: str) -> float | None:
    if header.strip().replace(".", "", 1).isdecimal():
        return float(header)
    try:
        return max(0.0, (parsedate_to_datetime(header) - days.now()).total_seconds())
    except (TypeError, ValueError):
        return None
