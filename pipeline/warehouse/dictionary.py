"""`python -m pipeline.warehouse.dictionary` prints the data dictionary."""

from collections import Counter
from collections.abc import Iterable

from pipeline.warehouse.datasets import VIEWS

HEAD = """# Data dictionary

This page describes every [view](views.md) and every column. The columns in bold are a view's key,
which identifies a row. If a column was added after a day was stored, it is null on that day. The
[glossary](glossary.md) explains words such as *sink*, *trace* and *sound day*.

`make docs` writes this page from `pipeline/warehouse/datasets.py`.

## Common columns

Several views have these columns, and they mean the same in each.
"""
Entry = tuple[str, str, str]  # A column's name, type and meaning.


def page() -> str:
    """Return the data dictionary, as Markdown."""
    entries = {
        name: [(column, str(each.type), each.meaning) for column, each in table.columns.items()]
        for name, table in VIEWS.items()
    }
    common = _common(entry for own in entries.values() for entry in own)
    parts = [HEAD, _listed(common, key=())]
    for name, table in VIEWS.items():
        shared = [_named(entry[0], table.key) for entry in entries[name] if entry in common]
        about_shared = ""
        if shared:
            about_shared = f" Its [common columns](#common-columns) are {', '.join(shared)}."
        parts.append(f"## {name}\n\nA row is {table.row}.{about_shared}\n")
        own = [entry for entry in entries[name] if entry not in common]
        if own:
            parts.append(_listed(own, table.key))
    return "\n".join(parts)


def _common(entries: Iterable[Entry]) -> list[Entry]:
    """Return each name's most frequent entry, if several views have it."""
    by_name: dict[str, Entry] = {}
    for entry, count in Counter(entries).most_common():
        if count > 1:
            by_name.setdefault(entry[0], entry)
    return sorted(by_name.values())


def _named(column: str, key: tuple[str, ...]) -> str:
    return f"**`{column}`**" if column in key else f"`{column}`"


def _listed(entries: list[Entry], key: tuple[str, ...]) -> str:
    return "".join(
        f"- {_named(name, key)} ({kind}): {meaning}\n" for name, kind, meaning in entries
    )


if __name__ == "__main__":
    print(page(), end="")
