"""The simulated address of positions, with the faults that such feeds have shown."""

import gzip
import time
from collections import Counter
from collections.abc import Callable
from email.message import Message
from itertools import count

from pipeline import days
from pipeline.simulator import responses
from pipeline.simulator.responses import REFUSALS, Response
from pipeline.simulator.snapshots import Snapshots, as_protobuf, as_siri

PATH = "/gtfs-realtime/positions"
PASSING_FAULTS = (
    *("429", "429 with Retry-After", "500", "503", "time-out", "cut short", "cut in silence"),
    *("HTML", "empty", "zipped", "redirect", "backwards"),
)
LASTING_FAULTS: dict[str, dict[str, int]] = {
    "quota": {"per_hour": 60},
    "alert": {"has_alert": True},
    "clock": {"clock_ahead_h": 8},
    "dead-vehicles": {"dead_vehicles": 3},
    "always-304": {"always_304": True},
    "shared-numbers": {"operators": 3},
    "more-data": {"operators": 1, "page_vehicles": 5},
}
LONG_AGO_S = 1_600_000_000
Faults = Callable[[int], str | None]  # Given a request's number: None, or one of those above.


def every_fault_in_turn(every_requests: int) -> Faults:
    """Return faults that take turns, one in so many requests."""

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
        self.per_hour: int | None = None  # A quota, for each hour of the clock.
        self.has_alert = False  # Whether every reply also holds an alert.
        self.clock_ahead_h = 0
        self.dead_vehicles = 0  # Each was last heard years ago.
        self.always_304 = False  # To every request with a condition.
        self.operators = 0  # With one or more, it speaks SIRI, and they share vehicle numbers.
        self.page_vehicles: int | None = None  # SIRI says MoreData if there are more.
        self._numbers = count()
        self._asked_by_hour = Counter[int]()

    def answer(self, snapshots: Snapshots, headers: Message) -> Response:
        """Return the response to one poll, with any fault that is due."""
        given = headers.get("x-api-key")
        if self.key and given != self.key:
            return Response(401, f"The key {given} is not known.".encode())
        now_s = int(days.now().timestamp())
        self._asked_by_hour[now_s // 3600] += 1
        if self.per_hour and self._asked_by_hour[now_s // 3600] > self.per_hour:
            return REFUSALS["429"]
        if self.always_304 and headers.get("if-none-match"):
            return Response(304)
        fault = self.faults(next(self._numbers))
        if fault == "time-out":
            time.sleep(self.stall_s)
        t = self.stuck_at or now_s // self.update_s * self.update_s
        if fault == "backwards":
            t -= 3 * self.update_s
        body = self._body(snapshots, t)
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

    def _body(self, snapshots: Snapshots, t: int) -> bytes:
        vehicles = [] if self.is_empty else snapshots.at(t)
        for number in range(self.dead_vehicles if vehicles else 0):
            vehicles.append(vehicles[0]._replace(bus_id=f"SIM-DEAD-{number}", t=LONG_AGO_S))
        ahead_s = 3600 * self.clock_ahead_h
        vehicles = [each._replace(t=each.t + ahead_s) for each in vehicles]
        if self.operators:
            return as_siri(vehicles, self.operators, self.page_vehicles)
        return as_protobuf(vehicles, t + ahead_s, has_alert=self.has_alert)

    def add_lasting_fault(self, name: str) -> None:
        """Switch on one of `LASTING_FAULTS`."""
        vars(self).update(LASTING_FAULTS[name])
