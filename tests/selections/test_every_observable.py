"""Membership that could change but does not must give what fixed species give, or be refused with a reason."""

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from tests.exhaustive.test_invariance import ATOMS, FRAMES, OBSERVABLES, computed, trajectory

pytestmark = pytest.mark.filterwarnings("ignore::mdflow.InputWarning", "error:these data have lost")

KEPT = np.arange(ATOMS) // 2 % 5 != 1  # whole molecules
REFUSED = {
    "structure_factor_from_rdf": "fixed numbers of atoms",
    "phonon_dispersion": "same atoms about the same sites",
    "normal_modes": "a row for each atom",
    "msd": "centre of a species jumps",
    "msd of molecules": "a molecule keeps its atoms",
    "displacement": "centre of a species jumps",
    "molecule_properties": "a molecule keeps its atoms",
    "internal_coordinates": "a molecule keeps its atoms",
    "dielectric_constant": "same charges",
    "infrared_spectrum": "same charges",
    "kirkwood_buff": "need fixed species",
    "ionic_conductivity": "same atoms",
    "charge_currents": "same atoms",
    "mass_currents": "same atoms",
}
# The centre of the system is that of all atoms, so it differs from that of a fixed selection.
OTHERWISE = {"non_gaussian": lambda t: mf.non_gaussian(t, lags=[1, 9], stay=True)}
ALSO = {
    "plain msd": lambda t: mf.msd(t, lags=range(12), components=True, weights={"A": 1, "B": 3}),
    "plain vacf": lambda t: mf.vacf(t, lags=range(12)),
    "plain displacement": lambda t: mf.displacement(t, lag=9),
    "weighted rdf": lambda t: mf.rdf(t, r_max=2, bins=4, weights={"A": 1, "B": -0.4}, finite_size=True),
    "null rdf": lambda t: mf.rdf(t, r_max=2, bins=4, weights={"A": 1, "B": -28 / 10}, intermolecular=True),
    "weighted S": lambda t: mf.structure_factor(
        t, k_max=2, bins=3, weights={"A": 1, "B": -0.4}, convention="faber-ziman"
    ),
    "total F": lambda t: mf.coherent_scattering(t, k_max=2, bins=3, weights={"A": 1, "B": 2}, partials=False),
    "weighted chi4": lambda t: mf.self_scattering(t, k=[1, 2], susceptibility=True, weights={"A": 1, "B": 2}),
    "dense Fs": lambda t: mf.self_scattering(t, k_vectors=[[1.0, 0.3, 0]], lags=range(20)),
    "weighted van_hove": lambda t: mf.van_hove(t, r_max=2, bins=4, lags=[0, 3], weights={"A": 1, "B": -0.4}),
    "weighted harmonics": lambda t: mf.harmonic_correlation(t, r_max=3, lags=[0, 2], weights={"A": -1, "B": 0.4}),
    "own rule": lambda t: mf.neighbor_histogram(t, neighbors=Longer(), max_count=30),
}
CASES = OBSERVABLES | OTHERWISE | ALSO


class Longer(mf.NeighborRule):
    def find(self, frame):
        bonds = frame.neighbors(mf.Nearest(4))
        return bonds.where(bonds.lengths > 1)


@pytest.mark.parametrize("name", CASES)
def test_a_mask_that_never_changes_is_a_fixed_selection(name):
    traj = trajectory("breathing")
    masked = mf.select(traj, where=np.tile(KEPT, (FRAMES, 1)))
    if name in REFUSED:
        with pytest.raises(mf.InputError, match=f"{REFUSED[name]}"):
            CASES[name](masked)
        return
    assert_same_values(computed(CASES[name], masked), computed(CASES[name], mf.select(traj, where=KEPT)))


def assert_same_values(got, want):
    for variable, expected in want.data_vars.items():
        if not variable.startswith(("flagged", "blocks_")):
            found = got[variable].sel(atom=want.atom) if "atom" in expected.dims else got[variable]
            scale = np.nan_to_num(np.abs(expected.values.astype(complex))).max(initial=0)
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9 * scale + 1e-20, err_msg=variable)


def test_fields_are_nan_where_an_atom_is_left_out():
    traj = trajectory("fixed").isel(time=slice(3))
    mask = np.random.default_rng(0).random((3, ATOMS)) < 0.7
    mask[1] = False
    masked, rule = mf.select(traj, where=mask), mf.Nearest(4)
    for field in [
        mf.steinhardt(masked, degrees=6, neighbors=rule).q,
        mf.voronoi(masked).volume,
        mf.tetrahedral_order(masked).q_tetra,
        mf.pair_entropy(masked, r_max=2, sigma=0.3).s2,
        mf.coarse_grain(masked, "mass", neighbors=rule),
        mf.nematic_order(masked, "velocity", neighbors=rule).S,
    ]:
        np.testing.assert_array_equal(field.squeeze().notnull(), mask, field.name)
        assert "selected" in field.coords


def test_an_observable_that_ignores_species_is_refused():
    masked = mf.select(trajectory("fixed"), where=np.ones((FRAMES, ATOMS), bool))
    mean = mf.Observable(name="mean", inputs={"x": masked.position}, accumulate=dict, quantities={})
    with pytest.raises(mf.InputError, match="mean takes all atoms in every frame"):
        mean.over(mf.Sampling.of_frames(masked))
    with pytest.raises(mf.InputError, match="same atoms, of the same species"):
        mf.Species.of(masked)


def test_totals_do_not_depend_on_the_classes():
    traj = trajectory("breathing")
    classes = mf.regroup(
        traj, by=xr.DataArray(np.random.default_rng(1).integers(3, size=(FRAMES, ATOMS)), dims=("time", "atom"))
    )
    for name in ["rdf", "structure_factor", "coherent_scattering", "van_hove", "overlap", "vacf", "non_gaussian"]:
        got, want = (computed(OBSERVABLES[name], one) for one in (classes, traj))
        for total in (key for key in want.data_vars if key.endswith("_total")):
            np.testing.assert_allclose(got[total], want[total], rtol=1e-9, atol=1e-12, err_msg=total)
