"""What may happen to a file of any format, tried on LAMMPS dumps."""

import bz2
import gzip
import lzma
import os
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.files import _file
from tests.helpers import dump_text, walk

pytestmark = pytest.mark.usefixtures("small_chunks")


def run(steps, y=1, **options):
    """Two atoms, of which the first is at x = step / 100."""
    return dump_text(
        [[f"1 1 {step / 100} {y} 1.5e0", "2 2 5 5 5.25"] for step in steps], "id type xu yu zu", steps, **options
    )


CLEAN = run([0, 10, 20])
SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in members": lambda text: gzip.compress(text[:99].encode()) + gzip.compress(text[99:].encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd": lambda text: _file.zstd.compress(text.encode()),
    "pzstd": lambda text: b"P*M\x18\4\0\0\0size" + _file.zstd.compress(text.encode()),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-16 in gzip": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "indented": lambda text: text.replace("\n", " \n  "),
    "D exponents": lambda text: text.replace("1.5e0", "0.15D+01").replace("0 10\n", "0 1d1\n"),
    "padded with zeros": lambda text: text + "\0" * 500,
}


@pytest.mark.parametrize("how", SAVED_AS)
def test_ways_to_save_a_file(read, put, how):
    """The name says otherwise: content comes first."""
    traj = mf.open_trajectory(put(SAVED_AS[how](CLEAN), "my run [1].bin"))
    xr.testing.assert_equal(traj, read(CLEAN))
    assert traj.position.values[2, 0].tolist() == [0.2, 1, 1.5]


def test_the_name_counts_second(put):
    with pytest.raises(mf.InputError, match="line 1: expected 'ITEM: TIMESTEP'"):
        mf.open_trajectory(put("nonsense\n", "a.lammpstrj"))
    with pytest.raises(mf.InputError, match="format="):
        mf.open_trajectory(put("nonsense\n", "a.unknown"))


def test_patterns_sort_numerically(put, tmp_path):
    for step in (100, 90, 8):
        put(run([step]), f"d.{step}")
    assert mf.open_trajectory(tmp_path / "d.*").step.values.tolist() == [8, 90, 100]
    put("", "d.1100")
    with pytest.warns(mf.InputWarning, match="d.1100 is empty"):
        assert mf.open_trajectory(tmp_path / "d.*").sizes["time"] == 3


@pytest.mark.parametrize("cut", [4, 7, 13, 40, 100])
def test_a_killed_job(read, cut):
    with pytest.warns(mf.InputWarning, match=r"frame 2\) is incomplete"):
        assert read(CLEAN[: -cut - 3]).step.values.tolist() == [0, 10]


def test_a_last_line_without_its_newline(read):
    with pytest.warns(mf.InputWarning, match="no newline"):
        assert read(CLEAN[:-1]).position.values[2, 1, 2] == 5.25


def test_a_compressed_stream_that_was_cut(read):
    with pytest.warns(mf.InputWarning, match="ends early|incomplete"):
        assert read(gzip.compress(CLEAN.encode(), 0)[:-10]).step.values.tolist() == [0, 10]


