"""The decisions file, in which a person corrects, excludes or accepts."""

import datetime
from typing import Literal, Self, TypeAlias

from pydantic import Field, PositiveInt, model_validator

from schemas.base import Strict
from schemas.identity import short_hash
from schemas.joining import joined_by_and
from schemas.message import Message

Action: TypeAlias = Literal["correct", "exclude", "accept"]
_NEEDS = {
    "correct": {"file", "line", "was", "now"},
    "exclude": {"file", "line", "was"},
    "accept": {"kind", "subject", "value"},
}


class Decision(Strict):
    """`was` and `value` tie a decision to what the person saw, so it lapses if that changes."""

    action: Action
    name: str = Field(min_length=1)
    date: datetime.date
    reason: str = Field(min_length=1)
    file: str | None = None
    line: PositiveInt | None = None
    was: str | None = Field(default=None, min_length=1)
    now: str | None = Field(default=None, pattern=r"^[^\r\n]*$")
    kind: str | None = None
    subject: str | None = None
    value: float | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        missing = sorted(key for key in _NEEDS[self.action] if getattr(self, key) is None)
        if missing:
            keys = joined_by_and(missing)
            raise ValueError(Message("decision_incomplete", action=self.action, keys=keys))
        return self

    @property
    def decision_id(self) -> str:
        return short_hash(self.model_dump_json())


class Decisions(Strict):
    decision: tuple[Decision, ...] = ()
