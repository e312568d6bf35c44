import itertools

import numpy as np
import pytest

import mdflow as mf
from tests.dynamics.reference import LOG_BLOCKS, System
from tests.helpers import shell_volumes, tile_memory, walkers

EDGES = np.linspace(0.2, 1.7, 6)
BINS = {"r_min": 0.2, "r_max": 1.7, "bins": 5}


def in_bins(system, origin, later):
    """By (bin, i, j): whether an image of j in the later frame is in the bin around i at the origin."""
    shifts = np.array(list(itertools.product(range(-2, 3), repeat=system.path.shape[2]))) @ system.cells[later]
    carried = system.wrapped[origin] @ np.linalg.inv(system.cells[origin]) @ system.cells[later]
    apart = system.wrapped[later] - carried[:, None]
    r = np.linalg.norm(apart[:, :, None] + shifts, axis=3).min(axis=2) + 99 * np.eye(len(apart))
    return np.array([(low <= r) & (r < high) for low, high in itertools.pairwise(EDGES)])


@pytest.mark.parametrize(
    ("made", "budget"),
    [({}, "1MiB"), ({"breathing": 0.05}, 4000), ({"dimensions": 2, "steps": LOG_BLOCKS, "breathing": 0.05}, "1MiB")],
)
def test_against_brute_force(rng, made, budget):
    system, lags, origins = System.make(rng, **made), [0, 2, 16], slice(0, None, 2)
    with tile_memory(budget):
        result = mf.van_hove(system.traj, lags=lags, origins=origins, weights={"A": 1, "B": 3}, **BINS).compute()
    volumes, b = shell_volumes(EDGES, system.path.shape[2]), np.where(system.labels == "A", 1, 3)
    shares, relative = np.array([w / w.sum() for w in system.groups()[:2]]), b / b.mean()
    for place, lag in enumerate(lags):
        pairs, got = system.pairs(lag, origins), result.isel(lag=place)
        found = np.array([in_bins(system, *pair) for pair in pairs]) / volumes[:, None, None]
        g = np.mean([x * np.linalg.det(system.cells[later]) for x, (_, later) in zip(found, pairs, strict=True)], 0)
        np.testing.assert_allclose(got.G_distinct, shares @ g @ shares.T)
        np.testing.assert_allclose(got.G_distinct_total, g @ relative @ relative / b.size**2)
        r = np.linalg.norm(system.displacements(lag, origins), axis=2)
        own = np.histogram(r, EDGES, weights=np.broadcast_to(relative**2, r.shape))[0] / len(r) / volumes
        np.testing.assert_allclose(got.G_total, (own + found.mean(axis=0) @ relative @ relative) / b.size)


def test_lag_zero_is_the_radial_distribution(liquid):
    options = {"r_max": 2.5, "bins": 25, "origins": slice(0, 100, 10)}
    result, static = mf.van_hove(liquid, lags=[0, 5], **options).compute(), mf.rdf(liquid, **options).compute()
    np.testing.assert_allclose(result.G_distinct[0], static.g)
    np.testing.assert_allclose(result.G_distinct_total_variance[0], static.g_total_variance, atol=1e-15)
    density = 256 / np.linalg.det(liquid.cell.values[0])
    np.testing.assert_allclose(result.G_total, result.G_self_total + density * result.G_distinct_total)
    np.testing.assert_allclose(result.G_self_total.values @ shell_volumes(np.linspace(0, 2.5, 26), 3), 1)
    assert (result.G_self.units, result.G_distinct.units, result.r.units) == ("sigma^-3", "1", "sigma")


def test_distant_images_in_a_breathing_cell_keep_their_distance():
    lengths = np.tile([10.0, 10.1], 3)
    position = lengths[:, None, None] * np.array([[100.1, 0.5, 0.5], [-29.75, 0.5, 0.5]])
    traj = mf.from_arrays(position, cell=np.repeat(lengths[:, None], 3, axis=1), unwrap=False)
    g = mf.van_hove(traj, r_max=5, bins=5, lags=[1], part="distinct").G_distinct_total.values[0]
    assert np.flatnonzero(g).tolist() == [1]


def test_the_distinct_part_needs_no_unwrapping(rng):
    system = System.make(rng, breathing=0.05)
    wrapped = system.traj.assign(
        position=system.traj.position.copy(data=system.wrapped).assign_attrs(wrapping="wrapped")
    )
    got, want = mf.van_hove(wrapped, part="distinct", lags=[5], **BINS), mf.van_hove(system.traj, lags=[5], **BINS)
    np.testing.assert_allclose(got.G_distinct, want.G_distinct)


