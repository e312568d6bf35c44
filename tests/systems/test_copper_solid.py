"""What a crystal's thermal motion gives, against what LAMMPS's own forces and stresses give."""

import numpy as np
import pytest

import mdflow as mf

PUSH = 1e-4
RADIANS_PER_PS = 98.227  # of sqrt(eV / (g/mol)) / angstrom


def test_the_dispersion_is_that_of_the_hessian(lammps):
    folder = lammps("copper_phonons")
    traj = mf.open_trajectory(folder / "cu.bin", timestep=0.004, units="metal")
    result = mf.phonon_dispersion(traj, path="XGK,GL", frequency_unit="THz", lags=range(150)).compute()
    # All atoms are alike, so the forces that follow from moving one hold the whole Hessian.
    pushed = [np.loadtxt(folder / f"pushed{axis}.dump", skiprows=9) for axis in (1, 2, 3)]
    rows = -np.array([table[:, 5:] for table in pushed]) / PUSH / traj.mass.values[0]
    vectors = np.column_stack([result.k_x, result.k_y, result.k_z])
    sites = pushed[0][:, 2:5] * (np.arange(256) > 0)[:, None]
    squares, modes = np.linalg.eigh(np.einsum("aib,ki->kab", rows, np.cos(vectors @ sites.T)))
    known, errors = np.sqrt(np.abs(squares)) * RADIANS_PER_PS / (2 * np.pi), []
    assert len(known) == 11
    for place, k in enumerate(vectors):
        at = result.isel(k_vector=place)
        if not k.any():
            assert at.peak_long == at.peak_trans == 0
            continue
        is_long = np.arange(3) == np.abs(k @ modes[place]).argmax()
        errors += [
            at.peak_long.item() / known[place, is_long] - 1,
            np.abs(at.peak_trans.item() / known[place, ~is_long] - 1).min(),
        ]
        for frequency in known[place, ~is_long]:  # the lower transverse peak is there too
            near = at.spectrum_trans.sel(frequency=slice(frequency - 0.35, frequency + 0.35))
            errors.append((near * near.frequency).sum() / near.sum() / frequency - 1)
    print(f"within {(worst := np.abs(np.hstack(errors)).max()):.2%}")
    assert worst < 0.01


def test_the_fluctuations_give_the_stiffness_that_strained_cells_have(lammps):
    folder = lammps("copper_elastic")
    (_, *squeezed), (_, *stretched) = np.loadtxt(folder / "stress.txt")
    known = (np.array(squeezed) - stretched) / 0.01 / 1e4  # from bar
    cells = mf.open_trajectory(folder / "cell.dump", units="metal", dimensions=3, unwrap=False)

    def cubic(result):
        c = result.stiffness.values
        c11, c12 = np.diag(c)[:3].mean(), c[np.triu_indices(3, 1)].mean()
        return {"c11": c11, "c12": c12, "c44": np.diag(c)[3:].mean(), "difference": c11 - c12}

    found = mf.propagate(mf.elastic_constants(cells, temperature=300), cubic)
    print(mf.table(found).to_string(), known)
    for name, value in zip(("c11", "c12", "c44", "difference"), [*known, known[0] - known[1]], strict=True):
        error = np.sqrt(found[f"{name}_variance"].item())
        assert error < 0.07 * value
        assert found[name].item() == pytest.approx(value, abs=3 * error)


@pytest.mark.filterwarnings("error::mdflow.InputWarning")
def test_a_barostat_that_damps_the_fluctuations_is_pointed_out(lammps):
    def bulk_modulus(name):
        traj = mf.open_trajectory(lammps("copper_barostats") / f"{name}.dump", units="metal")
        return mf.elastic_constants(traj, temperature=300).bulk_modulus.values

    assert 90 < bulk_modulus("hoover") < 190
    with pytest.warns(mf.InputWarning, match="Berendsen"):
        assert bulk_modulus("berendsen") > 1000
