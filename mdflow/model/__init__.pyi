from ._arrays import from_arrays
from ._bonds import Bonds
from ._cell import Cells
from ._cell_motion import CellMotion, Deformation, choose_scheme
from ._clock import Clock
from ._combined import CombinedSource
from ._elements import elements_of, masses_of, nuclide, warn_if_unweighted, with_elements
from ._fields import Field, FieldLike, as_numbers, field_units
from ._flat import is_two_dimensional
from ._membership import Membership
from ._residues import Residues
from ._scales import Scales
from ._schema import (
    VECTORS,
    Attribute,
    as_trajectory,
    check_finite,
    make_clock,
    make_trajectory,
    require,
    warn_if_atoms_are_anonymous,
    warn_if_joined,
    warn_if_thinned,
)
from ._select import select
from ._shells import Shells
from ._sourced import SourcedArray, View, sourced_array, view_of
from ._species import Species
from ._unit_table import Unit
from ._units import Units
from ._unwrap import UnwrapState, unwrapped
from ._velocities import check_velocities, velocities_of
from ._weights import Mixture, Weighting, Weights

__all__ = [
    "VECTORS",
    "Attribute",
    "Bonds",
    "CellMotion",
    "Cells",
    "Clock",
    "CombinedSource",
    "Deformation",
    "Field",
    "FieldLike",
    "Membership",
    "Mixture",
    "Residues",
    "Scales",
    "Shells",
    "SourcedArray",
    "Species",
    "Unit",
    "Units",
    "UnwrapState",
    "View",
    "Weighting",
    "Weights",
    "as_numbers",
    "as_trajectory",
    "check_finite",
    "check_velocities",
    "choose_scheme",
    "elements_of",
    "field_units",
    "from_arrays",
    "is_two_dimensional",
    "make_clock",
    "make_trajectory",
    "masses_of",
    "nuclide",
    "require",
    "select",
    "sourced_array",
    "unwrapped",
    "velocities_of",
    "view_of",
    "warn_if_atoms_are_anonymous",
    "warn_if_joined",
    "warn_if_thinned",
    "warn_if_unweighted",
    "with_elements",
]
