"""Steinhardt's bond-orientational order parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from mdflow._checks import one_of, whole
from mdflow._errors import InputError, listing
from mdflow._types import Array
from mdflow.engine import Quantity, Tile, map_frames
from mdflow.kernels._harmonics import add_weighted_rows, write_second_invariants
from mdflow.neighbors import NeighborFinder, NeighborRule, summed
from mdflow.order._bond_order import MOST_DEGREE, SECONDS_PER_HARMONIC, VANISHING, BondOrder
from mdflow.order._frames import each_frame, finder_of, trajectory_in
from mdflow.order._wigner import third_invariant, to_complex

_QUANTITIES = {
    "q": Quantity(("atom", "degree"), "1", "q_l"),
    "Q": Quantity(("degree",), "1", "system-wide Q_l"),
    "w": Quantity(("atom", "degree"), "1", "w_l"),
    "w_hat": Quantity(("atom", "degree"), "1", "normalised w_l"),
    "qlm": Quantity(("atom", "degree", "m"), "1", "q_lm", np.complex128),
}

# Each has tasks of its own, so that a variable that is never used costs nothing.
_PASSES = [("q", "Q"), ("w", "w_hat"), ("qlm",)]


def steinhardt(
    traj: xr.Dataset,
    *,
    degrees: int | Sequence[int] = (4, 6),
    neighbors: NeighborRule,
    averaged: bool = False,
    only: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Steinhardt's bond-orientational order parameters of each atom, in 3D.

    q_lm(i) is the mean of Y_lm(r_ij) over the neighbours of i. Then q = sqrt(4 pi / (2l + 1) sum_m |q_lm|^2),
    w = sum (l l l; m1 m2 m3) q_lm1 q_lm2 q_lm3 with Wigner's 3j symbol, and w_hat = w / (sum_m |q_lm|^2)^1.5.
    Q is the q of the mean of the plain q_lm over all atoms that have one, each weighted by its number of neighbours.

    Args:
        traj: The trajectory.
        degrees: The degree l, or several, from 0 to 100.
        neighbors: The neighbour rule. Its weights enter the mean over bonds.
        averaged: Use (q_lm(i) + sum_j q_lm(j)) / (n_i + 1), as Lechner and Dellago do. Q does not change.
        only: Give just these variables, all from one search for neighbours. Default: all, with one search for q and Q,
            one for w and w_hat, and one for qlm, each made only if its variables are computed.

    Returns:
        `q`, `w` and `w_hat[time, atom, degree]`; the complex `qlm[time, atom, degree, m]`, 0 where |m| > l; and
        `Q[time, degree]`. An atom without neighbours gets NaN, and so does w_hat where q vanishes.

    Examples:
        >>> fcc = mf.from_arrays([[0.0, 0, 0]], cell=[[0, 1, 1], [1, 0, 1], [1, 1, 0]])
        >>> mf.steinhardt(fcc, degrees=[4, 6], neighbors=mf.Nearest(12)).q.values.round(4)
        array([[[0.1909, 0.5745]]])
    """
    traj = trajectory_in((3,), traj, "steinhardt", "use hexatic in 2D")
    chosen, finder = _degrees(degrees), finder_of(neighbors, traj)
    one_of("averaged", averaged, (False, True))
    coords = {
        "degree": ("degree", chosen, {"units": "1", "long_name": "degree l"}),
        "m": ("m", np.arange(-chosen.max(), chosen.max() + 1), {"units": "1", "long_name": "order m"}),
    }
    per_atom = SECONDS_PER_HARMONIC * finder.neighbors * float((2 * chosen + 1).sum()) * (1 + averaged)
    first, *others = (
        map_frames(
            traj,
            name="steinhardt",
            inputs=finder.inputs,
            function=partial(each_frame, _order, finder=finder, degrees=chosen, averaged=averaged, names=names),
            quantities={name: _QUANTITIES[name] for name in names},
            coords=coords if "qlm" in names else {"degree": coords["degree"]},
            parameters={"neighbors": neighbors, "averaged": averaged},
            cost=finder.cost + finder.atoms * per_atom,
            frame_work=finder.frame_work(divisible=not averaged, finish=partial(_with_system, degrees=chosen)),
        )
        for names in (_PASSES if only is None else [_names(only)])
    )
    return first.assign({name: other[name] for other in others for name in other.data_vars})


