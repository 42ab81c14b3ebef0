"""How a table separates its fields and writes its numbers."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d+)?|(?i:nan|inf|infinity))", re.ASCII
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "?"}
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None: any white space
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if '"' in line:
            try:
                spaced = line if self.delimiter else " ".join(line.split())
                fields = next(
                    csv.reader([spaced], delimiter=self.delimiter or " ", skipinitialspace=True)
                )
            except csv.Error:
                fields = [line]
        else:
            fields = line.split(self.delimiter)
        return [field.strip() for field in fields]

    def number(self, field: str) -> float | None:
        """NaN for a missing value, and None for anything else that is no number."""
        if field.lower() in _MISSING:
            return float("nan")
        field = field.removeprefix("'")  # a spreadsheet's mark for text
        if _GROUPED[self.decimal].fullmatch(field):
            field = re.sub(rf"[^-+\d{self.decimal}]", "", field)
        elif self.decimal == "," and "." in field:
            return None
        field = field.replace(self.decimal, ".")
        return float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else None

    def is_number(self, field: str) -> bool:
        return field.lower() not in _MISSING and self.number(field) is not None


def detect_dialect(sample: dict[int, str]) -> Dialect:
    """The reading of some numbered lines under which the most of their text is numbers."""

    def score(dialect: Dialect) -> float:
        rows = [dialect.split(line) for line in sample.values()]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        return sum(
            (1.0 if len(row) == width else 0.5) * sum(map(str.isdigit, field))
            for row in rows
            for field in row
            if dialect.is_number(field)
        )

    text = "\n".join(sample.values())
    delimiters = [mark for mark in ";\t|," if mark in text] + [None]
    candidates = [Dialect(mark, decimal) for mark in delimiters for decimal in ".,"]
    scores = [score(dialect) if dialect.decimal in "." + text else -1 for dialect in candidates]
    best = candidates[scores.index(max(scores))]
    rival = Dialect(best.delimiter, ",")
    if best.decimal == "." and scores[candidates.index(rival)] == max(scores):
        # Both read everything: each mark has exactly three digits after it.
        for number, line in sample.items():
            for field in best.split(line):
                if "," in field and _COULD_BE_THOUSANDS.fullmatch(field):
                    if best.delimiter == ";":
                        return rival
                    raise ValueError(
                        f"line {number} is ambiguous: the comma in {field!r} may mark decimals or "
                        "thousands; save the table with decimal points and no thousands marks"
                    )
    return best
