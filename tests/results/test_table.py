import numpy as np
import pytest
import xarray as xr

import mdflow as mf


def test_each_curve_is_followed_by_its_standard_error(liquid):
    result = mf.rdf(liquid, r_max=2.5, bins=10, keep_blocks=True)
    rows, result = mf.table(result), result.compute()
    pair = result.sel(species_a="2", species_b="1")
    np.testing.assert_array_equal(rows.index, result.r)
    np.testing.assert_array_equal(rows["coordination[2:1]"], pair.coordination)
    np.testing.assert_allclose(rows["coordination_error[2:1]"] ** 2, pair.coordination_variance)
    assert list(rows)[:2] == ["g[1:1]", "g_error[1:1]"]
    assert len(rows.columns) == 2 * (4 + 4 + 1) + 1
    assert rows.attrs["units"]["r"] == result.r.units


def test_two_numeric_dimensions_index_the_rows(liquid):
    result = mf.van_hove(liquid, part="self", r_max=1, bins=4, lags=[1, 5, 9]).compute()
    rows = mf.table(result, variables=["G_self"])
    point = result.isel(lag=2, r=1).sel(species="2")
    row = rows.loc[point.lag.item(), point.r.item()]
    assert (row["G_self[2]"], row["G_self_error[2]"]) == (point.G_self, np.sqrt(point.G_self_variance))


def test_rows_are_flagged_by_lag_also_after_saving(liquid, tmp_path):
    result = mf.msd(liquid, lags="log").compute()
    result.to_netcdf(tmp_path / "msd.nc")
    for source in (result, xr.load_dataset(tmp_path / "msd.nc")):
        flagged = mf.table(source).flagged
        assert flagged.iloc[-1] and not flagged.iloc[1]
        np.testing.assert_array_equal(flagged, result.blocks_too_short)
    assert mf.table(result.isel(lag=-1)).flagged.item()
    assert not mf.table(result.isel(lag=1)).flagged.item()


def test_drift_flags_every_row(liquid):
    result = mf.msd(liquid, lags=[1, 2]).compute().assign(blocks_drift=True, flagged=True)
    assert mf.table(result).flagged.all()


@pytest.mark.parametrize(("window", "flagged"), [((0.2, 0.6), False), ((6, 11), True)])
def test_a_coefficient_is_one_row_with_the_verdict_on_its_window(liquid, window, flagged):
    result = mf.diffusion(liquid, lags="log", window=window).compute()
    (row,) = mf.table(result, variables="D").to_dict("records")
    assert row["D[2]"] == result.D.sel(species="2")
    assert row["D_error[2]"] == np.sqrt(result.D_variance.sel(species="2"))
    assert row["flagged"] == flagged


def test_shells_say_where_their_wave_vectors_lie(liquid):
    result = mf.structure_factor(liquid, k_max=4, bins=4).compute()
    np.testing.assert_array_equal(mf.table(result).k_mean, result.k_mean)


def test_a_per_atom_field_has_no_errors(liquid):
    order = mf.tetrahedral_order(liquid.isel(time=[0, 1]))
    rows = mf.table(order)
    assert rows.index.names == ["time", "atom"] and "flagged" not in rows
    np.testing.assert_array_equal(rows.q_tetra, order.q_tetra.values.ravel())


def test_refusals(liquid):
    result = mf.msd(liquid, lags=[1])
    with pytest.raises(mf.InputError, match="whole result"):
        mf.table(result.msd)
    for variables in ("absent", [], "msd_variance"):
        with pytest.raises(mf.InputError, match="msd_total"):
            mf.table(result, variables=variables)