FIVE = run([0, 10, 20, 30, 40])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FIVE.replace("1 1 0.1 1", "1 1 0.1"), "frame 1, line 21: expected 5 fields but found 4"),
        (FIVE.replace("1 1 0.1 1", "1 1 0.1x 1"), "frame 1, line 21: '0.1x' in column 'xu'"),
        (FIVE.replace("1 1 0.1 1 1.5e0\n", ""), "frame 1, line 22: expected 2 rows but found 1"),
        (FIVE.replace("1 1 0.3", "3 1 0 0 0\n1 1 0.3"), "frame 3, line 45: found .* after the 2 rows"),
        (FIVE.replace("\n10\n", "\nten\n"), "frame 1, line 13: expected a step"),
        (FIVE.replace("1 1 0.1", "2 1 0.1"), "frame 1: the atom id 2 appears twice"),
        (FIVE.replace("1 1 0.1", "1.5 1 0.1"), "frame 1: 1.5 in column 'id'"),
        (FIVE.replace("1 1 0.3", "7 1 0.3"), "frame 3: the set of atom ids changes.*changing_atoms="),
        (FIVE.replace("1 1 0.3", "1 2 0.3"), "frame 3: the species of atom 1 changes.*changing_labels="),
        (FIVE.replace("0.1 1", "inf 1"), "frame 1 has NaN or infinite"),
        (run(range(0, 70, 10)) + run(range(70, 300, 10), "-nan"), "frame 7 has NaN or infinite"),
        (run([0, 10]) + run([20], box=("0 nan",) * 3), "frame 2: the cell is NaN"),
        (run([0, 10, 20, 0, 10]), "frame 3: the step goes back.*restarts='join'"),
        (gzip.compress(FIVE.encode())[:-8] + b"bad sums", "compressed data are damaged"),
        ("", "is empty"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_damage_is_named_and_leaves_no_store(put, tmp_path, content, message):
    with pytest.raises(mf.InputError, match=f"input.*{message}"):
        mf.convert(put(content), tmp_path / "run.zarr")
    assert os.listdir(tmp_path) == ["input"]


def test_the_frames_before_a_blow_up_can_be_read(read):
    assert read(CLEAN + run([30], "nan"), frames=slice(3)).sizes["time"] == 3


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize("cut", [0, 9])
def test_a_restart_overlaps(put, files, cut):
    earlier, later = run(range(0, 500, 100)), run(range(200, 700, 100), y=2)
    earlier = earlier[: len(earlier) - cut]
    sources = [put(earlier + later)] if files == 1 else [put(earlier, "a"), put(later, "b")]
    with pytest.warns(mf.InputWarning, match="the later run wins|incomplete"):
        traj = mf.open_trajectory(sources)
    assert traj.position.values[:, 0, :2].tolist() == [[0, 1], [1, 1], *([x, 2] for x in range(2, 7))]


def test_a_counter_that_starts_again(read):
    text = run([0, 10, 20]) + run([0, 10], y=2)
    with pytest.warns(mf.InputWarning, match="frame 3: the atoms jump"):
        assert read(text, restarts="join", timestep=0.5).time.values.tolist() == [0, 5, 10, 15, 20]
    with pytest.warns(mf.InputWarning, match="3 earlier frames"):
        assert read(text, restarts="replace").position.values[:, 0, 1].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("steps", "times", "want"),
    [([7] * 3, [0, 2, 4], [0, 2, 4]), ([0, 5, 10], [1] * 3, [0, 5, 10]), ([7] * 3, [1] * 3, [0, 1, 2])],
)
def test_a_counter_that_never_advances(read, steps, times, want):
    text = "".join(run([step], before=f"ITEM: TIME\n{time}\n") for step, time in zip(steps, times, strict=True))
    with pytest.warns(mf.InputWarning, match="is ignored"):
        assert read(text).time.values.tolist() == want


