from ._derive import Option
from ._messages import printable
from ._running import running, running_options
from ._source import SERIES, TRAJECTORY, open_data, open_in_bounded_memory, source_options

__all__ = [
    "SERIES",
    "TRAJECTORY",
    "Option",
    "open_data",
    "open_in_bounded_memory",
    "printable",
    "running",
    "running_options",
    "source_options",
]
