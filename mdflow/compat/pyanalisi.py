"""The documented classes of analisi's Python interface: `from mdflow.compat import pyanalisi`.

Arguments are in analisi's order. A calculation is set up with `reset`, run with `calculate`, and read with
`numpy.array`.
"""

import enum
from collections.abc import Sequence
from typing import Any, Self

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

import mdflow as mf
from mdflow._checks import whole
from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.compat._analisi import _binary, _green_kubo, _layouts, _quantities
from mdflow.compat._analisi._schedule import Schedule
from mdflow.compat._frames import counted_in_frames
from mdflow.files import PathLike
from mdflow.model import Cells, require

__all__ = [
    "BoxFormat",
    "GreenKubo",
    "MeanSquareDisplacement",
    "MeanSquareDisplacement_lammps",
    "ReadLog",
    "Traj",
    "Trajectory",
]


class BoxFormat(enum.Enum):
    """What newer scripts give in place of `box_is_matrix`."""

    CellVectors = True
    LammpsOrtho = False


class _Data:
    _data: xr.Dataset

    def getNtimesteps(self) -> int:
        """The number of frames, or of rows."""
        return self._data.sizes["time"]


class _Frames(_Data):
    _wrap = False

    def write_lammps_binary(self, path: PathLike, start: int = 0, end: int = -1) -> None:
        """Write the frames from `start` up to `end`, or to the last if `end` is -1, in place of any old file."""
        frames = self.getNtimesteps()
        if not 0 <= start < (stop := end if end > 0 else frames) <= frames:
            raise InputError(f"cannot write the frames from {start} up to {end}: there are {frames}")
        _binary.write_binary(self._shown(slice(start, stop)), path)

    def _shown(self, frames: slice) -> xr.Dataset:
        traj = self._data.isel(time=frames)
        if not self._wrap:
            return traj
        cells, position = Cells.required(traj, "wrapping"), traj["position"].transpose("time", "atom", "dimension")
        images = np.floor((position.data - cells.origin[:, None]) @ np.linalg.inv(cells.vectors)) * cells.periodic
        wrapped = position.copy(data=position.data - images @ cells.vectors)
        return traj.assign(position=wrapped.assign_attrs(wrapping="wrapped"))


class Trajectory(_Frames):
    """A trajectory from arrays.

    Args:
        positions: Shape (frames, atoms, 3). They are taken as they are, so an MSD needs them unwrapped.
        velocities: The same shape.
        types: A whole number for each atom.
        box: Shape (frames, 3, 3), with the cell vectors as columns; or (frames, 6): xlo, xhi, ylo, yhi, zlo, zhi.
        box_is_matrix: Which of the two `box` is.
        wrap: Write the positions wrapped into the cell. Displacements do not change.
        save_rotation: It has no effect, since no cell is rotated.
    """

    def __init__(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        types: ArrayLike,
        box: ArrayLike,
        box_is_matrix: bool | BoxFormat = True,
        wrap: bool = False,
        save_rotation: bool = False,
    ) -> None:
        box, types = np.asarray(box), np.asarray(types)
        is_matrix = box_is_matrix.value if isinstance(box_is_matrix, BoxFormat) else bool(box_is_matrix)
        if box.shape[1:] != (each := (3, 3) if is_matrix else (6,)):
            raise InputError(f"box must hold an array of shape {each} for each frame, but has the shape {box.shape}")
        if types.ndim != 1 or not types.size or types.dtype.kind not in "iuf" or (types % 1 != 0).any():
            raise InputError("types must hold a whole number for each atom")
        self._wrap = bool(wrap)
        self._data = mf.from_arrays(
            positions,
            velocity=velocities,
            species=_binary.from_one(types.astype(np.int64)),
            cell=box.mT if is_matrix else box,
            unwrap=False,
        )


class Traj(_Frames):
    """A trajectory in a store, or in a file of any format. Calculations read what they need, whatever the window.

    `numpy.array` gives the positions, or the velocities, of the frames in the window.
    """

    def __init__(self, path: PathLike) -> None:
        self._data = mf.open_trajectory(path)
        self._start, self._size, self._variable = 0, self.getNtimesteps(), "position"

    def setWrapPbc(self, wrap: bool) -> None:
        """Give and write the positions wrapped into the cell. Displacements do not change."""
        self._wrap = bool(wrap)

    def setAccessWindowSize(self, frames: int) -> int:
        """Set the number of frames in the window. Returns 1."""
        self._size = whole("the window's size", frames)
        return 1

    def setAccessStart(self, frame: int) -> int:
        """Set the first frame of the window. Returns 1."""
        self._start = whole("the window's start", frame, least=0, most=self.getNtimesteps() - 1)
        return 1

    def toggle_pos_vel(self) -> None:
        """Switch `numpy.array` between positions and velocities."""
        self._variable = "velocity" if self.serving_pos() else "position"

    def serving_pos(self) -> bool:
        """Whether `numpy.array` gives positions."""
        return self._variable == "position"

    def get_lammps_id(self) -> Array:
        """The id of each atom, in increasing order, which is that of the arrays."""
        return self._data["atom"].values.copy()

    def get_lammps_type(self) -> Array:
        """The type of each atom. Species that have names are numbered from 1."""
        species = mf.Species.of(self._data)
        numbered = all(name.isdecimal() for name in species.names)
        return np.array(list(map(int, species.names)) if numbered else range(1, len(species) + 1))[species.codes.values]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        window = self._shown(slice(self._start, self._start + self._size))
        return np.asarray(require(window, self._variable, "the array").values, dtype or np.float64)


