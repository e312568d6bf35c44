"""An outsider can build what mdflow's observables do, from public names alone, and gets a command for it."""

import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mdflow as mf
from mdflow.cli._app import run
from tests.helpers import distances, walkers

PAGE = (Path(__file__).parents[1] / "docs" / "extending.md").read_text()
SCRIPT = re.search(r'title="bonds.py"\n(.*?)```', PAGE, re.DOTALL)[1]


def test_the_structure_factor_of_a_field_from_the_toolkit(rng):
    traj, values = walkers(rng), rng.normal(size=12)
    sampling, field = mf.Sampling.of_frames(traj), mf.Field.of(traj, values)
    waves, lattice = mf.WaveVectors.of(traj, sampling, k_max=2.0, bins=2)
    sums = mf.FourierSums.of(waves)

    def accumulate(tile):
        weights = mf.Field.rows(tile["field"], field.timed, tile.frames.size)
        frames = zip(tile["position"], tile["lattice"], weights, strict=True)
        return {"S": sum(waves.add_up(abs(sums(*frame)[:, 0]) ** 2) for frame in frames) / waves.counts / 12}

    inputs = {"position": traj.position, "lattice": lattice, "field": field.data}
    own = mf.Observable(
        name="own",
        inputs=inputs,
        accumulate=accumulate,
        quantities={"S": mf.Quantity(("k",))},
        coords=waves.coords(traj),
    )
    np.testing.assert_allclose(own.over(sampling).S, mf.structure_factor(traj, k_max=2.0, bins=2, field=values).S_total)


def test_g_of_r_from_cells_and_shells(rng):
    traj = walkers(rng)
    cells = mf.Cells.required(traj, "this test")
    shells = mf.Shells.within(cells, 0.1, None, 4)

    def accumulate(tile):
        apart = (tile["position"][:, None] - tile["position"][:, :, None]).reshape(-1, 3)
        counts = np.histogram(np.linalg.norm(cells.nearest_images(apart), axis=1), shells.edges)[0]
        return {"g": counts * cells.volumes[0] / shells.volumes(3) / 12**2}

    own = mf.Observable(
        name="own",
        inputs={"position": traj.position},
        accumulate=accumulate,
        quantities={"g": mf.Quantity(("r",))},
        coords={"r": shells.coordinate("")},
    )
    np.testing.assert_allclose(own.over(mf.Sampling.of_frames(traj)).g, mf.rdf(traj, r_min=0.1, bins=4).g_total)


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bonds.py").write_text(SCRIPT)


def test_the_manuals_observable_is_short_public_and_right(script, liquid_store, liquid):
    assert len(SCRIPT.splitlines()) < 30
    assert set(re.findall(r"mf\.(\w+)", SCRIPT)) <= set(mf.__all__)
    assert (
        run(["bonds.py:bond_length", str(liquid_store), "--neighbors", "nearest:3", "--frames", ":4", "-o", "a.csv"])
        == 0
    )
    nearest = np.array([np.sort(distances(x, liquid.cell.values[0]))[:, 1:4] for x in liquid.position.values[:4]])
    by_frame = nearest[:, liquid.species.values == "2"].mean(axis=(1, 2))
    found = pd.read_csv("a.csv").iloc[0]
    np.testing.assert_allclose(
        [found["length[2]"], found["length_variance[2]"]], [by_frame.mean(), by_frame.var(ddof=1) / 4]
    )


def test_a_registered_observable_has_a_command(script, liquid_store, monkeypatch, capsys):
    monkeypatch.syspath_prepend(".")
    Path("bonds-1.dist-info").mkdir()
    Path("bonds-1.dist-info/METADATA").write_text("Name: bonds\nVersion: 1\n")
    Path("bonds-1.dist-info/entry_points.txt").write_text(
        "[mdflow.observables]\nbond_length = bonds:bond_length\nrdf = bonds:np\n"
    )
    importlib.invalidate_caches()
    assert run(["bond-length", str(liquid_store), "--neighbors", "1.4"]) == run(["rdf", str(liquid_store)]) == 0
    assert "length[1]" in capsys.readouterr().out
    del sys.modules["bonds"]


@pytest.mark.parametrize(("word", "message"), [("none.py:f", "no such file"), ("bonds.py:f", "has no function 'f'")])
def test_a_script_that_is_not_there(script, capsys, word, message):
    assert run([word, "x"]) == 1
    assert message in capsys.readouterr().err
