"""The commands, gathered into one program."""

import typer

from pipelines.cli import archive, review, single

app = typer.Typer(
    help="Turn an archive of old coordinate lists and field books into one audited dataset.\n\n"
    "Exit status: 0 all is well; 1 done, but rows were rejected or checks failed; 2 it could not "
    "be done. Add --debug to see tracebacks.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (*archive.COMMANDS, *review.COMMANDS, *single.COMMANDS):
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
