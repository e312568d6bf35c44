import warnings

import numpy as np
import periodictable
import pytest
import scipy.integrate
import scipy.special
import xarray as xr

import mdflow as mf
from tests.helpers import assert_same_result, no_computing, walkers
from tests.structure.reference import lattice_indices, shell_means

# The transform is exact for the g(r) that it is given, at any k.
pytestmark = pytest.mark.filterwarnings("ignore:g.r. (ends at|is about):mdflow.InputWarning")


@pytest.mark.parametrize("window", [None, "lorch"])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_against_quadrature_with_variances(rng, dimensions, window):
    traj, k = walkers(rng, 4, 30, dimensions), np.array([0, 0.7, 5, 40])
    with no_computing():
        g = mf.rdf(traj, r_max=3, bins=6, keep_blocks=True)
        result = mf.structure_factor_from_rdf(g, k, window=window)
    r = np.linspace(np.arange(6) / 2, np.arange(1, 7) / 2, 2001)
    kr = k[:, None, None] * r
    wave = 2 * np.pi * r * scipy.special.j0(kr) if dimensions == 2 else 4 * np.pi * r**2 * np.sinc(kr / np.pi)
    shells = scipy.integrate.simpson(wave, dx=0.5 / 2000, axis=1) * (np.sinc(g.r.values / 3) if window else 1)
    pairs = np.sqrt(np.outer([20, 10], [20, 10])) / abs(np.linalg.det(traj.cell.values[0]))
    want = np.eye(2) + pairs * np.einsum("kr,trab->tkab", shells, g.g_blocks.values - 1)
    np.testing.assert_allclose(result.S, want.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(result.S_variance, want.var(axis=0, ddof=1) / 4, atol=1e-9)
    shares = np.sqrt([2 / 3, 1 / 3])
    np.testing.assert_allclose(result.S_total, want.mean(axis=0) @ shares @ shares, atol=1e-9)


@pytest.mark.parametrize(("dimensions", "convention"), [(2, "ashcroft-langreth"), (3, "faber-ziman")])
def test_both_routes_give_the_form_factor_of_a_gas_of_rigid_dimers(rng, dimensions, convention):
    first, bonds = rng.uniform(0, 12, (200, 30, dimensions)), rng.normal(size=(200, 30, dimensions))
    position = np.hstack([first, first + 1.0025 * bonds / np.linalg.norm(bonds, axis=2, keepdims=True)])
    traj = mf.from_arrays(position, cell=12, species=["A"] * 30 + ["B"] * 30, unwrap=False)
    options = {"convention": convention, "weights": {"A": 1, "B": 3}}
    direct = mf.structure_factor(traj, k_max=6, bins=3, blocks=30, **options).compute()
    g = mf.rdf(traj, r_max=1.2, bins=240, finite_size=True, blocks=30)
    transformed = mf.structure_factor_from_rdf(g, [1, 3, 5], **options).compute()

    def form_factor(k):
        return scipy.special.j0(1.0025 * k) if dimensions == 2 else np.sinc(1.0025 * k / np.pi)

    k = lattice_indices(12 * np.eye(dimensions), 6)[1]
    for result, bond in [(direct, shell_means(form_factor(k), k, 6, 3)), (transformed, form_factor(transformed.k))]:
        unlike = bond if convention == "ashcroft-langreth" else 1 + 2 * bond
        assert (abs(result.S[:, 0, 1] - unlike) < 4 * np.sqrt(result.S_variance[:, 0, 1])).all()
        assert (abs(result.S_total - (5 + 3 * bond) / 4) < 4 * np.sqrt(result.S_total_variance)).all()
        assert result.S_total_variance.max() < 0.05**2


def test_weights_come_from_the_rdf_or_from_the_call(rng, tmp_path):
    traj, k = walkers(rng, 2, 30, species=["O", "D", "D"] * 10, units="metal"), [1.0, 6.0]
    mf.rdf(traj, bins=9, weights="neutron").to_netcdf(tmp_path / "g.nc")
    plain = mf.rdf(traj, bins=9)
    inherited = mf.structure_factor_from_rdf(xr.load_dataset(tmp_path / "g.nc"), k)
    np.testing.assert_allclose(inherited.S_total, mf.structure_factor_from_rdf(plain, k, weights="neutron").S_total)
    at_six = {"O": periodictable.O.xray.f0(6.0), "D": periodictable.H.xray.f0(6.0)}
    xray, fixed = (mf.structure_factor_from_rdf(plain, k, weights=w).S_total.values for w in ("xray", at_six))
    assert list(np.isclose(xray, fixed, rtol=1e-9)) == [False, True]


def test_a_run_of_bins_and_an_empty_core(liquid):
    traj, k = liquid.isel(time=[0, 50]), [2.0, 7.0]
    want = mf.structure_factor_from_rdf(mf.rdf(traj, r_max=2, bins=20), k)
    assert_same_result(mf.structure_factor_from_rdf(mf.rdf(traj, r_max=2.5, bins=25).sel(r=slice(2)), k), want)
    with pytest.warns(mf.InputWarning, match="taken to be 0"):
        assert_same_result(mf.structure_factor_from_rdf(mf.rdf(traj, r_min=0.5, r_max=2, bins=15), k), want)


def test_a_lone_atom_keeps_the_total_finite(rng):
    g = mf.rdf(walkers(rng, 2, species=["B"] + ["A"] * 11), finite_size=True, bins=5)
    result = mf.structure_factor_from_rdf(g, 2.0).compute()
    assert result.S.sel(species_a="B", species_b="B") == 1
    assert np.isfinite(result.S_total).all()


def test_open_axes_warn(rng):
    with pytest.warns(mf.InputWarning, match="not periodic"):
        mf.structure_factor_from_rdf(mf.rdf(walkers(rng, periodic=[True, True, False])), 2.0)


@pytest.mark.parametrize(
    ("change", "k", "message"),
    [
        (lambda g: g.g, 1, "Dataset that rdf returned"),
        (lambda g: g.drop_attrs(), 1, "with its attributes"),
        (lambda g: g.sel(species_a="A"), 1, "every species"),
        (lambda g: g.isel(r=slice(0, None, 2)), 1, "consecutive bins"),
        (lambda g: g.isel(r=3), 1, "consecutive bins"),
        (lambda g: g, [-1], "k must be"),
        (lambda g: g, [[1, 0, 0]], "k must be"),
    ],
)
def test_bad_arguments_fail_at_the_call(rng, change, k, message):
    with pytest.raises(mf.InputError, match=message):
        mf.structure_factor_from_rdf(change(mf.rdf(walkers(rng))), k)


def test_wave_numbers_below_the_range_are_reported(liquid):
    g = mf.rdf(liquid, r_max=2.5)
    with pytest.warns(mf.InputWarning, match="below 2 pi / r_max = 2.51"):
        mf.structure_factor_from_rdf(g, [2.4, 7])
    with warnings.catch_warnings(action="error"):
        mf.structure_factor_from_rdf(g, [2.6, 7]).compute()


def test_vacuum_is_reported(rng):
    slab = mf.from_arrays(rng.uniform(0, 10, (4, 300, 3)), cell=[10, 10, 25], unwrap=False)
    with pytest.warns(mf.InputWarning, match="vacuum"):
        mf.structure_factor_from_rdf(mf.rdf(slab), [3]).compute()
