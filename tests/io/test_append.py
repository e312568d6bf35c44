import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.store import _revision
from tests.helpers import dump_text, no_computing, walk, walkers

pytestmark = [pytest.mark.usefixtures("small_chunks"), pytest.mark.filterwarnings("ignore:.*the later run wins")]


@pytest.fixture
def whole(rng):
    traj = walkers(rng, frames=45, atoms=11, step=np.arange(45) * 10, timestep=0.5, units="metal")
    return traj.assign(energy=("time", rng.random(45)), phase=("time", np.array(["a", "bb", "c"] * 15)))


@pytest.fixture
def store(whole, tmp_path):
    mf.convert(whole.isel(time=slice(21)), tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


def files_of(store):
    return {str(path.relative_to(store)): path.stat().st_ino for path in store.rglob("*") if path.is_file()}


def assert_holds(store, want):
    xr.testing.assert_identical(mf.open_trajectory(store), want)
    for consolidated in (True, False):
        np.testing.assert_array_equal(xr.open_zarr(store, consolidated=consolidated).position, want.position)


@pytest.mark.parametrize(
    ("stored", "start", "stop"), [(21, 21, 45), (16, 16, 17), (21, 20, 45), (40, 3, 9), (1, 1, 45), (3, 2, 30)]
)
def test_the_later_run_wins(whole, tmp_path, stored, start, stop):
    earlier = whole.isel(time=slice(stored)).compute().copy(deep=True)
    earlier.position[start:] += 0.01
    mf.convert(earlier, tmp_path / "run.zarr")
    mf.convert(whole.isel(time=slice(start, stop)), tmp_path / "run.zarr", append=True)
    assert_holds(tmp_path / "run.zarr", whole.isel(time=slice(stop)))
    mf.convert(whole.isel(time=slice(stop)), tmp_path / "fresh.zarr")
    assert files_of(tmp_path / "run.zarr").keys() == files_of(tmp_path / "fresh.zarr").keys()


def test_only_the_last_shard_is_written_again(whole, store):
    before = files_of(store)
    with pytest.warns(mf.InputWarning, match="2 earlier frames are dropped"):
        mf.convert(whole.isel(time=slice(19, None)), store, append=True)
    kept = {file for file, inode in files_of(store).items() if before.get(file) == inode}
    assert {file for file in kept if file.startswith("position")} == {"position/c.0.0.0", "position/c.1.0.0"}


def sheared_dump(fraction, frames, unwrapped=False, reset=0):
    """A breathing cell whose tilt grows, and flips back, every seven frames. Also the true positions."""
    text, true = "", []
    for t in frames:
        length = 10 + 0.1 * (t % 2)
        tilt = length * t / 7
        flipped = tilt - length * round(t / 7)
        true.append(fraction[t] @ [[length, 0, 0], [tilt, 10, 0], [0, 0, 10]])
        cell = np.array([[length, 0, 0], [flipped, 10, 0], [0, 0, 10]])
        position = true[-1] + reset * cell[2] if unwrapped else (true[-1] @ np.linalg.inv(cell)) % 1 @ cell
        box = (f"{min(0, flipped)} {length + max(0, flipped)} {flipped}", "0 10 0", "0 10 0")
        rows = [[k + 1, *row] for k, row in enumerate(position.tolist())]
        text += dump_text([rows], "id xu yu zu" if unwrapped else "id x y z", [10 * t], box, "xy xz yz pp pp pp")
    return text, np.array(true)


@pytest.fixture
def fraction(rng):
    return rng.random((1, 6, 3)) + np.arange(30)[:, None, None] * rng.uniform(-0.08, 0.08, (6, 3)) * [1, 0.4, 1]


@pytest.mark.parametrize(("start", "unwrapped"), [(11, False), (8, False), (11, True), (8, True)])
def test_unwrapping_continues_through_a_cell_that_breathes_and_flips(put, tmp_path, fraction, start, unwrapped):
    files = [
        put(sheared_dump(fraction, range(11))[0], "a"),
        put(sheared_dump(fraction, range(start, 30), unwrapped)[0], "b"),
    ]
    mf.convert(files[0], tmp_path / "run.zarr")
    true = sheared_dump(fraction, range(30))[1]
    np.testing.assert_allclose(mf.convert(files[1], tmp_path / "run.zarr", append=True).position, true, atol=1e-11)
    np.testing.assert_allclose(mf.open_trajectory(files).position, true, atol=1e-11)


@pytest.mark.parametrize(
    ("start", "reset", "options", "warning", "mended"),
    [
        (10, 2, {}, "those of the store are continued", True),
        (11, 2, {}, "as if image flags were reset", False),
        (11, 2, {"unwrap": True}, None, True),
        (11, -1024, {}, None, True),
    ],
)
def test_image_flags_that_change_at_the_seam(put, tmp_path, fraction, recwarn, start, reset, options, warning, mended):
    mf.convert(put(sheared_dump(fraction, range(11), True)[0]), tmp_path / "run.zarr")
    later = put(sheared_dump(fraction, range(start, 30), True, reset)[0])
    got = mf.convert(later, tmp_path / "run.zarr", append=True, **options).position.values
    true = sheared_dump(fraction, range(30))[1]
    np.testing.assert_allclose(got[-1], true[-1] + (0 if mended else [0, 0, 20]), atol=1e-9)
    messages = [str(caught.message) for caught in recwarn if "image flags" in str(caught.message)]
    assert [warning in message for message in messages] == [True] * (warning is not None)


def moving(steps, speed=0.1):
    return dump_text([[f"1 {1 + speed * step} 1 1"] for step in steps], "id xu yu zu", steps)


def test_unwrapped_columns_may_move_far_between_frames(put, tmp_path):
    mf.convert(put(moving([0, 10], 1.6)), tmp_path / "run.zarr")
    traj = mf.convert(put(moving([20, 30], 1.6)), tmp_path / "run.zarr", append=True)
    assert traj.position.values[:, 0, 0].tolist() == [1, 17, 33, 49]


@pytest.mark.parametrize(
    ("steps", "options", "want"),
    [
        ([20, 30, 40], {"dt": 2}, [0, 2, 4, 6, 8]),
        ([30], {"dt": 2}, [0, 2, 4, 6]),
        ([40, 50, 60], {"dt": 2, "frames": slice(None, None, 2)}, [0, 4, 8, 12]),
        ([0, 10], {"timestep": 0.5, "restarts": "join"}, [0, 5, 10, 15, 20]),
        ([0, 10], {"restarts": "replace"}, [0, 10]),
    ],
)
def test_times_continue(put, tmp_path, steps, options, want):
    mf.convert(put(moving([0, 10, 20])), tmp_path / "run.zarr", **options)
    assert mf.convert(put(moving(steps)), tmp_path / "run.zarr", append=True, **options).time.values.tolist() == want


@pytest.mark.filterwarnings("ignore:.*every frame has the step")
def test_runs_without_counters_go_end_to_end(put, tmp_path):
    def run(*xs):
        return put(dump_text([[f"1 {x} 1 1"] for x in xs], "id x y z", [0] * len(xs)))

    mf.convert(run(8, 9, 0.3), tmp_path / "run.zarr", dt=2)
    with pytest.warns(mf.InputWarning, match="kept once"):
        traj = mf.convert(run(0.3, 1, 2), tmp_path / "run.zarr", append=True, dt=2)
    assert traj.position.values[:, 0, 0].tolist() == [8, 9, 10.3, 11, 12]
    assert (traj.time.values.tolist(), traj.step.values.tolist()) == ([0, 2, 4, 6, 8], [0, 1, 2, 3, 4])


def test_single_frames_without_counters_are_appended_one_by_one(put, tmp_path):
    for k in range(3):
        traj = mf.convert(put(f"1\n\nAr {k} 1 1\n", "frame.xyz"), tmp_path / "run.zarr", append=k > 0, dt=2)
    assert (traj.time.values.tolist(), traj.position.values[:, 0, 0].tolist()) == ([0, 2, 4], [0, 1, 2])


def test_wider_numbers_lose_no_digits(rng, tmp_path):
    position = walk(rng, 30, 11)
    position[:25] = position[:25].astype("f4")
    mf.convert(mf.from_arrays(position[:25].astype("f4")), tmp_path / "run.zarr")
    with pytest.warns(mf.InputWarning, match="float32 in the store"):
        traj = mf.convert(mf.from_arrays(position[25:]), tmp_path / "run.zarr", append=True, restarts="join")
    np.testing.assert_array_equal(traj.position, position)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: run.isel(atom=slice(5)), "atom has 11 entries in the store, but 5"),
        (lambda run: run.assign_coords(atom=run.atom + 1), r"atom\[0\] is 1 in the store, but 2"),
        (lambda run: run.assign_coords(species=("atom", ["A"] * 11)), r"species\[1\] is B"),
        (lambda run: run.assign_coords(periodic=~run.periodic), "periodic"),
        (lambda run: run.drop_vars("energy"), "source lacks 'energy'"),
        (lambda run: run.assign(velocity=run.position), "store lacks 'velocity'"),
        (lambda run: run.assign(position=run.position.assign_attrs(units="nm")), "in angstrom in the store, but in nm"),
        (lambda run: run.assign(position=run.position.assign_attrs(wrapping="wrapped")), "same unwrap="),
        (lambda run: run.assign_coords(time=run.time * 2), "0.5 per step"),
        (lambda run: run.assign_coords(time=run.time - 105), "starts at time 0"),
        (lambda run: run.assign_coords(step=run.step - 210), "restarts='join'"),
        (lambda run: run.assign(position=run.position.where(run.step < 400)), "frame 40 has NaN"),
    ],
)
def test_a_run_that_does_not_fit_changes_nothing(whole, store, change, message):
    before, opened = files_of(store), mf.open_trajectory(store)
    with xr.set_options(keep_attrs=True), pytest.raises(mf.InputError, match=message):
        mf.convert(change(whole.isel(time=slice(21, None))), store, append=True)
    assert files_of(store) == before
    xr.testing.assert_identical(opened, whole.isel(time=slice(21)))


