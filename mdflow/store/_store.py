"""Opening a store. docs/store.md describes the format."""

import contextlib
import functools
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mdflow._errors import InputError
from mdflow._types import Array, Index
from mdflow.files import Location, unseen_by_worker
from mdflow.model import View, sourced_array
from mdflow.store._shards import ShardedArray

FORMAT = 1
ROOT = "zarr.json"
UNDO_LOG = "undo.json"


def is_zarr(location: Location) -> bool:
    try:
        return (location / ROOT).exists()
    except PermissionError:  # how a bucket that may not be listed, or a signed URL, answers for what is absent
        return False


def read_root(location: Location) -> dict[str, Any]:
    """The metadata of a complete store of a known format.

    In the midst of a revision it is that from before, and its key "undo" says which files were saved, and where.
    """
    try:
        root = json.loads((location / ROOT).read())
        attrs = root["attributes"]
        version = attrs.get("mdflow_format")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{location / ROOT} is damaged: it is not the metadata of a Zarr group") from None
    if version is None:
        raise InputError(
            f"{location} is a Zarr store, but no trajectory that mdflow wrote: open it with xarray.open_zarr, "
            "and if it is a trajectory pass that Dataset to convert"
        )
    if not isinstance(version, int) or version > FORMAT:
        raise InputError(f"{location} has store format {version}, and this mdflow reads up to {FORMAT}: upgrade mdflow")
    if "mdflow_undo" in attrs:
        return _root_before(location, str(attrs["mdflow_undo"]))
    if not attrs.get("mdflow_complete") or "mdflow_store_id" not in attrs:
        raise InputError(f"{location} is incomplete: its conversion was stopped, or is still running")
    return root


def _root_before(location: Location, folder: str) -> dict[str, Any]:
    try:
        log = json.loads((location / folder / UNDO_LOG).read())
        if not all(_is_plain(part) for path in [folder, *log["files"]] for part in path.split("/")):
            raise ValueError
        return log["root"] | {"undo": {"folder": folder, "files": log["files"]}}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise InputError(f"{location} is being changed, or its undo log is damaged: open it again") from None


def _is_plain(name: str) -> bool:
    """Whether a name from the metadata stays inside the store."""
    return "/" not in name and "\\" not in name and bool(name.strip("."))


def array_ids(attrs: dict[str, Any]) -> dict[str, str]:
    """The ids of the arrays that were written after the store was."""
    return dict(entry.rpartition("=")[::2] for entry in attrs.get("mdflow_array_ids", "").split())


def _version(attrs: dict[str, Any], path: str) -> str:
    """Differs whenever the array's files do."""
    return attrs.get("mdflow_undo") or f"{attrs.get('mdflow_store_id')} {array_ids(attrs).get(path)}"


@functools.lru_cache(maxsize=8)
def _attributes(root: bytes) -> dict[str, Any]:
    return json.loads(root)["attributes"]


def _check_version(store: Location, path: str, version: str) -> None:
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError):
        if _version(_attributes((store / ROOT).read()), path) == version:
            return
    if unseen_by_worker() and not is_zarr(store):
        raise InputError(f"{store} was removed after it was opened{unseen_by_worker()}")
    raise InputError(f"{store} was changed, replaced or removed after it was opened: open it again")


def check_unchanged(store: Location, root: dict[str, Any]) -> None:
    if read_root(store) != root:
        raise InputError(f"{store} was changed while it was being read: try again")


@dataclass(frozen=True, eq=False)
class _StoredVariable:
    """What tasks hold of a variable. One with a single axis is given a second, of length 1."""

    store: Location
    version: str
    array: ShardedArray

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.array.shape, 1) if len(self.array.shape) == 1 else self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    @property
    def token(self) -> str:
        return f"{self.version} {self.array.folder.path} {self.shape}"

    def stamp(self) -> str:
        return self.array.folder.stamp()

    @property
    def grain(self) -> tuple[int, int]:
        return self.array.chunk[0], (*self.array.chunk, 1)[1]

    def read(self, frames: Index, atoms: Index) -> Array:
        check = functools.partial(_check_version, self.store, self.array.folder.name, self.version)
        try:
            values = self.array.read(frames)[:, None] if len(self.array.shape) == 1 else self.array.read(frames, atoms)
        except InputError:
            check()  # what looks like damage may be another store in this one's place
            raise
        check()
        return values


def open_store(location: Location) -> xr.Dataset:
    root = read_root(location)
    attrs = root["attributes"]
    coordinate_paths = set(attrs.get("coordinates", "").split())
    variables, coords, own = {}, [], []
    members = members_of(location, root)
    state = attrs | {"mdflow_undo": root.get("undo", {}).get("folder")}
    for path, array in own_arrays(location, root, members).items():
        metadata = members[path]
        described = dict(metadata.get("attributes", {}))
        name, dims = described.pop("mdflow_name", path), tuple(metadata["dimension_names"])
        is_coord = path in coordinate_paths or dims == (name,)
        if dims[:1] == ("time",) and not (is_coord and len(dims) == 1) and array.dtype.kind != "O":
            source = _StoredVariable(location, _version(state, path), array)
            data = sourced_array(View(source, *map(range, source.shape[:2])))
            data = data[:, 0] if len(dims) == 1 else data
        else:
            data = array.read()
            data = data.astype(str) if data.dtype.kind == "O" else data
        variables[name] = xr.Variable(dims, data, described)
        own.append(path)
        coords += [name] * is_coord
    _check_version(location, "", _version(state, ""))
    if missing := [path for path in attrs["mdflow_arrays"].split() if path not in members]:
        raise InputError(f"{location / missing[0]} is missing: the store is damaged, so convert the source again")
    public = {key: value for key, value in attrs.items() if not key.startswith("mdflow_") and key != "coordinates"}
    dataset = xr.Dataset(variables, attrs=public).set_coords(coords)
    if len(own) < len(members):  # arrays that other programs added
        store = location.path if location.is_local else location.fs.get_mapper(location.path)
        consolidated = bool(root.get("consolidated_metadata"))
        dataset = dataset.merge(xr.open_zarr(store, drop_variables=own, consolidated=consolidated), compat="override")
    return dataset.assign_attrs(public)


def own_arrays(location: Location, root: dict[str, Any], members: dict[str, Any]) -> dict[str, ShardedArray]:
    """The members that are in mdflow's own layout."""
    arrays, undo = {}, root.get("undo", {"folder": None, "files": []})
    for path, metadata in members.items():
        if (array := ShardedArray.from_metadata(location / path, metadata)) is not None:
            saved = (file for file in undo["files"] if file.startswith(f"{path}/"))
            moved = {file.partition("/")[2]: location / undo["folder"] / file for file in saved}
            arrays[path] = replace(array, moved=moved)
    return arrays


def members_of(location: Location, root: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The metadata of each array, in the order in which they were written."""
    listed = root["attributes"].get("mdflow_arrays", "").split()
    if root.get("consolidated_metadata"):
        found = root["consolidated_metadata"]["metadata"]
    else:
        paths = location.names()
        found = {path: json.loads((location / path / ROOT).read()) for path in paths if is_zarr(location / path)}
    order = dict.fromkeys([*listed, *found])
    safe = (path for path in order if _is_plain(path))
    return {path: found[path] for path in safe if found.get(path, {}).get("node_type") == "array"}
