"""One point after each step of its conversion."""

from collections.abc import Iterator

import numpy as np

from geodcore.angles import DEGREE
from geodcore.arrays import Pair
from pipelines.publish.trail.wording import keyword
from pipelines.stages.placement import Placement
from schemas.message import Message, Text, term


def conversion_lines(placement: Placement, easting: float, northing: float) -> Iterator[Text]:
    steps = list(_trace(placement, easting, northing))
    width = max(len(str(name)) for name, _ in steps)
    for name, value in steps:
        yield Message("explain_step", name=name, gap=" " * (width - len(str(name))), value=value)


def _trace(placement: Placement, easting: float, northing: float) -> Iterator[tuple[Text, Text]]:
    """Yield the point after each exact step."""
    conversion, source = placement.conversion, placement.conversion.source
    scale = DEGREE if source.kind == "geographic" else 1.0
    pair = np.array([easting * scale]), np.array([northing * scale])
    given = _degrees(pair) if source.kind == "geographic" else _plane(easting, northing)
    yield Message("explain_in_system", system=source.id), given
    if not conversion.is_identity:
        way = conversion.ways[conversion.choose(*pair)[0]]
        pair = source.to_geographic(*pair)
        yield Message("explain_geographic"), _degrees(pair)
        for step in way.datum_steps:
            pair = step.forward(*pair)
            yield Message("explain_after_datum_step", name=step.name), _degrees(pair)
        pair = conversion.target.from_geographic(*pair)
        in_target = Message("explain_in_system", system=conversion.target.id)
        yield in_target, _plane(pair[0][0], pair[1][0])
    if tie := placement.tie:
        old = np.stack(pair, axis=1) * tie.factor
        places = tie.tie.fit(old)[0], tie.tie(old)[0]
        for tie_step, (east, north) in zip(tie.fit.steps, places, strict=True):
            kind = keyword(tie_step.kind, term("step", tie_step.kind))
            yield Message("explain_after_tie", kind=kind, name=tie_step.name), _plane(east, north)


def _degrees(pair: Pair) -> Message:
    return Message("explain_degrees", first=pair[0][0] / DEGREE, second=pair[1][0] / DEGREE)


def _plane(easting: float, northing: float) -> Message:
    return Message("explain_plane", easting=easting, northing=northing)
