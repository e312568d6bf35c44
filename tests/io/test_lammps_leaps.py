"""Large frames of a text dump are found without reading their rows. That must find what reading them finds."""

import numpy as np
import pytest

import mdflow as mf
from mdflow.files._file import SourceFile
from mdflow.io.formats import _lammps_text
from tests.helpers import dump_text

ATOMS = 6000


@pytest.fixture(autouse=True)
def short_leaps(monkeypatch):
    monkeypatch.setattr(_lammps_text, "_SHORTEST_LEAP", 2**17)
    monkeypatch.setattr("mdflow.io._text.LONGEST_LINE", 2**12)


def frame(step, before="", digits=8):
    """Every coordinate is the step over 100."""
    position = f" {step / 100:.{digits}f}" * 3
    return dump_text([[f"{atom + 1} 1{position}" for atom in range(ATOMS)]], steps=[step], before=before)


def check(path, steps):
    traj = mf.open_trajectory(path, unwrap=False)
    assert traj.step.values.tolist() == list(steps)
    assert (traj.position.values == np.divide(steps, 100)[:, None, None]).all()
    return traj


def test_most_of_a_regular_dump_is_not_read_to_find_its_frames(put, monkeypatch):
    path, sizes, read = put("".join(map(frame, range(1, 41)))), [], SourceFile.read

    def counted(file, start, stop):
        sizes.append(len(data := read(file, start, stop)))
        return data

    monkeypatch.setattr(SourceFile, "read", counted)
    mf.open_trajectory(path, unwrap=False)
    assert sum(sizes) < path.stat().st_size / 4
    check(path, range(1, 41))


def test_uneven_steps_and_lengths(put):
    steps = [1, 2, 4, 8, 12, 16, 20, 24]
    check(put("".join(frame(step, digits=20 if step in (8, 20) else 8) for step in steps)), steps)


@pytest.mark.parametrize("longer", range(1880, 1980, 9))
def test_a_header_at_the_edge_of_a_leap_keeps_its_first_item(put, longer):
    frames = [frame(step, f"ITEM: TIME\n{step / 2}\n") for step in (1, 2, 3, 4)]
    frames[0] = frames[0][:-1] + "0" * longer + "\n"
    assert check(put("".join(frames)), [1, 2, 3, 4]).time.values.tolist() == [0.5, 1, 1.5, 2]


@pytest.mark.filterwarnings("ignore::mdflow.InputWarning")
@pytest.mark.parametrize("kept", [0.002, 0.007, 0.02, 0.5, 0.995])
def test_a_frame_that_a_crash_cut_short_does_not_hide_its_repetition(put, kept):
    cut = frame(3)[: frame(3).index("\n", int(kept * len(frame(3)))) + 1]
    check(put("".join([frame(1), frame(2), cut, frame(3), frame(4), frame(5)])), [1, 2, 3, 4, 5])
