"""Which lists hold the same points, and which systems these points fit."""

from collections.abc import Iterator
from itertools import product

from geodcore.arrays import Floats
from pipelines.graph.init.draft import Draft, Exhibit, Kinship, Places
from pipelines.graph.init.figures import as_array, congruence
from pipelines.reference.system import System
from pipelines.stages.identify import Candidate, rivals
from schemas.identity import Locality


def kin_of(file: Exhibit, others: list[Exhibit]) -> list[Kinship]:
    """Return the lists that have the same points under the same names, the best first."""
    found = []
    for other, (own_place, own) in product(others, _samples_to_compare(file)):
        for place, theirs in other.samples.items():
            is_elsewhere = any(a and b and a != b for a, b in zip(own_place, place, strict=True))
            common = len(own.keys() & theirs.places.keys())
            if is_elsewhere or common < 2:
                continue
            names, scale, _ = congruence(own, theirs.places)
            if len(names) > 2 or len(names) == common:
                found.append(Kinship(other, own_place, place, names, common, scale))
    return sorted(found, key=lambda kinship: -len(kinship.agreeing))


def _samples_to_compare(file: Exhibit) -> Iterator[tuple[Locality, Places]]:
    if not file.reading.is_geographic:
        yield from ((place, own.places) for place, own in file.samples.items())


def identified(draft: Draft, file: Exhibit, kinship: Kinship, system: System) -> list[Candidate]:
    written = as_array(file.samples[kinship.own_locality].places, kinship.agreeing)
    return rivals(written, their_points(kinship, system), system, draft.catalogue)


def their_points(kinship: Kinship, system: System) -> Floats:
    points = as_array(kinship.other.samples[kinship.other_locality].places, kinship.agreeing)
    if system.utm_zone and system.box[2] < 2e6:
        points[:, 0] %= 1e6
    return points
