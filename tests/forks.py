"""The command in a process of its own, forked from one that has imported the libraries.

Importing them takes longer than most commands do. A test of the start itself uses `support.spawn`.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from pipeline.cli.main import main

SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload(["tests.forks", "tests.libraries", "pipeline.api.storing"])


class Forked:
    """The part of `subprocess.Popen` that the tests need. `first` is called in the child."""

    def __init__(self, home, *arguments, first=None):
        self._output = tempfile.NamedTemporaryFile()  # noqa: SIM115
        argv = ["sinkdrift", "--home", str(home), *map(str, arguments)]
        self._process = SERVER.Process(
            target=_command, args=(argv, dict(os.environ), self._output.name, first), daemon=True
        )
        self._process.start()

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def kill(self):
        self._process.kill()

    def wait(self, within_s=300):
        self._process.join(within_s)
        return self._process.exitcode

    @property
    def said(self):
        return Path(self._output.name).read_text()


def _command(argv, environment, output, first):
    with Path(output).open("a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = argv
    if first:
        first()
    main()
