"""The commands that work on an archive folder and its store."""

import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from pipelines.cli.signals import exit_now, interruptible, until_signal
from pipelines.console import aligned, exit_status, headline, say, show
from pipelines.errors import FestpunktError
from pipelines.filenames import real
from schemas.message import Message

if TYPE_CHECKING:
    import pyarrow as pa

    from pipelines.graph.run import Outcome

Folder = Annotated[Path, Argument(metavar="[DIR]", help="The archive folder.")]
Dir = Annotated[Path, Option("--dir", metavar="DIR", help="The archive folder.")]
Run = Annotated[
    str | None,
    Option("--run", metavar="RUN", help="A run's number or id; the latest if not given."),
]
Direct = Annotated[bool, Option("--direct", help="Run the same stages without Prefect.")]
Workers = Annotated[int, Option(min=1, metavar="N", help="Processes on this machine.")]
Dask = Annotated[str | None, Option(metavar="local|ADDRESS", help="Run the tasks on Dask.")]
HERE = Path()
_MOST_SHOWN = 50


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class LanguageChoice(StrEnum):
    EN = "en"
    DE = "de"


def _announce(outcome: "Outcome") -> None:
    opening, summary = outcome.opening(), outcome.manifest.summary
    show([opening, headline(summary), *(f"- {finding}" for finding in summary.findings[:10])])
    if summary.verdict != "findings":
        show([f"Verdict: {summary.verdict}.", *(f"- {gap}" for gap in summary.missing)])
    if others := summary.not_data:
        more = f", and {len(others) - 10} more" * (len(others) > 10)
        show([f"Not data, and not read: {', '.join(others[:10])}{more}."])
    show([f"Report: {outcome.report}"])


def _run(folder: Path, direct: bool, workers: int = 1, dask: str | None = None) -> "Outcome":
    """Run the archive and announce it. A run that was stored is announced even after a failure."""
    from pipelines.graph.run import ServerLostError, StaleExportsError
    from pipelines.start import start

    try:
        outcome = interruptible(
            lambda: start(folder, say, direct=direct, workers=workers, dask=dask, may_abandon=True)
        )
    except StaleExportsError as error:
        _announce(error.outcome)
        for failure in error.failures:
            say(str(failure))
        raise typer.Exit(2) from None
    except ServerLostError as error:
        if error.progress.outcome:
            _announce(error.progress.outcome)
        for failure in (*error.progress.failures, error.message):
            say(str(failure))
        exit_now(2)
    _announce(outcome)
    return outcome


def demo(folder: Folder = Path("festpunkt-demo"), direct: Direct = False) -> None:
    """Copy the example archive to DIR, run it, and say where the report is."""
    from pipelines.graph.demo import PLANTED, copy_demo, found_faults

    copy_demo(folder)
    outcome = _run(folder, direct)
    if found_faults(folder, outcome.manifest) != PLANTED:
        say(
            "These are not the faults that the example holds on purpose; has "
            "the folder been edited?"
        )
        raise typer.Exit(1)
    say("The example is synthetic, and holds these three faults on purpose.")


def init(folder: Folder = HERE) -> None:
    """Work out from the files in DIR their systems, districts and units; write festpunkt.toml."""
    from pipelines.graph.init import write_job_file

    def ask(question: Message) -> str:
        say(str(question))
        return sys.stdin.readline()

    is_terminal = sys.stdin is not None and sys.stdin.isatty()
    show(map(str, write_job_file(folder, ask if is_terminal else None)))


def run(
    folder: Folder = HERE,
    direct: Direct = False,
    workers: Workers = 1,
    dask: Dask = None,
) -> None:
    """Read, compute, transform, check and publish the archive, as a Prefect flow."""
    outcome = _run(folder, direct, workers, dask)
    raise typer.Exit(exit_status(outcome.manifest.summary))


def schedule(
    cron: Annotated[str, Option(help='When to run, such as "0 2 * * *".')],
    folder: Folder = HERE,
    timezone: Annotated[
        str, Option(help="The time zone of --cron, such as Europe/Berlin.")
    ] = "UTC",
    workers: Workers = 1,
    dask: Dask = None,
) -> None:
    """Serve a Prefect deployment that runs the archive on a schedule."""
    from pipelines.start import start_schedule

    until_signal(lambda: start_schedule(folder, cron, timezone, workers, dask))


def sql(
    query: Annotated[str, Argument(help="Such as \"from checks where status = 'fail'\".")],
    folder: Dir = HERE,
    form: Annotated[Format, Option("--format", help="How to print the rows.")] = Format.TABLE,
    run: Run = None,
) -> None:
    """Query a run. The views of all runs together are history.points and so on."""
    from pipelines.graph.archive import Archive
    from pipelines.publish.exports import Options
    from pipelines.publish.exports.layers import flat
    from pipelines.publish.exports.text import write_csv, write_json_list
    from pipelines.store.sql import query_run

    batches = query_run(Archive(folder).store, query, run)
    if form is Format.CSV:
        write_csv(sys.stdout.buffer, batches, Options(), rounded=False)
    elif form is Format.JSON:
        write_json_list(sys.stdout.buffer, batches)
        sys.stdout.buffer.write(b"\n")
    else:
        tables = list(flat(batches))
        rows = [
            row for t in tables for row in zip(*(c.to_pylist() for c in t.columns), strict=True)
        ]
        show(aligned(tables[0].column_names, rows))


