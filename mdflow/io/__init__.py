"""Other programs' files, to and from a Dataset."""

from mdflow._lazy import attach as _attach

_MOVED = {
    "SourceFile": "files",
    "DamagedStoreError": "store",
    "add_fields": "store",
    "verify": "store",
    "molecule_centers": "molecules",
}

__getattr__, __dir__, __all__ = _attach(__name__, __file__, _MOVED)
