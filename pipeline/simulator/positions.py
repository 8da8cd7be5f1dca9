"""The simulated GTFS-Realtime address, with the faults that such feeds have shown."""

import gzip
import time
from collections.abc import Callable
from email.message import Message
from itertools import count

from pipeline import days
from pipeline.simulator import responses
from pipeline.simulator.responses import REFUSALS, Response
from pipeline.simulator.snapshots import Snapshots

PATH = "/gtfs-realtime/positions"
PASSING_FAULTS = (
    *("429", "429 with Retry-After", "500", "503", "time-out", "cut short", "cut in silence"),
    *("HTML", "empty", "zipped", "redirect", "backwards"),
)
Faults = Callable[[int], str | None]  # Given a request's number: None, or one of those above.


def every_fault_in_turn(every_requests: int) -> Faults:
    def fault(number: int) -> str | None:
        turn, between = divmod(number + 1, every_requests)
        return None if between else PASSING_FAULTS[turn % len(PASSING_FAULTS)]

    return fault


class Positions:
    """Its attributes may be changed while it serves."""

    def __init__(self) -> None:
        self.faults: Faults = lambda number: None
        self.update_s = 10
        self.stall_s = 40.0
        self.stuck_at: int | None = None  # The second whose reply is repeated.
        self.is_empty = False  # Whether it answers without any vehicle.
        self.key: str | None = None  # The x-api-key that it asks for.
        self._numbers = count()

    def answer(self, snapshots: Snapshots, headers: Message) -> Response:
        given = headers.get("x-api-key")
        if self.key and given != self.key:
            return Response(401, f"The key {given} is not known.".encode())
        fault = self.faults(next(self._numbers))
        if fault == "time-out":
            time.sleep(self.stall_s)
        t = self.stuck_at or int(days.now().timestamp()) // self.update_s * self.update_s
        if fault == "backwards":
            t -= 3 * self.update_s
        body = snapshots.at(t, is_empty=self.is_empty)
        if not fault:
            return responses.unless_known(body, headers.get("if-none-match"))
        odd = {
            "cut short": responses.cut_short(body),
            "cut in silence": Response(200, body[:-3]),
            "empty": Response(200),
            "zipped": Response(200, gzip.compress(body)),
            "redirect": Response(302, headers={"location": f"{PATH}?moved"}),
        }
        return (REFUSALS | odd).get(fault) or Response(200, body)
