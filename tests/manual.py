"""Running the manual's examples, and comparing what they print with what the manual shows."""

import re
import shlex
from dataclasses import dataclass
from itertools import pairwise

from tests.support import ROOT, attempt

PAGES = {path.stem: path for path in ROOT.glob("docs/**/*.md")}


@dataclass(frozen=True)
class Example:
    command: str
    shown: str  # A line of three dots stands for any number of lines.

    def check(self, home):
        done = attempt(home, *shlex.split(self.command)[1:])
        assert done.error is None, f"{self.command}: {done.error}"
        pattern = "".join(
            r"(?:.*\n)*?" if line == "..." else re.escape(line) + "\n"
            for line in self.shown.splitlines()
        )
        assert re.fullmatch(pattern, done.out), f"{self.command} prints:\n{done.out}"


def blocks(page, language):
    """Return the page's blocks of code in one language."""
    return [code for kind, code in all_blocks(page) if kind == language]


def all_blocks(page):
    """Return the language and the code of each of the page's blocks, in order."""
    return re.findall(r"```(\w*)\n(.*?)```", PAGES[page].read_text(), re.S)


def examples(session):
    """Return the commands of a `console` block, each with the output that is shown."""
    return [Example(*each.split("\n", 1)) for each in re.split(r"(?m)^\$ ", session)[1:]]


def check_examples(page, home):
    """Run all of a page's commands in this data directory, and compare what they print."""
    shown = examples("".join(blocks(page, "console")))
    assert shown, f"{page} has no example"
    for example in shown:
        example.check(home)


def blocks_with_results(page, language):
    """Return each block of code in this language, with the block of text that follows it."""
    pairs = pairwise(all_blocks(page))
    return [(code, result) for (kind, code), (_, result) in pairs if kind == language]
