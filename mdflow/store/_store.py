"""Opening a store. docs/store.md describes the format."""

import contextlib
import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mdflow._errors import InputError, warn
from mdflow._types import Array, Index
from mdflow.files import Location, unseen_by_worker
from mdflow.model import Membership, Units, View, sourced_array
from mdflow.store._packing import SEAT, SEATING, unpacked
from mdflow.store._shards import ShardedArray

FORMAT = 3
ROOT = "zarr.json"
UNDO_LOG = "undo.json"
KEPT = "time/mdflow.json"  # a copy of the root's attributes, which xarray replaces when it adds to a store
UNKNOWN_ID = "unknown"
_UNITS_OF_NO_STYLE = {"angstrom", "bohr", "nm", "ps", "fs", "angstrom/ps", "g/mol", "e"}  # as of AMBER, CP2K or i-PI


def format_of(dataset: xr.Dataset) -> int:
    """The oldest format that holds it. A reader of the first would count the atoms that a frame leaves out."""
    if SEATING in dataset and SEAT in dataset.dims:
        return 3
    return 2 if Membership.changes(dataset) and not Membership.only_types_change(dataset) else 1


def is_zarr(location: Location) -> bool:
    try:
        if not (location / ROOT).exists():
            return False
        # A script that hands out one file answers for any path below its own.
        in_doubt = location.is_web and not location.name.endswith(".zarr")
        return not in_doubt or (location / ROOT).head(64).lstrip().startswith(b"{")
    except PermissionError:  # how a bucket that may not be listed, or a signed URL, answers for what is absent
        return False


def read_root(location: Location) -> dict[str, Any]:
    """The metadata of a complete store of a known format.

    In the midst of a revision it is that from before, and its key "undo" says which files were saved, and where.
    """
    try:
        root = json.loads((location / ROOT).read())
        attrs = root["attributes"] = _restored(location, root)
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


def keep_attributes(location: Location, attrs: Mapping[str, Any]) -> None:
    if "time" in attrs["mdflow_arrays"].split():
        (location / KEPT).write(json.dumps(attrs).encode())


def _restored(location: Location, root: dict[str, Any]) -> dict[str, Any]:
    """The root's attributes, with those that another program has dropped."""
    attrs = root["attributes"]
    if "mdflow_format" in attrs:
        return attrs
    try:
        kept = json.loads((location / KEPT).read())
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        kept = _guessed(location, root)
    coordinates = dict.fromkeys(f"{kept.get('coordinates', '')} {attrs.get('coordinates', '')}".split())
    return kept | attrs | {"coordinates": " ".join(coordinates)}


def _guessed(location: Location, root: dict[str, Any]) -> dict[str, Any]:
    """For a store from before there was a copy. Its arrays' metadata were written once all shards were."""
    members = members_of(location, root)
    if "position" not in own_arrays(location, root, members):
        return {}
    labels = [
        path
        for path, metadata in members.items()
        if path in ("step", "periodic", "bonded_to") or list(metadata.get("dimension_names") or ()) == ["atom"]
    ]
    own = {"mdflow_format": 1, "mdflow_complete": 1, "mdflow_store_id": UNKNOWN_ID, "mdflow_arrays": " ".join(members)}
    style = _style_of(members)
    return own | {"coordinates": " ".join(labels)} | ({"unit_style": style} if style else {})


def _style_of(members: Mapping[str, Any]) -> str | None:
    """The one unit style that the arrays' own units show."""
    stated = {path: metadata.get("attributes", {}).get("units") for path, metadata in members.items()}
    stated = {path: unit for path, unit in stated.items() if unit and (path == "time" or Units().of(path))}
    stated = {path: unit for path, unit in stated.items() if unit not in Units.COUNTED}
    fitting = [
        units.style
        for units in map(Units.named, Units.styles())
        if all(unit == (units.of(path) or units.time) for path, unit in stated.items())
    ]
    return fitting[0] if len(fitting) == 1 and not set(stated.values()) <= _UNITS_OF_NO_STYLE else None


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


def _check_version(store: Location, path: str, versions: tuple[str, ...]) -> None:
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError):
        if "mdflow_format" not in (attrs := _attributes(root := (store / ROOT).read())):
            attrs = _restored(store, json.loads(root))
        if _version(attrs, path) in versions or attrs.get("mdflow_store_id") == UNKNOWN_ID:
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
    versions: tuple[str, ...]
    array: ShardedArray

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.array.shape, 1) if len(self.array.shape) == 1 else self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    @property
    def token(self) -> str:
        return f"{self.versions[0]} {self.array.folder.path} {self.shape}"

    def stamp(self) -> str:
        return self.array.folder.stamp()

    @property
    def grain(self) -> tuple[int, int]:
        return self.array.chunk[0], (*self.array.chunk, 1)[1]

    def read(self, frames: Index, atoms: Index) -> Array:
        check = functools.partial(_check_version, self.store, self.array.folder.name, self.versions)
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
    # What a revision that was cut off did not touch stays readable when the next writer undoes it.
    undo = (root["undo"]["folder"],) if "undo" in root else ()
    for metadata in members.values():
        coordinate_paths.update(str(metadata.get("attributes", {}).get("coordinates", "")).split())
    if attrs["mdflow_store_id"] == UNKNOWN_ID:
        style = "" if "unit_style" in attrs else ", as is any unit style that it had (units= names it again)"
        warn(
            f"another program has replaced the attributes of {location}, so the notes on its source are lost{style}: "
            "convert it again, or add fields with add_fields, which keeps them"
        )
    for path, array in own_arrays(location, root, members).items():
        metadata = members[path]
        described = dict(metadata.get("attributes", {}))
        for key in ("coordinates", "_FillValue", *["dtype"] * array.holds_bytes_as_bools):  # xarray's encoding
            described.pop(key, None)
        name, dims = described.pop("mdflow_name", path), tuple(metadata["dimension_names"])
        is_coord = path in coordinate_paths or dims == (name,)
        if dims[:1] == ("time",) and not (is_coord and len(dims) == 1) and array.dtype.kind != "O":
            source = _StoredVariable(location, (*undo, _version(attrs, path)), array)
            data = sourced_array(View(source, *map(range, source.shape[:2])))
            data = data[:, 0] if len(dims) == 1 else data
        else:
            data = array.read()
            data = data.astype(str) if data.dtype.kind == "O" else data
        variables[name] = xr.Variable(dims, data, described)
        own.append(path)
        coords += [name] * is_coord
    _check_version(location, "", (*undo, _version(attrs, "")))
    if missing := [path for path in attrs["mdflow_arrays"].split() if path not in members]:
        raise InputError(f"{location / missing[0]} is missing: the store is damaged, so convert the source again")
    public = {key: value for key, value in attrs.items() if not key.startswith("mdflow_") and key != "coordinates"}
    dataset = xr.Dataset(variables, attrs=public).set_coords(coords)
    if len(own) < len(members):  # arrays that other programs added
        store = location.path if location.is_local else location.fs.get_mapper(location.path)
        consolidated = bool(root.get("consolidated_metadata"))
        dataset = dataset.merge(xr.open_zarr(store, drop_variables=own, consolidated=consolidated), compat="override")
    return (unpacked(dataset) if attrs["mdflow_format"] >= 3 else dataset).assign_attrs(public)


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
