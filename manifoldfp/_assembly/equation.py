"""An equation as the user gave it, apart from any cells."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from .._geometry.fields import (
    CompositeField,
    Field,
    at_cells,
    copied_field,
    functions_in,
    is_array,
    is_constant,
)
from .._geometry.functions import PositionFunction, attempt, can_pickle, pickles
from .._geometry.tessellation import Tessellation
from .._geometry.transfer import Transfer
from .._runtime.errors import muted
from .._runtime.types import Array
from .diffusion import diffusion_values
from .fluxes import Scheme, Transport

_FINGERPRINTED_FACES = 64


@dataclass(frozen=True, eq=False)
class Equation(ABC):
    """`fields` has those that were given, by their keyword. Arrays belong to one set of cells."""

    fields: Mapping[str, Field]

    @abstractmethod
    def transport(self, cells: Tessellation, scheme: Scheme) -> Transport:
        """Its coefficients on the faces of `cells`."""

    def centroid_excess(self, cells: Tessellation) -> Array | float:
        """The drift across each face at its centroid, less that at its midpoint."""
        return 0.0

    def at_cells(self, cells: Tessellation, name: str) -> Array:
        """One of the fields, with a row for each cell."""
        if name == "diffusion":
            return diffusion_values(cells, self.fields[name])
        is_vector = name in ("drift", "current") or (name == "stream" and cells.dim == 3)
        shape = cells.points.shape[1:] if is_vector else ()
        return at_cells(cells, self.fields[name], name, shape, finite=False)

    def energy_function(self) -> PositionFunction | None:
        """The function that gives U, or −log π up to a constant, if there is one."""
        return None

    def local_equations(self, cells: Tessellation) -> list[tuple["Equation", slice]]:
        """Those that have a diffusion among their fields, each with the faces that it is for."""
        return [(self, slice(0, len(cells.pairs)))]

    def given(self) -> list[object]:
        """All of its fields and regions."""
        return list(self.fields.values())

    def fingerprint(self, cells: Tessellation) -> bytes:
        """Its functions' values on a few faces. A lambda's change when its loop moves on."""
        points = cells.midpoints[:: 1 + len(cells.pairs) // _FINGERPRINTED_FACES]
        functions = [function for given in self.given() for function in functions_in(given)]
        values = [attempt(given, points) for given in functions]
        return b"".join(part.tobytes() for part in values if part is not None)

    def carried(self, cells: Tessellation, transfer: Transfer) -> Self:
        """For the cells that `transfer` leads to. Its arrays belong to `cells`."""
        fields = dict(self.fields)
        for name, given in fields.items():
            if isinstance(given, CompositeField):
                fields[name] = given.carried(cells, transfer)
            elif is_array(given):
                values = self.at_cells(cells, name)
                fields[name] = given if is_constant(values) else self._carry(name, values, transfer)
        return replace(self, fields=fields)

    def _carry(self, name: str, values: Array, transfer: Transfer) -> Array:
        if name == "potential":
            return transfer.carry_with_infinities(values)
        if name != "diffusion":
            return transfer.carry(values)
        with np.errstate(divide="ignore"):
            if values.ndim == 1:  # resistances are what add up, also where D jumps
                return 1 / transfer.carry_positive(1 / values)
        return values[transfer.parents]

    def picklable(self, cells: Tessellation) -> Self | None:
        """With its values at the cells in place of each function that pickle cannot take.

        None if such a function has no values there, as one that is singular at a site; or if it
        gives a region.
        """
        try:
            with muted():
                fields = {
                    name: given if can_pickle(given) else self.at_cells(cells, name)
                    for name, given in self.fields.items()
                }
        except ValueError:
            return None
        equation = replace(self, fields=fields)
        others = [given for given in equation.given() if not isinstance(given, np.ndarray)]
        return equation if pickles(others) else None


def given_fields(**fields: Field | None) -> dict[str, Field]:
    """Those that are not None. Arrays are copied, since the user may go on to change them."""
    return {
        name: copied_field(cast(Field, value), name)
        for name, value in fields.items()
        if value is not None or name in ("diffusion", "density")  # which are refused if None
    }
