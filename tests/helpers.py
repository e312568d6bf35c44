"""Made-up trajectories, and brute-force definitions that share no code with mdflow."""

import contextlib
import itertools
import math

import dask
import numpy as np

import mdflow as mf
from mdflow.store._shards import ShardedArray

SKEWED = np.array([[9.0, 0.4, 0.0], [2.5, 8.0, 0.3], [-1.5, 2.0, 10.0]])


def walk(rng, frames=40, atoms=12, dimensions=3, step=0.3):
    return rng.uniform(0, 8, (1, atoms, dimensions)) + np.cumsum(
        rng.normal(0, step, (frames, atoms, dimensions)), axis=0
    )


def two_species(atoms):
    return np.where(np.arange(atoms) % 3 == 1, "B", "A")


def walkers(rng, frames=40, atoms=12, dimensions=3, **options):
    defaults = {"species": two_species(atoms), "cell": SKEWED[:dimensions, :dimensions], "unwrap": False}
    return mf.from_arrays(walk(rng, frames, atoms, dimensions), **defaults | options)


def distances(position, cell, periodic=True):
    """All nearest-image distances, by trying the images."""
    dimensions = position.shape[1]
    periodic = np.broadcast_to(periodic, dimensions)
    difference = position[None] - position[:, None]
    difference = difference - (np.rint(difference @ np.linalg.inv(cell)) * periodic) @ cell
    shifts = itertools.product(*[(-1, 0, 1) if closed else (0,) for closed in periodic])
    return np.min([np.linalg.norm(difference + np.array(shift) @ cell, axis=2) for shift in shifts], axis=0)


def pair_counts(position, cell, labels, edges, periodic=True):
    """Ordered pairs by (bin, a, b), in bins closed on the left."""
    r = distances(position, cell, periodic)
    np.fill_diagonal(r, np.inf)
    names = sorted(set(labels))
    below = [[np.searchsorted(np.sort(r[labels == a][:, labels == b].ravel()), edges) for b in names] for a in names]
    return np.moveaxis(np.diff(below), 2, 0)


def shell_volumes(edges, dimensions):
    return {1: 2, 2: math.pi, 3: 4 * math.pi / 3, 4: math.pi**2 / 2}[dimensions] * np.diff(edges**dimensions)


def mean_over_pairs(function, steps, lags, origins=None):
    """The mean of function(first, second) over the frames that are each lag apart."""
    frame_at = {step: frame for frame, step in enumerate(steps)}
    origins = range(len(steps)) if origins is None else origins
    pairs = [[(o, frame_at[steps[o] + lag]) for o in origins if steps[o] + lag in frame_at] for lag in lags]
    return np.array([np.mean([function(*pair) for pair in found], axis=0) for found in pairs])


def square_displacement(position, lags, origins=None, steps=None):
    """The mean over origins, by (lag, atom, axis)."""
    steps = range(len(position)) if steps is None else steps
    return mean_over_pairs(lambda a, b: (position[b] - position[a]) ** 2, steps, lags, origins)


def by_species(values, labels, axis=1):
    return np.stack([values.compress(labels == name, axis).mean(axis) for name in sorted(set(labels))], axis)


def tile_memory(size):
    return dask.config.set({"mdflow.tile-memory": size})


def no_computing():
    def refuse(*_, **__):
        raise AssertionError("a Dask graph was computed")

    return dask.config.set(scheduler=refuse)


@contextlib.contextmanager
def store_reads(variable="position"):
    """Record the indices of each read of a stored variable."""
    reads, original = [], ShardedArray.read

    def read(self, *indices):
        if self.folder.name == variable:
            reads.append(indices)
        return original(self, *indices)

    ShardedArray.read = read
    try:
        yield reads
    finally:
        ShardedArray.read = original


def assert_same_result(got, want, rtol=1e-9):
    """Equal to rounding, judged against each variable's largest value."""
    got, want = got.compute(), want.compute()
    assert set(got.variables) == set(want.variables)
    for name, expected in want.variables.items():
        if expected.dtype.kind in "fc":
            scale = np.abs(np.nan_to_num(expected.values)).max(initial=0)
            np.testing.assert_allclose(
                got[name].values, expected.values, rtol=0, atol=rtol * scale + 1e-20, err_msg=name
            )
        else:
            np.testing.assert_array_equal(got[name].values, expected.values, err_msg=name)


def dump_text(frames, columns="id type x y z", steps=None, box=("0 10",) * 3, flags="pp pp pp", before=""):
    """A LAMMPS text dump. Each frame is a list of rows, given as text or as numbers."""
    lines = []
    for step, rows in zip(steps or range(0, 10 * len(frames), 10), frames, strict=True):
        lines += [
            f"{before}ITEM: TIMESTEP",
            step,
            "ITEM: NUMBER OF ATOMS",
            len(rows),
            f"ITEM: BOX BOUNDS {flags}",
            *box,
        ]
        lines += [f"ITEM: ATOMS {columns}", *(r if isinstance(r, str) else " ".join(map(str, r)) for r in rows)]
    return "".join(f"{line}\n" for line in lines)
