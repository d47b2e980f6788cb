"""Finding where a book turned its circle without saying so.

A station that is occupied twice in a row, or a further set (Satz), shows only in a target that is
read again at another place of the circle.
"""

from collections.abc import Sequence
from itertools import groupby

from geodcore.angles import GON, signed
from pipelines.readers.reading import Reading
from pipelines.readers.records import Sight
from schemas.message import Message

_ANOTHER_CIRCLE = 2.5 * GON


def is_another_circle(turn: float) -> bool:
    """Tell whether two readings differ by more than a change of face, which doubling cancels."""
    return abs(signed(2 * turn)) > 2 * _ANOTHER_CIRCLE


def split_rounds(reading: Reading) -> None:
    """Start a new `set` where the circle was turned, or a new `setup` if one target is repeated."""
    read = (s for s in reading.sights if s.direction is not None and s.set is None and not s.frame)
    for _, run in groupby(read, lambda sight: (sight.station, sight.setup)):
        first, *later = _rounds(list(run))
        for sights in later:
            again = {s.target for s in first} & {s.target for s in sights}
            kind = "set" if len(again) > 1 else "setup"
            if kind == "setup" and sights[0].setup_is_named:
                continue  # the book names its set-ups, so this is a slip
            reading.note(Message("assumed_circle_turned"))
            name = f"line {sights[0].line}"
            for sight in sights:
                setattr(sight, kind, name)


def _rounds(sights: Sequence[Sight]) -> list[list[Sight]]:
    rounds: list[list[Sight]] = [[]]
    seen: dict[str, float] = {}

    def moved(sight: Sight) -> bool:
        return is_another_circle((sight.direction or 0.0) - seen[sight.target])

    for sight, following in zip(sights, [*sights[1:], None], strict=True):
        # If the next reading fits the old circle, or none follows, this one is merely a slip.
        turned = following and (following.target not in seen or moved(following))
        if sight.target in seen and moved(sight) and turned and len(seen) > 1:
            rounds.append([])
            seen.clear()
        rounds[-1].append(sight)
        seen.setdefault(sight.target, sight.direction or 0.0)
    return rounds