class ReadLog(_Data):
    """A table from an array (rows, columns) and the name of each column."""

    def __init__(self, array: ArrayLike, headers: Sequence[str]) -> None:
        table, names = np.asarray(array, np.float64), [str(header) for header in headers]
        if table.ndim != 2 or table.shape[1] != len(names):
            raise InputError(f"there are {len(names)} headers, so the array cannot have the shape {table.shape}")
        # A name stands for its first column, and "time" is the rows' own.
        keys = [f"{name}.{k}" if name in ("time", *names[:k]) else name for k, name in enumerate(names)]
        self._data = xr.Dataset({key: ("time", column) for key, column in zip(keys, table.T, strict=True)})


class _Calculation:
    def __init__(self, data: _Data, kind: type[_Data], skip: int, n_lags: int, threads: int) -> None:
        if not isinstance(data, kind):
            expected = "a ReadLog" if kind is ReadLog else "a Trajectory or a Traj"
            raise InputError(f"{type(self).__name__} takes {expected}, not {type(data).__name__}")
        self._data, self._threads = counted_in_frames(data._data), whole("threads", threads, least=0)
        self._stride, self._lags = max(1, whole("skip", skip, least=0)), whole("n_lags", n_lags, least=0)
        self._length: int | None = None
        self._values: Array | None = None

    def getNumberOfExtraTimestepsNeeded(self, blocks: int) -> int:
        """The frames that the command keeps free after the last of so many blocks."""
        return Schedule.spare_frames(self._data.sizes["time"], whole("blocks", blocks), self._lags)

    def reset(self, n_origins: int) -> None:
        """Set the number of frames from which origins are taken. There are at most as many lags."""
        self._length, self._values = whole("n_origins", n_origins), None

    def calculate(self, first_frame: int) -> None:
        """Average over the origins from this frame on."""
        if self._length is None:
            raise InputError("call reset(n_origins) before calculate")
        self._values, first = None, whole("first_frame", first_frame, least=0)
        schedule = Schedule(self._length, stride=self._stride, most_lags=self._lags, first=first)
        last_origin = first + range(0, self._length, self._stride)[-1]
        if last_origin + schedule.lags > self._data.sizes["time"]:
            raise InputError(
                f"origins up to frame {last_origin} with {schedule.lags} lags need {last_origin + schedule.lags} "
                f"frames, but there are {self._data.sizes['time']}"
            )
        with dask.config.set({"num_workers": self._threads} if self._threads else {}):
            self._values = self._evaluate(schedule)

    def _evaluate(self, schedule: Schedule) -> Array:
        raise NotImplementedError

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if self._values is None:
            raise InputError("there is no result yet: call reset(n_origins), and then calculate(first_frame)")
        return np.array(self._values, dtype, copy=copy)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held open."""


class MeanSquareDisplacement(_Calculation):
    """The MSD of each type, as an array (lags, 1, types); with `centers`, (lags, 2, types).

    Args:
        traj: The trajectory.
        skip: The stride of origins.
        n_lags: The number of lags; 0 for as many as `reset` allows.
        threads: The number of threads, where no cluster is in use.
        centers: Also give the MSD of each type's geometric centre.
        own_frame: Measure each atom's motion from that of its type's centre.
        debug: Append each result to the file msd.dump.
    """

    def __init__(
        self,
        traj: Trajectory | Traj,
        skip: int = 1,
        n_lags: int = 0,
        threads: int = 0,
        centers: bool = False,
        own_frame: bool = False,
        debug: bool = False,
    ) -> None:
        super().__init__(traj, _Frames, skip, n_lags, threads)
        self._centers, self._own_frame, self._debug = bool(centers), bool(own_frame), debug

    def _evaluate(self, schedule: Schedule) -> Array:
        values = _quantities.square_displacements(
            self._data, schedule, centers=self._centers, own_frame=self._own_frame
        )
        if self._debug:
            _layouts.append_blocks(_layouts.MSD_DUMP, values, range(schedule.lags))
        return values.reshape(schedule.lags, 1 + self._centers, -1)


class MeanSquareDisplacement_lammps(MeanSquareDisplacement):
    """`MeanSquareDisplacement`, under the name that analisi gives it for a `Traj`."""


class GreenKubo(_Calculation):
    """Green-Kubo integrals, as an array (lags, 3 M^2 + 2) for M currents: the command's columns, without variances.

    Args:
        log: The table.
        name: The stem of the file that `dump` writes.
        skip: The stride of origins.
        headers: The first of the three columns of each current.
        dump: Append each result to the file NAME.greekdump.
        n_lags: The number of lags; 0 for as many as `reset` allows.
        threads: The number of threads, where no cluster is in use.
        subtract_mean: Subtract from each correlation its mean from the lag `mean_start` on.
        mean_start: That lag.
        tuning: analisi's settings for its own loops. They have no effect.
    """

    def __init__(
        self,
        log: ReadLog,
        name: str,
        skip: int,
        headers: Sequence[str],
        dump: bool = False,
        n_lags: int = 0,
        threads: int = 0,
        subtract_mean: bool = False,
        mean_start: int = 0,
        *tuning: Any,
    ) -> None:
        super().__init__(log, ReadLog, skip, n_lags, threads)
        self._headers, self._dump = [str(header) for header in headers], f"{name}.greekdump" if dump else None
        self._mean_start = whole("mean_start", mean_start, least=0) if subtract_mean else None
        for header in self._headers:
            _green_kubo.components(self._data, header)

    def _evaluate(self, schedule: Schedule) -> Array:
        values = _green_kubo.integrals(self._data, schedule, self._headers, self._mean_start)
        if self._dump is not None:
            _layouts.append_blocks(self._dump, values, None)
        return values[0]
