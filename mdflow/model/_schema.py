"""The trajectory Dataset: how one is put together, and what an analysis may rely on."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mdflow._checks import positive
from mdflow._errors import InputError, listing, warn
from mdflow._types import Array
from mdflow.model._cell import AXES, Cells
from mdflow.model._membership import Membership
from mdflow.model._sourced import values_of
from mdflow.model._units import Units

VECTORS = ("position", "velocity", "force")

_ATOM_LABELS = (
    "species",
    "element",
    "name",
    "residue",
    "residue_number",
    "molecule",
    "mass",
    "charge",
    "bond_parent",
    "bonded_to",
)

_REMEDIES = {
    "cell": "pass cell= when opening it",
    "velocity": "write velocities to the trajectory file",
    "mass": "pass topology= when opening it, or use assign_coords(mass=('atom', values))",
    "charge": "pass topology= when opening it, or use assign_coords(charge=('atom', values))",
    "molecule": "pass topology= when opening it",
    "name": "pass topology= when opening it",
    "residue": "pass topology= when opening it",
}


class Attribute:
    """The attributes in which reading leaves what an analysis must know."""

    PRECISION = "precision"  # of positions: the spacing of the grid to which their file rounded them
    THINNED = "common_atoms"  # of a trajectory: how many atoms `changing_atoms="common"` kept
    JUMPS = "jumps_at_steps"  # of a trajectory: where joined runs do not continue each other


def make_trajectory(
    *,
    fields: Mapping[str, Any],
    ids: Array,
    labels: Mapping[str, Array],
    clock: Mapping[str, xr.Variable],
    cells: Cells | None,
    units: Units,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The Dataset of per-frame `fields` (time, atom, ...), per-atom `labels` and the result of `make_clock`."""

    def variable(name: str, dims: tuple[str, ...], data: Any) -> xr.Variable:
        return xr.Variable(dims, data, {"units": unit} if (unit := units.of(name)) else {})

    dimensions = next(fields[name] for name in VECTORS if name in fields).shape[2]
    axes = list(AXES[:dimensions]) if dimensions <= 3 else [f"x{axis + 1}" for axis in range(dimensions)]
    variables = {name: variable(name, _field_dims(name, data.ndim), data) for name, data in fields.items()}
    if cells is not None:
        variables["cell"] = variable("cell", ("time", "cell_vector", "dimension"), cells.vectors)
        variables["origin"] = variable("origin", ("time", "dimension"), cells.origin)
    coords = {
        **clock,
        "atom": ids,
        "dimension": axes,
        "periodic": ("dimension", np.zeros(dimensions, bool) if cells is None else cells.periodic),
        **{name: variable(name, ("atom",), values) for name, values in labels.items()},
    }
    return xr.Dataset(variables, coords, {**({"unit_style": units.style} if units.style else {}), **(attrs or {})})


def _field_dims(name: str, ndim: int) -> tuple[str, ...]:
    if name in VECTORS:
        return ("time", "atom", "dimension")
    return ("time", "atom", *(f"{name}_component{axis or ''}" for axis in range(ndim - 2)))


def make_clock(
    frames: Array, step: Array | None, time: Array | None, timestep: float | None, dt: float | None, units: Units
) -> dict[str, xr.Variable]:
    """The `time` and `step` coordinates. `frames` are the frames' indices in their source, which `dt` counts."""
    if timestep is not None and dt is not None:
        raise InputError("give either timestep (the time per MD step) or dt (the time per frame), not both")
    unit, own = units.time, time
    if timestep is not None:
        if step is None:
            raise InputError("timestep needs step numbers, and there are none that advance: give dt instead")
        time = step * positive("timestep", timestep)
    elif dt is not None:
        if step is not None and step.size > 2 and np.ptp(np.diff(step) / np.diff(frames)) > 0:
            raise InputError("the frames are unevenly spaced, so no one dt fits them: give timestep instead")
        time = frames * positive("dt", dt)
    elif time is None:
        time, unit = (frames, "frames") if step is None else (step, "steps")
    if own is not None and own is not time and own.size > 1:
        stated, used = (np.ptp(values) / (own.size - 1) for values in (own, time))
        if not np.isclose(used, stated, rtol=0.01, atol=0):
            warn(f"the source's frames are {stated:g} {unit} apart, but {used:g} {unit} is used, as you asked")
    clock = {"time": xr.Variable("time", np.asarray(time, np.float64), {"units": unit})}
    counter, unit = (frames, "frames") if step is None else (step, "steps")
    return clock | {"step": xr.Variable("time", np.asarray(counter, np.int64), {"units": unit})}


def as_trajectory(traj: object, *, positions: bool = True) -> xr.Dataset:
    """Check that this is a trajectory, and undo what xarray's selections and joins do to its layout.

    An observable calls it first, so that `traj.isel(time=0)` serves as well as the whole. One that needs no
    positions passes `positions=False`, and then also takes a trajectory of velocities or forces alone.

    Examples:
        >>> mf.as_trajectory(traj.isel(time=0)).position.shape
        (1, 256, 3)
    """
    if isinstance(traj, list | tuple):
        raise InputError(
            "expected one trajectory, not a list: analyse independent runs one by one, and pool the results"
        )
    if not isinstance(traj, xr.Dataset):
        raise InputError(f"expected a trajectory Dataset, such as open_trajectory gives, not {type(traj).__name__}")
    main = next((name for name in VECTORS if name in traj.data_vars), None)
    if main is None or (main != "position" and "dimension" not in traj[main].dims):
        raise InputError(f"the Dataset is no trajectory: it has no 'position', only {listing(traj.data_vars)}")
    if positions and main != "position":
        raise InputError(
            f"this needs positions, but the trajectory has no 'position', only {listing(traj.data_vars)}: "
            "open a file of the run that has them"
        )
    traj = _with_labels(traj)
    if "time" not in traj.dims:
        traj = _with_axis(traj, "time", [*traj.data_vars, *_membership_of(traj)], ["step", Membership.CLASSIFIED])
    if "atom" not in traj.dims:
        variables = [name for name in traj.data_vars if name not in ("cell", "origin")]
        traj = _with_axis(traj, "atom", [*variables, *_membership_of(traj)], _ATOM_LABELS)
    if set(traj[main].dims) != {"time", "atom", "dimension"}:
        raise InputError(f"{main} must have dimensions time, atom and dimension, not {listing(traj[main].dims)}")
    if 0 in traj[main].shape:
        raise InputError(f"the trajectory is empty: {main} has sizes {dict(traj[main].sizes)}")
    if "species" in traj.variables and not set(traj["species"].dims) <= {"atom"}:
        raise InputError("species must be one name for each atom, but changes with time: join runs of the same atoms")
    return _with_own_axes(_with_one_cell(traj))


