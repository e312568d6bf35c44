import os
import subprocess
import sys
import threading

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from tests.helpers import SKEWED, assert_same_result, store_reads, walk, walkers


@pytest.fixture
def folder(tmp_path):
    with mf.connect("threads", checkpoints=tmp_path / "sums", tile_memory="3kB"):
        yield tmp_path / "sums"


@pytest.fixture
def traj(rng, tmp_path):
    return mf.convert(walkers(rng, cell=SKEWED * rng.uniform(0.99, 1.01, (40, 1, 1))), tmp_path / "run.zarr")


def total(traj, kernel):
    described = {"inputs": {"x": traj.position}, "quantities": {"y": mf.Quantity()}}
    return mf.Observable(name="total", accumulate=kernel, **described).over(mf.Sampling.of_frames(traj))


@pytest.mark.parametrize(
    "observable", [mf.rdf, lambda traj: mf.msd(traj, centers=True, lags=range(35), keep_blocks=True)]
)
def test_a_run_resumes_from_the_sums_that_were_saved(traj, folder, observable):
    want = observable(traj).compute()
    with store_reads() as reads:
        assert_same_result(observable(traj), want)
    assert reads == []
    next(folder.iterdir()).unlink()
    with store_reads() as reads:
        assert_same_result(observable(traj), want)
    assert reads


def test_another_process_with_other_threads_finds_the_sums(traj, folder, tmp_path):
    mf.msd(traj, centers=True).compute()
    before = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    options = ["--centers", "--checkpoints", folder, "--tile-memory", "3kB", "--threads", "1"]
    subprocess.run([sys.executable, "-m", "mdflow", "msd", tmp_path / "run.zarr", *options], check=True)
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == before


def test_sums_of_other_data_or_parameters_are_never_used(traj, folder, rng, tmp_path):
    def variants():
        yield mf.rdf(traj, r_max=3, bins=4)
        yield mf.rdf(traj, r_max=2, bins=4)
        yield mf.rdf(traj, r_max=3, bins=4, blocks=7)
        yield mf.rdf(traj.isel(atom=slice(1, None)), r_max=3, bins=4)
        yield mf.rdf(traj.assign_coords(species=traj.species[::-1].variable), r_max=3, bins=4)
        yield mf.rdf(traj.assign(position=traj.position * 2), r_max=3, bins=4)
        yield mf.rdf(traj.assign(position=traj.position * 3), r_max=3, bins=4)

    got = [result.compute() for result in variants()]
    with dask.config.set({"mdflow.checkpoints": None}):
        for ours, want in zip(got, variants(), strict=True):
            assert_same_result(ours, want)
    replaced = mf.convert(traj.assign(position=traj.position * 2), tmp_path / "run.zarr", overwrite=True)
    assert_same_result(mf.rdf(replaced, r_max=3, bins=4), got[5])


def test_editing_a_function_or_what_it_uses_makes_its_sums_stale(traj, folder):
    def run(factor, helper):
        module = {"__name__": "notebook", "FACTOR": factor}
        source = f"def helper(n): return {helper}\ndef kernel(t): return dict(y=FACTOR * helper(t.origins.size))"
        exec(source, module)
        return float(total(traj, module["kernel"]).y)

    assert [run(1, "n"), run(2, "n"), run(2, "3 * n")] == [1, 2, 6]


def test_arrays_with_one_name_and_other_values_are_told_apart(rng, folder):
    for position in (walk(rng), walk(rng)):
        traj = mf.from_arrays(da.from_array(position, 10, name="same"))
        assert total(traj, lambda tile: {"y": tile["x"].sum()}).y.values == pytest.approx(position.sum() / 40)


def test_a_damaged_checkpoint_is_reported_and_made_again(traj, folder):
    want = mf.rdf(traj).compute()
    damaged = next(folder.iterdir())
    os.truncate(damaged, 100)
    with pytest.raises(mf.InputError, match="was damaged"):
        mf.rdf(traj).compute(scheduler="synchronous")
    assert_same_result(mf.rdf(traj), want)


def test_code_that_cannot_be_hashed_runs_without_checkpoints(traj, folder):
    lock = threading.Lock()
    with pytest.warns(mf.InputWarning, match="without checkpoints"):
        result = total(traj, lambda tile: {"y": np.int64(tile.origins.size + lock.locked())})
    assert result.y == 1


@pytest.mark.parametrize("opening", [mf.open_trajectory, xr.open_zarr], ids=["by mdflow", "by xarray"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_that_xarray_rewrote_is_computed_again(rng, tmp_path, opening):
    traj = mf.convert(walkers(rng), store := tmp_path / "run.zarr")
    with dask.config.set({"mdflow.checkpoints": str(tmp_path / "sums")}):
        before = mf.msd(opening(store)).compute()
        xr.Dataset({"position": (traj.position.dims, 10 * traj.position.values)}).to_zarr(store, mode="r+")
        np.testing.assert_allclose(mf.msd(opening(store)).msd, 100 * before.msd)


def test_so_is_a_netcdf_file(rng, tmp_path):
    traj, found = walkers(rng), []
    with dask.config.set({"mdflow.checkpoints": str(tmp_path / "sums")}):
        for factor in (1, 10):
            traj.assign(position=factor * traj.position).to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
            with xr.open_dataset(tmp_path / "run.nc", chunks={}) as opened:
                found.append(mf.msd(opened).msd.values)
    np.testing.assert_allclose(found[1], 100 * found[0])
