"""What the fields of a layer mean. Their names are taken as the headings of a list are."""

from pipelines.errors import RefusedFileError, setting
from pipelines.readers.reading import Reading
from pipelines.readers.typed.headings import TableKind, classify
from schemas.message import Message
from schemas.tables import POINTS

_GEOMETRY = ("Ordinate", "Abszisse")
"""These stand in for the geometry, so that fields without coordinates make a list too."""
_CUT_SHORT = {
    heading[:10]: heading
    for heading in (
        "punktnummer",
        "punktkennung",
        "punktbezeichnung",
        "pointnumber",
        "point_number",
    )
}
"""A Shapefile keeps ten letters of a field's name."""
_EXPORTED = POINTS.columns.keys() - {"point", "easting", "northing", "height", "code", "section"}


def is_own_export(fields: list[str]) -> bool:
    return {"point", "accuracy_m"} <= set(fields)


def find_roles(reading: Reading, fields: list[str]) -> dict[str, int]:
    """Return the place of the field for `point`, and of any for a height, a code or coordinates."""
    given = reading.settings.columns or ()
    if len(given) > len(fields):
        raise _unnamed(reading, fields)
    plain = {name.casefold() for name in reading.settings.attributes}
    if is_own_export(fields):
        plain |= _EXPORTED | {name.casefold() for name in fields if name.startswith("source_")}
    headings = [
        "" if name.casefold() in plain else _CUT_SHORT.get(name.casefold(), name)
        for name in (*given, *fields[len(given) :])
    ]
    found = classify([*headings, *_GEOMETRY])
    if found is None or found[0] is not TableKind.COORDINATES:
        raise _unnamed(reading, fields)
    columns = {role: c for role, c in found[1].items() if c.index < len(fields)}
    if "point" not in columns:
        raise _unnamed(reading, fields)
    doubtful = [heading for heading in found[2] if heading not in _GEOMETRY]
    if "height" in columns and columns["height"].unit not in (None, "m"):
        doubtful.append(headings[columns["height"].index])
    if doubtful:
        reason = Message("layer_field_doubtful", field=doubtful[0], setting=setting("attributes"))
        raise reading.refusal(reason, needs="attributes")
    roles = {role: column.index for role, column in columns.items()}
    reading.note(
        Message("layer_fields_used", fields=[f"{fields[k]} = {r}" for r, k in roles.items()])
    )
    if headings[roles["point"]].casefold() == "id":  # often a mere count of the rows
        reading.note(Message("layer_named_by_id", setting=setting("columns")))
    return roles


def _unnamed(reading: Reading, fields: list[str]) -> RefusedFileError:
    if not fields:
        return reading.refusal(Message("layer_without_fields"))
    reason = Message("layer_without_names", fields=fields, setting=setting("columns"))
    return reading.refusal(reason, needs="columns")
