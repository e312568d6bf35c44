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
    "MSD, lags 0..100, stay": (2000, lambda t: mf.msd(t, stay=True)),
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
    drawn = xr.DataArray(np.random.default_rng(0).random(traj["position"].shape[:2]), dims=("time", "atom"))
    kinds = {
        "Two layers": mf.regroup(traj, "z", 2),
        "Two classes at random": mf.regroup(traj, drawn < 0.2),
        "Eight": mf.regroup(traj, drawn, np.linspace(0, 1, 9)),
        **{f"{ids} ids an atom": coming_and_going(traj, ids) for ids in IDS_PER_ATOM},
    }
    return {name: mf.convert(one, folder / f"{k}.zarr") for k, (name, one) in enumerate(kinds.items())}


def best_times(results: list[xr.Dataset]) -> np.ndarray:
    """In turns, so that a busy spell of the host does not fall on one system alone."""
    return np.min([[best_time(result.compute, 1, 0.6)[0] for result in results] for _ in range(4)], axis=0)


if __name__ == "__main__":
    liquid, met = mf.open_trajectory(liquid_store(4000, 2000))[["position", "cell", "origin"]], []
    with tempfile.TemporaryDirectory() as folder:
        changing = systems(liquid, Path(folder))
        in_eight = liquid.assign_coords(species=("atom", (np.arange(4000) % 8).astype(str)))
        print_header(["4,000 atoms", "Frames", *changing])
        for name, (frames, analysis) in ANALYSES.items():
            two, eight, *others = best_times(
                [analysis(x.isel(time=slice(frames))) for x in (liquid, in_eight, *changing.values())]
            )
            ratios = [other / (eight if kind == "Eight" else two) for kind, other in zip(changing, others, strict=True)]
            print_row(name, f"{frames:,}", *map(times, ratios))
            met += [ratio <= MOST for ratio in ratios[: -len(IDS_PER_ATOM)]]
    finish(met)
