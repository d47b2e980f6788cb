"""A map frame in SVG, with minute ticks after Domcke and a scale bar. North is up."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from xml.etree import ElementTree

import numpy as np

from geodcore.arrays import Floats
from geodcore.projections import Projection
from geodcore.sheets import SHEET_SIDE, minute_ticks
from pipelines.console import printable
from pipelines.publish.report.lettering import FONT_SIZE, Lettering, text_width

COLOURS = {
    "ok": "#1a6b3c",
    "unchecked": "#6b5d12",
    "flagged": "#b3261e",
    "line": "#5b6572",
    "accent": "#1f4e8c",
}
_INK = "#1c2128"
_WIDTH, _TALLEST, _MARGIN = 760.0, 560.0, 46.0


def round_size(size: float) -> float:
    """Return the largest 1, 2 or 5 times a power of ten that is at most `size`."""
    power = 10.0 ** math.floor(math.log10(size))
    return max(step * power for step in (1, 2, 5) if step * power <= size * (1 + 1e-9))


def _sheet_edges(low: float, high: float) -> Floats:
    return np.arange(math.ceil(low / SHEET_SIDE), high / SHEET_SIDE, dtype=float) * SHEET_SIDE


class Drawing:
    """Places are (easting, northing). The XML library escapes all text, so none is markup."""

    def __init__(self, places: Floats, title: str) -> None:
        low, high = places.min(axis=0), places.max(axis=0)
        span = np.maximum(high - low, 10.0) * 1.16
        inner = _WIDTH - 2 * _MARGIN
        self.per_metre = min(inner / span[0], _TALLEST / span[1])
        self.height = max(span[1] * self.per_metre, 260.0) + _MARGIN * 1.5
        half = np.array([inner, self.height - _MARGIN * 1.5]) / self.per_metre / 2
        self.low, self.high = (low + high) / 2 - half, (low + high) / 2 + half
        size = {
            "viewBox": f"0 0 {_WIDTH:g} {self.height + 22:.0f}",
            "role": "img",
            "aria-label": title,
        }
        font = {
            "font-family": "Arial, Helvetica, DejaVu Sans, Libertinus Serif, sans-serif",
            "font-size": f"{FONT_SIZE:g}",
        }
        self.root = ElementTree.Element(
            "svg", {"xmlns": "http://www.w3.org/2000/svg"} | size | font
        )
        self._legend_at = _MARGIN
        self._segments: list[tuple[float, ...]] = []
        self._marks: list[tuple[float, ...]] = []
        self._labels: list[tuple[Floats, str, Sequence[Floats]]] = []

    def on_page(self, place: Sequence[float] | Floats) -> tuple[float, float]:
        return (
            _MARGIN + (place[0] - self.low[0]) * self.per_metre,
            _MARGIN / 2 + (self.high[1] - place[1]) * self.per_metre,
        )

    def add(self, tag: str, text: str | None = None, **attributes: float | str) -> None:
        values = {
            k.replace("_", "-"): v if isinstance(v, str) else f"{v:.1f}"
            for k, v in attributes.items()
        }
        if text:  # XML does not allow these two signs
            text = printable(text).replace("\uffff", "").replace("\ufffe", "")
        ElementTree.SubElement(self.root, tag, values).text = text

    def path(
        self, lines: Iterable[Iterable[Sequence[float] | Floats]], colour: str, **style: float | str
    ) -> None:
        drawn = [list(map(self.on_page, line)) for line in lines]
        if not drawn:
            return
        is_closed, moves = "fill" in style, []
        for corners in drawn:
            self._note_line(corners + corners[:1] if is_closed else corners)
            distinct = (corner for corner, _ in groupby(f"{x:.1f} {y:.1f}" for x, y in corners))
            moves.append("M" + "L".join(distinct) + "Z" * is_closed)
        self.add("path", None, **{"d": "".join(moves), "stroke": colour, "fill": "none"} | style)

    def marker(self, x: float, y: float, status: str, size: float = 3.0) -> None:
        """A dot is ok, a ring unchecked and a cross flagged, so a map needs no colour."""
        colour, arm = COLOURS[status], size * 1.3 if status == "flagged" else size
        self._marks.append((x - arm, y - arm, x + arm, y + arm))
        if status == "flagged":
            side = 2 * arm
            cross = f"l{side:.1f} {side:.1f}m0 {-side:.1f}l{-side:.1f} {side:.1f}"
            self.add(
                "path", d=f"M{x - arm:.1f} {y - arm:.1f}{cross}", stroke=colour, stroke_width=2
            )
        else:
            fill = colour if status == "ok" else "#fff"
            self.add("circle", cx=x, cy=y, r=size, stroke=colour, fill=fill)

    def ellipse(self, place: Floats, major: float, minor: float, degrees: float) -> None:
        """The semi-axes are in metres, and `degrees` is the bearing of the major one."""
        (x, y), rx, ry = self.on_page(place), minor * self.per_metre, major * self.per_metre
        turned = f"rotate({degrees:.1f} {x:.1f} {y:.1f})"
        style: dict[str, str] = {"fill": "none", "stroke": COLOURS["accent"], "transform": turned}
        self.add("ellipse", cx=x, cy=y, rx=rx, ry=ry, stroke_width=1.2, **style)
        around = np.linspace(0, math.tau, 33)
        rim = (rx * np.cos(around) + 1j * ry * np.sin(around)) * np.exp(1j * math.radians(degrees))
        self._note_line([(x + p.real, y + p.imag) for p in rim])

    def _note_line(self, corners: Sequence[tuple[float, float]]) -> None:
        self._segments += [(*start, *end) for start, end in pairwise(corners)]

    def label(self, place: Floats, text: str, within: Sequence[Floats] = ()) -> None:
        """Ask for the name of a point, or of the area `within` some rings. `letter` writes it."""
        self._labels.append((place, text if len(text) <= 24 else f"{text[:23]}…", within))

    def letter(self) -> list[str]:
        """Write the names, once all else is drawn. Return those for which there was no room."""
        (left, bottom), (right, top) = self.on_page(self.low), self.on_page(self.high)
        segments, marks = (np.array(own).reshape(-1, 4) for own in (self._segments, self._marks))
        lettering, left_out = Lettering(np.array([left, top, right, bottom]), segments, marks), []
        for place, text, within in self._labels:
            start = np.array(self.on_page(place))
            rings = [np.column_stack(self.on_page(ring.T)) for ring in within]
            found = lettering.within(rings, start, text) if rings else lettering.beside(start, text)
            if found is None:
                left_out.append(text)
                continue
            if found.leader is not None:
                leader = "M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*found.leader)
                self.add("path", d=leader, stroke=_INK, stroke_width=0.6, stroke_dasharray="1 1.5")
            style = {"text_anchor": "middle", "font_style": "italic" if rings else "normal"}
            self.add("text", text, x=found.x, y=found.y + 3.8, fill=_INK, **style)
        return left_out

    def legend(self, text: str, status: str | None = None) -> None:
        y = self.height + 10
        if status:
            self.marker(self._legend_at + 4, y - 4, status)
        self.add("text", text, x=self._legend_at + 13 * bool(status), y=y, fill=_INK)
        self._legend_at += text_width(text) + 26

    def frame(self, projection: Projection | None, corner: str) -> None:
        """Draw the frame, sheet edges, ticks and scale bar. `corner` goes at the bottom left."""
        (west, south), (east, north) = self.low, self.high
        grey = COLOURS["line"]
        self.path([[(west, south), (east, south), (east, north), (west, north)]], grey, fill="none")
        if east - west < 12 * SHEET_SIDE:
            edges = [[(e, south), (e, north)] for e in _sheet_edges(west, east)]
            edges += [[(west, n), (east, n)] for n in _sheet_edges(south, north)]
            self.path(edges, "#b8c0ca", stroke_dasharray="8 3 2 3")
        if projection:
            self._ticks(projection)
        bar, (right, base) = round_size((east - west) / 5), self.on_page((east, south))
        bracket = f"M{right:.1f} {base + 26:.1f}v5h{-bar * self.per_metre:.1f}v-5"
        self.add("path", d=bracket, stroke=_INK, fill="none")
        length = f"{bar / 1000:g} km" if bar >= 1000 else f"{bar:g} m"
        self.add("text", length, x=right, y=base + 44, text_anchor="end")
        self.add("text", corner, x=_MARGIN, y=base + 18, fill=grey)

    def _ticks(self, projection: Projection) -> None:
        """A minute of longitude is about 1,100 m. Ticks stay far enough apart for their names."""
        (west, south), (east, north), grey = self.low, self.high, COLOURS["line"]
        every = next((m for m in (1, 2, 5, 10, 30, 60, 120) if m * 1100 * self.per_metre > 55), 600)
        for tick in minute_ticks(projection, west, south, east, north, every):
            x, y = self.on_page((tick.easting, tick.northing))
            dx, dy = {"south": (0, 6), "north": (0, -6), "west": (-6, 0), "east": (6, 0)}[tick.edge]
            self.add("path", d=f"M{x:.1f} {y:.1f}l{dx} {dy}", stroke=grey)
            if (tick.edge, tick.kind) in (("north", "longitude"), ("west", "latitude")):
                degrees, minutes = divmod(abs(tick.minutes), 60)
                name = f"{'-' * (tick.minutes < 0)}{degrees}°{minutes:02}′"
                x, y, anchor = x + dx * 1.3, y + (dy * 1.6 or 4), "end" if dx else "middle"
                self.add("text", name, x=x, y=y, fill=grey, text_anchor=anchor)

    def svg(self) -> str:
        return ElementTree.tostring(self.root, encoding="unicode")
