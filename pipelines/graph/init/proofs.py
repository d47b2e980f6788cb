"""Whether a list that looks like ETRS89 / UTM is so. It takes evidence, and no contradiction.

A tie absorbs any error of its control, so no later check would notice a wrong system.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from pipelines.graph.init import areas, labels
from pipelines.graph.init.draft import Draft, Exhibit, Kinship
from pipelines.graph.init.figures import gross_limit, is_one_figure
from pipelines.graph.init.kinship import identified, kin_of, own_points, their_points
from pipelines.stages.identify import converted
from schemas.message import Message

_BY_FORMULA_M = 0.01
"""No old network fits today's as well as this, but a conversion that is rounded to 1 cm does."""


class ProofGrade(IntEnum):
    NAME_OR_PREFIX = 1
    STATED = 2
    FITTED = 3


@dataclass(frozen=True)
class ZoneProof:
    zone: int
    grade: ProofGrade
    evidence: Message
    rms_m: float = math.inf


class ZoneInquiry:
    """`proofs` has the lists whose zone is proven, and `objections` those that are contradicted.

    `conversions` repeat all the points of an old list, just as the formula places them.
    """

    def __init__(self, draft: Draft, candidates: list[Exhibit]) -> None:
        self.draft = draft
        self.proofs: dict[Exhibit, ZoneProof] = {}
        self.objections: dict[Exhibit, Message] = {}
        self.conversions: set[Exhibit] = set()
        self._same_point_m = gross_limit("length").evaluate(0.0)
        self._fits: dict[tuple[Exhibit, Exhibit], float] = {}
        for file in candidates:
            self._examine(file)
        unrefuted = [file for file in candidates if file not in self.objections]
        self._kin = {
            file: [
                kinship
                for kinship in kin_of(file, [other for other in unrefuted if other is not file])
                if 2 * len(kinship.agreeing) > kinship.common
            ]
            for file in unrefuted
        }
        self._object(dict(self._unfitted()))
        self._object(dict(self._shifted()))
        self._pass_on()
        self._object(dict(self._shifted()))

    def best_first(self, old: Exhibit) -> list[Kinship]:
        """Return an old list's kin, with those last that a known system fits clearly worse.

        A conversion goes last of all, and a list that is called official first.
        """
        kin = self.draft.kin[old]
        rms = {k.other: self._fits.get((old, k.other), math.inf) for k in kin}
        independent = self.proofs.keys() - self.conversions
        best = min((own for other, own in rms.items() if other in independent), default=math.inf)

        def rank(kinship: Kinship) -> tuple[bool, bool, bool]:
            other = kinship.other
            is_fitted_official = rms[other] < math.inf and labels.is_called_official(other)
            fits_worse = rms[other] > best + self._same_point_m
            return other in self.conversions, not is_fitted_official, fits_worse

        return sorted(kin, key=rank)

    def _examine(self, file: Exhibit) -> None:
        objection = labels.against_control(file)
        proofs = [] if objection else list(self._own_evidence(file))
        if not any(proof.grade == ProofGrade.FITTED for proof in proofs):
            objection = objection or labels.against_etrs89(file)
        if objection:
            self.objections[file] = objection
        elif len({proof.zone for proof in proofs}) > 1:
            self.objections[file] = Message("init_zones_differ")
        elif proofs:
            best = max(proofs, key=lambda proof: (proof.grade, -proof.rms_m))
            # With a leading 3, Gauss-Krüger zone 3 looks the same, so a name is too little.
            if best.grade > ProofGrade.NAME_OR_PREFIX or not areas.has_leading_3(file):
                self.proofs[file] = best

    def _own_evidence(self, file: Exhibit) -> Iterator[ZoneProof]:
        stated = file.value("system")
        zone = self.draft.catalogue.system(stated).utm_zone if stated else None
        if zone:
            yield ZoneProof(zone, ProofGrade.STATED, Message("init_file_states"))
        elif zone := areas.zone_in_eastings(file):
            yield ZoneProof(zone, ProofGrade.NAME_OR_PREFIX, Message("init_zone_in_eastings"))
        for named in labels.zones_named(file):
            yield ZoneProof(named, ProofGrade.NAME_OR_PREFIX, Message("init_zone_in_name"))
        for old, kinship in self._old_kin(file):
            fitting = {
                own: found[0]
                for own in areas.UTM.keys() & ({zone} if zone else areas.UTM)
                if (found := identified(self.draft, old, kinship, areas.utm(self.draft, own)))
            }
            if len(fitting) == 1:
                own, fit = fitting.popitem()
                self._fits[old, file] = fit.rms_m
                is_exact = fit.rms_m < _BY_FORMULA_M and kinship.is_all_of(old)
                if is_exact and not labels.is_named_official(file):
                    self.conversions.add(file)
                why = Message(
                    "init_zone_by_points", file=old.name, system=fit.system, rms=fit.rms_m
                )
                yield ZoneProof(own, ProofGrade.FITTED, why, fit.rms_m)

    def _old_kin(self, file: Exhibit) -> Iterator[tuple[Exhibit, Kinship]]:
        for old, kin in self.draft.kin.items():
            yield from ((old, kinship) for kinship in kin if kinship.other is file)

    def _unfitted(self) -> Iterator[tuple[Exhibit, Message]]:
        """A name or prefix yields to a list in a known system that puts the points elsewhere."""
        fitted = {old for old, _ in self._fits}
        for file, proof in self.proofs.items():
            for old, kinship in self._old_kin(file):
                is_known = old in fitted or areas.gauss_krueger_systems(old, self.draft.catalogue)
                if is_known and proof.grade == ProofGrade.NAME_OR_PREFIX and _is_figure(kinship):
                    yield file, Message("init_fits_not", file=old.name)

    def _shifted(self) -> Iterator[tuple[Exhibit, Message]]:
        """Of two lists with one figure in two places, only a clearly better proven one stays."""
        for file, kin in self._kin.items():
            for kinship in kin:
                is_rival = kinship.other in self.proofs and _is_figure(kinship)
                if not is_rival or self._outweighs(file, kinship.other):
                    continue
                gap = self._gap_m(file, kinship)
                if gap > self._same_point_m:
                    yield file, Message("init_figure_shifted", file=kinship.other.name, gap=gap)

    def _outweighs(self, file: Exhibit, other: Exhibit) -> bool:
        if file not in self.proofs:
            return False
        own, theirs = (
            (self.proofs[f].grade, f not in self.conversions, labels.is_called_official(f))
            for f in (file, other)
        )
        fits_better = 2 * self.proofs[file].rms_m < self.proofs[other].rms_m
        return own > theirs or (own == theirs and fits_better)

    def _object(self, objections: dict[Exhibit, Message]) -> None:
        self.objections = objections | self.objections
        self.proofs = {file: own for file, own in self.proofs.items() if file not in objections}

    def _pass_on(self) -> None:
        """A list whose points coincide with those of a proven one is as well proven."""
        while gain := next(self._coinciding(), None):
            file, other = gain
            evidence = Message("init_zone_by_coincidence", file=other.name)
            self.proofs[file] = replace(self.proofs[other], evidence=evidence)

    def _coinciding(self) -> Iterator[tuple[Exhibit, Exhibit]]:
        for file, kin in self._kin.items():
            own = self.proofs.get(file)
            for kinship in kin if file not in self.objections else ():
                theirs = self.proofs.get(kinship.other)
                gains = theirs and (
                    not own or (theirs.grade > own.grade and theirs.zone == own.zone)
                )
                if gains and self._gap_m(file, kinship) <= self._same_point_m:
                    yield file, kinship.other

    def _gap_m(self, file: Exhibit, kinship: Kinship) -> float:
        """Return how far its points lie from a proven list's, in that zone if it has none."""
        theirs = self.proofs[kinship.other]
        zones = (areas.utm(self.draft, own.zone) for own in (theirs, self.proofs.get(file, theirs)))
        their_zone, own_zone = zones
        points = their_points(kinship, their_zone)
        expected = (
            points if own_zone.id == their_zone.id else converted(points, their_zone, own_zone)
        )
        if expected is None:
            return math.inf
        written = own_points(file, kinship, own_zone)
        return float(np.median(np.linalg.norm(written - expected, axis=1)))


def _is_figure(kinship: Kinship) -> bool:
    return is_one_figure(len(kinship.agreeing), kinship.common)
