"""That figures show the right numbers, and say the right things."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import mdflow as mf
from mdflow.plotting._text import with_error
from tests.helpers import walkers
from tests.plotting.catalog import CASES, liquid, modes, series


def plot(result, **options):
    return mf.plot(result, ax=options.pop("ax", None) or Figure().subplots(), **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marked(ax, kind):
    return [artist for artist in (*ax.patches, *ax.lines) if artist.get_gid() == kind]


def spans(ax, kind):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in marked(ax, kind)]


def band(ax, number=0):
    """The lowest and the highest edge at each place."""
    x, y = ax.collections[number].get_paths()[0].vertices.T
    return np.array([(y[x == place].min(), y[x == place].max()) for place in np.unique(x)]).T


def test_bands_are_one_standard_error():
    result = mf.msd(liquid(), lags="log").compute()
    ax, shown = plot(result), result.isel(lag=slice(1, None)).sel(species="2")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag [τ]", "MSD [\N{GREEK SMALL LETTER SIGMA}²]")
    assert (ax.get_xscale(), ax.get_yscale(), legend(ax)) == ("log", "log", ["1", "2"])
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [shown.lag, shown.msd])
    error = np.sqrt(shown.msd_variance)
    np.testing.assert_allclose(band(ax, 1), [shown.msd - error, shown.msd + error])


def test_an_interval_is_drawn_as_its_band():
    interval = CASES["confidence_interval"]()
    ax = plot(interval, variable="g_total")
    np.testing.assert_allclose(band(ax), [interval.g_total_low, interval.g_total_high], atol=1e-14)
    assert ax.get_title("left") == "95% interval"


def test_coefficients_are_points_with_error_bars():
    result = CASES["diffusion"]().compute()
    ax = plot(result, variable="D")
    bars = np.array(ax.collections[0].get_segments())[:, :, 1].T
    np.testing.assert_allclose(bars, [result.D - result.D_variance**0.5, result.D + result.D_variance**0.5])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Cl", "Na"]


def test_species_names_are_drawn_as_they_are(rng):
    result = mf.rdf(walkers(rng, atoms=2, species=[r"$\bad{$", "_x"])).compute()
    for ax in (plot(result, label="$^$"), plot(result.isel(r=3)), plot(result.assign(g=result.g.rename("$^$")))):
        ax.figure.draw_without_rendering()  # bad mathematics would raise
    assert [text.count(r"\$") for text in legend(plot(result))] == [4, 2, 0]


def test_mirrored_pairs_are_drawn_once_unless_they_differ():
    result = CASES["rdf"]().compute()
    assert [len(plot(result, variable=name).lines) for name in ("g", "coordination")] == [3, 4]
    tiny = result[["coordination"]] * 1e-12
    assert len(plot(tiny).lines) == 4


def test_crowds_of_species_give_way_to_the_total():
    result = CASES["msd many species"]().compute()
    ax = plot(result)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.msd_total[1:])
    assert (len(ax.lines), ax.get_title("left")) == (1, "all species")
    assert len(plot(result, variable="msd").lines) == 30


def test_results_share_axes(rng):
    result = mf.msd(walkers(rng, frames=1000), lags=[1, 5, 300, 400]).compute()
    ax = plot(result.sel(species="A"), label="hot")
    plot(result.sel(species="B", lag=[1, 5]), label="cold", ax=ax)
    assert legend(ax) == ["hot, A", "cold, B"]
    assert len({line.get_color() for line in ax.get_legend().get_lines()}) == 2
    assert "blocks too short (crosses)" in ax.get_title("right")
    assert [line.get_xdata().tolist() for line in marked(ax, "doubt")] == [[300, 400], []]


def test_doubtful_errors_are_marked(rng):
    traj = walkers(rng, frames=1000)
    good, bad = (plot(mf.msd(traj, lags=lags)) for lags in ([1, 5], [1, 5, 300, 400]))
    assert (good.get_title("right"), spans(good, "doubt")) == ("", [])
    assert "blocks too short" in bad.get_title("right")
    assert spans(bad, "doubt") == [(152.5, 400)]


def test_drift_is_marked():
    rising = series()["heat[1]"] + np.linspace(0, 9, series().sizes["time"])
    assert "blocks drift" in plot(mf.block_average(rising)).get_title("right")


def test_arithmetic_on_a_result_gives_no_false_errors():
    result = mf.msd(liquid(), lags="log").compute()
    for changed in (result / 6, result.mean("species")):
        with pytest.warns(mf.InputWarning, match="was changed"):
            ax = plot(changed)
        assert not any(shown.get_paths() for shown in ax.collections)
        assert "propagate" in ax.get_title("left")
    assert plot(mf.propagate(result, lambda r: r.msd / 6)).collections[0].get_paths()


def test_the_msd_shows_its_window_and_coefficient():
    result = CASES["diffusion"]().compute()
    ax = plot(result)
    assert spans(ax, "window") == list(zip(result.window_start.values, result.window_stop.values, strict=True))
    assert legend(ax)[0].startswith(f"Cl: D = {result.D[0]:.2f} ± {result.D_variance[0] ** 0.5:.2f}")
    with pytest.warns(mf.InputWarning, match="does not settle"):
        glass = plot(CASES["diffusion no window"]())
    assert (legend(glass), spans(glass, "window")) == (["1: no window found", "2: no window found"], [])


def test_green_kubo_shows_its_plateau_without_the_far_noise():
    options = {"currents": ["heat"], "volume": 10.0, "temperature": 1.0, "units": "lj", "window": (20, 40)}
    result = mf.thermal_conductivity(series(), **options).compute()
    ax = plot(result)
    assert marked(ax, "plateau")[0].get_ydata()[0] == result.kappa_plateau
    assert (spans(ax, "window"), ax.get_xlim(), ax.get_title("left")) == ([(20, 40)], (0, 200), "lags go on to 1000")
    whole = plot(result, variable="GK")
    assert (whole.get_xlim(), marked(whole, "plateau")[0].get_ydata()[0]) == ((0, 1000), result.GK_plateau)


def test_maps_have_time_running_upwards():
    result = CASES["van_hove"]().compute()
    ax = plot(result, variable="G_distinct_total")
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.G_distinct_total.transpose("lag", "r"))
    assert (ax.get_xlabel()[:8], ax.get_ylabel()[:3]) == ("distance", "lag")
    assert isinstance(plot(result).collections[0].norm, LogNorm)
    assert plot(result, variable="G_distinct").get_title("left") == "1\N{EN DASH}1"


def test_a_grid_in_three_dimensions_is_projected():
    result = CASES["density_map"]().compute()
    ax = plot(result)
    np.testing.assert_allclose(ax.collections[0].get_array(), result.density_total.mean("z").T)
    assert "mean over z" in ax.get_title("left")


def test_empty_shells_are_skipped():
    result = CASES["structure_factor"]().compute()
    filled = result.isel(k=result.k_count > 0)
    assert filled.k.size < result.k.size
    np.testing.assert_array_equal(
        plot(result, variable="S_total").lines[0].get_xydata().T, [filled.k_mean, filled.S_total]
    )


def test_whole_numbers_get_a_bin_each():
    result = CASES["solid_bonds"]().compute()
    counts = result.solid_bonds.values[:, result.species == "1"].ravel()
    places, shares = plot(result).lines[0].get_xydata().T
    np.testing.assert_allclose(places, np.arange(places.size), atol=1e-12)
    np.testing.assert_allclose(shares, np.bincount(counts, minlength=places.size) / counts.size)


def test_complex_estimates_show_both_parts():
    result = CASES["block_average complex"]().compute()
    np.testing.assert_array_equal(plot(result).lines[0].get_ydata(), [*result.average.real, *result.average.imag])


def test_modes_are_drawn_against_their_frequency():
    expected = [modes().omega.values.ravel(), modes().participation_ratio.values.ravel()]
    assert sorted(map(tuple, plot(modes()).lines[0].get_xydata())) == sorted(zip(*expected, strict=True))


def test_what_cannot_be_drawn_is_named():
    result = mf.msd(liquid()).compute()
    for given, variable, message in [
        (liquid(), None, "this is a trajectory"),
        (np.arange(3), None, "not ndarray"),
        (result, "g", "choose from 'msd', 'msd_total'"),
        (result.sel(lag=slice(99, 100)), "msd", "no numbers"),
    ]:
        with pytest.raises(mf.InputError, match=message):
            plot(given, variable=variable)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.0649, 0.1312, "4.06 ± 0.13"),
        (2.304e-9, 4.1e-11, "(2.304 ± 0.041) \N{MULTIPLICATION SIGN} 10⁻⁹"),
        (-512.4, 230.0, "-512 ± 230"),
        (0.5, np.nan, "0.5"),
        (12103.63, 2e-12, "12103.63 ± 0"),
    ],
)
def test_values_are_rounded_at_their_error(value, error, text):
    assert with_error(value, error**2) == text
