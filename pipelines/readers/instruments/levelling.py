"""What digital levels share: staff readings gathered into set-ups and lines, in any order."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from pipelines.errors import BadValueError
from schemas.message import Message

StaffRole: TypeAlias = Literal["back", "fore", "side"]


@dataclass(slots=True, eq=False)
class StaffReading:
    """`kind` is the format's own word for the reading, and `digit` its last digit in metres."""

    role: StaffRole
    kind: str
    name: str
    value: float
    digit: float
    distance: float
    code: str | None
    line: int
    text: str
    stored_height: float | None = None


class KeyedHeight(NamedTuple):
    """A height that the operator gave the level."""

    name: str
    height: float
    line: int
    text: str


@dataclass(eq=False)
class LevelSetup:
    """`stored_height` is the level's result for the foresight, and `stored_sum` for the line."""

    backs: list[StaffReading] = field(default_factory=list)
    fores: list[StaffReading] = field(default_factory=list)
    sides: list[StaffReading] = field(default_factory=list)
    stored_height: float | None = None
    stored_sum: float | None = None
    touches_lost_line: bool = False

    def of_role(self, role: StaffRole) -> list[StaffReading]:
        return {"back": self.backs, "fore": self.fores, "side": self.sides}[role]


@dataclass(eq=False)
class LevelLine:
    """`order` is the method, such as BF or aBFFB, and empty if the file does not say.

    `repeats` is how often one kind of reading may come in a set-up.
    """

    order: str
    repeats: int
    setups: list[LevelSetup] = field(default_factory=list)
    start: KeyedHeight | None = None
    end: KeyedHeight | None = None
    is_adjusted: bool = False
    """Whether the level has spread the misclosure over its stored heights."""


class Levelling:
    """Sorts the readings of a file into lines and set-ups."""

    def __init__(self, repeats: int) -> None:
        self.repeats = repeats
        self.lines: list[LevelLine] = []
        self.current: LevelLine | None = None
        self.keyed: KeyedHeight | None = None
        """The height just read, if it is no result. It may start a line that has no heading."""
        self._spare_heights: list[KeyedHeight] = []
        self._previous: StaffReading | None = None
        self._is_interrupted = self._is_closed = False

    def open_line(self, order: str = "", repeats: int | None = None) -> LevelLine:
        self.lines.append(LevelLine(order, repeats or self.repeats))
        return self.resume(self.lines[-1])

    def resume(self, line: LevelLine) -> LevelLine:
        self.current, self._previous = line, None
        self._is_interrupted, self._is_closed = False, True
        return line

    @property
    def setup(self) -> LevelSetup | None:
        return self.current.setups[-1] if self.current and self.current.setups else None

    def interrupt(self, line: int) -> None:
        """Take account of a lost line that may have held a backsight or a foresight."""
        if self.setup:
            self.setup.touches_lost_line = True
        self._is_interrupted, self._is_closed = True, False
        if self._previous and self._previous.line != line:
            self._previous = None

    def add(self, reading: StaffReading) -> None:
        if not reading.name:
            raise BadValueError(Message("sight_without_number"))
        keyed, self.keyed = self.keyed, None
        if keyed and reading.role == "back" and keyed.name == reading.name:
            self.open_line().start = keyed
        line = self.current or self.open_line()
        if reading.role == "side":
            self._add_side(reading)
            return
        previous, self._previous = self._previous, reading
        if self._is_interrupted and not self._surely_opens_setup(line, previous, reading):
            raise BadValueError(Message("staff_line_lost"))
        if self._is_interrupted or self._is_closed or not _fits_last_setup(line, reading):
            line.setups.append(LevelSetup(touches_lost_line=self._is_interrupted))
        line.setups[-1].of_role(reading.role).append(reading)
        self._is_interrupted = self._is_closed = False

    def _add_side(self, reading: StaffReading) -> None:
        if self._is_interrupted:
            raise BadValueError(Message("staff_line_lost"))
        if self.setup is None:
            raise BadValueError(Message("staff_reading_without_backsight"))
        self.setup.sides.append(reading)

    def _surely_opens_setup(
        self, line: LevelLine, previous: StaffReading | None, reading: StaffReading
    ) -> bool:
        if self._is_closed:
            return True
        if line.order.startswith("B"):
            return reading.role == "back"
        # One set-up has one point behind it and another ahead.
        return previous is not None and (
            (previous.role == reading.role) != (previous.name == reading.name)
        )

    def add_height(self, given: KeyedHeight) -> None:
        """Take in a height without a reading: a result, or the height that starts a line."""
        setup, line = self.setup, self.current
        side = setup.sides[-1] if setup and setup.sides and not self._is_interrupted else None
        if line and setup is None and not self._is_interrupted:
            line.start = given
        elif side and side.name == given.name and side.stored_height is None:
            side.stored_height = given.height
        elif setup and self.ends_at(given.name) and setup.stored_height is None:
            setup.stored_height, self._is_closed = given.height, bool(setup.backs)
        else:
            self.keyed = given
            self._spare_heights.append(given)
            self._is_closed |= self._is_interrupted  # a result ends its set-up

    def unused_heights(self) -> list[KeyedHeight]:
        starts = {line.start for line in self.lines}
        return [height for height in self._spare_heights if height not in starts]

    def ends_at(self, name: str) -> bool:
        """Tell whether the last foresight was taken to this point."""
        setup = None if self._is_interrupted else self.setup
        return setup is not None and any(fore.name == name for fore in setup.fores)


def _fits_last_setup(line: LevelLine, reading: StaffReading) -> bool:
    setup = line.setups[-1]
    fellows = setup.of_role(reading.role)
    if fellows:
        repeats = sum(fellow.kind == reading.kind for fellow in fellows)
        return fellows[0].name == reading.name and repeats < line.repeats
    if reading.role == "back" and setup.fores[0].name == reading.name:
        # The level has moved past that point, unless all turning points have one number.
        return any(fore.name == reading.name for s in line.setups[-2:-1] for fore in s.fores)
    return True
