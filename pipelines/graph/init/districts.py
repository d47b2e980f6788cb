"""Which lists make one district, and what it is called."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

import numpy as np

from geodcore.arrays import Floats
from pipelines.graph.init import areas
from pipelines.graph.init.draft import Draft, Exhibit, PointSample
from pipelines.graph.init.figures import congruence, is_one_figure
from pipelines.graph.init.homes import Home
from pipelines.graph.init.kinship import are_one_network, identical_points
from pipelines.reference.system import LOCAL
from pipelines.stages.identify import converted
from schemas.message import Message
from schemas.shipped import shipped

_TITLE = re.compile(r"\b(?:Gemarkung|[Dd]istrict of):? +([A-ZÄÖÜ][^\W\d_]+(?:-[^\W\d_]+)*)")
_TITLE_LINES = 3
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_FARTHEST_M = 30_000
"""Lists that lie farther apart are not of one village, though they share a folder."""


def _folder(file: Exhibit) -> str:
    """Return the folders of its path that may name a place: not "lists", "Risse" or "1891"."""
    return " ".join(part for part in PurePosixPath(file.name).parts[:-1] if _own_words(part))


def _own_words(text: str) -> list[str]:
    kinds = "|".join(shipped("folders")["kinds"])
    words = re.findall(r"[^\W\d_]+", text)
    return [word for word in words if not re.fullmatch(kinds, word.lower())]


def _label(files: list[Exhibit], lists: list[Exhibit]) -> None:
    """Where no folder tells, "Altdorf-Risse.csv" goes with "Altdorf 1891.txt"."""
    words = {file: _own_words(PurePosixPath(file.name).stem) for file in files}
    of_lists = sorted((words[file] for file in lists if not _folder(file)), key=len, reverse=True)
    for file in files:
        named = (" ".join(own) for own in of_lists if set(own) <= set(words[file]))
        file.label = _folder(file) or next(named, "")


def settle_districts(draft: Draft) -> list[Home]:
    lists = [file for file in draft.files if file.is_list and not file.is_control]
    _label(draft.files, lists)
    groups: list[list[Exhibit]] = []
    extents = {file: _extent(draft, file) for file in lists}
    # Old lists go first, so that they name the district.
    for file in sorted(lists, key=lambda file: file in draft.official):
        links = ((group, _link(draft, file, group, extents)) for group in groups)
        group, why = next(((group, why) for group, why in links if why), (None, None))
        if group and why:
            group.append(file)
            file.settle("district", group[0].value("district"), why)
        else:
            taken = {group[0].value("district") for group in groups}
            file.settle("district", *_name(draft, file, taken))
            groups.append([file])
    homes = [home for group in groups for home in _homes(group)]
    for home in homes:
        home.is_open_to_all = home.lead in draft.official and not _folder(home.lead)
    for file in (file for file in draft.official if file.is_control):
        tied = [home for home in homes if home.lead.value("control") == file.name]
        labels = set[str]().union(*(home.labels for home in tied))
        for place, own in file.samples.items():
            homes.append(Home(file, place.district, own, is_official=True, labels=set(labels)))
    return homes


def _homes(group: list[Exhibit]) -> Iterable[Home]:
    homes: dict[object, Home] = {}
    for file in sorted(group, key=lambda file: not file.value("control")):
        system = file.value("system")
        for place, own in file.samples.items():
            district = place.district or file.value("district") or ""
            key = place._replace(district=district), file if system in (None, LOCAL.id) else system
            home = homes.setdefault(key, Home(file, district, PointSample()))
            home.points = PointSample(
                own.places | home.points.places, own.heights | home.points.heights
            )
            home.labels.add(file.label)
    return homes.values()


def _extent(draft: Draft, file: Exhibit) -> Floats | None:
    """Return the south-west and north-east corner of a list in the target, if it is placed."""
    points, name = areas.coordinates(file), file.value("system")
    placed = points if file in draft.official else None  # in whichever zone
    if name not in (None, LOCAL.id):
        target = draft.catalogue.system(draft.top.value("target"))
        placed = converted(points, draft.catalogue.system(name), target)
    return None if placed is None else np.quantile(placed, [0.02, 0.98], axis=0)


def _link(
    draft: Draft, file: Exhibit, group: list[Exhibit], extents: dict[Exhibit, Floats | None]
) -> Message | None:
    """Return why a list is of the same district as some others, if it is."""
    if any(_names_districts(own) or _folder(own) != _folder(file) for own in (file, *group)):
        return None
    reasons = []
    for other in group:
        common, agreeing = _agreement(file, other)
        own, theirs = extents[file], extents[other]
        gap = None
        if own is not None and theirs is not None:
            gap = float(np.maximum(own[0] - theirs[1], theirs[0] - own[1]).max())
        if _need_a_tie_each(draft, file, other):
            return None
        if is_one_figure(agreeing, common):
            reasons.append(Message("init_same_points", count=agreeing, file=other.name))
        elif common > 2 or _is_adrift(file) or _is_adrift(other) or (gap or 0) > _FARTHEST_M:
            return None
        elif _folder(file):
            reasons.append(Message("init_same_folder", file=other.name))
        elif gap is not None and gap < 0:
            reasons.append(Message("init_same_place", file=other.name))
    return reasons[0] if reasons else None


def _is_adrift(file: Exhibit) -> bool:
    """In a district with another local list, it would take that one's tie."""
    return file.value("system") == LOCAL.id and not file.value("control")


