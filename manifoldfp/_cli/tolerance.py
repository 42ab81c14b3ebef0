"""--rtol: the cells are refined until the numbers that a command prints are accurate."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import manifoldfp as mfp

from .._analysis.convergence.history import with_error
from .._geometry.fields import Field
from .._runtime.checks import positive_number
from .._runtime.types import Array
from .domains import assembled, read_cells_or_model, read_process
from .outputs import Results

Numbers = Mapping[str, float | Array]


class Accuracy(NamedTuple):
    """The error of each of a command's numbers. Without --rtol there are none."""

    errors: Mapping[str, Any]
    converged: bool = False

    def shown(self, name: str, value: float, index: Any = ()) -> str:
        return with_error(value, self.errors[name][index] if name in self.errors else np.inf)

    @property
    def results(self) -> Results:
        return {"errors": dict(self.errors), "converged": self.converged} if self.errors else {}


def read_refined_process(
    arguments: Namespace, numbers_of: Callable[[mfp.Generator], Numbers], *, check: bool = False
) -> tuple[mfp.Generator, Field | None, Accuracy]:
    """The generator and its drift, on the cells that --rtol calls for.

    With `check`, questions about it still warn: a field may be off where the numbers are not.
    """
    if arguments.rtol is None:
        if arguments.max_cells is not None:
            raise ValueError("--max-cells limits the refinement by --rtol; add that")
        return *read_process(arguments), Accuracy({})
    rtol = positive_number(arguments.rtol, "--rtol")
    cells = read_cells_or_model(arguments)
    if isinstance(cells, mfp.Generator):
        raise ValueError(f"{arguments.file} is a finished model; leave out --rtol")
    shapes: dict[str, tuple[int, ...]] = {}

    def answer(cells: mfp.Tessellation) -> Array:
        numbers = numbers_of(assembled(cells, arguments)[0])
        shapes.update((name, np.shape(value)) for name, value in numbers.items())
        return np.concatenate([np.ravel(value) for value in numbers.values()])

    found = mfp.converge(answer, cells, rtol=rtol, max_cells=arguments.max_cells)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    parts = np.split(found.error, ends[:-1])
    errors = {
        name: part.reshape(shapes[name])[()] for name, part in zip(shapes, parts, strict=True)
    }
    return *assembled(found.cells, arguments, check=check), Accuracy(errors, found.converged)
