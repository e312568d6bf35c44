import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from tests.helpers import assert_same_result, mean_over_pairs, no_computing, tile_memory, two_species
from tests.transport.processes import assert_within_errors, integral, langevin, series_of

METHODS = pytest.mark.parametrize("method", ["einstein", "green_kubo"])
LABELS = two_species(6)
CHARGE = np.array([0.5, -2.5, 1.5, 1.0, -1.5, 1.0])
MASS = np.array([1.0, 3, 2, 1, 3, 1])
SHORT = {"temperature": 2.0, "window": (1.5, 3.5), "lags": range(9), "blocks": 2, "carriers": "atoms"}


@pytest.fixture
def salt(rng):
    traj = langevin(rng, 40, 6, 8, dt=0.5, species=LABELS, cell=[4.0, 5, 6])
    return traj.assign_coords(charge=("atom", CHARGE), mass=("atom", MASS))


@METHODS
@pytest.mark.parametrize("reference", ["lab", "system"])
def test_against_brute_force(salt, method, reference):
    vectors = salt["position" if method == "einstein" else "velocity"].values
    vectors = vectors - (reference == "system") * (MASS @ vectors / MASS.sum())[:, None]
    if method == "einstein":
        curve = mean_over_pairs(
            lambda a, b: (vectors[b] - vectors[a]) @ (vectors[b] - vectors[a]).T, range(40), range(3, 8)
        )
        pairs = np.polyfit(0.5 * np.arange(3, 8), curve.reshape(5, -1), 1)[0].reshape(6, 6) / 2
    else:
        curve = mean_over_pairs(lambda a, b: vectors[a] @ vectors[b].T, range(40), range(8))
        pairs = np.mean([np.trapezoid(curve[: k + 1], dx=0.5, axis=0) for k in range(3, 8)], axis=0)
    pairs = (pairs + pairs.T) / 2 / (3 * 120 * 2.0)
    members = np.array([name == LABELS for name in "AB"], float)
    options = {"method": method, "reference": reference, "units": "lj"} | SHORT
    result = mf.ionic_conductivity(salt, **options).compute()
    np.testing.assert_allclose(result.sigma, CHARGE @ pairs @ CHARGE)
    np.testing.assert_allclose(result.nernst_einstein, CHARGE**2 @ pairs.diagonal())
    np.testing.assert_allclose(result.onsager, members @ pairs @ members.T)
    np.testing.assert_allclose(result.sigma_partial, (members * CHARGE) @ pairs @ (members * CHARGE).T)
    np.testing.assert_allclose(result.transference, (members * CHARGE) @ pairs @ CHARGE / (CHARGE @ pairs @ CHARGE))
    with tile_memory(2500):
        assert_same_result(mf.ionic_conductivity(salt, **options), result)


@METHODS
def test_independent_ions_obey_nernst_einstein(rng, method):
    labels = np.repeat(["Na", "Cl"], 4)
    traj = langevin(rng, 12_000, 8, 3, speed=np.repeat([2.0, 1.0], 4), species=labels, cell=[20.0] * 3)
    result = mf.ionic_conductivity(traj, charges={"Na": 1, "Cl": -1}, temperature=300, units="metal", method=method)
    truth = 4 * (4 + 1) * integral(3) * 1e-8 * 1.602176634e-19**2 / (8000e-30 * 1.380649e-23 * 300)
    result = result.compute()
    assert result.sigma.units == "S/m"
    assert_within_errors(result, "sigma", truth, 0.1)
    assert_within_errors(result, "nernst_einstein", truth, 0.04)
    assert_within_errors(result, "transference", np.array([0.2, 0.8]), 0.06)


def test_bound_pairs_carry_no_current(rng):
    pair = langevin(rng, 1500, 10, 2).position.values
    position = np.concatenate([pair, pair + 0.3 * rng.normal(size=pair.shape)], axis=1)
    traj = mf.from_arrays(position, species=np.repeat(["+", "-"], 10), dt=1.0, unwrap=False)
    with pytest.warns(mf.InputWarning, match="sigma does not settle"):
        result = mf.ionic_conductivity(traj, charges={"+": 1, "-": -1}, temperature=1, units="lj", volume=1).compute()
    assert not result.has_window
    assert abs(result.sigma_running[10:].mean()) < 0.01 * result.nernst_einstein


def test_2d_is_a_conductance(rng):
    traj = langevin(rng, 40, 2, 8, dt=0.5, dimensions=2, species=["A", "B"], cell=[4.0, 5.0])
    reduced, si = (
        mf.ionic_conductivity(traj, charges={"A": 1, "B": -1}, units=u, **SHORT).sigma for u in ("lj", "real")
    )
    np.testing.assert_allclose(si, reduced * 1.602176634e-19**2 / 1e-15 / 1.380649e-23, rtol=1e-9)
    assert si.units == "S"


def test_assumptions_are_reported(salt):
    with pytest.warns(mf.InputWarning, match="net charge of 2"):
        mf.ionic_conductivity(salt, charges={"A": 1, "B": -1}, units="lj", **SHORT)
    with pytest.warns(mf.InputWarning, match="fractional, but no molecules are known"):
        mf.ionic_conductivity(salt, units="lj", **SHORT | {"carriers": "auto"})


