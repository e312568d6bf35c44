"""Displacements in cells that breathe, cycle, shear and cool."""

import numpy as np
import pytest

import mdflow as mf
from tests.helpers import SKEWED, assert_same_result, square_displacement, tile_memory

LAGS = [1, 7, 40]


def sheared(strain, cell=SKEWED):
    gradient = np.tile(np.eye(3), (len(strain), 1, 1))
    gradient[:, 1, 0] = strain
    return cell @ gradient


def flipped(cells):
    """As LAMMPS writes them: the second vector leans by at most half of the first."""
    cells = cells.copy()
    cells[:, 1] -= np.rint(cells[:, 1, :1] / cells[:, 0, :1]) * cells[:, 0]
    return cells


def walkers_in(rng, cells, written=None, atoms=7):
    fractions = rng.uniform(-2, 3, (atoms, 3)) + rng.normal(0, 0.02, (len(cells), atoms, 3)).cumsum(axis=0)
    origin = rng.normal(size=(len(cells), 3))
    traj = mf.from_arrays(fractions @ cells + origin[:, None], cell=cells if written is None else written, unwrap=False)
    return traj.assign(origin=traj.origin.copy(data=origin)), fractions


def paths(scheme, fractions, cells):
    if scheme == "scaled":
        return fractions @ cells.mean(axis=0)
    steps = np.diff(fractions, axis=0) @ (cells[1:] + cells[:-1]) / 2
    return np.concatenate([0 * steps[:1], steps.cumsum(axis=0)])


@pytest.mark.parametrize("budget", ["1MiB", 3000])
@pytest.mark.parametrize("scheme", ["scaled", "nonaffine"])
def test_against_brute_force_through_flips(rng, tmp_path, scheme, budget):
    cells = sheared(np.linspace(0, 2.5, 90), np.diag([9.0, 8, 10])) * rng.uniform(0.99, 1.01, (90, 1, 1))
    traj, fractions = walkers_in(rng, cells, flipped(cells))
    with tile_memory(budget):
        result = mf.msd(
            mf.convert(traj, tmp_path / "run.zarr"), lags=LAGS, components=True, centers=True, cell_motion=scheme
        ).compute()
    path = paths(scheme, fractions, cells)
    np.testing.assert_allclose(result.msd_component_total, square_displacement(path, LAGS).mean(1))
    np.testing.assert_allclose(result.msd_center, square_displacement(path.mean(1, keepdims=True), LAGS).sum(2))
    assert result.attrs["cell_motion"] == scheme


COURSES = {
    "breathing": (lambda t, noise: SKEWED * (1 + 0.01 * noise)[:, None, None], "scaled"),
    "one cycle": (lambda t, _: sheared(0.2 * np.sin(2 * np.pi * t)), "scaled"),
    "there and back": (lambda t, _: sheared(0.4 * np.minimum(t, 1 - t)), "scaled"),
    "cycles that end at the top": (lambda t, _: sheared(-0.1 * np.cos(5 * np.pi * t)), "scaled"),
    "many fast cycles": (lambda t, _: sheared(0.2 * np.sin(2 * np.pi * 32.3 * t)), "scaled"),
    "a slight drift": (lambda t, _: SKEWED * (1 + 0.003 * t)[:, None, None], "scaled"),
    "steady shear": (lambda t, _: sheared(0.1 * t), "nonaffine"),
    "shear, then rest": (lambda t, _: sheared(np.minimum(2 * t, 0.4)), "nonaffine"),
    "cooling": (lambda t, noise: SKEWED * (1 - 0.04 * t + 0.003 * noise)[:, None, None], "nonaffine"),
    "stretching": (lambda t, _: SKEWED * np.exp(np.outer(t, [0.2, -0.1, -0.1]))[:, None], "nonaffine"),
    "huge cycles": (lambda t, _: sheared(2 * np.sin(2 * np.pi * t)), "nonaffine"),
}


