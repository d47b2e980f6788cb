"""The job file's text, and the few lines that sum it up."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from pipelines.console import printable
from pipelines.graph.init.draft import Choices, Draft, Exhibit, OpenSetting
from pipelines.settings import toml_literal
from schemas.job import OF_CONTROL
from schemas.message import Message, Text, term

_KEYS = ("system", "district", "control", "date")
"""These stand first in an entry."""
_WIDTH = 98
_MOST_NAMED = 8
_PRUSSIAN_RULES = {"prussia-1881-2": range(1881, 1931), "prussia-1931-2": range(1931, 1947)}


def entries(draft: Draft) -> list[list[Exhibit]]:
    """Return the files of each [[source]], district by district: lists, books, registers.

    Books that follow each other with the same settings share an entry, and so are one survey.
    """

    def place(file: Exhibit) -> tuple[str, int, int]:
        return file.value("district") or "", 0 if file.is_list else 2 - file.is_book, file.turn

    found: list[list[Exhibit]] = []
    for file in sorted((file for file in draft.files if not file.is_control), key=place):
        if found and all(_go_together(file, other) for other in found[-1]):
            found[-1].append(file)
        else:
            found.append([file])
    return found


def _go_together(file: Exhibit, other: Exhibit) -> bool:
    if not (file.is_book and other.is_book):
        return False
    keys = {*file.values, *file.required, *other.values, *other.required}
    if any(not _has_angles(own) for own in (file, other)):
        keys.discard("angle_unit")
    if any("length_unit" not in {*own.settled, *own.open} for own in (file, other)):
        keys.discard("length_unit")
    return all(
        file.value(key) == other.value(key)
        and file.open.get(key) == other.open.get(key)
        and (key not in file.open or _follows_a_list(file.open[key]))
        for key in keys
    )


def _follows_a_list(setting: OpenSetting) -> bool:
    """Other open settings may turn out to differ from file to file."""
    return isinstance(setting.reason, Message) and setting.reason.code == "init_as_list"


def _has_angles(file: Exhibit) -> bool:
    sights = file.reading.sights
    return any(a is not None for s in sights for a in (s.direction, s.angle, s.bearing, s.zenith))


def job_text(draft: Draft) -> str:
    lines = [*_comment(Message("init_head")), "", *_settings([draft.top])]
    lines += ['language = "en"  # or "de"']
    lines += ['# exports = ["out/points.gpkg", "out/report.html"]  # files that each run refreshes']
    for files in entries(draft):
        names = [file.name for file in files]
        contents = ", ".join(dict.fromkeys(str(term("content", file.content)) for file in files))
        lines += [
            "",
            f"[[source]]  # {contents}",
            f"files = {toml_literal(names if len(names) > 1 else names[0])}",
        ]
        control = next(
            (own for own in draft.official if own.name == files[0].value("control")), None
        )
        required = [key for file in files for key in file.required]
        required += [OF_CONTROL + key for key in control.required] if control else []
        if required:
            keys = toml_literal(list(dict.fromkeys(required)))
            lines.append(f"required = {keys}  # {Message('init_required')}")
        lines += _settings(files)
        lines += _control_settings(draft, files[0], control) if control else ()
        lines += _rule(files[0])
    if draft.left_out:
        lines += ["", *(f"# {printable(str(note))}" for note in draft.left_out)]
    return "\n".join(lines) + "\n"


def _comment(text: Text) -> list[str]:
    wrapped = textwrap.wrap(printable(str(text)), _WIDTH, break_on_hyphens=False)
    return [f"# {line}" for line in wrapped]


def _settings(files: Sequence[Choices], prefix: str = "") -> Iterator[str]:
    keys = dict.fromkeys(key for file in files for key in (*file.settled, *file.open))
    for key in [*(key for key in _KEYS if key in keys), *(k for k in keys if k not in _KEYS)]:
        if unsettled := next((file.open[key] for file in files if key in file.open), None):
            options = list(map(toml_literal, unsettled.options))
            hint = Message("init_one_of", options=options) if options else ""
            mark = "ASSUMED" if unsettled.is_assumed else "OPEN"
            whose = ", ".join(file.name for file in files if key in file.open)
            about = f" for {whose}" if len(files) > 1 else ""
            yield from _comment(f"{mark}{about}: {unsettled.reason}{hint}")
            yield f'# {prefix}{key} = ""'
            continue
        having = [file for file in files if key in file.settled]
        reasons = [file.settled[key].evidence for file in having]
        value = next((file.value(key) for file in having if file.value(key) is not None), None)
        if len(set(reasons)) > 1:
            reasons = [f"{file.name}: {why}" for file, why in zip(having, reasons, strict=True)]
        for reason in dict.fromkeys(reasons):
            yield from _comment(reason if value is not None else f"{key}: {reason}")
        if value is not None:
            yield f"{prefix}{key} = {toml_literal(value)}"


def _control_settings(draft: Draft, file: Exhibit, control: Exhibit) -> Iterator[str]:
    """A control file is read in the target system, and by no setting of the source."""
    is_in_target = control.value("system") == draft.top.value("target")
    if is_in_target and file.is_list:
        system, why = control.settled["system"]
        yield from _comment(Message("init_control_in", file=control.name, system=system, why=why))
    unsaid = {"date", "system"} if is_in_target else {"date"}
    settled = {key: own for key, own in control.settled.items() if key not in unsaid}
    yield from _settings([Choices(control.name, settled=settled, open=control.open)], OF_CONTROL)


def _rule(file: Exhibit) -> Iterator[str]:
    """A tolerance rule is a matter of law and terrain, so it is only suggested."""
    if file.is_list:
        return
    year, is_prussian = file.value("date") or 0, str(file.value("system")).startswith("prussia-")
    rule = next((rule for rule, years in _PRUSSIAN_RULES.items() if year in years), None)
    if rule and is_prussian:
        yield f"# rules = {toml_literal(rule)}  # {Message('init_rule_suggested', year=year)}"
    else:
        yield f'# rules = ""  # {Message("init_rule_unset")}'


def closing_words(draft: Draft, folder: Path) -> Iterator[Message]:
    files = draft.files
    lists = [file for file in files if file.is_list and not file.is_control]
    books, controls = sum(f.is_book for f in files), [f.name for f in files if f.is_control]
    others = len(files) - len(lists) - books - len(controls)
    yield Message("init_found", lists=len(lists), books=books, others=others)
    target = draft.top.value("target")
    if controls:
        yield Message("init_found_control", files=_some(controls), target=target)
    else:
        yield Message("init_found_no_control", target=target)
    if unconfirmed := [file.name for file in draft.official if _rests_on_name_or_prefix(file)]:
        yield Message("init_found_unconfirmed", files=_some(unconfirmed))
    if districts := sorted({file.value("district") for file in files} - {None}):
        yield Message("init_found_districts", districts=_some(districts))
    yield from _words_on_ties([file for file in lists if file not in draft.official])
    if unread := sum(note.code == "init_left_out" for note in draft.left_out):
        yield Message("init_found_unread", count=unread)
    if assumed := [
        file.name for file in files if any(own.is_assumed for own in file.open.values())
    ]:
        yield Message("init_found_assumed", files=_some(assumed))
    if unsettled := [
        f"{file.name} ({', '.join(file.required)})" for file in files if file.required
    ]:
        yield Message("init_left_open", files=_some(unsettled))
        yield Message("init_next_after_editing", folder=_quoted(folder))
    else:
        yield Message("init_next", folder=_quoted(folder))


def _words_on_ties(lists: list[Exhibit]) -> Iterator[Message]:
    """A list without control takes the tie of another one in its district and system."""

    def network(file: Exhibit) -> tuple[str | None, str | None]:
        return file.value("district"), file.value("system")

    tied = {network(file) for file in lists if file.value("control")}
    without = [file for file in lists if file.value("system") and not file.value("control")]
    if untied := [file.name for file in without if network(file) not in tied]:
        yield Message("init_found_untied", files=_some(untied))
    if borrowing := [file.name for file in without if network(file) in tied]:
        yield Message("init_found_borrowing", files=_some(borrowing))


def _rests_on_name_or_prefix(file: Exhibit) -> bool:
    weak = Message("init_zone_in_eastings"), Message("init_zone_in_name")
    return "system" in file.settled and file.settled["system"].evidence in weak


def _some(names: list[str]) -> list[Text]:
    more = len(names) - _MOST_NAMED
    return [*names[:_MOST_NAMED], *([Message("init_more", count=more)] if more > 0 else [])]


def _quoted(folder: Path) -> str:
    return f'"{folder}"' if " " in str(folder) else str(folder)
