"""What the commands show beside their answers: help, and progress."""

import os
import pty
import re
import shlex
import subprocess
import sys
from contextlib import suppress

import pytest
import typer

from pipeline import progress
from pipeline.cli.main import app
from tests.support import FRIDAY, MONDAY, attempt

SLOW_WORK = """
import time
from pipeline import progress
from pipeline.cli.progress_bar import messages_and_progress
with messages_and_progress():
    for day in progress.counted(range(2), "Reading the days"):
        with progress.working("Finding contacts", 5):
            time.sleep(0.7)
            progress.log.warning(f"Warning {day}")
            time.sleep(0.5)
    print("The answer", flush=True)
"""


def leaves(group, words=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaves(command, (*words, name))
        else:
            yield (*words, name), command


def test_every_command_is_listed_and_has_an_example_that_it_accepts(home):
    root = typer.main.get_command(app)
    listing = attempt(home, "--help").out
    for words, command in leaves(root):
        assert f"\n  {words[0]} " in listing and "..." not in listing.partition("\n")[2]
        shown = attempt(home, *words, "--help").out
        (example,) = re.findall(r"^  sinkdrift ([^>\n]*)", shown, re.M)
        given = shlex.split(example)
        assert tuple(given[: len(words)]) == words
        command.make_context(words[-1], given[len(words) :])
        assert all(flag in shown for each in command.params for flag in each.opts if "-" in flag)


@pytest.mark.parametrize("command", ["select", "plan", "equip"])
def test_the_goal_comes_first_among_the_options(home, command):
    options = attempt(home, command, "--help").out.partition("Arguments:")[2]
    headings = re.findall(r"^\S.*:$", options, re.M)
    assert headings[0].startswith("The goal") and len(headings) > 4
    assert options.index("--budget") < options.index(headings[1]) < options.index("--range")


def test_progress_is_printed_only_when_it_is_asked_for(week, monkeypatch):
    monkeypatch.setattr(progress, "LINE_EVERY_S", 1e-6)
    asked = ["plan", MONDAY, FRIDAY, "--method", "exact"]
    quiet = attempt(week, *asked)
    assert quiet.err == attempt(week, "run", MONDAY, FRIDAY).err == ""
    assert quiet.out.index("By day") < quiet.out.index("bytes of memory")
    assert "Reading the days: 5 of 5" in attempt(week, "--verbose", *asked).err


def test_a_terminal_has_one_bar_that_leaves_nothing_behind():
    ours, theirs = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", SLOW_WORK], stdout=theirs, stderr=theirs):
        os.close(theirs)
        written = b""
        with suppress(OSError):  # That is how a terminal ends.
            while more := os.read(ours, 4096):
                written += more
    os.close(ours)
    assert b"Reading the days  50% |" in written and b"Finding contacts" not in written
    screen = []
    for line in written.decode().split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        screen.append(shown.rstrip())
    assert screen == ["Warning 0", "Warning 1", "The answer", ""]
