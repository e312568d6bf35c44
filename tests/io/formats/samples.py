"""One small run, written in every format from the format's own description."""

import io
import struct
import tempfile
import warnings
from pathlib import Path

import numpy as np

from mdflow.files._file import SourceFile
from mdflow.files._location import Location
from mdflow.io._registry import reader_for

# Eighths are exact in float32 and in three decimals, so every format must give them back to the last bit.
POSITION = np.array([[1.125, 2.25, 3.5], [4.375, 5.5, 6.625], [7.75, 0.875, 2.125]]) + np.arange(3)[:, None, None] / 8
SIDE = 16.0
CUBE = SIDE * np.eye(3)
TILTED = np.array([[16.0, 0, 0], [2, 16, 0], [-1, 3, 16]])
SYMBOLS = ("O", "H", "H", "H")
STEPS = (0, 10, 20)


def rows(frame, form):
    return "".join(form.format(k + 1, SYMBOLS[k % 4], *xyz) + "\n" for k, xyz in enumerate(frame))


def each_frame(write):
    return lambda position=POSITION, steps=STEPS: "".join(map(write, position, steps)).encode()


@each_frame
def xyz(frame, step):
    return f"{len(frame)}\n i = {step}, time = {step / 2}, E = -1.5\n" + rows(frame, "{1} {2:.3f} {3:.3f} {4:.3f}")


@each_frame
def extxyz(frame, step):
    comment = f'Lattice="16 0 0 0 16 0 0 0 16" Properties=species:S:1:pos:R:3:tag:I:1 step={step}'
    return f"{len(frame)}\n{comment}\n" + rows(frame, "{1} {2:.3f} {3:.3f} {4:.3f} {0}")


@each_frame
def xdatcar(frame, step):
    header = f"water\n1.0\n16 0 0\n0 16 0\n0 0 16\nO H\n1 {len(frame) - 1}\nDirect configuration= {step}\n"
    return header + rows(frame / SIDE, " {2:.8f} {3:.8f} {4:.8f}")


@each_frame
def plain(frame, step):
    return f"{len(frame)}\n" + "0 16\n" * 3 + rows(frame, "{0} 1 {2:.3f} {3:.3f} {4:.3f} 0.5 0.25 -1")


@each_frame
def cpx(frame, step):
    return f" {step} {step / 2:.4f}\n" + rows(frame, " {2:.3f} {3:.3f} {4:.3f}")


@each_frame
def gro(frame, step):
    atoms = rows(frame, "    1SOL  {1:>5}{0:5d}{2:8.3f}{3:8.3f}{4:8.3f}")
    return f"water t= {step / 2} step= {step}\n{len(frame):5d}\n{atoms}" + f"{SIDE:10.5f}" * 3 + "\n"


PDB_ROW = "ATOM  {0:5d}  {1:<3} HOH A   1    {2:8.3f}{3:8.3f}{4:8.3f}  1.00  0.00          {1:>2}"
CRYST1 = "CRYST1   16.000   16.000   16.000  90.00  90.00  90.00 P 1           1\n"


@each_frame
def pdb(frame, step):
    return f"TITLE     water t= {step / 2} step= {step}\n{CRYST1}MODEL        1\n{rows(frame, PDB_ROW)}ENDMDL\n"


def from_file(write):
    """The bytes that a library writes to a path."""
    with tempfile.TemporaryDirectory() as folder:
        write(str(path := Path(folder) / "file"))
        return path.read_bytes()


def xtc(position=POSITION, steps=STEPS, times=None, box=CUBE, precision=1000.0):
    """Written by xdrfile, which shares no code with the reader."""
    from MDAnalysis.lib.formats.libmdaxdr import XTCFile

    def write(path, frame, step, time):
        with XTCFile(path, "w") as file:
            file.write(frame, box, step, time, precision)

    times = np.divide(steps, 2) if times is None else times
    return b"".join(from_file(lambda path, a=a: write(path, *a)) for a in zip(position, steps, times, strict=False))


def trr_frame(step, position=None, velocity=None, force=None, real="f", box=CUBE, time=None):
    blocks = [b"" if x is None else np.asarray(x, f">{real}").tobytes() for x in (box, position, velocity, force)]
    atoms = next(len(x) for x in (position, velocity, force) if x is not None)
    sizes = (0, 0, len(blocks[0]), 0, 0, 0, 0, *map(len, blocks[1:]), atoms, step, 0)
    time = step / 2 if time is None else time
    return struct.pack(f">3i12s13i2{real}", 1993, 13, 12, b"GMX_trn_file", *sizes, time, 0) + b"".join(blocks)


def trr(position=POSITION, steps=STEPS):
    return b"".join(map(trr_frame, steps, position))


