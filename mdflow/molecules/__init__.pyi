from ._centers import molecule_centers

__all__ = ["molecule_centers"]
