"""Explaining a name: which points or parcels it fits, and which entry of a point is current."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from pipelines.errors import FestpunktError, closest, place
from pipelines.publish import labels
from pipelines.publish.labels import locality_of
from pipelines.publish.stored_run import StoredRun
from pipelines.publish.trail.account import Account
from pipelines.publish.trail.records import Records, is_entry_of
from pipelines.publish.trail.wording import Explanation, full_name, status
from pipelines.store import Store, sql
from pipelines.store.sql import Row
from schemas.identity import Locality, PointId
from schemas.manifest import Manifest
from schemas.message import Language, Message, Text, render

_REASONS = {
    "best checked": Message("explain_best_checked"),
    "newest": Message("explain_newest"),
    "most accurate": Message("explain_most_accurate"),
    "first listed": Message("explain_first_listed"),
}
_Point: TypeAlias = tuple[Row, list[Row]]
"""A point's row of `current_points`, and all its entries."""


def explain(
    store: Store, manifest: Manifest, name: str, district: str | None, language: Language = "en"
) -> list[str]:
    """Return the lines of the account of each point and each parcel that the name fits."""
    with sql.open_run(store, manifest) as connection:
        records = Records(connection, StoredRun(store, manifest))
        points, parcels = _fitting(records, name, district)
        several = _if_several(name, [best for best, _ in points], parcels)
        lines = [render(several, language), ""] if several else []
        found = [own for best, entries in points for own in _of_point(records, best, entries)]
        found += [_of_parcel(records, parcel) for parcel in parcels]
        return [*lines, *(line for own in found for line in own.printed(language))]


def explanation_of(records: Records, point: PointId) -> list[Explanation]:
    """Explain each entry of one point, the current one first, and none of its namesakes."""
    for best, entries in _points(records, point.name):
        if point in map(PointId.of, entries):
            return list(_of_point(records, best, entries))
    raise _not_found(records, point.label(Locality()))


def parcel_explanation(records: Records, parcel_id: str) -> Explanation:
    for parcel in records.rows("from parcels where parcel_id = $1", parcel_id):
        return _of_parcel(records, parcel)
    run = records.run.manifest.number
    raise FestpunktError(Message("explain_no_parcel", parcel_id=parcel_id, run=run))


def _fitting(records: Records, name: str, district: str | None) -> tuple[list[_Point], list[Row]]:
    def is_meant(row: Row, column: str) -> bool:
        named = labels.named(row, column)
        return labels.fits(name, named) and district in (None, named.district)

    points = [
        (best, entries)
        for best, entries in _points(records, name)
        if any(is_meant(entry, "point") for entry in entries)
    ]
    parcels = [row for row in _parcels(records, name) if is_meant(row, "parcel")]
    if not (points or parcels):
        raise _not_found(records, name)
    return points, parcels


def _points(records: Records, name: str) -> Iterator[_Point]:
    """Yield each point of that number."""
    current, entries = records.current([name]), records.entries([name])
    for best in current:
        yield best, [own for own in entries if is_entry_of(PointId.of(own), best, current)]


def _parcels(records: Records, name: str) -> list[Row]:
    query = """from parcels where parcel in (select unnest($1::text[]))
        order by district, section, file, line"""
    return records.rows(query, labels.numbers_in([name]))


def _if_several(name: str, points: Sequence[Row], parcels: Sequence[Row]) -> Text | None:
    named = [Message("explain_a_point", name=_in_full(row, "point")) for row in points]
    named += [Message("explain_a_parcel", name=_in_full(row, "parcel")) for row in parcels]
    fitting = list(dict.fromkeys(named))
    return Message("explain_several", name=name, fitting=fitting) if len(fitting) > 1 else None


def _in_full(row: Row, column: str) -> str:
    return labels.named(row, column).label(Locality())


def _not_found(records: Records, name: str) -> FestpunktError:
    """If the number exists somewhere else, that is the best hint."""
    near = [_in_full(row, "point") for row in records.entries([name])]
    if near:
        hint: Text = Message("explain_only_elsewhere", names=list(dict.fromkeys(near))[:5])
    else:
        query = "select point from points order by levenshtein(point, $1) limit 5"
        hint = closest(name, (row["point"] for row in records.rows(query, name)))
    run = records.run.manifest.number
    return FestpunktError(Message("explain_no_point", name=name, run=run, hint=hint))


def _of_point(records: Records, best: Row, entries: list[Row]) -> Iterator[Explanation]:
    """The current entry comes first."""
    origin = ("file", "line", "section", "easting")
    first = next(own for own in entries if all(own[key] == best[key] for key in origin))
    others = [own for own in entries if own is not first]
    yield Account(records, first, entries).explanation(list(_as_current(best, first, others)))
    for entry in others:
        standing = [
            Message("explain_not_current", origin=_origin(best)),
            Message("explain_this_entry", origin=_origin(entry)),
        ]
        yield Account(records, entry, entries).explanation(standing)


def _as_current(best: Row, entry: Row, others: Sequence[Row]) -> Iterator[Text]:
    if not others:
        yield Message("explain_only_entry", origin=_origin(best))
    else:
        why = _REASONS.get(best["reason"], Message("explain_only_position"))
        if best["easting"] is None:
            why = Message("explain_no_position")
        yield Message("explain_current", count=len(others) + 1, why=why, origin=_origin(best))
    if best["easting"] is not None:
        accuracy = best["accuracy_class"] or Message("explain_not_known")
        yield Message("explain_classes", accuracy=accuracy, trust=best["trust_class"])
    if entry["height"] is None and best["height"] is not None:
        yield Message("explain_other_height", height=best["height"])


def _origin(entry: Row) -> Text:
    where = place(entry["file"], entry["line"])
    if entry["date"]:
        return Message("explain_dated", place=where, date=entry["date"])
    return Message("explain_undated", place=where)


def _of_parcel(records: Records, parcel: Row) -> Explanation:
    name = full_name(parcel["parcel"], locality_of(parcel))
    return Explanation.of(
        Message("explain_parcel", name=name, status=status(parcel["status"])),
        (Message("explain_source"), [place(parcel["file"], parcel["line"])]),
        (Message("explain_flagged_by"), records.causes(parcel)),
        (Message("explain_doubtful_corners"), _doubtful_corners(records, parcel)),
    )


def _doubtful_corners(records: Records, parcel: Row) -> Iterator[Text]:
    """A parcel is drawn on the current entries, so only their status counts."""
    home, written = locality_of(parcel), parcel["boundary_points"] or []
    names, current = records.as_written(written), records.current(written)
    doubtful = [row for row in current if row["status"] != "ok"]
    for corner in sorted({point for name in written if (point := names.find(name, home))}):
        for best in (row for row in doubtful if is_entry_of(corner, row, current)):
            yield Message("explain_corner", name=corner.label(home), status=status(best["status"]))
