"""What `fit_each` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from polylsq.algebra.symbolic import name_of
from polylsq.extras import require
from polylsq.results.fit import Fit
from polylsq.results.tables import Table
from polylsq.typeset.terminal import for_terminal


@dataclass(frozen=True, repr=False, eq=False)
class Fits(Mapping[Any, Fit]):
    """A mapping from each label to its fit, in the order in which the labels first occur."""

    by: str
    _fits: dict[Any, Fit]

    def __getitem__(self, label: Any) -> Fit:
        return self._fits[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def _summary(self) -> Table:
        names = list(dict.fromkeys(name_of(v) for fit in self.values() for v in fit.unknowns))
        taken = {*names, *(f"{name}_error" for name in names)}
        by = _unlike(self.by, taken)
        words = "status", "value", "r_squared", "notes"
        own = [_unlike(word, {*taken, by}) for word in words]
        rows = []
        for label, fit in self.items():
            pairs = (
                (values or {}).get(name, math.nan)
                for name in names
                for values in (fit.point, fit.standard_errors)
            )
            value = math.nan if fit.value is None else fit.value
            shown = label if type(label) in (int, float) else str(label)
            rows.append([shown, *pairs, str(fit.status), value, fit.r_squared, " ".join(fit.notes)])
        return Table(
            [by, *(word for name in names for word in (name, f"{name}_error")), *own], rows
        )

    def _shown(self) -> Table:
        """A label keeps every digit."""
        header, rows = self._summary()
        return Table(header, [[str(row[0]), *row[1:]] for row in rows])

    def to_frame(self) -> Any:
        """A pandas frame with a row for each label: each unknown and its standard error, the
        status, the value, R² and the notes."""
        (_, *header), rows = self._summary()
        pandas = require("pandas", "frames")
        return pandas.DataFrame(
            [row[1:] for row in rows], pandas.Index(list(self), name=self.by), header
        )

    def __repr__(self) -> str:
        table = self._shown()
        lines = [
            [cell if cell.isprintable() else repr(cell) for cell in line[:-1]]
            for line in (table.header, *table.as_text())
        ]
        widths = [max(map(len, column)) for column in zip(*lines)]
        return for_terminal(
            "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        )

    def _repr_html_(self) -> str:
        return self._shown().as_html()


def _unlike(word: str, taken: set[str]) -> str:
    while word in taken:
        word += "_"
    return word
