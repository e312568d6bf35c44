import numpy as np
import pytest

import mdflow as mf
from tests.helpers import SKEWED, dump_text, no_computing, walk

pytestmark = pytest.mark.usefixtures("small_chunks")


def wrap(position, cell):
    return (position @ np.linalg.inv(cell)) % 1 @ cell


def assert_centers(centers, true, mass, molecule, cell):
    """Equal to the means of the true positions, but for one constant lattice vector for each molecule."""
    want = np.stack([np.average(true[:, molecule == m], 1, mass[molecule == m]) for m in np.unique(molecule)], 1)
    images = (centers.position.values - want) @ np.linalg.inv(cell)
    np.testing.assert_allclose(images, np.broadcast_to(np.rint(images[0]), images.shape), atol=1e-11)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("stays_wrapped", [False, True])
def test_small_molecules_in_a_changing_skewed_cell(rng, d, stays_wrapped):
    molecule, mass, charge = rng.permutation(np.repeat([4, 7, 9, 30], 3)), rng.uniform(1, 16, 12), rng.normal(size=12)
    cell = SKEWED[:d, :d] * rng.uniform(0.99, 1.01, (25, 1, 1))
    true = walk(rng, 25, 31, d)[:, molecule] + rng.uniform(-0.4, 0.4, (25, 12, d))
    velocity = rng.normal(size=true.shape)
    traj = mf.from_arrays(
        wrap(true, cell), cell=cell, velocity=velocity, mass=mass, charge=charge, unwrap=not stays_wrapped
    )
    traj = traj.assign(position=traj.position.variable.chunk({"time": 7, "atom": 5}))
    traj = traj.assign_coords(molecule=("atom", molecule))
    traj.position.attrs |= {"wrapping": "wrapped"} if stays_wrapped else {}
    with no_computing():
        centers = mf.molecule_centers(traj)
    assert_centers(centers, true, mass, molecule, cell)
    assert centers.atom.values.tolist() == [4, 7, 9, 30]
    np.testing.assert_allclose(
        centers.velocity.sel(atom=7), np.average(velocity[:, molecule == 7], 1, mass[molecule == 7])
    )
    np.testing.assert_allclose((centers.mass * centers.velocity).sum("atom"), mass @ velocity)
    np.testing.assert_allclose(centers.charge.sel(atom=9), charge[molecule == 9].sum())


def test_a_spinning_dumbbell_moves_as_its_centre_does():
    t = np.arange(40.0)[:, None]
    arm = np.hstack([np.cos(t), np.sin(t)])
    true = np.stack([0.5 * t - 0.25 * arm, 0.5 * t + 0.75 * arm], 1)
    traj = mf.from_arrays(true % 10, cell=[10, 10], mass=[3, 1], species=["N", "O"]).assign_coords(
        molecule=("atom", [1, 1])
    )
    centers = mf.molecule_centers(traj)
    assert centers.species.item() == "NO"
    np.testing.assert_allclose(mf.msd(centers, lags=[1, 2], blocks=1).msd_total, [0.5, 2])


def rod(rng, atoms, direction):
    return np.arange(atoms)[:, None] * np.array(direction) + walk(rng, 9, 1) + rng.normal(0, 0.02, (9, atoms, 3))


def test_a_chain_longer_than_the_cell(rng):
    true, mass = rod(rng, 40, [0.9, 0.3, 0.1]), rng.uniform(1, 9, 40)
    traj = mf.from_arrays(wrap(true, SKEWED), cell=SKEWED, mass=mass).assign_coords(molecule=("atom", np.ones(40, int)))
    assert_centers(mf.molecule_centers(traj), true, mass, np.ones(40), SKEWED)
    order = rng.permutation(40)
    with pytest.warns(mf.InputWarning, match="lack bonds"):
        assert_centers(mf.molecule_centers(traj.isel(atom=order)), true, mass, np.ones(40), SKEWED)


def test_bonds_settle_a_chain_that_runs_through_its_own_image(rng, put, tmp_path):
    true, ids, cell = rod(rng, 25, [1, 0.02, 0]), rng.permutation(25) + 1, 10 * np.eye(3)
    atoms = "".join(f"{atom} 1 {1 + k % 2} 0 0 0\n" for k, atom in enumerate(ids))
    bonds = "".join(f"{k + 1} 1 {ids[k]} {ids[k + 1]}\n" for k in range(24))
    data = f"\n25 atoms\n24 bonds\n2 atom types\nMasses\n1 1\n2 5\nAtoms # bond\n{atoms}Bonds\n{bonds}"
    frames = [[[atom, *row] for atom, row in zip(ids, frame.tolist(), strict=True)] for frame in true % 10]
    traj = mf.convert(put(dump_text(frames, "id x y z")), tmp_path / "run.zarr", topology=put(data, "data"))
    centers = mf.molecule_centers(traj)
    assert_centers(centers, true, 1 + 4 * (np.arange(25) % 2), np.ones(25), cell)
    assert centers.species.item() == "1(13)2(12)"


def test_kinds_of_molecule_and_no_cell():
    traj = mf.from_arrays(np.arange(16.0).reshape(8, 2), mass=1, species=list("OHHCCCCN")).assign_coords(
        molecule=("atom", [1, 1, 1, 2, 2, 3, 4, 4]), residue=("atom", ["SOL"] * 3 + ["PE"] * 4 + ["CAP"])
    )
    centers = mf.molecule_centers(traj)
    assert centers.species.values.tolist() == ["SOL", "PE-C2", "PE-C", "CN"]
    assert mf.select(centers, group="solvent").position.values.tolist() == [[[2, 3]]]


def test_lammps_puts_free_atoms_in_molecule_zero(read):
    traj = read(dump_text([["1 0 1 1 1 1", "2 0 1 5 1 1", "3 1 1 2 2 2", "4 1 3 3 2 2"]], "id mol mass x y z"))
    with pytest.warns(mf.InputWarning, match="molecule id 0"):
        assert mf.molecule_centers(traj).position.values[0, :, 0].tolist() == [2.75, 1, 5]


def test_what_centres_cannot_do_without():
    traj = mf.from_arrays([[0, 0], [4.5, 0]], cell=[10, 10])
    paired = traj.assign_coords(molecule=("atom", [1, 1]))
    for lacking, message in [
        (traj, "needs 'molecule'"),
        (paired, "needs 'mass'"),
        (paired.assign_coords(mass=0), "masses"),
    ]:
        with pytest.raises(mf.InputError, match=message):
            mf.molecule_centers(lacking)
    with pytest.warns(mf.InputWarning, match="unreliable"):
        mf.molecule_centers(paired.assign_coords(mass=1)).compute()
