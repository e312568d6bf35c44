import numpy as np
import pytest

import mdflow as mf
from tests.helpers import SKEWED, by_species, square_displacement, tile_memory, two_species, walk, walkers


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("lags", "origins"),
    [(range(150), None), (range(40, 199), slice(3, None, 2)), ([0, 1, 7, 199], None), ([2, 90], [0, 5, 6, 150])],
    ids=["fft", "strided-fft", "direct", "listed"],
)
def test_against_brute_force(rng, dimensions, lags, origins):
    position, labels = walk(rng, 200, 7, dimensions), two_species(7)
    chosen = range(200)[origins] if isinstance(origins, slice) else origins
    lags = [lag for lag in lags if lag + (chosen or [0])[0] < 200]
    traj = mf.from_arrays(position, species=labels, dt=0.5)
    result = mf.msd(traj, lags=lags, origins=origins, blocks=2, components=True).compute()
    want = square_displacement(position, lags, chosen)
    np.testing.assert_allclose(result.lag, 0.5 * np.array(lags))
    np.testing.assert_allclose(result.msd_component, by_species(want, labels), rtol=1e-10)
    np.testing.assert_allclose(result.msd, by_species(want.sum(axis=2), labels), rtol=1e-10)
    np.testing.assert_allclose(result.msd_total, want.sum(axis=2).mean(axis=1), rtol=1e-10)
    np.testing.assert_allclose(result.msd_component_total, want.mean(axis=1), rtol=1e-10)


@pytest.mark.parametrize("reference", ["lab", "system", "species"])
@pytest.mark.parametrize("budget", ["1MiB", 2000])
def test_centres_and_reference_frames_are_weighted_by_mass(rng, reference, budget):
    position, labels, mass = walk(rng, 30, 9), two_species(9), rng.uniform(1, 5, 9)
    centers = np.stack([np.average(position[:, labels == s], axis=1, weights=mass[labels == s]) for s in "AB"], axis=1)
    system = np.repeat(np.average(position, axis=1, weights=mass)[:, None], 2, axis=1)
    frame = {"lab": 0 * centers, "system": system, "species": centers}[reference]
    with tile_memory(budget):
        result = mf.msd(
            mf.from_arrays(position, species=labels, mass=mass), lags=[1, 9], centers=True, reference=reference
        )
    relative = position - frame[:, (labels == "B").astype(int)]
    np.testing.assert_allclose(result.msd, by_species(square_displacement(relative, [1, 9]).sum(axis=2), labels))
    np.testing.assert_allclose(result.msd_center, square_displacement(centers - frame, [1, 9]).sum(axis=2))


def test_brownian_motion_has_the_known_slope_and_error(rng):
    result = mf.msd(mf.from_arrays(walk(rng, 2001, 50, step=0.1)), lags=[1, 10], blocks=40).compute()
    assert (abs(result.msd_total - 3 * 0.01 * result.lag) < 4 * np.sqrt(result.msd_total_variance)).all()
    assert result.msd_total_variance[0] == pytest.approx(2 * 3 * 0.1**4 / (2000 * 50), rel=0.6)


def test_far_coordinates_keep_small_motion(rng):
    position = 1e6 + walk(rng, 400, 4, step=1e-2)
    result = mf.msd(mf.from_arrays(position), lags=range(200), blocks=1)
    np.testing.assert_allclose(result.msd_total, square_displacement(position, range(200)).sum(2).mean(1), rtol=1e-10)


def test_single_precision_is_summed_in_double(rng):
    position = walk(rng, 300, 4).astype(np.float32)
    want = square_displacement(position.astype(float), range(150)).sum(2).mean(1)
    np.testing.assert_allclose(mf.msd(mf.from_arrays(position), lags=range(150), blocks=1).msd_total, want, rtol=1e-10)


@pytest.mark.parametrize("lags", [None, "log", [1, 2, 3, 16]])
def test_logarithmic_dumps_are_paired_by_step(lags):
    steps = np.array([0, 1, 2, 4, 8, 16])
    position = steps[:, None, None] * np.array([[1.0, 0, 0]])
    result = mf.msd(mf.from_arrays(position, step=steps, cell=10), lags=lags)
    assert result.lag[-1] == 16
    np.testing.assert_allclose(result.msd_total, result.lag**2)


