"""A run with many more ids than atoms is stored by seat. Nothing but the cost may show that."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.store import Seating, seating_of
from tests.helpers import tile_memory
from tests.selections.test_changing_files import SIDE, check, dump, simulated

pytestmark = pytest.mark.filterwarnings("ignore::mdflow.InputWarning")

FRAMES, IDS = 48, 120


@pytest.fixture(autouse=True)
def _few_ids_suffice(monkeypatch):
    monkeypatch.setattr(Seating, "LEAST_IDS", 0)


def short_lives(swapping=False):
    """Ids in no order of birth, of which one stays throughout and some are missing in the midst of their lives."""
    x, types = simulated(8, FRAMES, IDS, swapping=swapping)
    rng, frames = np.random.default_rng(9), np.arange(FRAMES)[:, None]
    first, length = rng.integers(-2, FRAMES - 1, IDS), rng.integers(4, 14, IDS)
    exists = (frames >= first) & (frames < first + length)
    exists[:, 7] = True
    exists[first[:30].clip(0, FRAMES - 3) + 2, np.arange(30)] = False
    return x, types * exists


def format_of(store):
    return json.loads((store / "zarr.json").read_text())["attributes"]["mdflow_format"]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """The same run in a cell that breathes: by seat, and by id."""
    (x, types), folder = short_lives(), tmp_path_factory.mktemp("seats")
    rng, present = np.random.default_rng(1), xr.DataArray(types > 0, dims=("time", "atom"))
    cell = SIDE * (1 + 0.01 * np.sin(np.arange(FRAMES)))[:, None] * np.ones(3)
    traj = mf.from_arrays(
        x, velocity=rng.normal(size=x.shape), cell=cell, species=np.arange(IDS) % 2, dt=1, unwrap=False
    )
    traj = traj.assign(size=(("time", "atom"), rng.uniform(0.5, 1, types.shape).astype(np.float32)))
    traj = traj.assign({name: traj[name].where(present) for name in ("position", "velocity", "size")})
    traj = traj.assign_coords(present=present, mass=("atom", 1.0 + np.arange(IDS) % 2))
    traj["position"].attrs["absent"] = "nan"
    with pytest.MonkeyPatch.context() as patch:
        plain = mf.convert(traj, folder / "plain.zarr")
        patch.setattr(Seating, "LEAST_IDS", 0)
        seated = mf.convert(traj, folder / "seated.zarr")
    assert (format_of(folder / "seated.zarr"), format_of(folder / "plain.zarr")) == (3, 2)
    return seated, plain


def test_seats_are_few_and_keep_atoms_apart(rng):
    firsts = rng.integers(0, 200, 3000)
    seating = Seating.of_lifespans(firsts, stops := firsts + rng.integers(0, 20, firsts.size))
    taken = np.zeros((221, seating.count), int)
    for seat, first, stop in zip(seating.seats, firsts, stops, strict=True):
        taken[first : stop + (first < stop), seat] += 1
    assert taken.max() == 1
    assert taken.sum(axis=1).max() == seating.count


@pytest.mark.parametrize(
    "chosen",
    [
        {},
        {"time": slice(5, 30)},
        {"time": [9, 2, 2, 40]},
        {"time": slice(None, None, -3), "atom": [90, 7, 7, 3]},
        {"atom": 7},
    ],
    ids=str,
)
def test_values_are_those_of_a_store_by_id(stores, chosen):
    xr.testing.assert_identical(*(one.isel(chosen).compute() for one in stores))


LAGS = [0, 1, 2, 4]
ANALYSES = {
    "msd": lambda t: mf.msd(t, lags=LAGS, components=True, blocks=3),
    "nonaffine msd": lambda t: mf.msd(t, lags=LAGS, cell_motion="nonaffine", blocks=3),
    "msd of those that stay": lambda t: mf.msd(t, lags=LAGS, stay=True, blocks=3),
    "vacf": lambda t: mf.vacf(t, lags=LAGS, blocks=3),
    "Fs": lambda t: mf.self_scattering(t, k=2, susceptibility=True, lags=LAGS, blocks=3),
    "overlap": lambda t: mf.overlap(t, radius="size", lags=LAGS, blocks=3),
    "overlap by atom": lambda t: mf.overlap(t, radius=t.mass.reset_coords(drop=True) / 2, lags=LAGS, blocks=3),
    "van Hove": lambda t: mf.van_hove(t, r_max=2, bins=3, lags=LAGS, blocks=3),
    "S4": lambda t: mf.four_point_structure_factor(t, radius=0.6, k_max=2, bins=2, lags=LAGS, blocks=3),
    "field in time": lambda t: mf.time_correlation(t, "size", lags=LAGS, blocks=3),
    "computed field in time": lambda t: mf.time_correlation(
        t, mf.displacement(t, lag=0).displacement.fillna(0) + t.velocity, lags=LAGS, blocks=3
    ),
    "orientation": lambda t: mf.orientational_correlation(t, "velocity", lags=LAGS, blocks=3),
    "spectrum": lambda t: mf.vibrational_spectrum(t, length=3, blocks=3),
    "rdf": lambda t: mf.rdf(t, r_max=2.5, bins=3, blocks=3),
    "S": lambda t: mf.structure_factor(t, k_max=2, bins=2, blocks=3),
    "profile": lambda t: mf.density_map(t, bins={"z": 3}, weights="size", blocks=3),
    "mass profile": lambda t: mf.density_map(t, bins={"z": 3}, weights="mass", blocks=3),
    "mean": lambda t: mf.block_average(t["size"], blocks=3),
    "q6": lambda t: mf.steinhardt(t, degrees=6, neighbors=mf.Nearest(4), only="q"),
}
SELECTIONS = {
    "all": lambda t: t,
    "some frames": lambda t: t.isel(time=slice(5, 40)),
    "every third frame": lambda t: t.isel(time=slice(1, None, 3)),
    "one species": lambda t: mf.select(t, species="1"),
    "most atoms": lambda t: t.isel(atom=np.flatnonzero(np.arange(IDS) % 9)),
    "a few atoms, some twice": lambda t: t.isel(atom=[3, 3, 7, 7, 40, 41, 90]),
    "atoms in reverse": lambda t: t.isel(atom=slice(None, None, -1)),
    "layers": lambda t: mf.regroup(t, "z", 2),
    "a mask in memory": lambda t: mf.select(t, where=np.random.default_rng(2).random((FRAMES, IDS)) < 0.8),
}


@pytest.mark.parametrize(
    ("analysis", "selection"),
    [
        *((name, "all") for name in ANALYSES),
        *((a, s) for s in list(SELECTIONS)[1:] for a in ("msd of those that stay", "Fs", "rdf")),
    ],
)
def test_results_are_those_of_a_store_by_id(stores, analysis, selection):
    with tile_memory("8 kB"):
        got = ANALYSES[analysis](SELECTIONS[selection](stores[0])).compute()
    want = ANALYSES[analysis](SELECTIONS[selection](stores[1])).compute()
    assert got.attrs["atoms"] == want.attrs["atoms"]
    assert np.isfinite(next(iter(want.values()))).any()
    xr.testing.assert_allclose(got, want, rtol=1e-6 if analysis == "mean" else 1e-9, atol=1e-11)


@pytest.mark.parametrize("selection", ["all", "every third frame", "layers"])
def test_tiles_have_a_column_for_each_seat(stores, selection):
    traj = SELECTIONS[selection](stores[0])
    widths = mf.Observable(
        name="width",
        inputs={"x": traj.position, "species": mf.Species.of(traj, changing=True).codes},
        accumulate=lambda tile: {"width": tile["x"].shape[1] * tile.frames.size},
        quantities={"width": mf.Quantity(())},
        shares_seats=True,
    )
    assert widths.over(mf.Sampling.of_frames(traj)).width.values == seating_of(traj).count < IDS / 2


@pytest.mark.parametrize("swapping", [False, True])
def test_files_stores_and_appended_stores_agree(tmp_path, swapping):
    x, types = short_lives(swapping)
    convert = functools.partial(mf.convert, changing_atoms="all")
    whole = dump(tmp_path / "a.dump", x, types)
    source, stored = mf.open_trajectory(whole, changing_atoms="all"), convert(whole, tmp_path / "a.zarr")
    check(source, x, types)
    check(stored, x, types)
    xr.testing.assert_equal(stored, source)
    for k, chosen in enumerate([{"time": slice(3, None, 2)}, {"time": [5, 8, 30]}, {"atom": slice(10, None)}]):
        for j, origin in enumerate((source, stored)):
            xr.testing.assert_equal(mf.convert(origin.isel(chosen), tmp_path / f"{k}{j}.zarr"), stored.isel(chosen))
    xr.testing.assert_equal(convert(whole, tmp_path / "c.zarr", frames=slice(0, None, 47)), stored.isel(time=[0, 47]))

    formats = []
    for number, frames in enumerate([range(3), range(3, 30), range(25, 47), range(47, 48)]):
        appended = convert(dump(tmp_path / f"{number}.dump", x, types, frames), tmp_path / "b.zarr", append=number > 0)
        formats.append(format_of(tmp_path / "b.zarr"))
    assert formats == [2, 3, 3, 3]
    check(appended, x, types)
    mf.verify(tmp_path / "b.zarr")
    check(convert(whole, tmp_path / "b.zarr", append=True, restarts="replace"), x, types)


def test_a_new_atom_starts_where_its_file_has_it(tmp_path):
    """And not in the image that the last atom in its seat had reached."""
    x, types = short_lives()
    traj = mf.open_trajectory(dump(tmp_path / "a.dump", x, types), changing_atoms="all")
    first = (types > 0).argmax(axis=0), np.arange(IDS)
    np.testing.assert_allclose(traj.position.values[first], x[first] % SIDE, atol=1e-6)


def test_a_store_gives_up_its_seats_when_they_no_longer_pay(stores, tmp_path):
    mf.convert(stores[0], tmp_path / "a.zarr")
    last = stores[0].isel(time=[-2, -1]).compute().fillna(1.0)
    crowd = last.assign_coords(time=last.time + 2, step=last.step + 2, present=last.present | True)
    appended = mf.convert(crowd, tmp_path / "a.zarr", append=True, unwrap=False)
    assert format_of(tmp_path / "a.zarr") == 2
    assert not (tmp_path / "a.zarr" / "mdflow_seating").exists()
    xr.testing.assert_equal(appended.isel(time=slice(FRAMES)), stores[1])


def test_fields_keep_their_values_for_absent_atoms(stores, tmp_path):
    label = xr.where(stores[1].present, 3, -1).rename("label")
    assert mf.convert(stores[0].assign(label=label), tmp_path / "a.zarr").label.equals(label)
    added = mf.add_fields(tmp_path / "a.zarr", (label / 2).rename("half"))
    assert added.half.equals(label / 2)
    got, want = (mf.time_correlation(one, "half", lags=LAGS) for one in (added, stores[1].assign(half=label / 2)))
    xr.testing.assert_allclose(got, want)
    with pytest.raises(mf.InputError, match="keeps the name mdflow_seating"):
        mf.add_fields(tmp_path / "a.zarr", label.rename("mdflow_seating"))


def test_xarray_reads_and_copies_it(stores, tmp_path):
    mf.convert(stores[0], tmp_path / "a.zarr")
    plain = xr.open_zarr(tmp_path / "a.zarr")
    seat, first, stop = plain.mdflow_seating.values[40]
    np.testing.assert_array_equal(plain.position[first:stop, seat], stores[1].position[first:stop, 40])
    with pytest.warns(match="Consolidated metadata"):
        plain.to_zarr(tmp_path / "b.zarr")
    xr.testing.assert_equal(mf.open_trajectory(tmp_path / "b.zarr"), stores[1])


def test_a_store_of_format_3_opens(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format3.zarr", tmp_path / "a.zarr")
    traj, nan = mf.open_trajectory(tmp_path / "a.zarr"), np.nan
    want = [[1, nan, nan, nan], [1.5, 2, nan, nan], [nan, 2.5, nan, nan], [nan, nan, 3, nan], [nan, nan, 3.5, 4]]
    np.testing.assert_array_equal(traj.position[..., 0], want)
    assert mf.msd(traj, lags=[1], blocks=1).msd_total.values == 0.25
