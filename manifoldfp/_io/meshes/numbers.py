"""The numbers in a mesh file that is text."""

import re

import numpy as np

from ..._runtime.types import Array

_NOT_A_NUMBER = re.compile(r"[-+]?(1\.#(QNAN|SNAN|IND)\d*|nan\(\w*\))", re.IGNORECASE)


def parse_numbers(words: list[str] | list[bytes], kind: type, what: str) -> Array:
    try:
        return np.fromiter(map(kind, words), kind, len(words))
    except (ValueError, OverflowError):
        numbers = np.array([_respelled(word, what) for word in words])
    if kind is int and not ((np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()):
        raise ValueError(f"its {what} hold a number that is no index; export it again")
    return numbers.astype(kind)


def _respelled(word: str | bytes, what: str) -> float:
    """As Windows prints NaN, Fortran an exponent, or a locale a decimal comma."""
    text = word.decode("latin-1") if isinstance(word, bytes) else word
    try:
        plain = text.rstrip(",;").replace(",", ".").lower().replace("d", "e")
        return np.nan if _NOT_A_NUMBER.fullmatch(text) else float(plain)
    except ValueError:
        raise ValueError(
            f"its {what} hold {text[:40]!r}, which is no number, so it is damaged; export it again"
        ) from None


def number_rows(lines: list[str], kind: type, what: str) -> tuple[Array, Array, Array]:
    """All numbers on the lines, with the offset and the length of each line among them."""
    sizes = np.fromiter(map(len, map(str.split, lines)), np.int64, len(lines))
    return parse_numbers(" ".join(lines).split(), kind, what), np.cumsum(sizes) - sizes, sizes
