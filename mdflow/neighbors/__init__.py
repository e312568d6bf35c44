"""Neighbour rules, and the lists that they give."""

from mdflow._lazy import attach as _attach

__getattr__, __dir__, __all__ = _attach(__name__, __file__)
