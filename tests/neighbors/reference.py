"""Configurations, and neighbours by brute force over explicit images."""

import itertools

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import ConvexHull, HalfspaceIntersection

import mdflow as mf
from mdflow.neighbors._finder import NeighborFinder
from tests.helpers import two_species


def trajectory(position, cell=None, periodic=True, **options):
    position = np.asarray(position)
    position = position[None] if position.ndim == 2 else position
    options = {"species": two_species(position.shape[1]), "unwrap": False} | options
    traj = mf.from_arrays(position, cell=cell, **options)
    if cell is None:
        return traj
    return traj.assign_coords(periodic=("dimension", np.broadcast_to(periodic, position.shape[2])))


def bound(rule, traj):
    """A finder, and a tile of all frames."""
    finder, frames = NeighborFinder.of(rule, traj, mf.Species.of(traj)), np.arange(traj.sizes["time"])
    return finder, mf.Tile(
        {name: data.values for name, data in finder.inputs.items()}, frames, frames, frames, None, None
    )


def find(rule, *system, **options):
    finder, tile = bound(rule, trajectory(*system, **options))
    return finder.find(tile, 0)


def candidates(position, cell=None, periodic=True, reach=3):
    """For each atom: the indices of, vectors to and distances of all images but itself, nearest first."""
    atoms, dimensions = position.shape
    periodic = np.broadcast_to(periodic if cell is not None else False, dimensions)
    cell = np.eye(dimensions) if cell is None else cell
    shifts = np.array(list(itertools.product(*[range(-reach, reach + 1) if p else [0] for p in periodic]))) @ cell
    for i in range(atoms):
        apart = position - position[i]
        apart = apart - (np.rint(apart @ np.linalg.inv(cell)) * periodic) @ cell
        vectors, indices = (apart + shifts[:, None]).reshape(-1, dimensions), np.tile(np.arange(atoms), len(shifts))
        r = np.linalg.norm(vectors, axis=1)
        ranked = np.argsort(r)
        ranked = ranked[(indices[ranked] != i) | (r[ranked] > 0)]
        yield indices[ranked], vectors[ranked], r[ranked]


def sann_count(r, dimensions):
    """By the definition: the shell radius R of the first m is below the distance of the next."""
    for m in range(3, r.size):
        if dimensions == 3:
            radius = r[:m].sum() / (m - 2)
        else:
            radius = brentq(lambda R, m=m: np.arccos(r[:m] / R).sum() - np.pi, r[m - 1], 3 * r[m - 1])
        if radius < r[m]:
            return m
    return r.size


def brute_force(rule, position, cell=None, periodic=True, reach=3):
    """For each atom: the indices of its neighbours, and the vectors to them."""
    labels, found = two_species(len(position)), []
    for i, (indices, vectors, r) in enumerate(candidates(position, cell, periodic, reach)):
        if isinstance(rule, mf.Cutoff) and isinstance(rule.r, dict):
            radii = {(b, a): radius for (a, b), radius in rule.r.items()} | rule.r
            keep = r < np.where(labels[indices] == "A", radii[labels[i], "A"], radii[labels[i], "B"])
        elif isinstance(rule, mf.Cutoff):
            keep = r < rule.r
        else:
            keep = slice(rule.n if isinstance(rule, mf.Nearest) else sann_count(r, position.shape[1]))
        found.append((indices[keep], vectors[keep]))
    return found


def weighted_bonds(rule, position, cell):
    """For each atom of a periodic system: its neighbours, the vectors to them, and weights that sum to 1."""
    if isinstance(rule, mf.Voronoi):
        faces = [(c["indices"], c["vectors"], c["areas"] ** rule.weighted) for c in qhull_cells(position, cell)]
    else:
        faces = [(j, vectors, np.ones(j.size)) for j, vectors in brute_force(rule, position, cell, reach=1)]
    return [(j, vectors, weights / weights.sum()) for j, vectors, weights in faces]


def qhull_cells(position, cell, periodic=True, reach=1):
    """Each atom's cell as an intersection of half-spaces, with walls on the faces of the cell that are open."""
    d, cells = len(cell), []
    duals = np.linalg.inv(cell).T[~np.broadcast_to(periodic, d)]
    for own, (indices, vectors, r) in zip(position, candidates(position, cell, periodic, reach), strict=True):
        normals = np.vstack([vectors, duals, -duals])
        heights = np.concatenate([r**2 / 2, 1 - duals @ own, duals @ own])
        body = HalfspaceIntersection(np.column_stack([normals, -heights]), np.zeros(d))
        faces = []
        for j in sorted({j for facet in body.dual_facets for j in facet if j < r.size}):
            corners = body.intersections[[j in facet for facet in body.dual_facets]]
            faces.append((indices[j], vectors[j], *polygon(corners), len(corners)))
        columns = zip(["indices", "vectors", "areas", "centroids", "edges"], zip(*faces, strict=True), strict=True)
        cells.append({"volume": ConvexHull(body.intersections).volume} | {k: np.array(v) for k, v in columns})
    return cells


def polygon(corners):
    """The size and centroid of a segment, or of a convex polygon in space."""
    middle = corners.mean(0)
    if len(corners) == 2:
        return np.linalg.norm(corners[1] - corners[0]), middle
    u, v = np.linalg.svd(corners - middle).Vh[:2] @ (corners - middle).T
    first = corners[np.argsort(np.arctan2(v, u))] - middle
    second = np.roll(first, 1, axis=0)
    areas = np.linalg.norm(np.cross(first, second), axis=1) / 2
    return areas.sum(), middle + areas @ (first + second) / (3 * areas.sum())


def crystal(name, repeats=1):
    """Positions and cell of a lattice whose nearest neighbours are 1 apart."""
    root2, root3 = np.sqrt([2, 3])
    faces = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
    cell, basis = {
        "sc": (np.eye(3), [[0, 0, 0]]),
        "fcc": (root2 * np.eye(3), faces),
        "primitive fcc": (root2 * faces[1:], [[0, 0, 0]]),
        "bcc": (2 / root3 * np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]]),
        "hcp": ([[1, 0, 0], [0.5, root3 / 2, 0], [0, 0, np.sqrt(8 / 3)]], [[0, 0, 0], [1 / 3, 1 / 3, 0.5]]),
        "diamond": (4 / root3 * np.eye(3), [*faces, *(faces + 0.25)]),
        "square": (np.eye(2), [[0, 0]]),
        "triangular": ([[1, 0], [0.5, root3 / 2]], [[0, 0]]),
    }[name]
    cell = np.array(cell)
    corners = np.array(list(itertools.product(range(repeats), repeat=len(cell))))
    return (corners[:, None] + np.array(basis)).reshape(-1, len(cell)) @ cell, repeats * cell


def icosahedron():
    """An atom, and the twelve around it at distance 1."""
    golden = (1 + np.sqrt(5)) / 2
    corners = [np.roll([0, a, b * golden], turn) for a in (-1, 1) for b in (-1, 1) for turn in range(3)]
    return np.array([[0, 0, 0], *corners]) / np.hypot(1, golden)


def rotation(rng, dimensions=3):
    matrix = np.linalg.qr(rng.normal(size=(dimensions, dimensions))).Q
    matrix[0] *= np.sign(np.linalg.det(matrix))
    return matrix
