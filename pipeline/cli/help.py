"""Help in plain text: commands and options under headings, and an example for each command."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from pipeline.config.options import Group

COMMANDS = {
    "Start": ("demo", "init", "import"),
    "Ask": ("select", "plan", "evaluate", "equip", "measure", "export", "installed"),
    "See what has changed": ("status", "trend", "report", "query", "views", "paper"),
    "Keep it running": ("up", "run", "capture", "forget", "prune", "repair", "simulate"),
    "Keep it safe": ("backup", "restore"),
}
# With fewer options than this, one list is easier to read.
HEADINGS_FROM = 12


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write the list of commands under their headings."""
        for heading, names in COMMANDS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(9), self.commands[name].get_short_help_str(200)) for name in names]
                )


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):  # It is not wrapped, so that it can be pasted.
            formatter.write(f"  sinkdrift {self.epilog}\n")
        parameters = self.get_params(ctx)
        if len(parameters) < HEADINGS_FROM:
            super().format_options(ctx, formatter)
            return
        rows: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for parameter in parameters:
            heading = getattr(parameter, "rich_help_panel", None) or Group.OTHER
            if parameter.param_type_name == "argument":
                heading = "Arguments"
            elif parameter.name == "help" and rows[Group.OUTPUT]:
                heading = Group.OUTPUT
            rows[heading] += filter(None, [parameter.get_help_record(ctx)])
        for heading in filter(rows.get, ("Arguments", *Group)):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Write nothing, because the example is shown above the options."""


def command(app: typer.Typer, example: str) -> Callable[[Any], Any]:
    """Add a command to the app. `example` is what follows the word sinkdrift."""
    return app.command(cls=_Command, epilog=example)
