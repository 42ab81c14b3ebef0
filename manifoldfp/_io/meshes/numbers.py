"""The numbers in a mesh file that is text."""

import numpy as np

from ..._runtime.types import Array
from ..files import damaged


def parse_numbers(words: list[str] | list[bytes], kind: type, what: str) -> Array:
    try:
        return np.fromiter(map(kind, words), kind, len(words))
    except (ValueError, OverflowError) as error:
        raise damaged(f"in its {what}: {str(error)[:80]}") from None
