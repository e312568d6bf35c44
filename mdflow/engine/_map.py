"""Functions of single frames, kept for each frame: per-atom fields, and features to correlate in time."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.engine._graph import Graph, task_label
from mdflow.engine._inputs import InputSpec, bind
from mdflow.engine._plan import FrameSet, Tiler
from mdflow.engine._resources import Resources, single_threaded_blas
from mdflow.engine._result import ORDER, Quantity, as_attribute, checked, shapes_of
from mdflow.engine._sampling import Origins, Sampling
from mdflow.engine._tile import Tile
from mdflow.engine._work import Job


def map_frames(
    data: xr.Dataset | xr.DataArray,
    *,
    name: str,
    inputs: Mapping[str, InputSpec],
    function: Callable[[Tile], Mapping[str, Any]],
    quantities: Mapping[str, Quantity],
    coords: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    frames: Origins = None,
    lag: int | None = None,
    cost: float = 0.0,
    output_bytes: int = 0,
) -> xr.Dataset:
    """Lazy variables over time, each frame computed once from that frame's inputs.

    They can be inputs of an `Observable` in turn: that is how costly features are correlated in time.

    Args:
        data: The trajectory, whose coordinates the result takes.
        name: Names the tasks.
        inputs: As for `Observable`.
        function: Takes a `Tile` of whole frames, and returns each quantity with one row for each of them.
        quantities: The variables. Their `dims` leave out time, which comes first.
        coords: Labels for dimensions that `data` lacks.
        parameters: What the attributes should record.
        frames: Only these frames, such as `Sampling.frames`.
        lag: Each frame is an origin, and the tile holds its partner this lag later too. All of `frames` need one.
        cost: Roughly, the seconds that one frame takes.
        output_bytes: What one frame's outputs weigh beyond their declared size, as objects do.
    """
    sampling = Sampling.of_frames(data, origins=frames, blocks=1)
    if lag is not None:
        sampling = Sampling.of_pairs(data, origins=frames, lags=[lag], blocks=1)
        if sampling._counts.sum() < sampling.origins.size:
            raise InputError(f"some of the frames have no partner at lag {lag}: leave them out")
    dims = {"time", *(dim for quantity in quantities.values() for dim in quantity.dims)}
    own = {key: coord.variable for key, coord in data.coords.items() if coord.dims and dims >= set(coord.dims)}
    labels = xr.Dataset(coords=own).isel(time=sampling.origins, missing_dims="ignore").assign_coords(coords or {})
    shapes = shapes_of(quantities, labels.coords)
    outputs = {key: (shapes[key], np.dtype(quantity.dtype)) for key, quantity in quantities.items()}
    output_bytes += sum(int(np.prod(shape)) * dtype.itemsize for shape, dtype in outputs.values())

    bound = {key: bind(key, spec, sampling._labels, None) for key, spec in inputs.items()}
    resources = Resources.current()
    plan = Tiler.of(sampling, bound, resources.tile_bytes, output_bytes=output_bytes).plan(resources, cost)
    job = Job.of(function, bound, sampling)
    token = tokenize(vars(job), outputs, [source.token for source in bound.values()], resources, cost, output_bytes)
    names = {key: f"{task_label(name)}-field-{tokenize(token, key)}" for key in quantities}
    graph, sizes = Graph(), list[int]()
    shared = graph.constant(f"{task_label(name)}-setup-{token}", (job, outputs))
    for frame_set in plan.frame_sets:
        reads = job.gather(graph, bound, frame_set, None)
        for origins in plan.batches(frame_set):
            found = graph.add(
                (f"{task_label(name)}-frames-{token}", len(sizes)), _apply, shared, frame_set, origins, *reads
            )
            for key, shape in shapes.items():
                graph.add((names[key], len(sizes), *[0] * len(shape)), operator.getitem, found, key)
            sizes.append(len(origins))
    arrays = graph.arrays(
        {key: (names[key], (tuple(sizes), *((n,) for n in shape)), dtype) for key, (shape, dtype) in outputs.items()}
    )
    variables = {key: (("time", *quantity.dims), arrays[key], quantity._attrs) for key, quantity in quantities.items()}
    attrs = {key: as_attribute(value) for key, value in (parameters or {}).items() if value is not None}
    attrs[ORDER] = as_attribute(list(quantities))
    return xr.Dataset(variables, labels.coords, {"observable": name, **sampling._attrs, **attrs})


def _apply(shared: tuple[Job, dict[str, Any]], frame_set: FrameSet, origins: range, *arrays: Array) -> dict[str, Array]:
    job, outputs = shared
    with single_threaded_blas():
        found = job.call(frame_set, origins, frame_set.lags, None, *arrays)
    return {name: checked(found, name, (len(origins), *shape), dtype) for name, (shape, dtype) in outputs.items()}
