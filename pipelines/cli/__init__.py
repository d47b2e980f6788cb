"""The command line. Commands import what they need as they run, so --help answers at once."""

import gc
import io
import os
import sys
from collections.abc import Sequence

import typer

from pipelines.cli import archive, single
from pipelines.console import say
from pipelines.errors import FestpunktError

app = typer.Typer(
    help="Turn an archive of old coordinate lists and field books into one audited dataset.\n\n"
    "Exit status: 0 all is well; 1 done, but rows were rejected or checks failed; 2 it could not "
    "be done. Add --debug to see tracebacks.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (*archive.COMMANDS, *single.COMMANDS):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"festpunkt {version('festpunkt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    """Hold the options that come before a command."""


def main(arguments: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    gc.set_threshold(200_000)  # large books make millions of objects, and hardly any garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        app([word for word in words if word != "--debug"], prog_name="festpunkt")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if "--debug" in words:
            raise
        if isinstance(error, FestpunktError):
            say(str(error))
        elif isinstance(error, OSError):
            say(f"{error.filename or 'A file'} could not be used: {error.strerror or error}.")
        else:
            say(
                f"Festpunkt failed ({type(error).__name__}: {error}); run again "
                "with --debug and report it."
            )
        sys.exit(2)
