"""A check that a barostat lets the volume fluctuate as it should, which Berendsen's does not.

The longest density wave in the cell has the relative variance kB T / (V M), where M is the longitudinal modulus. That
is never below the bulk modulus, so the volume must fluctuate at least as much, whatever the temperature is.
"""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from mdflow._errors import warn
from mdflow._types import Array
from mdflow.engine import Quantity, Tile, map_frames
from mdflow.model import Cells, Membership, Species

_SAMPLED_FRAMES, _FEWEST_ATOMS = 100, 32
_MOST_RATIO = 2.5  # allows for noise, and for the dispersion in a small cell


def barostat_check(traj: xr.Dataset, cells: Cells, origins: Array, volume_variance: float) -> dict[str, xr.DataArray]:
    """An input whose computation warns if the relative variance is too small. There is none if atoms are missing."""
    ids = traj["atom"].values
    if "position" not in traj or Membership.changes(traj) or ids.size < _FEWEST_ATOMS or ids.dtype.kind not in "iu":
        return {}
    if ids.min() > 1 or np.ptp(ids) >= ids.size:
        return {}
    species, vectors = Species.of(traj), cells.continued(int(origins[0]))
    inverse = np.linalg.inv(vectors)[:, :, cells.periodic]
    waves = map_frames(
        traj,
        name="density_waves",
        inputs={
            "position": traj["position"].transpose("time", "atom", "dimension"),
            "inverse": xr.DataArray(inverse, dims=("time", "row", "axis")),
            "species": species.codes,
        },
        function=partial(_waves, species=len(species)),
        quantities={"wave": Quantity(("axis", "group"), dtype=np.complex128)},
        coords={"axis": range(inverse.shape[2]), "group": range(len(species))},
        frames=origins[:: -(-origins.size // _SAMPLED_FRAMES)],
    )["wave"].data
    check = partial(_compare, atoms=species.counts, volume_variance=volume_variance)
    done = da.blockwise(check, "a", waves, "tag", concatenate=True, meta=np.empty(0), token="barostat-finish")
    return {"barostat": xr.DataArray(done, dims="axis")}


def _waves(tile: Tile, species: int) -> dict[str, Array]:
    found = np.empty((tile.frames.size, tile["inverse"].shape[2], species), np.complex128)
    for row, (position, inverse) in enumerate(zip(tile["position"], tile["inverse"], strict=True)):
        fractions = position @ inverse
        for axis, terms in enumerate(np.exp(2j * np.pi * (fractions - fractions.mean(axis=0))).T):
            real, imaginary = (np.bincount(tile["species"], part, species) for part in (terms.real, terms.imag))
            found[row, axis] = real + 1j * imaginary
    return {"wave": found}


def _compare(waves: Array, atoms: Array, volume_variance: float) -> Array:
    """Each choice can only lower the waves' variance: steps in time, the best mix of species, the stiffest axis."""
    steps = np.diff(waves, axis=0)
    covariance = np.einsum("tia,tib->iab", steps, steps.conj()).real / (2 * len(steps))
    if not np.isfinite(covariance).all() or not covariance.any(axis=(1, 2)).all():
        return np.zeros(len(covariance))
    floor = 1e-12 * np.trace(covariance, axis1=1, axis2=2)[:, None, None] * np.eye(atoms.size)
    ratios = 1 / (np.linalg.inv(covariance + floor) @ atoms @ atoms) / volume_variance
    if ratios.min() > _MOST_RATIO:
        warn(
            f"the variance of the volume is {ratios.min():.2g} times smaller than the density waves in the cell "
            "require, so the constants are too large. Berendsen's barostat does that: use one that samples the "
            "ensemble, such as Nose-Hoover's, Parrinello-Rahman's or C-rescale. If the trajectory lacks some of the "
            "run's atoms, this check does not apply"
        )
    return ratios
