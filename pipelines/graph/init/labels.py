"""What a list's name and title say of its system, and of its standing."""

import re
import unicodedata
from itertools import takewhile

from pipelines.graph.init.draft import Exhibit
from pipelines.graph.init.files import years_in
from schemas.message import Message

ETRS89_SINCE = 1989
_COORDINATE = re.compile(r"\d{7}|\d{3}[.,' ]\d{3}")
_ZONE = re.compile(
    r"(?i)(?:(?:utm|etrs[\W_]?(?:19)?89)[\W_]*(?:(?:koordinaten|zone|z)[\W_]*)*|(?<!\d)258)"
    r"(3[23])(?!\d)"
)


def _any_word(*patterns: str) -> re.Pattern[str]:
    return re.compile(rf"(?i)(?<![^\W\d_])(?:{'|'.join(patterns)})")


_UTM = "utm(?![a-z])", r"etrs(?:[\W_]?89)?", r"(?<!\d)2583[23](?!\d)"
_GAUSS_KRUEGER = (
    r"gau(?:ss|ß|s)[\W_]*kr(?:ü|ue|u)ger",
    "gk(?![a-zäöü])",
    "dhdn",
    "bessel",
    r"(?:potsdam|rauenberg)[\W_]*datum",
    r"(?<!\d)3146[6-9](?!\d)",
)
_WGS84 = r"wgs[\W_]?84"
_OTHERS = (
    r"ed[\W_]?(?:19)?50",
    r"europ\w+[\W_]+datum",
    "hayford",
    r"(?<!\d)2303[23](?!\d)",
    _WGS84,
    "soldner",
    r"krass?o[wv]sk[iy]",
    r"[pr]d[\W_]?83",
    r"(?<!\d)4[02]/83(?!\d)",
    r"(?:lokal|local|örtlich|oertlich)(?:e[nrs]?)?(?![a-z])",
)
_NOT_UTM = _any_word(*_GAUSS_KRUEGER, *_OTHERS)
_NOT_DHDN = _any_word(*_UTM, *_OTHERS)
_UNOFFICIAL = _any_word(
    r"(?:nicht|kein\w{0,2}|not?|non)[\W_]*(?:amtlich|official)",
    "inoffiziell|unofficial",
    "vorl(?:ä|ae)ufig|provisorisch|provisional|preliminary",
    "(?:gen|n)(?:ä|ae)her(?:t|ung)|approximate",
    _WGS84,
)
_CONVERTED = _any_word("umrechnung|umgerechnet|converted|conversion")
_OFFICIAL = _any_word(
    "amtlich|official|control", "afis|alkis", r"(?:lage)?festpunkt\w|pass?punkte|identisch"
)


def _texts(file: Exhibit) -> list[str]:
    """Return its path, and the lines above its first coordinates unless it states its system."""
    lines = [] if file.reading.system else file.first_lines
    title = takewhile(lambda line: not _COORDINATE.search(line), lines)
    return [unicodedata.normalize("NFC", text) for text in (file.name, *title)]


def zones_named(file: Exhibit) -> set[int]:
    return {int(zone) for text in _texts(file) for zone in _ZONE.findall(text)}


def is_called_official(file: Exhibit) -> bool:
    return not against_control(file) and any(map(_OFFICIAL.search, _texts(file)))


def is_named_official(file: Exhibit) -> bool:
    """A title may have been copied with the points, but a file's name is its own."""
    return _OFFICIAL.search(file.name) is not None


def against_control(file: Exhibit) -> Message | None:
    """Return why it is no control, however well its points fit.

    A list that was converted from an old one fits that perfectly, with all the old one's errors.
    But the cadastre's own coordinates were once converted too.
    """
    if Message("layer_is_own_export") in file.reading.detected:
        return Message("init_own_export")
    is_official = any(map(_OFFICIAL.search, _texts(file)))
    return _saying(file, _UNOFFICIAL) or (None if is_official else _saying(file, _CONVERTED))


def against_etrs89(file: Exhibit) -> Message | None:
    """These words may also tell where the points came from, so identical points overrule them."""
    if other := _saying(file, _NOT_UTM):
        return other
    # A title may give the year of the survey beside that of the list, so the latest counts.
    years = {file.value("date")} - {None} | set[int]().union(*map(years_in, _texts(file)[1:]))
    if years and max(years) < ETRS89_SINCE:
        return Message("init_before_etrs89", year=str(max(years)))
    return None


def against_dhdn(file: Exhibit) -> Message | None:
    return _saying(file, _NOT_DHDN)


def _saying(file: Exhibit, words: re.Pattern[str]) -> Message | None:
    found = next(filter(None, map(words.search, _texts(file))), None)
    return Message("init_title_says", words=found[0]) if found else None
