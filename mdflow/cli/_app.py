"""The entry point: exit statuses, errors and warnings."""

import importlib
import sys
import warnings
from collections.abc import Sequence

import cyclopts

from mdflow._errors import InputError, InputWarning, MissingExtraError
from mdflow.cli._catalog import names_a_script
from mdflow.cli._commands import FRONT_ENDS, app_for, is_own
from mdflow.cli._libraries import import_libraries
from mdflow.cli._messages import report, speak_for, stop_printing


def run(tokens: Sequence[str], *, owns_process: bool = False) -> int:
    """Run one command, and return its exit status."""
    speak_for(())
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: report("warning", message)
        try:
            if owns_process and tokens and (is_own(tokens[0]) or names_a_script(tokens[0])):
                import_libraries()
            if tokens and tokens[0] in FRONT_ENDS:
                importlib.import_module(f"mdflow.compat._{tokens[0]}._command").main(tokens[1:])
            else:
                command, bound, _ = app_for(tokens[:1]).parse_args(tokens, print_error=False, exit_on_error=False)
                command(*bound.args, **bound.kwargs)
            sys.stdout.flush()
        except cyclopts.CycloptsError as error:
            error.verbose = False
            report("error", error)
            return 2
        except BrokenPipeError:  # the reader, such as `head`, has all that it wants
            stop_printing()
        except (InputError, MissingExtraError, OSError, MemoryError) as error:
            report("error", error)
            return 1
        except KeyboardInterrupt:
            report("error", "interrupted")
            return 130
    return 0


def main() -> None:
    sys.exit(run(sys.argv[1:], owns_process=True))
