"""Putting a new store or file in place, so that a failure at any point leaves the old one whole."""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mdflow._errors import InputError, warn
from mdflow.files import Lease, Location, for_each_object, leased, remove, remove_objects
from mdflow.store._store import ROOT, is_zarr

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def check_store_target(target: Location, overwrite: bool) -> None:
    """Only a Zarr store is ever overwritten, and only on request. An empty folder counts as free."""
    if not _is_taken(target):
        return
    if not is_zarr(target):
        raise InputError(f"{target} exists and is not a Zarr store, so it is never overwritten: choose another name")
    if not overwrite:
        raise InputError(f"{target} exists already: pass overwrite=True to replace it")


def _is_taken(target: Location) -> bool:
    target.fs.invalidate_cache()
    return target.exists() and not (target.fs.isdir(target.path) and not target.names())


@dataclass(frozen=True)
class Claim:
    """A target that no other process is writing. So whatever work lies beside it was left by one that ended."""

    target: Location
    lease: Lease

    @property
    def scratch(self) -> str | None:
        """How the paths of scratch files start. Beside the target there is room, and workers can see them."""
        return self._beside("scratch-").path if self.target.is_local else None

    def _beside(self, ending: str) -> Location:
        return self.target.sibling(f".{self.target.name}.{ending}")

    def leftovers(self, kind: str) -> list[Location]:
        pattern = re.compile(re.escape(self._beside(kind).name) + r"-[\w-]+(\.parts)?~?")
        return [self.target.sibling(name) for name in self.target.sibling("").names() if pattern.fullmatch(name)]

    @contextlib.contextmanager
    def draft(self, check: Callable[[], None], key: str | None = None) -> Iterator[Location]:
        """As `staged`. `key` identifies all that is to be written: a draft of that key is kept, and taken up again."""
        draft = self._take_up(key)
        try:
            yield draft
            self.lease.renew()
            check()
        except BaseException as error:
            if key is None or isinstance(error, InputError):  # bad input would fail again
                with contextlib.suppress(InputError, OSError):
                    if not draft.is_local:  # there, a process that took over may be using this very draft
                        self.lease.renew()
                    remove(draft)
            elif isinstance(error, OSError) and error.errno in _NO_ROOM:
                raise _full(self.target, f"; what is finished stays in {draft}, and the same call resumes") from None
            raise
        if draft.is_local:
            _rename(draft, self.target, self._beside(f"replaced-{uuid.uuid4().hex[:12]}"))
        else:
            self._copy(draft)

    def _take_up(self, key: str | None) -> Location:
        stem = self._beside(f"partial-{key or ''}")
        draft, drafts = self._beside(f"partial-{key or ''}-{uuid.uuid4().hex[:12]}"), self.leftovers("partial")
        same = [old for old in drafts if key and old.name.startswith(stem.name) and not old.name.endswith("~")]
        for old in drafts:
            if old not in same[:1]:
                remove(old)
        if same and draft.is_local:
            os.rename(same[0].path, draft.path)  # out of reach of workers that outlived the last attempt
        return same[0] if same and not draft.is_local else draft

    def _copy(self, draft: Location) -> None:
        """Object stores cannot rename. A note names the complete draft until all of it has arrived."""
        fs, target, note = self.target.fs, self.target, self._beside("arriving")

        def copy(path: str) -> None:
            self.lease.confirm()
            fs.cp_file(path, target.path.rstrip("/") + path.partition(draft.name)[2])

        try:
            paths, root = fs.find(draft.path), f"{draft.name}/{ROOT}"
            note.write(draft.name.encode())
            if any(path.endswith(root) for path in paths):
                with contextlib.suppress(FileNotFoundError):
                    fs.rm_file((target / ROOT).path)
                remove_objects(target, self.lease.confirm)
            for_each_object(copy, [path for path in paths if not path.endswith(root)])
            for_each_object(copy, [path for path in paths if path.endswith(root)])
            fs.rm_file(note.path)
        except OSError as error:
            raise OSError(
                f"copying to {target} failed ({error}); the new data are complete at {draft}, and the next write "
                "to this target finishes the copy"
            ) from error
        remove(draft)

    def recover(self) -> None:
        """Finish or undo a move that was cut off, when the only whole copy may lie beside the target."""
        if self.target.is_local:
            for spare in self.leftovers("replaced"):
                if self.target.exists() or spare.name.endswith("~"):
                    remove(spare)
                else:
                    os.rename(spare.path, self.target.path)
        elif (note := self._beside("arriving")).exists():
            named = note.read().decode(errors="replace")
            for draft in (draft for draft in self.leftovers("partial") if draft.name == named):
                self._copy(draft)
                warn(f"the last write to {self.target} was cut off at its very end, and is now finished")
            remove(note)

    def clear_scratch(self) -> None:
        for file in self.leftovers("scratch") if self.target.is_local else ():
            remove(file)


@contextlib.contextmanager
def claimed(target: Location) -> Iterator[Claim]:
    """Keep other writers away from a target."""
    try:
        if target.is_local:
            target = replace(target, path=os.path.realpath(target.path))
            os.makedirs(os.path.dirname(target.path), exist_ok=True)
        elif "/" not in target.path.rstrip("/"):
            raise InputError(f"{target} is a whole bucket: add a name, such as {target / 'run.zarr'}")
        with leased(target) as lease:
            claim = Claim(target, lease)
            claim.clear_scratch()
            claim.recover()
            try:
                yield claim
            finally:
                claim.clear_scratch()
    except OSError as error:
        if error.errno in _NO_ROOM and error.strerror == os.strerror(error.errno):  # not yet explained
            raise _full(target) from None
        raise


def _full(target: Location, rest: str = "") -> OSError:
    return OSError(errno.ENOSPC, f"the disk or quota is full, so {target} is left as it was: make room{rest}")


@contextlib.contextmanager
def staged(target: Location, check: Callable[[], None]) -> Iterator[Location]:
    """A place to write a file or a store, which takes the target's name once the block ends without error.

    `check` refuses a target that must not be replaced. It runs before the writing, and again after.
    """
    with claimed(target) as claim:
        check()
        with claim.draft(check) as draft:
            yield draft


def _rename(draft: Location, target: Location, spare: Location) -> None:
    try:
        if os.path.isdir(target.path):
            os.rename(target.path, spare.path)
        os.replace(draft.path, target.path)
    except BaseException:
        if spare.exists() and not target.exists():
            os.rename(spare.path, target.path)
        remove(draft)
        raise
    remove(spare)
