"""The system, unit and control of each coordinate list."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from geodcore import tie
from pipelines.errors import FestpunktError
from pipelines.graph.init import areas, labels
from pipelines.graph.init.draft import Draft, Exhibit, Kinship, Places
from pipelines.graph.init.figures import as_array, congruence, distinct_units
from pipelines.graph.init.files import ALTERNATIVES, opened, sample, stand_ins
from pipelines.graph.init.kinship import identified, kin_of, own_points, their_points
from pipelines.graph.init.official import may_be_official, settle_official, settle_target
from pipelines.reference.catalogue import units
from pipelines.reference.system import LOCAL, System
from pipelines.stages.identify import Candidate, converted, fit_limit_m
from pipelines.stages.tie_model import SAME_UNIT
from schemas.message import Message, Text

_FEWEST_FOR_LOCAL = 4
"""With no system to confirm them, three points that agree are too little."""


def settle_lists(draft: Draft) -> None:
    lists = [file for file in draft.files if file.is_list]
    candidates = [file for file in lists if may_be_official(file, draft)]
    old = [file for file in lists if file not in candidates]
    draft.kin = {file: kin_of(file, candidates) for file in old}
    settle_official(draft, candidates)
    settle_target(draft, candidates, old)
    for file in old:
        _settle_by_first(draft, file, draft.kin[file])
    waiting = [file for file in old if not file.value("system")]
    # Those that the size of their figures places go first, since they may then place others.
    for file in sorted(waiting, key=lambda f: not areas.gauss_krueger_systems(f, draft.catalogue)):
        placed = [other for other in old if other.value("system") not in (None, LOCAL.id)]
        kin = kin_of(file, placed)
        if not _settle_by_first(draft, file, kin):
            draft.kin[file] += kin
            settle_by_area(draft, file)
    for file in lists:
        _settle_doubts(draft, file)


def _settle_by_first(draft: Draft, file: Exhibit, kin: list[Kinship]) -> bool:
    return any(_settle_by(draft, file, kinship) for kinship in kin)


def _settle_by(draft: Draft, file: Exhibit, kinship: Kinship) -> bool:
    """Settle a list's system by the points that it shares with another. Tell whether it worked."""
    other = kinship.other
    is_old = other in draft.kin
    if not other.value("system") or not (is_old or other in draft.official):
        return False
    reference = draft.catalogue.system(other.value("system"))
    reference = reference.zone_of(areas.middle(other)[0])
    obstacle = _obstacle_to_tie(draft, kinship)
    counts = Message(
        "init_identical", agreeing=len(kinship.agreeing), common=kinship.common, file=other.name
    )
    if file.value("system"):
        is_settled = len(kinship.agreeing) > 2
    elif found := identified(draft, file, kinship, reference):
        found = found[:1] if other in draft.conversions else found
        is_settled = _take_system(draft, file, kinship, reference, found, counts, not obstacle)
    else:
        is_settled = not obstacle and _take_local(draft, file, kinship, counts)
    if is_settled and other in draft.official:
        evidence = Message("init_no_tie", points=counts, why=obstacle) if obstacle else counts
        file.settle("control", None if obstacle else other.name, evidence)
        other.is_control |= not obstacle
    if is_settled:
        draft.kin[file] = [kinship]
    return is_settled


def _obstacle_to_tie(draft: Draft, kinship: Kinship) -> Message | None:
    """A tie pairs all equal names, and can outvote no more than a quarter of them."""
    other, agreeing = kinship.other, kinship.agreeing
    if other not in draft.official or len(agreeing) < 3 or tie.is_collinear(their_points(kinship)):
        return Message("init_tie_too_few")
    if other in draft.conversions:
        return Message("init_tie_conversion")
    if 4 * len(agreeing) < 3 * kinship.common:
        return Message("init_tie_namesakes")
    return None


def _take_system(
    draft: Draft,
    file: Exhibit,
    kinship: Kinship,
    reference: System,
    found: list[Candidate],
    counts: Message,
    is_tied: bool,
) -> bool:
    written = own_points(file, kinship)
    in_use = [c for c in found if areas.is_used_at(draft.catalogue.system(c.system), *written.T)]
    found = in_use or found
    best, others = found[0], [candidate.system for candidate in found[1:]]
    system = draft.catalogue.system(best.system)
    expected = converted(their_points(kinship, reference), reference, system)
    unit = None if units()[best.unit].metres == system.unit else best.unit
    for settings in _ways_to_read(file, unit):
        places = _read(file, settings, system, kinship)
        if places is None or expected is None:
            continue
        gaps = np.linalg.norm(as_array(places, kinship.agreeing) - expected, axis=1)
        if np.median(gaps) <= fit_limit_m(system):
            evidence: Text = Message("init_system_fits", points=counts, rms=best.rms_m)
            _take_reading(file, settings, system, Message("init_reading_fits"))
            if others:
                evidence = Message("init_system_rivals", fit=evidence, others=others)
            if others and not is_tied:
                draft.leave_open(file, "system", [best.system, *others], evidence)
            else:
                file.settle("system", best.system, evidence)
            return True
    return False


