"""Settling what the headings leave open, by the first rows of the table."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from pipelines.errors import setting
from pipelines.readers.reading import Reading
from pipelines.readers.typed import spread
from pipelines.readers.typed.headings import TURNS, Roles, TableKind, axis_pairs, candidates
from schemas.message import Message

Sample: TypeAlias = Sequence[Sequence[str]]
"""Some cells of each column."""


def label(headings: Sequence[str], place: int) -> str:
    """Return what messages and settings call a column."""
    heading = headings[place]
    return heading if heading and headings.index(heading) == place else f"column {place + 1}"


def choose(
    reading: Reading, headings: list[str], rows: Sequence[Sequence[str]], line: int
) -> tuple[Roles, frozenset[int]]:
    """Return the kind of table with its columns, and the places of the declared attributes."""
    sample = [[row[place] for row in rows] for place in range(len(headings))]
    declared = {_key(name) for name in reading.settings.attributes}
    attributes = frozenset(
        place
        for place in range(len(headings))
        if {_key(label(headings, place)), f"column{place + 1}"} & declared
    )
    named, signs = spread.find_signs(headings, sample, attributes)
    found = {roles.kind: roles for roles in candidates(named, attributes | signs)}
    if not found:
        raise reading.refusal(Message("columns_unknown", headings=headings), needs="columns")
    roles = _likeliest(reading, found, sample)
    if roles.twins:
        reason = Message("heading_twice", heading=roles.twins[0], setting=setting("columns"))
        raise reading.refusal(reason, line, needs="columns")
    _refuse_two_names(reading, roles, sample, line)
    free = [not text and place not in attributes | signs for place, text in enumerate(named)]
    columns = spread.with_unheaded_parts(roles.columns, sample, free)
    return roles._replace(columns=spread.with_signs(columns, named, sample, signs)), attributes


def _key(heading: str) -> str:
    return "".join(heading.split()).casefold()


def _likeliest(reading: Reading, found: dict[TableKind, Roles], sample: Sample) -> Roles:
    """A table of points with angles may be a list, a traverse form, or sights from one station."""
    first = next(iter(found.values()))
    form, polar = found.get(TableKind.TRAVERSE_FORM), found.get(TableKind.POLAR_BOOK)
    if first.kind not in (TableKind.COORDINATES, TableKind.TRAVERSE_FORM, TableKind.POLAR_BOOK):
        return first
    if form and _is_headed_as_traverse(form):
        return form
    if first.kind is TableKind.COORDINATES and (pairs := axis_pairs(first.columns)):
        cells = sample[first.columns[pairs[0][0]].index]
        if 10 * sum(map(bool, cells)) >= 9 * len(cells):
            return first
    if form and not (polar and (reading.settings.station or _turns_in_each_row(form, sample))):
        return form
    if polar and "angle" in polar.columns and "backsight" not in polar.columns:
        renamed = {role.replace("angle", "direction"): c for role, c in polar.columns.items()}
        return polar if "direction" in polar.columns else polar._replace(columns=renamed)
    return polar or first


def _is_headed_as_traverse(form: Roles) -> bool:
    words = frozenset().union(*(column.meanings for column in form.columns.values()))
    return bool(words & {"breaking", "back", "fore"})


def _turns_in_each_row(form: Roles, sample: Sample) -> bool:
    """A traverse has no angle at its last point, and no bearing from there."""
    turn = next(form.columns[role] for role in TURNS if role in form.columns)
    return all(sample[turn.index])


def _refuse_two_names(reading: Reading, roles: Roles, sample: Sample, line: int) -> None:
    """Beside `Nr.`, a column `Name` may hold the points' numbers or describe them."""
    role = "point" if "point" in roles.columns else "target"
    chosen = roles.columns.get(role)
    rival = next((c for c in roles.rivals.get(role, ()) if c.meanings <= {"number", "id"}), None)
    if chosen is None or rival is None or chosen.meanings & {"number", "id"}:
        return
    names, numbers = sample[chosen.index], sample[rival.index]
    are_words = 2 * sum(bool(re.search(r"[^\W\d]{4}", name)) for name in names) > len(names)
    counts_rows = list(numbers) in ([str(k + zero) for k in range(len(numbers))] for zero in (0, 1))
    is_doubtful = are_words or ("name" in chosen.meanings and not counts_rows)
    if is_doubtful and any(numbers) and chosen.heading != "point":
        reason = Message(
            "name_column_ambiguous",
            first=rival.heading,
            second=chosen.heading,
            setting=setting("attributes"),
        )
        raise reading.refusal(reason, line, needs="attributes")
