"""The manual as pages, so that the runbook and its links can be read inside Airflow."""

import re

from markdown_it import MarkdownIt

from pipeline import bundled
from pipeline.reports import pages
from pipeline.warehouse.home import Home

_HEADING = re.compile(r"<h([23])>(.*?)</h\1>")
_LINK_TO_A_PAGE = re.compile(r'href="([\w-]+)\.md')
_LINK_OUT_OF_THE_MANUAL = re.compile(r'<a href="\.\./[^"]*">(.*?)</a>', re.DOTALL)


def page(home: Home, name: str, root: str) -> str | None:
    """Return docs/NAME.md as a page, if there is one. `root` leads from it to the first page."""
    paths = {path.stem: path for path in bundled.DOCS.glob("*.md")}
    if name not in paths:
        return None
    title, _, text = paths[name].read_text(encoding="utf-8").partition("\n")
    body = MarkdownIt("commonmark", {"html": False}).enable("table").render(text)
    body = _LINK_OUT_OF_THE_MANUAL.sub(r"\1", body)
    body = _LINK_TO_A_PAGE.sub(rf'href="{root}manual/\1', body)
    body = _HEADING.sub(_with_its_anchor, body)
    return pages.render(home, "manual", title=title.removeprefix("# "), body=body, root=root)


def _with_its_anchor(heading: re.Match[str]) -> str:
    level, text = heading.groups()
    anchor = re.sub(r"<[^>]*>|[^\w -]", "", text.lower()).replace(" ", "-")
    return f'<h{level} id="{anchor}">{text}</h{level}>'
