"""The reductions that need no coordinates: faces, sets, tape, slope, forward and back."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

from geodcore import sights as formulae
from geodcore.angles import DEGREE, GON, mean_angle, signed, spread
from pipelines.readers.records import Condition, Sight
from pipelines.reference.system import System
from pipelines.stages.audit import Audit, Check, CheckKind
from pipelines.stages.fieldbook.book import (
    Book,
    MeasuredLine,
    Ray,
    Reductions,
    Setup,
    Side,
    TraverseName,
)
from pipelines.stages.fieldbook.doubts import in_faces, in_repeats
from pipelines.stages.suspects import blame, sigma_of
from schemas.catalogue import Quantity
from schemas.job import SurveySettings
from schemas.message import Message


def reduce_sights(
    sights: Sequence[Sight],
    system: System | None,
    settings: SurveySettings,
    audit: Audit,
    conditions: Sequence[Condition],
) -> Book:
    curved = system is not None or "refraction" in settings.model_fields_set
    book = Book(settings, settings.refraction if curved else None)
    aside = (s for s in sights if s.eccentricity.imag and not (s.distance or s.slope_distance))
    book.unreduced = dict.fromkeys(aside, Message("eccentricity_unreduced"))
    sights = [sight for sight in sights if sight not in book.unreduced]
    book.reductions = {sight: Reductions() for sight in sights}
    _group(book, [s for s in sights if s.line_end is None and s.level_length is None])
    for setup in book.all_setups():
        for ray in setup.rays.values():
            _mean_zenith(book, ray, audit)
            for sight in ray.sights:
                if sight.target == ray.target and not _horizontal(book, sight, ray):
                    book.unreduced[sight] = Message("slope_unreduced")
            _mean_bearing(ray, settings, audit)
        _mean_directions(book, setup, audit)
    _sides(book, audit)
    book.framed_setups = [setup for setup in book.all_setups() if setup.frame]
    _measured_lines(book, [s for s in sights if s.line_end and s.along is not None])
    on_lines = (
        Condition(s.file, s.line, s.original, "straight", [s.station, s.target, s.line_end])
        for s in sights
        if s.line_end and s.along is None and s.target not in (s.station, s.line_end)
    )
    for condition in (*conditions, *on_lines):
        book.conditions[condition] = Side((condition.points[0], condition.points[1]))
        for name in condition.points:
            book.conditions_at[name].append(condition)
    return book


def _group(book: Book, sights: Sequence[Sight]) -> None:
    """Sort sights into set-ups. The angles from one backsight share a circle with it at zero."""
    scattered = _scattered_files(sights)
    for file in sorted(scattered):
        book.notes.append(Message("book_not_in_order", file=file))
    setups: dict[tuple[str, str, str, str | None], Setup] = {}
    for sight in sights:
        key = (
            sight.file,
            sight.station,
            "" if sight.file in scattered else sight.setup,
            sight.backsight,
        )
        if key not in setups:
            frame = sight.frame if sight.backsight is None else None
            setups[key] = Setup(sight.station, frame)
            book.setups[sight.station].append(setups[key])
        setup = setups[key]
        for target in filter(None, (sight.backsight, sight.target)):
            if not (ray := setup.rays.get(target)):
                ray = setup.rays[target] = Ray(setup, target)
                book.rays_to[target].append(ray)
            ray.sights.append(sight)
        book.reductions[sight].ray = setup.rays[sight.target]


def _scattered_files(sights: Sequence[Sight]) -> set[str]:
    """Find books whose rows have been sorted, so that most set-ups seem to hold one direction."""
    read = [s for s in sights if s.direction is not None and s.setup.startswith("line ")]
    runs = Counter((s.file, s.setup) for s in read)
    lone = Counter(file for (file, _), count in runs.items() if count == 1)
    pairs = Counter((s.file, s.station, s.target, s.set) for s in read)
    repeated = {key[0] for key, count in pairs.items() if count > 1}
    setups = Counter(file for file, _ in runs)
    return {file for file, count in setups.items() if lone[file] * 2 > count > 2} - repeated


def _mean_zenith(book: Book, ray: Ray, audit: Audit) -> None:
    faces: tuple[list[float], list[float]] = ([], [])
    for sight in ray.sights:
        if sight.target == ray.target:
            second = sight.zenith is not None and sight.zenith > math.pi
            book.reductions[sight].face = (
                2 if second else sight.face or (sight.zenith and 1) or None
            )
            if sight.zenith is not None:
                faces[second].append(math.tau - sight.zenith if second else sight.zenith)
    if not any(faces):
        return
    means = [fmean(face) for face in faces if face]
    ray.zenith = fmean(means)
    if len(means) == 2:
        _check_ray(ray, "zenith_face_difference", "face_difference", means[0] - means[1], audit)


def _check_ray(ray: Ray, kind: CheckKind, quantity: Quantity, angle: float, audit: Audit) -> Check:
    check = audit.by_rule(kind, quantity, ray.name, angle / GON, ray.sights)
    ray.checks.append(check)
    return check


def _taped(length: float, sight: Sight, settings: SurveySettings) -> float:
    """Return the tape's correction, which is zero unless a calibration or temperature is given."""
    calibration = (settings.tape_true_length or settings.tape_length) / settings.tape_length
    warming = 0.0 if sight.temperature is None else sight.temperature - settings.tape_temperature
    return formulae.tape_correction(length, calibration, settings.tape_expansion, warming)


