"""A first look at each file: what it holds, and some of its points."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pipelines import filenames
from pipelines.errors import FestpunktError, RefusedFileError
from pipelines.graph.init.draft import Draft, Exhibit, PointSample
from pipelines.readers import Reading, SourceFile, not_data, read_points
from pipelines.reference.system import System
from schemas.identity import Locality
from schemas.job import ReadSettings
from schemas.message import Message, Text, term

HEAD_ROWS = 5_000
"""So many points are kept from the start of a list."""
_MOST_WANTED = 100_000
"""And at most so many more, which other files name."""

ALTERNATIVES: Mapping[str, tuple[Any, ...]] = {
    "angle_unit": ("gon", "deg", "packed"),
    "axis_order": ("east-north", "north-east"),
    "complements": (0, 100_000),
    "decimal": (".", ","),
}
"""The settings whose few values can all be tried."""
_STAND_INS = {key: values[0] for key, values in ALTERNATIVES.items()} | {"length_unit": 1.0}
_YEAR = re.compile(r"(?<![^\W_])(1[789]\d\d|20\d\d)(?![^\W_])")
_NUMBERED = re.compile(r"(?i)(nr|no|blatt|riss|flur|punkte?|points?|epsg|job|akte)[\W_]*$")
"""After these words, four digits are a number and no year."""


def look_through(folder: Path, draft: Draft) -> None:
    unread = []
    for path in sorted(filenames.files_in(folder)):
        name = filenames.readable(path.relative_to(folder).as_posix())
        if path.suffix == ".toml" or name.startswith("store/"):
            continue
        if kind := not_data.kind_of(path):
            draft.left_out.append(Message("init_not_data", file=name, kind=term("not_data", kind)))
            continue
        try:
            draft.files.append(_look_at(_source(name, path)))
        except FestpunktError as error:
            unread.append(str(error))
            draft.left_out.append(Message("init_left_out", reason=error.message))
    if not draft.files:
        cause: Text = Message("init_as_with", example=unread[0].rstrip(".")) if unread else ""
        raise FestpunktError(Message("init_nothing_readable", folder=str(folder), cause=cause))
    _add_named_points(draft.files)
    for file in draft.files:
        _settle_what_it_says(file)


def _source(name: str, path: Path) -> SourceFile:
    beside = filenames.side_paths(name, path)
    sides = {ending: beside[side] for ending, side in filenames.side_files(name, beside).items()}
    return SourceFile(name, path, side_files=sides)


def stand_ins(doubts: Iterable[str]) -> dict[str, Any]:
    return {key: _STAND_INS[key] for key in doubts if key in _STAND_INS}


def opened(
    source: SourceFile, settings: Mapping[str, Any], system: System | None = None
) -> Reading:
    return Reading(replace(source, settings=ReadSettings(**settings), system=system))


def _look_at(source: SourceFile) -> Exhibit:
    file = Exhibit(source.name, source, Reading(source))
    while True:
        file.reading = opened(source, stand_ins(file.doubts))
        try:
            file.samples, file.is_cut_short = sample(file.reading, set())
        except RefusedFileError as error:
            if not error.needs or not (file.reading.content or file.reading.format):
                raise
            is_hopeless = error.needs in file.doubts or error.needs not in _STAND_INS
            file.doubts[error.needs] = error.reason
            if not is_hopeless:
                continue
            file.is_readable = False
        return file


def sample(reading: Reading, wanted: set[str]) -> tuple[dict[Locality, PointSample], bool]:
    """Return a file's first points and those `wanted`, and whether it has others."""
    samples: dict[Locality, PointSample] = {}
    names, rows, named = pa.array(sorted(wanted), pa.string()), 0, 0
    for batch in read_points(reading):
        reading.take_rejected()  # they would pile up
        room = max(0, HEAD_ROWS - rows)
        rows += len(batch)
        rest = batch[room:]
        found = rest.filter(pc.is_in(rest["point"], names))[: _MOST_WANTED - named]
        named += len(found)
        for kept in (batch[:room], found):
            _add(samples, reading, kept)
        if rows > HEAD_ROWS and not wanted and reading.content == "coordinate list":
            break
    return samples, rows > HEAD_ROWS


def _add(samples: dict[Locality, PointSample], reading: Reading, batch: pa.Table) -> None:
    columns = (batch[name].to_pylist() for name in ("point", "easting", "northing", "height"))
    for line, name, east, north, height in zip(batch["line"].to_pylist(), *columns, strict=True):
        own = samples.setdefault(reading.stretches.at(line), PointSample())
        if east is not None and north is not None:
            own.places.setdefault(name, complex(east, north))
        if height is not None:
            own.heights.setdefault(name, height)


def _add_named_points(files: list[Exhibit]) -> None:
    """Go through each large list once more, for the points that the other files name."""
    names = {
        file: file.used_names().union(*(own.names for own in file.samples.values()))
        for file in files
    }
    for file in files:
        if not file.is_cut_short:
            continue
        wanted = set[str]().union(*(own for other, own in names.items() if other is not file))
        with suppress(RefusedFileError):  # the run will name the line, and the start still serves
            file.samples, _ = sample(opened(file.source, stand_ins(file.doubts)), wanted)


def years_in(text: str) -> set[int]:
    return {int(m[1]) for m in _YEAR.finditer(text) if not _NUMBERED.search(text[: m.start()])}


def _settle_what_it_says(file: Exhibit) -> None:
    if file.reading.system:  # no setting has given it one
        file.settle("system", file.reading.system.id, Message("init_file_states"))
    years = years_in(Path(file.name).stem)
    if len(years) == 1 and file.needs_system:
        file.settle("date", years.pop(), Message("init_year_in_name"))
