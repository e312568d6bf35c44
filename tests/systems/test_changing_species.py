"""Monte Carlo runs of LAMMPS against its own g(r), and layers of a slab."""

import functools

import numpy as np
import pytest

import mdflow as mf

pytestmark = pytest.mark.filterwarnings("ignore:.*unwrapping is unreliable", "ignore:some ids go and come back")


def test_partials_of_types_that_swap(lammps):
    folder = lammps("swap_mc")
    theirs = np.loadtxt(folder / "swap.rdf", skiprows=4)
    traj = mf.open_trajectory(folder / "swap.dump", frames=slice(1, None))
    ours = mf.rdf(traj, r_max=2, bins=20, finite_size=True).compute()
    for column, (a, b) in enumerate([(0, 0), (0, 1), (1, 1)]):
        # The dump has six digits, which moves a pair across an edge now and then.
        np.testing.assert_allclose(ours.g[:, a, b], theirs[:, 2 + 2 * column], atol=4e-3)
        np.testing.assert_allclose(ours.coordination[:, a, b], theirs[:, 3 + 2 * column], atol=4e-3)


def test_atoms_that_come_and_go(lammps, tmp_path):
    folder = lammps("gcmc")
    theirs = np.loadtxt(folder / "gcmc.rdf", skiprows=4)
    traj = mf.convert(folder / "gcmc.dump", tmp_path / "a.zarr", changing_atoms="all", frames=slice(1, None))
    options = {"r_max": 2.5, "bins": 25, "finite_size": True}
    # LAMMPS averages each frame's own ratio, where mdflow pools the sums.
    np.testing.assert_allclose(
        mf.rdf(traj, blocks=30, keep_blocks=True, **options).g_total_blocks.mean("block"), theirs[:, 2], atol=4e-3
    )
    pooled = mf.rdf(traj, **options).compute()
    assert (abs(pooled.g_total - theirs[:, 2]) <= 0.5 * pooled.g_total_variance**0.5 + 4e-3).all()


def test_motion_of_atoms_that_are_exchanged_many_times(lammps, tmp_path):
    dump = lammps("gcmc_turnover") / "run.dump"
    traj = mf.convert(dump, tmp_path / "a.zarr", changing_atoms="all", timestep=0.005, units="lj")
    assert (tmp_path / "a.zarr" / "mdflow_seating").exists()
    frames = [np.loadtxt(text.splitlines()[9:]) for text in dump.read_text().split("ITEM: TIMESTEP")[1:]]
    side, lag, squares = traj.cell.values[0, 0, 0], 5, []
    for origin in range(len(frames) - lag):
        span = frames[origin : origin + lag + 1]
        ids = functools.reduce(np.intersect1d, (frame[:, 0] for frame in span))
        steps = np.diff(
            [frame[np.intersect1d(frame[:, 0], ids, return_indices=True)[1], 2:5] for frame in span], axis=0
        )
        squares.append(((steps - side * np.rint(steps / side)).sum(axis=0) ** 2).sum(axis=1))
    msd = mf.msd(traj).isel(lag=lag).compute()
    assert msd.msd_total == pytest.approx(np.concatenate(squares).mean(), rel=1e-9)
    assert msd.members == pytest.approx(np.mean([one.size for one in squares]))


def test_lateral_diffusion_by_layer_of_a_slab(gromacs):
    """Water is faster at its surface. NumPy gives the curves from the layers of the origins."""
    folder = gromacs("slab")
    oxygens = mf.select(mf.open_trajectory(folder / "mix.xtc", topology=folder / "mix.tpr"), name="OW").compute()
    depth = abs(mf.height(oxygens, center="O")).compute()
    edge = float(depth.quantile(0.75))
    result = mf.diffusion(mf.regroup(oxygens, depth > edge), components=True, window=(0.4, 2)).compute()
    x, outer, dt = oxygens.position.values[..., :2].astype(float), depth.values > edge, float(oxygens.time[1])
    lags = np.arange(round(0.4 / dt), round(2 / dt) + 1)
    lateral = result.D_component.sel(dimension=["x", "y"]).mean("dimension").values
    for found, members in zip(lateral, (~outer, outer), strict=True):
        squares = [((x[lag:] - x[:-lag]) ** 2).sum(axis=2)[members[:-lag]].mean() for lag in lags]
        assert found == pytest.approx(1e-6 * np.polyfit(lags * dt, squares, 1)[0] / 4, rel=1e-5)
    assert lateral[1] > 1.2 * lateral[0]
