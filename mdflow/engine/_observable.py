"""An observable described as data, and the graph that evaluates it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from mdflow._checks import whole
from mdflow._errors import InputError
from mdflow._index import compact
from mdflow._types import Array
from mdflow.engine import _work
from mdflow.engine._cost import check_result_size
from mdflow.engine._estimate import estimate, reblocking_sizes
from mdflow.engine._frame_work import FrameWork
from mdflow.engine._graph import Graph, task_label
from mdflow.engine._inputs import Input, InputSpec, bind
from mdflow.engine._jackknife import Values
from mdflow.engine._plan import Tiler
from mdflow.engine._reduction import Reduction
from mdflow.engine._resources import Resources
from mdflow.engine._result import Layout, Quantity
from mdflow.engine._sampling import Sampling
from mdflow.engine._seats import seated
from mdflow.engine._tile import Tile


@dataclass(frozen=True, kw_only=True, eq=False)
class Observable:
    """How a tile of data becomes sums that add, and how their means become values. `over` does the rest.

    Attributes:
        name: Names the tasks and the result.
        inputs: The data, by name: DataArrays over time, over `split`, over both or over neither.
        accumulate: Takes a `Tile` and returns sums over its samples, by name. For pairs of frames, the first axis
            of each sum is the tile's lags.
        quantities: The variables of the result, by name.
        finish: Takes the means (each sum divided by its number of frames or pairs) and returns the quantities. It
            is called again for each jackknife sample, and may be non-linear. Default: the means themselves.
        decide: Takes the pooled means, once, and returns choices such as a fitting window. `finish` then gets them
            as a second argument, the same for every sample. A choice named "longest_lag" (in time units) says that
            longer lags play no part in `flagged`.
        coords: Labels for the quantities' dimensions. `lag` is supplied.
        parameters: What the result's attributes should record.
        split: A dimension, usually "atom", over which the sums add too, so that tiles may hold a part of it.
        combine: For quantities that are non-linear in a total over `split`. `accumulate` then keeps an axis over
            the tile's origins; this gets those sums added over all parts, and returns sums without that axis.
        by_origin: For pairs, where a kernel's set-up serves many origins. `accumulate` returns sums of shape
            (lags, origins, ...), 0 where there is no pair, and is called once for a tile that may span blocks.
            The second axis may follow `Tile.bundles` instead.
        cost: Roughly, the seconds that one frame or pair of the whole system takes. It sets the size of tasks.
        pair_bytes: The memory that `accumulate` needs for each of a tile's pairs, beyond its inputs.
        least_parts: Cut `split` into so many parts even where memory allows fewer, so that few frames fill all threads.
        frame_work: Internal. How mdflow's own analyses of whole frames divide a large one, and share a search.
        shares_seats: Internal. The kernel knows nothing of an atom but its inputs, and follows none through a frame
            that lacks it. Atoms of different times may then share a column of the tile.
    """

    name: str
    inputs: Mapping[str, InputSpec]
    accumulate: Callable[[Tile], Mapping[str, Any]]
    quantities: Mapping[str, Quantity]
    finish: Callable[..., Values] = dict
    decide: Callable[[dict[str, Array]], Mapping[str, Any]] | None = None
    coords: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    split: str | None = None
    combine: Callable[[dict[str, Array]], Mapping[str, Any]] | None = None
    by_origin: bool = False
    cost: float = 0.0
    pair_bytes: int = 0
    least_parts: int = 1
    frame_work: FrameWork | None = None
    shares_seats: bool = False

    def over(self, sampling: Sampling, *, keep_blocks: bool = False) -> xr.Dataset:
        """The lazy result: for each quantity `X`, its estimate, `X_variance` and, with `keep_blocks`, `X_blocks`."""
        sampling._check_members(self.name, self.inputs)
        inputs, cost = self._bound(sampling)
        if self.split is not None and not any(source.is_split for source in inputs.values()):
            raise InputError(f"no input has the dimension {self.split!r}, which was to be split")
        if self.by_origin and sampling.lags is None:
            raise InputError("by_origin is for pairs of frames: use Sampling.of_pairs")
        layout, resources = self._layout(sampling, keep_blocks), Resources.current()
        check_result_size(layout.bytes)
        budget, levels, parts = resources.tile_bytes, sampling._levels, whole("least_parts", self.least_parts)
        tilers = [Tiler.of(level, inputs, budget, pair_bytes=self.pair_bytes, least_parts=parts) for level in levels]
        job = _work.Job.of(
            self.accumulate,
            inputs,
            sampling,
            self.combine,
            first_origins=keep_blocks,
            by_origin=self.by_origin,
            split=self.split,
        )
        tiling = (
            resources,
            self.split,
            cost,
            self.pair_bytes,
            parts,
            sampling._thinned,
            self.frame_work and self.frame_work.identity,
        )
        token = tokenize(job.identity, [source.token for source in inputs.values()], tiling)
        graph = Graph()
        total = Reduction(self.name, token, job, sampling, inputs, tilers, resources, cost, self.frame_work).total(
            graph
        )
        finishing = (self.finish, self.decide, self.quantities, sampling._automatic, sampling._clock.interval)
        key = f"{task_label(self.name)}-finish-{tokenize(token, finishing)}"
        return layout.lazy(graph, graph.add(key, estimate, layout, sampling, self.finish, self.decide, total))

    def _bound(self, sampling: Sampling) -> tuple[dict[str, Input], float]:
        """The inputs, by seat where they can be, and the cost of a sample of them."""
        inputs = {name: bind(name, spec, sampling._labels, self.split) for name, spec in self.inputs.items()}
        seating, times = sampling._seating, sampling._labels["time"]
        if not self.shares_seats or seating is None or (specs := seated(self.inputs, seating, times)) is None:
            return inputs, self.cost
        inputs = {name: bind(name, spec, {"time": times}, self.split) for name, spec in specs.items()}
        return inputs, self.cost * seating.count / seating.seats.size

    def _layout(self, sampling: Sampling, keep_blocks: bool) -> Layout:
        coords = dict(self.coords) if sampling.lags is None else {"lag": sampling.lag_times, **self.coords}
        origins = compact(sampling.origins)
        described = f"{origins.start}:{origins.stop}:{origins.step}" if isinstance(origins, range) else origins
        described = "thinned" if sampling._thinned else described
        attrs = {"observable": self.name, **sampling._attrs, "origins": described, **self.parameters}
        if keep_blocks:
            lengths = np.array(reblocking_sizes(sampling)) * sampling.origins.size / len(sampling._probe_counts)
            coords["block_length"] = ("block_length", lengths, {"units": "origins", "long_name": "block length"})
        labels, by_lag = xr.Dataset(coords=coords).coords, sampling.lags is not None
        return Layout(self.quantities, labels, sampling.blocks, by_lag, keep_blocks, attrs, details=keep_blocks)
