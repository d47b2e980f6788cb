"""An explanation as data, and the phrases that all its parts share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from pipelines.store.sql import Row
from schemas.identity import Locality
from schemas.message import Language, Message, Text, render, term

_MOST_LINES = 120


@dataclass(frozen=True)
class Explanation:
    """Of one entry of a point, or of one parcel. A section is a heading and its lines."""

    title: Text
    sections: tuple[tuple[Text, tuple[Text, ...]], ...]

    @classmethod
    def of(cls, title: Text, *sections: tuple[Text, Iterable[Text]]) -> "Explanation":
        """Keep the sections that have any lines."""
        cut = ((heading, tuple(_cut_short(lines))) for heading, lines in sections)
        return cls(title, tuple((heading, lines) for heading, lines in cut if lines))

    def printed(self, language: Language) -> Iterator[str]:
        yield render(self.title, language)
        for heading, lines in self.sections:
            yield from ("", render(heading, language))
            yield from (f"  {render(line, language)}" for line in lines)
        yield ""


def keyword(stored: str, name: Text) -> Message:
    """English shows a keyword as the tables and decisions have it; German shows its name."""
    return Message("explain_keyword", stored=stored, name=name)


def status(stored: str) -> Message:
    return keyword(stored, term("status", stored))


def check_of(kind: str, subject: Text) -> Message:
    return Message("explain_check_of", kind=keyword(kind, term("check", kind)), subject=subject)


def check_line(check: Row, subject: Text) -> Message:
    """Return a line such as `fail      area of 12/3: 25.0000 m2, limit 9.0000 (rule)`."""
    text = check_of(check["kind"], subject)
    if check["value"] is not None:
        text = Message("explain_check_value", check=text, value=check["value"])
        if unit := check["unit"]:
            text = Message("explain_with_unit", text=text, unit=term("unit", unit))
    if check["limit"] is not None:
        text = Message(
            "explain_check_limit", check=text, limit=check["limit"], rule=str(check["rule"])
        )
    outcome = "accepted" if check["accepted"] else check["status"]
    aligned = keyword(outcome.ljust(len("unchecked")), term("status", outcome))
    return Message("explain_outcome", outcome=aligned, check=text)


def full_name(name: Text, where: Locality) -> Text:
    """Return a name such as `17 of Altdorf, section 3`."""
    places: list[Text] = [where.district] if where.district else []
    if where.section:
        places.append(Message("explain_section", section=where.section))
    return Message("explain_name_of", name=name, places=places) if places else name


def _cut_short(lines: Iterable[Text]) -> Iterator[Text]:
    rest = iter(lines)
    yield from islice(rest, _MOST_LINES)
    if next(rest, None) is not None:
        yield Message("explain_cut_short")
