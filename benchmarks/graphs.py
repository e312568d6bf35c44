"""The graphs of a 12 TB trajectory: built, and counted, but not run."""

import math
import time

import dask.array as da
import numpy as np
import xarray as xr

import mdflow as mf
from benchmarks.harness import finish
from mdflow._index import expand
from mdflow.engine._work import stream
from mdflow.store._layout import choose_layout


def reads_of(result: xr.Dataset) -> tuple[int, int, int, int]:
    """The tasks, those that read, the bytes of all the chunks that they touch, and the bytes of the largest tile."""
    graph = dict(result.__dask_graph__())
    readers = [task for task in graph.values() if getattr(task, "func", None) is stream]
    inputs, tiler = graph[readers[0].args[1].key].value
    position, widths = inputs["position"], {}
    for task in readers:
        origins, parts = task.args[2:]
        for part in tiler.parts[parts.start : parts.stop]:
            atoms, grain = part or range(10**6), position.grain[1] if part else 10**6
            touched = min(10**6, math.ceil(atoms.stop / grain) * grain) - atoms.start // grain * grain
            widths[origins] = widths.get(origins, 0) + touched
    read = largest = 0
    for origins, width in widths.items():
        for window in tiler.windows(origins):
            rows = np.unique(expand(window.frames) // position.grain[0]).size * position.grain[0]
            read, largest = read + 12 * rows * width, max(largest, len(window.frames) * tiler.row_bytes)
    return len(graph), len(readers), read, largest


def graphs() -> bool:
    shape = (10**6, 10**6, 3)
    zeros = da.zeros(shape, dtype=np.float32, chunks=choose_layout(["time", "atom", "dimension"], shape, 4)[0])
    traj = mf.from_arrays(zeros, cell=[94.0] * 3, unwrap=False)
    calls = {
        "g(r) to 2.5": lambda: mf.rdf(traj, r_max=2.5),
        "MSD, log lags": lambda: mf.msd(traj, lags="log"),
    }
    print(f"10⁶ atoms in 10⁶ frames of float32, {zeros.nbytes / 1e12:.0f} TB in chunks of {zeros.chunksize}:\n")
    print("| Work | Build (under 10 s) | Tasks | Tasks that read | Read | Largest tile |\n" + "| --- " * 6 + "|")
    met = True
    for name, call in calls.items():
        with mf.connect("threads", tile_memory="128MiB"):
            start = time.perf_counter()
            result = call()
            seconds = time.perf_counter() - start
        tasks, readers, read, tile = reads_of(result)
        print(f"| {name} | {seconds:.1f} s | {tasks:,} | {readers:,} | {read / 1e12:.2f} TB | {tile / 1e6:.0f} MB |")
        met &= seconds < 10
    return met


if __name__ == "__main__":
    finish([graphs()])
