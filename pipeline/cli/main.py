"""The `sinkdrift` command: its parts, and how its errors end."""

import atexit
import errno
import gc
import io
import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import pipeline
from pipeline.cli import feeds, loading, operating, planning, progress_bar, viewing
from pipeline.cli.help import Commands
from pipeline.errors import SinkdriftError
from pipeline.progress import details

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for part in (feeds, loading, planning, viewing, operating):
    app.add_typer(part.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sinkdrift {pipeline.__version__}")
        raise typer.Exit


@app.callback()
def sinkdrift(
    home: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The data directory. The default is $SINKDRIFT_HOME, or else ./sinkdrift-home.",
        ),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Also print lines of progress, as for a log file.")
    ] = False,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Choose the buses that carry sensors and the stops that get a gateway, and see what drifts.

    New here? Try `sinkdrift demo`. Each command has its own --help, with an example.
    """
    if verbose:
        details.setLevel(logging.INFO)


def main() -> None:
    """Run the command line, and turn the errors that users can meet into one message."""
    # Importing the libraries makes a million lasting objects, which need not be searched for
    # garbage again and again, nor on the way out.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have letters that the locale lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with progress_bar.messages_and_progress():
            app(prog_name="sinkdrift")
    except SinkdriftError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:
        problem = _storage_problem(error)
        if not problem:
            raise
        sys.exit(f"Error: {problem}")


def _storage_problem(error: Exception) -> str | None:
    """Put a failure of the disk or of memory in words, or return None for any other error.

    DuckDB, Polars and Arrow each wrap the system's errors in their own types.
    """
    text = str(error).splitlines()[0] if str(error) else ""
    for codes, remedy in (
        (
            (errno.ENOSPC, errno.EDQUOT, errno.EFBIG),
            "The disk is full ({}). Free some space, perhaps with `prune`",
        ),
        (
            (errno.EACCES, errno.EROFS, errno.EPERM),
            "A file cannot be written or read ({}). Check the permissions",
        ),
    ):
        if any(os.strerror(code).lower() in str(error).lower() for code in codes):
            return f"{remedy.format(text)}, and run the command again. What was stored is intact."
    if isinstance(error, MemoryError):
        return f"Memory ran out ({text}). Close other work, or use a larger machine."
    if "Out of Memory" in text:  # DuckDB's own error, which its setting can help.
        return f"Memory ran out ({text}). Raise limits.duckdb_mb, or use a larger machine."
    return f"{text}. Check the path." if isinstance(error, OSError) else None
