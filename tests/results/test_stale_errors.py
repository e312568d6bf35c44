"""Nothing shows an error that does not belong to its value."""

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.cli._report._section import estimate
from mdflow.cli._tables import as_csv, as_text
from tests.helpers import walkers

CHANGES = {
    "scaled": lambda r: r * 100,
    "shifted": lambda r: r + 1,
    "one variable": lambda r: r.assign(msd_total=r.msd_total * 1e4),
    "a mean over lags": lambda r: r.mean("lag"),
    "smoothed": lambda r: r.assign(msd_total=r.msd_total.cumsum("lag")),
    "a mean of replicas": lambda r: (
        xr.concat([r, mf.msd(walkers(np.random.default_rng(1)))], "run", coords="different", compat="equals")
        .mean("run")
        .compute()
    ),
}


@pytest.fixture
def result(rng):
    return mf.msd(walkers(rng)).compute()


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_estimate_has_no_error(result, change):
    changed = CHANGES[change](result)
    with pytest.warns(mf.InputWarning, match="msd_total' was changed"):
        assert "msd_total_error" not in mf.table(changed, variables="msd_total")
    with pytest.warns(mf.InputWarning, match="was changed"):
        assert "msd_total_variance" not in as_csv(changed)


def test_nor_has_it_on_the_terminal_or_in_the_report(result):
    with pytest.warns(mf.InputWarning, match="was changed"):
        assert not any("+/-" in line for line in as_text(result * 2) if not line.startswith("#"))
        assert estimate((result * 2).isel(lag=1), "msd_total") != estimate(
            mf.propagate(result, lambda r: {"msd_total": 2 * r.msd_total}).isel(lag=1), "msd_total"
        )


def test_the_coefficient_in_a_figure_is_checked_too(rng):
    found = mf.diffusion(walkers(rng), lags=range(9), window=(2, 8)).compute()
    with pytest.warns(mf.InputWarning, match="'D' was changed"):
        mf.plot(found.assign(D=found.D * 1e4))


@pytest.mark.parametrize(
    "choose",
    [
        lambda r: r.isel(lag=[2, 1]),
        lambda r: r.sel(species="B").transpose(),
        lambda r: r.where(r.lag > 0, drop=True),
        lambda r: r.assign_coords(lag=r.lag * 1000),
        lambda r: r.assign(msd=r.msd * 2),
    ],
)
def test_selections_keep_their_errors(result, choose):
    chosen = choose(result)
    np.testing.assert_array_equal(
        mf.table(chosen, variables="msd_total").msd_total_error, chosen.msd_total_variance**0.5
    )


def test_errors_that_cannot_be_checked_are_reported(result):
    with pytest.warns(mf.InputWarning, match="cannot be checked"):
        mf.table(result[["msd", "msd_variance"]])
