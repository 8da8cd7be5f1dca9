"""What the commands show beside their answers: help, and progress."""

import os
import pty
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from datetime import date

import pytest
import typer

from pipeline import progress
from pipeline.cli.main import app
from tests.support import (
    FRIDAY,
    MONDAY,
    TUESDAY,
    attempt,
    refusal,
    settings,
)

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
        assert f"\n  {words[0]} " in listing
        assert "..." not in listing.partition("\n")[2]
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
    assert headings[0].startswith("The goal")
    assert len(headings) > 4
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
    assert b"Reading the days  50% |" in written
    assert b"Finding contacts" not in written
    screen = []
    for line in written.decode().split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        screen.append(shown.rstrip())
    assert screen == ["Warning 0", "Warning 1", "The answer", ""]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", ["run", date(2026, 1, 1)], "no fixes for 2026-01-01"),
        ("", ["run", "yesterday"], "YYYY-MM-DD"),
        ("", ["run", TUESDAY, MONDAY], "Swap the dates"),
        ("", ["select", MONDAY, "--max-delay", 5], "Use --max-delay"),
        ("", ["select", MONDAY, "--budget", 1], "Use --budget"),
        ("", ["select", MONDAY, "--budget", 9, "--max-delay", 9], "not both"),
        ("", ["select", MONDAY, "--radius", -1], "--radius -1.0: it should be greater than 0"),
        ("", ["query", "DROP VIEW fixes"], "read-only"),
        ("", ["query", "COPY fixes TO 'x.csv'"], "read-only"),
        ("", ["query", f"FROM read_text('{__file__}')"], "Permission"),
        ("", ["query", "FROM nothing"], "The views are"),
        ("", ["trend", "nothing"], "Choose from"),
        ("[scenarios.paper]\nmax_delay_s = 5", ["run", MONDAY], "Scenario paper"),
        (
            "[scenarios.paper]\nenabled = false\n[service]\nmin_trace_s = 90000",
            ["run", MONDAY],
            "no traces in any scenario",
        ),
        ("radius = 3", ["status"], "radius: there is no such setting"),
        ("radius_m = ", ["status"], "not valid TOML"),
        ('timezone = "Mars"', ["status"], "not a time zone"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(own_week, text, arguments, message):
    settings(own_week, text)
    assert message in refusal(own_week, *arguments)
