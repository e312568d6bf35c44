"""What a person sees at a terminal."""

import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.cli._terminal._curves import telling_rows
from mdflow.cli._terminal._layout import number
from mdflow.cli._terminal._view import view

EXAMPLES = Path(__file__).parents[2] / "examples"
ARGON = [EXAMPLES / "argon.log.gz", "--volume", "Volume", "--temperature", "Temp"]
SALT = [EXAMPLES / "electrolyte.xtc", "--topology", EXAMPLES / "electrolyte.tpr"]
ESTIMATE = re.compile(r"\(?(-?[\d.]+) \+/- ([\d.]+)(?:\)(e-?\d+))?")


def estimates(line):
    return [(float(value + power), float(error + power)) for value, error, power in ESTIMATE.findall(line)]


def row(out, start):
    return next(line for line in out.splitlines() if line.lstrip().startswith(start))


def assert_rounded(shown, result, name, scale=1.0):
    """Two digits of an error are within 5% of it, and so is the value."""
    value, error = float(result[name]) / scale, float(np.sqrt(result[f"{name}_variance"])) / scale
    assert shown == pytest.approx((value, error), rel=0, abs=0.05 * error)


@pytest.fixture(scope="module")
def salt():
    pytest.importorskip("MDAnalysis")
    return mf.open_trajectory(SALT[0], topology=SALT[2])


def test_a_real_terminal_gets_the_coefficient_first_and_fits_its_window():
    termios, fcntl = pytest.importorskip("termios"), pytest.importorskip("fcntl")
    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 30, 60, 0, 0))
    words = [sys.executable, "-m", "mdflow", "viscosity", *ARGON, "--to", "mPa s", "--quiet"]
    with subprocess.Popen(words, stdout=theirs, stderr=subprocess.DEVNULL) as process:
        os.close(theirs)
        received = b""
        with open(ours, "rb", buffering=0) as screen, pytest.raises((OSError, EOFError)):
            while chunk := screen.read(4096):
                received += chunk
            raise EOFError
    lines = received.decode().splitlines()
    assert (process.returncode, len(lines) <= 30, max(map(len, lines)) <= 60) == (0, True, True)
    assert (lines[1].split()[0], "mPa s" in lines[1]) == ("eta_plateau", True)
    want = mf.viscosity(mf.open_series(ARGON[0]), volume="Volume", temperature="Temp").compute()
    assert_rounded(estimates(lines[1])[0], want, "eta_plateau", 1e-3)


def test_a_pipe_and_full_get_the_whole_table(command, terminal):
    piped = command("viscosity", *ARGON)[1]
    assert (piped.startswith("# lag in fs; eta in Pa s"), piped.count("\n") > 400) == (True, True)
    assert terminal("viscosity", *ARGON, "--full")[1] == piped


def test_diffusion_in_other_units_with_a_figure(terminal, salt):
    status, out, _ = terminal("diffusion", *SALT, "--molecules", "--to", "cm^2/s", "--plot", "D.svg", "-o", "D.nc")
    want = mf.diffusion(mf.molecule_centers(salt)).compute()
    for species in ("CL", "NA", "SOL"):
        assert_rounded(estimates(line := row(out, f"D[{species}]"))[0], want.sel(species=species), "D", 1e-4)
        start, stop = (float(want[name].sel(species=species)) for name in ("window_start", "window_stop"))
        assert ("cm^2/s" in line, line.endswith(f"{start:g}-{stop:g} ps")) == (True, True)
    low, high, power = re.search(r"\(([\d.]+) to ([\d.]+)\)(e-\d)", line).groups()
    bounds = mf.confidence_interval(want).sel(species="SOL")
    np.testing.assert_allclose(
        [float(low + power), float(high + power)], [bounds.D_low * 1e4, bounds.D_high * 1e4], 5e-3
    )
    assert (status, out.endswith("Wrote D.nc and D.svg.\n"), "cm²/s" in Path("D.svg").read_text()) == (0, True, True)
    saved = xr.load_dataset("D.nc")
    assert [saved[name].units for name in ("D_total", "D_running", "msd")] == ["cm^2/s", "cm^2/s", "nm^2"]


def test_conductivity_has_its_verdict_and_its_matrices(terminal, salt):
    status, out, err = terminal("ionic-conductivity", *SALT, "--temperature", 300)
    want = mf.ionic_conductivity(salt, temperature=300).compute()
    assert (status, max(map(len, out.splitlines())) <= 80, "too short" in err) == (0, True, False)
    assert_rounded(estimates(out.splitlines()[1])[0], want, "sigma")
    assert bool(want.flagged)
    assert out.index("Verdict: IN DOUBT") < out.index("--blocks auto") < out.index("onsager")
    title, heads, *rows = out[out.index("onsager") :].splitlines()[:5]
    assert (title, heads.split()) == ("onsager in 1e38 1/(J m s)", ["CL", "NA", "SOL"])
    for a, line in enumerate(rows):
        for b, shown in zip(range(3), estimates(line), strict=True):
            assert_rounded(shown, want.isel(species_a=a, species_b=b), "onsager", 1e38)


