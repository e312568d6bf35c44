import numpy as np
import pytest
from scipy import constants
from scipy.spatial.transform import Rotation

import mdflow as mf
from tests.helpers import SKEWED, no_computing

VOIGT = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]


def run_of(cells, units="lj", **options):
    return mf.from_arrays(np.zeros((len(cells), 1, cells.shape[1])), cell=cells, units=units, unwrap=False, **options)


def strained(cell, voigt):
    """Cells with these Lagrangian strains, in the triangular form of LAMMPS, which is turned against the strain."""
    d, strain = len(cell), np.zeros((len(voigt), len(cell), len(cell)))
    for column, (a, b) in zip(voigt.T, VOIGT if d == 3 else [(0, 0), (1, 1), (0, 1)], strict=True):
        strain[:, a, b] = strain[:, b, a] = column / (1 + (a != b))
    return np.linalg.cholesky(cell @ (np.eye(d) + 2 * strain) @ cell.T)


def with_covariance(rng, frames, covariance):
    """Samples that have just this covariance."""
    white = rng.normal(size=(frames, len(covariance)))
    white = np.linalg.qr(white - white.mean(axis=0))[0] * np.sqrt(frames)
    return white @ np.linalg.cholesky(covariance).T


def cubic(c11, c12, c44):
    return np.block([[c12 + (c11 - c12) * np.eye(3), np.zeros((3, 3))], [np.zeros((3, 3)), c44 * np.eye(3)]])


def test_against_the_definition(rng):
    cells = SKEWED @ (np.eye(3) + rng.normal(0, 0.003, (200, 3, 3)))
    some = mf.select(run_of(cells), where=rng.random((200, 1)) < 0.5)  # the atoms play no part
    with no_computing():
        result = mf.elastic_constants(some, temperature=0.7, blocks=4)

    def stiffness(kept):
        inverse = np.linalg.inv(cells.mean(axis=0))
        strains = [(inverse @ cell @ cell.T @ inverse.T - np.eye(3)) / 2 for cell in kept]
        voigt = [[strain[a, b] * (1 + (a != b)) for strain in strains] for a, b in VOIGT]
        return 0.7 * np.linalg.det(inverse) * np.linalg.inv(np.cov(voigt, ddof=0))

    np.testing.assert_allclose(result.stiffness, stiffness(cells), atol=1e-8)
    samples = [stiffness(np.delete(cells, slice(50 * block, 50 * block + 50), axis=0)) for block in range(4)]
    np.testing.assert_allclose(result.stiffness_variance, 3 * np.var(samples, axis=0), rtol=0.05)


