from ._convert import convert
from ._foreign import from_ase, from_mdanalysis
from ._open import open_trajectory
from ._reader import Reader, Scan
from ._registry import UnknownFormatError
from .export._write import write
from .series._open import open_series

__all__ = [
    "Reader",
    "Scan",
    "UnknownFormatError",
    "convert",
    "from_ase",
    "from_mdanalysis",
    "open_series",
    "open_trajectory",
    "write",
]
