from ._continuous import continuous_position
from ._inputs import at_origins
from ._intervals import confidence_interval, covariance
from ._map import map_frames
from ._observable import Observable
from ._propagate import propagate
from ._result import Quantity
from ._sampling import Sampling
from ._table import table
from ._tile import Tile

__all__ = [
    "Observable",
    "Quantity",
    "Sampling",
    "Tile",
    "at_origins",
    "confidence_interval",
    "continuous_position",
    "covariance",
    "map_frames",
    "propagate",
    "table",
]
