from ._coarse_grain import coarse_grain
from ._frames import trajectory_in
from ._hexatic import hexatic
from ._neighbor_histogram import neighbor_histogram
from ._nematic import nematic_order
from ._pair_entropy import pair_entropy
from ._solid_bonds import solid_bonds
from ._steinhardt import steinhardt
from ._tetrahedral import tetrahedral_order
from ._voronoi import voronoi

__all__ = [
    "coarse_grain",
    "hexatic",
    "neighbor_histogram",
    "nematic_order",
    "pair_entropy",
    "solid_bonds",
    "steinhardt",
    "tetrahedral_order",
    "trajectory_in",
    "voronoi",
]
