"""Columns of numbers, and choosing among them by name or number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._runtime.types import Array

Columns = str | int | Sequence[str | int] | Array
_ROW_INDEX = re.compile(r"|index|row|unnamed: 0|\.\.\.1", re.IGNORECASE)


@dataclass
class Table:
    """Numbers, with NaN for whatever is no number. Complaints wait until a column is used."""

    values: Array
    names: list[str] | None = None
    lines: Array | None = None  # the number of each row's line
    comments: list[tuple[int, str]] = field(default_factory=list)  # with their line numbers
    words: dict[int, str] = field(default_factory=dict)  # the first thing unread in each column
    notes: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> list[int]:
        """The columns that are not text or empty throughout."""
        return [k for k in range(self.values.shape[1]) if not np.isnan(self.values[:, k]).all()]

    @property
    def has_row_index(self) -> bool:
        """Whether the first column only labels the rows, as pandas and R write it."""
        if not self.names or not any(self.names[1:]) or not _ROW_INDEX.fullmatch(self.names[0]):
            return False
        return bool((self.values[:, 0] == np.round(self.values[:, 0])).all())

    def name(self, column: int) -> str:
        return self.names[column] if self.names and self.names[column] else f"column_{column}"

    def find(self, column: str | int) -> int:
        width = self.values.shape[1]
        names = [self.name(k) for k in range(width)]
        for spelling in (str, str.lower):
            found = [k for k, name in enumerate(names) if spelling(name) == spelling(str(column))]
            if isinstance(column, str) and len(found) > 1:
                raise ValueError(f"two columns are named {column!r}; choose by number instead")
            if isinstance(column, str) and found:
                return found[0]
        if re.fullmatch(r"-?[0-9]{1,9}", str(column)) and -width <= int(column) < width:
            return int(column) % width
        known = ", ".join(self.names[:30]) + ", or " if self.names else ""
        raise ValueError(f"there is no column {column!r}; choose from {known}0 to {width - 1}")

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def take(self, columns: list[int], finite: bool = True) -> Array:
        values = self.values[:, columns]
        if (bad := ~np.isfinite(values) if finite else np.isnan(values)).any():
            row, k = divmod(int(bad.argmax()), len(columns))
            found = "an infinite value" if np.isinf(values[row, k]) else "a missing value or NaN"
            found = self.words.get(columns[k], f"{self.place(row)} has {found}")
            raise ValueError(
                f"{found} in {self.name(columns[k])!r}, where a finite number is needed; "
                "correct it or remove the line"
            )
        return values


def chosen_columns(table: Table, columns: Columns) -> list[int]:
    if isinstance(columns, str):
        columns = [name.strip() for name in columns.split(",")]
    chosen = [table.find(column) for column in np.ravel(np.array(columns, object))]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"columns must name one or more different columns, not {columns!r}")
    return chosen
