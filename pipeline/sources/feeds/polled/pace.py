"""The time between polls that a feed's quota allows, learnt from its refusals.

A quota's size and period are not known, and need not be. If 60 requests at 20 s were answered, and
the next was answered only after 40 minutes of refusals, then those 60 should have been spread over
the whole hour. So each spell of refusals adds its length, shared among the requests before it, to
the time between polls. Now and then a slightly quicker pace is tried, in case the quota has grown.
"""

import math

import msgspec

from pipeline.config.settings import SLOWEST_POLL_S

HOUR_S = 3600
MARGIN = 1.05  # It leaves room for the GTFS, which may count against the same quota.
MOST_SLOWING = 4  # By one spell, which may have been the server's own fault.
PROBE_STEP = 0.9
# The least wait for a quicker pace: after refusals, and after a quicker pace that met none.
CALM_S = 6 * HOUR_S
BETWEEN_PROBES_S = 2 * HOUR_S
LONGEST_WAIT_S = HOUR_S


class Pace(msgspec.Struct):
    """Each method takes `poll_s`, the setting, which is the quickest pace."""

    slowed_s: float = 0  # The time between polls, or 0 if the setting holds.
    slowed_since_s: float = 0
    fitting_s: float = 0  # The last pace that refusals have led to.
    answered: int = 0  # The requests at this pace.
    refusals: int = 0  # In the present spell.
    refused_for_s: float = 0  # The waits of that spell.
    longest_spell_s: float = 0  # The quota's period is at least as long.
    probe_at_s: float = 0

    def interval_s(self, poll_s: float) -> float:
        """Return the time between two polls, which is longer than `poll_s` under a quota."""
        return max(poll_s, self.slowed_s)

    def is_slowed(self, poll_s: float) -> bool:
        return self.slowed_s > poll_s

    def fitting_poll_s(self, poll_s: float) -> int | None:
        """Return the setting that would spare the refusals, if they have slowed the polls."""
        if not self.is_slowed(poll_s):
            return None
        is_one_step_quicker = self.slowed_s >= PROBE_STEP * self.fitting_s
        return math.ceil(self.fitting_s if is_one_step_quicker else self.slowed_s / PROBE_STEP)

    def spread_s(self, poll_s: float) -> int:
        """Return the pace that would have spared the present spell of refusals, so far."""
        return math.ceil(MARGIN * self._needed_s(poll_s))

    def note_refusal(self, poll_s: float, asked_s: float | None) -> float:
        """Return how long to wait. `asked_s` is the server's Retry-After."""
        doubling_s = self.interval_s(poll_s) * 2.0 ** min(self.refusals - 1, 20)
        wait_s = max(min(doubling_s, SLOWEST_POLL_S), self.refused_for_s / 8)
        # A server that asks for a moment, and then refuses again, is not believed twice.
        if asked_s is not None and (not self.refusals or asked_s > self.interval_s(poll_s)):
            wait_s = asked_s
        wait_s = min(max(wait_s, asked_s or 0), LONGEST_WAIT_S)
        self.refusals += 1
        self.refused_for_s += wait_s
        return wait_s

    def note_answer(self, poll_s: float, now_s: float) -> None:
        """Adjust the pace after an answer: slower if refusals came before it, and faster after a
        long calm.
        """
        if self.refusals:
            self._slow_down(poll_s, now_s)
            self.refusals = 0
            self.refused_for_s = 0
        elif self.is_slowed(poll_s) and now_s >= self.probe_at_s:
            self._probe(poll_s, now_s)
        self.answered += 1

    def _needed_s(self, poll_s: float) -> float:
        return self.interval_s(poll_s) + self.refused_for_s / max(self.answered, 1)

    def _slow_down(self, poll_s: float, now_s: float) -> None:
        before_s = self.interval_s(poll_s)
        needed_s = self._needed_s(poll_s)
        has_cost_a_poll = self.refused_for_s > before_s
        is_a_hiccup = not has_cost_a_poll and needed_s < before_s / PROBE_STEP
        if not self.answered or (is_a_hiccup and not self.is_slowed(poll_s)):
            self.answered = 0
            return
        if not self.is_slowed(poll_s):
            self.slowed_since_s = now_s
            self.probe_at_s = now_s + CALM_S
        self.slowed_s = min(needed_s * (MARGIN if has_cost_a_poll else 1), MOST_SLOWING * before_s)
        self.slowed_s = min(self.slowed_s, SLOWEST_POLL_S if needed_s <= SLOWEST_POLL_S else HOUR_S)
        self.fitting_s = self.slowed_s
        self.answered = 0
        if has_cost_a_poll:
            self.longest_spell_s = max(self.longest_spell_s, self.refused_for_s)
            self.probe_at_s = now_s + max(CALM_S, 6 * self.longest_spell_s)

    def _probe(self, poll_s: float, now_s: float) -> None:
        self.slowed_s *= PROBE_STEP
        self.answered = 0
        self.probe_at_s = now_s + max(BETWEEN_PROBES_S, 3 * self.longest_spell_s)
        if not self.is_slowed(poll_s):
            self.slowed_s = 0
            self.longest_spell_s = 0
