"""Frequencies and eigenvectors."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from mdflow._checks import frame_index, one_of, whole
from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.engine import Quantity, Resources, Sampling, Tile, map_frames
from mdflow.model import as_trajectory
from mdflow.modes._hessian import bind_potential, described
from mdflow.modes._lowest import COPIES, block_width, lowest_eigenpairs
from mdflow.modes._model import Model
from mdflow.modes._modeset import frequencies
from mdflow.modes._participation import participation
from mdflow.modes._potentials import Potential

# LAPACK's copies of the matrix, its work space included, with eigenvectors and without.
_DENSE_COPIES = {True: 5, False: 2}

# The dense solver is the faster one when the iterated block would be more than this share of all modes.
_WIDEST_BLOCK = 0.1


def normal_modes(
    traj: xr.Dataset,
    potential: Potential,
    *,
    frame: int | slice | Sequence[int] | None = None,
    count: int | None = None,
    eigenvectors: bool = True,
    force_tolerance: float | None = None,
) -> xr.Dataset:
    """Vibrational modes: the eigenvalues omega^2 and eigenvectors e of the mass-weighted Hessian.

    An unstable mode, with a negative eigenvalue, has a negative omega. Zero modes, such as translations and the
    motions of atoms that touch no other, have omega exactly 0. Atom i moves by e_i / sqrt(m_i).

    Args:
        traj: The trajectory. It needs masses.
        potential: A pair potential such as LennardJones, InversePower or Hertz, or `FiniteDifferences`.
        frame: The index of one frame, for a result without a time dimension; or several frames. Default: all.
        count: Find only this many modes, those of lowest omega, by a sparse solver. Default: all d N.
        eigenvectors: Also give the eigenvectors and their participation ratios.
        force_tolerance: Warn if the force on an atom is larger; inf for instantaneous normal modes. Default: 0.001 of
            the largest force between two atoms, or for finite differences the force that one step makes.

    Returns:
        `omega[time, mode]`, ascending; `eigenvector[time, mode, atom, dimension]`, each of norm 1;
        `participation_ratio[time, mode]`; and `largest_force[time]`.

    Examples:
        >>> dimer = mf.from_arrays([[0, 0, 0], [2 ** (1 / 6), 0, 0]], mass=1)
        >>> mf.normal_modes(dimer, mf.LennardJones(cutoff=2.5), frame=0, force_tolerance=1e-9).omega.values.round(2)
        array([ 0.  ,  0.  ,  0.  ,  0.  ,  0.  , 10.69])
    """
    traj = as_trajectory(traj)
    if isinstance(frame, numbers.Number):
        frames = np.array([frame_index(frame, traj.sizes["time"])])
    else:
        frames = Sampling.of_frames(traj, origins=frame, blocks=1).origins  # type: ignore[arg-type]
    one_of("eigenvectors", eigenvectors, (True, False))
    model = bind_potential(potential, traj, frames, force_tolerance)
    wanted = model.size if count is None else whole("count", count, most=model.size)
    memory = _task_memory(frames.size)
    dense = _is_dense(model.size, wanted, eigenvectors, memory)
    quantities = {
        "omega": Quantity(("mode",), model.omega_units, "angular frequency"),
        "largest_force": Quantity((), model.units.force, "largest force on an atom"),
    }
    if eigenvectors:
        quantities["eigenvector"] = Quantity(("mode", "atom", "dimension"), "1", "eigenvector")
        quantities["participation_ratio"] = Quantity(("mode",), "1", "participation ratio")
    modes = map_frames(
        traj,
        name="normal_modes",
        inputs=model.inputs,
        function=partial(_solve, model=model, count=wanted, dense=dense, vectors=eigenvectors, memory=memory),
        quantities=quantities,
        coords={"mode": xr.Variable("mode", np.arange(wanted), {"units": "1", "long_name": "mode"})},
        parameters={"potential": described(potential), "count": count, "dimensions": traj.sizes["dimension"]},
        frames=frames,
        cost=model.cost + (2e-10 * model.size**3 if dense else 1e-6 * model.blocks * block_width(wanted)),
    )
    return modes.isel(time=0) if isinstance(frame, numbers.Number) else modes


def _task_memory(frames: int) -> float:
    """What one frame may use while the others run beside it."""
    resources = Resources.current()
    return min(resources.worker_memory, resources.memory / min(resources.threads, frames))


def _is_dense(size: int, count: int, vectors: bool, memory: float) -> bool:
    """Choose the solver, or refuse if neither fits."""
    dense, iterated = 8 * _DENSE_COPIES[vectors] * size**2, 8 * COPIES * size * block_width(count)
    if dense <= memory and block_width(count) > _WIDEST_BLOCK * size:
        return True
    if count < size and iterated <= memory:
        return False
    needed = dense if count == size else min(dense, iterated)
    raise InputError(
        f"{count:,} modes of a {size:,} x {size:,} Hessian need {format_bytes(needed)}, but a task has "
        f"{format_bytes(int(memory))}: give {'a' if count == size else 'a smaller'} count= for the lowest modes, or "
        "use density_of_states(traj, potential=...) for the whole spectrum by the kernel polynomial method"
    )


def _solve(tile: Tile, model: Model, count: int, dense: bool, vectors: bool, memory: float) -> dict[str, Array]:
    rows, shape = tile.frames.size, tile["position"].shape[1:]
    found = {"omega": np.empty((rows, count)), "largest_force": np.empty(rows)}
    if vectors:
        found |= {"eigenvector": np.empty((rows, count, *shape)), "participation_ratio": np.empty((rows, count))}
    for row in range(rows):
        matrix = model.matrix(tile, row)
        if dense:
            values, columns = np.linalg.eigh(matrix.dense()) if vectors else (np.linalg.eigvalsh(matrix.dense()), None)
            norm = np.abs(values).max()
        else:
            values, columns, norm = lowest_eigenpairs(matrix, count, memory)
        found["omega"][row], found["largest_force"][row] = frequencies(values[:count], norm), matrix.largest_force
        if vectors and columns is not None:
            eigenvector = found["eigenvector"][row]
            eigenvector.reshape(count, -1)[:] = columns[:, :count].T
            found["participation_ratio"][row] = participation(np.einsum("mia,mia->mi", eigenvector, eigenvector))
    return found
