"""What tells one point from another, and ids that are the same in every run."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple


class Locality(NamedTuple):
    """A district (Gemarkung) and a section (Flur) of it. Numbers are unique only within one."""

    district: str = ""
    section: str = ""


class PointId(NamedTuple):
    """A point. Several lists and books may each give it an entry."""

    district: str
    section: str
    name: str

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "PointId":
        return cls(row["district"], row["section"], row["point"])


def short_hash(*identity: object) -> str:
    return hashlib.sha256("\0".join(map(str, identity)).encode()).hexdigest()[:12]


def digest(value: object) -> str:
    """Return the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
