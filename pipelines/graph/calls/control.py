"""What is special about reading a control file: the names of its settings, and its system."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa

from pipelines.errors import RefusedFileError, setting
from pipelines.readers import Reading, read_points
from pipelines.reference.system import LOCAL, System
from pipelines.stages.listing import numbers
from schemas.job import OF_CONTROL, ReadSettings
from schemas.message import Message, Text

_OWN_NAMES = {
    spelling: setting(OF_CONTROL + name)
    for name in ReadSettings.model_fields
    for spelling in (name, setting(name))
}


class ControlReading(Reading):
    """Its advice names `control_settings`, since the source's own settings do not reach it."""

    def note(self, finding: Message) -> None:
        super().note(_readdressed(finding))

    def reject(self, line: int, text: str, reason: Message) -> None:
        super().reject(line, text, _readdressed(reason))

    def refusal(
        self, reason: Message, line: int | None = None, needs: str | None = None
    ) -> RefusedFileError:
        return super().refusal(_readdressed(reason), line, needs)


def _readdressed(value: Any, key: str = "") -> Any:
    if isinstance(value, Message):
        message = copy(value)
        message.parameters = {k: _readdressed(v, k) for k, v in value.parameters.items()}
        return message
    if isinstance(value, tuple):
        return tuple(_readdressed(member, key) for member in value)
    # A bare word, such as `station`, may also be a heading that the message quotes.
    is_setting = value in _OWN_NAMES and (key.startswith("setting") or " " in value)
    return _OWN_NAMES[value] if is_setting else value


def control_points(reading: Reading, wanted: System | None) -> Iterator[pa.Table]:
    """Yield the points in the system in which they are needed. None stands for any plane."""
    batches = list(read_points(reading))
    reading.stretches.forget_lone_district()
    own = reading.system
    if wanted is LOCAL:
        wanted = None
    if wanted is None and reading.is_geographic:
        raise RefusedFileError(
            reading.source.name, None, Message("control_needs_plane", setting=setting("system"))
        )
    if wanted is None or own is None or own is wanted or own in wanted.zones.values():
        yield from batches
        return
    _require_exact_formula(reading, own, wanted)
    reading.note(Message("control_converted", own=own.id, wanted=wanted.id))
    reading.system, reading.is_geographic = wanted, wanted.kind == "geographic"
    for batch in batches:
        given = numbers(batch, "easting"), numbers(batch, "northing")
        with np.errstate(all="ignore"):
            pair = wanted.from_geographic(*own.to_geographic(*given))
        if (lost := np.isfinite(given[0]) & ~wanted.contains(*pair)).any():
            line = batch["line"][int(lost.argmax())].as_py()
            raise reading.refusal(Message("point_beyond_target", system=wanted.id), line)
        for name, values in zip(("easting", "northing"), pair, strict=True):
            column = pa.array(values, from_pandas=True)
            batch = batch.set_column(batch.column_names.index(name), name, column)
        yield batch


def _require_exact_formula(reading: Reading, own: System, wanted: System) -> None:
    """A datum step errs by decimetres or more, and a tie would pass that off as centimetres."""
    is_exact = own.datum == wanted.datum and not (own.accuracy_m or wanted.accuracy_m)
    if is_exact and not wanted.zones:
        return
    remedy: Text = ""
    if (own.id, wanted.datum) == ("EPSG:4326", "EPSG:4258"):
        remedy = Message("control_may_be_etrs89", setting=setting("system"))
    raise reading.refusal(
        Message("control_in_other_datum", own=own.id, wanted=wanted.id, remedy=remedy)
    )
