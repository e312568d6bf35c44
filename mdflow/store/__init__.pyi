from ._add_fields import add_fields, check_fields
from ._create import create_store
from ._layout import chunk_frames, in_whole_frames
from ._placement import check_store_target, staged
from ._revision import Revision, revising
from ._running import run_writes
from ._seated import by_id, by_seat, seating_of, with_more_atoms
from ._seating import Seating
from ._store import ROOT, is_zarr, open_store
from ._tail import write_tail
from ._verify import DamagedStoreError, verify
from ._writer import array_path, first_blown_up

__all__ = [
    "ROOT",
    "DamagedStoreError",
    "Revision",
    "Seating",
    "add_fields",
    "array_path",
    "by_id",
    "by_seat",
    "check_fields",
    "check_store_target",
    "chunk_frames",
    "create_store",
    "first_blown_up",
    "in_whole_frames",
    "is_zarr",
    "open_store",
    "revising",
    "run_writes",
    "seating_of",
    "staged",
    "verify",
    "with_more_atoms",
    "write_tail",
]