def test_an_interval_that_changes_half_way(rng):
    steps = np.concatenate([np.arange(0, 1500, 10), np.arange(1500, 4000, 25)])
    position = walk(rng, steps.size, 3)
    with pytest.warns(mf.InputWarning, match="lags that no pair has"):
        result = mf.msd(mf.from_arrays(position, step=steps, timestep=0.1), lags=range(200), blocks=1)
    want = square_displacement(position, np.rint(result.lag.values / 0.1).astype(int), steps=steps)
    np.testing.assert_allclose(result.msd_total, want.sum(2).mean(1), rtol=1e-10)


def test_a_breathing_cell_invents_no_motion():
    lengths = np.tile([10.0, 10.1], 10)
    position = (100.1 * lengths)[:, None, None] * np.array([[1.0, 0, 0]])
    traj = mf.from_arrays(position, cell=np.column_stack([lengths, np.full((20, 2), 10)]))
    for scheme, step in [("auto", 0), ("nonaffine", 0), ("toroidal", 0.01), ("lab", 10.01)]:
        np.testing.assert_allclose(mf.msd(traj, lags=[1, 2], cell_motion=scheme).msd_total, [step**2, 0], atol=1e-12)


@pytest.mark.parametrize("budget", ["1MiB", 3000])
@pytest.mark.parametrize("flips", [False, True])
def test_the_toroidal_scheme_sums_the_steps_of_wrapped_atoms(rng, tmp_path, budget, flips):
    cells = SKEWED * rng.uniform(0.98, 1.02, (90, 1, 1))
    if flips:
        cells[45:, 1] -= cells[45:, 0]
    wrapped, continuous = [rng.uniform(0, 1, (5, 3)) @ cells[0]], [np.zeros((5, 3))]
    for cell in cells[1:]:
        step = rng.normal(0.5, 0.2, (5, 3))
        continuous.append(continuous[-1] + step)
        wrapped.append((wrapped[-1] + step) @ np.linalg.inv(cell) % 1 @ cell)
    traj = mf.convert(mf.from_arrays(np.array(wrapped), cell=cells), tmp_path / "npt.zarr")
    lags = [1, 2, 30, 80]
    with tile_memory(budget):
        result = mf.msd(traj, lags=lags, origins=slice(2, None), centers=True, cell_motion="toroidal").compute()
    continuous = np.array(continuous)
    np.testing.assert_allclose(result.msd_total, square_displacement(continuous, lags, range(2, 90)).sum(2).mean(1))
    center = square_displacement(continuous.mean(axis=1, keepdims=True), lags, range(2, 90)).sum(2)
    np.testing.assert_allclose(result.msd_center, center)


def test_the_total_is_weighted_by_squared_lengths(rng):
    result = mf.msd(walkers(rng), weights={"A": 1, "B": 3}).compute()
    np.testing.assert_allclose(result.msd_total, result.msd.values @ [8, 36] / 44)
    water = mf.msd(walkers(rng, species=["H", "O", "H"] * 4), weights="neutron").compute()
    np.testing.assert_allclose(water.msd_total, water.msd.sel(species="H"), rtol=1e-3)


def test_results_carry_units_and_parameters(liquid):
    result = mf.msd(liquid, origins=slice(0, 100, 2), reference="system", blocks=5)
    assert (result.lag.units, result.msd.units, result.msd_variance.units) == ("tau", "sigma^2", "(sigma^2)^2")
    wanted = {"observable": "msd", "origins": "0:99:2", "reference": "system", "blocks": 5, "source": "ka_liquid.dump"}
    assert wanted.items() <= result.attrs.items()


def test_bad_reference_and_masses(rng):
    with pytest.raises(mf.InputError, match="reference must be one of"):
        mf.msd(walkers(rng), reference="com")
    with pytest.raises(mf.InputError, match="masses"):
        mf.msd(walkers(rng, mass=np.nan), centers=True)
