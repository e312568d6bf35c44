"""The command `verify`."""

from collections.abc import Callable
from typing import Any

import mdflow as mf
from mdflow.cli._derive import description_of, make_command, options_of
from mdflow.cli._messages import printable, report
from mdflow.cli._running import running, running_options
from mdflow.files import Location


def verify_command() -> Callable[..., None]:
    groups = {"Source": options_of(mf.verify, skip=["store"]), "Running": running_options()}
    return make_command(_verify, description_of(mf.verify), "One or more stores.", groups)


def _verify(paths: list[str], given: dict[str, dict[str, Any]]) -> None:
    damaged = []
    with running(**given["Running"]):
        for path in paths:
            store = Location.of(path, given["Source"].get("storage_options"))
            try:
                shards = mf.verify(path, **given["Source"])
            except mf.DamagedStoreError as error:
                for file, fault in error.faults.items():
                    print(printable(f"{store / file} {fault}"))
                damaged.append(f"{len(error.faults):,} in {store}")
                continue
            print(printable(f"{store} is sound: {sum(shards.values()):,} shards were checked."))
            for name in (name for name, count in shards.items() if not count):
                report("warning", f"{store / name} has no checksums that mdflow wrote, so it was not checked")
    if damaged:
        raise mf.InputError(
            f"damaged or missing files: {', '.join(damaged)}; restore them, or convert the source again"
        )