def _with_labels(traj: xr.Dataset) -> xr.Dataset:
    """Labels count as such also where `assign` or `reset_coords` has made them variables."""
    along = dict.fromkeys(_ATOM_LABELS, "atom") | {"step": "time", "periodic": "dimension"}
    labels = [name for name, dim in along.items() if name in traj.data_vars and traj[name].dims == (dim,)]
    return traj.set_coords(labels) if labels else traj


def _with_one_cell(traj: xr.Dataset) -> xr.Dataset:
    """`where` and `concat` give each atom a copy of the cell."""
    for name in ("cell", "origin"):
        if name in traj.variables and "atom" in traj[name].dims:
            first, last = traj[name].variable.isel(atom=[0, -1]).transpose("atom", ...).compute()
            if not (np.isfinite(first.values).all() and first.equals(last)):
                raise InputError(
                    f"the {name} differs between atoms: choose atoms with select, or with where(..., drop=True), "
                    "and join only atoms of the same run"
                )
            traj = traj.assign({name: first})
    return traj


def _with_own_axes(traj: xr.Dataset) -> xr.Dataset:
    """Selected axes take their cell vectors along, unless one of the others leans into them."""
    axes, vectors = traj["dimension"].values.tolist(), traj.sizes.get("cell_vector", 0)
    if "cell" not in traj.variables or len(axes) >= vectors or not set(axes) <= set(AXES[:vectors]):
        return traj
    kept = sorted(map(AXES.index, axes))
    leaning = np.delete(values_of(traj["cell"].transpose(..., "cell_vector", "dimension")), kept, axis=-2).any()
    return traj if leaning else traj.isel(cell_vector=kept)


def _with_axis(traj: xr.Dataset, dim: str, variables: list[Hashable], labels: Iterable[str]) -> xr.Dataset:
    scalars = [name for name in (dim, *labels) if name in traj.coords and set(traj[name].dims) <= {"bond_slot"}]
    restored = {name: traj[name].variable.set_dims((dim, *traj[name].dims)) for name in [*variables, *scalars]}
    return traj.drop_vars(restored).assign(restored).set_coords([*scalars, *_membership_of(traj)])


def _membership_of(traj: xr.Dataset) -> list[str]:
    return [name for name in Membership.BY_ATOM if name in traj.coords]


def require(traj: xr.Dataset, name: str, purpose: str) -> xr.DataArray:
    """A variable that an analysis cannot do without."""
    if name not in traj.variables:
        remedy = _REMEDIES.get(name, f"it has {listing(traj.variables)}")
        raise InputError(f"{purpose} needs {name!r}, which the trajectory lacks: {remedy}")
    return traj[name]


def warn_if_atoms_are_anonymous(traj: xr.Dataset | xr.DataArray) -> None:
    """For analyses that follow atoms through time."""
    if traj.attrs.get("atom_order") == "unknown":
        warn("the file has no atom ids, so this result is right only if its rows are in the same order in each frame")
    if Membership.PRESENT in traj.coords and Membership.REUSED in traj[Membership.PRESENT].attrs:
        warn(
            "some ids go and come back, or jump as if they had. If the simulation gives a new atom the id of one that "
            "it removed, as LAMMPS's fix gcmc does, and both happen between two frames, they are taken for one atom"
        )


def warn_if_thinned(traj: xr.Dataset) -> None:
    """For analyses in which an atom's surroundings, or the density, play a part."""
    if Attribute.THINNED in traj.attrs:
        warn(
            f"changing_atoms='common' kept {traj.attrs[Attribute.THINNED]} atoms, so this is the structure of a "
            "thinned system, with too few neighbours and too low a density: open with changing_atoms='all'"
        )


def warn_if_joined(data: xr.Dataset | xr.DataArray) -> None:
    """For analyses that pair frames."""
    if Attribute.JUMPS in data.attrs and "step" in data.coords:
        first, last = data["step"].values[[0, -1]]
        if inside := [step for step in str(data.attrs[Attribute.JUMPS]).split() if first < int(step) <= last]:
            warn(
                f"the atoms jump where runs were joined, at step {listing(inside, 5)}, and pairs of frames across a "
                "jump spoil the result: analyse each run by itself"
            )


def check_finite(position: Array, frames: Array | range, where: str = "") -> Array:
    """Refuse coordinates of a run that blew up. `frames` numbers the first axis."""
    if not np.isfinite(position).all():
        first = int(np.isfinite(position).reshape(len(position), -1).all(axis=1).argmin())
        raise InputError(
            f"{where}frame {frames[first]} has NaN or infinite coordinates: if the run blew up, use the frames before"
        )
    return position
