"""Points from loci (geometrische Örter): each measure or condition leaves a line or a circle."""

import math
from typing import NamedTuple, TypeAlias

from geodcore.plane import Position

_GLANCING = 0.02
"""Loci that meet at an angle with a smaller sine fix no point."""


class Straight(NamedTuple):
    """`direction` has the length 1."""

    point: Position
    direction: complex

    def normal(self, place: Position) -> complex:
        return self.direction * 1j

    def miss(self, place: Position) -> float:
        return abs(((place - self.point) / self.direction).imag)


class Circle(NamedTuple):
    centre: Position
    radius: float

    def normal(self, place: Position) -> complex:
        return unit(place - self.centre)

    def miss(self, place: Position) -> float:
        return abs(abs(place - self.centre) - self.radius)


Locus: TypeAlias = Straight | Circle


class Cut(NamedTuple):
    """`sine` is that of the angle at which the two loci meet."""

    place: Position
    sine: float


def unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1 + 0j


def circle_through(a: Position, b: Position, c: Position) -> Locus:
    u, v = b - a, c - a
    area = (u.conjugate() * v).imag
    if abs(area) <= 1e-9 * abs(u) * abs(v):
        return Straight(a, unit(u))
    arm = (abs(u) ** 2 * v - abs(v) ** 2 * u) / (2j * area)
    return Circle(a + arm, abs(arm))


def cuts(first: Locus, second: Locus) -> list[Cut]:
    """Return where two loci cross. Where they touch, a small error would move the point far."""
    if isinstance(first, Straight):
        places = _on_straight(first, second)
    elif isinstance(second, Straight):
        return cuts(second, first)
    else:
        chord = _common_chord(first, second)
        places = _on_straight(chord, second) if chord else []
    found = (Cut(p, abs((first.normal(p) / second.normal(p)).imag)) for p in places)
    return [cut for cut in found if cut.sine >= _GLANCING]


def _common_chord(first: Circle, second: Circle) -> Straight | None:
    if not (span := abs(axis := second.centre - first.centre)):
        return None
    along = (span**2 + first.radius**2 - second.radius**2) / (2 * span)
    return Straight(first.centre + along * axis / span, 1j * axis / span)


def _on_straight(line: Straight, other: Locus) -> list[Position]:
    if isinstance(other, Straight):
        sine = (line.direction / other.direction).imag
        offset = ((other.point - line.point) / other.direction).imag
        return [line.point + line.direction * offset / sine] if sine else []
    centre = (other.centre - line.point) / line.direction
    if abs(centre.imag) > other.radius:
        return []
    half = math.sqrt(other.radius**2 - centre.imag**2)
    return [line.point + line.direction * (centre.real + step) for step in (half, -half)]
