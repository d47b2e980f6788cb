"""The columns that have no role. One that may bear on the result stops its file."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.errors import setting
from pipelines.readers.frame import as_text
from pipelines.readers.typed.cells import SIGNS
from pipelines.readers.typed.choice import label
from pipelines.readers.typed.headings import (
    AREAS,
    TableKind,
    axis_pairs,
    is_result,
    role_in,
)
from pipelines.readers.typed.layout import Layout
from pipelines.readers.typed.numbers import WORD_ROLES, raw_bytes
from pipelines.readers.typed.rows import Rows
from pipelines.readers.typed.words import UNKNOWN, readings, unit_of
from schemas.message import Message

_SAMPLE = 2000
"""So many rows of each block of a list are looked at, unless signs may follow. Else all are."""
_NUMBER = r"""^[-+−±x×]?\s*[.,]?\d[\d.,:\s°'"′″-]*(m|cm|mm|g|gon|c|cc|ha|a|m²|qm|%)?$"""
_FRACTION = r"\d[.,]\d"
_BELOW = (
    r"l|li|lks|lt|links|left|[sw]|[ns][eow]|s(ü|ue)d\w*|south|west\w*|f(a|ä|ae)ll\w*|down|ab|minus"
)
_ABOVE = (
    r"r|re|rts|rt|rechts|right|[neo]|n(o|ö|oe)rd\w*|north|east|(o|ö|oe)st\w*"
    r"|steig\w*|rise|up|auf|plus"
)
_MARK = r"^[^\pL\d]{1,3}$"
_SIGN_WORD = rf"(?i)^({_BELOW}|{_ABOVE})\.?$"
_NEGATIVE_WORD = rf"(?i)^({_BELOW})\.?$"
_ATTRIBUTES = {"attribute", "serial", "code", "kind", "name", "id", "number", "class"}
_ATTRIBUTES |= {"district", "section", "use", "sigma"}
_IN_WORDS = ("x", "y", "ordinate", "abscissa", "latitude", "longitude")
"""The coordinates whose sign a list may give as a point of the compass."""
_CHANGES = {"change", "denominator", "plus", "minus"}
_HEIGHTS = {"height", "elevation", "nhn"}


def account_for_columns(rows: Rows) -> None:
    """Stop at a filled column that is not understood and may matter, and name all the others."""
    layout, reading = rows.layout, rows.reading
    used = {place for column in layout.columns.values() for place in column.places}
    if len(used) == len(rows.cells):
        return
    unused = [place for place in range(len(rows.cells)) if place not in used]
    cells = rows.data_cells(_SAMPLE if layout.kind is TableKind.COORDINATES else None)
    if any(_may_hide_signs(cells[place], rows.cells[place]) for place in unused):
        cells = rows.data_cells()
    plain = []
    for place in unused:
        filled = _filled(cells[place])
        if not len(filled):
            continue
        name = label(layout.headings, place)
        if place in layout.attributes or _is_attribute(layout, place):
            plain.append(name)
        elif _is_result(layout, place):
            reading.unused_fields.add(name)
        elif _may_matter(layout, place, cells) and not _is_named_by_user(rows, place):
            raise _refusal(rows, place, filled)
        elif _share(filled, _FRACTION) > 0.5 and _share(filled, _NUMBER) > 0.5:
            reading.unused_fields.add(name)
        else:
            plain.append(name)
    if plain:
        reading.note(Message("columns_are_attributes", columns=plain))


def _may_hide_signs(sample: pa.Array, whole: pa.Array) -> bool:
    """The first minus may come after any number of empty cells, or of words such as "north"."""
    if not len(raw_bytes(whole)):
        return False
    filled = _filled(sample)
    return not len(filled) or _share(filled, _SIGN_WORD) >= 0.5


def _filled(cells: pa.Array) -> pa.Array:
    return cells.filter(pc.not_equal(cells, ""))


def _share(cells: pa.Array, pattern: str) -> float:
    return float(np.mean(pc.match_substring_regex(cells, pattern))) if len(cells) else 0.0


def _is_named_by_user(rows: Rows, place: int) -> bool:
    """A word of the user's own in `columns` says that the column has no role."""
    words = readings(rows.layout.headings[place])[0]
    return bool(rows.reading.settings.columns) and words.meanings <= {UNKNOWN, "frame", "minus"}


def _is_attribute(layout: Layout, place: int) -> bool:
    words = readings(layout.headings[place])[0].meanings
    is_page = "side" in words and UNKNOWN in words
    return is_page or (bool(words & _ATTRIBUTES) and not words & {"denominator", "change", "sign"})


def _is_result(layout: Layout, place: int) -> bool:
    """Coordinates beside sights are results as well. We compute them anew."""
    if is_result(layout.kind, layout.headings[place]):
        return True
    roles = [role_in(TableKind.COORDINATES, heading) for heading in layout.headings]
    has_axes = {"easting", "northing"} <= set(roles) or {"x", "y"} <= set(roles)
    is_coordinate = roles[place] in ("easting", "northing", "x", "y", "height")
    return layout.kind is not TableKind.COORDINATES and has_axes and is_coordinate


def _may_matter(layout: Layout, place: int, cells: list[pa.Array]) -> bool:
    filled = _filled(cells[place])
    if _holds_signs(layout, place, filled) or _holds_units(layout.headings[place], filled):
        return True
    values = filled.filter(pc.invert(pc.is_in(filled, pa.array(list(SIGNS)))))
    is_row_count = place == 0 and not layout.headings[0]
    if is_row_count or _share(values, _NUMBER) < 0.5:
        return False
    return (
        not _is_whole_without(layout, place)
        or _is_headed_as_part(layout, place)
        or _continues_a_value(layout, place, cells)
    )


def _is_headed_as_part(layout: Layout, place: int) -> bool:
    """Tell a bare unit, a correction, or a height that the list would otherwise lack."""
    words, unit, _ = readings(layout.headings[place])[0]
    lacks_height = layout.kind is TableKind.COORDINATES and "height" not in layout.columns
    is_bare_unit = (
        unit in ("dm", "cm", "mm") and not words and _role_at(layout, place - 1) is not None
    )
    return is_bare_unit or bool(words & _CHANGES) or (lacks_height and bool(words & _HEIGHTS))


def _is_whole_without(layout: Layout, place: int) -> bool:
    """A list with its coordinates and a register with its areas lack nothing. A book always may."""
    words = readings(layout.headings[place])[0].meanings
    if layout.kind is TableKind.PARCELS:
        beside = {_role_at(layout, place - 1), _role_at(layout, place + 1)}
        parcel = layout.columns.get("parcel")
        is_second = (
            parcel is not None and parcel.index == place - 1 and "numerator" in parcel.meanings
        )
        is_part = is_second or "area" in words or bool(beside & set(AREAS[1:]))
        return bool(layout.columns.keys() & {*AREAS, "soil"}) and not is_part
    has_sides = any(role_in(TableKind.TRAVERSE_FORM, h) == "distance" for h in layout.headings)
    may_be_traverse = has_sides and {"angle", UNKNOWN} <= words
    is_list = layout.kind is TableKind.COORDINATES and bool(axis_pairs(layout.columns))
    return is_list and not may_be_traverse


def _continues_a_value(layout: Layout, place: int, cells: list[pa.Array]) -> bool:
    """Small whole numbers after a column of whole metres may be its centimetres."""
    if _role_at(layout, place - 1) is None:
        return False
    own = _filled(cells[place])
    are_small = _share(own, r"^\d{1,3}$") >= 0.5
    is_plain_count = bool(layout.headings[place]) and not _share(own, r"\d\d")
    return are_small and not is_plain_count and not _share(cells[place - 1], _FRACTION)


def _role_at(layout: Layout, place: int) -> str | None:
    """Return the role of the column at a place, if it holds values and not names."""
    roles = (role for role, column in layout.columns.items() if place in column.places)
    return next((role for role in roles if role not in WORD_ROLES), None)


def _holds_signs(layout: Layout, place: int, filled: pa.Array) -> bool:
    """Dashes alone may only say that there is nothing, and a list may describe a place as S."""
    heading = layout.headings[place]
    if "sign" in readings(heading)[0].meanings:
        return _share(filled, r"\d") < 1
    before, after = (_role_at(layout, place + step) for step in (-1, 1))
    is_list = layout.kind is TableKind.COORDINATES
    if _share(filled, "^[-−–]$") == 1:
        return after is not None or (before is not None and not heading)
    if _share(filled, _MARK) >= 0.5:
        return before is not None or after is not None
    is_worded = _share(filled, _SIGN_WORD) >= 0.5 and _share(filled, _NEGATIVE_WORD) > 0
    return is_worded and (not is_list or before in _IN_WORDS or after in _IN_WORDS)


def _holds_units(heading: str, filled: pa.Array) -> bool:
    words = pc.unique(filled[:100]).to_pylist()
    units = {unit_of(word) if re.search(r"\w\w|m", word) else None for word in words}
    return units != {"m"} and ("unit" in readings(heading)[0].meanings or None not in units)


def _refusal(rows: Rows, place: int, filled: pa.Array) -> Exception:
    example = filled[0].as_py()
    row = pc.index(as_text(rows.cells[place]), example).as_py()
    reason = Message(
        "column_not_understood",
        heading=label(rows.layout.headings, place),
        text=example[:40],
        columns=setting("columns"),
        attributes=setting("attributes"),
    )
    return rows.reading.refusal(reason, int(rows.lines[row]), needs="attributes")
