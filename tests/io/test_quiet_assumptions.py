"""What opening a trajectory must notice: flat systems, wrong units, rounding, thinning and joined replicas."""

import warnings

import dask.array as da
import MDAnalysis
import numpy as np
import pytest

import mdflow as mf
from tests.helpers import dump_text, walk


def xyz(path, frames, pbc="T T T"):
    header = f'Lattice="10 0 0 0 10 0 0 0 10" Properties=species:S:1:pos:R:3 pbc="{pbc}"'
    path.write_text("".join(f"{len(x)}\n{header}\n" + "".join(f"H {a} {b} {c}\n" for a, b, c in x) for x in frames))
    return path


def dump(path, position, velocity=None, steps=None):
    values = position if velocity is None else np.concatenate([position, velocity], axis=2)
    rows = [[[k + 1, 1, *row] for k, row in enumerate(frame.tolist())] for frame in values]
    path.write_text(dump_text(rows, "id type xu yu zu" + " vx vy vz" * (velocity is not None), steps))
    return path


@pytest.fixture
def plane(rng):
    position = walk(rng, 4, 300, step=0.05) * 10 / 8
    position[..., 2] = 5
    return position


def test_atoms_that_move_in_a_plane_are_2d(plane, tmp_path):
    for opening in (
        lambda **x: mf.open_trajectory(xyz(tmp_path / "a.xyz", plane), **x),
        lambda **x: mf.from_arrays(plane, cell=[10] * 3, **x),
    ):
        with pytest.warns(mf.InputWarning, match="taken as 2D"):
            np.testing.assert_allclose(mf.rdf(opening(), bins=3).g_total, 1, atol=0.05)
        assert [opening(dimensions=d).sizes["dimension"] for d in (2, 3)] == [2, 3]


def test_a_plane_that_may_be_a_sheet_stays_3d_with_a_warning(plane, tmp_path):
    with pytest.warns(mf.InputWarning, match="same z, but the system is taken as 3D"):
        assert mf.open_trajectory(xyz(tmp_path / "a.xyz", plane[:1])).sizes["dimension"] == 3
    with pytest.warns(mf.InputWarning, match="same x.*drop_sel"):
        traj = mf.from_arrays(plane[..., ::-1], cell=[10] * 3)
    np.testing.assert_allclose(mf.rdf(traj.drop_sel(dimension="x"), bins=3).g_total, 1, atol=0.05)
    lazy = mf.from_arrays(da.from_array(plane), cell=[10] * 3)
    with pytest.warns(mf.InputWarning, match="same z"):
        mf.rdf(lazy).compute()


@pytest.fixture
def flight(rng):
    """Positions 10 units of time apart, and the velocities in length per that unit."""
    velocity = np.tile(rng.normal(0, 0.002, (20, 3)), (12, 1, 1))
    return rng.uniform(1, 9, (20, 3)) + 10 * np.arange(12)[:, None, None] * velocity, velocity


def test_velocities_that_contradict_the_positions_are_reported(flight, tmp_path):
    path = dump(tmp_path / "a.dump", *flight)
    stored = mf.convert(path, tmp_path / "a.zarr", units="real", timestep=1)
    mf.vacf(stored)
    with pytest.warns(mf.InputWarning, match="move 0.5 times as far"):
        mf.open_trajectory(path, units="real", timestep=2)
    with pytest.warns(mf.InputWarning, match="move 10 times as far"):
        mf.from_arrays(flight[0], velocity=flight[1], dt=1)
    with pytest.warns(mf.InputWarning, match=r"move 1e\+03 times as far as their velocities, in angstrom/ps"):
        mf.vacf(stored.assign(velocity=stored.velocity.assign_attrs(units="angstrom/ps")))


def test_mdanalysis_does_not_convert_a_lammps_dump(flight, tmp_path):
    with pytest.warns(UserWarning):
        universe = MDAnalysis.Universe(str(dump(tmp_path / "a.dump", *flight)), format="LAMMPSDUMP", dt=0.001)
    traj = mf.from_mdanalysis(universe, units="real")
    assert (traj.position.units, traj.velocity.units, traj.time.units) == ("angstrom", "angstrom/fs", "ps")
    assert mf.from_mdanalysis(universe).velocity.units == "velocity unit"
    with pytest.warns(mf.InputWarning, match=r"1e\+03 times as far"):
        mf.from_mdanalysis(universe, units="metal")


