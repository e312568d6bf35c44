"""One frame, as a search sees it."""

from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.engine import Piece
from mdflow.kernels._bonds import count_short
from mdflow.kernels._tree import Tree, make_tree
from mdflow.model import check_finite
from mdflow.neighbors._list import NeighborList

# What wrapping and cutting lose in float64, relative to the size of the system.
_ARITHMETIC_ERROR = 1e-13


@dataclass(frozen=True, eq=False)
class Frame:
    position: Array  # (atoms, d)
    cell: Array | None
    periodic: Array
    number: int  # names the frame in errors
    piece: Piece = field(default_factory=Piece)  # whose atoms get lists

    def tree(self) -> Tree:
        check_finite(self.position[None], np.array([self.number]))
        closed = np.empty((0, self.periodic.size)) if self.cell is None else self.cell[self.periodic]
        return make_tree(self.position, closed)

    @cached_property
    def largest(self) -> float:
        """The largest magnitude of a coordinate."""
        high, low = (extreme.reduce(self.position, None, initial=0) for extreme in (np.fmax, np.fmin))  # which skip NaN
        return max(float(high), -float(low))

    def noise(self, atoms: Array) -> Array:
        """How far rounding may have moved these atoms."""
        return self._noise(reduce(np.maximum, np.abs(self.position.take(atoms, axis=0)).T).astype(np.float64))

    def _noise(self, magnitude: Array) -> Array:
        size = self.largest + (0.0 if self.cell is None else float(np.abs(self.cell).max()))
        return np.finfo(np.result_type(self.position, np.float32)).eps * magnitude + _ARITHMETIC_ERROR * size

    @cached_property
    def _most_noise(self) -> float:
        """Of a bond."""
        return 2 * float(self._noise(np.array(self.largest)))

    def refuse_coincident(self, bonds: NeighborList, consequence: str) -> None:
        """Raise an error if a bond has no length beyond rounding."""
        if not count_short(bonds.vectors, self._most_noise):
            return
        owners = bonds.owners
        empty = bonds.lengths <= self.noise(owners) + self.noise(bonds.indices)
        if empty.any():
            i, j = sorted([owners[empty.argmax()], bonds.indices[empty.argmax()]])
            raise InputError(
                f"frame {self.number}: the atoms at indices {i} and {j} coincide, so {consequence}: "
                "drop one of them with select or isel"
            )
