"""The `scldpc` program. A command's module imports NumPy and the rest only when the command runs."""

import sys
from importlib import import_module

import typer

# Each module holds a function `command`, or a `typer.Typer` named `app` if it has subcommands.
_COMMANDS = ("demo", "code", "simulate", "merge", "plot", "train", "threshold", "export", "bench")


def build_app() -> typer.Typer:
    """The Typer application with every command."""
    app = typer.Typer(
        help="Spatially coupled LDPC codes: build, simulate, train and analyse.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for name in _COMMANDS:
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the program. Bad input ends it with one line and status 1, without a traceback."""
    try:
        build_app()(arguments, prog_name="scldpc")
    except (ValueError, OSError, ImportError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