def explain(
    point: Annotated[
        str, Argument(help="A point or parcel: 17, or with its section 3:17 or Neudorf:3:17.")
    ],
    folder: Dir = HERE,
    district: Annotated[str | None, Option(help="Its district, if several have that name.")] = None,
    run: Run = None,
    language: Annotated[
        LanguageChoice, Option(help="The language of the account.")
    ] = LanguageChoice.EN,
) -> None:
    """Follow a point from its source line to the result."""
    from pipelines.graph.archive import Archive
    from pipelines.publish.trail.explain import explain as account

    store = Archive(folder).store
    show(account(store, store.run(run), point, district, language.value))


def verify(
    folder: Folder = HERE,
    replay: Annotated[bool, Option("--replay", help="Also compute the latest run again.")] = False,
) -> None:
    """Check the hashes of sources, settings and results, and the chain of manifests."""
    from pipelines.graph.archive import Archive
    from pipelines.graph.verify import verify as find_problems
    from pipelines.publish.trail.verify import WHAT_HASHES_PROVE
    from pipelines.store import sha256_of

    archive = Archive(folder)
    if problems := find_problems(archive, replay=replay):
        show(problems)
        raise typer.Exit(1)
    paths = archive.store.manifest_paths()
    show([f"All files of {len(paths)} run(s) match their hashes, and the chain is whole."])
    if replay:
        show(["The replay gives the same results."])
    show([f"SHA-256 of the latest manifest: {sha256_of(paths[-1])}", WHAT_HASHES_PROVE])


def diff(
    runs: Annotated[
        list[str] | None, Argument(metavar="[RUN [RUN]]", help="The last two if not given.")
    ] = None,
    folder: Dir = HERE,
    as_json: Annotated[
        bool, Option("--json", help="Print all changes as one JSON object.")
    ] = False,
) -> None:
    """Show which points appeared, vanished or moved between two runs, and what changed."""
    from pipelines.graph.archive import Archive
    from pipelines.publish.exports.text import write_json_object
    from pipelines.publish.trail.diff import causes, changed_points

    store, runs = Archive(folder).store, runs or []
    later, paths = store.run(runs[1] if len(runs) > 1 else None), store.manifest_paths()
    if len(runs) > 2 or (not runs and len(paths) < 2):
        raise FestpunktError(Message("diff_needs_two", stored=len(paths), named=len(runs)))
    earlier = store.run(runs[0]) if runs else store.read_manifest(paths[-2])
    points, changes = changed_points(store, earlier, later), causes(earlier, later)
    if as_json:
        write_json_object(
            sys.stdout.buffer,
            {"runs": [earlier.number, later.number], "causes": changes, "points": points},
        )
        return
    counts = ", ".join(
        f"{row['counts']} {row['values']}" for row in points["change"].value_counts().to_pylist()
    )
    show(
        [
            f"Run {earlier.number} to run {later.number}: {counts or 'no point changed'}.",
            *(f"- {c}" for c in changes),
        ]
    )
    if len(points):
        show(["", *_aligned_changes(points[:_MOST_SHOWN])])
    if len(points) > _MOST_SHOWN:
        show([f"... and {len(points) - _MOST_SHOWN} more; --json gives all."])


def _aligned_changes(points: "pa.Table") -> Iterable[str]:
    """The section stands before the number, if any point has one."""
    names = [name for name in points.column_names if name != "section"]
    if any(points["section"].to_pylist()):
        names.insert(names.index("point"), "section")
    return aligned(names, [list(row.values()) for row in points.select(names).to_pylist()])


def export(
    out: Annotated[
        Path,
        Argument(help=".gpkg .parquet .dxf .csv .xlsx .duckdb; or the report as .pdf or .html"),
    ],
    folder: Dir = HERE,
    table: Annotated[
        str | None, Option(help="Export this table alone, such as current_points.")
    ] = None,
    flagged: Annotated[
        bool, Option("--include-flagged", help="Keep what rests on a failed check.")
    ] = False,
    german: Annotated[
        bool, Option("--german", help="German headings, semicolons and decimal commas.")
    ] = False,
    language: Annotated[LanguageChoice | None, Option(help="The report's language.")] = None,
    run: Run = None,
    district: Annotated[
        str | None,
        Option(metavar="NAME", help="Only this district; its report has its own verdict."),
    ] = None,
) -> None:
    """Export the dataset or its report. The format follows from the ending of OUT."""
    from pipelines.graph.archive import Archive
    from pipelines.publish.export import export as write

    archive = Archive(folder)
    store, manifest = archive.store, archive.store.run(run)
    target, inputs = real(out), {real(archive.path(name)) for name in manifest.inputs}
    if target in inputs or target.is_relative_to(real(store.root)):
        raise FestpunktError(Message("output_is_source_or_store", path=str(out)))
    left_out = write(
        store,
        manifest,
        out,
        district=district,
        language=language.value if language else None,
        german=german,
        table=table,
        flagged=flagged,
    )
    if any(left_out):
        say(
            f"Left out as flagged: {left_out.points} point(s) and {left_out.parcels} "
            "parcel(s); --include-flagged keeps them."
        )
    if run is None and (changed := archive.changed_since(manifest)):
        say(str(Message("run_out_of_date", files=changed[:5])))
    say(f"Wrote {out}.")


def prune(
    keep: Annotated[int, Option(min=1, metavar="N", help="How many of the latest runs stay.")],
    folder: Folder = HERE,
) -> None:
    """Remove old runs, and the files that only they use."""
    from pipelines.graph.archive import Archive

    store = Archive(folder).store
    with store.locked(say):
        show([f"Removed {store.prune(keep)} run(s)."])


COMMANDS = (demo, init, run, schedule, sql, explain, verify, diff, export, prune)
