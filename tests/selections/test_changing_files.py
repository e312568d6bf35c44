"""Types that swap and atoms that come and go, from files through stores."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.io import _census
from tests.helpers import tile_memory

SIDE = 6.0
pytestmark = pytest.mark.filterwarnings("ignore:some ids go and come back", "ignore:.*a restart overlaps")


def simulated(seed, frames=12, atoms=14, absent=0.0, swapping=True):
    """Unwrapped positions, and types that are 0 where an atom is absent. Type 3 appears late."""
    rng = np.random.default_rng(seed)
    x = (rng.uniform(0, SIDE, (atoms, 3)) + rng.normal(0, 0.3, (frames, atoms, 3)).cumsum(axis=0)).round(6)
    types = rng.integers(1, 3, (frames, atoms)) if swapping else np.tile(np.arange(atoms) % 2 + 1, (frames, 1))
    if swapping:
        types[-4, 2] = 3
    gone = rng.random(types.shape) < absent
    if absent:
        gone[:7, -3:] = gone[3] = True
        gone[-1, -3:] = False
    return x, np.where(gone, 0, types)


def dump(path, x, types, frames=None, elements=None):
    text, column = "", "type" if elements is None else "element"
    for frame in range(len(x)) if frames is None else frames:
        ids = np.random.default_rng(frame).permutation(np.flatnonzero(types[frame]))
        text += f"ITEM: TIMESTEP\n{frame}\nITEM: NUMBER OF ATOMS\n{ids.size}\nITEM: BOX BOUNDS pp pp pp\n"
        text += f"0 {SIDE}\n" * 3 + f"ITEM: ATOMS id {column} x y z\n"
        for k in ids:
            kind = types[frame, k] if elements is None else elements[types[frame, k] - 1]
            text += f"{10 * k + 1} {kind} {' '.join(f'{c % SIDE:.6f}' for c in x[frame, k])}\n"
    path.write_text(text)
    return path


def names_by_frame(traj):
    species = mf.Species.of(traj, changing=True)
    return np.array([*species.names, "0"])[np.broadcast_to(species.codes, traj.position.shape[:2])]


def check(traj, x, types):
    np.testing.assert_array_equal(traj.atom, 10 * np.arange(types.shape[1]) + 1)
    np.testing.assert_array_equal(names_by_frame(traj), types.astype(str))
    np.testing.assert_array_equal(traj.position.notnull().all("dimension"), types > 0)
    counted = (types[:-2] == 1) & (types[1:-1] > 0) & (types[2:] > 0)
    want = ((x[2:] - x[:-2]) ** 2).sum(axis=2)[counted].mean()
    assert mf.msd(traj, lags=[2]).msd.sel(species="1").values.item() == pytest.approx(want)


@pytest.mark.parametrize(("absent", "swapping"), [(0, True), (0.2, False), (0.2, True)])
def test_files_stores_and_appended_stores_agree(tmp_path, absent, swapping):
    x, types = simulated(0, absent=absent, swapping=swapping)
    options = {"changing_atoms": "all"} if absent else {}
    whole = dump(tmp_path / "a.dump", x, types)
    check(mf.open_trajectory(whole, **options), x, types)
    check(mf.convert(whole, tmp_path / "a.zarr", **options), x, types)
    assert json.loads((tmp_path / "a.zarr/zarr.json").read_text())["attributes"]["mdflow_format"] == 1 + bool(absent)

    parts = [range(1), range(1, 6), range(5, 10), range(10, 12)]  # the first is one frame, in which nothing changes
    for number, frames in enumerate(parts):
        part = dump(tmp_path / f"{number}.dump", x, types, frames)
        stored = mf.convert(part, tmp_path / "b.zarr", append=number > 0, **options)
    check(stored, x, types)
    assert json.loads((tmp_path / "b.zarr/zarr.json").read_text())["attributes"]["mdflow_format"] == 1 + bool(absent)
    mf.verify(tmp_path / "b.zarr")
    check(mf.open_trajectory([tmp_path / f"{number}.dump" for number in range(4)], **options), x, types)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "b.zarr").position, stored.position)


def test_types_are_renamed_and_selected_frame_by_frame(tmp_path):
    x, types = simulated(1)
    path, renaming = dump(tmp_path / "a.dump", x, types), {1: "Ni", 2: "Cu", 3: "Ag"}
    want = np.array(["0", "Ni", "Cu", "Ag"])[types]
    mf.convert(path, tmp_path / "a.zarr")
    for source in (path, tmp_path / "a.zarr"):
        np.testing.assert_array_equal(names_by_frame(mf.open_trajectory(source, species=renaming)), want)
        nickel = mf.open_trajectory(source, species=renaming, atoms={"species": "Ni"})
        np.testing.assert_array_equal(names_by_frame(nickel), np.where(want == "Ni", want, "0"))
    by_element = mf.open_trajectory(dump(tmp_path / "b.dump", x, types, elements=list(renaming.values())))
    np.testing.assert_array_equal(names_by_frame(by_element), want)
    lengths = {"Ni": 10.3, "Cu": 7.718, "Ag": 5.922}
    got, expected = (mf.rdf(by_element, bins=3, weights=weights).g_total for weights in ("neutron", lengths))
    np.testing.assert_allclose(got, expected, rtol=1e-3)
    np.testing.assert_array_equal(
        names_by_frame(mf.open_trajectory(path, changing_labels="first"))[-1], types[0].astype(str)
    )
    with pytest.warns(mf.InputWarning, match="first frame"):
        assert not mf.Species.of(by_element).changes


def test_changes_that_the_samples_miss_are_an_error_with_a_remedy(tmp_path, monkeypatch):
    x, types = simulated(2, swapping=False)
    types[2, 0] = 2
    path = dump(tmp_path / "a.dump", x, types)
    with pytest.raises(mf.InputError, match="changing_labels='follow'"):
        mf.open_trajectory(path).compute()
    check(mf.open_trajectory(path, changing_labels="follow"), x, types)
    monkeypatch.setattr(_census, "_MOST_SCANNED", 0)
    monkeypatch.setattr(_census, "_SAMPLED_FRAMES", 2)
    x, types = simulated(2)
    with pytest.raises(mf.InputError, match=r"frame 8 has the type 3.*'follow'"):
        mf.open_trajectory(dump(path, x, types)).compute()
    check(mf.open_trajectory(path, changing_labels="follow"), x, types)


def test_far_more_ids_than_atoms(tmp_path, monkeypatch):
    monkeypatch.setattr(_census, "_HARMLESS_IDS", 0)
    x, types = np.random.default_rng(0).uniform(0, SIDE, (40, 40, 3)), np.eye(40, dtype=int)
    with pytest.warns(mf.InputWarning, match="40 ids but 1 atoms"):
        mf.open_trajectory(dump(tmp_path / "a.dump", x, types), changing_atoms="all")
    monkeypatch.setattr(_census, "_MOST_RATIO", 35)
    with pytest.raises(mf.InputError, match="the limit is 35 for each atom"):
        mf.open_trajectory(tmp_path / "a.dump", changing_atoms="all")


def test_ids_that_come_back_are_pointed_out(tmp_path):
    traj = mf.open_trajectory(dump(tmp_path / "a.dump", *simulated(3, absent=0.2)), changing_atoms="all")
    with pytest.warns(mf.InputWarning, match="go and come back"):
        mf.msd(traj)


@pytest.mark.filterwarnings("ignore:.*unwrapping is unreliable")
@pytest.mark.parametrize("reused", [False, True])
def test_an_id_that_passes_to_another_atom_between_two_frames_is_pointed_out(tmp_path, reused):
    x, types = simulated(3, frames=40, swapping=False)
    x, types[20:, 0] = x[0] + (x - x[0]) / 3, 0
    x[25:, -1] += reused * SIDE / 2
    traj = mf.open_trajectory(dump(tmp_path / "a.dump", x, types), changing_atoms="all")
    with warnings.catch_warnings(record=True, action="always") as caught:
        mf.msd(traj)
    assert any("jump as if they had" in str(warning.message) for warning in caught) == reused


@pytest.mark.parametrize("cell_motion", ["scaled", "nonaffine", "toroidal"])
def test_an_atom_that_appears_late_moves_as_if_it_had_been_there(cell_motion):
    x = simulated(4)[0]
    traj = mf.from_arrays(x, cell=SIDE * np.linspace(1, 1.01, 12)[:, None] * np.ones(3), unwrap=False)
    present = xr.DataArray(np.arange(12)[:, None] >= np.arange(14) % 5, dims=("time", "atom"))
    late = traj.assign(position=traj.position.where(present)).assign_coords(present=present)
    got, want = (mf.msd(one, lags=[3], cell_motion=cell_motion).msd for one in (late, mf.select(traj, where=present)))
    np.testing.assert_allclose(got, want)


def test_classes_of_a_store_are_read_tile_by_tile(tmp_path):
    x = simulated(5, frames=300, atoms=40)[0]
    stored = mf.convert(mf.from_arrays(x, cell=[SIDE] * 3, unwrap=False), tmp_path / "a.zarr")
    layers = mf.regroup(stored, "z", 2)
    want = mf.msd(layers.compute(), lags=[1, 5], stay=True).compute()
    for one in (layers, mf.convert(layers, tmp_path / "b.zarr")):
        with tile_memory("8 kB"):
            xr.testing.assert_allclose(mf.msd(one, lags=[1, 5], stay=True).msd, want.msd)


def test_a_store_of_format_2_opens():
    traj = mf.open_trajectory(Path(__file__).parents[1] / "fixtures" / "format2.zarr")
    assert names_by_frame(traj).tolist() == [["1", "2", "0"], ["2", "0", "1"]]
    np.testing.assert_array_equal(traj.position[..., 0], [[1, 2, np.nan], [1.5, np.nan, 3]])


def test_masses_that_go_with_types_are_not_taken_from_the_first_frame(tmp_path):
    x, types = simulated(6)
    traj = mf.open_trajectory(dump(tmp_path / "a.dump", x, types), species={1: "Ni", 2: "Cu", 3: "Ag"})
    for one in (traj, traj.assign_coords(mass=("atom", types[0] * 1.0))):
        with pytest.raises(mf.InputError, match="each atom keeps its own"):
            mf.msd(one, reference="system")
    assert mf.msd(traj.assign_coords(mass=("atom", np.ones(14))), reference="system").msd_total[1].values > 0


def test_a_store_with_far_more_ids_than_atoms(tmp_path):
    """Tiles that hold a part of the atoms skip the absent ones. Others must still see NaN."""
    x, types = simulated(7, frames=30, atoms=30, swapping=False)
    types *= abs(np.arange(30)[:, None] - np.arange(30)) < 4
    traj = mf.convert(dump(tmp_path / "a.dump", x, types), tmp_path / "a.zarr", changing_atoms="all")

    class Absent(mf.NeighborRule):
        def find(self, frame):
            np.testing.assert_array_equal(np.isnan(frame.position[:, 0]), types[frame.index] == 0)
            return frame.neighbors(mf.Cutoff(3))

    with tile_memory("2 kB"):
        check(traj, x, types)
        assert mf.neighbor_list(traj, Absent(), 9).sizes["pair"]
        np.testing.assert_allclose(mf.density_map(traj, bins=1).density_total, (types > 0).sum() / 30 / SIDE**3)
