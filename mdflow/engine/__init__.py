"""Sampling, tiling, reduction and statistics: all that observables share."""

from mdflow._lazy import attach as _attach

_MOVED = dict.fromkeys(["confidence_interval", "covariance", "propagate", "table"], "results")

__getattr__, __dir__, __all__ = _attach(__name__, __file__, _MOVED)
