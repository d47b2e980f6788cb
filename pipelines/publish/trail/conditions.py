"""The geometric conditions that name a point. No view has them, only their files' parts."""

from collections.abc import Iterator

import pyarrow.compute as pc

from pipelines.errors import place
from pipelines.publish.labels import locality_of
from pipelines.publish.trail.records import Records
from pipelines.readers.records import Condition
from pipelines.readers.stretches import Stretch, Stretches
from pipelines.readers.tables import CONDITIONS, STRETCHES
from pipelines.store.shelves import StoreShelf
from pipelines.store.sql import Row
from schemas.identity import Locality, PointId
from schemas.message import Message, Text, term
from schemas.parts import ReadPart


def condition_lines(records: Records, entry: Row) -> tuple[list[Text], list[Text]]:
    """Return those between a constructed point and its parents, and then the others."""
    point, home = PointId.of(entry), locality_of(entry)
    found = list(_naming(records, point.name))
    names = records.as_written(name for condition, _ in found for name in condition.points)
    parents = set(entry["depends_on"] or ()) if entry["method"] == "construction" else set()
    constructing, further = list[Text](), list[Text]()
    for condition, where in found:
        members = [names.find(name, where) for name in condition.points]
        if point not in members:
            continue
        pairs = zip(members, condition.points, strict=True)
        labels = [member.label(home) if member else written for member, written in pairs]
        # A line or a circle follows from two other points, and `same` has only one.
        is_basis = len(parents.intersection(labels)) >= min(2, len(labels) - 1)
        kind = term("observation", condition.kind)
        what = Message("explain_condition", kind=kind, points=" ".join(labels))
        if condition.value is not None:
            what = Message("explain_condition_value", condition=what, value=condition.value)
        line = Message("explain_with_place", what=what, place=place(condition.file, condition.line))
        (constructing if is_basis else further).append(line)
    return constructing, further


def _naming(records: Records, number: str) -> Iterator[tuple[Condition, Locality]]:
    """Yield the conditions that may name a point of this number, and where each was written."""
    store = records.run.store
    shelf = StoreShelf(store)
    for part in records.run.manifest.parts.values():
        if not (isinstance(part, ReadPart) and CONDITIONS.name in part.tables):
            continue
        read = (CONDITIONS.name, STRETCHES.name)
        store.require_intact(file.path for name, file in part.tables.items() if name in read)
        further = STRETCHES.to_records(shelf.batches([part], STRETCHES))
        stretches = Stretches([Stretch(0, part.locality), *further])
        for batch in shelf.batches([part], CONDITIONS):
            is_named = pc.ends_with(pc.list_flatten(batch["points"]), number)
            rows = pc.unique(pc.list_parent_indices(batch["points"]).filter(is_named))
            for condition in CONDITIONS.to_records([batch.take(rows)]):
                yield condition, stretches.at(condition.line)
