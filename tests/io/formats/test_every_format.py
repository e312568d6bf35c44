import bz2
import gzip
import lzma
import pickle
import re

import fsspec
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mdflow as mf
from mdflow.files import _file
from tests.io.formats.samples import CUBE, POSITION, STEPS, TEXT, WRITERS, format_of

COUNTED = [name for name in WRITERS if name not in ("plain", "dcd")]  # these two have no counter in a frame


@pytest.mark.parametrize("name", WRITERS)
def test_recognised_by_content_and_converted_without_a_trace(put, tmp_path, name):
    path = put(WRITERS[name](), "a run.lammpstrj")
    traj = mf.convert(path, tmp_path / "run.zarr")
    assert traj.attrs["source_format"] == format_of(name)
    assert_array_equal(traj.position, POSITION)
    assert name in ("xyz", "cpx") or (traj.cell.values == CUBE).all()
    assert name in ("plain", "amber-netcdf") or traj.step.values.tolist() == list(STEPS)
    assert sorted(item.name for item in tmp_path.iterdir()) == ["a run.lammpstrj", "run.zarr"]


@pytest.mark.parametrize("name", WRITERS)
def test_compressed(read, name):
    content = WRITERS[name]()
    for module in (gzip, bz2, lzma, _file.zstd):
        assert_array_equal(read(module.compress(content)).position, POSITION)


@pytest.mark.parametrize("name", WRITERS)
def test_at_a_url(name):
    url = f"memory://formats/{name}"
    with fsspec.open(url, "wb") as file:
        file.write(WRITERS[name]())
    assert_array_equal(mf.open_trajectory(url).position, POSITION)


@pytest.mark.parametrize("name", WRITERS)
def test_many_chunks_after_pickling_and_a_stride(put, small_chunks, name):
    position = POSITION[0] + np.arange(18)[:, None, None] / 8
    traj = mf.open_trajectory(put(WRITERS[name](position, range(0, 180, 10))), frames=slice(1, None, 2), unwrap=False)
    assert traj.position.data.npartitions > 1
    assert_array_equal(pickle.loads(pickle.dumps(traj)).position, position[1::2])


def test_on_a_cluster(put, client):
    opened = [mf.open_trajectory(put(write(), name), unwrap=False) for name, write in WRITERS.items()]
    for position in client.compute([traj.position.data for traj in opened], sync=True):
        assert_array_equal(position, POSITION)


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("xyz", "cpx")])
def test_wrapped_positions_become_continuous(read, name):
    position = POSITION + np.array([7.875, 0, 0]) + np.arange(3)[:, None, None] / 4
    assert (position[-1] > 16).any()
    assert_array_equal(read(WRITERS[name](position % 16)).position, position)


RESAVED = {
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "mark": lambda text: b"\xef\xbb\xbf" + text,
    "utf-16": lambda text: text.decode().encode("utf-16"),
    "blank lines": lambda text: b"\n" + text.replace(b"\n", b"\n \n") + b"\n",
    "trailing spaces": lambda text: text.replace(b"\n", b"  \n"),
    "padded with zeros": lambda text: text + bytes(100),
}


@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("name", TEXT)
def test_text_as_editors_save_it(read, name, change):
    assert read(RESAVED[change](TEXT[name]())).identical(read(TEXT[name]()))


@pytest.mark.parametrize("name", TEXT)
def test_tabs_and_fortran_exponents(read, name):
    if name in ("gro", "pdb"):
        text = TEXT[name]().replace(b"   6.625", b"6625.D-3")
    else:
        text = re.sub(rb"(\d\.\d{3,})", rb"\1D+00", TEXT[name]()).replace(b" ", b"\t")
    assert_array_equal(read(text).position, POSITION)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "h5md"])
def test_killed_job(read, name):
    with pytest.warns(mf.InputWarning, match=r"last frame \(frame 2\) is incomplete"):
        assert_array_equal(read(WRITERS[name]()[:-40]).position, POSITION[:2])


@pytest.mark.parametrize("name", TEXT)
def test_last_line_without_newline(read, name):
    with pytest.warns(mf.InputWarning, match="no newline"):
        assert_array_equal(read(TEXT[name]().removesuffix(b"ENDMDL\n")[:-1]).position, POSITION)


def middle_row(name):
    """The lines, and the place of the second atom of the second frame."""
    lines = TEXT[name]().splitlines(keepends=True)
    return lines, next(k for k, line in enumerate(lines) if (b"0.28125" if name == "xdatcar" else b"4.500") in line)


