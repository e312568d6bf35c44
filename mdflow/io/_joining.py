"""A store and the run that continues it, brought to the same atoms and species where those change."""

import dask.array as da
import numpy as np
import xarray as xr

from mdflow._errors import InputError
from mdflow._labels import natural_key
from mdflow.io._census import check_cost
from mdflow.io._frames import differs
from mdflow.model import Membership, Species
from mdflow.store import with_more_atoms

_FOLLOW_TYPES = ("species", "element")


def on_common_terms(
    stored: xr.Dataset, run: xr.Dataset, *, atoms_change: bool, follow: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """Both, with the same coordinates. The store is returned as it came, unless all of it must be written again."""
    both = (stored, run)
    if "atom" not in stored.indexes or "atom" not in run.indexes:
        return both
    atoms_change = atoms_change or any(Membership.PRESENT in one.coords for one in both)
    has_codes = [Membership.CODE in one.coords for one in both]
    if any(has_codes) or ((follow or atoms_change) and _types_differ(stored, run)):
        both = _with_same_codes(stored, run)
    if atoms_change and (
        any(Membership.PRESENT in one.coords for one in both) or not stored["atom"].equals(run["atom"])
    ):
        both = _with_same_atoms(*both)
    if Membership.CODE in both[0].coords:  # these are each run's first frame's
        both = both[0], both[1].drop_vars(_FOLLOW_TYPES, errors="ignore")
    return both


def _types_differ(stored: xr.Dataset, run: xr.Dataset) -> bool:
    ours, theirs = xr.align(*(one["species"].reset_coords(drop=True) for one in (stored, run)), join="inner")
    return bool(differs(ours.values, theirs.values).any())


def _with_same_codes(stored: xr.Dataset, run: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    both = [one if Membership.CODE in one.coords else _with_codes(one) for one in (stored, run)]
    ours, theirs = (Membership.names_of(one[Membership.CODE]) for one in both)
    regrouped = [Membership.REGROUPED in one[Membership.CODE].attrs for one in both]
    if regrouped[0] != regrouped[1] or (regrouped[0] and ours != theirs):
        raise InputError("the store and the source are not regrouped alike")
    names = ours if {*theirs} <= {*ours} else tuple(sorted({*ours, *theirs}, key=natural_key))
    for k, own in enumerate((ours, theirs)):
        if own != names:
            codes = Membership.recoded(both[k][Membership.CODE].variable, np.array([names.index(name) for name in own]))
            both[k] = both[k].assign_coords({Membership.CODE: Membership.named(codes, names, regrouped=False)})
    if ("type" in both[0]) != ("type" in both[1]):  # the file's own column is kept only where it changes
        both = [one.drop_vars("type") if "type" in one else one for one in both]
    return both[0], both[1]


def _with_codes(data: xr.Dataset) -> xr.Dataset:
    species = Species.of(Membership.dropped(data))
    codes = _in_every_frame(data, species.codes.values.astype(Membership.code_type(len(species))))
    attrs = data["species"].attrs | {"taken_from": "first frame"}
    coords = {Membership.CODE: Membership.named(codes, species.names, regrouped=False)}
    return data.assign_coords(coords | {"species": xr.Variable("atom", data["species"].values, attrs)})


def _in_every_frame(data: xr.Dataset, values: np.ndarray) -> xr.Variable:
    frames = max(1, 2**22 // values.size)
    spread = da.broadcast_to(da.from_array(values, -1), (data.sizes["time"], values.size), chunks=(frames, values.size))
    return xr.Variable(("time", "atom"), spread)


def _with_same_atoms(stored: xr.Dataset, run: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    ids = np.union1d(stored["atom"].values, run["atom"].values)
    ids = stored["atom"].values if ids.size == stored.sizes["atom"] else ids
    ends = [
        np.asarray(one[Membership.PRESENT][frame])
        if Membership.PRESENT in one.coords
        else np.ones(one.sizes["atom"], bool)
        for one, frame in ((stored, -1), (run, 0))
    ]
    check_cost(ids.size, float(np.mean([end.sum() for end in ends])), "the run")
    returning = np.intersect1d(stored["atom"].values[~ends[0]], run["atom"].values)
    widened = _widened(stored, ids, run), _widened(run, ids, stored)
    if returning.size:
        present = widened[1][Membership.PRESENT].assign_attrs({Membership.REUSED: 1})
        return widened[0], widened[1].assign_coords({Membership.PRESENT: present.variable})
    return widened


def _widened(data: xr.Dataset, ids: np.ndarray, other: xr.Dataset) -> xr.Dataset:
    """With a row for each of these ids. The labels of the new ones come from `other`."""
    if Membership.PRESENT not in data.coords:
        data = data.assign_coords({Membership.PRESENT: _in_every_frame(data, np.ones(data.sizes["atom"], bool))})
        if "position" in data:
            data["position"] = data["position"].assign_attrs({Membership.ABSENT: "nan"})
    if np.array_equal(data["atom"].values, ids):
        return data
    own, theirs = (one.get_index("atom").get_indexer(ids) for one in (data, other))
    labels, seated = {}, {}
    for name, label in data.coords.items():
        if name != "atom" and "atom" in label.dims and "time" not in label.dims:
            if name not in other.coords or other[name].shape[1:] != label.shape[1:]:
                raise InputError(
                    f"only one of the store and the source has {name} for its atoms: pass the same options"
                )
            values = np.concatenate([label.values, other[name].values])[np.where(own < 0, label.shape[0] + theirs, own)]
            labels[name] = xr.Variable(label.dims, values, label.attrs)
    for name, variable in data.variables.items():
        if variable.dims[:2] == ("time", "atom") and (values := with_more_atoms(variable.data, own)) is not None:
            seated[name] = xr.Variable(variable.dims, values, variable.attrs)
    timed = data.drop_vars([*labels, *seated])
    fills = {name: Membership.fill_of(str(name), x.dtype) for name, x in timed.variables.items() if name != "atom"}
    widened = timed.reindex(atom=ids, fill_value=fills).assign_coords(labels)
    widened = widened.assign(seated).set_coords([name for name in seated if name in data.coords])
    return widened.assign(
        {
            name: widened[name].variable.astype(x.dtype)
            for name, x in timed.variables.items()
            if widened[name].dtype != x.dtype
        }
    )
