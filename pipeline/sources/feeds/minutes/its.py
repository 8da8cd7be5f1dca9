"""The ITS positions API: all the pages of one minute."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import httpx
import msgspec
import tenacity

from pipeline.origin import SIMULATED_HEADER
from pipeline.sources.feeds import http
from pipeline.sources.feeds.http import PassingError, RequestError, ThrottledError
from pipeline.sources.feeds.minutes import raw
from pipeline.sources.feeds.minutes.pacing import Pacer
from pipeline.warehouse.home import Home

PAGE_ROWS = 5000
MAX_PAGES = 200
ATTEMPTS = 4
THROTTLED_ATTEMPTS = 8


class Page(msgspec.Struct):
    """Only the envelope is read here; the rows are parsed later, from the stored reply."""

    minuto_utc: Any = None
    data: list[msgspec.Raw] | dict[str, Any] | None = None
    next_cursor: Any = msgspec.UNSET
    providers_status: Any = None


class _Row(msgspec.Struct, gc=False):
    fornecedor: str | None = None
    id_veiculo: str | int | None = None


_ROW = msgspec.json.Decoder(_Row)


@dataclass
class Pull:
    """What one try at a minute gave."""

    pages: int = 0
    rows: int = 0
    problem: str | None = None
    providers_down: set[str] = field(default_factory=set)
    by_provider: Counter[str] = field(default_factory=Counter)
    heard: set[tuple[str, str]] = field(default_factory=set)  # Providers and their buses.

    def count(self, rows: list[msgspec.Raw]) -> None:
        """Count a page's rows, and note the buses of each provider."""
        for each in rows:
            with suppress(ValueError):  # Loading will say what is wrong with that row.
                row = _ROW.decode(each)
                provider = row.fornecedor
                if provider:
                    self.by_provider[provider.lower()] += 1
                    self.heard.add((provider.lower(), str(row.id_veiculo).strip()))


class Client:
    def __init__(self, home: Home, url: str) -> None:
        self._home = home
        self._url = httpx.URL(url)
        self._rules = home.settings.capture
        self._http = http.new_client(self._rules.timeout_s)
        self._pacer = Pacer(home)
        self._recorded = False

    def close(self) -> None:
        self._http.close()

    def pull(self, minute: datetime) -> Pull:
        """Pull all the pages of one minute. Each page is on disk before the next is asked for."""
        pull = Pull()
        cursors = [None]
        try:
            while len(cursors) <= MAX_PAGES:
                page = self._retrying()(self._page, minute, cursors[-1])
                pull.pages += 1
                pull.rows += len(page.data or ())
                pull.count(page.data if isinstance(page.data, list) else [])
                pull.providers_down |= self._down(page.providers_status)
                pull.problem = pull.problem or _lacking(page)
                if not page.next_cursor:
                    return pull
                if page.next_cursor in cursors:
                    raise RequestError("the cursor repeats")
                cursors.append(page.next_cursor)
            raise RequestError(f"more than {MAX_PAGES} pages")
        except RequestError as error:
            pull.problem = str(error)
            return pull

    def _retrying(self) -> tenacity.Retrying:
        def enough(state: tenacity.RetryCallState) -> bool:
            if state.outcome and isinstance(state.outcome.exception(), ThrottledError):
                return state.attempt_number >= THROTTLED_ATTEMPTS
            slow = (state.seconds_since_start or 0) > 1.5 * max(self._rules.timeout_s, 10)
            return slow or state.attempt_number >= ATTEMPTS

        return tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(PassingError),
            stop=enough,
            wait=tenacity.wait_exponential(self._rules.backoff_s, max=4),
            reraise=True,
        )

    def _page(self, minute: datetime, cursor: str | None) -> Page:
        asked = {"minuto_utc": f"{minute:%Y-%m-%dT%H:%M:00Z}", "limit": str(PAGE_ROWS)}
        url = self._url.copy_merge_params(asked | ({"cursor": str(cursor)} if cursor else {}))
        self._pacer.wait()
        try:
            reply = http.get(
                self._http, url, self._home.settings.limits.reply_mb, 2 * self._rules.timeout_s
            )
        except RequestError as error:
            if error.wait_s is not None:
                self._pacer.pause(error.wait_s)
            elif isinstance(error, ThrottledError):
                self._pacer.pause(self._rules.backoff_s)
            raise
        try:
            page = msgspec.json.decode(reply.body, type=Page)
        except msgspec.ValidationError:
            page = Page()  # JSON of another shape: loading it will name what is missing.
        except (ValueError, RecursionError):
            raw.keep(self._home, minute, reply.body, rejected=True)
            raise PassingError(f"the reply is not whole JSON: {reply.body[:40]!r}") from None
        if page.minuto_utc is not None and _instant(page.minuto_utc) != minute:
            raw.keep(self._home, minute, reply.body, rejected=True)
            raise PassingError(f"the reply is for the minute {page.minuto_utc}")
        if not self._recorded:
            self._home.record("feed", has_days=True, simulated=SIMULATED_HEADER in reply.headers)
            self._recorded = True
        raw.keep(self._home, minute, reply.body)
        return page

    def _down(self, status: Any) -> set[str]:
        said = {k.lower(): v for k, v in status.items()} if isinstance(status, dict) else {}
        return {p for p in (*self._rules.providers, *said) if str(said.get(p)).lower() != "ok"}


def _lacking(page: Page) -> str | None:
    """Return the name of a field that a page lacks, without which the minute cannot be known to be
    complete.
    """
    absent = {
        "data": not isinstance(page.data, list),
        "minuto_utc": page.minuto_utc is None,
        "next_cursor": page.next_cursor is msgspec.UNSET,
    }
    return next((f"the reply has no field {name}" for name, so in absent.items() if so), None)


def _instant(echoed: Any) -> datetime | None:
    try:
        instant = datetime.fromisoformat(echoed)
    except (TypeError, ValueError):
        return None
    return instant if instant.tzinfo else instant.replace(tzinfo=UTC)
