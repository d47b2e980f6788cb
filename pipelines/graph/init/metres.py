"""Side shots have no closure to show their unit, and need not stop the run of a metric office."""

from pipelines.graph.init.draft import Draft, Exhibit
from pipelines.graph.init.homes import Home
from schemas.message import Message

_METRE_SINCE = 1872
"""The Maß- und Gewichtsordnung of 1868 made the metre binding from this year."""
_METRIC = (None, "m", "m2", "a", "ha")


def assume_metres(draft: Draft, homes: list[Home]) -> None:
    """Mark a book's open unit as assumed unless something known by now speaks against it."""
    for book in draft.files:
        unit = book.open.get("length_unit")
        if book.is_book and unit and "m" in unit.options and "length_unit" not in book.doubts:
            objection = _against_metres(draft, book, homes)
            reason = objection or Message("init_metres_assumed")
            book.open["length_unit"] = unit._replace(reason=reason, is_assumed=not objection)


def _against_metres(draft: Draft, book: Exhibit, homes: list[Home]) -> Message | None:
    district, year = book.value("district") or "", book.value("date")
    files = [file for file in draft.files if (file.value("district") or "") == district]
    for file in (*files, *(home.lead for home in homes if home.district == district)):
        if (unit := file.value("length_unit") or file.value("area_unit")) not in _METRIC:
            return Message("init_unit_nearby", file=file.name, unit=unit)
    if year and year < _METRE_SINCE:
        return Message("init_before_the_metre", year=str(year))
    return None