def _horizontal(book: Book, sight: Sight, ray: Ray) -> bool:
    """Reduce a sight's distance. Return False if it has one that cannot be reduced."""
    reduced, read = book.reductions[sight], sight.distance or sight.slope_distance
    if read is None:
        return True
    tape = _taped(read, sight, book.settings)
    level = length = read + tape
    if sight.distance is None:
        zenith = ray.zenith if sight.zenith is None else min(sight.zenith, math.tau - sight.zenith)
        if zenith is not None:
            level = formulae.horizontal_distance(length, zenith, book.refraction)
        elif sight.height_difference is not None and abs(sight.height_difference) < length:
            level = math.sqrt(length**2 - sight.height_difference**2)
        else:
            return False
    point = level + sight.eccentricity
    reduced.tape, reduced.slope, reduced.eccentricity = tape, level - length, abs(point) - level
    reduced.horizontal, reduced.swing = abs(point) or None, math.atan2(point.imag, point.real)
    return True


def _mean_bearing(ray: Ray, settings: SurveySettings, audit: Audit) -> None:
    bearings = [s.bearing for s in ray.sights if s.bearing is not None and s.target == ray.target]
    if bearings:
        ray.bearing, declination = mean_angle(bearings), settings.declination_deg
        ray.declination = None if declination is None else declination * DEGREE
        if len(bearings) > 1 and declination is None:
            _check_ray(ray, "set_spread", "set_spread", spread(bearings), audit)


