"""Keeping figures: each section's sentences go to the manual, and its rows to a data file."""

import json
import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
ROWS = DOCS / "benchmarks.json"


def stored():
    return json.loads(ROWS.read_text()) if ROWS.exists() else {}


def store(name, report):
    """A report is paragraphs, of which some are tables in Markdown."""
    sentences, tables = [], []
    for paragraph in report.strip().split("\n\n"):
        if paragraph.startswith("|"):
            header, _, *rows = (
                [c.strip() for c in line[1:-1].split("|")] for line in paragraph.split("\n")
            )
            tables.append({"header": header, "rows": rows})
        else:
            sentences.append(paragraph)
    sections = (
        f' "{key}": ' + json.dumps(value, ensure_ascii=False).replace('], ["', '],\n  ["')
        for key, value in (stored() | {name: tables}).items()
    )
    ROWS.write_text("{\n" + ",\n".join(sections) + "\n}\n")
    page, line = DOCS / "benchmarks.md", f"| `{name}` | {' '.join(sentences)} |"
    text, found = re.subn(rf"(?m)^\| `{name}` \|.*$", lambda _: line, page.read_text())
    assert found == 1, f"the page needs one row for {name}"
    page.write_text(text)
