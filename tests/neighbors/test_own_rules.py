"""Neighbour lists as tables, rules made of them, the topology's bonds, and subclasses."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mdflow as mf
from tests.helpers import SKEWED, assert_same_result, distances, no_computing, walkers


@pytest.fixture
def traj(rng):
    return walkers(rng, frames=4, atoms=30, dt=0.5).assign_coords(atom=np.arange(30) * 2 + 5)


def as_matrix(pairs, name):
    matrix = np.zeros((30, 30))
    matrix[(pairs.atom_a.values - 5) // 2, (pairs.atom_b.values - 5) // 2] = pairs[name].values
    return matrix


def test_a_list_against_brute_force(traj):
    pairs = mf.neighbor_list(traj, mf.Cutoff(3.5), frame=-1)
    r = distances(traj.position.values[-1], SKEWED)
    np.testing.assert_allclose(as_matrix(pairs, "distance"), np.where(r < 3.5, r, 0))
    apart = traj.position[-1].sel(atom=pairs.atom_b).values - traj.position[-1].sel(atom=pairs.atom_a).values
    images = (pairs.vector.values - apart) @ np.linalg.inv(SKEWED)
    np.testing.assert_allclose(images, np.rint(images), atol=1e-12)
    assert (pairs.time, set(pairs.weight.values)) == (1.5, {1})


def test_a_list_of_a_lattice_has_each_image_and_each_face():
    pairs = mf.neighbor_list(mf.from_arrays([[0.0, 0, 0]], cell=[1, 2, 3]), mf.Voronoi(weighted=True))
    np.testing.assert_allclose(
        sorted(zip(pairs.distance, pairs.weight, strict=True)), [[1, 6]] * 2 + [[2, 3]] * 2 + [[3, 2]] * 2
    )


ANALYSES = {
    "steinhardt": lambda traj, rule: mf.steinhardt(traj, degrees=[4], neighbors=rule),
    "histogram": lambda traj, rule: mf.neighbor_histogram(traj, neighbors=rule, max_count=40),
    "cage": lambda traj, rule: mf.msd(traj, lags=[1, 2], cage=rule),
    "coarse_grain": lambda traj, rule: mf.coarse_grain(traj, "position", neighbors=rule).to_dataset(),
    "harmonics": lambda traj, rule: mf.harmonic_correlation(traj, neighbors=rule, max_degree=2, lags=[0, 1]),
    "divergence": lambda traj, rule: mf.divergence_curl(traj, "position", neighbors=rule),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_a_rule_made_of_lists_gives_what_their_rule_does(traj, name):
    rule = mf.Voronoi(weighted=True)  # in so small a cell, not all of its neighbours are nearest images
    listed = mf.Listed([mf.neighbor_list(traj, rule, frame) for frame in (3, 1, 0, 2)])
    with no_computing():
        lazy = ANALYSES[name](traj, listed)
    assert_same_result(lazy, ANALYSES[name](traj, rule))


def test_a_table_serves_all_frames_with_the_nearest_images(traj):
    first, second = np.triu_indices(30, 1)
    table = pd.DataFrame({"atom_a": first * 2 + 5, "atom_b": second * 2 + 5, "weight": second})
    for frame in (0, 3):
        pairs = mf.neighbor_list(traj, mf.Listed(table, mutual=True), frame)
        np.testing.assert_allclose(as_matrix(pairs, "distance"), distances(traj.position.values[frame], SKEWED))
    assert as_matrix(pairs, "weight")[7, 2] == as_matrix(pairs, "weight")[2, 7] == 7
    assert mf.neighbor_list(traj, mf.Listed({"atom_a": [], "atom_b": []})).sizes["pair"] == 0


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        ({"atom_a": [5]}, "needs the columns"),
        ({"atom_a": [5], "atom_b": [7, 9]}, "atom_b must be"),
        ({"atom_a": [5], "atom_b": [7], "weight": [-1]}, ">= 0"),
        ({"atom_a": [5], "atom_b": [7], "weight": [np.nan]}, "finite"),
        ([{"atom_a": [5], "atom_b": [7]}] * 3, "3 lists without times, but 4 frames"),
    ],
)
def test_bad_lists_fail_at_the_call(traj, lists, message):
    with no_computing(), pytest.raises(mf.InputError, match=message):
        mf.neighbor_histogram(traj, neighbors=mf.Listed(lists))


def test_absent_atoms_and_frames_are_reported(traj):
    with pytest.warns(mf.InputWarning, match="no atoms with the ids '0'"):
        assert mf.neighbor_list(traj, mf.Listed({"atom_a": [5, 0], "atom_b": [7, 7]})).sizes["pair"] == 1
    with pytest.raises(mf.InputError, match="no list has the time of frame 1"):
        mf.neighbor_list(traj, mf.Listed([mf.neighbor_list(traj, mf.Nearest(1))]), frame=1)


@dataclass
class Touching(mf.NeighborRule):
    radius: np.ndarray

    def inputs(self, traj):
        return {"radius": self.radius}

    def find(self, frame):
        bonds, radius = frame.neighbors(mf.Cutoff(4.0)), frame["radius"]
        bonds = bonds.weighted(1 / bonds.lengths)
        return bonds.where(bonds.lengths < radius[bonds.owners] + radius[bonds.indices])


@pytest.mark.parametrize("shape", [(30,), (4, 30)])
def test_a_subclass_with_a_field_and_weights(traj, rng, shape):
    radius = rng.uniform(1, 1.7, shape)
    pairs = mf.neighbor_list(traj, Touching(radius), frame=2)
    r, own = distances(traj.position.values[2], SKEWED) + 99 * np.eye(30), np.broadcast_to(radius, (4, 30))[2]
    np.testing.assert_allclose(as_matrix(pairs, "weight"), np.where(r < own + own[:, None], 1 / r, 0))


def test_a_subclass_of_a_built_in_rule_on_a_cluster(traj, client):
    class Alike(mf.Cutoff):
        def find(self, frame):
            bonds = super().find(frame)
            return bonds.where(frame.species[bonds.owners] == frame.species[bonds.indices])

    same = mf.Cutoff({("A", "A"): 3, ("B", "B"): 3, ("A", "B"): 0})
    assert_same_result(ANALYSES["histogram"](traj, Alike(3)), ANALYSES["histogram"](traj, same))


def test_rules_that_differ_only_in_a_value_do_not_share_tasks(traj):
    import dask

    small, large = dask.compute(*(ANALYSES["histogram"](traj, Touching(np.full(30, r))) for r in (1.0, 1.5)))
    assert small.coordination.sum() < large.coordination.sum()


@pytest.mark.parametrize(
    ("find", "message"),
    [
        (lambda self, frame: ([0], [1]), "must return a list of all atoms"),
        (lambda self, frame: frame.pairs([0], [30]), "from 0 to 29"),
        (lambda self, frame: frame.pairs([0], [1, 2]), "1 first atoms, but 2"),
        (lambda self, frame: frame.pairs([0], [1], [-1.0]), "weights must be"),
        (lambda self, frame: frame.neighbors(mf.Nearest(1)).where([0, 1]), "a bool for each"),
        (mf.NeighborRule.find, "with a method find"),
    ],
)
def test_faults_of_a_subclass_are_named(traj, find, message):
    with pytest.raises(mf.InputError, match=message):
        mf.neighbor_list(traj, type("Mine", (mf.NeighborRule,), {"find": find})())


RING = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (4, 5)]


@pytest.fixture
def ring(tmp_path, rng):
    """A ring with a cross-link and a tail, as a trajectory and a PSF file."""
    atoms = "".join(f"{k} A {70 + k // 3}{'B' * (k == 5)} RNG C{k} C 0.0 12.011 0\n" for k in range(1, 6))
    bonds = " ".join(f"{a} {b}" for a, b in RING)
    (tmp_path / "ring.psf").write_text(f"PSF\n\n1 !NTITLE\nring\n\n5 !NATOM\n{atoms}\n6 !NBOND\n{bonds}\n")
    with pytest.warns(mf.InputWarning, match="elements are guessed"):
        return mf.open_trajectory(walkers(rng, frames=4, atoms=5, dt=1), topology=tmp_path / "ring.psf")


def bonds_of(traj):
    pairs = mf.neighbor_list(traj, mf.Bonded())
    return sorted(zip(pairs.atom_a.values.tolist(), pairs.atom_b.values.tolist(), strict=True))


def both_ways(bonds):
    return sorted([*bonds, *(bond[::-1] for bond in bonds)])


def test_all_bonds_and_residue_numbers_survive_stores_and_selections(ring, tmp_path):
    stored = mf.convert(ring.isel(time=slice(2)), tmp_path / "ring.zarr")
    stored = mf.convert(ring.isel(time=slice(2, None)), tmp_path / "ring.zarr", append=True)
    assert bonds_of(stored) == bonds_of(stored.isel(atom=[4, 2, 0, 1, 3])) == both_ways(RING)
    assert bonds_of(mf.select(stored, ids=[1, 3, 4])) == both_ways([(3, 4), (4, 1), (1, 3)])
    assert bonds_of(stored.isel(atom=0)) == []
    assert stored.residue_number.values.tolist() == [70, 70, 71, 71, 71]


def test_a_store_with_only_a_tree_says_so_and_can_be_appended_to(ring, tmp_path):
    mf.convert(ring.drop_vars(["bonded_to", "residue_number"]).isel(time=slice(2)), tmp_path / "old.zarr")
    old = mf.convert(ring.isel(time=slice(2, None)), tmp_path / "old.zarr", append=True)
    with pytest.warns(mf.InputWarning, match="rings are open"):
        assert len(bonds_of(old)) == 2 * 4
    with pytest.raises(mf.InputError, match=r"needs bonds.*TPR, PSF"):
        bonds_of(old.drop_vars("bond_parent"))


@pytest.mark.filterwarnings("ignore::mdflow.InputWarning")
def test_those_of_gromacs_files():
    import MDAnalysis

    gro, tpr = (Path(__file__).parents[1] / "fixtures" / "gromacs" / f"mixture.{end}" for end in ("gro", "tpr"))
    theirs = MDAnalysis.Universe(tpr)
    assert bonds_of(mf.open_trajectory(gro, topology=tpr)) == both_ways(
        [tuple(b) for b in (theirs.bonds.indices + 1).tolist()]
    )
    for traj in (mf.open_trajectory(gro), mf.open_trajectory(gro, topology=gro)):
        assert traj.residue_number.values.tolist() == [int(line[:5]) for line in gro.read_text().splitlines()[2:-1]]