@pytest.mark.parametrize("suffix", ["xtc", "gro"])
@pytest.mark.parametrize("bins", [300, 4100])
def test_profiles_of_rounded_positions_have_no_stripes(tmp_path, suffix, bins):
    universe = MDAnalysis.Universe.empty(2000, trajectory=True)
    universe.atoms.positions = np.c_[np.arange(2000) * 0.01, np.arange(4000).reshape(-1, 2) % 7]
    universe.dimensions = [20, 20, 20, 90, 90, 90]
    with warnings.catch_warnings(action="ignore"):
        universe.atoms.write(tmp_path / f"even.{suffix}")
        traj = mf.convert(tmp_path / f"even.{suffix}", tmp_path / "even.zarr")
    np.testing.assert_allclose(mf.density_map(traj, bins={"x": bins}).density_total, 2000 / 8, rtol=1e-5)
    with pytest.warns(mf.InputWarning, match="stripes"):
        mf.histogram(traj.position.sel(dimension="x"), bins=bins, range=(0, 2))


def test_a_mask_selects_its_atoms(liquid):
    mask = liquid.species == "2"
    for given in (mask, mask.values, mask.values.tolist(), mask[::-1]):
        assert mf.select(liquid, ids=given).equals(mf.select(liquid, species="2"))
    with pytest.raises(mf.InputError, match="one bool for each of the 256 atoms"):
        mf.select(liquid, ids=[True, False])


def test_the_structure_of_a_thinned_system_is_reported(rng, tmp_path):
    rows = [[[k, 1, *rng.uniform(0, 10, 3)] for k in range(start, 30)] for start in (1, 5)]
    (tmp_path / "a.dump").write_text(dump_text(rows, "id type xu yu zu"))
    with pytest.warns(mf.InputWarning, match="only the 25 atoms"):
        traj = mf.convert(tmp_path / "a.dump", tmp_path / "a.zarr", changing_atoms="common")
    mf.msd(traj)
    for call in (mf.rdf, mf.density_map, mf.voronoi, mf.van_hove, lambda t: mf.structure_factor(t, k_max=2)):
        with pytest.warns(mf.InputWarning, match="kept 25 of up to 29 atoms"):
            call(traj)


@pytest.mark.parametrize("how", ["files", "append"])
def test_joined_replicas_are_reported(rng, tmp_path, how):
    first, second = walk(rng, 20, 30, step=0.05), walk(rng, 10, 30, step=0.05)

    def joined(name, later):
        paths = [dump(tmp_path / "a.dump", first[:10]), dump(tmp_path / "b.dump", later)]
        if how == "files":
            return mf.convert(paths, tmp_path / name, restarts="join")
        mf.convert(paths[0], tmp_path / name)
        return mf.convert(paths[1], tmp_path / name, append=True, restarts="join")

    mf.msd(joined("continued.zarr", first[10:]))
    with pytest.warns(mf.InputWarning, match="the atoms jump where the runs meet"):
        traj = joined("replicas.zarr", second)
    with pytest.warns(mf.InputWarning, match="at step '100'"):
        mf.diffusion(traj, lags=range(9))
    mf.rdf(traj), mf.msd(traj.isel(time=slice(10))), mf.msd(traj.isel(time=slice(10, None)))


def test_the_centre_of_the_system_is_weighted_by_the_elements(rng):
    step = np.array([[1.0, 0, 0], [-6.94 / 138.90547, 0, 0]])
    traj = mf.from_arrays(np.arange(4)[:, None, None] * step, species=["Li", "La"], units="metal")
    np.testing.assert_allclose(mf.msd(traj, lags=[1], reference="system").msd, mf.msd(traj, lags=[1]).msd)
    with pytest.warns(mf.InputWarning, match="geometric"):
        mf.msd(traj.assign_coords(species=("atom", ["1", "2"])), reference="system")
