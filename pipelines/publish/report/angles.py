"""Angles in the unit of a field book. The tables hold them in gon."""

from typing import NamedTuple

from geodcore.angles import DEGREE, GON, MIL
from schemas.message import Message


class AngleNotation(NamedTuple):
    """`per_gon` converts to the unit, and `small_per_unit` on to that of the corrections."""

    per_gon: float
    decimals: int
    mark: str
    small_per_unit: float
    small_decimals: int
    legend: Message
    is_sexagesimal: bool = False

    def angle(self, gon: float) -> str:
        if not self.is_sexagesimal:
            return f"{gon * self.per_gon:z.{self.decimals}f}"
        sign, degrees, minutes, seconds = self._parts(gon)
        return f"{sign}{degrees}°{minutes:02}′{seconds:04.1f}″"

    def bearing(self, gon: float) -> str:
        """A bearing that rounds up to the full circle is zero."""
        shown = self.angle(gon % 400)
        return self.angle(0.0) if shown == self.angle(400.0) else shown

    def correction(self, gon: float) -> str:
        return f"{gon * self.per_gon * self.small_per_unit:+z.{self.small_decimals}f}"

    def misclosure(self, gon: float) -> str:
        """It carries its unit, since it stands among lengths."""
        if not self.is_sexagesimal:
            return self.angle(gon) + self.mark
        sign, degrees, minutes, seconds = self._parts(gon)
        if degrees:
            return self.angle(gon)
        return f"{sign}{minutes}′{seconds:04.1f}″" if minutes else f"{sign}{seconds:.1f}″"

    def _parts(self, gon: float) -> tuple[str, int, int, float]:
        """Rounding comes first, or 59.96″ would be shown as 60.0″."""
        tenths = round(gon * self.per_gon * 36_000)
        minutes, rest = divmod(abs(tenths), 600)
        return "-" * (tenths < 0), minutes // 60, minutes % 60, rest / 10


_SEXAGESIMAL = AngleNotation(GON / DEGREE, 1, "", 3600, 1, Message("report_angles_dms"), True)
NOTATIONS = {
    "gon": AngleNotation(1.0, 4, "\xa0gon", 1000, 1, Message("report_angles_gon")),
    "deg": AngleNotation(GON / DEGREE, 5, "°", 1000, 2, Message("report_angles_deg")),
    "mil": AngleNotation(GON / MIL, 3, "\xa0mil", 1, 3, Message("report_angles_mil")),
    "dms": _SEXAGESIMAL,
    "packed": _SEXAGESIMAL,
}