@pytest.mark.parametrize("name", TEXT)
def test_damage_names_frame_and_line(read, name):
    lines, row = middle_row(name)
    lines[row] = lines[row].replace(b"4.500", b"4.5x0").replace(b"0.28125", b"0.28x25")
    with pytest.raises(mf.InputError, match=f"input, frame 1, line {row + 1}: .*repair"):
        read(b"".join(lines))


@pytest.mark.parametrize("name", TEXT)
def test_a_lost_row_is_blamed_on_its_own_frame(read, name):
    lines, row = middle_row(name)
    with pytest.raises(mf.InputError, match="input, frame 1"):
        read(b"".join(lines[:row] + lines[row + 1 :]))


@pytest.mark.parametrize("name", WRITERS)
def test_a_run_that_blew_up(read, name):
    position = POSITION.copy()
    position[1:, 0, 1] = np.nan
    with pytest.raises(mf.InputError, match="frame 1 has NaN"):
        read(WRITERS[name](position))


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("dcd", "amber-netcdf", "h5md")])
def test_the_number_of_atoms_changes(read, name):
    with pytest.raises(mf.InputError, match=r"frame [12]\b.*(number of atoms|as in the first frame)"):
        read(WRITERS[name]([POSITION[0], np.vstack([POSITION[1], [[1, 1, 1]]]), POSITION[2]]))


@pytest.mark.parametrize("name", COUNTED)
def test_counters_that_never_advance(read, name):
    with pytest.warns(mf.InputWarning, match="every frame has the"):
        traj = read(WRITERS[name](steps=(4, 4, 4)))
    assert_array_equal(traj.position, POSITION)
    assert (traj.time.values.tolist(), traj.time.units) == ([0, 1, 2], "frames")


@pytest.mark.parametrize("name", [*COUNTED, "dcd"])
def test_restarts_in_two_files(put, name):
    first, later = put(WRITERS[name](), "run.9"), POSITION + 0.25
    put(WRITERS[name](later, (10, 20, 30)), "run.10")
    with pytest.warns(mf.InputWarning, match="the later run wins"):
        assert_array_equal(mf.open_trajectory(first.with_name("run.*")).position, [POSITION[0], *later])
    with pytest.raises(mf.InputError, match="restarts='join'"):
        mf.open_trajectory([first, first])
    assert_array_equal(mf.open_trajectory([first, first], restarts="join").position, [*POSITION, *POSITION])


@pytest.mark.parametrize(
    ("name", "count"), [("xyz", b"3\n"), ("plain", b"3\n"), ("gro", b"    3\n"), ("xdatcar", b"1 2\n")]
)
def test_absurd_counts(read, name, count):
    with pytest.raises(mf.InputError, match=r"frame 0, line \d.*limit of 1,000,000,000"):
        read(TEXT[name]().replace(count, b"1000000000000\n", 1), format=name)


@pytest.mark.parametrize("name", ["xyz", "plain", "gro"])
def test_a_count_that_swallows_later_frames_is_no_killed_job(read, name):
    frames = [TEXT[name]([frame], [step]) for frame, step in zip(POSITION, STEPS, strict=True)]
    frames[1] = re.sub(rb"(?m)^ *3$", b"300000000", frames[1])
    with pytest.raises(mf.InputError, match=r"frame 1, line \d+: expected one of 300,000,000 rows"):
        read(b"".join(frames))


@pytest.mark.parametrize("name", TEXT)
def test_a_line_with_no_end(read, name):
    with pytest.raises(mf.InputError, match="longer than the limit"):
        read(TEXT[name]() + b"7" * 2**22)


@pytest.mark.parametrize("name", TEXT)
def test_frames_across_the_edges_of_the_buffer(read, monkeypatch, name):
    for module in ("_text", "formats._pdb"):
        monkeypatch.setattr(f"mdflow.io.{module}.LONGEST_LINE", 101)
    assert_array_equal(read(TEXT[name]()).position, POSITION)


@pytest.mark.parametrize("name", WRITERS)
def test_another_format_under_this_name(read, name):
    other = WRITERS["trr" if name in TEXT or name == "xtc" else "xtc"]()
    with pytest.raises(mf.InputError, match="input"):
        read(other, format=format_of(name))


@pytest.mark.parametrize("name", ["amber-netcdf", "h5md"])
def test_walkers_that_all_start_at_the_origin(read, name):
    assert_array_equal(read(WRITERS[name](POSITION - POSITION[0])).position, POSITION - POSITION[0])
