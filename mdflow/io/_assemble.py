"""The lazy trajectory of source files."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import xarray as xr

from mdflow._errors import InputError, InputWarning, listing, warn
from mdflow._types import Array
from mdflow.files import Location
from mdflow.io._census import Census, named_types, types_in
from mdflow.io._frames import CHANGING_ATOMS, Regularizer, Roster, Types, differs, sorted_ids
from mdflow.io._jumps import jumps_at, jumps_between, warn_of_jumps
from mdflow.io._options import Options
from mdflow.io._parse import lazy_fields
from mdflow.io._reader import LABELS, Frame, Reader, as_text, main_vector
from mdflow.io._seam import AS_WRITTEN
from mdflow.io._sequence import FrameSequence
from mdflow.kernels._images import IMAGE_PERIOD, RELIABLE_STEP
from mdflow.model import (
    VECTORS,
    Attribute,
    Cells,
    Membership,
    check_finite,
    check_velocities,
    is_two_dimensional,
    make_clock,
    make_trajectory,
)

_CHECKED_SEAMS, _CHECKED_JOINS = 16, 64
_NUMERIC_LABELS = ("mass", "charge", "molecule")


def assemble(sources: Sequence[Location | Reader], options: Options, scratch: str | None = None) -> xr.Dataset:
    """Scan the files, and sample their first, middle and last frames. Tasks check what the samples suggest."""
    sequence = FrameSequence(sources, options, scratch)
    frames = options.frame_range(len(sequence))
    sampled = _sampled(sequence, frames)
    raw, start = dict(zip(sampled, sequence.read(sampled), strict=True)), sampled[0]
    roster, census = _roster(sequence, frames, raw)
    samples = {frame: _ordered(sequence, frame, content, roster) for frame, content in raw.items()}
    if census is not None:
        samples = {frame: content | census.labels for frame, content in samples.items()}
    changing = _changing(sequence, frames, samples, roster) if census is None else census.changing
    labels, checked = _labels(sequence, samples, roster.ids.size, changing)
    units, names = sequence.units(), [reader.file.own_name for reader in sequence.readers]
    attrs = {
        "source": ", ".join(names if len(names) <= 4 else [names[0], "...", names[-1]]),
        "source_format": ", ".join(dict.fromkeys(sequence.formats)),
        **({} if all(scan.ordered for scan in sequence.scans) else {"atom_order": "unknown"}),
    }
    if roster.ids.size < (most := sequence.atom_counts[frames.start : frames.stop].max()):
        attrs[Attribute.THINNED] = f"{roster.ids.size:,} of up to {most:,}"
    stub = make_trajectory(
        fields={"position": np.zeros((1, roster.ids.size, 1))},
        ids=roster.ids,
        labels=labels,
        clock={},
        cells=None,
        units=units,
        attrs=attrs,
    )
    if "id" not in raw[start]:
        stub["atom"].attrs["source_rows"] = roster.ids.size
    if "molecule" in labels and "lammps" in attrs["source_format"]:
        stub["molecule"].attrs["unassigned"] = 0
    stub, types, late = _chosen(stub, sequence, frames, samples, checked)
    if stub.sizes["atom"] < roster.ids.size:
        keep = np.isin(roster.ids, stub["atom"].values)
        roster = Roster(roster.ids[keep], True, None if roster.lifespans is None else roster.lifespans[:, keep])
        checked, *kept = ({k: v[keep] for k, v in x.items()} for x in (checked, *samples.values()))
        samples = dict(zip(samples, kept, strict=True))

    dimensions, height = _dimensions(sequence, samples)
    _refuse_blown_up(sequence, frames, samples, roster)
    regularizer = Regularizer(roster, _fields(sequence, samples, set(checked), dimensions), checked, height, types)
    if taken := regularizer.fields.keys() & {Membership.PRESENT} if roster.sparse else ():
        raise InputError(f"the column {listing(taken)} has the name of a coordinate: leave it out with variables=")
    positions = "position" in regularizer.fields
    cells = sequence.cells(dimensions, frames, positions=positions)
    if positions and cells is not None and sequence.wrapping in ("unwrapped", "lammps-images") and not roster.sparse:
        _check_seams(sequence, frames, roster, cells)
    if not positions and options.unwrap is True:
        raise InputError(f"{sequence.readers[0].file.name} has no positions, so unwrap=True does not apply")
    fields = lazy_fields(sequence, regularizer, frames, cells if positions else None, samples)
    step, time = (None if counter is None else counter[frames] for counter in (sequence.step, sequence.time))
    members = {
        name: xr.Variable(("time", "atom"), fields.pop(name))
        for name in regularizer.outputs.keys() - regularizer.fields
    }
    fields = {_variable_name(name): values for name, values in fields.items()}
    traj = make_trajectory(
        fields=fields,
        ids=roster.ids,
        labels={},
        clock=make_clock(np.array(frames), step, time, options.timestep, options.dt, units),
        cells=None if cells is None else cells[:: frames.step],
        units=units,
        attrs=attrs,
    ).assign_coords(
        {name: x.variable for name, x in stub.coords.items() if x.dims[:1] == ("atom",) and name not in fields}
    )
    if types is not None:
        members[Membership.CODE] = Membership.named(members[Membership.CODE], types.names, regrouped=False)
        traj["species"].attrs["taken_from"] = "first frame"
    if roster.sparse and census is not None and census.reuses_ids(cells):
        members[Membership.PRESENT].attrs[Membership.REUSED] = 1
    traj = Membership.added(traj, dict(sorted(members.items())))
    if positions:
        _describe_positions(traj, sequence, frames, regularizer, samples)
    return options.selected(traj) if late else traj


def _describe_positions(
    traj: xr.Dataset, sequence: FrameSequence, frames: range, regularizer: Regularizer, samples: Mapping[int, Frame]
) -> None:
    if regularizer.roster.sparse:
        traj["position"].attrs[Membership.ABSENT] = "nan"
    if sequence.options.unwrap is False and sequence.wrapping in ("wrapped", "mixed"):
        traj["position"].attrs["wrapping"] = "wrapped"
    elif sequence.wrapping in ("unwrapped", "lammps-images"):
        traj["position"].attrs["wrapping"] = AS_WRITTEN
    if precision := max(scan.precision or 0 for scan in sequence.scans):
        traj["position"].attrs[Attribute.PRECISION] = precision
    with contextlib.suppress(InputError):  # damage is reported by the task that meets it
        _check_motion(traj, sequence, frames, regularizer, samples)


def _check_motion(
    traj: xr.Dataset, sequence: FrameSequence, frames: range, regularizer: Regularizer, samples: Mapping[int, Frame]
) -> None:
    """Set the velocities against the first step, and the step at each join against those beside it."""

    def block(rows: range) -> dict[str, Array]:
        return regularizer.block(sequence.readers, sequence.places(frames[rows.start : rows.stop]))

    if "velocity" in traj and len(frames) > 1:
        names, first = ("position", "velocity"), samples.get(frames[0], {})
        if not regularizer.roster.sparse and all(x in first and first[x].shape == traj[x].shape[1:] for x in names):
            second = block(range(1, 2))
            pair = {name: np.stack([first[name], second[name][0]]) for name in names}
        else:
            pair = block(range(2))
        check_velocities(traj, pair["position"], pair["velocity"])
    cells, jumps = Cells.of(traj), []
    seams = np.unique(np.searchsorted(frames, sequence.seams()))
    seams = seams[(seams > 0) & (seams < len(frames))]
    between_runs = seams[~np.isin(seams - 1, seams) & ~np.isin(seams + 1, seams)]  # not between files of one frame
    for seam in between_runs[:_CHECKED_JOINS].tolist():
        rows = range(max(0, seam - 2), min(seam + 2, len(frames)))
        near = slice(rows.start, rows.stop)
        if jumps_at(seam - rows.start, block(rows)["position"], cells and cells[near], traj["time"].values[near]):
            jumps.append(seam)
    if jumps:
        warn_of_jumps(sequence.describe(frames[seam]) for seam in jumps)
        traj.attrs[Attribute.JUMPS] = " ".join(map(str, traj["step"].values[jumps]))


def _sampled(sequence: FrameSequence, frames: range) -> list[int]:
    """The first, the middle and the last frame, of those that have atoms."""
    usable: Sequence[int] = frames
    if sequence.options.changing_atoms == "all":
        usable = np.array(frames)[sequence.atom_counts[frames] > 0].tolist() or frames
    return sorted({usable[0], usable[len(usable) // 2], usable[-1]})


def _chosen(
    stub: xr.Dataset, sequence: FrameSequence, frames: range, samples: Mapping[int, Frame], constant: Frame
) -> tuple[xr.Dataset, Types | None, bool]:
    """The labelled atoms to read; their types, if those change; and whether they can be selected only afterwards."""
    options, (start, first) = sequence.options, next(iter(samples.items()))
    key = next((name for name in ("species", "element") if name in first), None)
    if key is None or key in constant:
        late = options.selects_by_frame(stub, types_change=False)
        return (replace(options, atoms=None) if late else options).chosen_atoms(stub, first.get("species")), None, late
    kinds = types_in(sequence, range(frames.start, frames[-1] + 1), key, samples.values())
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they were given for the first frame
        named = {"species": kinds[key]} | sequence.readers[sequence.places([start])[0][0]].name_species(dict(kinds))
    renaming = {str(old): str(new) for old, new in (options.species or {}).items()}
    unseen = ~np.isin(kinds[key], first[key])
    later = {*as_text(kinds[key][unseen]).tolist(), *as_text(named["species"][unseen]).tolist()} - {
        *stub["species"].values
    }
    early = replace(options, atoms=None, species={old: new for old, new in renaming.items() if old not in later})
    stub = early.chosen_atoms(stub, first.get("species"))
    types = named_types(key, kinds, named, first[key], stub["species"], renaming)
    late = options.selects_by_frame(stub, types_change=types is not None)
    return stub if late else options.selected(stub), types, late


def _roster(sequence: FrameSequence, frames: range, samples: Mapping[int, Frame]) -> tuple[Roster, Census | None]:
    options, first, counts = (
        sequence.options,
        next(iter(samples.values())),
        sequence.atom_counts[frames.start : frames.stop],
    )
    census = None
    if "id" in first and options.changing_atoms == "all":
        census = Census.of(sequence, range(frames.start, frames[-1] + 1))
        if census.ids.size > counts.min():
            return Roster(census.ids, partial=True, lifespans=census.lifespans), census
    ids = sorted_ids(first, sequence.describe(frames[0]))
    common = sequence.options.changing_atoms == "common"
    if np.ptp(counts) and not (common and "id" in first):
        frame = int((counts != counts[0]).argmax())
        remedy = CHANGING_ATOMS if "id" in first else "without ids atoms cannot be matched, so choose frames= before it"
        where = sequence.describe(frames.start + frame)
        raise InputError(f"{where}: the number of atoms changes from {counts[0]:,} to {counts[frame]:,}; {remedy}")
    if common and "id" in first:
        contents = sequence.read(range(frames.start, frames[-1] + 1), {"id"})
        ids = reduce(lambda kept, content: kept[np.isin(kept, content.get("id", kept))], contents, ids)
        if ids.size < counts.max():
            warn(f"{sequence.readers[0].file.name}: only the {ids.size:,} atoms that are in every frame are kept")
    if ids.size == 0:
        raise InputError(f"{sequence.describe(frames[0])}: no atom is present" + " in every frame" * common)
    return Roster(ids, partial=common), census


def _ordered(sequence: FrameSequence, frame: int, content: Frame, roster: Roster) -> Frame:
    rows = roster.rows(content, sequence.describe(frame))
    ((file, _),) = sequence.places([frame])
    return {name: values[rows] for name, values in {**sequence.scans[file].labels, **content}.items() if name != "id"}


def _refuse_blown_up(sequence: FrameSequence, frames: range, samples: Mapping[int, Frame], roster: Roster) -> None:
    """A run that blew up stays so. Its first such frame is found here, for tasks would each report their own."""
    if all(np.isfinite(content.get("position", 0)).all() for content in samples.values()):
        return
    for frame, content in zip(frames, sequence.read(frames, {"id", "position"}), strict=True):
        ((file, number),) = sequence.places([frame])
        position = content["position"][slice(None) if roster.sparse else roster.rows(content, sequence.describe(frame))]
        check_finite(position[None], range(number, number + 1), f"{sequence.readers[file].file.name}: ")


def _check_seams(sequence: FrameSequence, frames: range, roster: Roster, cells: Cells) -> None:
    """Warn if a restart has set its image flags to zero. That shows where all other motion is small."""
    d = cells.periodic.size
    for frame in [seam for seam in sequence.seams() if frames[0] < seam <= frames[-1]][:_CHECKED_SEAMS]:
        both = [frame - 1, frame]
        contents = zip(both, sequence.read(both, {"id", "position"}), strict=True)
        pair = [x["position"][roster.rows(x, sequence.describe(k))] for k, x in contents]
        pair = [np.pad(position, [(0, 0), (0, 1)])[:, :d] for position in pair]
        jumps, longest = jumps_between(np.stack(pair), cells[np.array(both) - frames.start])
        if longest <= RELIABLE_STEP and (jumps % IMAGE_PERIOD).any():
            warn(
                f"{sequence.describe(frame)}: atoms jump by whole cell vectors, as if a restart had reset the image "
                "flags; to undo that, convert the first run, and append the next with unwrap=True"
            )
            return


def _changing(sequence: FrameSequence, frames: range, samples: Mapping[int, Frame], roster: Roster) -> set[str]:
    """The labels that differ between the samples or, with changing_labels="follow", between any frames."""
    first, contents = next(iter(samples.values())), iter(samples.values())
    if sequence.options.changing_labels == "follow":
        every = range(frames.start, frames[-1] + 1)
        read = zip(every, sequence.read(every, {"id", "position", *LABELS}), strict=True)
        contents = (_ordered(sequence, frame, content, roster) for frame, content in read)
    names = first.keys() & LABELS
    return {name for x in contents for name in names & x.keys() if differs(first[name], x[name]).any()}


def _labels(
    sequence: FrameSequence, samples: Mapping[int, Frame], atoms: int, changing: set[str]
) -> tuple[Frame, Frame]:
    """The per-atom coordinates; and those labels, as the reader gives them, that frames must not contradict.

    A label that is a number and changes, as in a reactive run, is no constant: it becomes a variable over time.
    """
    (start, first), options = next(iter(samples.items())), sequence.options
    raw = {name: first[name] for name in LABELS if name in first}
    changing = set() if options.changing_labels == "first" else changing
    constant = {name: values for name, values in raw.items() if name not in changing}
    raw = {name: values for name, values in raw.items() if name not in changing or name not in _NUMERIC_LABELS}
    labels = sequence.readers[sequence.places([start])[0][0]].name_species(dict(raw))
    labels = {
        name: values if name in (*_NUMERIC_LABELS, "residue_number") else as_text(values)
        for name, values in labels.items()
    }
    labels.setdefault("species", np.full(atoms, "1"))
    return labels, constant


def _dimensions(sequence: FrameSequence, samples: Mapping[int, Frame]) -> tuple[int, float | None]:
    """The number of dimensions and, if it rests on the samples' having one z, that z."""
    stated, name = sequence.stated_dimensions, sequence.readers[0].file.name
    if stated is not None and stated > (most := max(3, *(scan.dimensions or 3 for scan in sequence.scans))):
        raise InputError(f"dimensions is {stated}, but {name} has at most {most} coordinates")
    if sequence.options.dimensions is not None or stated not in (None, 3):
        return stated or 2, None
    main = main_vector({name for content in samples.values() for name in content})
    positions = [content[main] for content in samples.values() if main in content]
    if main != "position" and not any(values.any() for values in positions):  # atoms at rest say nothing
        return positions[0].shape[1] if positions else 3, None
    if stated is None and not any(position[:, 2:].any() for position in positions):
        if any(position.shape[1] == 3 for position in positions):
            warn(f"{name}: z is zero, so the system is taken as 2D; dimensions=3 overrides this")
        return 2, 0.0
    if main == "position" and positions and is_two_dimensional(positions, f"{name}: "):
        return 2, float(positions[0][0, 2])
    return 3, None


