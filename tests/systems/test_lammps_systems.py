"""Crystals, sheared systems and a 2D glass at default settings, against LAMMPS's own analysis or an exact property."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mdflow as mf


def logged(folder, column):
    """A column of the last run in the log."""
    return mf.open_series(folder / "log.lammps", run=-1)[column].values


def averaged_rdf(path):
    return np.loadtxt(path, skiprows=4)[-40:, 2]


@pytest.fixture(scope="module")
def copper(lammps, tmp_path_factory):
    store = tmp_path_factory.mktemp("copper") / "copper.zarr"
    mf.convert(lammps("copper_npt") / "cu.dump", store, timestep=0.005, units="metal")
    return store


def test_copper_at_constant_pressure_vibrates_about_its_sites(copper):
    traj = mf.open_trajectory(copper)
    fractions = (traj.position - traj.origin).values @ np.linalg.inv(traj.cell.values)
    about_sites = 2 * (fractions @ traj.cell.values.mean(axis=0)).var(axis=0).sum(axis=1).mean()
    result = mf.msd(traj, lags=[100, 500, 1250]).compute()
    assert result.attrs["cell_motion"] == "scaled"
    np.testing.assert_allclose(result.msd_total, about_sites, rtol=0.02)
    assert about_sites == pytest.approx(0.125, rel=0.05)


def test_copper_agrees_with_lammps_in_the_laboratory_frame(copper, lammps):
    lags = np.arange(0, 1501, 5)
    own = mf.msd(mf.open_trajectory(copper), lags=lags, origins=[0], cell_motion="lab", reference="system")
    np.testing.assert_allclose(own.msd_total, logged(lammps("copper_npt"), "c_m[4]"), rtol=1e-3, atol=1e-9)


def test_copper_has_no_diffusion_coefficient(copper):
    with pytest.warns(mf.InputWarning, match="does not settle"):
        assert np.isnan(mf.diffusion(mf.open_trajectory(copper)).D_total.values)


def test_copper_from_the_command_line(copper, tmp_path):
    command = [sys.executable, "-m", "mdflow", "msd", copper, "--lags", "100,1250", "-o", tmp_path / "msd.csv"]
    subprocess.run(command, check=True)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "msd.csv")["msd_total"], 0.125, rtol=0.05)


def test_oscillating_shear_moves_nothing_at_any_phase(lammps):
    folder = lammps("oscillating_shear")
    traj = mf.open_trajectory(folder / "osc.dump", timestep=0.005, units="lj")
    result = mf.msd(traj, lags=[25, 30, 40, 200]).compute()  # a cycle has 20 frames
    assert result.attrs["cell_motion"] == "scaled"
    after_whole_cycles = logged(folder, "c_m[4]")[1:].mean()
    np.testing.assert_allclose(result.msd_total, after_whole_cycles, rtol=0.15)
    assert mf.msd(traj, lags=[30], cell_motion="lab").msd_total > 5 * after_whole_cycles


@pytest.mark.parametrize("style", "wius")  # wrapped, with image flags, unwrapped and scaled
def test_steady_shear(lammps, style):
    folder = lammps("steady_shear")
    traj = mf.open_trajectory(folder / f"shear_{style}.dump", timestep=0.005, units="lj")
    in_the_lab = mf.msd(traj, lags=range(0, 201, 25), origins=[0], cell_motion="lab")
    if style in "iu":  # the others do not say in which image an atom starts, and so how fast that image moves
        np.testing.assert_allclose(in_the_lab.msd_total, logged(folder, "c_m[4]"), rtol=1e-4, atol=1e-9)
    with pytest.warns(mf.InputWarning, match="non-affine") as said:
        result = mf.msd(traj, lags=[100], components=True, reference="system").compute()
    assert len(said) == 1
    along_flow, *across = result.msd_component_total.values[0]
    assert along_flow == pytest.approx(np.mean(across), rel=0.25)  # no Taylor dispersion is left


def test_structure_under_steady_shear(lammps):
    folder = lammps("steady_shear")
    traj = mf.open_trajectory(folder / "shear_w.dump", frames=slice(1, None))
    g = mf.rdf(traj, r_max=2.5, bins=40, finite_size=True).g_total
    np.testing.assert_allclose(g, averaged_rdf(folder / "shear.rdf"), atol=2e-3)
    with pytest.warns(mf.InputWarning, match="include the flow"):
        mf.vacf(traj)


def test_a_2d_glass_is_the_same_from_two_columns_and_from_three(lammps):
    folder = lammps("glass_2d")
    side = logged(folder, "Lx")[0]
    with pytest.warns(mf.InputWarning, match="taken as 2D"):
        from_xyz = mf.open_trajectory(folder / "glass.xyz", cell=[side, side], dt=0.5)
    for traj in (mf.open_trajectory(folder / "glass.dump", timestep=0.005), from_xyz):
        g = mf.rdf(traj, r_max=2.5, bins=40, origins=slice(1, None)).g_total * 400 / 399
        np.testing.assert_allclose(
            g[:32], averaged_rdf(folder / "glass.rdf")[:32], atol=5e-3
        )  # up to the shortest cutoff
        msd = mf.msd(traj, lags=range(0, 101, 10), origins=[0]).msd_total
        np.testing.assert_allclose(msd, logged(folder, "c_m[4]"), rtol=1e-3, atol=1e-9)
