"""The files that come with the code: inside an installed wheel, or beside a checkout."""

from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import duckdb

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

SQL = _ROOT / "sql"
EXPECTATIONS = _ROOT / "expectations"
DAGS = _ROOT / "dags"
DOCS = _ROOT / "docs"


def load_spatial(connection: "duckdb.DuckDBPyConnection") -> None:
    """Load DuckDB's spatial extension from its wheel, with longitude as x, and no download."""
    import duckdb

    folder = resources.files("duckdb_extension_spatial") / "extensions" / f"v{duckdb.__version__}"
    path = str(folder / "spatial.duckdb_extension").replace("'", "''")
    connection.execute(f"LOAD '{path}'; SET GLOBAL geometry_always_xy = true")
