"""The `isac-gym` command.

Start with `main` below, which runs a command and turns errors into exit codes. Each command reads its options, calls
the library and prints the result. The commands are in `comparing`, `training`, `recordings`, `planning` and `checking`.
`options` holds the options that they share, and `terminal` does the printing.
"""

import os
import sys
import warnings
from typing import Annotated

import typer

from isac_gym import __version__
from isac_gym.cli import checking, comparing, planning, recordings, training
from isac_gym.cli.terminal import say
from isac_gym.support.errors import DataNotice, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    comparing.evaluate,
    comparing.leaderboard,
    comparing.sweep,
    comparing.drift,
    training.train,
    recordings.inspect,
    planning.plan,
    recordings.export,
    checking.reproduce,
    checking.audit,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Plan network slices in cooperative ISAC networks under drift, and compare policies."""


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    say(f"{'notice' if issubclass(category, DataNotice) else 'warning'}: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Exit codes: 0, 1 if a policy or a detector failed, 2 for bad input, 130 after Ctrl-C."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", DataNotice)
        try:
            app(arguments, prog_name="isac-gym")
        except (InputError, OSError, MemoryError) as error:
            if os.environ.get("ISAC_GYM_DEBUG"):
                raise
            say(f"error: {str(error) or 'Out of memory. Use a smaller scenario or fewer jobs.'}")
            sys.exit(2)
