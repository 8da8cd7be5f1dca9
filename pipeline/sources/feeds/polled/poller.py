"""Asking for the positions at a steady rate, which all the pollers of one home keep together."""

import hashlib
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from filelock import Timeout

from pipeline import days, words
from pipeline.origin import SIMULATED_HEADER
from pipeline.progress import each_warning_once, log
from pipeline.sources.feeds import http, keys
from pipeline.sources.feeds.polled import flaws, naming, packs, replies
from pipeline.sources.feeds.polled.pace import LONGEST_WAIT_S
from pipeline.sources.feeds.polled.packs import Outcome, Poll
from pipeline.sources.feeds.polled.state import State
from pipeline.warehouse import files
from pipeline.warehouse.home import Home

QUICK_RETRIES = 2  # After more failures in a row, the regular rate is enough.
TRUSTED_304S = 3  # After this many in a row, the content is asked for.
REMEMBERED_REPLIES = 10
LONGEST_SLEEP_S = 0.5
CLOCKS_DIFFER_S = 60  # Between two workers, at most.


class Poller:
    """Polls each of a home's addresses. Use it in a `with` block."""

    def __init__(self, home: Home) -> None:
        self._each = [_AddressPoller(home, nth) for nth in range(len(home.settings.positions.urls))]
        home.record("polled", has_days=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in self._each:
            each.close()

    def __str__(self) -> str:
        outcomes = sum((each.outcomes for each in self._each), Counter[Outcome]())
        new, same, failed = (outcomes[outcome] for outcome in Outcome)
        return f"Requests: {new:,} new, {same:,} unchanged, {failed:,} failed."

    def follow(self, is_done: Callable[[], bool]) -> None:
        """Poll all the addresses until `is_done`.

        Each has a thread, so that one which hangs delays no other.
        """
        has_ended = threading.Event()

        def follow_one(poller: _AddressPoller) -> None:
            try:
                while not (has_ended.is_set() or is_done()):
                    time.sleep(min(poller.take_turn(), LONGEST_SLEEP_S))
            finally:
                has_ended.set()

        first, *others = self._each
        with each_warning_once(), ThreadPoolExecutor() as pool:
            following = pool.map(follow_one, others)
            follow_one(first)
            list(following)

    def take_turn(self) -> float:
        """Make the requests that are due, and return the seconds until the next."""
        return min([each.take_turn() for each in self._each])


class _AddressPoller:
    def __init__(self, home: Home, address: int) -> None:
        self._home = home
        self._address = address
        self._name = naming.in_words(home.settings, address)
        self._settings = home.settings.for_address(address)
        keys.check_variables(self._settings)
        self._poll_s = home.settings.positions.poll_s
        self._lock = home.lock(f"poll{packs.ending(address)}")
        self._caller = keys.Caller(self._settings)
        self._is_recorded = False
        self.outcomes = Counter[Outcome]()

    def close(self) -> None:
        self._caller.close()

    def take_turn(self) -> float:
        """Make a request if one is due, and return the seconds until the next."""
        try:
            with self._lock.acquire(timeout=0):
                state = State.of(self._home, self._address)
                now_s = days.now().timestamp()
                was_set_back = now_s < state.polled_s - CLOCKS_DIFFER_S
                if now_s >= state.next_s or was_set_back:
                    self._poll(state, now_s)
                    state.save(self._home, self._address)
                return max(0, state.next_s - days.now().timestamp())
        except Timeout:  # Another poller's request is in flight.
            return self._poll_s / 10

    def _poll(self, state: State, now_s: float) -> None:
        was_failing = state.failures > QUICK_RETRIES
        self._begin(state, now_s)
        try:
            self.outcomes[self._take(state, self._ask(state))] += 1
        except http.RequestError as error:
            self._note_failure(state, error)
            return
        state.answered_s = now_s
        state.failures = 0
        state.problem = None
        if was_failing:
            log.info(f"Now {self._name} answers again.")

    def _begin(self, state: State, now_s: float) -> None:
        """Note a request, and when the next is due."""
        pack = str(
            packs.path_at(self._home, int(1000 * now_s), self._address).relative_to(self._home.root)
        )
        if state.pack != pack:
            state.pack = pack
            state.conditions = {}
            state.digest = ""
            state.bad_digest = ""
        interval_s = state.pace.interval_s(self._poll_s)
        is_a_retry = 0 < state.due_s - now_s <= interval_s
        if not is_a_retry:
            is_on_time = 0 <= now_s - state.due_s < interval_s / 2
            state.due_s = (state.due_s if is_on_time else now_s) + interval_s
        state.polled_s = now_s
        state.next_s = state.due_s

    def _ask(self, state: State) -> http.Reply:
        settings = self._settings
        began = time.monotonic()
        timeout_s = settings.capture.timeout_s
        if state.answered_s and not state.failures and self._may_retry(state):
            # A hung request must leave time for another.
            timeout_s = min(timeout_s, max(self._poll_s / 3, 3 * state.took_s, 0.5))
        is_conditional = state.not_modified < TRUSTED_304S and not state.distrusts_304
        conditions = state.conditions if is_conditional else {}
        reply = self._caller.get(
            str(settings.positions.url),
            settings.limits.reply_mb,
            2 * settings.capture.timeout_s,
            conditions,
            timeout_s,
        )
        self._keep_pace(state, reply)
        if reply.status != 304:
            state.took_s = time.monotonic() - began
        elif not conditions:
            raise http.PassingError("HTTP 304, although the full reply was requested")
        return self._caller.without_keys(reply)

    def _keep_pace(self, state: State, reply: http.Reply) -> None:
        """Note an answer, which may end a spell of refusals or ask for a pause."""
        pace = state.pace
        before_s = pace.interval_s(self._poll_s)
        had_refusals = pace.refusals > 0
        pace.note_answer(self._poll_s, state.polled_s)
        interval_s = pace.interval_s(self._poll_s)
        if had_refusals and pace.is_slowed(self._poll_s):
            state.due_s = state.polled_s + interval_s
        if interval_s > before_s:
            log.warning(f"Warning: the feed's quota allows a poll every {interval_s:.0f} s.")
        state.due_s = max(state.due_s, state.polled_s + min(reply.wait_s or 0, LONGEST_WAIT_S))
        state.next_s = state.due_s

    def _take(self, state: State, reply: http.Reply) -> Outcome:
        """Keep a reply, or note that it is the last one again."""
        if reply.status == 304:
            state.not_modified += 1
            return self._keep(state, Outcome.UNCHANGED)
        digest = hashlib.sha256(reply.body).hexdigest()[:16]
        has_changed = bool(state.digest) and digest != state.digest
        if state.not_modified >= TRUSTED_304S and has_changed:
            state.distrusts_304 = True
        state.not_modified = 0
        # At night and at weekends, some feeds say that no vehicle is out by sending no bytes.
        if not reply.body and replies.are_buses_due(days.now(), self._settings):
            raise http.PassingError("the reply is empty")
        if digest == state.digest:
            return self._keep(state, Outcome.UNCHANGED)
        if digest == state.bad_digest:
            raise http.PassingError(state.problem or "the same unusable reply came again")
        if not self._is_recorded:
            self._home.record(simulated=SIMULATED_HEADER in reply.headers)
            self._is_recorded = True
        self._keep(state, Outcome.REPLY, reply.body)
        seen = replies.first_look(reply.body, self._settings)
        if seen.why_unusable:
            state.bad_digest = digest
            raise _UnusableError(f"the reply is unusable: {seen.why_unusable}")
        is_suddenly_blank = not reply.body and not state.empty_since_s  # It may be temporary.
        self._note_vehicles(state, seen)
        is_from_a_lagging_server = digest in state.earlier_digests  # Behind a load balancer.
        is_doubtful = is_suddenly_blank or is_from_a_lagging_server
        if is_doubtful and self._may_retry(state) and not reply.wait_s:
            state.earlier_digests = []
            state.next_s = min(state.due_s, state.polled_s + self._settings.capture.backoff_s)
        state.earlier_digests = [state.digest, *state.earlier_digests[:REMEMBERED_REPLIES]]
        state.digest = digest
        state.conditions = reply.conditions
        return Outcome.REPLY

    def _note_vehicles(self, state: State, seen: replies.FirstLook) -> None:
        if not seen.vehicles:
            state.empty_since_s = state.empty_since_s or state.polled_s
        elif state.empty_since_s:
            state.empty_since_s = 0
            state.refilled_s = state.polled_s
        asked_as = files.fingerprint([self._settings.positions.url, self._settings.capture.columns])
        state.flaws = flaws.updated(
            state.flaws, seen.flaws, seen.vehicles, asked_as, state.polled_s
        )

    def _note_failure(self, state: State, error: http.RequestError) -> None:
        self.outcomes[Outcome.FAILED] += 1
        if not isinstance(error, _UnusableError):  # The reply itself is kept, and tells.
            self._keep(state, Outcome.FAILED, str(error).encode())
        state.failures += 1
        state.problem = str(error)
        state.next_s = self._next_after(error, state)
        if state.failures == QUICK_RETRIES + 1 or not isinstance(error, http.PassingError):
            when = words.local(days.now(), self._settings.timezone)
            log.warning(f"Warning: at {when} {self._name} failed: {error}. Polling goes on.")

    def _next_after(self, error: http.RequestError, state: State) -> float:
        """Return when to ask again after a failure."""
        now_s = days.now().timestamp()
        if isinstance(error, http.ThrottledError):
            return now_s + state.pace.note_refusal(self._poll_s, error.wait_s)
        own_s = state.due_s
        is_passing = isinstance(error, http.PassingError)
        if is_passing and state.failures <= QUICK_RETRIES and self._may_retry(state):
            own_s = min(own_s, now_s + self._settings.capture.backoff_s * state.failures)
        return max(own_s, now_s + min(error.wait_s or 0, LONGEST_WAIT_S))

    def _may_retry(self, state: State) -> bool:
        """Return whether a failed request may be repeated at once.

        It may not under a quota, because no request can be spared. Refusals that have never cost a
        poll are not taken as a quota.
        """
        pace = state.pace
        return not (pace.is_slowed(self._poll_s) and pace.longest_spell_s)

    def _keep(self, state: State, outcome: Outcome, content: bytes = b"") -> Outcome:
        """Store a poll with the pace in force, by which its minutes are judged."""
        interval_s = max(state.pace.interval_s(self._poll_s), round(state.due_s - state.polled_s))
        packs.append(
            self._home,
            Poll(int(1000 * state.polled_s), interval_s, outcome, content),
            self._address,
        )
        return outcome


class _UnusableError(http.PassingError):
    """A reply came and was kept, but holds no positions that can be read."""