def _take_local(draft: Draft, file: Exhibit, kinship: Kinship, counts: Message) -> bool:
    """No system fits, but the figure does, so the identical points alone can place the list."""
    sizes = distinct_units()
    unit = min(sizes, key=lambda name: abs(kinship.scale / sizes[name] - 1))
    is_known_unit = abs(kinship.scale / sizes[unit] - 1) <= SAME_UNIT
    if len(kinship.agreeing) < _FEWEST_FOR_LOCAL or not is_known_unit:
        return False
    theirs = kinship.other.samples[kinship.other_locality].places
    readings = [
        (congruence(places, theirs).is_mirrored, settings)
        for settings in _ways_to_read(file, None if unit == "m" else unit)
        if (places := _read(file, settings, LOCAL, kinship))
    ]
    if not readings:
        return False
    _, settings = min(readings, key=lambda reading: reading[0])
    _take_reading(file, settings, LOCAL, Message("init_reading_fits"))
    file.settle("system", LOCAL.id, Message("init_system_local", points=counts))
    return True


def _ways_to_read(file: Exhibit, unit: str | None) -> Iterator[dict[str, Any]]:
    """Yield the settings that may make the list fit, the fewest first."""
    scaled = {"length_unit": unit or "m"} if unit or "length_unit" in file.doubts else {}
    keys = [key for key in ALTERNATIVES if key in file.doubts and key != "axis_order"]
    for order in (None, *ALTERNATIVES["axis_order"]):
        for values in product(*(ALTERNATIVES[key] for key in keys)):
            ordered = {"axis_order": order} if order else {}
            yield scaled | ordered | dict(zip(keys, values, strict=True))


def _read(
    file: Exhibit, settings: dict[str, Any], system: System, kinship: Kinship
) -> Places | None:
    """Return the points as a run would read them, unless it would lose an identical one."""
    try:
        wanted = set(kinship.agreeing) if file.is_cut_short else set()
        samples, _ = sample(opened(file.source, settings, system), wanted)
    except FestpunktError:
        return None
    own = samples.get(kinship.own_locality)
    return own.places if own and own.places.keys() >= set(kinship.agreeing) else None


def _take_reading(file: Exhibit, settings: dict[str, Any], system: System, why: Message) -> None:
    """Settle how the list is read, and keep its points as they then are."""
    for key, value in settings.items():
        file.settle(key, value, why)
    held = set[str]().union(*(own.names for own in file.samples.values()))
    reading = opened(file.source, settings | _shift(file), system)
    file.samples, _ = sample(reading, held if file.is_cut_short else set())
    file.doubts.clear()


def _shift(file: Exhibit) -> dict[str, Any]:
    return {"add_easting": file.value("add_easting") or 0}


def settle_by_area(draft: Draft, file: Exhibit) -> None:
    """With no identical point, only a Gauss-Krüger zone that had a single datum is decided."""
    systems = areas.gauss_krueger_systems(file, draft.catalogue) if file.has_places else []
    if systems and (objection := labels.against_dhdn(file)):
        draft.leave_open(file, "system", [], Message("init_gauss_krueger_but", why=objection))
    elif len(systems) == 1:
        zone = int(areas.middle(file)[0] // 1e6)
        system = draft.catalogue.system(systems[0]).zones[zone]
        file.settle("system", system.id, Message("init_system_by_area", zone=zone))
    elif systems:
        draft.leave_open(file, "system", systems, Message("init_datum_open"))
    elif kinship := next((k for k in draft.kin.get(file, []) if len(k.agreeing) > 2), None):
        draft.leave_open(file, "system", [], Message("init_kin_unplaced", file=kinship.other.name))
    else:
        draft.leave_open(file, "system", [], Message("init_system_open"))


def _settle_doubts(draft: Draft, file: Exhibit) -> None:
    """The system's area may settle what the reader had to doubt without it."""
    system = draft.catalogue.system(file.value("system")) if file.value("system") else None
    for key, reason in list(file.doubts.items()):
        others = stand_ins(file.doubts.keys() - {key}) | _shift(file)
        try:
            sample(opened(file.source, others, system), set())
        except FestpunktError:
            sizes = list(distinct_units()) if key == "length_unit" else []
            draft.leave_open(file, key, ALTERNATIVES.get(key, sizes), reason)
    answers = {key: file.value(key) for key in file.doubts if file.value(key) is not None}
    was_answered = file.settled.get("system", (None, None))[1] == Message("init_answered")
    if system and (file.doubts or was_answered) and not file.open:
        try:
            _take_reading(file, answers, system, Message("init_answered"))
        except FestpunktError as error:
            draft.left_out.append(Message("init_left_out", reason=error.message))
