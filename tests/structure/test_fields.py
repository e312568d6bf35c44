import dask.array as da
import numpy as np
import pytest
import xarray as xr

import mdflow as mf
from mdflow.model._fields import Field
from tests.helpers import no_computing, walkers


@pytest.fixture
def traj(rng):
    return walkers(rng, frames=5, atoms=7, mass=np.arange(7.0))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.complex64, complex])
@pytest.mark.parametrize("shape", [(7,), (7, 3), (5, 7), (5, 7, 2, 4)])
def test_any_array_gives_the_product(rng, traj, shape, dtype, lazy):
    values = rng.integers(0, 3, shape) + 1j * rng.integers(0, 3, shape)
    values = (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)
    with no_computing():
        field = Field.of(traj, da.from_array(values) if lazy else values)
    assert field.timed == (shape[0] == 5)
    full = np.broadcast_to(values, shape if field.timed else (5, *shape)).reshape(5, 7, field.components) * 1.0
    np.testing.assert_array_equal(Field.rows(field.data.values, field.timed, 5), full)
    columns = Field.columns(field.data.values, field.timed, 5)
    np.testing.assert_array_equal(columns[1] @ columns[2].T, (full[1] @ full[2].conj().T).real)


def test_names_and_labels(traj):
    assert Field.of(traj, "mass").data.dims == ("atom",)
    field = Field.of(traj.isel(atom=[5, 1]), traj.position.isel(time=[1, 3]).transpose())
    np.testing.assert_array_equal(field.data, traj.position.values[[1, 3]][:, [5, 1]])
    assert (list(field.frames), field.component_dims, field.units) == ([1, 3], ("dimension",), "length unit")
    assert Field.of(traj.isel(time=[2]), traj.position).frames is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda traj: "spin", "no field 'spin'.*'mass'"),
        (lambda traj: "species", "must hold bool, real or complex"),
        (lambda traj: "cell", "no per-atom field"),
        (lambda traj: traj, "not a Dataset"),
        (lambda traj: np.ones((7, 0)), "is empty"),
        (lambda traj: np.ones((4, 7)), r"must start with \(5, 7\)"),
        (lambda traj: [[1], [1, 2]], "not a regular array"),
        (lambda traj: xr.DataArray(np.ones(6), dims="atom"), "has 6 atoms"),
        (lambda traj: xr.DataArray(np.ones((4, 7)), dims=("time", "atom")), "has 4 frames"),
        (lambda traj: traj.position[:, 1:], "lacks the trajectory's atoms '1'"),
        (lambda traj: traj.position.assign_coords(time=traj.time + 0.5), "none of the trajectory's times"),
        (lambda traj: traj.position.assign_coords(time=traj.time * 2), "times that the other lacks"),
    ],
)
def test_a_field_that_does_not_fit_is_refused(traj, make, message):
    with pytest.raises(mf.InputError, match=message):
        Field.of(traj, make(traj))


def test_an_ambiguous_array_is_refused(rng):
    with pytest.raises(mf.InputError, match="time or atom"):
        Field.of(walkers(rng, frames=3, atoms=3), np.ones((3, 3)))