def test_a_log_of_warnings_still_gets_the_doubts(command, liquid_store, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    _, out, err = command("msd", liquid_store, "--lags", "log")
    assert ("IN DOUBT" in out, "  ?  " in out, "warning: the blocks are too short" in err) == (True, True, True)


def test_each_row_shown_is_a_row_of_the_result_and_the_peak_is_one(terminal, liquid_store, liquid):
    out, want = terminal("rdf", liquid_store, "--r-max", 2.5)[1], mf.rdf(liquid, r_max=2.5).compute()
    rows = {float(line.split()[0]): estimates(line) for line in out.splitlines() if re.match(r" *[\d.]+ .*\+/-", line)}
    assert 8 <= len(rows) <= 20 < want.sizes["r"]
    for r, cells in rows.items():
        assert_rounded(cells[0], want.sel(r=r, method="nearest"), "g_total")
    assert max(cells[0][0] for cells in rows.values()) == pytest.approx(float(want.g_total.max()), rel=0.01)
    assert re.search(rf"\d+ of {want.sizes['r']} rows; there is more in .*coordination", out)


def test_one_lag_is_a_list_and_one_block_has_no_errors(terminal, liquid_store):
    out = terminal("msd", liquid_store, "--lags", "5,", "--blocks", 1)[1]
    assert out.startswith("At lag = 1 ")
    assert ("+/- ?" in row(out, "msd_total"), "NO ERRORS" in out, "no check doubts" in out) == (True, True, False)


def test_a_missing_coefficient_is_not_called_sound(terminal, rng):
    mf.convert(mf.from_arrays(rng.normal(size=(200, 8, 3)), dt=1, units="lj", unwrap=False), "solid.zarr")
    out = terminal("diffusion", "solid.zarr")[1]
    assert (row(out, "D[").split()[1], "none found" in out, "D_upper_bound" in out) == ("nan", True, True)
    assert "Verdict: NO VALUE where D is nan" in out


@pytest.mark.parametrize("width", [60, 80])
def test_many_long_and_hostile_names_fit_and_stay_text(rng, width):
    names = [f"\x1b[2J{'原子' * 20}{k}" for k in range(15)]
    traj = mf.from_arrays(rng.uniform(0, 5, (10, 60, 3)), species=names * 4, cell=5, unwrap=False)
    for result in (mf.rdf(traj, bins=30), mf.warren_cowley(traj, neighbors=mf.Nearest(4))):
        lines = view([result.compute()], [], width, 24)
        assert max(len(line) + line.count("原") + line.count("子") for line in lines) <= width
        assert ("\x1b" in "".join(lines), "--full" in "".join(lines)) == (False, True)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 +/- 0.012"),
        (-2.257e-9, 5.9e-11, "(-2.257 +/- 0.059)e-9"),
        (1.386e38, 1.9e37, "(1.39 +/- 0.19)e38"),
        (-0.0, 0, "0"),
        (2.5, np.nan, "2.5 +/- ?"),
        (np.nan, np.nan, "nan"),
    ],
)
def test_numbers(value, error, text):
    assert number(value, error**2) == text


def test_the_rows_follow_the_curve_and_not_its_noise(rng):
    values, errors = np.exp(-np.arange(1000) / 10), np.where(np.arange(1000) < 100, 0, 0.3)
    rows = telling_rows(values + errors * rng.uniform(-1, 1, 1000), errors**2, 10)
    assert (rows.size, rows[0], rows[-1]) == (10, 0, 999)
    assert np.abs(np.interp(np.arange(60), rows, values[rows]) - values[:60]).max() < 0.1


def test_info_and_errors_break_between_words(terminal, salt):
    assert max(map(len, terminal("info", *SALT)[1].splitlines())) <= 80
    err = terminal("info", SALT[0], SALT[2])[2]
    assert (err.count("\n") > 1, "--topology" in err) == (True, True)


def test_values_for_each_frame_are_said_to_be_averaged_and_keep_their_names_apart(terminal, rng):
    position, velocity = rng.uniform(0, 5, (2, 12, 20, 3))
    traj = mf.convert(mf.from_arrays(position, velocity=velocity - 2.5, cell=5, unwrap=False), "run.zarr")
    out = terminal("nematic-order", "run.zarr", "--orientation", "velocity", "--neighbors", "nearest:4")[1]
    order = mf.nematic_order(traj, "velocity", neighbors=mf.Nearest(4)).compute()
    assert "means over the frames" in out
    assert_rounded(estimates(row(out, "S[all]"))[0], mf.block_average(order.S).compute(), "average_total")
    assert_rounded(estimates(row(out, "S_total"))[0], mf.block_average(order.S_total).compute(), "average")


def test_a_reader_that_leaves_early_costs_neither_the_figure_nor_the_warnings(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "mdflow", "diffusion", *map(str, SALT), "--plot", str(tmp_path / "D.svg")]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writing)
    assert (done.returncode, (tmp_path / "D.svg").exists(), "mdflow: warning" in done.stderr) == (0, True, True)
