"""Columns of angles, and the evidence for their unit."""

import re
from collections.abc import Sequence

import numpy as np

from geodcore.arrays import Floats
from pipelines.errors import problem_of, setting
from pipelines.notation import is_sexagesimal, parse_angle
from pipelines.readers.reading import Reading
from pipelines.readers.typed.numbers import NO_VALUE, lookalike
from pipelines.readers.typed.rows import Rows
from schemas.message import Message

_PLAIN = re.compile(r"\d{1,3}(?:[.,]\d*)?", re.ASCII)


def unit_from_values(reading: Reading, texts: Sequence[str]) -> str:
    """Return the unit of angles whose file states none: the setting, or else clear evidence."""
    if reading.settings.angle_unit:
        reading.note(Message("angle_unit_as_set", unit=reading.settings.angle_unit))
        return reading.settings.angle_unit
    filled = [text for text in texts if re.search(r"\d", text)]
    if sum(map(is_sexagesimal, filled)) * 2 >= len(filled):
        reading.note(Message("angle_unit_by_spelling"))
        return "dms"
    sizes = [float(text.replace(",", ".")) for text in filled if _PLAIN.fullmatch(text)]
    # One such value alone could be a slip in a book of degrees.
    if sum(360 < size <= 400 for size in sizes) >= max(2, len(sizes) / 50):
        reading.note(Message("angle_unit_by_size"))
        return "gon"
    raise reading.refusal(
        Message(
            "angle_unit_ambiguous",
            text=max(filled[:20], key=len)[:30],
            setting=setting("angle_unit"),
        ),
        needs="angle_unit",
    )


def stated_unit(rows: Rows, role: str) -> str | None:
    """Return the unit in a column's heading. "Grad" is degrees in German and gon in English."""
    unit, chosen = rows.layout.columns[role].unit, rows.reading.settings.angle_unit
    if unit == "deg" and chosen in ("dms", "packed"):
        return chosen
    return unit if unit in ("gon", "deg", "dms", "packed") else None


def parse_column(rows: Rows, role: str, unit: str, texts: Sequence[str]) -> Floats:
    values = np.full(len(rows), np.nan)
    for row, text in enumerate(texts):
        if text not in NO_VALUE:
            try:
                values[row] = parse_angle(text, unit)
            except ValueError as error:
                advice = lookalike(text) or Message(
                    "correct_or_check_setting", setting=setting("angle_unit")
                )
                rows.fail(
                    row,
                    Message(
                        "cell_bad_angle",
                        heading=rows.layout.columns[role].heading,
                        text=text[:60],
                        problem=problem_of(error),
                        advice=advice,
                    ),
                )
    return values
