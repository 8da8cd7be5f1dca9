"""Keeping the stops current from the city's GTFS, and a polled feed's routes with them."""

import json
from contextlib import closing
from datetime import date

import tenacity

from pipeline.errors import FeedError, RefusedError, UnreadableError
from pipeline.formats.archives import InMemory
from pipeline.origin import SIMULATED_HEADER
from pipeline.progress import log
from pipeline.sources.columns import roles
from pipeline.sources.feeds import http, keys
from pipeline.sources.files import imports
from pipeline.warehouse import editions, files, routes
from pipeline.warehouse.home import Home

MAX_DOWNLOAD_MB = 500
DEADLINE_S = 600
# A download with fewer stops than this share of the last edition is taken to be broken.
MIN_SHARE_OF_LAST = 0.5


def refresh(home: Home, today: date) -> str:
    """Returns what happened. A bad download is only a warning while an edition is stored."""
    url = home.stops_url
    if not url:
        return "not downloaded: this home has no address for its stops"
    known = editions.editions(home)
    try:
        return _download(home, url, today, known[max(known)].stops if known else 0)
    except (http.RequestError, UnreadableError, RefusedError) as error:
        problem = (
            f"The stops at {url.partition('?')[0]} could not be used: {str(error).rstrip('.')}."
        )
        if not known:
            raise FeedError(f"{problem} Check the address, or use `import stops`.") from None
        log.warning(f"Warning: {problem} The edition of {max(known)} stays in force.")
        return f"download failed; kept the edition of {max(known)}"


def _download(home: Home, url: str, today: date, last_count: int) -> str:
    record = home.root / "raw" / "stops.json"
    rules = home.settings.capture
    has_routes = routes.are_stored(home) and routes.are_known_on(home, today)
    has_all = last_count and (has_routes or not home.settings.positions.url)
    try:
        conditions = json.loads(record.read_bytes())[url] if has_all else {}
    except (FileNotFoundError, KeyError, ValueError):
        conditions = {}
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(http.PassingError),
        stop=tenacity.stop_after_attempt(3),
        wait=tenacity.wait_exponential(rules.backoff_s),
        reraise=True,
    )
    with closing(keys.Caller(home.settings)) as caller:
        reply = retrying(caller.get, url, MAX_DOWNLOAD_MB, DEADLINE_S, conditions)
    if reply.status == 304:
        return "unchanged"
    download = InMemory("gtfs.zip", reply.body)
    found = imports.read_stops(home, download, roles.STOPS)
    if found.rows.height < MIN_SHARE_OF_LAST * last_count:
        raise UnreadableError(f"it has {found.rows.height:,} stops, against {last_count:,} before")
    home.record(simulated=SIMULATED_HEADER in reply.headers)
    imports.store_routes(home, download, today)
    account = imports.store_stops(home, found, today)
    files.write_json(record, {url: reply.conditions})
    return f"new edition from {today}: {account}" if account.stored else "unchanged"
