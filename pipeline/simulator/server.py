"""The simulated feed over HTTP on loopback, with the faults that the real one has shown."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import polars as pl

from pipeline import days, rio
from pipeline.origin import SIMULATED_HEADER
from pipeline.simulator import feed, positions, responses
from pipeline.simulator.feed import Feed
from pipeline.simulator.responses import REFUSALS, Response

POSITIONS = "/v1/geolocalizacao/veiculos"
GTFS = "/gtfs/schedule"
REAL_HISTORY = dict.fromkeys(rio.PROVIDERS, timedelta(hours=24)) | {
    rio.BRT_PROVIDER: rio.BRT_HISTORY
}
PASSING_FAULTS = (
    *("429", "429 with Retry-After", "500", "503", "time-out", "cut short", "HTML"),
    *(
        "wrong minute",
        "cursor repeats",
        "empty page",
        "new field",
        "missing field",
        "provider down",
    ),
)
# Given the minute, the offset, and how often that page was asked for before: None, one of the
# faults above, or one that lasts, "422" or "renamed field".
Faults = Callable[[datetime, int, int], str | None]


def every_fault_once(every_minutes: int) -> Faults:
    """Return faults that take turns, each on the first request for each page of its minute."""

    def fault(minute: datetime, offset: int, asked: int) -> str | None:
        turn, between = divmod(int(minute.timestamp()) // 60, every_minutes)
        return None if between or asked else PASSING_FAULTS[turn % len(PASSING_FAULTS)]

    return fault


class Simulator:
    """Use it in a `with` block. Its attributes may be changed while it serves."""

    def __init__(self, source: Feed, port: int = 0) -> None:
        self.feed = source
        self.faults: Faults = lambda minute, offset, asked: None
        # How long each provider's rows are kept. Afterwards they are gone, and its status is ok.
        self.history: dict[str, timedelta] = {}
        self.retired: dict[str, datetime] = {}  # From that minute on, a provider has no rows.
        self.page_rows = 5000
        self.stall_s = 40.0
        self.requests: list[tuple[float, str, int]] = []  # When, what, and the status.
        self._asked: Counter[tuple[datetime, int]] = Counter()
        self._server = ThreadingHTTPServer(("127.0.0.1", port), _handler(self))
        address = f"http://127.0.0.1:{self._server.server_port}"
        self.feed_url = address + POSITIONS
        self.stops_url = address + GTFS
        self.positions = positions.Positions()
        self.positions_url = address + positions.PATH

    def __enter__(self) -> "Simulator":
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def answer(self, target: str, headers: Message) -> Response:
        """Return the response to one request."""
        url = urlsplit(target)
        if url.path == GTFS:
            return responses.unless_known(self.feed.gtfs(), headers.get("if-none-match"))
        if url.path == positions.PATH:
            return self.positions.answer(self.feed.snapshots, headers)
        if url.path != POSITIONS:
            return Response(404)
        query = dict(parse_qsl(url.query))
        try:
            minute = datetime.strptime(query["minuto_utc"], "%Y-%m-%dT%H:%M:00%z")
            offset = feed.offset_of(query["cursor"]) if "cursor" in query else 0
            limit = int(query.get("limit", 500))
            if not 1 <= limit <= 5000:
                raise ValueError(limit)
        except (KeyError, ValueError):
            return REFUSALS["422"]
        fault = self.faults(minute, offset, self._asked[minute, offset])
        self._asked[minute, offset] += 1
        return REFUSALS.get(fault or "") or self._page(
            minute, offset, min(limit, self.page_rows), fault
        )

    def _page(self, minute: datetime, offset: int, limit: int, fault: str | None) -> Response:
        if fault == "wrong minute":
            minute += timedelta(minutes=1)
        if fault == "time-out":
            time.sleep(self.stall_s)
        rows = self.feed.rows(minute)
        down = {"zirix"} if fault == "provider down" else set()
        gone = {name for name, kept in self.history.items() if days.now() - minute > kept}
        gone |= {name for name, since in self.retired.items() if minute >= since}
        rows = rows.filter(~pl.col("fornecedor").is_in(list(gone))) if gone else rows
        page = rows[offset : offset + limit].filter(~pl.col("fornecedor").is_in(list(down)))
        cursor = feed.cursor_for(offset + limit) if offset + limit < rows.height else None
        if fault == "cursor repeats":
            cursor = feed.cursor_for(offset)
        elif fault == "empty page":  # Its cursor leads to the same rows, spelled another way.
            page = page.clear()
            cursor = feed.cursor_for(offset, again=True)
        elif fault == "new field":
            page = page.with_columns(lotacao=pl.struct(sentados=pl.lit(12)))
        elif fault == "missing field":
            page = page.drop("fornecedor")
        elif fault == "renamed field":
            page = page.rename({"latitude": "coordenada_y"})
        body = feed.reply(minute, page, cursor, down)
        return responses.cut_short(body) if fault == "cut short" else Response(200, body)


def _handler(simulator: Simulator) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            arrived = time.time()
            response = simulator.answer(self.path, self.headers)
            simulator.requests.append((arrived, self.path, response.status))
            label = {SIMULATED_HEADER: "true"} if simulator.feed.made_up else {}
            self.send_response(response.status)
            for name, value in (
                {"content-length": str(len(response.body))} | label | response.headers
            ).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(response.body)
            self.close_connection = "content-length" in response.headers

        def handle(self) -> None:
            with suppress(ConnectionError):  # The client gave up waiting, or was killed.
                super().handle()

        def log_message(self, *_: Any) -> None:
            pass

    return Handler
