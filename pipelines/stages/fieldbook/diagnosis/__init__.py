"""Pointing at the slip in a failed traverse. A wrong accusation is worse than none."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from geodcore.angles import GON
from geodcore.arrays import Floats
from geodcore.blame import NOISE_LEVELS
from pipelines.stages.audit import Suspected
from pipelines.stages.fieldbook.diagnosis import wording
from pipelines.stages.fieldbook.diagnosis.control import Control
from pipelines.stages.fieldbook.diagnosis.hypotheses import (
    Cause,
    Weighed,
    raw_traverse,
    weigh,
    weigh_sound,
)
from pipelines.stages.fieldbook.diagnosis.values import Values
from pipelines.stages.fieldbook.survey import ComputedTraverse, Survey
from schemas.message import Message

_ODDS = 20
"""How much likelier than all its rivals together a cause must be before it is accused."""
_SAMPLE = 40
"""So many traverses of a survey are enough to show its noise."""
_MOST_WITNESSES = 10
"""Crews and days differ, so the whole sample counts for no more than so many traverses."""
_NEGLIGIBLE = 1e-3
_LISTS_SHARE, _LISTS_SHARE_WEIGHT = 0.25, 2
"""The share of failures that our rates lay on known points, and how many failures it counts for."""
_MOST_RIVALS = 6


def diagnose(survey: Survey) -> None:
    """Fill in `suspect`, `suggestion` and `suspected` on the failed closures."""
    if not any(traverse.failures for traverse in survey.traverses):
        return
    control = Control(survey)
    by_instrument: dict[bool, list[ComputedTraverse]] = defaultdict(list)
    for traverse in survey.traverses:
        if traverse.solution.across is None:
            _note(traverse, None, Message("slip_no_orientation"))
        else:
            by_instrument[traverse.observed is None].append(traverse)
    for traverses in by_instrument.values():
        _diagnose_alike(traverses, control)


def _note(
    traverse: ComputedTraverse,
    suspect: str | None,
    suggestion: Message,
    suspected: Sequence[Suspected] = (),
) -> None:
    for check in traverse.failures:
        check.suspect, check.suggestion, check.suspected = suspect, suggestion, suspected


def _diagnose_alike(traverses: Sequence[ComputedTraverse], control: Control) -> None:
    """The other traverses of the same books show how well these surveyors measured."""
    witnesses = {
        traverse: np.log(
            weigh(traverse, control, NOISE_LEVELS).total()
            if traverse.failures
            else weigh_sound(traverse, NOISE_LEVELS)
        )
        for traverse in traverses[:: math.ceil(len(traverses) / _SAMPLE)]
    }
    testimony, trust = sum(witnesses.values()), min(1.0, _MOST_WITNESSES / len(witnesses))
    cases = []
    for traverse in (own for own in traverses if own.failures):
        others = trust * (testimony - witnesses.get(traverse, 0.0))
        chances = np.exp(others - np.max(others)) * _allowed_noise(traverse)
        likely = chances > _NEGLIGIBLE * chances.max()
        weighed = weigh(traverse, control, NOISE_LEVELS[likely])
        cases.append((traverse, weighed, chances[likely]))
    lists_factor = _lists_factor(
        [_list_and_book(weighed, chances) for _, weighed, chances in cases]
    )
    for traverse, weighed, chances in cases:
        _note(traverse, *_judge(traverse, weighed, chances, control, lists_factor))


def _list_and_book(weighed: Weighed, chances: Floats) -> tuple[float, float]:
    """Return the weight of a wrong known point or number, and that of wrong readings."""
    singles, count = chances @ weighed.singles, weighed.reading_count
    return singles[count:].sum(), singles[:count].sum() + (chances @ weighed.doubles).sum()


def _lists_factor(weights: Sequence[tuple[float, float]]) -> float:
    """Return how much oftener than by our rates the failures of this survey lie in its lists.

    Where many slips in the books were located and no known point is wrong, it is well below one.
    """
    in_list, in_book = np.reshape(weights, (-1, 2)).T + np.finfo(float).tiny
    factor = 1.0
    for _ in range(20):
        count = (factor * in_list / (factor * in_list + in_book)).sum()
        share = (count + _LISTS_SHARE * _LISTS_SHARE_WEIGHT) / (len(weights) + _LISTS_SHARE_WEIGHT)
        factor = share / (1 - share) * (1 - _LISTS_SHARE) / _LISTS_SHARE
    return factor


def _allowed_noise(traverse: ComputedTraverse) -> Floats:
    """Return the prior of each level of noise: one at which sound work would fail is unlikely."""
    angular, *linear = traverse.checks
    bound = min((check.bound for check in linear if check.bound), default=math.inf)
    used = NOISE_LEVELS * [
        math.sqrt(len(traverse.stations)) / GON / (angular.bound or math.inf),
        math.sqrt(traverse.length) / bound,
    ]
    prior: Floats = np.prod(1 / (1 + (2 * used) ** 4), axis=1)
    return prior


def _place(traverse: ComputedTraverse, cause: Cause) -> Cause:
    """Return one cause for all that the geometry cannot tell apart: an end's angle and targets."""
    station = traverse.stations[cause.at]
    if cause.kind == "end" or cause.point == station:
        return Cause("end", cause.at, station)
    if cause.kind in ("side", "bearing"):
        return cause
    return Cause("angle", traverse.stations.index(station))


