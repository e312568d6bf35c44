"""Deleting files and trees, on a disk or in a bucket."""

import contextlib
import os
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from mdflow.files._location import Location

_REQUESTS_AT_ONCE = 16


def remove(location: Location) -> None:
    """Delete a file or a tree, as far as that is possible."""
    with contextlib.suppress(OSError):
        if not location.is_local:
            remove_objects(location)
        elif os.path.isdir(location.path):
            doomed = location.path.removesuffix("~") + "~"
            with contextlib.suppress(OSError):  # a full disk may refuse even this
                os.rename(location.path, doomed)  # tasks that are still running can add no more
            for path in (doomed, location.path):
                shutil.rmtree(path, ignore_errors=True)
        else:
            os.remove(location.path)


def remove_objects(location: Location, before_each: Callable[[], None] = lambda: None) -> None:
    def delete(path: str) -> None:
        before_each()
        with contextlib.suppress(FileNotFoundError):  # a request that was repeated
            location.fs.rm_file(path)

    location.fs.invalidate_cache()
    for_each_object(delete, location.fs.find(location.path))


def for_each_object(request: Callable[[str], None], paths: list[str]) -> None:
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        list(pool.map(request, paths))
    finally:
        pool.shutdown(cancel_futures=True)