def dimers(rng, charge):
    """Rigid dimers whose centres diffuse while they tumble, and those centres."""
    centres = langevin(rng, 40, len(charge) // 2, 8, dt=0.5, cell=[40.0, 50, 60])
    arms = rng.normal(size=centres.position.shape)
    arms /= np.linalg.norm(arms, axis=2, keepdims=True)
    atoms = np.stack([centres.position + 0.75 * arms, centres.position - 0.25 * arms], axis=2).reshape(40, -1, 3)
    traj = mf.from_arrays(
        atoms, cell=[40.0, 50, 60], dt=0.5, mass=[1, 3] * (len(charge) // 2), charge=charge, unwrap=False
    )
    return traj.assign_coords(molecule=("atom", np.arange(len(charge)) // 2 + 1)), centres


@pytest.mark.parametrize("reference", ["lab", "system"])
def test_molecules_carry_their_net_charge_at_their_centres(rng, reference):
    traj, centres = dimers(rng, [0.7, 0.3, -0.2, -0.8, 0.5, -0.5])
    options = SHORT | {"units": "lj", "reference": reference, "carriers": "auto"}
    result = mf.ionic_conductivity(traj, **options).compute()
    want = mf.ionic_conductivity(centres.assign_coords(charge=("atom", [1, -1, 0]), mass=4.0), **options)
    np.testing.assert_allclose([result.sigma, result.nernst_einstein], [want.sigma, want.nernst_einstein])
    by_atoms = mf.ionic_conductivity(traj, **options | {"carriers": "atoms"})
    assert (result.attrs["carriers"], by_atoms.attrs["carriers"]) == ("molecules", "atoms")
    assert not np.isclose(by_atoms.sigma, result.sigma, rtol=1e-3)


def test_neutral_molecules_conduct_nothing(rng):
    traj, _ = dimers(rng, [0.4238, -0.42381] * 3)
    with pytest.warns(mf.InputWarning, match="no molecule has a net charge"):
        result = mf.ionic_conductivity(traj.drop_vars("mass"), temperature=1, units="lj", lags=range(9)).compute()
    assert (result.sigma, result.nernst_einstein, result.sigma_variance) == (0, 0, 0)


@pytest.mark.parametrize("ids", [[1] * 60, [1, 2] * 30])
def test_ions_that_share_a_molecule_id_still_conduct(rng, ids):
    melt = langevin(rng, 40, 60, 8, dt=0.5, cell=[9.0] * 3, charge=[1, -1] * 30, mass=1)
    options = SHORT | {"units": "lj", "carriers": "auto"}
    assert_same_result(
        mf.ionic_conductivity(melt.assign_coords(molecule=("atom", ids)), **options),
        mf.ionic_conductivity(melt, **options),
    )


@pytest.mark.parametrize(
    ("dropped", "options", "message"),
    [
        (["charge"], {}, "charges= with one for each of 'A', 'B'"),
        ([], {"charges": {"A": 1}}, "no value for species 'B'"),
        ([], {"charges": {"A": 0, "B": 0}}, "not all zero"),
        ([], {"carriers": "molecules"}, "needs 'molecule'"),
        ([], {"temperature": -1}, "temperature must be"),
        ([], {"units": None}, "units= may be"),
        (["velocity"], {"method": "green_kubo"}, "needs 'velocity'"),
        (["mass"], {"reference": "system"}, "needs 'mass'"),
        (["cell", "origin"], {}, "volume="),
    ],
)
def test_errors_at_the_call(salt, dropped, options, message):
    with no_computing(), pytest.raises(mf.InputError, match=message):
        mf.ionic_conductivity(salt.drop_vars(dropped), **{"units": "lj"} | SHORT | options)


def test_currents(salt):
    with no_computing():
        mass, charge = mf.mass_currents(salt), mf.charge_currents(salt)
    velocity = salt.velocity.values
    np.testing.assert_allclose(mass.mass_current_B, (MASS * (LABELS == "B")) @ velocity)
    np.testing.assert_allclose(charge.charge_current_A, (CHARGE * (LABELS == "A")) @ velocity)
    direct = mf.ionic_conductivity(salt, method="green_kubo", units="lj", **SHORT).sigma
    by_series = mf.green_kubo(charge, currents=["charge_current"], lags=range(9), window=(1.5, 3.5)).GK_plateau
    np.testing.assert_allclose(by_series / (120 * 2.0), direct)


def test_joining_by_step_or_by_time(salt, tmp_path):
    currents = mf.mass_currents(salt.assign_coords(step=("time", 100 + 10 * np.arange(40), {"units": "steps"})))
    (tmp_path / "log").write_text("Step a\n" + "".join(f"{step} {step / 2}\n" for step in range(0, 400, 20)))
    with pytest.warns(mf.InputWarning, match="the 15 in common"):
        joined = mf.join_series(mf.open_series(tmp_path / "log", timestep=0.05), currents)
        timed = series_of(np.float32(1.0000001), a=np.ones((15, 1)))
        by_time = mf.join_series(timed.assign_coords(time=timed.time.assign_attrs(salt.time.attrs)), currents)
    np.testing.assert_array_equal(joined.a, np.arange(50, 200, 10))
    for found in (joined, by_time):
        np.testing.assert_array_equal(found.mass_current_A, currents.mass_current_A[:30:2])
    with pytest.raises(mf.InputError, match="same steps last"):
        mf.join_series(mf.open_series(tmp_path / "log", timestep=0.1), currents)
    with pytest.raises(mf.InputError, match="no step in common"):
        mf.join_series(currents.isel(time=[0, 1]), currents.isel(time=[2, 3]))
    with pytest.raises(mf.InputError, match="no steps to match"):
        mf.join_series(xr.Dataset({"a": ("time", [1.0])}), currents)


def test_the_mass_currents_of_all_species_are_singular(salt):
    salt["velocity"] = salt.velocity - (salt.velocity * salt.mass).sum("atom") / MASS.sum()
    with pytest.raises(mf.InputError, match=r"singular.*total momentum"):
        mf.green_kubo(mf.mass_currents(salt), currents=["mass_current_A", "mass_current_B"]).compute()
