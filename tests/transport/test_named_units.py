"""A unit that a column names is understood, or it is an error. The style's never takes its place."""

import numpy as np
import pytest

import mdflow as mf
from mdflow.model._unit_table import Unit

EV = 1.602176634e-19
VALUES = np.convolve(np.random.default_rng(0).normal(size=220), np.ones(20), "valid")


def table(tmp_path, units, **columns):
    """Each column is a name and what one of the metal style's units is in the unit that it names."""
    plain = {"time": 0.01 * np.arange(VALUES.size), "signal": VALUES, "volume": 1000.0, "temperature": 300.0}
    named = {"time": ("Time (ps)", 1), "volume": ("V (A^3)", 1), "temperature": ("T (K)", 1)} | columns
    rows = np.column_stack([np.broadcast_to(plain[key] * factor, VALUES.size) for key, (_, factor) in named.items()])
    np.savetxt(
        tmp_path / "t.csv", rows, delimiter=",", header=",".join(name for name, _ in named.values()), comments=""
    )
    series = mf.open_series(tmp_path / "t.csv", units=units)
    window = tuple(series.time.values[[5, 10]])
    return (
        series,
        named["signal"][0],
        {key: named[key][0] for key in ("volume", "temperature")} | {"window": window, "blocks": 1},
    )


def eta(tmp_path, units="metal", **columns):
    series, stress, options = table(tmp_path, units, **{"signal": ("Pxy (bar)", 1)} | columns)
    return float(mf.viscosity(series, stress=[stress], **options).eta_plateau)


def kappa(tmp_path, name, factor, **more):
    series, flux, options = table(tmp_path, "metal", signal=(name, factor))
    return float(mf.thermal_conductivity(series, currents=[[flux]], **options, **more).kappa_plateau)


@pytest.mark.parametrize(
    "columns",
    [
        {"signal": ("Pxy", 1)},
        {"signal": ("Pxy (kB)", 1e-3)},
        {"signal": ("Pxy (eV/A^3)", 1e5 / (EV * 1e30))},
        {"signal": ("Pxy [eV/\N{ANGSTROM SIGN}\N{SUPERSCRIPT THREE}]", 1e5 / (EV * 1e30))},
        {"signal": ("Pxy (kJ mol^-1 nm^-3)", 1e5 / (1e3 / 6.02214076e23 * 1e27))},
        {"signal": ("Pxy(GPa)", 1e-4)},
        {"signal": ("Pxy[GPA]", 1e-4)},
        {"signal": ("Pxy_GPa", 1e-4)},
        {"signal": ("Pxy/MPa", 0.1)},
        {"signal": ("Pxy{megapascal}", 0.1)},
        {"volume": ("Box Volume (nm^3)", 1e-3)},
        {"volume": ("V (nm3)", 1e-3)},
        {"volume": ("V (bohr**3)", 0.529177210544**-3)},
        {"time": ("Time (PS)", 1)},
        {"time": ("TIME_FS", 1e3)},
        {"time": ("t (nanoseconds)", 1e-3)},
    ],
    ids=str,
)
def test_viscosity_is_the_same_in_any_unit(tmp_path, columns):
    assert eta(tmp_path, **columns) == pytest.approx(eta(tmp_path), rel=1e-6, abs=0)


@pytest.mark.parametrize("units", [None, "gromacs", "real"])
def test_named_units_need_no_style_and_outrank_it(tmp_path, units):
    assert eta(tmp_path, units, signal=("Pxy (kbar)", 1e-3)) == pytest.approx(eta(tmp_path), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"signal": ("Pxy (a.u.)", 1)}, "pressure unit 'a.u.' is not known"),
        ({"signal": ("Pxy (MPA)", 1)}, "two ways"),
        ({"signal": ("Pxy (eV)", 1)}, "measures something else"),
        ({"volume": ("V (nm^2)", 1)}, "volume unit"),
        ({"temperature": ("T (C)", 1)}, "temperature unit"),
        ({"time": ("Time (jiffies)", 1)}, "time unit"),
        ({"units": "lj"}, "cannot be converted to lj"),
    ],
    ids=str,
)
def test_a_unit_that_is_not_understood_is_an_error(tmp_path, columns, message):
    with pytest.raises(mf.InputError, match=message):
        eta(tmp_path, **columns)


def test_the_heat_flux_may_name_its_unit(tmp_path):
    want = kappa(tmp_path, "J", 1)
    assert kappa(tmp_path, "J (eV*A/fs)", 1e-3) == pytest.approx(want, rel=1e-9)
    assert kappa(tmp_path, "J (W/m^2)", EV * 100 / 1e-27) == pytest.approx(want, rel=1e-9)
    assert kappa(tmp_path, "J", 1e-3, flux="per_volume") == pytest.approx(want, rel=1e-9)
    with pytest.raises(mf.InputError, match="extensive heat flux unit"):
        kappa(tmp_path, "J (W/m^2)", 1, flux="extensive")


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("(eV/amu)^0.5", 9822.6947),
        ("bohr/(hbar/hartree)", 2187691.26),
        ("nm\\S3\\N", 1e-27),
        ("1/ps", 1e12),
        ("cP", 1e-3),
        ("W/(m K)", 1),
        ("mS/cm", 0.1),
    ],
)
def test_sizes(text, size):
    assert Unit.parse(text).size == pytest.approx(size, rel=1e-7, abs=0)


@pytest.mark.parametrize("text", ["", "W/m K", "m/", "(m", "m)", "m^", "ps^99^99", "(" * 500, "2 m", "m//s", "fs^-99"])
def test_what_is_no_unit(text):
    assert Unit.parse(text) is None
