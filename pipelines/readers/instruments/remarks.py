"""Notes on an instrument's book as a whole, once all its sights are known."""

from pipelines.readers.reading import MOST_NAMED, Reading
from schemas.message import Message


def on_scale(reading: Reading) -> None:
    is_projected = reading.system and reading.system.projection
    for factor, was_scaled in sorted({(s.scale, s.was_scaled) for s in reading.sights}):
        if factor == 1:
            continue
        if is_projected:
            reading.note(Message("scale_factor_replaced", factor=factor))
        if was_scaled:
            reading.note(Message("scale_factor_contained", factor=factor))
        elif not is_projected:
            reading.note(Message("scale_factor_used", factor=factor))


def on_blank_heights(reading: Reading) -> None:
    """Name the sights whose heights count a blank as zero, though other sights have a value."""
    sights = [s for s in reading.sights if s.zenith and (s.slope_distance or s.distance)]
    if any(s.target_height for s in sights) and (
        lines := [s.line for s in sights if s.target_height is None]
    ):
        reading.note(Message("target_height_blank", count=len(lines), lines=lines[:MOST_NAMED]))
    if any(s.instrument_height for s in sights) and (
        stations := sorted({s.station for s in sights if s.instrument_height is None})
    ):
        reading.note(Message("instrument_height_blank", stations=stations))


def on_lost_book(reading: Reading) -> None:
    """Say why a file with set-ups has no sight, as it would pass for a coordinate list."""
    if reading.first_rejection and not reading.sights:
        line, reason = reading.first_rejection
        reading.note(Message("no_usable_sight", line=line, reason=reason))
