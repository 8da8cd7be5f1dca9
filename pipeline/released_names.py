"""Keeps the classes that the functions return importable under the names of earlier releases."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each module's name in an earlier release, and its name today.
MOVED = {
    "pipeline.goals.delay": "pipeline.selection.goals.delay",
    "pipeline.goals.delivery": "pipeline.selection.goals.delivery",
    "pipeline.goals.solutions": "pipeline.selection.goals.solutions",
    "pipeline.ingest.first_contact": "pipeline.sources.feeds.first_contact",
    "pipeline.ingest.imports": "pipeline.sources.files.imports",
    "pipeline.ingest.timetables": "pipeline.sources.timetable.timetables",
    "pipeline.planning.equip_answer": "pipeline.planning.equip",
    "pipeline.planning.measuring.answer": "pipeline.measuring.answer",
    "pipeline.planning.measuring.silences": "pipeline.measuring.silences",
    "pipeline.readers.reading": "pipeline.sources.columns.reading",
}
_FOLDERS = {name.rpartition(".")[0] for name in MOVED}


class MovedModules:
    """A finder and loader for Python's imports, which answers an old name with today's module."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name in _FOLDERS:
            return ModuleSpec(name, None, is_package=True)
        if name in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` then replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
