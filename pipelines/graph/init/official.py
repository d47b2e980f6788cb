"""The lists in today's system, their UTM zone, and the target."""

from collections import Counter

from pipelines.graph.init import areas, labels
from pipelines.graph.init.draft import Draft, Exhibit
from pipelines.graph.init.kinship import identified, kin_of
from pipelines.graph.init.proofs import ZoneInquiry
from schemas.message import Message


def may_be_official(file: Exhibit, draft: Draft) -> bool:
    if file.value("system"):
        return _is_in_utm(file, draft)
    if not areas.has_leading_3(file):
        return areas.looks_like_utm(file)
    zone_33 = areas.utm(draft, 33)
    others = (old for old in draft.files if old.is_list and not areas.has_leading_3(old))
    return 33 in labels.zones_named(file) or any(
        len(kinship.agreeing) > 2 and identified(draft, old, kinship, zone_33)
        for old in others
        if not areas.looks_like_utm(old)
        for kinship in kin_of(old, [file])
    )


def _is_in_utm(file: Exhibit, draft: Draft) -> bool:
    if not file.value("system"):
        return False
    system = draft.catalogue.system(file.value("system"))
    return bool(system.utm_zone) and system.datum == areas.utm(draft, 32).datum


def settle_official(draft: Draft, candidates: list[Exhibit]) -> None:
    """Settle or leave open the system of each. Only those that are proven may be control."""
    inquiry = ZoneInquiry(draft, candidates)
    draft.kin = {old: inquiry.best_first(old) for old in draft.kin}
    draft.conversions = inquiry.conversions
    for file in candidates:
        objection = inquiry.objections.get(file)
        if stated := file.value("system"):
            if objection:
                file.settle("system", stated, Message("init_stated_but", why=objection))
                continue
        elif proof := inquiry.proofs.get(file):
            file.settle("system", areas.UTM[proof.zone], proof.evidence)
        elif objection:
            draft.leave_open(file, "system", [], Message("init_utm_but", why=objection))
        elif areas.has_leading_3(file):
            draft.leave_open(file, "system", [], Message("init_leading_3_open"))
        else:
            draft.leave_open(file, "system", list(areas.UTM.values()), Message("init_zone_open"))
        if _is_in_utm(file, draft):
            _read_as_settled(draft, file)
        if _is_in_utm(file, draft) or not (objection or file.value("system")):
            draft.official.append(file)


def _read_as_settled(draft: Draft, file: Exhibit) -> None:
    system = draft.catalogue.system(file.value("system"))
    if areas.has_leading_3(file) and system.box[2] < 2e6:
        file.settle("add_easting", -3_000_000, Message("init_leading_3"))
    for own in file.samples.values():
        own.places = areas.as_read_in(system, own.places)


def settle_target(draft: Draft, candidates: list[Exhibit], old: list[Exhibit]) -> None:
    in_utm = [file for file in candidates if _is_in_utm(file, draft)]
    if in_utm:
        target = Counter(file.value("system") for file in in_utm).most_common(1)[0][0]
        file = next(file for file in in_utm if file.value("system") == target)
        why = file.settled["system"].evidence
        draft.top.settle("target", target, Message("init_target_of", file=file.name, why=why))
        return
    # With nothing official to meet, either zone serves. Gauss-Krüger's zone 5 lies in the eastern.
    is_east = bool(old) and all(4.5e6 <= areas.middle(file)[0] < 6e6 for file in old)
    draft.top.settle("target", areas.UTM[33 if is_east else 32], Message("init_target_default"))