def test_each_part_gives_only_its_variables(rng):
    assert "G_self" not in mf.van_hove(walkers(rng), part="distinct")
    assert {"G_distinct", "G_total"}.isdisjoint(mf.van_hove(walkers(rng, cell=None), r_max=50, part="self"))


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({}, {"r_max": 5}, "half the smallest perpendicular width"),
        ({"cell": None}, {"r_max": 1}, "needs 'cell'"),
        ({"cell": None}, {"part": "self"}, "without r_max"),
        ({}, {"part": "all"}, "part must be one of"),
        ({}, {"cage": mf.Nearest(3)}, "part='self'"),
        ({}, {"reference": "system", "part": "distinct"}, "part='self'"),
    ],
)
def test_bad_input(rng, made, options, message):
    with pytest.raises(mf.InputError, match=message):
        mf.van_hove(walkers(rng, **made), **options)


def shortest(vectors, cell):
    vectors = vectors - np.rint(vectors @ np.linalg.inv(cell)) @ cell
    tried = vectors[..., None, :] + np.array(list(itertools.product(range(-2, 3), repeat=len(cell)))) @ cell
    return np.take_along_axis(tried, np.linalg.norm(tried, axis=-1).argmin(axis=-1)[..., None, None], -2)[..., 0, :]


@pytest.mark.parametrize("images", ["nearest", "followed"])
@pytest.mark.parametrize(("dimensions", "r_max", "part"), [(3, 2.0, "both"), (3, 7.0, "self"), (2, 7.0, "distinct")])
def test_counts_of_chosen_images(rng, images, dimensions, r_max, part):
    traj, lags, edges = walkers(rng, 200, dimensions=dimensions), [0, 1, 190], np.linspace(0, r_max, 8)
    options = {"lags": lags, "origins": slice(4), "r_max": r_max, "bins": 7}
    result = mf.van_hove(traj, images=images, counts=True, part=part, **options).compute()
    x, cell, kinds = traj.position.values, traj.cell.values[0], traj.species.values == np.array([["A"], ["B"]])
    for place, lag in enumerate(lags):
        start, moved = x[:4, None] - x[:4, :, None], (x[lag : lag + 4] - x[:4])[:, None]
        apart = shortest(start + moved, cell) if images == "nearest" else shortest(start, cell) + moved
        found = (np.digitize(np.linalg.norm(apart, axis=3), edges) == np.arange(1, 8)[:, None, None, None]).mean(1)
        if part != "distinct":
            np.testing.assert_allclose(result.count_self[place], np.einsum("rii->ri", found) @ kinds.T)
        if part != "self":
            np.testing.assert_allclose(result.count_distinct[place], kinds @ (found * (1 - np.eye(12))) @ kinds.T)


@pytest.mark.parametrize("images", ["nearest", "followed"])
@pytest.mark.parametrize("periodic", [True, [True, False, True], False])
def test_one_image_of_every_pair_is_counted(rng, images, periodic):
    traj = walkers(rng, periodic=periodic)
    result = mf.van_hove(traj, images=images, counts=True, lags=[0, 30], r_max=60).compute()
    np.testing.assert_allclose(result.count_distinct.sum("r"), [[[8 * 7, 8 * 4], [4 * 8, 4 * 3]]] * 2)
    np.testing.assert_allclose(result.count_self.sum("r"), [[8, 4]] * 2)


def test_followed_images_in_a_fluctuating_cell(rng):
    system, origins = System.make(rng, breathing=0.05), slice(0, 6)
    options = {"lags": [16], "origins": origins, "part": "distinct", "images": "followed", "counts": True}
    result = mf.van_hove(system.traj, **options, **BINS)
    counts = []
    for (origin, _), moved in zip(system.pairs(16, origins), system.displacements(16, origins), strict=True):
        start = shortest(system.wrapped[origin] - system.wrapped[origin][:, None], system.cells[origin])
        counts.append(np.histogram(np.linalg.norm(start + moved, axis=2) + 99 * np.eye(len(moved)), EDGES)[0])
    np.testing.assert_allclose(result.count_distinct.sum(["species_a", "species_b"])[0], np.mean(counts, axis=0))
