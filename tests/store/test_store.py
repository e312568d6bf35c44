import json
import os
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import mdflow as mf
from tests.helpers import dump_text, walkers

FIXTURES = Path(__file__).parents[1] / "fixtures"

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def traj(rng):
    traj = walkers(rng, frames=21, atoms=11, mass=2.0, dt=0.5, units="metal")
    fields = {
        "psi": rng.normal(size=(21, 11)) * 1j,
        "solid": rng.random((21, 11)) > 0.5,
        "count": np.ones((21, 11), "i2"),
    }
    traj = traj.assign(energy=("time", rng.random(21)))
    return traj.assign({name: (("time", "atom"), x) for name, x in fields.items()})


@pytest.fixture
def store(traj, tmp_path):
    mf.convert(traj, tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


def edit_root(store, **attrs):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"] |= attrs
    (store / "zarr.json").write_text(json.dumps(root))


def test_a_round_trip_changes_nothing(traj, store):
    xr.testing.assert_identical(mf.open_trajectory(store), traj)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frames", [(4, 4, 4, 4, 4, 1), (4, 16, 1), (21,), (3, 5, 13), (8, 0, 13)])
def test_any_blocks_of_frames_make_the_same_store(tmp_path, frames):
    position = np.random.default_rng(0).normal(size=(21, 11, 3))
    lazy = da.from_array(position, chunks=(frames, 5, 3))
    mf.convert(mf.from_arrays(lazy), tmp_path / "run.zarr")
    stored = zarr.open_array(tmp_path / "run.zarr/position", mode="r")
    assert (stored.chunks[0], stored.shards[0]) == (4, 8)
    assert np.array_equal(stored[:], position)
    lazy[13, 7, 0] = np.nan
    with pytest.raises(mf.InputError, match="frame 13 "):
        mf.convert(mf.from_arrays(lazy), tmp_path / "blown.zarr")


@pytest.mark.parametrize("columns", [8, 40, 200])
def test_a_shard_of_every_column_fits_one_budget(tmp_path, rng, columns):
    series = xr.Dataset({f"c{k}": ("time", rng.random(300)) for k in range(columns)}, {"time": np.arange(300.0)})
    xr.testing.assert_equal(mf.convert(series, tmp_path / "run.zarr"), series)
    assert columns * 8 * zarr.open_array(tmp_path / "run.zarr/c0", mode="r").shards[0] <= 8 * 3000


def test_xarray_reads_a_store_without_mdflow(traj, store):
    plain = xr.open_zarr(store).compute()
    assert set(plain.coords) == set(traj.coords)
    for name, variable in traj.variables.items():
        assert (plain[name].dims, plain[name].attrs) == (variable.dims, variable.attrs)
        assert plain[name].values.tolist() == variable.values.tolist()


def test_chunks_tile_time_and_atoms_inside_shards(store):
    position = zarr.open_array(store / "position", mode="r")
    assert (position.chunks, position.shards) == ((4, 4, 3), (8, 12, 3))


def test_any_selection_reads_the_right_values(traj, store):
    opened, want = mf.open_trajectory(store).position, traj.position.compute()

    def keys(length):
        return (
            st.slices(length)
            | st.integers(-length, length - 1)
            | st.lists(st.integers(-length, length - 1), min_size=1)
        )

    @settings(max_examples=150)
    @given(keys(21), keys(11), keys(3))
    def check(frames, atoms, axes):
        np.testing.assert_array_equal(opened[frames][..., atoms, axes], want[frames][..., atoms, axes])

    check()


def test_a_store_of_format_1_opens_whole():
    traj = mf.open_trajectory(FIXTURES / "format1.zarr")
    np.testing.assert_array_equal(traj.position, np.arange(18).reshape(3, 2, 3) / 4)
    np.testing.assert_array_equal(traj.velocity, -traj.position)
    np.testing.assert_array_equal(traj.cell[2], [[10, 0, 0], [2, 10, 0], [-1, 3, 10]])
    np.testing.assert_array_equal(traj["c_a/b"], [[1, 2]] * 3)
    assert (traj.species.values.tolist(), traj.atom.values.tolist()) == (["O", "H"], [3, 7])
    assert (traj.time.values.tolist(), traj.step.values.tolist(), traj.time.units) == ([0, 20, 40], [0, 10, 20], "fs")
    assert traj.periodic.values.tolist() == [True, True, False]


def test_a_result_of_format_1_still_carries_its_errors():
    result = xr.open_zarr(FIXTURES / "result1.zarr")
    np.testing.assert_allclose(mf.propagate(result, lambda r: 2 * r.msd).value_variance, 4 * result.msd_variance)
    assert result.msd_variance.max() > 0


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"mdflow_format": 4}, "upgrade mdflow"),
        ({"mdflow_complete": 0}, "incomplete"),
        ({"mdflow_format": None}, "no trajectory"),
    ],
)
def test_stores_that_must_not_open(store, attrs, message):
    edit_root(store, **attrs)
    with pytest.raises(mf.InputError, match=message):
        mf.open_trajectory(store)


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("shard", ["position/c.1.0.0", "species/c.0", "time/c.0", "cell/c.0.0.0"])
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (Path.unlink, "is missing"),
        (lambda path: flip(path, 3), "checksum"),
        (lambda path: flip(path, -9), "checksum"),
        (lambda path: os.truncate(path, path.stat().st_size - 5), "checksum"),
        (lambda path: os.truncate(path, 0), "checksum"),
    ],
)
def test_damage_is_an_error_never_zeros(store, shard, harm, message):
    harm(store / shard)
    with pytest.raises(mf.InputError, match=f"{shard}.*{message}"):
        mf.rdf(mf.open_trajectory(store)).compute()


