"""Asking for the positions at a steady rate, which all the pollers of one home keep together."""

import hashlib
import time
from collections import Counter
from collections.abc import Callable
from typing import Self

from filelock import Timeout

from pipeline import days, words
from pipeline.origin import SIMULATED_HEADER
from pipeline.progress import each_warning_once, log
from pipeline.sources.feeds import http, keys
from pipeline.sources.feeds.polled import packs, replies
from pipeline.sources.feeds.polled.packs import Outcome, Poll
from pipeline.sources.feeds.polled.state import State
from pipeline.warehouse.home import Home

QUICK_RETRIES = 2  # After more failures in a row, the regular rate is enough.
MAX_PAUSE_S = 3600
REMEMBERED_REPLIES = 10
LONGEST_SLEEP_S = 0.5
CLOCKS_DIFFER_S = 60  # Between two workers, at most.


class Poller:
    """Use it in a `with` block."""

    def __init__(self, home: Home) -> None:
        keys.check_variables(home.settings)
        self._home = home
        self._settings = home.settings
        self._poll_s = home.settings.positions.poll_s
        self._lock = home.lock("poll")
        self._caller = keys.Caller(home.settings)
        self._outcomes = Counter[Outcome]()
        self._is_recorded = False
        home.record("polled", has_days=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._caller.close()

    def __str__(self) -> str:
        new, same, failed = (self._outcomes[outcome] for outcome in Outcome)
        return f"Requests: {new:,} new, {same:,} unchanged, {failed:,} failed."

    def follow(self, is_done: Callable[[], bool]) -> None:
        with each_warning_once():
            while not is_done():
                time.sleep(min(self.take_turn(), LONGEST_SLEEP_S))

    def take_turn(self) -> float:
        """Make a request if one is due, and return the seconds until the next."""
        try:
            with self._lock.acquire(timeout=0):
                state = State.of(self._home)
                now_s = days.now().timestamp()
                was_set_back = now_s < state.polled_s - CLOCKS_DIFFER_S
                if now_s >= state.next_s or was_set_back:
                    self._poll(state, now_s)
                    state.save(self._home)
                return max(0, state.next_s - days.now().timestamp())
        except Timeout:  # Another poller's request is in flight.
            return self._poll_s / 10

    def _poll(self, state: State, now_s: float) -> None:
        at_ms = int(1000 * now_s)
        was_failing = state.failures > QUICK_RETRIES
        pack = str(packs.path_at(self._home, at_ms).relative_to(self._home.root))
        if state.pack != pack:
            state.pack = pack
            state.conditions = {}
            state.digest = ""
            state.bad_digest = ""
        if not 0 < state.due_s - now_s <= self._poll_s:  # Otherwise this is a retry.
            is_on_time = 0 <= now_s - state.due_s < self._poll_s / 2
            state.due_s = (state.due_s if is_on_time else now_s) + self._poll_s
        state.polled_s = now_s
        state.next_s = state.due_s
        try:
            self._outcomes[self._ask(state, at_ms)] += 1
        except http.RequestError as error:
            self._outcomes[Outcome.FAILED] += 1
            if not isinstance(error, _UnusableError):  # The reply itself is kept, and tells.
                self._keep(at_ms, Outcome.FAILED, str(error).encode())
            state.failures = state.failures + 1
            state.problem = str(error)
            state.next_s = self._next_after(error, state)
            if state.failures == QUICK_RETRIES + 1 or not isinstance(error, http.PassingError):
                when = words.local(days.now(), self._settings.timezone)
                log.warning(f"Warning: at {when} the feed failed: {error}. Polling goes on.")
            return
        state.answered_s = now_s
        state.failures = 0
        state.problem = None
        if was_failing:
            log.info("The feed answers again.")

    def _ask(self, state: State, at_ms: int) -> Outcome:
        settings = self._settings
        began = time.monotonic()
        timeout_s = settings.capture.timeout_s
        if not state.failures and state.answered_s:  # A hung request must leave time for another.
            timeout_s = min(timeout_s, max(self._poll_s / 3, 3 * state.took_s, 0.5))
        reply = self._caller.get(
            str(settings.positions.url),
            settings.limits.reply_mb,
            2 * settings.capture.timeout_s,
            state.conditions,
            timeout_s,
        )
        if reply.status == 304 and state.digest:
            return self._keep(at_ms, Outcome.UNCHANGED)
        state.took_s = time.monotonic() - began
        reply = self._caller.without_keys(reply)
        if not reply.body and self._is_daytime(at_ms):
            raise http.PassingError("the reply is empty")
        digest = hashlib.sha256(reply.body).hexdigest()[:16]
        if digest == state.digest:
            return self._keep(at_ms, Outcome.UNCHANGED)
        if digest == state.bad_digest:
            raise http.PassingError(state.problem or "the same unusable reply came again")
        if not self._is_recorded:
            self._home.record(simulated=SIMULATED_HEADER in reply.headers)
            self._is_recorded = True
        self._keep(at_ms, Outcome.REPLY, reply.body)
        seen = replies.first_look(reply.body, settings)
        if seen.why_unusable:
            state.bad_digest = digest
            raise _UnusableError(f"the reply is unusable: {seen.why_unusable}")
        if not seen.has_vehicles:
            state.empty_since_s = state.empty_since_s or state.polled_s
        elif state.empty_since_s:
            state.empty_since_s = 0
            state.refilled_s = state.polled_s
        if digest in state.earlier_digests:  # One server behind a load balancer is lagging.
            state.earlier_digests = []
            state.next_s = min(state.due_s, at_ms / 1000 + settings.capture.backoff_s)
        state.earlier_digests = [state.digest, *state.earlier_digests[:REMEMBERED_REPLIES]]
        state.digest = digest
        state.conditions = reply.conditions
        return Outcome.REPLY

    def _next_after(self, error: http.RequestError, state: State) -> float:
        """Return when to ask again after a failure."""
        if not isinstance(error, http.PassingError):
            return state.due_s
        now_s = days.now().timestamp()
        wait_s = error.wait_s
        if wait_s is None and isinstance(error, http.ThrottledError):
            wait_s = self._poll_s / 2
        own_s = state.due_s
        if state.failures <= QUICK_RETRIES:
            own_s = min(own_s, now_s + self._settings.capture.backoff_s * state.failures)
        return max(own_s, now_s + min(wait_s or 0, MAX_PAUSE_S))

    def _keep(self, at_ms: int, outcome: Outcome, content: bytes = b"") -> Outcome:
        packs.append(self._home, Poll(at_ms, self._poll_s, outcome, content))
        return outcome

    def _is_daytime(self, at_ms: int) -> bool:
        """At night and at weekends, some feeds say that no vehicle is out by sending no bytes."""
        today = self._home.today()
        first, last = self._settings.checks.daytime_s(today, self._settings.timezone)
        return days.kind_of(today) == "weekday" and first <= at_ms / 1000 < last


class _UnusableError(http.PassingError):
    """A reply came and was kept, but holds no positions that can be read."""
