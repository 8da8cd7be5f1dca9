"""sinkdrift's Python API. Each function is the command of the same name.

The functions are imported when they are first used, which keeps `import pipeline` quick.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline import importing
from pipeline.released_names import MovedModules

if TYPE_CHECKING:
    from pipeline.api.operating import backup, restore, status
    from pipeline.api.planning import equip, evaluate, export, installed, measure, plan, select
    from pipeline.api.storing import (
        forget,
        import_garages,
        import_gps,
        import_stops,
        import_timetable,
        import_uploads,
        init,
        run,
    )
    from pipeline.api.viewing import connect, query, trend

__version__ = "0.5.0"
__all__ = [
    "backup",
    "connect",
    "equip",
    "evaluate",
    "export",
    "forget",
    "import_garages",
    "import_gps",
    "import_stops",
    "import_timetable",
    "import_uploads",
    "init",
    "installed",
    "measure",
    "plan",
    "query",
    "restore",
    "run",
    "select",
    "status",
    "trend",
]
_MODULES = {
    "operating": ("backup", "restore", "status"),
    "planning": ("equip", "evaluate", "export", "installed", "measure", "plan", "select"),
    "storing": (
        "forget",
        "import_garages",
        "import_gps",
        "import_stops",
        "import_timetable",
        "import_uploads",
        "init",
        "run",
    ),
    "viewing": ("connect", "query", "trend"),
}

if not TYPE_CHECKING:
    sys.meta_path.append(MovedModules())

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                with importing.quickly():
                    return getattr(import_module(f"pipeline.api.{module}"), name)
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
