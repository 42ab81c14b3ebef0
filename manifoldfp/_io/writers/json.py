"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping

import numpy as np

from ..files import PathLike, replacing


def json_text(value: object) -> str:
    """Arrays become lists, and what is not finite becomes null."""
    return json.dumps(_plain(value), indent=1, allow_nan=False)


def write_json(path: PathLike, value: object) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json_text(value) + "\n", "utf-8")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
