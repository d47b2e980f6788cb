"""Which lists hold the same points, and which systems these points fit."""

from itertools import product

from geodcore.arrays import Floats
from pipelines.graph.init import areas
from pipelines.graph.init.draft import Draft, Exhibit, Kinship
from pipelines.graph.init.figures import as_array, congruence
from pipelines.reference.system import LOCAL, System
from pipelines.stages.identify import Candidate, rivals


def kin_of(file: Exhibit, others: list[Exhibit]) -> list[Kinship]:
    """Return the lists that have the same points under the same names, the best first."""
    found = []
    samples = {} if file.reading.is_geographic else file.samples
    for other, (own_place, own) in product(others, samples.items()):
        for place, theirs in other.samples.items():
            is_elsewhere = any(a and b and a != b for a, b in zip(own_place, place, strict=True))
            common = len(own.places.keys() & theirs.places.keys())
            if is_elsewhere or common < 2:
                continue
            names, scale, _ = congruence(own.places, theirs.places)
            if len(names) > 2 or len(names) == common:
                found.append(Kinship(other, own_place, place, names, common, scale))
    return sorted(found, key=lambda kinship: -len(kinship.agreeing))


def identified(draft: Draft, file: Exhibit, kinship: Kinship, system: System) -> list[Candidate]:
    return rivals(own_points(file, kinship), their_points(kinship, system), system, draft.catalogue)


def own_points(file: Exhibit, kinship: Kinship, system: System = LOCAL) -> Floats:
    places = file.samples[kinship.own_locality].places
    return as_array(areas.as_read_in(system, places), kinship.agreeing)


def their_points(kinship: Kinship, system: System = LOCAL) -> Floats:
    places = kinship.other.samples[kinship.other_locality].places
    return as_array(areas.as_read_in(system, places), kinship.agreeing)
