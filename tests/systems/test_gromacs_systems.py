"""Salt water, TIP4P and a slab at default settings, against GROMACS's own tools or an exact property."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mdflow as mf


def xvg(path):
    return np.loadtxt(path, comments=["#", "@"])


def opened(folder, name, suffix="xtc", topology=None, **options):
    return mf.open_trajectory(folder / f"{name}.{suffix}", topology=folder / f"{topology or name}.tpr", **options)


@pytest.fixture(scope="module")
def salt(gromacs):
    return gromacs("salt")


@pytest.fixture(scope="module")
def gmx_sigma(salt):
    return float(re.search(r"sigma=\s*(\S+)", (salt / "current.txt").read_text())[1])


def test_conductivity_of_salt_water_is_that_of_gmx_current(salt, gmx_sigma):
    own = mf.ionic_conductivity(opened(salt, "salt"), temperature=300, window=(2, 10)).compute()
    assert float(own.sigma) == pytest.approx(gmx_sigma, rel=0.03)
    assert own.species.values.tolist() == ["CL", "NA", "SOL"]


def test_conductivity_of_salt_water_from_the_command_line(salt, gmx_sigma, tmp_path):
    command = [sys.executable, "-m", "mdflow", "ionic-conductivity", salt / "salt.xtc", "--topology", salt / "salt.tpr"]
    subprocess.run([*command, "--temperature", "300", "-o", tmp_path / "sigma.csv"], check=True)
    rows = pd.read_csv(tmp_path / "sigma.csv")
    # The run differs from one processor to another, and so does the window. Rotation would add 40 S/m.
    found = rows["sigma"][0] if rows["has_window"][0] else rows["sigma_running"][rows["lag"] >= 2].mean()
    assert found == pytest.approx(gmx_sigma, rel=0.5)


def test_pure_water_does_not_conduct(salt):
    with pytest.warns(mf.InputWarning, match="no molecule has a net charge"):
        result = mf.ionic_conductivity(opened(salt, "salt", atoms={"group": "solvent"}), temperature=300).compute()
    assert (result.sigma, result.sigma_variance) == (0, 0)


def test_msd_of_water_at_constant_pressure_is_that_of_gmx_msd(salt):
    own = mf.msd(opened(salt, "salt", atoms={"species": "O"}), lags=[10, 50, 100], origins=slice(None, None, 5))
    np.testing.assert_allclose(own.msd_total, xvg(salt / "msd.xvg")[[2, 10, 20], 1], rtol=0.01)


def test_heavy_water_scatters_as_deuterium(salt):
    shell = {"k_min": 18, "k_max": 21, "bins": 1, "weights": "neutron"}
    by_mass = mf.structure_factor(opened(salt, "salt", topology="d2o", frames=slice(20)), **shell)
    by_name = mf.structure_factor(opened(salt, "salt", species={"H": "D"}, frames=slice(20)), **shell)
    np.testing.assert_allclose(by_mass.S_total, by_name.S_total)
    np.testing.assert_allclose(by_mass.S_total, 1.7, rtol=0.1)


def test_tip4p_in_a_dodecahedron(gromacs):
    folder = gromacs("tip4p")
    traj = opened(folder, "tip4p", "trr")
    atoms = traj.isel(atom=(traj.mass > 0).values)
    volume = abs(np.linalg.det(traj.cell.values[0]))
    np.testing.assert_allclose(mf.density_map(traj, bins={"z": 1}).density_total, atoms.sizes["atom"] / volume)
    for weights in (None, "neutron", "xray"):
        with_sites, without = (mf.structure_factor(x, k_max=25, bins=5, weights=weights) for x in (traj, atoms))
        np.testing.assert_allclose(with_sites.S_total, without.S_total)
    theirs = xvg(folder / "rdf.xvg")[1:35]  # its bins are centred on multiples of their width
    own = mf.rdf(traj, r_min=0.01, r_max=0.69, bins=34).g.sel(species_a="O", species_b="O")
    np.testing.assert_allclose(own, theirs[:, 1], atol=0.01)


def test_a_slab_with_vacuum(gromacs):
    folder = gromacs("slab")
    traj = opened(folder, "mix")
    np.testing.assert_allclose(
        mf.density_map(traj, bins={"z": 25}).density_total, xvg(folder / "density.xvg")[:, 1], atol=0.3
    )
    across = mf.density_map(traj, bins={"x": 300}).density_total.values  # 6.67 steps of the XTC's grid in a bin
    stripes = across.reshape(-1, 3).mean(axis=0)
    assert np.ptp(stripes) < 0.02 * across.mean()
    with pytest.warns(mf.InputWarning, match="vacuum"):
        mf.structure_factor_from_rdf(mf.rdf(traj), [10, 20]).compute()
