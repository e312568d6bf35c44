import numpy as np
import pytest

import mdflow as mf
from mdflow.model._weights import Weighting


def system(names, units="real"):
    traj = mf.from_arrays(np.zeros((len(names), 3)), species=names, units=units)
    return traj, mf.Species.of(traj)


def form_factor(name, k, units="real"):
    return Weighting(*system([name], units), "xray").lengths(coherent=True, k=np.array(k))[..., 0]


@pytest.mark.parametrize(
    ("name", "electrons"),
    [("O", 8), ("D", 1), ("7Li", 3), ("Li-7", 3), ("Na+", 10), ("Cl-", 18), ("O2-", 10), ("Fe+3", 23), ("H+", 0)],
)
def test_forward_scattering_counts_the_electrons(name, electrons):
    assert form_factor(name, 0.0) == pytest.approx(electrons, abs=0.02)


@pytest.mark.parametrize(("units", "bohr"), [("real", 0.529177), ("gromacs", 0.0529177), ("electron", 1.0)])
def test_hydrogen_has_its_analytic_form_factor_in_any_unit(units, bohr):
    k = np.linspace(0, 4, 9) / bohr
    np.testing.assert_allclose(form_factor("H", k, units), (1 + (k * bohr / 2) ** 2) ** -2, atol=1e-3)


def test_totals_are_normalised_at_each_k():
    k = np.array([1.0, 6.0])
    f = np.stack([form_factor("H", k), form_factor("O", k)], axis=1)
    water = system(["H", "O", "H"])
    np.testing.assert_allclose(Weighting(*water, "xray").collective(k), f * [2, 1] / (f @ [2, 1])[:, None])
    np.testing.assert_allclose(Weighting(*water, "xray").incoherent(k), f**2 * [2, 1] / (f**2 @ [2, 1])[:, None])
    np.testing.assert_allclose(Weighting(*water, None).collective(k), [[2 / 3, 1 / 3]] * 2)


def test_neutrons_see_the_isotope_and_not_the_charge():
    traj, species = system(["7Li+", "D", "H", "Na+"])
    want = [-2.22, 6.67, -3.74, 3.63]
    for labelled in (traj, traj.assign_coords(element=("atom", ["Li", "H", "H", "Na"]))):
        np.testing.assert_allclose(Weighting(labelled, species, "neutron").lengths(coherent=True), want, atol=0.07)


@pytest.mark.parametrize(
    ("name", "k", "units", "message"),
    [
        ("O", 1.0, "lj", "positions are in 'sigma'"),
        ("O", 1.0, None, "pass units="),
        ("O", 80.0, "real", "up to k = 75.4"),
        ("N3-", 1.0, "real", "name the species 'N'"),
        ("OW", 1.0, "real", "not one element"),
    ],
)
def test_form_factors_that_are_unknown_are_refused(name, k, units, message):
    with pytest.raises(mf.InputError, match=message):
        form_factor(name, k, units)
