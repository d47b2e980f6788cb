"""The labels of stored rows, and which point one such as `3:17` or `Neudorf:17` stands for."""

from collections.abc import Container, Iterable, Iterator

from pipelines.store.sql import Row
from schemas.identity import Locality, PointId


def locality_of(row: Row) -> Locality:
    return Locality(row["district"], row["section"])


def named(row: Row, column: str) -> PointId:
    """Return the point or parcel whose number stands in a column."""
    return PointId(*locality_of(row), row[column])


def short(row: Row, column: str) -> str:
    """Return the label without its district, `3:17`. A map has room for no more."""
    return named(row, column).label(Locality(row["district"]))


def numbers_in(labels: Iterable[str]) -> list[str]:
    """Return all that the labelled points may be called. A name may have a colon of its own."""
    found: set[str] = set()
    for parts in (label.split(":") for label in labels):
        found.update(":".join(parts[cut:]) for cut in range(len(parts)))
    return sorted(found)


def meant(label: str, home: Locality, known: Container[PointId]) -> PointId | None:
    """Return the point that a stored row of `home` calls so, if it is one of the `known`."""
    return next((point for point in _readings(label, home) if point in known), None)


def _readings(label: str, home: Locality) -> Iterator[PointId]:
    yield PointId(*home, label)
    parts = label.split(":")
    for cut in range(1, len(parts)):
        place, name = ":".join(parts[:cut]), ":".join(parts[cut:])
        district, _, section = place.rpartition(":")
        localities = ((home.district, place), (place, ""), (district, section))
        points = (PointId(*locality, name) for locality in localities)
        yield from (point for point in points if point.label(home) == label)


def fits(typed: str, point: PointId) -> bool:
    """Tell whether a user may mean this point, or parcel. What is left out fits anything."""
    district, section, name = point
    places = (section, district, f"{district}:{section}")
    return typed == name or any(typed == f"{place}:{name}" for place in places)
