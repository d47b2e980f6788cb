"""Whether points of the same names are the same points. Villages repeat their numbers."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from geodcore.arrays import Floats
from pipelines.graph.init.draft import Places
from pipelines.reference.catalogue import Catalogue, units
from schemas.catalogue import Limit

_MOST_TRIED = 25
"""Each pair of so many points gives a similarity to try."""
_ALIKE = 1e-4
"""No closure tells two units apart that differ by less, as the legal metre and the metre do."""


class Congruence(NamedTuple):
    names: list[str]
    scale: float
    is_mirrored: bool


def gross_limit(quantity: str) -> Limit:
    limit: Limit = getattr(Catalogue().rule("gross-error"), quantity)
    return limit


def congruence(own: Places, other: Places) -> Congruence:
    """Return the most points that one similarity takes from `own` to within a gross error.

    `other` is in metres. Any two points fit, so it takes three to show anything.
    """
    names = sorted(own.keys() & other.keys())
    best = Congruence([], 1.0, False)
    if len(names) < 2:
        return best
    given, wanted = (np.array([places[name] for name in names]) for places in (own, other))
    spread = np.linspace(0, len(names) - 1, min(len(names), _MOST_TRIED)).astype(int)
    pairs = np.array(list(combinations(spread, 2)))
    pairs = pairs[(np.diff(given[pairs]) * np.diff(wanted[pairs])).ravel() != 0]
    if not len(pairs):
        return best
    # By the median, so that one stray point does not widen the limit for all.
    middle = complex(np.median(wanted.real), np.median(wanted.imag))
    limit = gross_limit("length").evaluate(float(np.median(abs(wanted - middle))))
    first, second = pairs.T[:, :, None]
    for is_mirrored, points in ((False, given), (True, given.conj())):
        factors = (wanted[second] - wanted[first]) / (points[second] - points[first])
        fits = abs(wanted[first] + factors * (points - points[first]) - wanted) <= limit
        k = int(np.lexsort((abs(wanted[second] - wanted[first]).ravel(), fits.sum(axis=1)))[-1])
        if fits[k].sum() > len(best.names):
            agreeing = [name for name, fit in zip(names, fits[k], strict=True) if fit]
            best = Congruence(agreeing, float(abs(factors[k, 0])), is_mirrored)
    return best


def is_one_figure(agreeing: int, common: int) -> bool:
    """Any two points make the same figure, and a few of many do so by chance."""
    return agreeing > 2 and 2 * agreeing > common


def as_array(places: Places, names: list[str] | None = None) -> Floats:
    chosen = places.values() if names is None else (places[name] for name in names)
    return np.array([(place.real, place.imag) for place in chosen]).reshape(-1, 2)


@cache
def distinct_units() -> dict[str, float]:
    """Return the metres in each unit that a closure can tell from the others, the metre first."""
    found: dict[str, float] = {}
    for name, unit in units().items():
        if all(abs(unit.metres / metres - 1) > _ALIKE for metres in found.values()):
            found[name] = unit.metres
    return found