def _judge(
    traverse: ComputedTraverse,
    weighed: Weighed,
    chances: Floats,
    control: Control,
    lists_factor: float,
) -> tuple[str | None, Message, list[Suspected]]:
    places: dict[Cause, dict[Cause, float]] = defaultdict(lambda: defaultdict(float))
    for cause, weight in zip(weighed.causes, (chances @ weighed.singles).tolist(), strict=True):
        if weight:
            places[_place(traverse, cause)][cause] += weight
    ranked = sorted(((sum(causes.values()), p) for p, causes in places.items()), reverse=True)
    doubles, rest = chances @ weighed.doubles, float(chances @ weighed.rest)
    total = sum(weight for weight, _ in ranked) + doubles.sum() + rest
    if not ranked or ranked[0][0] * _ODDS < total:
        return None, Message("slip_not_single"), []

    lead, place = ranked[0]
    causes = places[place]
    cause = max(causes, key=lambda c: causes[c])
    read = weighed.causes[: weighed.reading_count]
    values = Values(traverse, weighed, chances, control)
    if cause.kind == "side" and raw_traverse(traverse).is_straight():
        sides = [own for own in read if own.kind == "side"]
        advice = wording.straight(float(weighed.sizes[0, read.index(cause)]))
        return None, advice, values.of_rivals(sides)
    # A pair that includes the leader does not speak against it, unless the pair is the likelier.
    own = [k for k, reading in enumerate(read) if _place(traverse, reading) == place]
    shared = doubles[np.isin(weighed.pairs, own).any(axis=0)].sum()
    if lead < shared or lead < _ODDS * (total - lead - shared):
        floor = (total - lead) / (2 * _ODDS)
        rivals = [p for weight, p in ranked[:_MOST_RIVALS] if weight >= floor]
        advice = wording.rivals(
            traverse,
            rivals,
            control,
            two_slips=bool(doubles.sum() >= floor),
            other=bool(rest >= floor),
        )
        return None, advice, values.of_rivals(c for p in rivals for c in _likely(places[p]))
    to_outweigh = _ODDS * (lead - causes[cause])
    if cause.kind == "number" and causes[cause] > to_outweigh:
        advice = wording.wrong_number(traverse, cause, control)
        return traverse.stations[cause.at], advice, values.of_suspect(cause)
    if place.kind == "end":
        likely = _likely(causes)
        suspected = values.of_suspect(cause) if len(likely) == 1 else values.of_rivals(likely)
        advice = wording.wrong_end(traverse, cause)
        return place.point, wording.with_meant(advice, suspected), suspected
    k = next((k for k in own if read[k].at == cause.at), own[0])
    finding = values.finding(k)
    in_book = sum(weight for c, weight in causes.items() if c.kind == place.kind)
    if cause.kind == "target" and min(lists_factor, 1) * causes[cause] > to_outweigh:
        suspected = values.of_suspect(cause)
        advice = wording.wrong_target(traverse, cause, finding, control)
        return cause.point, wording.with_meant(advice, suspected), suspected
    is_clear = in_book > _ODDS * lists_factor * (lead - in_book)
    suggestion = wording.wrong_reading(traverse, finding, control, is_clear=is_clear)
    if is_clear:
        return wording.name(traverse, place), suggestion, values.of_suspect(read[k])
    return None, suggestion, values.of_rivals(dict.fromkeys([read[k], *_likely(causes)]))


def _likely(causes: Mapping[Cause, float]) -> list[Cause]:
    """Return the causes at one place that are not far behind its first, the likeliest first."""
    floor = max(causes.values()) / (2 * _ODDS)
    return sorted((c for c in causes if causes[c] >= floor), key=lambda c: -causes[c])