def test_a_cubic_crystal_in_gigapascals_through_flips_of_its_cell(rng):
    cell, known = np.array([[30.0, 0, 0], [15, 28, 0], [-3, 4, 33]]), cubic(168, 121, 75)
    thermal = constants.Boltzmann * 300 / (np.linalg.det(cell) * 1e-30) / 1e9
    cells = strained(cell, with_covariance(rng, 400, thermal * np.linalg.inv(known)))
    cells[1::3, 1] -= cells[1::3, 0]
    result = mf.elastic_constants(run_of(cells, "metal"), temperature=300).compute()
    assert result.stiffness.units == "GPa"
    np.testing.assert_allclose(result.stiffness, known, atol=0.01)
    bulk, shear = (168 + 2 * 121) / 3, ((47 + 3 * 75) / 5 + 5 * 47 * 75 / (4 * 75 + 3 * 47)) / 2
    found = [result[name] for name in ("bulk_modulus", "shear_modulus", "young_modulus", "poisson_ratio")]
    expected = [bulk, shear, 9 * bulk * shear / (3 * bulk + shear), (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_sheet_has_constants_per_length(rng):
    known = np.array([[350.0, 60, 0], [60, 350, 0], [0, 0, 145]])
    cells = np.tile(np.diag([0, 0, 20.0]), (300, 1, 1))
    thermal = constants.Boltzmann * 300 / 2000e-20
    cells[:, :2, :2] = strained(np.diag([40.0, 50]), with_covariance(rng, 300, thermal * np.linalg.inv(known)))
    result = mf.elastic_constants(run_of(cells, "metal", periodic=[True, True, False]), temperature=300).compute()
    assert (result.stiffness.units, result.strain_a.values.tolist()) == ("N/m", ["xx", "yy", "xy"])
    np.testing.assert_allclose(result.stiffness, known, atol=0.01)
    np.testing.assert_allclose([result.young_modulus, result.poisson_ratio], [350 - 60**2 / 350, 6 / 35], rtol=1e-4)


@pytest.mark.parametrize(
    ("free", "determined"), [([[1, 0, 0], [0, 1, 0], [0, 0, 1]], 3), ([[1, 1, 0], [0, 0, 1]], 1), ([[1, 1, 1]], 0)]
)
def test_only_what_the_barostat_leaves_free_is_given(rng, free, determined):
    known, free = cubic(100, 60, 30), np.pad(free, [(0, 0), (0, 3)])
    voigt = with_covariance(rng, 200, 1e-4 * np.linalg.inv(free @ known @ free.T)) @ free
    cells = strained(10 * np.eye(3), voigt).astype(np.float32)
    result = mf.elastic_constants(run_of(cells), temperature=0.1).compute()
    assert result.bulk_modulus == pytest.approx(220 / 3, rel=1e-3)
    assert ("shear_modulus" in result, "stiffness" in result) == (False, determined > 0)
    if determined:
        given = np.isin(np.arange(6), range(3 - determined, 3))
        np.testing.assert_allclose(result.stiffness, np.where(np.outer(given, given), known, np.nan), rtol=1e-3)


def test_errors_cover_the_truth(rng):
    known = cubic(100, 60, 30)
    runs = strained(10 * np.eye(3), rng.multivariate_normal(np.zeros(6), 1e-4 * np.linalg.inv(known), 12 * 2000))
    results = [mf.elastic_constants(run_of(cells), temperature=0.1).compute() for cells in np.split(runs, 12)]
    scores = [((result.stiffness - known) ** 2 / result.stiffness_variance).mean() for result in results]
    assert np.mean(scores) == pytest.approx(9 / 7, rel=0.3)  # the variance of Student's t for ten blocks


def test_a_cell_that_only_turns_or_flows_is_no_solid(rng):
    sheared = np.tile(10 * np.eye(3), (50, 1, 1))
    with pytest.raises(mf.InputError, match="never changes"):
        mf.elastic_constants(run_of(sheared), temperature=1)
    sheared[:, 0, 0] = np.linspace(10, 14, 50)
    with pytest.raises(mf.InputError, match="at least 30 frames"):
        mf.elastic_constants(run_of(sheared[:20]), temperature=1)
    with pytest.warns(mf.InputWarning, match="strained by 10%"):
        mf.elastic_constants(run_of(sheared), temperature=1)
    with pytest.raises(mf.InputError, match="do not name their units"):
        mf.elastic_constants(run_of(SKEWED + rng.normal(0, 0.01, (50, 3, 3)), None), temperature=1)
    with pytest.raises(mf.InputError, match="never changes"):
        mf.elastic_constants(
            run_of(SKEWED @ Rotation.from_rotvec(rng.normal(0, 0.01, (50, 3))).as_matrix()), temperature=1
        )


@pytest.mark.filterwarnings("error::mdflow.InputWarning")
def test_a_volume_that_fluctuates_less_than_the_density_within_it_is_pointed_out(rng):
    """In an ideal gas of N atoms both have the relative variance 1 / N."""

    def gas(damping):
        sides = 10 * (1 + rng.normal(0, 400**-0.5 / damping, (600, 1))) ** (1 / 3) * np.ones(3)
        x, species = rng.random((600, 400, 3)) * sides[:, None], np.arange(400) % 2
        return mf.from_arrays(x, cell=sides, species=species, units="lj", unwrap=False)

    assert mf.elastic_constants(gas(1), temperature=1).bulk_modulus.values == pytest.approx(0.4, rel=0.2)
    damped = gas(3)
    with pytest.warns(mf.InputWarning, match="variance of the volume is [6-9].* Berendsen"):
        mf.elastic_constants(damped, temperature=1).compute()
    mf.elastic_constants(damped.isel(atom=slice(0, None, 2)), temperature=1).compute()
