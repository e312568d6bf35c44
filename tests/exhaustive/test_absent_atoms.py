"""Atoms that never exist, and so are NaN, must leave every observable as it is without them."""

import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.store import Seating
from tests.exhaustive.test_invariance import FRAMES, computed, trajectory
from tests.selections.test_every_observable import CASES, KEPT, REFUSED, assert_same_values

pytestmark = pytest.mark.filterwarnings("ignore::mdflow.InputWarning")

CAGED = ["msd in a cage", "msd in a cage, in the lab", "msd in a cage, toroidal", "vacf"]
REASONS = REFUSED | dict.fromkeys(CAGED, "a cage needs all its atoms") | {"spatial_distribution": "made whole"}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    traj, present = trajectory("breathing"), xr.DataArray(np.tile(KEPT, (FRAMES, 1)), dims=("time", "atom"))
    traj = traj.assign({name: x.where(present) for name, x in traj.items() if "atom" in x.dims and "time" in x.dims})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Seating, "LEAST_IDS", 0)
        patch.setattr(Seating, "pays", True)
        return mf.convert(traj.assign_coords(present=present), tmp_path_factory.mktemp("absent") / "a.zarr")


@pytest.mark.parametrize("name", CASES)
def test_absent_atoms_change_nothing(stored, name):
    if name in REASONS:
        with pytest.raises(mf.InputError, match=REASONS[name]):
            CASES[name](stored)
        return
    assert_same_values(
        computed(CASES[name], stored), computed(CASES[name], mf.select(trajectory("breathing"), where=KEPT))
    )
