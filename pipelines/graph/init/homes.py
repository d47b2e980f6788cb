"""The sets of points on which a book or register may stand, and how they relate."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pipelines.graph.init.draft import Draft, Exhibit, PointSample
from schemas.message import Message


@dataclass(eq=False)
class Home:
    """Points on which books may stand: a district's, in one system.

    `lead` is the list whose system and control the books take over. It `is_official` if that is
    a control file, and `is_open_to_all` if it is a list in today's system that ties nothing in.
    A book on either gets a copy for its district, so that its new points reach no other.
    """

    lead: Exhibit
    district: str
    points: PointSample
    is_official: bool = False
    is_open_to_all: bool = False
    is_copy: bool = False
    labels: set[str] = field(default_factory=set)
    """Those of its files."""
    length_units: set[str] = field(default_factory=set)
    """Those in which its books have closed."""

    @property
    def usual_units(self) -> list[str]:
        return ["m", *filter(None, [self.lead.value("length_unit")]), *sorted(self.length_units)]


def candidates(file: Exhibit, names: set[str], homes: Iterable[Home]) -> list[list[Home]]:
    """Return the homes that have some of these names: first those of the file's own folder."""
    label = file.label
    sharing = [home for home in homes if not names.isdisjoint(home.points.names)]
    near = [home for home in sharing if label in home.labels]
    return [group for group in (near, [home for home in sharing if home not in near]) if group]


def on_same_points(home: Home, other: Home) -> bool:
    """Tell whether one's list is the other's control, or they share an official list."""
    if home.lead is other.lead:
        return home.is_copy or other.is_copy
    return bool(home.lead.name == other.lead.value("control")) or bool(
        other.lead.name == home.lead.value("control")
    )


def twin_of(book: Exhibit, home: Home, homes: list[Home]) -> Home | None:
    """Return the official list for an old one, or the reverse, if it serves the book as well."""
    names, district = book.used_names(), district_on(book, home, homes)
    twins = (
        other
        for other in homes
        if other.is_official != home.is_official
        and other.district in ("", district)
        and on_same_points(home, other)
        and names & home.points.places.keys() <= other.points.places.keys()
        and names & home.points.heights.keys() <= other.points.heights.keys()
    )
    return next(twins, None)


def district_on(book: Exhibit, home: Home, homes: list[Home]) -> str:
    """A book on an official list is of the district whose old list has the most of its points."""
    label = book.label
    if home.is_copy or (home.is_official and home.district):
        return home.district
    if not home.is_official:
        is_guest = home.is_open_to_all and label and label not in home.labels
        return label if is_guest else home.district
    tied = [own for own in homes if own.lead.value("control") == home.lead.name]
    names = book.used_names()
    best = max(tied, key=lambda own: (label in own.labels, len(names & own.points.names)))
    if label in best.labels or names & best.points.names:
        return best.district
    return label or best.district


def settle_by_district(draft: Draft, file: Exhibit, homes: list[Home], reason: Message) -> None:
    """Heights are not converted, so they can go with any list of their district.

    For all else, the systems of those lists are only what to choose from.
    """
    placed = [home for home in homes if home.lead.value("system")]
    leads = [home.lead for home in placed if home.district == (file.value("district") or "")]
    sights = file.reading.sights
    is_levelled = bool(sights) and all(
        (s.direction, s.angle, s.bearing, s.along) == (None,) * 4
        and s.height_difference is not None
        for s in sights
    )
    if leads and (is_levelled or (file.samples and not sights and not file.reading.tracts)):
        evidence = Message("init_as_list", file=leads[0].name)
        file.settle("system", leads[0].value("system"), evidence)
        if leads[0].value("control"):
            file.settle("control", leads[0].value("control"), evidence)
    else:
        systems = {lead.value("system") for lead in leads or (home.lead for home in placed)}
        draft.leave_open(file, "system", sorted(systems), reason)
