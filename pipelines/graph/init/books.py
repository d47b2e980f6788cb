"""Giving each book and sketch to the list whose points it uses."""

from itertools import count

from pipelines.graph.init.closing import CLEAR_LEAD, Attempt, BookTrials
from pipelines.graph.init.districts import other_place
from pipelines.graph.init.draft import Draft, Exhibit, PointSample
from pipelines.graph.init.figures import distinct_units
from pipelines.graph.init.files import ALTERNATIVES
from pipelines.graph.init.homes import (
    Home,
    candidates,
    district_on,
    on_same_points,
    settle_by_district,
    twin_of,
)
from pipelines.graph.init.labels import ETRS89_SINCE
from pipelines.graph.init.lists import settle_by_area
from pipelines.graph.init.metres import assume_metres
from pipelines.graph.init.trials import compute_on
from pipelines.graph.init.writing import entries
from schemas.message import Message


def settle_books(draft: Draft, homes: list[Home]) -> None:
    """A book may stand on the points of another, so each success gives the rest a new chance."""
    books = [file for file in draft.files if file.is_book and file.is_readable]
    books.sort(key=lambda book: (book.label, book.value("date") or 9999, book.name))
    waiting = {book: BookTrials(draft, book) for book in books}
    stands_on: dict[Exhibit, Home] = {}
    turns = count(1)
    while waiting:
        findings = (
            (book, found)
            for search in (_by_closure, _by_adjustment, _by_names)
            for book, trials in waiting.items()
            if (found := search(trials, homes))
        )
        if not (first := next(findings, None)):
            break
        book, (attempt, evidence) = first
        # Books on official points come last, so that old ones do not build on their results.
        book.turn = next(turns) + len(books) * attempt.home.is_official
        stands_on[book] = _take(waiting.pop(book), attempt, evidence, homes)
    for book, trials in waiting.items():
        book.turn = next(turns) + 2 * len(books)
        _leave_open(trials, homes)
    assume_metres(draft, homes)
    for entry in entries(draft):
        if entry[0] in stands_on:
            _adjust_if_needed(draft, entry, stands_on[entry[0]])


def _by_closure(
    trials: BookTrials, homes: list[Home], adjust: bool = False
) -> tuple[Attempt, Message] | None:
    book = trials.book
    for group in candidates(book, book.used_names(), homes):
        attempts = trials.best(group, adjust)
        best = _old_or_official(book, attempts)
        district = district_on(book, best.home, homes)
        others = [a for a in attempts if not on_same_points(a.home, best.home)]
        elsewhere = [a for a in others if district_on(book, a.home, homes) != district]
        rival = max((a.closure.weight for a in elsewhere), default=0)
        is_unusual = best.settings.get("length_unit", "m") not in best.home.usual_units
        has_choice = bool(elsewhere) or is_unusual
        lead = min(trials.support(best), best.closure.weight - rival)
        if lead >= (CLEAR_LEAD if has_choice else 1):
            held, checks = best.closure.held, best.closure.checks
            return best, Message("init_closes", file=best.home.lead.name, held=held, checks=checks)
    return None


def _by_adjustment(trials: BookTrials, homes: list[Home]) -> tuple[Attempt, Message] | None:
    """Try the homes on which the classical methods check nothing, and leave points unfixed."""
    names, unsolved = trials.book.used_names(), []
    for group in candidates(trials.book, names, homes):
        for home, _, closure in trials.best(group):
            is_anchored = len(names & home.points.names) > 1
            is_solved = names <= home.points.names | closure.points.names
            if is_anchored and not is_solved and not closure.checks:
                unsolved.append(home)
    return _by_closure(trials, unsolved, adjust=True)


def _old_or_official(book: Exhibit, attempts: list[Attempt]) -> Attempt:
    """Identical points are in both lists, so a book on them closes on either.

    It goes with the list of its time, unless the other fits twice as well.
    """
    is_modern = (book.value("date") or 0) >= ETRS89_SINCE
    equal = [a for a in attempts if a.closure.weight > attempts[0].closure.weight - 0.5]
    equal.sort(key=lambda a: a.home.is_official != is_modern)  # decides if nothing is checked
    return min(equal, key=lambda a: a.closure.misfit_m * (1 + (a.home.is_official != is_modern)))


def _doubt_north(trials: BookTrials, attempt: Attempt, homes: list[Home]) -> None:
    """Bearings count from the grid north of one system. Other readings serve on either list.

    Offices kept their old systems for decades after ETRS89 came, so only an early date tells.
    """
    book, (home, settings, closure) = trials.book, attempt
    has_bearings = any(sight.bearing is not None for sight in book.reading.sights)
    is_early = (book.value("date") or ETRS89_SINCE) < ETRS89_SINCE
    if is_early or not has_bearings or not (twin := twin_of(book, home, homes)):
        return
    other = trials.attempt(twin, settings).closure
    if other.weight > closure.weight - 0.5 and other.misfit_m <= 2 * closure.misfit_m:
        leads = home.lead, twin.lead
        reason = Message("init_north_open", files=[lead.name for lead in leads])
        systems = [lead.value("system") for lead in leads if lead.value("system")]
        trials.draft.leave_open(book, "system", systems, reason)


