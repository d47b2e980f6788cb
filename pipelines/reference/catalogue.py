"""The catalogue of systems, rules and units, with the user's own entries laid over it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.errors import FestpunktError, closest
from pipelines.reference.epsg import epsg_system
from pipelines.reference.own import own_system
from pipelines.reference.system import LOCAL, System
from pipelines.settings import read_toml, validate
from schemas.catalogue import Rule, SystemEntry, UnitEntry, ZonedEntry
from schemas.message import Message
from schemas.shipped import shipped


@cache
def units() -> dict[str, UnitEntry]:
    return {name: UnitEntry.model_validate(entry) for name, entry in shipped("units").items()}


@cache
def _shipped_rule(name: str) -> Rule:
    return Rule.model_validate(shipped("rules")[name])


def length_unit(unit: float | str) -> UnitEntry:
    if not isinstance(unit, str):
        return UnitEntry(metres=unit, source=Message("users_setting"))
    if unit not in units():
        raise FestpunktError(Message("system_unit_unknown", reason=unknown_unit(unit)))
    return units()[unit]


def unknown_unit(unit: str) -> Message:
    return Message(
        "length_unit_unknown", unit=unit, hint=closest(unit, units()), known=list(units())
    )


def _system_entry(values: Any, where: str) -> SystemEntry | ZonedEntry:
    if isinstance(values, dict) and "zones" in values:
        return validate(ZonedEntry, values, where)
    return validate(SystemEntry, values, where)


@cache
def _build(name: str, entry: SystemEntry | ZonedEntry) -> System:
    if isinstance(entry, SystemEntry):
        return own_system(name, entry, length_unit(entry.unit).metres)
    zones = [epsg_system(code) for code in entry.zones]
    digits = {int(z.projection.false_easting // 1e6): z for z in zones if z.projection}
    if not zones or len(digits) < len(zones) or len({zone.datum for zone in zones}) > 1:
        raise FestpunktError(Message("zones_inconsistent", system=name))
    definition = Message("zones_definition", zones=[zone.id for zone in zones])
    return System(
        name,
        entry.name or name,
        "projected",
        zones[0].datum,
        zones=digits,
        definition=definition,
        source=Message("epsg_register"),
    )


@dataclass(frozen=True)
class Catalogue:
    own_systems: Mapping[str, SystemEntry | ZonedEntry] = field(default_factory=dict)
    own_rules: Mapping[str, Rule] = field(default_factory=dict)

    @classmethod
    def load(
        cls,
        systems: Path | None = None,
        rules: Path | None = None,
        names: tuple[str, str] = ("", ""),
    ) -> "Catalogue":
        """Read the user's files. `names` are what messages call them, if not by their paths."""
        own_systems = read_toml(systems, names[0])[0] if systems else {}
        own_rules = read_toml(rules, names[1])[0] if rules else {}
        return cls(
            {k: _system_entry(v, f"{names[0] or systems}, [{k}]") for k, v in own_systems.items()},
            {k: validate(Rule, v, f"{names[1] or rules}, [{k}]") for k, v in own_rules.items()},
        )

    def system_ids(self) -> list[str]:
        return list(dict.fromkeys([*self.own_systems, *shipped("systems"), LOCAL.id]))

    def system(self, name: str) -> System:
        name = name.strip()
        if name in self.own_systems:
            return _build(name, self.own_systems[name])
        if name.lower() in shipped("systems"):
            return _build(name.lower(), _system_entry(shipped("systems")[name.lower()], name))
        if name.lower() == LOCAL.id:
            return LOCAL
        if code := re.fullmatch(r"(?:EPSG: ?)?(\d{1,7})", name, re.IGNORECASE | re.ASCII):
            return epsg_system(int(code[1]))
        raise FestpunktError(
            Message("system_unknown", name=name, hint=closest(name, self.system_ids()))
        )

    def rule(self, name: str) -> Rule:
        if name in self.own_rules:
            return self.own_rules[name]
        if name in shipped("rules"):
            return _shipped_rule(name)
        known = [*self.own_rules, *shipped("rules")]
        raise FestpunktError(
            Message("rule_unknown", name=name, hint=closest(name, known), known=known)
        )
