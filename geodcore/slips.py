"""Finding the one wrong angle or side of a traverse, and the slip of the pen behind it.

Each observation is tried in turn as the only wrong one. What is left of the misclosure after the
best correction of that observation is its `remainder`; the true culprit leaves only noise.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Literal

from geodcore.angles import GON, signed
from geodcore.traverse import Traverse, side_vectors

_STRAIGHT = 5 * GON
_ODDS = 20
"""How much likelier than any other an observation must be before it is accused."""


@dataclass(frozen=True)
class Fault:
    """One explanation of a misclosure. `index` counts stations for an angle, and else sides."""

    kind: Literal["angle", "length", "bearing"]
    index: int
    correction: float
    remainder: float


def length_faults(sides: Sequence[complex], misclosure: complex) -> list[Fault]:
    """A wrong length leaves a misclosure parallel to its side."""
    turned = [misclosure * abs(side) / side for side in sides]
    return [
        Fault("length", k, part.real, abs(part.imag))
        for k, part in enumerate(turned)
        if abs(sides[k]) + part.real > 0
    ]


def bearing_faults(sides: Sequence[complex], misclosure: complex) -> list[Fault]:
    """A wrong compass bearing turns its side alone."""
    return [_turning("bearing", k, side, misclosure) for k, side in enumerate(sides)]


def angle_faults(traverse: Traverse) -> list[Fault]:
    """A wrong angle turns the rest of the traverse about its station."""
    if traverse.end is None:
        return []
    sides = side_vectors(traverse.lengths, traverse.bearings())
    misclosure = traverse.end - traverse.start - sum(sides)
    tails = list(accumulate(reversed(sides), initial=0j))[::-1]
    angular = traverse.angular_misclosure()
    if angular is None:
        return [_turning("angle", k, t, misclosure) for k, t in enumerate(tails[:-1]) if t]
    turn = cmath.rect(1, angular) - 1
    return [
        Fault("angle", k, angular, abs(misclosure - tails[k] * turn))
        for k in traverse.closed_stations()
    ]


def _turning(kind: Literal["angle", "bearing"], k: int, arm: complex, misclosure: complex) -> Fault:
    wanted = arm + misclosure
    return Fault(kind, k, cmath.phase(wanted / arm), abs(abs(wanted) - abs(arm)))


def is_straight(sides: Sequence[complex]) -> bool:
    """Tell whether all sides are so nearly parallel that their lengths cannot be told apart."""
    return all(abs(signed(2 * cmath.phase(side / sides[0]))) < 2 * _STRAIGHT for side in sides)


def plausible(faults: Sequence[Fault], noise: float, limit: float) -> list[Fault]:
    """Return the explanations that cannot be ruled out, best first. One alone is an accusation.

    `noise` is the misclosure to expect of a sound traverse, and `limit` the largest allowed.
    """
    ranked = sorted((f for f in faults if f.remainder <= limit), key=lambda f: f.remainder)
    if not ranked:
        return []
    best = ranked[0].remainder
    reach = best**2 + 2 * math.log(_ODDS) * max(noise, best) ** 2
    return sorted((f for f in faults if f.remainder**2 <= reach), key=lambda f: f.remainder)


def misreadings(written: str) -> Iterator[tuple[Literal["swapped", "digit"], str]]:
    """Yield what may have been meant by `written`: two digits swapped, or one digit wrong."""
    places = [k for k, character in enumerate(written) if character.isdigit()]
    for a, b in pairwise(places):
        if written[a] != written[b]:
            yield (
                "swapped",
                written[:a] + written[b] + written[a + 1 : b] + written[a] + written[b + 1 :],
            )
    for place in places:
        for digit in "0123456789".replace(written[place], ""):
            yield "digit", written[:place] + digit + written[place + 1 :]
