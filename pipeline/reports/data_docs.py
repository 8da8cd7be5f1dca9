"""Great Expectations' Data Docs for a day's stored validations."""

import json
import re
from datetime import date
from functools import cache
from typing import Any

from pipeline.mobility.checks import suites
from pipeline.reports import pages
from pipeline.warehouse import files
from pipeline.warehouse.home import Home
from pipeline.warehouse.partitions import Version

# These pages are also served inside Airflow, where nothing from elsewhere should run.
_ACTIVE = re.compile(r"<script\b.*?</script>|<img\b[^>]*>|<link rel=\"shortcut icon\"[^>]*>", re.S)
_POLICY = (
    '<head><meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "style-src https: 'unsafe-inline'; font-src https:\">"
)


def write(home: Home, day: date, results: Version) -> None:
    """Write Great Expectations' page for each of a day's validations, under the name that the day's
    report links to.
    """
    suites.library()
    from great_expectations.core.expectation_validation_result import (
        expectationSuiteValidationResultSchema as schema,
    )
    from great_expectations.render.renderer import ValidationResultsPageRenderer

    for path in sorted(results.folder.glob("*.validations")):
        for name, document in json.loads(path.read_bytes()).items():
            result = schema.load(document)
            result.suite_name = home.origin.titled(f"{name} on {day}").replace(".", " ")
            page = _view().render(ValidationResultsPageRenderer().render(result))
            page = _ACTIVE.sub("", page).replace("<head>", _POLICY, 1)
            page = re.sub(r'href="(\.\./)+[^"]*\.html"', f'href="../../{day}/index.html"', page)
            page = page.replace("</body>", f"<p>{pages.written_at(home)}</p></body>")
            files.write_atomically(home.reports / "data_docs" / str(day) / f"{name}.html", page)


@cache
def _view() -> Any:
    """Return one view for all pages, since each view compiles its templates anew."""
    from great_expectations.render.view import DefaultJinjaPageView

    return DefaultJinjaPageView()
