"""The rows under a header that are measurements, without units, comments, footers and totals."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError
from polylsq.formats.cells import Uncalculated, looks_like_data, looks_numeric
from polylsq.formats.headers import MOST_UNITS, Commented, Row, is_blank

_SUMMARY = re.compile(
    r"\s*((grand |sub-?)?totals?|sum(me)?|gesamt|average|avg\.?|mean|mittel(wert)?|durchschnitt"
    r"|moyenne|somme|promedio|st(d|dev|andard deviation)\.?|std\.? ?dev\.?"
    r"|(?P<name>all|s\.?d\.?|sem?|median|min(imum)?|max(imum)?|count|n|var(iance)?|media)):?\s*",
    re.IGNORECASE,
)
_REMARK = re.compile(r"(?<=[0-9.])\s+#.*", re.DOTALL)

Numbered = tuple[int, Row]


def without_remark(row: Row, width: int) -> Row:
    """Without a comment after its last cell."""
    if len(row) > width and str(row[width]).startswith("#"):
        return row[:width]
    last = row[width - 1] if len(row) >= width else None
    if isinstance(last, str) and "#" in last and looks_numeric(number := _REMARK.sub("", last)):
        return [*row[: width - 1], number]
    return row


def measurements(
    rows: Iterable[Numbered], used: Collection[int], comments: bool, notes: list[str]
) -> Iterator[Numbered]:
    """A row is judged by the columns in use. If every row starts with #, that is a label."""
    remarks: list[Numbered] = []
    waiting: list[Numbered] = []
    count = 0
    blocks: list[int] = []  # The first row of data after each stretch of comments.
    for number, row in rows:
        if comments and isinstance(row, Commented):
            remarks += [(number, row)] * (not is_blank(row))
        elif any(k < len(row) and _is_datum(row[k]) for k in used):
            if not count and len(waiting) <= MOST_UNITS:
                notes += (
                    f"Row {k} has no number, and was skipped as a row of units." for k, _ in waiting
                )
                waiting = []
            if not blocks or (remarks and remarks[-1][0] > blocks[-1]):
                blocks.append(number)
            yield from waiting
            count, waiting = count + 1, []
            yield number, row
        elif not is_blank([None if isinstance(cell, Uncalculated) else cell for cell in row]):
            waiting.append((number, row))
    if not count:
        yield from remarks or waiting[1:]
        return
    if waiting:
        rows_are = "1 row" if len(waiting) == 1 else f"{len(waiting):,} rows"
        notes.append(
            f"Below the table, {rows_are} without a number in use "
            f"{'were' if waiting[1:] else 'was'} skipped, from row {waiting[0][0]}."
        )
    if remarks:
        lines = (
            "1 line that starts with # was"
            if len(remarks) == 1
            else f"{len(remarks):,} lines that start with # were"
        )
        notes.append(f"{lines} skipped, from row {remarks[0][0]}; comments=False keeps such lines.")
    if len(blocks) > 1:
        notes.append(
            f"Those lines part the rows into {len(blocks):,} blocks, the second from row "
            f"{blocks[1]}, and all were fitted as one table. If they are separate data sets, put "
            "each in a file of its own, or label its rows in a column."
        )


def _is_datum(cell: object) -> bool:
    return (
        isinstance(cell, str) and cell[:1].isdigit() and cell[-1:].isdigit()
    ) or looks_like_data(cell)


def summary_label(row: Row) -> str | None:
    texts = (cell for cell in row if isinstance(cell, str) and not cell[-1:].isdigit())
    return next((cell for cell in texts if _SUMMARY.fullmatch(cell)), None)


def refuse_summaries(
    labels: Mapping[int, str], numbers: Sequence[int], columns: Sequence[Array] | None
) -> None:
    """`labels` holds the places of the rows that are called a total, a mean or the like. A word
    that may also be a name, such as SD or Max, counts at the end, or if its numbers are such a
    statistic. One that labels many rows is a category."""
    for place, label in labels.items():
        is_last = all(later in labels for later in range(place, len(numbers)))
        is_category = sum(other == label for other in labels.values()) > max(len(numbers) / 3, 1)
        is_plain = (match := _SUMMARY.fullmatch(label)) and not match["name"]
        is_statistic = (
            columns and place > 1 and all(_is_statistic(column, place) for column in columns)
        )
        if not is_category and (is_plain or is_last or is_statistic):
            raise ModelError(
                f"row {numbers[place]} is labelled {label!r}, so it is no measurement; remove it, "
                "or change its label if it is one"
            )


def _is_statistic(column: Array, place: int) -> bool:
    above = column[:place]
    spreads = [above.std(ddof=1), above.std(), above.std(ddof=1) / place**0.5]
    found = [above.sum(), above.mean(), np.median(above), above.min(), above.max(), place, *spreads]
    return bool(np.isclose(found, column[place], 0.01, 0).any())
