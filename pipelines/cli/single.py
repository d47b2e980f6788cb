"""The commands that work on single files."""

import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from pipelines.console import aligned, say, show, show_headway
from pipelines.errors import FestpunktError
from pipelines.filenames import real
from schemas.message import Message

if TYPE_CHECKING:
    from pipelines.graph.single import Request

File = Annotated[str, Argument(metavar="FILE")]
Control = Annotated[str | None, Option(metavar="FILE", help="A list of known points.")]
System = Annotated[
    str | None,
    Option(metavar="SYSTEM", help="A catalogue id or EPSG code; a plain plane if not given."),
]
Target = Annotated[str, Option("--to", metavar="SYSTEM", help="The target system.")]
Systems = Annotated[Path | None, Option(metavar="FILE", help="Your own systems.toml.")]
Rules = Annotated[
    str | None, Option(metavar="RULE", help="The tolerance rule, such as prussia-1881-2.")
]
RulesFile = Annotated[Path | None, Option(metavar="FILE", help="Your own rules.toml.")]
AngleUnit = Annotated[
    str | None, Option(metavar="UNIT", help="gon, deg, dms or packed (DDD.MMSS).")
]
AxisOrder = Annotated[
    str | None, Option(metavar="ORDER", help="east-north or north-east, for x and y.")
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Any setting of a source; repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
_TEXT_SETTINGS = (
    "system",
    "district",
    "section",
    "station",
    "worksheet",
    "encoding",
    "decimal",
    "control",
    "rules",
)
_LIST_SETTINGS = ("columns", "attributes", "station_codes", "number_columns")


def _request(
    sets: list[str] | None, systems: Path | None, rules_file: Path | None = None, **flags: Any
) -> "Request":
    from pipelines.graph.single import Request
    from schemas.job import OF_CONTROL

    values = {key: value for key, value in flags.items() if value is not None}
    for entry in sets or ():
        key, equals, text = entry.partition("=")
        key = key.strip().replace("-", "_")
        if not equals:
            raise FestpunktError(Message("set_without_value", entry=entry, key=key))
        values[key] = _value(key.removeprefix(OF_CONTROL), text)
    return replace(Request.of(values, systems, rules_file), say=show_headway)


def _value(key: str, text: str) -> Any:
    """Take a value as TOML, and else as bare text. A list may be written with commas alone."""
    if key in _TEXT_SETTINGS:
        return text
    if key in _LIST_SETTINGS and not text.startswith("["):
        return [member.strip() for member in text.split(",")]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.split(",") if key in _LIST_SETTINGS else text


def read(
    file: File,
    system: System = None,
    systems: Systems = None,
    angle_unit: AngleUnit = None,
    axis_order: AxisOrder = None,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Show what was understood of a file, and why."""
    from pipelines.cli import output
    from pipelines.graph.single import read_file

    result = read_file(
        file, _request(sets, systems, system=system, angle_unit=angle_unit, axis_order=axis_order)
    )
    raise typer.Exit(output.finish(result, output.reading, as_json=as_json))


def convert(
    file: File,
    source: Annotated[str, Option("--from", metavar="SYSTEM", help="The list's system.")],
    target: Target,
    control: Annotated[
        str | None, Option(metavar="FILE", help="Identical points in the target system.")
    ] = None,
    systems: Systems = None,
    factors: Annotated[
        bool, Option("--factors", help="Add the target's scale and convergence.")
    ] = False,
    out: Annotated[
        Path | None,
        Option("-o", "--output", metavar="OUT", help=".csv .parquet .gpkg .dxf .xlsx .duckdb"),
    ] = None,
    german: Annotated[
        bool, Option("--german", help="German headings, semicolons and decimal commas.")
    ] = False,
    angle_unit: AngleUnit = None,
    axis_order: AxisOrder = None,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Convert a coordinate list. Without -o, write CSV to standard output."""
    from pipelines.cli import output
    from pipelines.graph.stream import converting

    if out and real(out) in {real(Path(name)) for name in (file, control or file)}:
        raise FestpunktError(Message("output_is_input", path=str(out)))
    if out and as_json:
        raise FestpunktError(Message("json_and_output"))
    request = _request(
        sets, systems, system=source, control=control, angle_unit=angle_unit, axis_order=axis_order
    )
    if not (out or as_json) and sys.stdout.isatty():  # the rows would run through the bar
        request = replace(request, say=lambda _: None)
    with converting(file, target, request, factors=factors) as conversion:
        raise typer.Exit(output.conversion(conversion, out, german=german, as_json=as_json))


def identify(
    file: File,
    control: Annotated[str, Option(metavar="FILE", help="Identical points in the target system.")],
    target: Target,
    systems: Systems = None,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Rank the systems that a list may be in, by two or more identical points."""
    from pipelines.graph.single import identify_file
    from pipelines.publish.exports.text import write_json_object

    found = identify_file(file, target, _request(sets, systems, control=control))
    if as_json:
        candidates = [candidate._asdict() for candidate in found.candidates]
        plain = found._asdict() | {"candidates": candidates, "verdict": str(found.verdict)}
        write_json_object(sys.stdout.buffer, plain)
        return
    best = found.candidates[:5]
    show([f"From {found.identical_points} identical points: {found.verdict}.", ""])
    show(aligned(best[0]._fields, best) if best else [])


def _survey(files: list[str], request: "Request", as_json: bool) -> None:
    from pipelines.cli import output
    from pipelines.graph.single import compute_files

    result = compute_files(files, request)
    if not request.settings.rules and not result.summary.adjustments:
        say("No tolerance rule is given, so only a gross error can fail a closure; see --rules.")
    raise typer.Exit(output.finish(result, output.survey, as_json=as_json))


def compute(
    books: Annotated[list[str], Argument(metavar="BOOK...")],
    control: Control = None,
    system: System = None,
    systems: Systems = None,
    rules: Rules = None,
    rules_file: RulesFile = None,
    angle_unit: AngleUnit = None,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Compute and check field books: traverses, single points, lines and heights."""
    _survey(
        books,
        _request(
            sets,
            systems,
            rules_file,
            control=control,
            system=system,
            rules=rules,
            angle_unit=angle_unit,
        ),
        as_json,
    )


def adjust(
    files: Annotated[list[str], Argument(metavar="FILE...")],
    control: Control = None,
    system: System = None,
    systems: Systems = None,
    angle_unit: AngleUnit = None,
    snoop: Annotated[
        bool, Option("--snoop", help="Remove blunders by iterated data snooping.")
    ] = False,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Adjust field books or gama-local XML by least squares."""
    _survey(
        files,
        _request(
            sets,
            systems,
            adjust=True,
            snoop=snoop,
            control=control,
            system=system,
            angle_unit=angle_unit,
        ),
        as_json,
    )


def systems(
    text: Annotated[
        str, Argument(metavar="[TEXT]", help="Part of an id or name, or an EPSG code.")
    ] = "",
    systems: Systems = None,
) -> None:
    """List the catalogue's systems, or show one with its definition for GIS."""
    from pipelines.cli import output
    from pipelines.reference.catalogue import Catalogue

    show(output.systems(Catalogue.load(systems), text))


COMMANDS = (read, convert, identify, compute, adjust, systems)
