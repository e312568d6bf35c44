"""Systems whose true motion is known, and displacements by brute force."""

from dataclasses import dataclass

import numpy as np

import mdflow as mf
from tests.helpers import SKEWED, distances, two_species

LOG_BLOCKS = np.array([start + step for start in range(0, 64, 16) for step in (0, 1, 2, 4, 8)])
CHANGED_INTERVAL = np.array([*range(0, 20, 2), *range(20, 50, 3)])


@dataclass
class System:
    """Atoms that walk and drift. `path` is their motion in the mean cell, and `wrapped` their place in each cell."""

    path: np.ndarray
    wrapped: np.ndarray
    velocity: np.ndarray
    cells: np.ndarray
    steps: np.ndarray
    labels: np.ndarray
    mass: np.ndarray

    @classmethod
    def make(cls, rng, steps=range(20), atoms=14, dimensions=3, breathing=0.0):
        steps = np.array(steps)
        cells = 0.5 * SKEWED[:dimensions, :dimensions] * (1 + breathing * rng.uniform(-1, 1, (steps.size, 1, 1)))
        moves = rng.normal(0.1, 0.15, (steps.size, atoms, dimensions))
        path, mean = moves.cumsum(axis=0), cells.mean(axis=0)
        wrapped = (rng.uniform(0, 1, (atoms, dimensions)) + (path - path[0]) @ np.linalg.inv(mean)) % 1 @ cells
        velocity, mass = rng.normal(0.3, 1, moves.shape), rng.uniform(1, 4, atoms)
        return cls(path, wrapped, velocity, cells, steps, two_species(atoms), mass)

    @property
    def traj(self):
        given = {"species": self.labels, "velocity": self.velocity, "step": self.steps, "mass": self.mass}
        return mf.from_arrays(self.wrapped, cell=self.cells, **given)

    def pairs(self, lag, origins=None):
        frame_at = {step: frame for frame, step in enumerate(self.steps)}
        origins = range(self.steps.size)[origins or slice(None)]
        return [(o, frame_at[self.steps[o] + lag]) for o in origins if self.steps[o] + lag in frame_at]

    def relative(self, vectors, origin, cage=None, reference="lab"):
        """Vectors (atoms, d) less those of the reference and of the cage at `origin`; NaN where there is no cage."""
        vectors = vectors.copy()
        for group in {"lab": [], "system": [self.mass > 0], "species": [self.labels == s for s in "AB"]}[reference]:
            vectors[group] -= np.average(vectors[group], axis=0, weights=self.mass[group])
        if cage is None:
            return vectors
        r = distances(self.wrapped[origin], self.cells[origin]) + np.diag(np.full(len(vectors), np.inf))
        near = r < cage.r if isinstance(cage, mf.Cutoff) else r <= np.sort(r)[:, cage.n - 1, None]
        return vectors - [vectors[row].mean(axis=0) if row.any() else np.nan * vectors[0] for row in near]

    def displacements(self, lag, origins=None, **frame):
        """Shape (pairs, atoms, d)."""
        return np.array([self.relative(self.path[b] - self.path[a], a, **frame) for a, b in self.pairs(lag, origins)])

    def groups(self, weights=None):
        """The weight of each atom in the two partials and in the total."""
        squares = np.array([(weights or {"A": 1, "B": 1})[label] ** 2 for label in self.labels])
        return [1.0 * (self.labels == "A"), 1.0 * (self.labels == "B"), squares / squares.mean()]

    def means(self, values, weights=None):
        """Of values (pairs, atoms), without NaN: for A, for B and in total."""
        known = ~np.isnan(values)
        return [(np.nan_to_num(values) @ w).sum() / (known @ w).sum() for w in self.groups(weights)]

    def susceptibilities(self, values, weights=None):
        found = []
        for w, mean in zip(self.groups(weights), self.means(values, weights), strict=True):
            atoms, sums = ~np.isnan(values) @ w, np.nan_to_num(values) @ w
            found.append(np.mean([n * (total / n - mean) ** 2 for n, total in zip(atoms, sums, strict=True) if n]))
        return found


def assert_matches(result, name, want, atol=1e-11):
    """`want` has the two partials and the total along its last axis."""
    got = np.concatenate([result[name].transpose(..., "species"), result[f"{name}_total"].values[..., None]], axis=-1)
    np.testing.assert_allclose(got, want, rtol=1e-9, atol=atol)


def assert_within_errors(result, name, want, most):
    """The estimate is within five standard errors of the known answer, and those are below `most`."""
    error = np.sqrt(result[f"{name}_variance"])
    assert (abs(result[name] - want) <= 5 * error + 1e-12).all()
    assert error.max() < most