@pytest.mark.parametrize("course", COURSES)
def test_the_automatic_choice(rng, recwarn, course):
    make, scheme = COURSES[course]
    traj, _ = walkers_in(rng, make(np.linspace(0, 1, 400), rng.normal(size=400)))
    assert mf.diffusion(traj).attrs["cell_motion"] == scheme
    assert ["non-affine" in str(warning.message) for warning in recwarn] == [True] * (scheme == "nonaffine")


def test_frames_before_the_first_origin_play_no_part(rng):
    traj, _ = walkers_in(rng, SKEWED * np.append(np.linspace(1.3, 1, 50), rng.uniform(0.99, 1.01, 50))[:, None, None])
    assert_same_result(
        mf.msd(traj, lags=LAGS, origins=slice(50, None)), mf.msd(traj.isel(time=slice(50, None)), lags=LAGS)
    )


@pytest.mark.parametrize("scheme", ["scaled", "nonaffine"])
def test_open_axes_keep_their_cartesian_values(rng, scheme):
    lengths = rng.uniform(9, 11, (30, 3))
    position = rng.uniform(0, 1, (5, 3)) * lengths[:, None]
    position[..., 2] = rng.normal(size=(30, 5))
    bounds = np.stack([np.outer(rng.normal(size=30), [0, 0, 1]), lengths], axis=2).reshape(30, 6)
    traj = mf.from_arrays(position, cell=bounds, periodic=[True, True, False], unwrap=False)
    moved = mf.displacement(traj, lag=3, cell_motion=scheme).displacement
    np.testing.assert_allclose(moved, (position[3:] - position[:-3]) * [0, 0, 1], atol=1e-12)


@pytest.mark.parametrize("scheme", ["lab", "toroidal", "nonaffine"])
def test_a_neighbour_across_a_face_moves_as_its_image_does(scheme):
    cells = sheared(np.linspace(0, 0.2, 5), 10 * np.eye(3))
    traj = mf.from_arrays(np.array([[0.5, 0.05, 0.5], [0.5, 0.95, 0.5]]) @ cells, cell=cells)
    moved = mf.displacement(traj, lag=4, cage=mf.Nearest(1), cell_motion=scheme).displacement[0]
    affine = 0 if scheme == "nonaffine" else 0.2  # the strain, times a bond of length 1
    np.testing.assert_allclose(moved, [[affine, 0, 0], [-affine, 0, 0]], atol=1e-12)


def test_a_crystal_in_a_breathing_cell_is_an_einstein_crystal(rng):
    sites = np.stack(np.meshgrid(*[np.arange(3) / 3] * 3), -1).reshape(-1, 3)
    side = 9 * (1 + 0.005 * rng.normal(size=(1500, 1, 1)))
    traj = mf.from_arrays(sites * side + rng.normal(0, 0.15, (1500, 27, 3)), cell=side * np.eye(3))
    late = {"lags": [1000]}
    np.testing.assert_allclose(mf.msd(traj, **late).msd_total, 6 * 0.15**2, rtol=0.03)
    np.testing.assert_allclose(mf.self_scattering(traj, k=4, **late).Fs_total, np.exp(-((4 * 0.15) ** 2)), rtol=0.02)
    np.testing.assert_allclose(mf.non_gaussian(traj, **late).alpha2_total, 0, atol=0.03)


def test_strain_that_cannot_be_followed_is_reported(rng):
    cells = sheared(np.linspace(0, 8, 21), 10 * np.eye(3))
    with pytest.warns(mf.InputWarning, match="between two frames"):
        mf.msd(walkers_in(rng, cells, flipped(cells))[0], cell_motion="nonaffine")


def test_velocities_in_a_flow_are_reported(rng):
    traj, _ = walkers_in(rng, sheared(np.linspace(0, 0.5, 20)))
    with pytest.warns(mf.InputWarning, match="include the flow"):
        mf.vacf(traj.assign(velocity=traj.position * 0 + 1))


def test_an_unknown_scheme_is_refused(liquid):
    with pytest.raises(mf.InputError, match="cell_motion must be one of"):
        mf.msd(liquid, cell_motion="affine")
