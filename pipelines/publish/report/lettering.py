"""Finding places for a map's names, clear of all lines, marks and other names.

All sizes are in units of the page. A box is (left, top, right, bottom), and a segment is its two
ends (x, y, x, y).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geodcore.arrays import Bools, Floats

FONT_SIZE = 11.0
_HEIGHT, _CLEARANCE = 13.0, 1.2
_BESIDE, _LED = (5.0, 7.5), (13.0, 20.0, 28.0, 38.0, 50.0, 65.0)
"""Gaps between a point and its name. Over the longer ones a line leads from one to the other."""
_TURNS = sorted(range(0, 360, 15), key=lambda turn: (turn % 90 != 45, turn % 45 != 0, turn))
_DIRECTIONS = np.array([(math.cos(t), -math.sin(t)) for t in np.radians(_TURNS)])
_SHIFTS = np.array(
    sorted(
        ((x, y) for x in range(-48, 49, 4) for y in range(-48, 49, 4)),
        key=lambda shift: math.hypot(*shift),
    )
)


class Lettered(NamedTuple):
    """The middle of a name, and the segment that leads to it if it needs one."""

    x: float
    y: float
    leader: Floats | None = None


def text_width(text: str) -> float:
    """Return an upper bound. The reader's font is not known, so this goes by a wide one."""

    def ems(letter: str) -> float:
        if letter in " .,:/-()'′":
            return 0.4
        if not letter.isascii() or letter in "MWmw@%":
            return 1.1
        return 0.65 if letter.isdigit() or letter.islower() else 0.85

    return FONT_SIZE * sum(map(ems, text))


class Lettering:
    """Hands out places within `frame`. `marks` are the boxes of the points' symbols."""

    def __init__(self, frame: Floats, segments: Floats, marks: Floats) -> None:
        self._frame, self._segments, self._marks = frame, segments, marks
        self._names = np.empty((0, 4))

    def beside(self, point: Floats, text: str) -> Lettered | None:
        """Place a point's name as near as there is room. It is None if there is none."""
        half = np.array([text_width(text), _HEIGHT]) / 2
        # Each box touches the circle of its gap with the side or corner that faces the point.
        to_middle = np.clip(_DIRECTIONS * 1.5, -1, 1) * half
        # A leader that ran through another point would seem to end there.
        apart = self._marks[~_overlap(np.hstack([point - 3.5, point + 3.5])[None], self._marks)[0]]
        in_the_way = np.vstack([_grown(self._names), apart])
        for gap in (*_BESIDE, *_LED):
            touching = point + _DIRECTIONS * gap
            boxes = np.hstack([touching + to_middle - half, touching + to_middle + half])
            for k in np.flatnonzero(self._are_free(boxes)):
                if gap in _BESIDE:
                    if self._is_nearest(point, boxes[k]):
                        return self._take(boxes[k])
                    continue
                leader = np.hstack([point + _DIRECTIONS[k] * 3.5, touching[k] - _DIRECTIONS[k] * 2])
                if not _crossed(in_the_way, leader[None]).any():
                    self._segments = np.vstack([self._segments, leader])
                    return self._take(boxes[k])._replace(leader=leader)
        return None

    def within(self, rings: Sequence[Floats], start: Floats, text: str) -> Lettered | None:
        """Place an area's name inside its rings, which must be among the segments."""
        half = np.array([text_width(text), _HEIGHT]) / 2
        for shifts in (_SHIFTS[:1], _SHIFTS[1:]):
            middles = (start + shifts)[_are_inside(start + shifts, rings)]
            boxes = np.hstack([middles - half, middles + half])
            if len(boxes) and (free := self._are_free(boxes)).any():
                return self._take(boxes[free.argmax()])
        return None

    def _take(self, box: Floats) -> Lettered:
        self._names = np.vstack([self._names, box])
        return Lettered(*(box[:2] + box[2:]) / 2)

    def _are_free(self, boxes: Floats) -> Bools:
        boxes = _grown(boxes)
        around = np.hstack([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])[None]
        segments = self._segments[_overlap(around, _bounds(self._segments))[0]]
        taken = np.vstack([self._marks, self._names])
        taken = taken[_overlap(around, taken)[0]]
        is_framed = np.hstack([boxes[:, :2] > self._frame[:2], boxes[:, 2:] < self._frame[2:]])
        is_free = np.asarray(is_framed.all(axis=1) & ~_overlap(boxes, taken).any(axis=1))
        is_free[is_free] = ~_crossed(boxes[is_free], segments).any(axis=1)
        return is_free

    def _is_nearest(self, point: Floats, box: Floats) -> bool:
        """Without a leader, a name is read as that of the nearest point."""
        points = np.vstack([point, (self._marks[:, :2] + self._marks[:, 2:]) / 2])
        gaps = np.hypot(*(points - np.clip(points, box[:2], box[2:])).T)
        is_other = np.hypot(*(points - point).T) > 0.1
        return bool((gaps[is_other] > gaps[0] + 2).all())


def _grown(boxes: Floats) -> Floats:
    return np.hstack([boxes[:, :2] - _CLEARANCE, boxes[:, 2:] + _CLEARANCE])


def _bounds(segments: Floats) -> Floats:
    starts, ends = segments[:, :2], segments[:, 2:]
    return np.hstack([np.minimum(starts, ends), np.maximum(starts, ends)])


def _overlap(boxes: Floats, others: Floats) -> Bools:
    """Return a row for each of `boxes`, with a column for each of `others`."""
    left, top, right, bottom = boxes.T[:, :, None]
    is_across = (left <= others[:, 2]) & (right >= others[:, 0])
    overlaps: Bools = is_across & (top <= others[:, 3]) & (bottom >= others[:, 1])
    return overlaps


def _crossed(boxes: Floats, segments: Floats) -> Bools:
    """A segment meets a box if their bounds overlap, and its line has corners on either side."""
    x, y = (boxes[:, :2] + boxes[:, 2:]).T[:, :, None] / 2
    half_width, half_height = (boxes[:, 2:] - boxes[:, :2]).T[:, :, None] / 2
    dx, dy = (segments[:, 2:] - segments[:, :2]).T
    aside = np.abs(dx * (y - segments[:, 1]) - dy * (x - segments[:, 0]))
    is_near = aside <= np.abs(dx) * half_height + np.abs(dy) * half_width
    crossed: Bools = is_near & _overlap(boxes, _bounds(segments))
    return crossed


def _are_inside(points: Floats, rings: Sequence[Floats]) -> Bools:
    """From a point inside, a ray to the right crosses the rings an odd number of times."""
    x0, y0, x1, y1 = np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in rings]).T
    x, y = points.T[:, :, None]
    is_right = ((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0) > 0) == (y1 > y0)
    inside: Bools = (((y0 > y) != (y1 > y)) & is_right).sum(axis=1) % 2 == 1
    return inside
