"""The lists in today's system, their UTM zone, and the target."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from pipelines.graph.init import areas
from pipelines.graph.init.draft import Draft, Exhibit
from pipelines.graph.init.kinship import identified
from pipelines.reference.system import System
from schemas.message import Message

_NEAR_M = 30_000
"""Lists whose figures lie so near each other are in one UTM zone, or else 400 km apart."""


def may_be_official(file: Exhibit, draft: Draft) -> bool:
    if stated := file.value("system"):
        system = draft.catalogue.system(stated)
        return bool(system.utm_zone) and system.datum == _utm(draft, 32).datum
    return areas.looks_like_utm(file)


def _utm(draft: Draft, zone: int) -> System:
    return draft.catalogue.system(areas.UTM[zone])


def settle_zones(draft: Draft) -> None:
    """Six digits of easting fit either UTM zone, so something else must tell."""
    for file in draft.official:
        if file.value("system"):
            continue
        if zone := areas.zone_in_eastings(file):
            file.settle("system", zone, Message("init_zone_in_eastings"))
        elif proof := next(_zone_by_identical_points(draft, file), None):
            file.settle("system", proof[0], Message("init_zone_by_points", file=proof[1]))
        elif zone := areas.zone_in_name(file):
            file.settle("system", zone, Message("init_zone_in_name"))
    for file in draft.official:
        if not file.value("system"):
            _settle_zone_by_neighbour(draft, file)
        if file.value("system"):
            _read_as_settled(draft, file)


def _zone_by_identical_points(draft: Draft, official: Exhibit) -> Iterator[tuple[str, str]]:
    for file, kin in draft.kin.items():
        for kinship in (own for own in kin if own.other is official):
            zones = [z for z in areas.UTM if identified(draft, file, kinship, _utm(draft, z))]
            if len(zones) == 1:
                yield areas.UTM[zones[0]], file.name


def _settle_zone_by_neighbour(draft: Draft, file: Exhibit) -> None:
    def gap(other: Exhibit) -> float:
        (east, north), (own_east, own_north) = areas.middle(other), areas.middle(file)
        return float(np.hypot(east % 1e6 - own_east, north - own_north))

    near = [other for other in draft.official if other.value("system") and gap(other) < _NEAR_M]
    if len({other.value("system") for other in near}) == 1:
        nearest = min(near, key=gap)
        evidence = Message("init_zone_by_neighbour", km=gap(nearest) / 1000, file=nearest.name)
        file.settle("system", nearest.value("system"), evidence)
    else:
        draft.leave_open(file, "system", list(areas.UTM.values()), Message("init_zone_open"))


def _read_as_settled(draft: Draft, file: Exhibit) -> None:
    """Take the zone's number off the eastings, as the reader does once it knows the system."""
    if draft.catalogue.system(file.value("system")).box[2] < 2e6:
        for own in file.samples.values():
            own.places = {n: complex(p.real % 1e6, p.imag) for n, p in own.places.items()}


def settle_target(draft: Draft, old: list[Exhibit]) -> None:
    systems = Counter(file.value("system") for file in draft.official if file.value("system"))
    if systems:
        target = systems.most_common(1)[0][0]
        file = next(file for file in draft.official if file.value("system") == target)
        why = file.settled["system"].evidence
        draft.top.settle("target", target, Message("init_target_of", file=file.name, why=why))
        return
    # With nothing official to meet, either zone serves. Gauss-Krüger's zone 5 lies in the eastern.
    is_east = bool(old) and all(4.5e6 <= areas.middle(file)[0] < 6e6 for file in old)
    draft.top.settle("target", areas.UTM[33 if is_east else 32], Message("init_target_default"))
