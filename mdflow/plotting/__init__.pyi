from ._plot import plot
from ._text import units_of, with_error

__all__ = ["plot", "units_of", "with_error"]
