"""How often each kind of slip is made, and how large it is: the priors for `blame`.

Every rate and share here is our own estimate. We know of no published count of slips in field
books. A size is the correction that undoes the slip, in metres or radians.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

READING_RATE = 0.015
"""How often an angle, a bearing or a side is grossly wrong."""
POINT_RATE = 0.015
"""How often a known point is, unless something confirms it."""
NUMBER_RATE = 0.003
"""How often a known point is booked under the number of another."""
OTHER_RATE = 0.001
"""How often a traverse fails for a reason that no hypothesis covers."""
CONFIRMED_FACTOR = 0.01
"""What is left of `POINT_RATE` for a point that a passed check confirms."""
FREE_SHIFT_SHARE = 0.2
"""The share of wrong known points that are off in both coordinates."""

LENGTH_RANGE = (0.3, 200.0)
ANGLE_RANGE = (1e-4, math.pi)
"""An arbitrary slip is as likely in one decade of its range as in another."""

SlipKind: TypeAlias = Literal["tape", "face", "unit", "units", "sign", "swapped", "digit"]
"""A `unit` is one whole degree or gon, and `units` are two to ten of them."""
SIDE_SHARES: Mapping[SlipKind, float] = {"tape": 0.3, "swapped": 0.15, "digit": 0.45}
"""The share of each kind among the slips in a side. What is left is of arbitrary size."""
ANGLE_SHARES: Mapping[SlipKind, float] = {
    "face": 0.1, "unit": 0.15, "swapped": 0.1, "digit": 0.3, "units": 0.05,
}  # fmt: skip
NUMBER_SHARES: Mapping[SlipKind, float] = {"swapped": 0.2, "digit": 0.6}
"""For a number that was only copied, such as a coordinate or an area."""
SIGNED_SHARES: Mapping[SlipKind, float] = {"sign": 0.3, "swapped": 0.15, "digit": 0.45}
"""For an offset or a height difference."""
SEVERAL_UNITS = [k for k in range(-10, 11) if abs(k) > 1]


class Sizes(NamedTuple):
    """How likely a slip is: at each `typical` size by its rate, and else anywhere in `span`."""

    typical: Sequence[float]
    rates: Sequence[float]
    arbitrary_rate: float
    span: tuple[float, float]


class PenSlips(NamedTuple):
    """The corrections that would undo two swapped digits, or one wrong digit."""

    swapped: list[float]
    digit: list[float]


def pen_slips(numbers: Sequence[tuple[str, Sequence[float]]]) -> PenSlips:
    """Each number is given as it is written, with what each of its digits counts."""
    found = PenSlips([], [])
    for text, places in numbers:
        digits = list(zip((int(c) for c in text if c.isdecimal()), places, strict=True))
        found.swapped.extend((b - a) * (p - q) for (a, p), (b, q) in pairwise(digits) if a != b)
        found.digit.extend([(new - a) * p for a, p in digits for new in range(10) if new != a])
    return found


def side_sizes(pen: PenSlips, tape_length: float) -> Sizes:
    kinds = [(SIDE_SHARES["tape"], [tape_length, -tape_length]), *_of_pen(pen, SIDE_SHARES)]
    return _sizes(READING_RATE, kinds, LENGTH_RANGE)


def angle_sizes(pen: PenSlips, whole_unit: float, exchanged: Sequence[float]) -> Sizes:
    """`exchanged` is the correction if backsight and foresight have each other's numbers."""
    kinds = [
        (ANGLE_SHARES["face"], [math.pi]),
        (ANGLE_SHARES["unit"], [whole_unit, -whole_unit]),
        (ANGLE_SHARES["units"], [k * whole_unit for k in SEVERAL_UNITS]),
        (0.03, exchanged),
        *_of_pen(pen, ANGLE_SHARES),
    ]
    return _sizes(READING_RATE, kinds, ANGLE_RANGE)


def coordinate_slips(coordinate: float) -> PenSlips:
    """Coordinates were summed by hand, so a wrong digit may have carried into the next."""
    text = f"{abs(coordinate):.2f}"
    places = [math.copysign(10.0**k, coordinate) for k in range(len(text) - 4, -3, -1)]
    digit = [step * place for place in places for step in range(-9, 10) if step]
    return pen_slips([(text, places)])._replace(digit=digit)


def point_sizes(pen: PenSlips, rate: float, span: tuple[float, float] = LENGTH_RANGE) -> Sizes:
    return _sizes(rate, _of_pen(pen, NUMBER_SHARES), span)


def arbitrary_density(size: float, span: tuple[float, float]) -> float:
    """Return the density of an arbitrary slip, of either sign, at this size."""
    return 1 / (2 * math.log(span[1] / span[0]) * abs(size))


def _of_pen(pen: PenSlips, shares: Mapping[SlipKind, float]) -> list[tuple[float, list[float]]]:
    return [(shares["swapped"], pen.swapped), (shares["digit"], pen.digit)]


def _sizes(
    rate: float, kinds: Sequence[tuple[float, Sequence[float]]], span: tuple[float, float]
) -> Sizes:
    """Spread each kind's share over its sizes. What is left goes to the arbitrary slips."""
    typical: list[float] = []
    rates: list[float] = []
    for share, sizes in kinds:
        if sizes:
            typical += sizes
            rates += [rate * share / len(sizes)] * len(sizes)
    return Sizes(typical, rates, rate - sum(rates), span)


def misreadings(written: str) -> Iterator[tuple[Literal["swapped", "digit"], str]]:
    """Yield what may have been meant by `written`: two digits swapped, or one digit wrong.

    They come in the order of `pen_slips`.
    """
    places = [k for k, character in enumerate(written) if character.isdecimal()]
    for a, b in pairwise(places):
        if written[a] != written[b]:
            yield (
                "swapped",
                written[:a] + written[b] + written[a + 1 : b] + written[a] + written[b + 1 :],
            )
    for place in places:
        for digit in "0123456789".replace(written[place], ""):
            yield "digit", written[:place] + digit + written[place + 1 :]