def append_overlap(whole, store):
    later = whole.isel(time=slice(7, 30))
    return mf.convert(later.assign(energy=later.energy + 1), store, append=True)


def overwrite_field(whole, store):
    fields = xr.Dataset({"energy": ("time", np.ones(21)), "rank": ("atom", np.arange(11))})
    return mf.add_fields(store, fields, overwrite=True)


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("revise", [append_overlap, overwrite_field])
def test_a_crash_at_any_write_leaves_the_store_as_it_was(whole, store, tmp_path, monkeypatch, revise, killed):
    whole = whole.compute()
    old, new = whole.isel(time=slice(21)), revise(whole, shutil.copytree(store, tmp_path / "new")).compute()
    rename, names = os.replace, files_of(store).keys()
    for writes in itertools.count():
        work, calls = shutil.copytree(store, tmp_path / f"work{writes}"), itertools.count()

        def failing(*paths, work=work, calls=calls, writes=writes):
            if next(calls) == writes:
                shutil.copytree(work, f"{work}-killed")  # what a kill, which runs no clean-up, would leave
                raise OSError("no space left")
            rename(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing)
            try:
                revise(whole, work)
                break
            except OSError:
                pass
        if not killed:
            assert files_of(work).keys() == names
        work = Path(f"{work}-killed") if killed else work
        xr.testing.assert_identical(mf.open_trajectory(work).compute(scheduler="synchronous"), old)
        if writes % 4 == 1:
            plain = xr.open_zarr(work)
            assert not plain.variables if killed else plain.energy.values.tolist() == old.energy.values.tolist()
            xr.testing.assert_identical(revise(whole, work), new)
            assert files_of(work).keys() == files_of(tmp_path / "new").keys()
    assert writes > 4