def _readings(book: Book, ray: Ray) -> dict[str | None, tuple[list[float], list[float]]]:
    """Return a ray's circle readings by set and face, those of face II turned by half a circle."""
    sets: dict[str | None, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    for sight in ray.sights:
        if sight.backsight is not None:  # an angle is the same in both faces
            sets[None][0].append((sight.angle or 0.0) if sight.target == ray.target else 0.0)
        elif sight.direction is not None:
            reduced, (first, _) = book.reductions[sight], sets[sight.set]
            opposite = bool(first) and abs(signed(sight.direction - first[0])) > 180 * GON
            reduced.face = reduced.face or (2 if opposite else 1)
            sets[sight.set][reduced.face - 1].append(
                sight.direction + reduced.swing - math.pi * (reduced.face - 1)
            )
    return sets


def _mean_directions(book: Book, setup: Setup, audit: Audit) -> None:
    """Average the faces, turn each set onto those before it, and average the sets."""
    by_set: dict[str | None, dict[Ray, float]] = defaultdict(dict)
    scatter: dict[Ray, list[float]] = defaultdict(list)
    for ray in setup.rays.values():
        differences = []
        for name, faces in _readings(book, ray).items():
            means = [mean_angle(face) for face in faces if face]
            by_set[name][ray] = mean_angle(means)
            differences += [signed(means[0] - means[1])] if len(means) == 2 else []
            scatter[ray] += [spread(face) for face in faces if len(face) > 1]
        if differences:
            worst = max(differences, key=abs)
            check = _check_ray(ray, "face_difference", "face_difference", worst, audit)
            if check.status == "fail":
                blame(check, in_faces(ray, sigma_of(check) * GON))
    turned: dict[Ray, list[float]] = {}
    waiting = list(by_set.values())
    while joined := [s for s in waiting if not turned or s.keys() & turned.keys()]:
        offsets = [
            mean_angle(turned[ray]) - value for ray, value in joined[0].items() if ray in turned
        ]
        offset = mean_angle(offsets) if offsets else 0.0
        for ray, value in joined[0].items():
            turned.setdefault(ray, []).append(value + offset)
        waiting.remove(joined[0])
    for ray, values in turned.items():
        ray.direction = mean_angle(values)
        spreads = scatter[ray] + ([spread(values)] if len(values) > 1 else [])
        if spreads and any(sight.target == ray.target for sight in ray.sights):
            ray.spread = max(spreads)
            _check_ray(ray, "set_spread", "set_spread", ray.spread, audit)


def _sides(book: Book, audit: Audit) -> None:
    for sight, reduced in book.reductions.items():
        if reduced.horizontal is not None:
            start, end = sight.station, sight.target
            side = book.sides[start].get(end) or Side((start, end))
            book.sides[start][end] = book.sides[end][start] = side
            side.sights.append(sight)
            reduced.side = side
            if sight.traverse and not side.traverse:
                side.traverse = TraverseName(sight.traverse, sight.file)
    for side in book.all_sides():
        if len(side.sights) == 1:  # as most are
            only = side.sights[0]
            side.measured, side.grid_scale = book.reductions[only].horizontal or 0.0, only.scale
        else:
            _mean_side(book, side, audit)


def _mean_side(book: Book, side: Side, audit: Audit) -> None:
    """Take the mean of the two ends' means, and check the readings against each other."""
    lengths = [(s.station, book.reductions[s].horizontal or 0.0) for s in side.sights]
    each_way = ([d for station, d in lengths if station == end] for end in side.ends)
    side.measured = fmean([fmean(way) for way in each_way if way])
    side.grid_scale = fmean([sight.scale for sight in side.sights])
    difference = max(d for _, d in lengths) - min(d for _, d in lengths)
    check = audit.by_rule(
        "double_measurement", "length", side.name, difference, side.sights, s=side.measured
    )
    side.checks.append(check)
    if check.status == "fail":
        tape = book.settings.tape_length
        blame(check, in_repeats(side.sights, "distance", sigma_of(check), tape))


def _measured_lines(book: Book, sights: Sequence[Sight]) -> None:
    groups: dict[tuple[str, str, str], list[Sight]] = defaultdict(list)
    for sight in sights:
        groups[sight.file, sight.station, sight.line_end or ""].append(sight)
    for (_, start, end), group in groups.items():
        marks = [(s, complex(s.along or 0.0, s.offset or 0.0)) for s in group]
        marks = [(s, mark * (1 + _taped(1.0, s, book.settings))) for s, mark in marks]
        zero = next((mark for s, mark in marks if s.target == start), 0j)
        line = MeasuredLine(Side((start, end), group))
        line.marks = [(s, mark - zero) for s, mark in marks if s.target != start]
        line.end_mark = next((mark for s, mark in line.marks if s.target == end and mark), None)
        for sight in group:
            book.reductions[sight].side = line.side
            book.reductions[sight].tape = _taped(sight.along or 0.0, sight, book.settings)
        book.lines.append(line)
        for name in dict.fromkeys([start, end, *(sight.target for sight in group)]):
            book.lines_at[name].append(line)