def _degrees(degrees: int | Sequence[int]) -> Array:
    given = np.atleast_1d(np.array(degrees, object))
    chosen = [whole("a degree", degree, least=0, most=MOST_DEGREE) for degree in given]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"degrees must hold at least one degree, and none twice, not {degrees!r:.80}")
    return np.array(chosen)


def _names(only: str | Sequence[str]) -> tuple[str, ...]:
    given = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    if not given:
        raise InputError(f"only must name at least one of {listing(_QUANTITIES)}")
    for name in given:
        one_of("only", name, _QUANTITIES)
    return tuple(name for name in _QUANTITIES if name in given)


def _order(
    tile: Tile, row: int, finder: NeighborFinder, degrees: Array, averaged: bool, names: tuple[str, ...]
) -> dict[str, Array]:
    found: dict[str, Array] = {name: np.zeros((finder.atoms, degrees.size)) for name in {*names} - {"Q", "qlm"}}
    if "qlm" in names:
        found["qlm"] = np.zeros((finder.atoms, degrees.size, 2 * degrees.max() + 1), np.complex128)
    total, bonds = np.zeros((2 * degrees + 1).sum()), 0
    for atoms, counts, plain, used in _harmonics(BondOrder(tile, row, finder, degrees), averaged):
        if counts.any() or not atoms.size:
            bonds += add_weighted_rows(plain, counts, total)
            _describe(used, degrees, atoms, found)
            continue
        _describe(np.array(used[:1]), degrees, atoms[:1], found)  # all that a frame leaves out are alike
        for values in found.values():
            values[atoms] = values[atoms[0]]
    return found | {"total": total, "bonds": np.array(bonds)}


def _with_system(found: Mapping[str, Array], degrees: Array) -> dict[str, Array]:
    """Adds Q, from each frame's sums over all bonds."""
    bonds = found["bonds"][:, None]
    system = {"q": np.empty((len(bonds), degrees.size))}
    _describe(found["total"] / np.where(bonds > 0, bonds, np.nan), degrees, np.arange(len(bonds)), system)
    return {**found, "Q": system["q"]}


def _harmonics(order: BondOrder, averaged: bool) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Batches of atoms with their numbers of neighbours, their plain q_lm, and the q_lm that describes them."""
    if not averaged:
        for bonds, qlm in order.batches():
            yield bonds.centers, bonds.offsets[1:] - bonds.offsets[:-1], qlm, qlm
        return
    qlm, counts = order.whole()
    for atoms, offsets, indices in order.topology():
        own = qlm[atoms]
        yield atoms, counts[atoms], own, (own + summed(offsets, indices, None, qlm)) / (counts[atoms, None] + 1)


def _describe(real: Array, degrees: Array, atoms: Array, found: dict[str, Array]) -> None:
    """Write these atoms' rows of the variables in `found`."""
    if "q" in found:
        write_second_invariants(real, np.array(degrees), atoms, found["q"])
    if not (others := found.keys() - {"q"}):
        return
    for place, block in enumerate(np.split(real, np.cumsum(2 * degrees + 1)[:-1], axis=1)):
        qlm = to_complex(block)
        values = {"qlm": np.pad(qlm, [(0, 0), (degrees.max() - degrees[place],) * 2])} if "qlm" in others else {}
        if others & {"w", "w_hat"}:
            norm = np.sqrt(np.einsum("am,am->a", block, block))
            values["w"] = third_invariant(qlm)
            values["w_hat"] = values["w"] / np.where(norm > VANISHING, norm, np.nan) ** 3
        for name in others:
            found[name][atoms, place] = values[name]