def test_datasets_opened_before_stay_right_or_fail_clearly(whole, store):
    before = mf.open_trajectory(store)
    overwrite_field(whole, store)
    np.testing.assert_array_equal(before.position, whole.position[:21])
    with pytest.raises(mf.InputError, match="open it again"):
        before.energy.compute()
    append_overlap(whole, store)
    with pytest.raises(mf.InputError, match="open it again"):
        before.position.compute()


def test_one_writer_at_a_time(whole, store):
    with _revision.revising(_revision.Location.of(store)), pytest.raises(mf.InputError, match="another process"):
        append_overlap(whole, store)


def test_a_store_of_format_1_can_be_revised(tmp_path):
    store = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format1.zarr", tmp_path / "run.zarr")
    old = mf.open_trajectory(store).compute()
    mf.convert(
        old.isel(time=[1, 2]).assign_coords(
            time=("time", [60.0, 80], old.time.attrs), step=("time", [30, 40], old.step.attrs)
        ),
        store,
        append=True,
    )
    traj = mf.add_fields(store, xr.DataArray(np.arange(5), dims="time", name="n"))
    np.testing.assert_array_equal(traj.position, old.position[[0, 1, 2, 1, 2]])
    assert (traj.time.values[-1], traj.n.values[-1]) == (80, 4)


