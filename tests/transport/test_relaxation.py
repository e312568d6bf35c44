import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq, curve_fit
from scipy.special import gamma

import mdflow as mf
from tests.helpers import no_computing
from tests.transport.processes import assert_within_errors, jackknife_error, langevin


def observed(curves, lags, blocks=1):
    """A result `f[lag, curve]` whose value for the origin t0 is curves(lag, t0)."""
    data = xr.DataArray(np.zeros(max(lags) + 40), dims="time")
    return mf.Observable(
        name="made up",
        inputs={"x": data},
        accumulate=lambda tile: {
            "f": sum(np.transpose(curves(1.0 * tile.lags, t0)) for t0 in tile.frames[tile.origins])
        },
        quantities={"f": mf.Quantity(("lag", "curve"))},
        coords={"curve": range(len(curves(np.ones(1), 0)))},
    ).over(mf.Sampling.of_pairs(data, lags=lags, origins=slice(40), blocks=blocks))


def stretched(t, amplitude, tau, beta):
    return amplitude * np.exp(-((t / tau) ** beta))


LOG = np.unique(np.rint([0, *np.geomspace(1, 20_000, 35)])).astype(int)


@pytest.mark.parametrize("lags", [range(400), LOG], ids=["even", "log"])
def test_stretched_exponentials_are_recovered(lags):
    tau, beta = np.array([20.5, 70, 33]), np.array([1, 0.5, 1.8])
    with no_computing():
        result = mf.relaxation_time(observed(lambda t, _: stretched(t, 7, tau[:, None], beta[:, None]), lags))
    result = result.compute()
    expected = {
        "relaxation_time": tau,
        "tau": tau,
        "beta": beta,
        "amplitude": 1,
        "tau_mean": tau / beta * gamma(1 / beta),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, rtol=1e-8, err_msg=name)


def test_only_the_slow_step_of_a_glass_is_fitted():
    def glass(t):
        return 0.3 * np.exp(-t / 2) + stretched(t, 0.7, 2000, 0.6)

    result = mf.relaxation_time(observed(lambda t, _: [glass(t)], LOG)).compute().isel(curve=0)
    np.testing.assert_allclose([result.amplitude, result.tau, result.beta], [0.7, 2000, 0.6], rtol=1e-6)
    np.testing.assert_allclose(result.relaxation_time, brentq(lambda t: glass(t) - np.exp(-1), 1, 1e4), rtol=3e-3)


def test_variances_come_from_refitting(rng):
    times, t = rng.uniform(5, 15, 40), np.arange(2, 21.0)
    result = mf.relaxation_time(
        observed(lambda t, t0: [0.9 * np.exp(-t / times[t0]) + 0.1 * (t == 0)], range(30), 4), window=(2, 20)
    ).compute()

    def fit(blocks):
        curve = 0.9 * np.exp(-t[:, None] / times.reshape(4, -1)[blocks].ravel()).mean(axis=1)
        return curve_fit(stretched, t, curve, [1, 10, 1], np.gradient(np.log(t)) ** -0.5, xtol=1e-13, ftol=1e-13)[0]

    names = ("amplitude", "tau", "beta")
    np.testing.assert_allclose([result[name].item() for name in names], fit(range(4)), rtol=1e-6)
    np.testing.assert_allclose(
        [result[f"{name}_variance"].item() for name in names], jackknife_error(fit, 4), rtol=1e-3
    )


def test_the_velocities_of_langevin_atoms(rng):
    result = mf.relaxation_time(mf.vacf(langevin(rng, 2000, 30, 8, dt=0.25))).compute()
    for name, truth in {"relaxation_time": 2.0, "tau": 2.0, "beta": 1.0}.items():
        assert_within_errors(result, name, truth, 0.03)


def test_curves_that_relax_too_slowly_or_too_fast():
    curves = observed(lambda t, _: [np.exp(-t / 500), np.exp(-t / 0.8), np.nan * t], range(30))
    with (
        pytest.warns(mf.InputWarning, match="1 of 3 curves of f do not fall"),
        pytest.warns(match="1 of 3 curves of f have too few lags"),
        pytest.warns(match="before the first lag"),
    ):
        result = mf.relaxation_time(curves).compute()
    np.testing.assert_allclose(result.relaxation_time, [np.nan, 0.8, np.nan])
    assert result.relaxed.values.tolist() == [False, True, False]
    assert not result.has_window.any()
    assert np.isnan(result.tau).all()


@pytest.mark.parametrize(
    ("lags", "options", "message"),
    [
        (range(9), {"variable": "g"}, "no variable 'g' over lag: it has 'f'"),
        (range(9), {"level": 1.5}, "below 1"),
        (range(9), {"window": (0, 3)}, "4 are needed"),
        (range(1, 9), {}, "normalize=False"),
    ],
)
def test_errors_at_the_call(lags, options, message):
    with no_computing(), pytest.raises(mf.InputError, match=message):
        mf.relaxation_time(observed(lambda t, _: [t], lags), **options)


LOG_LAGS = np.unique(np.rint([0, *np.logspace(0, 4, 33)])).astype(int)


@pytest.mark.parametrize(
    ("plateau", "tau", "beta"), [(0.8, 100, 0.7), (0.6, 100, 0.6), (0.3, 1000, 0.8), (0.9, 50, 0.9), (1, 100, 0.6)]
)
def test_the_slow_step_of_two_is_fitted(plateau, tau, beta):
    def two_steps(t, _):
        return [stretched(t, plateau, tau, beta) + stretched(t, 1 - plateau, 10, 2)]

    fit = mf.relaxation_time(observed(two_steps, LOG_LAGS, 1)).compute()
    np.testing.assert_allclose([fit.amplitude.item(), fit.tau.item(), fit.beta.item()], [plateau, tau, beta], rtol=0.01)


def test_the_amplitude_is_at_most_the_value_at_lag_zero():
    def late_start(t, _):  # as in a gas, where the first steps are ballistic
        return [3 * np.exp(-(t - 5 * (1 - np.exp(-t / 5))) / 30)]

    result = observed(late_start, range(200), 1)
    assert mf.relaxation_time(result, window=(10, 150)).amplitude == 1
    assert mf.relaxation_time(result, window=(10, 150), normalize=False, level=1).amplitude == 3


def test_a_curve_that_is_no_stretched_exponential_is_reported():
    result = observed(lambda t, _: [0.5 * stretched(t, 1, 10, 2) + 0.5 * stretched(t, 1, 1000, 2)], LOG_LAGS, 1)
    with pytest.warns(mf.InputWarning, match="off their fit"):
        mf.relaxation_time(result, window=(1, 2000)).compute()