def _need_a_tie_each(draft: Draft, file: Exhibit, other: Exhibit) -> bool:
    """A district's lists of one system and control share a tie, so they must be one network."""
    if not file.value("control") or any(
        file.value(key) != other.value(key) for key in ("system", "control")
    ):
        return False
    own, theirs = (identical_points(f, draft.kin[f][0]) for f in (file, other))
    return not are_one_network(own, theirs)


def _agreement(file: Exhibit, other: Exhibit) -> tuple[int, int]:
    """Return how many names two lists share, and how many of these make the same figure."""
    pairs = [
        (own.places, other.samples[place].places)
        for place, own in file.samples.items()
        if place in other.samples
    ]
    common = sum(len(own.keys() & theirs.keys()) for own, theirs in pairs)
    return common, sum(len(congruence(own, theirs).names) for own, theirs in pairs)


def _names_districts(file: Exhibit) -> bool:
    return any(place.district for place in file.samples)


def _name(draft: Draft, file: Exhibit, taken: set[str]) -> tuple[str | None, Message]:
    if _names_districts(file):
        return None, Message("init_district_in_file")
    kinship = next(iter(draft.kin.get(file, [])), None)
    if kinship and file.value("control") and kinship.other_locality.district:
        official = kinship.other.name
        return kinship.other_locality.district, Message("init_district_official", file=official)
    path = PurePosixPath(file.name)
    by_name = Message("init_district_by_name")
    names = [
        (_folder(file), Message("init_district_by_folder")),
        (_in_title(file), Message("init_district_by_title")),
        (" ".join(_own_words(path.stem)), by_name),
    ]
    if sum(own.is_list and not own.is_control for own in draft.files) == 1:
        return next((own for own in names[:2] if own[0]), (None, Message("init_one_district")))
    names += [(path.stem, by_name), (file.name, by_name)]
    return next((name, why) for name, why in names if name and name not in taken)


def other_place(file: Exhibit, home: Home, homes: list[Home]) -> str:
    """Return what its title, name or folder calls its place, if the home goes by other names.

    Any word that is no kind of file may be a village whose list is missing. Within the home's own
    folder, a file's name counts only if it is that of another district.
    """
    stem, lead = PurePosixPath(file.name).stem, PurePosixPath(home.lead.name).stem
    own = _place_words(home.district, *home.labels, _in_title(home.lead), lead)
    if not own:
        return ""
    if title := _in_title(file):
        return title if own.isdisjoint(_place_words(title)) else ""
    named = _place_words(stem)
    if named & own:
        return ""
    if named & _place_words(*(other.district for other in homes)):
        return " ".join(_own_words(stem))
    if file.label and file.label in home.labels:
        return ""
    path = f"{_folder(file)} {stem}"
    words = _place_words(path)
    return " ".join(_own_words(path)) if words and own.isdisjoint(words) else ""


def _place_words(*texts: str) -> set[str]:
    """Return the words that may name a place, so spelt that "Mühlau" equals "muehlau"."""
    words = _own_words(" ".join(texts))
    return {word.casefold().translate(_UMLAUTS) for word in words if len(word) > 2}


def _in_title(file: Exhibit) -> str:
    titles = map(_TITLE.search, file.first_lines[:_TITLE_LINES])
    return next((found[1] for found in titles if found), "")
