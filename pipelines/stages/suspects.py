"""From a misfit to the written number that is to blame, and to what was probably meant.

A check says by how much a number would have to change. Each typical slip is weighed by how often it
is made and how well it gives that change. It is suggested only if it outweighs all the others,
together with a slip of no typical size. A wrong suggestion is worse than none.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from geodcore import slips
from geodcore.slips import SlipKind
from pipelines.stages.audit import Check, Suspected
from pipelines.stages.written import NumberCell, corrections, in_line
from schemas.message import Message

SLACK_SIGMAS = 4
_ODDS = 10
"""How much likelier than all else together a slip must be before it is suggested."""
_ZERO_FACTOR = 0.01
"""A circle that was set to zero has hardly been misread."""
_PEN = {"swapped": Message("slip_swapped_digits"), "digit": Message("slip_wrong_digit")}


class Doubt(NamedTuple):
    """A check would pass if each of the `cells` grew by `change`, in metres or radians.

    `change` is NaN if it is not known. `shares` says how often each kind of slip is made there.
    `others` counts the readings elsewhere in which a slip would show as a misfit of any size.
    """

    cells: Sequence[NumberCell]
    change: float = math.nan
    sigma: float = math.nan
    shares: Mapping[SlipKind, float] = slips.NUMBER_SHARES
    tape_length: float = 0.0
    others: int = 0


class Mend(NamedTuple):
    """A typical slip, undone. `texts` has what each cell of the doubt would then say."""

    kind: SlipKind
    change: float
    texts: tuple[str, ...]
    weight: float


class WeighedDoubt(NamedTuple):
    """`weight` is that of all slips in these cells, and `best` the likeliest typical one."""

    cells: Sequence[NumberCell]
    weight: float
    best: Mend | None = None

    @property
    def mend(self) -> Mend | None:
        best = self.best
        return best if best and best.weight >= _ODDS * (self.weight - best.weight) else None


def weigh_doubt(doubt: Doubt) -> WeighedDoubt:
    cells, change, sigma, shares, tape_length, elsewhere = doubt
    if not (math.isfinite(change) and change and sigma > 0):
        return WeighedDoubt(cells, math.nan)
    is_angle = cells[0].is_angle
    period = math.tau if is_angle else math.inf
    first, *others = (
        corrections(cell, shares, tape_length, change, SLACK_SIGMAS * sigma) for cell in cells
    )
    alike = [{(own.kind, round(own.size, 9)): own.text for own in found} for found in others]
    by_texts: dict[tuple[str, ...], list[Mend]] = defaultdict(list)
    for kind, size, text, rate in first:
        if all((kind, round(size, 9)) in found for found in alike):
            texts = (text, *(found[kind, round(size, 9)] for found in alike))
            miss = math.remainder(size - change, period) / sigma
            density = math.exp(-(miss**2) / 2) / (sigma * math.sqrt(math.tau))
            by_texts[texts].append(Mend(kind, size, texts, rate * density))
    # A tape length may also be a wrong digit. The first kind names it, and both count for it.
    mends = [own[0]._replace(weight=sum(m.weight for m in own)) for own in by_texts.values()]
    span = slips.ANGLE_RANGE if is_angle else slips.LENGTH_RANGE
    share = 1 - sum(shares.values()) + elsewhere
    arbitrary = share * slips.arbitrary_density(math.remainder(change, period), span)
    prior = _ZERO_FACTOR if is_angle and not cells[0].value else 1.0
    best = max(mends, key=lambda mend: mend.weight, default=None)
    return WeighedDoubt(
        cells,
        prior * (arbitrary + sum(mend.weight for mend in mends)),
        best and best._replace(weight=prior * best.weight),
    )


def likely(doubts: Iterable[Doubt]) -> list[WeighedDoubt]:
    """Return the one doubt that clearly leads, or else all of them, the likeliest first."""
    weighed = [weigh_doubt(doubt) for doubt in doubts if doubt.cells]
    if any(math.isnan(own.weight) for own in weighed):
        return weighed
    weighed.sort(key=lambda own: -own.weight)
    rest = sum(own.weight for own in weighed[1:])
    return weighed[:1] if weighed and weighed[0].weight >= 2 * _ODDS * rest else weighed


def rows(found: Sequence[WeighedDoubt], *, has_rivals: bool = False) -> list[Suspected]:
    """`has_rivals` says that something else than these numbers may be wrong."""
    listed: dict[tuple[str, int, str], Suspected] = {}
    for own in found:
        texts = own.mend.texts if own.mend else [None] * len(own.cells)
        by_line = defaultdict(list)
        for cell, text in zip(own.cells, texts, strict=True):
            by_line[cell.file, cell.line].append((cell, text))
        edits = {place: in_line(changes) for place, changes in by_line.items()}
        is_whole = all(edit and edit[1] for edit in edits.values())  # half a mend is none
        for place, edit in edits.items():
            if edit:
                was, now = edit
                row = Suspected(
                    *place, was, now if is_whole else None, has_rivals or len(found) > 1
                )
                listed.setdefault((*place, was), row)
    return list(listed.values())


def cause(found: Sequence[WeighedDoubt]) -> Message | None:
    """Name the typical slip in the likeliest number, and a second one that fits as well."""
    fitting = [(own.cells[0], own.best) for own in found if own.best]
    if not fitting:
        return None
    first, *others = (_named(cell, mend) for cell, mend in fitting)
    if others and others[0] != first and fitting[1][1].weight * 2 > fitting[0][1].weight:
        return Message("slip_either", first=first, second=others[0])
    return first


def blame(check: Check, doubts: Iterable[Doubt], *, has_rivals: bool = False) -> None:
    """Give a failed check its suspects, and add to its advice the slip that is clear."""
    found = likely(doubts)
    check.suspected = rows(found, has_rivals=has_rivals)
    clear = [_spelled_out(own.cells[0], own.mend, check.file) for own in found if own.mend]
    if has_rivals or not clear:
        return
    slip = Message("slip_one_of", slips=clear[:3]) if len(found) > 1 else clear[0]
    advice = check.suggestion
    check.suggestion = Message("slip_after_advice", advice=advice, slip=slip) if advice else slip


def sigma_of(check: Check) -> float:
    """Return the deviation of a check's value, taking its bound as three of them."""
    return (check.bound or math.nan) / 3