def dcd(position=POSITION, steps=STEPS, *, cell=(16, 90, 16, 90, 90, 16), marker="<i", title=b"", **header):
    """`header` may set claimed, delta, version, free (atom numbers from 1), fourth and kind."""
    order, free, version = marker[0], header.get("free"), header.get("version", 24)

    def record(data):
        return struct.pack(marker, len(data)) + data + struct.pack(marker, len(data))

    atoms, flags = len(position[0]), [0] * 20
    flags[:3] = header.get("claimed", len(position)), steps[0], steps[1] - steps[0]
    flags[8], flags[10], flags[11] = atoms - len(free) if free else 0, cell is not None, header.get("fourth", 0)
    flags[19] = version
    control = bytearray(header.get("kind", b"CORD") + struct.pack(f"{order}20i", *flags))
    struct.pack_into(order + ("f" if version else "d"), control, 40, header.get("delta", 0))
    data = record(bytes(control)) + record(struct.pack(f"{order}i80s", 1, title))
    data += record(struct.pack(f"{order}i", atoms)) + (record(np.array(free, f"{order}i4").tobytes()) if free else b"")
    for number, frame in enumerate(position):
        data += b"" if cell is None else record(struct.pack(f"{order}6d", *cell))
        axes = list((frame[np.subtract(free, 1)] if free and number else frame).T)
        data += b"".join(record(axis.astype(f"{order}f4").tobytes()) for axis in axes + axes[:1] * flags[11])
    return data


def netcdf(variables, version=2):
    """`variables` maps a name to its dimensions, values and attributes."""
    from scipy.io import netcdf_file

    def write(path):
        with netcdf_file(path, "w", version=version) as file:
            file.Conventions = "AMBER"
            file.createDimension("frame", None)
            for name, (dims, values, attributes) in variables.items():
                for dim, length in zip(dims, np.shape(values), strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, length)
                variable = file.createVariable(name, np.asarray(values).dtype, dims)
                variable[slice(None) if dims else ...] = values
                for key, value in attributes.items():
                    setattr(variable, key, value)

    return from_file(write)


def amber_variables(position=POSITION, steps=STEPS, lengths=(16, 16, 16), angles=(90, 90, 90)):
    count = len(position)
    return {
        "time": (("frame",), np.float32(steps[:count]) / 2, {"units": "picosecond"}),
        "coordinates": (("frame", "atom", "spatial"), np.float32(position), {"units": "angstrom"}),
        "cell_lengths": (("frame", "cell_spatial"), np.tile(np.float64(lengths), (count, 1)), {"units": "angstrom"}),
        "cell_angles": (("frame", "cell_angular"), np.tile(np.float64(angles), (count, 1)), {"units": "degree"}),
    }


def amber(position=POSITION, steps=STEPS):
    return netcdf(amber_variables(position, steps))


def gsd_chunks(frames, schema="hoomd"):
    import gsd.fl

    def write(path):
        with gsd.fl.open(path, "w", application="test", schema=schema, schema_version=[1, 4]) as file:
            for chunks in frames:
                for name, values in chunks.items():
                    file.write_chunk(name, values)
                file.end_frame()

    return from_file(write)


def gsd_frames(position=POSITION, steps=STEPS, box=(16, 16, 16, 0, 0, 0)):
    return [
        {
            "configuration/step": np.uint64([step]),
            "configuration/box": np.float32(box),
            "particles/N": np.uint32([len(frame)]),
            "particles/position": np.float32(frame),
        }
        for frame, step in zip(position, steps, strict=False)
    ]


def gsd(position=POSITION, steps=STEPS):
    return gsd_chunks(gsd_frames(position, steps))


def hdf5(items, attributes=None):
    """Datasets by path, and attributes by (path, name)."""
    import h5py

    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for path, values in items.items():
            file.create_dataset(path, **(values if isinstance(values, dict) else {"data": values}))
        for (path, name), value in (attributes or {}).items():
            file[path].attrs[name] = value
    return buffer.getvalue()


def h5md(position=POSITION, steps=STEPS, more=None, attributes=None):
    """`more` and `attributes` are relative to the particle group. None removes a dataset."""
    items = {"position/value": position, "position/step": steps, "box/edges": [SIDE] * 3} | (more or {})
    return hdf5(
        {"h5md/version": [1, 1]} | {f"particles/all/{path}": x for path, x in items.items() if x is not None},
        {(f"particles/all/{path}", name): x for (path, name), x in (attributes or {}).items()},
    )


TEXT = {"xyz": xyz, "extxyz": extxyz, "xdatcar": xdatcar, "plain": plain, "cpx": cpx, "gro": gro, "pdb": pdb}
BINARY = {"xtc": xtc, "trr": trr, "dcd": dcd, "amber-netcdf": amber, "gsd": gsd, "h5md": h5md}
WRITERS = TEXT | BINARY


def format_of(sample):
    return sample.removeprefix("ext")


def read_directly(path, format):
    """The scan, the positions of each frame and the warnings, without the cost of a Dask graph."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = SourceFile(Location.of(path))
        reader = reader_for(file, format)[1](file)
        scan = reader.scan()
        position = [frame["position"] for frame in reader.read(range(scan.atoms.size), None)]
    assert [len(frame) for frame in position] == scan.atoms.tolist()
    return scan, position, [str(warning.message) for warning in caught]