def _fields(
    sequence: FrameSequence, samples: Mapping[int, Frame], labels: set[str], dimensions: int
) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
    """The shape and type of one atom's value of each variable over time."""
    fields, partial = {}, []
    main = main_vector({name for content in samples.values() for name in content})
    if not all(main in content for content in samples.values()):
        raise InputError(f"{sequence.readers[0].file.name}: some frames lack positions, or one of their axes")
    for name in dict.fromkeys(name for content in samples.values() for name in content if name not in labels):
        found = [content[name] for content in samples.values() if name in content]
        if found[0].dtype.kind not in "biufc":
            continue
        components = min(dimensions, next(iter(samples.values()))[main].shape[1])
        if len(found) < len(samples) or (name in VECTORS and min(x.shape[1] for x in found) < components):
            partial.append(name)
        else:
            fields[name] = ((dimensions,) if name in VECTORS else found[0].shape[1:], np.result_type(*found))
    if main not in fields:
        raise InputError(f"{sequence.readers[0].file.name}: some frames lack positions, or one of their axes")
    if partial and sequence.options.variables is None:
        warn(f"{sequence.readers[0].file.name}: {listing(partial)} is not complete in every frame, and is left out")
    kept = sequence.options.kept_variables(_variable_name(name) for name in fields)
    return {name: field for name, field in fields.items() if _variable_name(name) in kept}


def _variable_name(name: str) -> str:
    """Types that change are a variable, beside the coordinate that holds those of the first frame."""
    return "type" if name == "species" else name