def slip_name(kind: SlipKind, change: float, *, in_gon: bool = False) -> Message:
    """`change` is what mends the slip."""
    if kind == "tape":
        return Message("slip_tape_missed") if change > 0 else Message("slip_tape_twice")
    if kind == "unit":
        return Message("slip_one_gon") if in_gon else Message("slip_one_degree")
    if kind == "units":
        return Message("slip_whole_gons") if in_gon else Message("slip_whole_degrees")
    if kind == "face":
        return Message("slip_wrong_face")
    return Message("slip_wrong_sign") if kind == "sign" else _PEN[kind]


def _kind(cell: NumberCell, mend: Mend) -> Message:
    return slip_name(mend.kind, mend.change, in_gon=cell.parts[0].unit == "gon")


def _named(cell: NumberCell, mend: Mend) -> Message:
    return _spelled_out(cell, mend, cell.file) if mend.kind in _PEN else _kind(cell, mend)


def _spelled_out(cell: NumberCell, mend: Mend, file: str | None) -> Message:
    """The cell's file is named if it is not `file`."""
    kind, was, now = _kind(cell, mend), cell.text, mend.texts[0]
    if cell.file == file:
        return Message("slip_of_the_pen", kind=kind, was=was, line=cell.line, now=now)
    return Message("slip_in_file", kind=kind, was=was, file=cell.file, line=cell.line, now=now)
