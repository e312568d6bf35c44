"""Values over (time, atom) that follow from others, atom by atom, and are as easy to read in tiles as those are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize
from numpy.typing import DTypeLike

from mdflow._index import take
from mdflow._types import Array, Index
from mdflow.model._sourced import View, sourced_array, view_of

_LEADING = ("time", "atom")


def combined(
    function: Callable[..., Array], *operands: xr.Variable, dtype: DTypeLike, name: str = "members"
) -> xr.Variable:
    """`function` of the operands, lazily if one is lazy. It is over time only if one of them is.

    It gets each with axes for time and atoms first, of length 1 where the operand lacks them, and removes any others.
    """
    dims = tuple(dim for dim in _LEADING if any(dim in operand.dims for operand in operands))
    arrays = [_with_leading_axes(operand) for operand in operands]
    frames, atoms = (max(array.shape[axis] for array in arrays) for axis in range(2))
    lazy = [array for array in arrays if isinstance(array, da.Array)]
    step = _Step(function, np.dtype(dtype))
    if not lazy:
        values = step(*arrays)
    elif all(view_of(array) is not None for array in lazy):
        source = CombinedSource(step, tuple(view_of(array) or array for array in arrays), (frames, atoms))
        values = sourced_array(View(source, range(frames), range(atoms)), (*_lead(lazy).chunks[:2],))
    else:
        values = _by_chunk(step, arrays, _lead(lazy).chunks[:2], name)
    return xr.Variable(dims, values if "time" in dims else values[0])


def _with_leading_axes(operand: xr.Variable) -> Array | da.Array:
    data = operand.transpose(*_LEADING, ..., missing_dims="ignore").data
    if all(dim in operand.dims for dim in _LEADING):
        return data
    return np.expand_dims(np.asarray(data), [axis for axis, dim in enumerate(_LEADING) if dim not in operand.dims])


def _lead(lazy: list[da.Array]) -> da.Array:
    """The array whose chunks the others follow: one that is computed, or else the one with the most bytes."""
    return max(lazy, key=lambda array: (view_of(array) is None, array.nbytes))


@dataclass(frozen=True, eq=False)
class _Step:
    function: Callable[..., Array]
    dtype: np.dtype[Any]

    def __call__(self, *arrays: Array) -> Array:
        shape = np.broadcast_shapes(*(array.shape[:2] for array in arrays))
        return np.require(np.broadcast_to(self.function(*arrays), shape), self.dtype, ["C", "W"])


def _by_chunk(step: _Step, arrays: list[Array | da.Array], chunks: tuple[Any, ...], name: str) -> da.Array:
    arguments: list[Any] = []
    for number, array in enumerate(arrays):
        own = (*(-1 if length == 1 else along for length, along in zip(array.shape, chunks, strict=False)),)
        own += (-1,) * (array.ndim - 2)
        if (view := view_of(array)) is not None:
            array = sourced_array(view, own)
        array = array.rechunk(own) if isinstance(array, da.Array) else da.from_array(array, own)
        arguments += [array, (*_LEADING, *(f"{number} {axis}" for axis in range(2, array.ndim)))]
    meta = np.empty((0, 0), step.dtype)
    return da.blockwise(step, _LEADING, *arguments, concatenate=True, meta=meta, token=f"{name}-field")


@dataclass(frozen=True, eq=False)
class CombinedSource:
    step: _Step
    operands: tuple[View | Array, ...]
    shape: tuple[int, int]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.step.dtype

    @property
    def _views(self) -> list[View]:
        return [operand for operand in self.operands if isinstance(operand, View)]

    @cached_property
    def token(self) -> str:
        return tokenize(
            self.step, [(x.source.token, x.frames, x.atoms) if isinstance(x, View) else x for x in self.operands]
        )

    def stamp(self) -> str:
        return " ".join(view.source.stamp() for view in self._views)

    @property
    def grain(self) -> tuple[int, int]:
        return max(self._views, key=lambda view: view.dtype.itemsize * np.prod(view.shape[2:])).grain

    def operands_of(self, view: View) -> list[View | Array]:
        """Each for the view's frames and atoms, unless it is the same for all."""

        def part(operand: View | Array) -> View | Array:
            if isinstance(operand, View):
                return operand.narrow(view.frames, view.atoms)
            wanted = zip((view.frames, view.atoms), operand.shape, self.shape, strict=False)
            return take(operand, *(index if length == whole else range(1) for index, length, whole in wanted))

        return list(map(part, self.operands))

    def read(self, frames: Index, atoms: Index) -> Array:
        operands = self.operands_of(View(self, frames, atoms))
        return self.step(*(operand.read() if isinstance(operand, View) else operand for operand in operands))