def test_atoms_come_and_go(read):
    text = dump_text([[f"{atom} 1 {atom} 1 1" for atom in ids] for ids in ([1, 2, 3], [3, 2, 1], [4, 3, 5, 1])])
    with pytest.raises(mf.InputError, match=r"frame 2: the number of atoms changes from 3 to 4.*changing_atoms="):
        read(text)
    with pytest.warns(mf.InputWarning, match="only the 2 atoms"):
        assert read(text, changing_atoms="common").position.values[..., 0].tolist() == [[1, 3]] * 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CLEAN.replace("ATOMS\n2", f"ATOMS\n{10**12}"), "limit of 0 to 1,000,000,000"),
        (lambda: run([0]).replace("ATOMS\n2", f"ATOMS\n{10**9}"), "ends inside its first frame"),
        (
            lambda: CLEAN.replace("ATOMS\n2", f"ATOMS\n{10**9}", 2).removesuffix(run([20])) + run([20])[:20],
            "expected 1,000,000,000 rows|no complete",
        ),
        (lambda: CLEAN.replace("zu", "zu" + " c" * 10_000), "limit of 0 to 10,000"),
        (lambda: CLEAN + "7" * 5_000_000, "longer than the limit"),
        (lambda: "ITEM: TIMESTEP\n" + "7" * 5_000_000, "longer than the limit"),
        (lambda: _file.zstd.compress(b"\n" * 2**20) * 100_000, "expands more than 500 times"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is incomplete")
def test_absurd_input_is_refused_before_allocating(put, read, make, message):
    read(CLEAN)  # loading the kernels takes memory too
    path = put(make(), "absurd")
    tracemalloc.start()
    try:
        with pytest.raises(mf.InputError, match=message):
            mf.open_trajectory(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("frames", [slice(None), slice(3, 20), slice(None, None, 9), slice(-12, None, 5)])
def test_unwrapping_across_chunks_and_files_sees_the_frames_that_a_stride_skips(rng, put, tmp_path, frames):
    true = walk(rng, 30, 5, step=0.1) + np.arange(30)[:, None, None] * [2, -1.5, 0]
    rows = [[[k + 1, k % 2 + 1, *row, 0.5, 0.5, 0.5, k] for k, row in enumerate(frame.tolist())] for frame in true % 10]
    for start in (0, 7, 19):
        part = range(start, {0: 7, 7: 19, 19: 30}[start])
        put(dump_text([rows[k] for k in part], "id type x y z vx vy vz c_n", part), f"part{start}")
    options = {"frames": frames, "atoms": {"species": 1}, "variables": ["c_n"], "dt": 0.5}
    traj = mf.convert(tmp_path / "part*", tmp_path / "run.zarr", **options)
    np.testing.assert_allclose(traj.position - traj.position[0], (true[frames] - true[frames][0])[:, ::2], atol=1e-12)
    assert (set(traj.data_vars), traj.c_n.values[0].tolist()) == ({"position", "c_n", "cell", "origin"}, [0, 2, 4])
    np.testing.assert_array_equal(traj.time, 0.5 * np.arange(30)[frames])


def test_unwrapping_warns_when_frames_are_far_apart_and_leaves_unwrapped_data(read):
    with pytest.warns(mf.InputWarning, match="first at frame 1.*unreliable"):
        read(dump_text([["1 1 1 1 1"], ["1 1 5 1 1"]]))
    far = [["1 1 1 1 1", "2 1 40 1 1"], ["1 1 8 1 1", "2 1 34 1 1"]]
    assert read(dump_text(far)).position.values[1, :, 0].tolist() == [8, 34]


def test_wraps_of_long_molecules_are_undone_or_reported(read):
    def text(motion):
        return dump_text([["1 1 9.9 1 1", "2 1 25 1 1"], ["1 1 0.1 1 1", f"2 1 {25 + motion} 1 1"]])

    assert read(text(0.5)).position.values[1, 0, 0] == 10.1
    with pytest.warns(mf.InputWarning, match="at frame 1 a few atoms jump"):
        read(text(2))
    assert read(text(2), unwrap=True).position.values[1, 0, 0] == 10.1


def test_a_restart_that_resets_image_flags_is_reported(put):
    files = [
        put(dump_text([[f"1 5 1 1 {image} 0 0"]], "id x y z ix iy iz", [step]), f"d{step}")
        for step, image in [(0, 3), (1, 0)]
    ]
    with pytest.warns(mf.InputWarning, match="d1, frame 0: atoms jump"):
        mf.open_trajectory(files)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames": slice(9, None)}, "selects none of the 3"),
        ({"frames": slice(None, None, -1)}, "positive step"),
        ({"atoms": [9]}, "no atom has the id"),
        ({"variables": ["velocity"]}, "no variable 'velocity'"),
        ({"species": {3: "X"}}, "the trajectory has '1', '2'"),
        ({"dt": 1, "timestep": 1}, "not both"),
    ],
)
def test_options_that_select_nothing(read, options, message):
    with pytest.raises(mf.InputError, match=message):
        read(CLEAN, **options)


def test_a_file_may_grow_after_it_is_opened_but_not_be_replaced(put):
    traj = mf.open_trajectory(put(run([0, 10, 20], y=1)))
    before = traj.position.values
    put(run([0, 10, 20, 30], y=1))
    np.testing.assert_array_equal(traj.position, before)
    put(run([0, 10, 20, 30], y=2))
    with pytest.raises(mf.InputError, match="changed or replaced after it was opened"):
        traj.compute()
