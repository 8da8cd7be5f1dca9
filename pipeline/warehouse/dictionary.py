"""`python -m pipeline.warehouse.dictionary` prints docs/dictionary.md from the declared columns."""

from pipeline.warehouse.datasets import VIEWS

HEAD = """# Data dictionary

Every [view](views.md) and its columns. `make docs` writes this page from
`pipeline/warehouse/datasets.py`. A column that is newer than a stored day is null on that day.
"""


def page() -> str:
    parts = [HEAD]
    for name, table in VIEWS.items():
        key = ", ".join(f"`{column}`" for column in table.key)
        rows = "".join(
            f"| `{column}` | {each.type} | {each.meaning} |\n"
            for column, each in table.columns.items()
        )
        about_key = f" Its key is {key}." if key else ""
        parts.append(
            f"## {name}\n\nA row is {table.row}.{about_key}\n\n"
            f"| Column | Type | Meaning |\n| --- | --- | --- |\n{rows}"
        )
    return "\n".join(parts)


if __name__ == "__main__":
    print(page(), end="")
