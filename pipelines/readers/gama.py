"""GNU Gama's gama-local XML, turned into easting, northing and clockwise angles.

Covariances are turned with their observations, and an `orientation` on a set is ignored. Gama 2.33
does neither, and is wrong there.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from geodcore.angles import ARC_SECOND, DEGREE, GON
from geodcore.arrays import Floats
from pipelines.errors import BadValueError, problem_of
from pipelines.readers import xml
from pipelines.readers.points import ListedPoint, listed_batch
from pipelines.readers.reading import Reading
from pipelines.readers.records import Measurement, NetworkInput, NetworkPoint
from schemas.joining import joined_by_and
from schemas.message import Message, Text

ROOTS = ("gama-local", "gama-xml")
_NAMESPACES = ("", "{http://www.gnu.org/software/gama/gama-local")
_AXES = {"e": (0, 1), "w": (0, -1), "n": (1, 1), "s": (1, -1)}
_AXIS_NAMES = ("easting", "northing", "height")
_SIGHTS = {
    "direction": ("direction", "direction-stdev"),
    "angle": ("angle", "angle-stdev"),
    "azimuth": ("bearing", "azimuth-stdev"),
    "z-angle": ("zenith", "zenith-angle-stdev"),
    "distance": ("distance", "distance-stdev"),
    "s-distance": ("slope_distance", "distance-stdev"),
}
_GROUPS = ("obs", "height-differences", "coordinates", "vectors")
_COMMON = {"from", "to", "val", "stdev", "extern", "from_dh", "to_dh"}
_ATTRIBUTES = dict.fromkeys(_SIGHTS, _COMMON) | {
    "angle": _COMMON | {"bs", "fs", "rs", "bs_dh", "fs_dh"},
    "dh": _COMMON | {"dist"},
    "vec": _COMMON | {"dx", "dy", "dz"},
    "point": {"id", "x", "y", "z", "fix", "adj"},
    "obs": {"from", "from_dh", "orientation"},
    "network": {"axes-xy", "angles", "epoch"},
    "points-observations": {default for _, default in _SIGHTS.values()},
    "parameters": {
        *("sigma-apr", "sigma-act", "conf-pr", "tol-abs", "algorithm", "angular", "angles"),
        *("cov-band", "latitude", "ellipsoid", "language", "encoding"),
        "update-constrained-coordinates",
    },
}
_DMS = re.compile(r"([+-]?)(\d{1,9})-(\d{1,9})-(\d{1,9}\.?\d*)", re.ASCII)


def read(reading: Reading) -> Iterator[pa.Table]:
    reading.format, reading.content = "gama-local XML", "network"
    reader = _Reader(reading)
    for event in xml.events(reading, (*_SIGHTS, "dh", "vec", "point")):
        name = xml.name_of(event.element)
        try:
            if not event.is_start:
                reader.close(name, event.element)
            elif event.exclusions:
                xml.leave_out(reading, event)
                reader.skip(name, event.element)
            else:
                reader.open(name, event.element, event.line)
        except ValueError as error:
            reason = Message("gama_element_faulty", element=name, problem=problem_of(error))
            raise reading.refusal(reason, event.line) from None
        if not event.is_start and event.depth == 3:
            xml.forget(event.element)
    network = reading.network = reader.network
    reading.record_lines = reader.objects if network.measurements else 0
    reading.lines += reading.record_lines
    given = []
    for name, point in network.points.items():
        stated = zip(point.coordinates, point.roles, strict=True)
        is_known = any(role == "fixed" and not math.isnan(value) for value, role in stated)
        method = "fixed" if is_known else "approximate"
        # Beside a fixed coordinate, the others are approximations that must not pass for known.
        easting, northing, height = (
            None if math.isnan(value) or (is_known and role != "fixed") else value
            for value, role in zip(point.coordinates, point.roles, strict=True)
        )
        given.append(ListedPoint(point.line, "", name, easting, northing, height, None, method))
    yield listed_batch(reading, given)


def _number(text: str | None, what: Text) -> float:
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise BadValueError(Message("gama_not_a_number", what=what, text=(text or "")[:30]))
    return value


class _Reader:
    def __init__(self, reading: Reading) -> None:
        self.reading, self.network, self.objects = reading, NetworkInput(), 0
        self.axes = [_AXES["n"], _AXES["e"], (2, 1)]
        self.file = reading.source.name
        self.sense, self.sigma_apriori = 1, 10.0
        self.defaults: dict[str, str] = {}
        self.group, self.circle, self.line = "", "", 0
        self.group_values: dict[str, str] = {}
        self.units: list[float] = []
        """The signed factor that turns each observation's covariance entries into our units."""
        self.kept: list[bool] = []
        """For each row of the group's covariance matrix, whether its observation is read."""

    def skip(self, name: str, element: xml.Node) -> None:
        """An excluded observation still has its rows in the covariance matrix as it is written."""
        rows = 3 if name == "vec" else 1
        if name == "point":
            given = sum(bool(element.get(letter, "").strip()) for letter in "xyz")
            rows = given if self.group == "coordinates" else 0
        self.kept += [False] * rows

    def open(self, name: str, element: xml.Node, line: int) -> None:
        values = {str(k): " ".join(str(v).split()) for k, v in element.items() if v.strip()}
        self.line = line
        if name in _ATTRIBUTES and (unknown := values.keys() - _ATTRIBUTES[name]):
            raise BadValueError(Message("gama_attribute_unknown", name=min(unknown)))
        if name in _SIGHTS or name in ("dh", "vec"):
            self.objects += 1
            (self._sight if name in _SIGHTS else self._difference)(name, values)
        elif name == "point":
            self.objects += 1
            self._point(values)
        elif name in _GROUPS:
            self.group, self.group_values, self.units, self.kept = name, values, [], []
            self.circle = f"{self.file} {len(self.network.measurements)}"
        elif name == "points-observations":
            self.defaults = values
        elif name == "network":
            self._settings(values)
        elif name == "parameters":  # its `angles` is the unit of Gama's output, and not their sense
            self._settings({key: value for key, value in values.items() if key != "angles"})
        elif (
            name not in (*ROOTS, "description", "cov-mat")
            or str(element.tag).rpartition("}")[0] not in _NAMESPACES
        ):
            raise BadValueError(Message("gama_element_unknown"))

    def close(self, name: str, element: xml.Node) -> None:
        measurements = self.network.measurements
        if name == "cov-mat":
            self._covariance(element)
        elif name in _GROUPS:
            own = measurements[len(measurements) - len(self.units) :]
            if bad := [m for m in own if not m.sigma > 0]:
                raise self.reading.refusal(Message("gama_stdev_missing"), bad[0].line)
            self.group, self.group_values, self.units, self.kept = "", {}, [], []

    def _settings(self, values: dict[str, str]) -> None:
        choices = {
            "axes-xy": ("ne", "sw", "es", "wn", "en", "nw", "se", "ws"),
            "angles": ("left-handed", "right-handed"),
            "sigma-act": ("aposteriori", "apriori"),
        }
        for key, allowed in choices.items():
            if values.get(key, allowed[0]) not in allowed:
                raise BadValueError(
                    Message(
                        "gama_choice_unknown", key=key, value=values[key], allowed=list(allowed)
                    )
                )
        if "axes-xy" in values:
            self.axes[:2] = [_AXES[letter] for letter in values["axes-xy"]]
            self.reading.note(Message("gama_axes_turned", axes=values["axes-xy"]))
        if values.get("angles") == "right-handed":
            self.sense = -1
        if "sigma-act" in values:
            self.network.a_posteriori = values["sigma-act"] == "aposteriori"
        if "sigma-apr" in values:
            self.sigma_apriori = _number(values["sigma-apr"], "sigma-apr")
        if "conf-pr" in values:
            self.network.confidence = _number(values["conf-pr"], "conf-pr")
            if not 0 < self.network.confidence < 1:
                raise BadValueError(Message("gama_confidence_invalid"))
        if values.keys() & {"latitude", "ellipsoid"}:
            self.reading.note(Message("gama_ellipsoid_ignored"))

    def _add(
        self,
        kind: str,
        station: str,
        target: str,
        value: float,
        stdev: float,
        unit: float,
        **more: Any,
    ) -> None:
        """`stdev` is as the file has it, and `unit` its signed factor."""
        if not self.group:
            raise BadValueError(Message("gama_observation_outside_group"))
        sigma = stdev * abs(unit)
        measurement = Measurement(kind, station, target, value, sigma, self.file, self.line, **more)
        self.network.measurements.append(measurement)
        self.units.append(unit)
        self.kept.append(True)

    def _ends(self, values: dict[str, str], *keys: str) -> list[str]:
        names = [values.get(key, "") for key in keys]
        if not all(names) or len(set(names)) < len(names):
            raise BadValueError(Message("gama_points_not_distinct", keys=joined_by_and(keys)))
        return names

    def _point(self, values: dict[str, str]) -> None:
        (name,) = self._ends(values, "id")
        if ("x" in values) != ("y" in values):
            raise BadValueError(Message("gama_coordinate_missing"))
        point = self.network.points.setdefault(name, NetworkPoint(self.file, self.line))
        if "x" in values:  # another element may have declared the point without its position
            point.line = self.line
        for key in ("adj", "fix"):
            if not re.fullmatch(r"(xy|XY)?[zZ]?", values.get(key, "")):
                raise BadValueError(Message("gama_role_unknown", key=key, value=values[key]))
        for letter, (axis, sign) in zip("xyz", self.axes, strict=True):
            if letter in values.get("fix", "").lower():
                point.roles[axis] = "fixed"
            elif letter in values.get("adj", "").lower():
                point.roles[axis] = "free" if letter in values["adj"] else "datum"
            if letter in values:
                value = point.coordinates[axis] = sign * _number(values[letter], letter)
                if self.group == "coordinates":
                    self._add(_AXIS_NAMES[axis], name, name, value, math.nan, sign * 1e-3)

    def _sight(self, name: str, values: dict[str, str]) -> None:
        (kind, default), third = _SIGHTS[name], None
        values = self.group_values | values
        if name == "angle":
            old_names = {"bs": values.get("to", ""), "fs": values.get("rs", "")}
            station, third, target = self._ends(old_names | values, "from", "bs", "fs")
        else:
            station, target = self._ends(values, "from", "to")
        text, stated = values.get("val", ""), values.get("stdev") or self.defaults.get(default, "0")
        if kind.endswith("distance"):
            value, unit = _number(text, "val"), 1e-3
            if value <= 0:
                raise BadValueError(Message("gama_distance_not_positive", text=text))
            terms = [_number(term, "stdev") for term in stated.split()]
            a, b, c = (*terms, *(0.0, 0.0, 1.0)[len(terms) :])[:3]
            sigma = a + b * (value / 1000) ** max(-9.0, min(c, 9.0))
        else:
            value, unit = self._angle(text)
            sigma, sense = _number(stated, "stdev"), self.sense
            if kind == "zenith":  # one read in the second face is turned to the first
                sense = -1 if value > math.pi else 1
            value, unit = sense * value % math.tau, sense * unit
        lift = 0.0
        if kind in ("zenith", "slope_distance"):
            to_dh, from_dh = (_number(values.get(key, "0"), key) for key in ("to_dh", "from_dh"))
            lift = to_dh - from_dh
        circle = self.circle if kind == "direction" else None
        self._add(kind, station, target, value, sigma, unit, third=third, circle=circle, lift=lift)

    @staticmethod
    def _angle(text: str) -> tuple[float, float]:
        """Return radians, and the unit of the deviation: seconds for D-M-S, or else 0.1 mgon."""
        if parts := _DMS.fullmatch(text):
            degrees = int(parts[2]) + int(parts[3]) / 60 + float(parts[4]) / 3600
            return (-degrees if parts[1] == "-" else degrees) * DEGREE, ARC_SECOND
        return _number(text, "val") * GON, 1e-4 * GON

    def _difference(self, name: str, values: dict[str, str]) -> None:
        station, target = self._ends(values, "from", "to")
        if name == "dh":
            kilometres = abs(_number(values.get("dist", "0"), "dist"))
            by_length = self.sigma_apriori * math.sqrt(kilometres)
            sigma = _number(values["stdev"], "stdev") if "stdev" in values else by_length
            parts = [((2, 1), "val")]
        else:
            sigma, parts = math.nan, list(zip(self.axes, ("dx", "dy", "dz"), strict=True))
        for (axis, sign), key in parts:
            kind, value = f"{_AXIS_NAMES[axis]}_difference", sign * _number(values.get(key), key)
            self._add(kind, station, target, value, sigma, sign * 1e-3)

    def _covariance(self, element: xml.Node) -> None:
        size, band = (int(_number(element.get(key), key)) for key in ("dim", "band"))
        terms = [
            _number(term, Message("gama_matrix_entry")) for term in (element.text or "").split()
        ]
        if (
            size != len(self.kept)
            or not 0 <= band < size
            or len(terms) != size * (band + 1) - band * (band + 1) // 2
        ):
            raise BadValueError(
                Message(
                    "gama_matrix_size_wrong",
                    dim=size,
                    band=band,
                    observations=len(self.kept),
                    entries=len(terms),
                )
            )
        measurements = self.network.measurements
        members = list(range(len(measurements) - len(self.units), len(measurements)))
        if not members:
            return
        variances = (
            np.array(terms)[self.kept] * np.square(self.units)
            if band == 0
            else self._block(members, band, terms)
        )
        for index, variance in zip(members, variances, strict=True):
            measurements[index] = measurements[index]._replace(sigma=math.sqrt(max(variance, 0)))

    def _block(self, members: list[int], band: int, terms: list[float]) -> Floats:
        size = len(self.kept)
        rows, columns = np.array(
            [(i, j) for i in range(size) for j in range(i, min(i + band + 1, size))]
        ).T
        matrix = np.zeros((size, size))
        matrix[rows, columns] = matrix[columns, rows] = terms
        matrix = matrix[np.ix_(self.kept, self.kept)]
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            raise BadValueError(Message("gama_matrix_not_positive_definite"))
        matrix *= np.outer(self.units, self.units)
        self.network.covariances.append((members, matrix))
        return matrix.diagonal()
