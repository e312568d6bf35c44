"""Analysis of molecular-dynamics trajectories of any size, with error bars.

The names in `__all__` are the public interface. What a package lists beyond those is internal: it is for
the other packages, and may change in any release, as may whatever starts with an underscore.
The docstrings' examples take `mf` for this package, `np` for NumPy, and `traj` for examples/ka_liquid.dump, opened
with timestep=0.005 and units="lj".
"""

from mdflow._lazy import attach as _attach

__getattr__, __dir__, __all__ = _attach(__name__, __file__)
__all__.remove("__version__")
