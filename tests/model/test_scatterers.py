"""What masses say about scattering: isotopes, united atoms and massless sites; and absorbers and null mixtures."""

import numpy as np
import periodictable as table
import pytest

import mdflow as mf

K = 2 * np.pi / 10 * np.array([[1, 0, 0], [2, 1, 0], [1, 3, 2]])


def gas(species, mass=None, copies=6):
    rng, atoms = np.random.default_rng(3), copies * len(species)
    position = rng.uniform(0, 10, (atoms, 3)) + rng.normal(0, 0.3, (6, atoms, 3))
    masses = None if mass is None else mass * copies
    velocity = rng.normal(size=position.shape)
    return mf.from_arrays(
        position, velocity=velocity, cell=[10] * 3, species=species * copies, mass=masses, dt=1, units="metal"
    )


def by_definition(traj, lengths, null=False):
    b = np.resize(lengths, traj.sizes["atom"])
    both_signs = [np.abs(b @ np.exp(sign * 1j * traj.position.values @ K.T)) ** 2 for sign in (1, -1)]
    return np.mean(both_signs, axis=(0, 1)) / b.size / (np.mean(abs(b) ** 2) if null else abs(b.mean()) ** 2)


def total(traj, weights="neutron"):
    return mf.structure_factor(traj, k_vectors=K, weights=weights).S_total


def b(*nuclides):
    return sum(nuclide.neutron.b_c for nuclide in nuclides)


@pytest.mark.parametrize(
    ("name", "mass", "nuclide"),
    [
        ("H", 2.014, table.D),
        ("H", 2.01, table.D),
        ("H", 1.0, table.H),
        ("H", 1.00794, table.H),
        ("N", 15.0001, table.N[15]),
        ("C", 13.0034, table.C[13]),
        ("C", 12.0, table.C),
        ("Ni", 61.928, table.Ni[62]),
        ("Li", 7.016, table.Li[7]),
        ("Cl", 35.5, table.Cl),
        ("D", 1.008, table.D),  # a name is what the user asked for
    ],
)
def test_isotopes_are_read_from_masses(name, mass, nuclide):
    traj = gas(["O", name], [15.999, mass])
    np.testing.assert_allclose(total(traj), by_definition(traj, [b(table.O), b(nuclide)]), rtol=1e-5)


@pytest.mark.parametrize("mass", [2.016, 3.024, 4.0, 1.5])
def test_repartitioned_hydrogen_stays_hydrogen_with_a_warning(mass):
    traj = gas(["O", "H"], [15.999, mass])
    with pytest.warns(mf.InputWarning, match="no isotope's"):
        np.testing.assert_allclose(total(traj), by_definition(traj, [b(table.O), b(table.H)]))


@pytest.mark.parametrize(("name", "mass"), [("C", [15.999, 15.035]), ("CH3", None)])
def test_united_atoms_scatter_with_their_hydrogens(name, mass):
    traj = gas(["O", name], mass)
    with pytest.warns(mf.InputWarning, match="united atom"):
        np.testing.assert_allclose(total(traj), by_definition(traj, [b(table.O), b(table.C, *[table.H] * 3)]))
    with pytest.warns(mf.InputWarning, match="united atom"):
        forward = mf.self_scattering(traj, k=1e-3, weights="xray", lags=[1]).compute()
    np.testing.assert_allclose(
        1 - forward.Fs_total, (1 - forward.Fs) @ forward.Fs.species.copy(data=[81 / 145, 64 / 145]), rtol=1e-3
    )


def test_a_species_of_two_isotopes_takes_their_mean_with_a_warning():
    traj = gas(["O", "H", "H"], [15.999, 1.008, 2.014])
    with pytest.warns(mf.InputWarning, match="their mean is used"):
        np.testing.assert_allclose(total(traj), by_definition(traj, [b(table.O), *[b(table.H, table.D) / 2] * 2]))


def test_absorbers_have_complex_lengths():
    traj = gas(["O", "Gd"], copies=60)
    want = by_definition(traj, [element.neutron.b_c_complex for element in (table.O, table.Gd)])
    with pytest.warns(mf.InputWarning, match="'Gd' depends on the neutrons' energy"):
        static = total(traj)
        dynamic = mf.coherent_scattering(traj, k_vectors=K, weights="neutron", lags=[0]).F_total[0]
        g = mf.rdf(traj, bins=5, weights="neutron").compute()
        direct = mf.structure_factor_from_rdf(g, [2.0], weights="neutron").S_total.values
    np.testing.assert_allclose([static, dynamic], [want, want])
    w = np.array([table.Gd.neutron.b_c_complex, table.O.neutron.b_c_complex])
    np.testing.assert_allclose(g.g_total, (g.g.values @ w @ w.conj()).real / abs(w.sum()) ** 2)
    np.testing.assert_allclose(mf.structure_factor_from_rdf(g, [2.0]).S_total, direct)


@pytest.mark.parametrize("lengths", [[1, -1], [1, -0.99]])
def test_a_null_mixture_is_divided_by_the_mean_square(lengths):
    traj = gas(["A", "B"])
    with pytest.warns(mf.InputWarning, match="null-scattering"):
        found = total(traj, dict(zip("AB", lengths, strict=True)))
    np.testing.assert_allclose(found, by_definition(traj, lengths, null=True))


BINS = {"r_max": 4, "bins": 4}
TOTALS = {
    "density_total": lambda t: mf.density_map(t, bins=2),
    "g_total": lambda t: mf.rdf(t, weights="neutron", **BINS),
    "g_field": lambda t: mf.spatial_correlation(t, t.velocity.values, **BINS),
    "S_total": lambda t: mf.structure_factor(t, k_vectors=K, weights="xray"),
    "S": lambda t: mf.structure_factor(t, k_vectors=K, convention="faber-ziman").sel(species_a="O", species_b="H"),
    "F_total": lambda t: mf.coherent_scattering(t, k_vectors=K, weights={"O": 2, "H": 1}),
    "C_long_total": lambda t: mf.current_correlation(t, k_vectors=K),
    "S4": lambda t: mf.four_point_structure_factor(t, radius=0.7, k_vectors=K),
    "G_total": lambda t: mf.van_hove(t, **BINS),
    "msd_total": mf.msd,
    "chi4_total": lambda t: mf.overlap(t, radius=0.7),
    "spectrum_total": mf.vibrational_spectrum,
    "D_total": lambda t: mf.diffusion(t, lags=range(4), window=(1, 3)),
    "average_total": lambda t: mf.block_average(t.velocity),
}


@pytest.mark.parametrize("known_by", ["mass", "name"])
@pytest.mark.parametrize("name", TOTALS)
def test_massless_sites_are_in_no_total(name, known_by):
    traj = gas(["O", "H", "H", "MW"], [15.999, 1.008, 1.008, 0] if known_by == "mass" else None)
    if known_by == "name":
        traj = traj.assign_coords(name=traj.species, residue=("atom", ["SOL"] * 24))
    np.testing.assert_allclose(
        TOTALS[name](traj)[name], TOTALS[name](mf.select(traj, species=["O", "H"]))[name], atol=1e-12
    )


def test_the_transform_of_g_leaves_out_massless_sites_too():
    traj = gas(["O", "H", "H", "MW"], [15.999, 1.008, 1.008, 0], copies=40)
    with_sites, without = (
        mf.structure_factor_from_rdf(mf.rdf(t), [2.0]) for t in (traj, mf.select(traj, species=["O", "H"]))
    )
    np.testing.assert_allclose(with_sites.S_total, without.S_total)
