"""The density of states by the kernel polynomial method.

The Chebyshev moments come from a Gauss rule for each random probe. They equal those of the usual recurrence, but the
range of the expansion is chosen afterwards: it cannot be too narrow, and it starts at 0 if no mode is unstable.
"""

from functools import partial

import numpy as np
import xarray as xr
from numpy.polynomial.chebyshev import chebvander

from mdflow._types import Array
from mdflow.engine import Observable, Quantity, Tile, block_estimates, jackknife_variance, map_frames
from mdflow.modes._model import Model
from mdflow.modes._modeset import frequencies
from mdflow.modes._operator import Operator
from mdflow.modes._spectrum import UNSTABLE, FrequencyBins

_PROBES_AT_ONCE = 32


def gauss_rules(traj: xr.Dataset, model: Model, frames: Array, moments: int, probes: int, seed: int) -> xr.Dataset:
    """The frequencies `node` and their `weight`, over (time, probe, step). A probe's weights add up to 1."""
    steps, dims = (moments + 1) // 2, ("probe", "step_of_rule")
    return map_frames(
        traj,
        name="kernel_polynomial",
        inputs=model.inputs,
        function=partial(_probe, model=model, steps=steps, probes=probes, seed=seed),
        quantities={"node": Quantity(dims), "weight": Quantity(dims)},
        coords=dict(zip(dims, (np.arange(probes), np.arange(steps)), strict=True)),
        frames=frames,
        cost=model.cost + 1e-9 * model.blocks * probes * steps,
    )


def _probe(tile: Tile, model: Model, steps: int, probes: int, seed: int) -> dict[str, Array]:
    nodes, weights = np.empty((2, tile.frames.size, probes, steps))
    for row, frame in enumerate(tile.frames):
        matrix = model.matrix(tile, row)
        operator, rng = Operator(matrix), np.random.default_rng([seed, frame])
        for first in range(0, probes, _PROBES_AT_ONCE):
            batch = slice(first, min(probes, first + _PROBES_AT_ONCE))
            signs = rng.choice([-1.0, 1.0], (matrix.size, batch.stop - first))
            signs -= matrix.translations @ (matrix.translations.T @ signs)
            nodes[row, batch], weights[row, batch] = operator.quadrature(operator.renumbered(signs), steps)
        nodes[row] = frequencies(nodes[row], np.abs(nodes[row]).max())
        weights[row] /= model.size - model.periodic.size
    return {"node": nodes, "weight": weights}


def density_of_probes(
    rules: xr.Dataset, bins: FrequencyBins, moments: int, parameters: dict[str, object]
) -> Observable:
    return Observable(
        name="density_of_states",
        inputs={"node": rules["node"], "weight": rules["weight"]},
        accumulate=partial(_expand, edges=bins.edges, moments=moments),
        finish=_average,
        quantities={
            "dos": bins.quantity("density of states"),
            "dos_stochastic_error": Quantity(
                ("omega",), bins.quantity("").units, "standard error from the random probes", exact=True
            ),
            "unstable_fraction": UNSTABLE,
        },
        coords=bins.coords,
        parameters={**parameters, **bins.parameters},
        cost=2e-8 * moments * (rules["node"][0].size + bins.edges.size),
    )


def _expand(tile: Tile, edges: Array, moments: int) -> dict[str, Array]:
    below = sum(
        _share_below(np.append(edges, 0.0), nodes, weights, moments)
        for nodes, weights in zip(tile["node"], tile["weight"], strict=True)
    )
    assert isinstance(below, np.ndarray)
    return {"dos": np.diff(below[:, :-1]) / np.diff(edges), "unstable_fraction": below[:, -1].mean()}


def _share_below(omega: Array, nodes: Array, weights: Array, moments: int) -> Array:
    """The integral of the Jackson-damped Chebyshev series up to each frequency: shape (probes, frequencies)."""
    eigenvalues = nodes * np.abs(nodes)
    low, high = min(0.0, eigenvalues.min()), max(0.0, eigenvalues.max())

    def mapped(values: Array) -> Array:
        return np.clip(2 * (values - low) / (high - low) - 1, -1, 1)

    mu = np.array([w @ chebvander(x, moments - 1) for x, w in zip(mapped(eigenvalues), weights, strict=True)])
    n, turn = np.arange(1, moments), np.pi / (moments + 1)
    jackson = ((moments - n + 1) * np.cos(turn * n) + np.sin(turn * n) / np.tan(turn)) / (moments + 1)
    angle = np.arccos(-mapped(omega * np.abs(omega)))  # from the bottom of the spectrum, where it is exactly 0
    terms = mu[:, 1:] * (2 * (-1.0) ** n * jackson / n)
    return (mu[:, :1] * angle + terms @ np.sin(np.outer(n, angle))) / np.pi


def _average(means: dict[str, Array]) -> dict[str, Array]:
    """Each probe is an independent estimate, so probes serve as the blocks of the stochastic error."""
    counts = np.ones(len(means["dos"]), np.int64)
    samples = np.array([sample["dos"] for sample in block_estimates({"dos": means["dos"]}, counts, dict, False)[0]])
    error = np.sqrt(jackknife_variance(samples, counts[:, None]))
    return {"dos": samples[0], "dos_stochastic_error": error, "unstable_fraction": means["unstable_fraction"]}
