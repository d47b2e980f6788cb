"""The compute stage: field books and networks, on the known points that they name."""

from collections.abc import Sequence

import pyarrow as pa

from pipelines.errors import FestpunktError
from pipelines.readers import Reading
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.system import System
from pipelines.stages import fieldbook
from pipelines.stages.audit import Audit
from pipelines.stages.known import gather, in_one_system
from pipelines.stages.result import Result
from schemas.tables import POINTS


def named_points(readings: Sequence[Reading]) -> pa.Array:
    names: set[str | None] = set()
    for reading in readings:
        for sight in reading.sights:
            names.update((sight.station, sight.target, sight.backsight, sight.line_end))
        names.update(reading.network.points if reading.network else ())
    return pa.array(sorted(filter(None, names)), pa.string())


def compute_survey(
    readings: Sequence[Reading],
    listed: pa.Table,
    system: System | None,
    catalogue: Catalogue,
    audit: Audit,
) -> Result:
    """Compute, or adjust if the settings or a network ask for it. `listed` are points of lists."""
    if system and system.kind == "geographic":
        raise FestpunktError(
            f"field books need a plane, and {system.id} is geographic; name a projected system."
        )
    plane, notes = system, list[str]()
    if system:
        plane, listed, notes = in_one_system(listed, system, catalogue)
    sights = [sight for reading in readings for sight in reading.sights]
    networks = [reading.network for reading in readings if reading.network]
    if networks or audit.settings.adjust:
        from pipelines.stages.adjust import adjust

        result = adjust(sights, networks, gather(listed), plane, audit)
    else:
        result = fieldbook.compute(sights, gather(listed), plane, audit)
    if system:
        result.add(POINTS, POINTS.with_columns(result.take(POINTS), source_system=system.id))
    for note in notes:
        result.note(note)
    return result
