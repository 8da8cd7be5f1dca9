"""A GET with a size limit and a deadline, and its failures sorted by what to do about them."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache

import httpx

from pipeline import days
from pipeline.errors import SinkdriftError

LOOPBACK = ("127.0.0.1", "localhost")
_SPEAKS_OF_A_QUOTA = re.compile(rb"quota|rate.?limit|too many requests", re.I)


class RequestError(Exception):
    """Asking again at once will not help. `wait_s` is the server's Retry-After."""

    def __init__(self, problem: str, wait_s: float | None = None) -> None:
        super().__init__(problem)
        self.wait_s = wait_s


class PassingError(RequestError):
    """Asking again may help."""


class ThrottledError(PassingError):
    """The server finds the requests too many."""

    def __init__(self, status: int, wait_s: float | None) -> None:
        super().__init__(f"HTTP {status}, too many requests for its quota", wait_s)


@dataclass(frozen=True)
class Reply:
    status: int
    headers: httpx.Headers
    body: bytes

    @property
    def wait_s(self) -> float | None:
        """How long the server wants to be left alone, if it says so."""
        return _retry_after_s(self.headers.get("retry-after", ""))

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
    hide: Callable[[str], str] | None = None,
) -> Reply:
    """Return the reply.

    `hide` is for a request with a key. What the HTTP client says of a failure goes through it, and
    what the server says is left out, since it could repeat the key in any encoding.
    """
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
        said = hide(str(error)) if hide else str(error)
        raise PassingError(f"{type(error).__name__}: {said}") from None
    reply = Reply(response.status_code, response.headers, bytes(body))
    if reply.status >= 400:
        raise _refusal(reply, is_quoted=not hide)
    return reply


def _refusal(reply: Reply, *, is_quoted: bool) -> RequestError:
    start = reply.body[:4000]
    blames_the_rate = reply.wait_s is not None or _SPEAKS_OF_A_QUOTA.search(start)
    if reply.status == 429 or (reply.status == 403 and blames_the_rate):
        return ThrottledError(reply.status, reply.wait_s)
    problem = f"HTTP {reply.status}"
    if is_quoted:
        problem += f" {start.decode(errors='replace')[:120]!r}"
    if reply.status >= 500 or reply.status == 408:
        return PassingError(problem, reply.wait_s)
    return RequestError(problem, reply.wait_s)


def _retry_after_s(header: str) -> float | None:
    if header.strip().replace(".", "", 1).isdecimal():
        return float(header)
    try:
        return max(0.0, (parsedate_to_datetime(header) - days.now()).total_seconds())
    except (TypeError, ValueError):
        return None