def test_a_store_is_replaced_only_on_request(traj, store):
    with pytest.raises(mf.InputError, match="overwrite=True"):
        mf.convert(traj, store)
    before = mf.open_trajectory(store)
    assert mf.convert(before.isel(time=slice(5)), store, overwrite=True).sizes["time"] == 5
    assert os.listdir(store.parent) == [store.name]
    with pytest.raises(mf.InputError, match="replaced or removed"):
        before.position[0].compute()


def test_other_data_are_never_replaced(traj, tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    for target in (tmp_path, tmp_path / "thesis.tex"):
        with pytest.raises(mf.InputError, match="never overwritten"):
            mf.convert(traj, target, overwrite=True)
    assert (tmp_path / "thesis.tex").read_text() == "years of work"


@pytest.mark.parametrize("name", ["run.zarr", "new.zarr"])
def test_a_failed_conversion_leaves_things_as_they_were(traj, store, name):
    position = traj.position.values.copy()
    position[17, 0, 0] = np.nan
    with pytest.raises(mf.InputError, match="frame 17"):
        mf.convert(mf.from_arrays(da.from_array(position, 4)), store.with_name(name), overwrite=True)
    assert os.listdir(store.parent) == [store.name]
    xr.testing.assert_identical(mf.open_trajectory(store), traj)


def test_a_failed_swap_restores_the_old_store(traj, store, monkeypatch):
    def refuse(*_):
        raise OSError("read-only file system")

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(OSError, match="read-only"):
        mf.convert(traj.isel(time=[0]), store, overwrite=True)
    xr.testing.assert_identical(mf.open_trajectory(store), traj)


def test_a_store_on_a_file_system_without_renames(traj, tmp_path):
    url = f"memory://{tmp_path.name}/run.zarr"
    mf.convert(traj.isel(time=[0]), url)
    xr.testing.assert_identical(mf.convert(traj, url, overwrite=True), traj)


@pytest.mark.parametrize("name", ["../../escape", "a/b", "..", "zarr.json", "__x", "a\\b", "é" * 300, "c", "~2E"])
def test_column_names_stay_inside_the_store(tmp_path, name):
    (tmp_path / "in.dump").write_text(dump_text([["1 1 1 1 7"]], f"id x y z {name}"), encoding="utf-8")
    store = tmp_path / "deep" / "er" / "run.zarr"
    assert mf.convert(tmp_path / "in.dump", store)[name].values.tolist() == [[7]]
    assert {path.name for path in tmp_path.rglob("*") if store not in path.parents} == {
        "in.dump",
        "deep",
        "er",
        "run.zarr",
    }


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_variable_that_xarray_adds_is_read(traj, store):
    extra = xr.Dataset({"speed": (("time", "atom"), np.full((21, 11), 2.0))}, attrs=zarr.open_group(store).attrs)
    extra.to_zarr(store, mode="a")
    opened = mf.open_trajectory(store)
    assert (opened.speed == 2).all()
    xr.testing.assert_equal(opened.position, traj.position)


def test_a_moved_store_opens(traj, store):
    xr.testing.assert_identical(mf.open_trajectory(shutil.move(store, store.with_name("a [copy].zarr"))), traj)


def test_options_apply_to_a_store(example_dump, tmp_path):
    mf.convert(example_dump, tmp_path / "run.zarr")
    options = {"timestep": 0.005, "units": "lj", "species": {2: "B"}, "frames": slice(3, 9, 2), "variables": []}
    options["atoms"] = {"species": "B"}
    xr.testing.assert_identical(
        *(mf.open_trajectory(path, **options) for path in (tmp_path / "run.zarr", example_dump))
    )
    with pytest.raises(mf.InputError, match="applies to source files"):
        mf.open_trajectory(tmp_path / "run.zarr", dimensions=2)
