"""The cost of species that change, against as many fixed ones on the same liquid."""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import mdflow as mf
from benchmarks.harness import best_time, finish, print_header, print_row, times
from benchmarks.samples import liquid_store

MOST = 1.5
IDS_PER_ATOM = (10, 50)
ANALYSES = {
    "g(r) to 3": (200, lambda t: mf.rdf(t, r_max=3)),
    "S(k) to 8": (40, lambda t: mf.structure_factor(t, k_max=8)),
    "Mean q6": (200, lambda t: mf.block_average(mf.steinhardt(t, degrees=6, neighbors=mf.Cutoff(1.4), only="q").q)),
    "Density profile": (2000, lambda t: mf.density_map(t, bins={"z": 100})),
    "MSD, lags 0..100": (2000, mf.msd),
    "MSD, logarithmic lags": (2000, lambda t: mf.msd(t, lags="log")),
    "Fs at one k, logarithmic lags": (2000, lambda t: mf.self_scattering(t, k=7.25, lags="log")),
}


def coming_and_going(traj: xr.Dataset, ids_per_atom: int) -> xr.Dataset:
    """The same atoms, which take the next free id at random times, as in a grand-canonical run."""
    frames, atoms = traj.sizes["time"], traj.sizes["atom"]
    renamed = np.random.default_rng(0).random((frames, atoms)) < (ids_per_atom - 1) / frames
    renamed[0] = True
    ids = np.maximum.accumulate(renamed * renamed.cumsum().reshape(frames, atoms), axis=0) - 1
    wide = traj[["position", "cell"]].isel(atom=np.nonzero(renamed)[1]).assign_coords(atom=np.arange(renamed.sum()))

    def by_id(values: np.ndarray, own: np.ndarray) -> np.ndarray:
        rows = np.full((len(own), wide.sizes["atom"], 3), np.nan)
        np.put_along_axis(rows, own, values, axis=1)
        return rows

    position = traj["position"].data.rechunk((8, -1, -1))
    places = da.from_array(ids[..., None], (8, -1, -1))
    position = da.map_blocks(
        by_id, position, places, chunks=(position.chunks[0], *wide["position"].shape[1:]), dtype=float
    )
    position = xr.Variable(traj["position"].dims, position, traj["position"].attrs | {"absent": "nan"})
    return wide.assign(position=position).assign_coords(present=position[..., 0].notnull().to_base_variable())


def systems(traj: xr.Dataset, folder: Path) -> dict[str, xr.Dataset]:
    drawn = np.random.default_rng(0).random((traj.sizes["time"], traj.sizes["atom"])) < 0.2
    kinds = {
        "Two layers": mf.regroup(traj, "z", 2),
        "Drawn anew in each frame": mf.regroup(traj, drawn),
        **{f"{ids} ids for each atom": coming_and_going(traj, ids) for ids in IDS_PER_ATOM},
    }
    return {name: mf.convert(one, folder / f"{k}.zarr") for k, (name, one) in enumerate(kinds.items())}


if __name__ == "__main__":
    fixed, met = mf.open_trajectory(liquid_store(4000, 2000))[["position", "cell", "origin"]], []
    with tempfile.TemporaryDirectory() as folder:
        changing = systems(fixed, Path(folder))
        print_header(["4,000 atoms", "Frames", *changing])
        for name, (frames, analysis) in ANALYSES.items():
            some = {"time": slice(None, None, 1) if frames == 2000 else slice(frames)}
            base, *others = (best_time(analysis(x.isel(some)).compute, 3, 2)[0] for x in (fixed, *changing.values()))
            print_row(name, f"{frames:,}", *(times(other / base) for other in others))
            met += [other <= MOST * base for other in others[:2]]  # the others have more to read, and no target
    finish(met)
