"""Timing work and commands, and printing a row of the table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROUNDS = 3
# A child forked from this process would count this process's memory as its own.
# The kernel caps what each command may allocate, used or only reserved, at 12 GB.
LAUNCHER = (
    "import resource, subprocess, sys; resource.setrlimit(resource.RLIMIT_DATA, [12 * 10**9] * 2); "
    "status = subprocess.run(sys.argv[1:], stdout=-3).returncode; "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
)


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.gigabytes, other.gigabytes))

    def __str__(self) -> str:
        memory = f", {self.gigabytes:.1f} GB" if self.gigabytes > 0.5 else ""
        return f"{self.seconds:.2f} s{memory}"


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Cost, Any]:
    """Call a function, and return what that cost and what it returned."""
    started = time.perf_counter()
    result = work(*arguments)
    return Cost(time.perf_counter() - started), result


def processor_time(work: Callable[..., Any], *arguments: Any) -> Cost:
    """Return the processor time of the processes that some work starts and waits for."""
    before = os.times()
    work(*arguments)
    after = os.times()
    user_s = after.children_user - before.children_user
    return Cost(user_s + after.children_system - before.children_system)


def python(*arguments: object, expected: str | None = None) -> Cost:
    """Time a Python process. It must succeed, or fail with the `expected` words."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    cost, done = timed(lambda: subprocess.run(command, capture_output=True, text=True, check=False))
    if done.returncode and not (expected and expected in done.stderr):
        sys.exit(done.stderr)
    return Cost(cost.seconds, int(done.stdout) * 1024 / 1e9)


def command(home: Path, *arguments: object, expected: str | None = None) -> Cost:
    """Run a sinkdrift command as a new process, and return what it cost."""
    return python("-m", "pipeline", "--home", home, *arguments, expected=expected)


def row(work: str, ours: Cost, against: str, theirs: Cost) -> None:
    """Print one row of the table of results."""
    print(
        f"| {work} | {ours} | {against} | {theirs} | {ours.seconds / theirs.seconds:.2f} |",
        flush=True,
    )


def middle_row(work: str, against: str, rounds: Iterable[tuple[Cost, Cost]]) -> None:
    """Print the round with the median ratio. A round is our cost and the baseline's."""
    by_ratio = sorted(rounds, key=lambda pair: pair[0].seconds / pair[1].seconds)
    ours, theirs = by_ratio[len(by_ratio) // 2]
    row(work, ours, against, theirs)