def test_fields_are_saved_with_their_coordinates(store):
    traj = mf.open_trajectory(store)
    with no_computing():
        psi = np.exp(1j * traj.position.sel(dimension="x") * xr.DataArray([4, 6], {"l": [4, 6]})).transpose("l", ...)
        fields = traj.assign({"psi/6": psi.assign_attrs(units="1"), "left": traj.position[..., 0] < 4})
    saved = mf.add_fields(store, fields.assign_attrs(cutoff=1.5))
    np.testing.assert_array_equal(saved["psi/6"].transpose("l", ...), psi)
    assert (saved.l.values.tolist(), saved["psi/6"].attrs) == ([4, 6], {"units": "1", "cutoff": 1.5})
    np.testing.assert_array_equal(xr.open_zarr(store).left, traj.position[..., 0] < 4)
    doubled = mf.add_fields(store, 2 * saved["psi/6"], overwrite=True)
    np.testing.assert_array_equal(doubled["psi/6"].transpose("l", ...), 2 * psi)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda traj: traj.energy * 2, "overwrite=True"),
        (lambda traj: traj.position * 2, "never replaced"),
        (lambda traj: traj.energy.rename(None), "no name"),
        (lambda traj: traj.energy.rename("e")[::2], "11 entries along time"),
        (lambda traj: traj.position.rename("p")[:, ::-1], "along atom"),
        (lambda traj: traj.energy.rename("e").mean(), "neither per atom nor per frame"),
        (lambda traj: traj, "never replaced|overwrite=True|no new variable"),
    ],
)
def test_fields_that_do_not_fit(store, field, message):
    before = files_of(store)
    with pytest.raises(mf.InputError, match=message):
        mf.add_fields(store, field(mf.open_trajectory(store)))
    assert files_of(store) == before


def test_revisions_and_writing_on_a_cluster(whole, store, client):
    traj = mf.convert(whole.isel(time=slice(15, None)), store, append=True)
    saved = mf.add_fields(store, (traj.position**2).sum("dimension").rename("square"))
    np.testing.assert_allclose(saved.square, (whole.position**2).sum("dimension"))
    single = saved.assign_coords(mass=1.0, molecule=saved.atom)
    mf.write(mf.molecule_centers(single), store.with_name("out.xyz"), variables=[])
    np.testing.assert_allclose(mf.open_trajectory(store.with_name("out.xyz"), unwrap=False).position, whole.position)