def _by_names(trials: BookTrials, homes: list[Home]) -> tuple[Attempt, Message] | None:
    """No check can tell, but the folder or the whole archive has only one list with its names."""
    book = trials.book
    label, old = book.label, [home for home in homes if not home.is_official]
    is_alone = len({home.district for home in old}) == 1
    own = [home for home in old if is_alone or (label and label in home.labels)]
    sharing = [home for group in candidates(book, book.used_names(), own) for home in group]
    if len(sharing) != 1 or other_place(book, sharing[0], homes):
        return None
    twin = twin_of(book, sharing[0], homes)
    best = _old_or_official(book, trials.best([*sharing, twin] if twin else sharing))
    if best.closure.failed and not (label and label in sharing[0].labels):
        return None
    if twin:
        files = [sharing[0].lead.name, twin.lead.name]
        if year := book.value("date"):
            file = best.home.lead.name
            return best, Message("init_list_by_date", files=files, year=year, file=file)
        return best, Message("init_names_in_both", files=files)
    return best, Message("init_names_only", file=best.home.lead.name)


def _take(trials: BookTrials, attempt: Attempt, evidence: Message, homes: list[Home]) -> Home:
    """Write down what the attempt shows, and let later books use its points."""
    book, draft, home = trials.book, trials.draft, attempt.home
    district, lead = district_on(book, home, homes), home.lead
    book.settle("district", district or None, evidence)
    as_list = Message("init_as_list", file=lead.name)
    if not book.value("system") and lead.value("system"):
        book.settle("system", lead.value("system"), as_list)
        _doubt_north(trials, attempt, homes)
    elif not book.value("system"):
        book.open["system"] = lead.open["system"]._replace(reason=as_list)
    if home.is_official:
        book.settle("control", lead.name, Message("init_known_points"))
    elif lead.value("control"):
        book.settle("control", lead.value("control"), as_list)
    if home.is_open_to_all and district != home.district:
        lead.settle("shared", True, Message("init_shared", file=book.name))
    if attempt.settings.get("adjust"):
        book.settle("adjust", True, Message("init_adjust_only"))
    for key in [key for key in attempt.settings if key != "adjust"]:
        _settle_unit(trials, attempt, key)
    if (district != home.district or home.is_official) and not home.is_copy:
        home = Home(lead, district, home.points, home.is_official, is_copy=True)
        homes.insert(0, home)
    home.labels.add(book.label)
    home.length_units.update(filter(None, [book.value("length_unit")]))
    if not book.open.keys() - {"system", "length_unit"}:
        new = compute_on([book], home.points, _trial_settings([book]), draft.systems_file).points
        old = home.points
        home.points = PointSample(new.places | old.places, new.heights | old.heights)
    return home


def _settle_unit(trials: BookTrials, attempt: Attempt, key: str) -> None:
    book, closure = trials.book, attempt.closure
    values = trials.rivals(attempt, key)
    closes = closure.closes or (key == "angle_unit" and closure.angles_close)
    if len(values) == 1 and closes:
        is_default = values[0] == "m" and key not in book.doubts
        evidence = Message("init_unit_closes", unit=str(values[0]))
        book.settle(key, None if is_default else values[0], evidence)
        return
    reason = book.doubts.get(key) or Message("init_unit_untold")
    options = ALTERNATIVES.get(key, list(distinct_units()))
    trials.draft.leave_open(book, key, values if closes else options, reason)


def _leave_open(trials: BookTrials, homes: list[Home]) -> None:
    book, draft = trials.book, trials.draft
    sharing = [home for group in candidates(book, book.used_names(), homes) for home in group]
    reason = Message("init_no_list")
    place = ""
    if sharing:
        files = sorted({home.lead.name for home in sharing})[:5]
        place = next(filter(None, (other_place(book, home, homes) for home in sharing)), "")
        reason = Message("init_closes_nowhere", files=files)
        if place:
            reason = Message("init_names_other_place", place=place, files=files)
        if districts := sorted({home.district for home in sharing} - {""}):
            draft.leave_open(book, "district", districts, reason)
    elif label := book.label:
        book.settle("district", label, Message("init_district_by_folder"))
    if book.has_places and not book.value("system"):
        settle_by_area(draft, book)
    elif place and "district" not in book.settled and not book.value("system"):
        systems = {home.lead.value("system") for home in sharing} - {None}
        draft.leave_open(book, "system", sorted(systems), reason)
    elif not book.value("system"):
        settle_by_district(draft, book, sharing or homes, reason)
    if trials.takes_length_unit:
        why = book.doubts.get("length_unit") or Message("init_unit_untold")
        draft.leave_open(book, "length_unit", list(distinct_units()), why)
    for key in trials.doubted:
        attempts = trials.best(sharing) if sharing and key == "angle_unit" else []
        closing = [attempt for attempt in attempts if attempt.closure.angles_close]
        if len({attempt.settings[key] for attempt in closing}) == 1:
            _settle_unit(trials, closing[0], key)
        else:
            draft.leave_open(book, key, ALTERNATIVES[key], book.doubts[key])


def _trial_settings(books: list[Exhibit]) -> dict[str, object]:
    values = {key: value for book in books for key, value in book.values.items()}
    return {key: values[key] for key in values.keys() - {"district", "control", "date"}}


def _adjust_if_needed(draft: Draft, books: list[Exhibit], home: Home) -> None:
    """Adjust the books of an entry if that fixes points which the classical methods cannot."""
    settings = _trial_settings(books)
    names = set[str]().union(*(book.used_names() for book in books))
    if settings.get("adjust") or names <= home.points.names:
        return
    classical, adjusted = (
        compute_on(books, home.points, settings | {"adjust": adjust}, draft.systems_file)
        for adjust in (False, True)
    )
    gained = adjusted.points.places.keys() - classical.points.places.keys() - home.points.names
    if gained and not adjusted.failed:
        for book in books:
            book.settle("adjust", True, Message("init_adjust_gains", points=sorted(gained)[:5]))
        home.points.places |= {name: adjusted.points.places[name] for name in gained}
    home.points.places = classical.points.places | home.points.places
