"""Which lists hold the same points, and which systems these points fit."""

from itertools import product

import numpy as np

from geodcore import tie
from geodcore.arrays import Floats
from pipelines.graph.init import areas
from pipelines.graph.init.draft import Draft, Exhibit, Kinship, Places
from pipelines.graph.init.figures import as_array, congruence
from pipelines.reference.system import LOCAL, System
from pipelines.stages.identify import Candidate, rivals
from pipelines.stages.listing import SAME_POINT_M

_TIMES_APART = 5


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
    return _read_in(system, file.samples[kinship.own_locality].places, kinship.agreeing)


def their_points(kinship: Kinship, system: System = LOCAL) -> Floats:
    return _read_in(system, kinship.other.samples[kinship.other_locality].places, kinship.agreeing)


def _read_in(system: System, places: Places, names: list[str]) -> Floats:
    return as_array(areas.as_read_in(system, {name: places[name] for name in names}))


def identical_points(file: Exhibit, kinship: Kinship) -> tuple[Floats, Floats]:
    return own_points(file, kinship), their_points(kinship)


def are_one_network(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> bool:
    """Tell whether one tie serves two lists. Each is given by its `identical_points`.

    It does not if it leaves much larger residuals than a tie of each on its own.
    """

    def misses(old: Floats, new: Floats) -> Floats:
        return np.asarray(np.linalg.norm(new - tie.fit_plane(old, new)(old), axis=1))

    together = misses(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))
    apart = np.concatenate([misses(*first), misses(*second)])
    return bool(np.median(together) <= max(_TIMES_APART * np.median(apart), SAME_POINT_M))
