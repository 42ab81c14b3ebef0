"""Named columns as a CSV file, to 17 digits."""

import csv
import re
from collections.abc import Mapping
from typing import Literal

import numpy as np

from ..._runtime.types import Array
from ..files import PathLike, replacing


def write_csv(path: PathLike, columns: Mapping[str, Array]) -> None:
    # A spreadsheet would run a heading that starts like a formula.
    headings = [f"'{name}" if re.match(r"\s*[=+\-@]|[\t\r]", name) else name for name in columns]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n", quoting=_quoting(headings)).writerow(headings)
        np.savetxt(file, np.column_stack(list(columns.values())), "%.17g", ",")


def _quoting(headings: list[str]) -> Literal[0, 1]:
    """Quote for readers that split at semicolons or tabs too."""
    plain = all(re.fullmatch(r"[\w.: ]*", heading) for heading in headings)
    return csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
