"""The manual as pages, so that the runbook and its links can be read inside Airflow."""

import re

from markdown_it import MarkdownIt

from pipeline import bundled
from pipeline.reports import pages
from pipeline.warehouse.home import Home

_HEADING = re.compile(r"<h([23])>(.*?)</h\1>")
_LINK_TO_A_FILE = re.compile(r'<a href="[\w./-]*?([\w-]+)\.md(#[^"]*)?">(.*?)</a>', re.DOTALL)
_PICTURE = re.compile(r"<p><img [^>]*></p>")


def page(home: Home, name: str, root: str) -> str | None:
    """Return the manual's page NAME.md as HTML without its pictures, or None if there is none.

    `root` is the relative address of sinkdrift's first page in Airflow.
    """
    paths = {path.stem: path for path in bundled.DOCS.rglob("*.md")}
    if name not in paths:
        return None

    def link_in_airflow(link: re.Match[str]) -> str:
        target, anchor, label = link.groups(default="")
        if target not in paths:
            return label
        return f'<a href="{root}manual/{target}{anchor}">{label}</a>'

    title, _, text = paths[name].read_text(encoding="utf-8").partition("\n")
    body = MarkdownIt("commonmark", {"html": False}).enable("table").render(text)
    body = _LINK_TO_A_FILE.sub(link_in_airflow, body)
    body = _PICTURE.sub("", body)
    body = _HEADING.sub(_with_its_anchor, body)
    return pages.render(home, "manual", title=title.removeprefix("# "), body=body, root=root)


def _with_its_anchor(heading: re.Match[str]) -> str:
    level, text = heading.groups()
    anchor = re.sub(r"<[^>]*>|[^\w -]", "", text.lower()).replace(" ", "-")
    return f'<h{level} id="{anchor}">{text}</h{level}>'
