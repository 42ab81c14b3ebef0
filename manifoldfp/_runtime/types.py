"""Type aliases that every layer uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
