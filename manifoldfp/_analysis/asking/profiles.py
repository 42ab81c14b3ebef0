"""What an answer rests on, so that the screen can see whether the cells resolve it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._assembly.exits import Exit
from ..._assembly.process import Process
from ..._geometry.fields import Field
from ..._runtime.types import Array


class Variation(NamedTuple):
    """A function whose Dirichlet energy sets the answer, as the committor's sets a rate."""

    values: Array
    # The energy is weighed by each of these log densities in turn; None weighs all cells alike.
    log_weights: Sequence[Array | None] = (None,)
    exits: Sequence[Exit] = ()  # at which it is held fixed
    vanishes_at_exits: bool = False
    importance: float = 1.0  # the answer's relative error, over that of the energy
    seams: Array | float = 0.0  # added to its rise across each face, if it winds round a period


class Spread(NamedTuple):
    """A density whose mass the cells must add up."""

    density: Array
    is_moving: bool = False


class Amount(NamedTuple):
    """A field whose integral the answer is in proportion to, such as a source."""

    field: Field | None


Profile = Variation | Spread | Amount


def log_density(process: Process) -> Array:
    """Of the stationary state."""
    logs = (
        process.precise_log_masses() if process.chain.reversible else process.known_limit().values
    )
    return logs - np.log(process.cells.volumes)


def stationary_profiles(
    process: Process, functions: Array, exits: Sequence[Exit] = ()
) -> list[Profile]:
    """For a rate that is the energy of each of these rows under π."""
    logs = log_density(process)
    importance = 1 / len(functions)
    variations = [Variation(row, [logs], exits, importance=importance) for row in functions]
    return [*variations, Spread(np.exp(logs))]
