"""Keeping the stops current from the city's GTFS, and a polled feed's routes with them."""

from contextlib import closing
from datetime import date

import tenacity

from pipeline import addresses, days, words
from pipeline.errors import FeedError, RefusedError, UnreadableError
from pipeline.formats.archives import InMemory
from pipeline.origin import SIMULATED_HEADER
from pipeline.progress import log
from pipeline.sources.columns import roles
from pipeline.sources.feeds import http, keys
from pipeline.sources.feeds.notes import Downloads
from pipeline.sources.files import imports
from pipeline.warehouse import editions, routes
from pipeline.warehouse.home import Home

MAX_DOWNLOAD_MB = 500
DEADLINE_S = 600
# A download with fewer stops than this share of the last edition is taken to be broken.
MIN_SHARE_OF_LAST = 0.5
LONGEST_WAIT_S = 60  # For a longer Retry-After, the download is left to a later refresh.
TRUSTED_304S = 6  # After this many in a row, the content is asked for.


def refresh(home: Home, today: date) -> str:
    """Download the GTFS, and say what happened. With an edition stored, a failure only warns."""
    url = home.stops_url
    if not url:
        return "not downloaded: this home has no address for its stops"
    known = editions.editions(home)
    memory = Downloads.of(home)
    try:
        outcome = _download(home, url, today, known[max(known)].stops if known else 0, memory)
        memory.problem = memory.failing_since = None
        memory.save(home)
        return outcome
    except (http.RequestError, UnreadableError, RefusedError) as error:
        if isinstance(error, http.RequestError) and error.wait_s:
            memory.not_before_s = days.now().timestamp() + min(error.wait_s, 24 * 3600)
        why = str(error).rstrip(".")
        problem = f"The stops at {addresses.shown(url)} could not be used: {why}."
        memory.problem = problem
        memory.failing_since = memory.failing_since or days.now()
        memory.save(home)
        if not known:
            raise FeedError(f"{problem} Check the address, or use `import stops`.") from None
        log.warning(f"Warning: {problem} The stops of {max(known)} stay in use.")
        return f"download failed; kept the stops of {max(known)}"


def _ask(home: Home, url: str, conditions: dict[str, str]) -> http.Reply:
    """Return the reply, after up to three tries that are as far apart as the server asks."""

    def asked_s(attempt: tenacity.RetryCallState) -> float:
        error = attempt.outcome.exception() if attempt.outcome else None
        return (error.wait_s or 0) if isinstance(error, http.RequestError) else 0

    backing_off = tenacity.wait_exponential(home.settings.capture.backoff_s)
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(http.PassingError),
        stop=lambda attempt: attempt.attempt_number >= 3 or asked_s(attempt) > LONGEST_WAIT_S,
        wait=lambda attempt: max(backing_off(attempt), asked_s(attempt)),
        reraise=True,
    )
    with closing(keys.Caller(home.settings)) as caller:
        return retrying(caller.get, url, MAX_DOWNLOAD_MB, DEADLINE_S, conditions)


def _download(home: Home, url: str, today: date, last_count: int, memory: Downloads) -> str:
    left_s = memory.not_before_s - days.now().timestamp()
    if left_s > 0:
        raise http.RequestError(
            f"its server has asked for a pause of {words.duration(left_s)} more"
        )
    has_routes = routes.are_stored(home) and routes.are_known_on(home, today)
    has_all = last_count and (has_routes or not home.settings.positions.url)
    is_checking = memory.not_modified >= TRUSTED_304S
    is_conditional = has_all and not is_checking and not memory.distrusts_304
    reply = _ask(home, url, memory.conditions if is_conditional else {})
    if reply.status == 304:
        memory.not_modified += 1
        return "unchanged"
    download = InMemory("gtfs.zip", reply.body)
    downloaded_stops = imports.read_stops(home, download, roles.STOPS)
    if downloaded_stops.rows.height < MIN_SHARE_OF_LAST * last_count:
        raise UnreadableError(
            f"it has {downloaded_stops.rows.height:,} stops, against {last_count:,} before"
        )
    home.record(simulated=SIMULATED_HEADER in reply.headers)
    imports.store_routes(home, download, today)
    account = imports.store_stops(home, downloaded_stops, today)
    memory.conditions = reply.conditions
    memory.not_modified = 0
    memory.distrusts_304 |= is_checking and bool(account.stored)
    return f"new edition from {today}: {account}" if account.stored else "unchanged"
